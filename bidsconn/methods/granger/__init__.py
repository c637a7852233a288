"""Granger causality and signed paths (Zhang et al. 2016)."""

POSITION = 30
