"""Are one-step-ahead prediction errors white noise?

Residuals are (rows, regions), and ``stretch`` numbers the unbroken stretch of time that each row
belongs to. Only rows of one stretch are paired.
"""

from dataclasses import dataclass

import numpy as np

from bidsconn.models.sem.design import ROWS_A_VARIABLE
from bidsconn.models.sem.indices import FitIndices, chisq_p, fit_indices
from bidsconn.timeseries import Array

#: Lags of the white-noise model (Beltz and Molenaar 2015).
LAGS = 3


@dataclass(frozen=True)
class Portmanteau:
    """Hosking's (1980) test that residuals are uncorrelated over ``lags`` lags."""

    statistic: float
    df: int
    p: float
    lags: int


def lagged_covariances(residuals: Array, stretch: np.ndarray, lags: int) -> tuple[Array, Array]:
    """C(h) = sum e(t + h) e(t)' / rows for h = 0 ... lags, and the number of pairs in each sum."""
    n, p = residuals.shape
    centred = residuals - residuals.mean(axis=0)
    covariances, pairs = np.zeros((lags + 1, p, p)), np.zeros(lags + 1)
    for h in range(min(lags + 1, n)):
        paired = stretch[h:] == stretch[: n - h]
        pairs[h] = np.count_nonzero(paired)
        later = centred[h:] if pairs[h] == n - h else centred[h:] * paired[:, None]
        covariances[h] = later.T @ centred[: n - h] / n
    return covariances, pairs


def white_noise_fit(covariances: Array, n: int, *, wishart: bool = False) -> FitIndices | None:
    """Fit of the model that the block-Toeplitz matrix of the residuals has no lagged block.

    Its estimate is C(0) in every diagonal block. None when there are too few rows for the matrix.
    """
    p, blocks = covariances.shape[1], range(LAGS + 1)
    if n < ROWS_A_VARIABLE * len(blocks) * p:
        return None
    toeplitz, implied = np.zeros((2, len(blocks), p, len(blocks), p))
    for a in blocks:
        implied[a, :, a] = covariances[0]
        for b in blocks:
            toeplitz[a, :, b] = covariances[a - b] if a >= b else covariances[b - a].T
    toeplitz, implied = (matrix.reshape(len(blocks) * p, -1) for matrix in (toeplitz, implied))
    return fit_indices(toeplitz, implied, n_obs=n, parameters=p * (p + 1) // 2, wishart=wishart)


def white_noise_indices(covariances: Array, n: int) -> Array:
    """``[lag, source, target]`` modification indices of the white-noise model; NaN at lag 0."""
    precision = np.linalg.inv(covariances[0])
    scores = precision @ covariances[: LAGS + 1]
    indices = n * scores**2 / np.outer(np.diag(precision), np.diag(covariances[0]))
    indices[0] = np.nan
    return indices.transpose(0, 2, 1)


def portmanteau(
    covariances: Array, pairs: Array, lagged_paths: int, inflation: float = 1.0
) -> Portmanteau:
    """Hosking's statistic over ``inflation``. Each lagged path costs a degree of freedom."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariances[0]))
    lags = np.flatnonzero(pairs)[1:]
    sizes = np.sum((whitener @ covariances[lags] @ whitener.T) ** 2, axis=(1, 2))
    statistic = float(pairs[0] ** 2 * np.sum(sizes / pairs[lags]) / inflation)
    df = len(lags) * len(whitener) ** 2 - lagged_paths
    return Portmanteau(statistic, df, float(chisq_p(statistic, df)), len(lags))
