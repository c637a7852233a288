"""A file in, values out. Nothing here knows BIDS."""
