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
    """A test that residuals are uncorrelated over ``lags`` lags."""

    statistic: float
    df: int
    p: float
    lags: int

    @classmethod
    def of(cls, statistic: float, df: int, lags: int) -> "Portmanteau":
        """The test of a chi-square statistic."""
        return cls(statistic, df, float(chisq_p(statistic, df)), lags)


def lagged_covariances(
    residuals: Array, stretch: np.ndarray, lags: int, step: int = 1
) -> tuple[Array, Array]:
    """C(h) = sum e(t + h step) e(t)' / rows for h = 0 ... lags, and the pairs in each sum."""
    sums, pairs = _lagged_sums(residuals - residuals.mean(axis=0), stretch, lags, step)
    return sums / len(residuals), pairs


def _lagged_sums(values: Array, stretch: np.ndarray, lags: int, step: int) -> tuple[Array, Array]:
    n, p = values.shape
    sums, pairs = np.zeros((lags + 1, p, p)), np.zeros(lags + 1)
    unbroken = stretch[0] == stretch[-1]
    for lag, h in enumerate(range(0, min(lags * step + 1, n), step)):
        paired = None if unbroken else stretch[h:] == stretch[: n - h]
        pairs[lag] = n - h if paired is None else np.count_nonzero(paired)
        later = values[h:] if paired is None else values[h:] * paired[:, None]
        np.dot(later.T, values[: n - h], out=sums[lag])
    return sums, pairs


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
    """Hosking's (1980) statistic over ``inflation``. Each lagged path costs a degree of freedom."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariances[0]))
    lags = np.flatnonzero(pairs)[1:]
    sizes = np.sum((whitener @ covariances[lags] @ whitener.T) ** 2, axis=(1, 2))
    statistic = float(pairs[0] ** 2 * np.sum(sizes / pairs[lags]) / inflation)
    return Portmanteau.of(statistic, len(lags) * len(whitener) ** 2 - lagged_paths, len(lags))


def robust_terms(residuals: Array, stretch: np.ndarray, lags: int, step: int) -> Array:
    """(lags with pairs, regions, regions) terms of a portmanteau test, free of the variance.

    With u the decorrelated errors, a term is (sum u_i(t + h) u_j(t))^2 / sum u_i(t + h)^2 u_j(t)^2
    (after Lobato, Nankervis and Savin 2001). For white errors its mean is 1, also when large ones
    are frequent or come in bouts.
    """
    scaled = residuals - residuals.mean(axis=0)
    scaled /= np.sqrt(np.einsum("tr,tr->r", scaled, scaled))
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    apart = scaled @ (vectors / np.sqrt(values) @ vectors.T)  # symmetric: no region comes first
    sums, pairs = _lagged_sums(apart, stretch, lags, step)
    spreads, _ = _lagged_sums(apart**2, stretch, lags, step)
    tested = np.flatnonzero(pairs)[1:]
    return sums[tested] ** 2 / spreads[tested]


def score_inflation(errors: Array, unexplained: Array) -> Array:
    """How much changing variance inflates the score tests of candidate regressors (White 1980).

    Both are (rows, candidates): the errors of each one's target, and what that target's parents
    leave of it. The factors are at least 1.
    """
    errors, squares = errors**2, unexplained**2
    weighted = np.einsum("tc,tc->c", errors, squares)
    return np.asarray(np.maximum(weighted / (errors.mean(axis=0) * squares.sum(axis=0)), 1))
