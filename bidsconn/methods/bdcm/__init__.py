"""Bayesian task DCM (Friston et al. 2003)."""

POSITION = 62
