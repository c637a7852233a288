"""Group tests and multiple comparisons: arrays in, arrays out."""
