"""Spectral DCM (Friston et al. 2014)."""

POSITION = 64
