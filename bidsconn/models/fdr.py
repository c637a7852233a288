"""False discovery rate."""

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.timeseries import Array


def fdr(p: ArrayLike) -> Array:
    """Benjamini and Hochberg (1995) adjusted p-values. NaN stays NaN and is not counted."""
    from statsmodels.stats.multitest import fdrcorrection

    values = np.asarray(p, dtype=np.float64)
    known = np.isfinite(values)
    adjusted = np.full(values.shape, np.nan)
    adjusted[known] = fdrcorrection(values[known])[1]
    return adjusted
