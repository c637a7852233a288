"""False discovery rate."""

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.timeseries import Array


def fdr(p: ArrayLike) -> Array:
    """Benjamini and Hochberg (1995) adjusted p-values. NaN stays NaN and is not counted."""
    values = np.asarray(p, dtype=np.float64)
    known = np.isfinite(values)
    order = np.argsort(values[known])[::-1]
    scaled = values[known][order] * len(order) / np.arange(len(order), 0, -1)
    stepped = np.empty(len(order))
    stepped[order] = np.minimum(np.minimum.accumulate(scaled), 1.0)
    adjusted = np.full(values.shape, np.nan)
    adjusted[known] = stepped
    return adjusted
