"""Exploratory SEM (James et al. 2009)."""

POSITION = 80
