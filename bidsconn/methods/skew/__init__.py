"""Direction from skewness (Sanchez-Romero et al. 2019)."""

POSITION = 50
