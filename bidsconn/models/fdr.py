"""Corrections for many tests."""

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


def holm(p: Array) -> Array:
    """Holm's (1979) family-wise p within each column. NaN stays NaN and is not counted."""
    order = np.argsort(p, axis=0)
    left = np.isfinite(p).sum(axis=0) - np.arange(len(p))[:, None]
    stepped = np.maximum.accumulate(np.take_along_axis(p, order, axis=0) * left)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=0), axis=0)
