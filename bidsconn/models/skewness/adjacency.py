"""Which regions are linked directly: those that no set of their neighbours makes independent."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn._jit import kernel
from bidsconn.models.fdr import fdr
from bidsconn.timeseries import Array

Flags = NDArray[np.bool_]

_DEEPEST = 10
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
    p, changed = np.empty(len(r)), np.arange(len(r))
    for depth in range(_DEEPEST + 1):
        z = np.arctanh(np.abs(r[changed]).clip(0, 1 - 1e-15)) * np.sqrt(freedom[changed].clip(0))
        p[changed] = special.erfc(z / np.sqrt(2))
        p_fdr = fdr(p)
        linked = (p_fdr < alpha) & (np.abs(r) >= least)
        adjacent = symmetric(linked, len(correlation))
        pairs = np.flatnonzero(searching & linked)
        if depth == _DEEPEST or not len(pairs):
            break
        searching &= linked
        ends = np.column_stack([first[pairs], second[pairs]])
        best, weakest = _weakest(
            np.ascontiguousarray(correlation), adjacent, ends, given[pairs, :depth].copy()
        )
        given[pairs, depth] = best
        searching[pairs] = weaker = np.abs(weakest) < np.abs(r[pairs])
        changed = pairs[weaker]
        r[changed] = weakest[weaker]
        freedom[changed] -= 1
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


def symmetric(upper: NDArray, width: int) -> NDArray:
    """A symmetric matrix with a zero diagonal, from the values above it."""
    matrix = np.zeros((width, width), upper.dtype)
    matrix[~np.tri(width, dtype=bool)] = upper
    return matrix + matrix.T


@kernel
def _weakest(
    correlation: Array, adjacent: Flags, ends: NDArray[np.intp], given: NDArray[np.intp]
) -> tuple[NDArray[np.intp], Array]:
    """For each pair, the neighbour that leaves the weakest correlation beside those ``given``.

    Returns it and that correlation, which is infinite where no neighbour is left to try.
    """
    width, depth = len(correlation), given.shape[1]
    best, weakest = np.zeros(len(ends), np.intp), np.full(len(ends), np.inf)
    root, left, squares = np.empty((depth, width)), np.empty((3, width)), np.empty(width)
    x, y, variance = left[0], left[1], left[2]
    for pair in range(len(ends)):
        i, j = ends[pair]
        for k in range(width):
            x[k], y[k], variance[k] = correlation[i, k], correlation[j, k], 1.0
        for d in range(depth):
            _hold(correlation, root, d, given[pair, d], variance)
            row, with_x, with_y = root[d], root[d, i], root[d, j]
            for k in range(width):
                x[k] -= with_x * row[k]
                y[k] -= with_y * row[k]
        xx, yy, xy, near_x, near_y = variance[i], variance[j], x[j], adjacent[i], adjacent[j]
        for k in range(width):
            v = variance[k]
            x_left, y_left, both = xx * v - x[k] ** 2, yy * v - y[k] ** 2, xy * v - x[k] * y[k]
            possible = (v > _NOTHING_LEFT) & (min(x_left, y_left) > _NOTHING_LEFT * v)
            square = both**2 / (x_left * y_left)
            squares[k] = square if possible & (near_x[k] | near_y[k]) else np.inf
        least, at = np.inf, 0
        for k in range(width):
            if squares[k] < least:
                least, at = squares[k], k
        best[pair], weakest[pair] = (
            at,
            np.copysign(np.sqrt(least), xy * variance[at] - x[at] * y[at]),
        )
    return best, weakest


@kernel
def _hold(correlation: Array, root: Array, depth: int, region: int, variance: Array) -> None:
    """Add a region's row to a Cholesky ``root``, and take what it explains from the variances."""
    row, scale = root[depth], 1 / np.sqrt(variance[region])
    for k in range(len(row)):
        row[k] = correlation[region, k] * scale
    for d in range(depth):
        earlier, weight = root[d], root[d, region] * scale
        for k in range(len(row)):
            row[k] -= weight * earlier[k]
    for k in range(len(row)):
        variance[k] -= row[k] ** 2
