"""Which regions are linked directly: those that no set of their neighbours makes independent."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.models.fdr import fdr
from bidsconn.timeseries import Array

Flags = NDArray[np.bool_]

_DEEPEST = 10
_CHUNK = 2**19
_NOTHING_LEFT = 1e-8


def adjacencies(
    correlation: Array, effective: Array, *, alpha: float, least: float, positive: bool = False
) -> tuple[Flags, Array, Array]:
    """Flags, each pair's weakest conditional correlation, and its FDR-adjusted p-value.

    As in the stable PC search (Colombo and Maathuis 2014), conditioning sets grow a region at a
    time, and edges go only between rounds. Instead of trying every set, each pair adds the
    neighbour that weakens it most. A pair goes when its correlation is under ``least`` or fails
    Fisher's test on ``effective`` independent volumes. With ``positive``, a pair that starts
    with a negative correlation goes at once.
    """
    first, second = np.triu_indices(len(correlation), 1)
    r, freedom = correlation[first, second], effective[first, second] - 3
    r = r.clip(0) if positive else r
    given, searching = np.zeros((len(r), _DEEPEST), np.intp), np.ones(len(r), bool)
    for depth in range(_DEEPEST + 1):
        z = np.arctanh(np.abs(r).clip(0, 1 - 1e-15)) * np.sqrt(freedom.clip(0))
        p_fdr = fdr(special.erfc(z / np.sqrt(2)))
        linked = (p_fdr < alpha) & (np.abs(r) >= least)
        adjacent = symmetric(linked, len(correlation)) == 1
        pairs = np.flatnonzero(searching & linked)
        if depth == _DEEPEST or not len(pairs):
            break
        searching &= linked
        for part in np.array_split(pairs, len(pairs) * len(correlation) // _CHUNK + 1):
            ends = np.column_stack([first[part], second[part]])
            options = _given_one_more(correlation, ends, given[part, :depth])
            options[~adjacent[ends].any(axis=1)] = np.inf
            given[part, depth] = best = np.abs(options).argmin(axis=1)
            weakest = options[np.arange(len(part)), best]
            searching[part] = weaker = np.abs(weakest) < np.abs(r[part])
            r[part[weaker]] = weakest[weaker]
            freedom[part[weaker]] -= 1
    return adjacent, symmetric(r, len(correlation)), symmetric(p_fdr, len(correlation))


def leaks(adjacent: Flags, strength: Array) -> Flags:
    """Edges that are weaker than the product of the two other sides of a triangle.

    Conditioning on a mediator that is measured with noise, or that is in a loop, leaves up to
    that much of the indirect path.
    """
    links = np.where(adjacent, strength.clip(0, 1), 0)
    indirect = np.array(
        [(row[row > 0, None] * links[row > 0]).max(axis=0, initial=0) for row in links]
    )
    return np.asarray(adjacent & (links < indirect))


def symmetric(upper: NDArray, width: int) -> Array:
    """A symmetric matrix with a zero diagonal, from the values above it."""
    matrix = np.zeros((width, width))
    matrix[np.triu_indices(width, 1)] = upper
    return matrix + matrix.T


def _given_one_more(correlation: Array, ends: NDArray[np.intp], given: NDArray[np.intp]) -> Array:
    """(pairs, regions) correlations given each pair's set and one more; inf where undefined."""
    rows = np.arange(len(ends))[:, None]
    cross = correlation[given]
    weights = np.linalg.solve(correlation[given[:, :, None], given[:, None]], cross)
    variance = 1 - (cross * weights).sum(axis=1)
    covariance = correlation[ends] - np.take_along_axis(cross, ends[:, None], 2).mT @ weights
    x, y = covariance[:, 0], covariance[:, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        x_left = variance[rows, ends[:, :1]] - x * x / variance
        y_left = variance[rows, ends[:, 1:]] - y * y / variance
        partial = (x[rows, ends[:, 1:]] - x * y / variance) / np.sqrt(x_left * y_left)
    possible = np.minimum(variance, np.minimum(x_left, y_left)) > _NOTHING_LEFT
    return np.where(possible, partial, np.inf)
