"""GIMME (Beltz and Molenaar 2015)."""

POSITION = 70
