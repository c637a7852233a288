"""Copula directional dependence (Lee and Kim 2019)."""

POSITION = 20
