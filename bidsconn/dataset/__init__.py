"""Finds and reads the inputs: runs, confounds, events, participants and tables."""
