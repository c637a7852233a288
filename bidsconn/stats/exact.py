"""The null distributions of rank statistics, for samples too small for their limits."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bidsconn.stats.outcomes import Index, equal_rows
from bidsconn.timeseries import Array

_MOST_LISTED = 50_000
_DRAWS = 20_000
_TIE = 1e-9  # between statistics that lie in [0, 1]


def sign_flipped_p(signed: Array) -> Array:
    """The share of all choices of signs that give a column of midranks so large a sum."""
    doubled = np.rint(2 * signed).astype(int)
    smaller = (np.abs(doubled).sum(axis=0) - np.abs(doubled.sum(axis=0))) // 2
    p = np.empty(signed.shape[1])
    for ranks, columns in _alike(np.abs(doubled)):
        chance = np.zeros(ranks.sum() + 1)
        chance[0] = 1
        for rank in ranks[ranks > 0]:
            chance[rank:] = chance[rank:] + chance[:-rank]
            chance /= 2
        p[columns] = 2 * np.cumsum(chance)[smaller[columns]]
    return np.minimum(p, 1)


def rearranged_p(observed: Array, ranks: Array, scores: Array, sizes: NDArray) -> Array:
    """The share of the ways to deal the ranks to groups whose statistic reaches the observed one.

    Up to 50,000 ways are all listed. Of more, a fixed 20,000 are drawn, and p is (k + 1) / 20,001.

    Parameters
    ----------
    observed : (outcomes,) array
        The squared length of the sum, over subjects, of their rank times their group's scores.
    ranks : (subjects, outcomes) array
    scores : (groups, dimensions) array
    sizes : (groups,) subjects in each group
    """
    p = np.full(len(observed), np.nan)
    known = np.flatnonzero(np.isfinite(observed))
    if not len(known):
        return p
    groups, drawn = _arrangements(tuple(int(size) for size in sizes))
    for ordered, columns in _alike(ranks[:, known]):
        # Ranks that tie with the median add the same to every sum, and may be most of them.
        middle = np.median(ordered)
        off = ordered != middle
        sums = (ordered - middle)[off] @ scores[groups[:, off]] + middle * (sizes @ scores)
        null = np.sort((sums**2).sum(axis=1))
        reached = len(null) - np.searchsorted(null, observed[known[columns]] - _TIE)
        p[known[columns]] = (reached + drawn) / (len(null) + drawn)
    return p


def _alike(block: NDArray) -> Iterator[tuple[NDArray, Index]]:
    """Each distinct sorted column, with the columns that have it: they share a distribution."""
    ordered = np.sort(block, axis=0).T
    return ((ordered[columns[0]], columns) for columns in equal_rows(ordered.round(12)))


@functools.lru_cache(maxsize=8)
def _arrangements(sizes: tuple[int, ...]) -> tuple[NDArray[np.int16], bool]:
    """(ways, subjects) group numbers, and whether they are a random draw of all the ways."""
    count = sum(sizes)
    if math.factorial(count) // math.prod(map(math.factorial, sizes)) > _MOST_LISTED:
        groups = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)
        return np.random.default_rng(0).permuted(np.tile(groups, (_DRAWS, 1)), axis=1), True
    largest = int(np.argmax(sizes))
    ways = np.full((1, count), largest, np.int16)
    for group, size in enumerate(sizes):
        if group != largest:
            free = np.nonzero(ways == largest)[1].reshape(len(ways), -1)
            picks = np.array(list(itertools.combinations(range(free.shape[1]), size)))
            ways = np.repeat(ways, len(picks), axis=0)
            np.put_along_axis(ways, free[:, picks].reshape(len(ways), size), group, axis=1)
    return ways, False
