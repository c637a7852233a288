"""Partial correlation where the regions are many for the volumes: an estimate, and a test.

Shrinkage steadies the estimate, but leaves some of every indirect path in it, so it cannot be
tested against 0. The test rests on regressions of each region on its few best predictors.
"""

import numpy as np
from scipy import special

from bidsconn.models.effective import effective_volumes
from bidsconn.timeseries import Array, TimeSeries

_ENTRY = 0.01  # p-value under which a predictor enters
_MOST_PREDICTORS = 30
_VOLUMES_A_PREDICTOR = 6  # independent ones
_HOPELESS = 1.28  # z of a p-value of 0.2, which needs no further test
_CHUNK = 2**16
_NOTHING_LEFT = 1e-8


def shrunk_partial(scores: Array) -> Array:
    """nilearn's partial correlations, from the covariance of Ledoit and Wolf (2004)."""
    from nilearn.connectome import ConnectivityMeasure

    measure = ConnectivityMeasure(kind="partial correlation", standardize=False)
    return np.asarray(measure.fit_transform([scores])[0])


def neighbour_statistics(
    series: TimeSeries, scores: Array, effective: Array
) -> tuple[Array, Array]:
    """Each pair's least convincing of three correlations, with its degrees of freedom.

    The first is given the predictors of both regions. In a short scan those are partly wrong, and
    its smallest p-values cannot be believed. So a pair must also correlate in the same sense as it
    is, and given the one region that explains most of that.
    """
    pearson = scores.T @ scores / len(scores)
    r, freedom = _given_predictors(series, scores, _regressions(pearson, effective))
    first, second = np.nonzero(np.triu(_z(np.abs(r), freedom) > _HOPELESS, 1))
    side, plain = np.sign(r[first, second]), effective[first, second] - 2
    weakest = _given_one(pearson, first, second, side)
    options = np.array([side * r[first, second], side * pearson[first, second], weakest]).clip(0)
    freedoms = np.array([freedom[first, second], plain, plain - 1])
    least = _z(options, freedoms).argmin(axis=0), np.arange(len(side))
    r[first, second] = r[second, first] = side * options[least]
    freedom[first, second] = freedom[second, first] = freedoms[least]
    return r, freedom


def _z(r: Array, freedom: Array) -> Array:
    return np.asarray(np.arctanh(np.minimum(r, 1 - _NOTHING_LEFT)) * np.sqrt(freedom.clip(0)))


def _given_one(pearson: Array, first: np.ndarray, second: np.ndarray, side: Array) -> Array:
    """The least of each pair's correlations given one other region, times its ``side``."""
    left = 1 - pearson**2
    scale, least = np.where(left > _NOTHING_LEFT, left, np.nan) ** -0.5, np.empty(len(side))
    for part in np.array_split(np.arange(len(side)), len(side) * len(pearson) // _CHUNK + 1):
        i, j = first[part], second[part]
        given = (pearson[i, j, None] - pearson[i] * pearson[j]) * scale[i] * scale[j]
        least[part] = np.fmin.reduce(given * side[part, None], axis=1, initial=1.0)
    return least


def _given_predictors(series: TimeSeries, scores: Array, weights: Array) -> tuple[Array, Array]:
    """Liu's (2013) ``(cov(e_i, e_j) + s_i^2 b_ij + s_j^2 b_ji) / (s_i s_j)``, and its freedom.

    Here e are the regions' residuals, s^2 their variances, and b_ij the weight of i in the
    regression of j. A predictor that only one of the two regressions misses does not bias it.
    """
    residuals = scores - scores @ weights
    covariance = residuals.T @ residuals / len(scores)
    variance = np.where(np.diag(covariance) > _NOTHING_LEFT, np.diag(covariance), np.nan)
    restored = variance[:, None] * weights
    r = (covariance + restored + restored.T) / np.sqrt(np.outer(variance, variance))
    held = np.count_nonzero(weights, axis=0)
    freedom = effective_volumes(series, residuals) - 2 - np.maximum(held, held[:, None])
    return r.clip(-1, 1), freedom


def _regressions(correlation: Array, effective: Array) -> Array:
    """``[predictor, region]`` weights, by forward selection for all regions at once."""
    width = len(correlation)
    most = int(np.clip(np.median(effective) / _VOLUMES_A_PREDICTOR, 1, _MOST_PREDICTORS))
    weights, chosen = np.zeros((width, width)), np.zeros((width, most), np.intp)
    # Row j: given j's predictors so far, every region's variance and its covariance with j.
    variance, covariance = np.ones((width, width)), correlation.copy()
    root, growing = np.zeros((width, most, width)), np.arange(width)
    for depth in range(min(most, width - 1)):
        rows, own = np.arange(len(growing)), variance[growing, growing]
        left = variance[growing]
        explained = covariance[growing] ** 2 / np.where(left > _NOTHING_LEFT, left, np.inf)
        explained[rows, growing] = 0
        best = explained.argmax(axis=1)
        freedom = (effective[growing, best] - 2 - depth).clip(1)
        rest = (1 - explained[rows, best] / own.clip(_NOTHING_LEFT)).clip(0, 1)
        enters = (special.betainc(freedom / 2, 0.5, rest) < _ENTRY) & (own > _NOTHING_LEFT)
        growing, best = growing[enters], best[enters]
        known = root[growing, :depth]
        step = correlation[best] - (known[np.arange(len(best)), :, best][:, None] @ known)[:, 0]
        root[growing, depth] = step = step / np.sqrt(variance[growing, best])[:, None]
        covariance[growing] -= step * step[np.arange(len(best)), growing][:, None]
        variance[growing] -= step**2
        chosen[growing, depth] = best
        sets, ends = chosen[growing, : depth + 1], growing[:, None]
        products = correlation[sets[:, :, None], sets[:, None]]
        weights[sets, ends] = np.linalg.solve(products, correlation[sets, ends][..., None])[..., 0]
    return weights
