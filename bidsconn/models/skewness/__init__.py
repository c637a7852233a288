"""Direction from skewness (Hyvarinen and Smith 2013; Sanchez-Romero et al. 2019)."""

from bidsconn.models.skewness.network import skew

__all__ = ["skew"]
