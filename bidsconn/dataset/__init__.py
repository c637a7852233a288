"""Which files make a run, and who the people are."""
