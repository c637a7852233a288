"""Direction from skewness (Hyvarinen and Smith 2013; Sanchez-Romero et al. 2019)."""

from bidsconn.models.skewness.network import skew

__all__ = ["skew"]

REFERENCE = (
    "Hyvarinen A, Smith SM (2013). Pairwise likelihood ratios for estimation of non-Gaussian "
    "structural equation models. Journal of Machine Learning Research 14, 111-152."
)
