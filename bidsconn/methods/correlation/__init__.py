"""Pearson and partial correlation, the undirected baseline."""

POSITION = 10
