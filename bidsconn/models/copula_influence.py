"""The sampling error of delta from its influence function, with no refit.

To first order, rho2(u -> v) is the rank statistic ``sum_t b(u_t) logit v_t``. Leaving a volume out
takes away its own term, and lowers by one the ranks of the volumes above it in u and in v. Running
sums over the ranks give that change for all volumes at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn._jit import kernel
from bidsconn.models.beta_regression import BetaFits, sensitivities
from bidsconn.timeseries import Array

_PIECES = 32  # b is smooth, and is read off this many straight lines


class _Ranks(NamedTuple):
    """(regions, volumes) arrays that describe each volume's rank.

    ``level`` is its place among the distinct values; ``piece`` and ``within`` are its place on the
    lines of b. Without a volume above it, its logit is ``logit + step / 2``; without one below
    it, ``logit - step / 2``.
    """

    level: NDArray[np.uint32]
    piece: NDArray[np.uint32]
    within: Array
    logit: Array
    step: Array


def delta_sd(u: Array, fits: BetaFits, length: int) -> Array:
    """(regions, regions) standard errors of delta; NaN for a failed fit or many ties.

    The volumes' influences are summed over every block of ``length`` adjacent ones, round the end
    (Politis and Romano 1992), which allows for autocorrelation within that reach.
    """
    count = len(u)
    squares = _block_squares(_ranks(u), fits.parameters, sensitivities(u, fits), length)
    sd = np.sqrt((squares + squares.T) * count / (length * (count - length)))
    tied = much_tied(u)
    return np.where(np.isnan(fits.rho2 + fits.rho2.T) | tied | tied[:, None], np.nan, sd)


def much_tied(u: Array) -> NDArray[np.bool_]:
    """Columns with one value in over a fifth of the rows, whose ranks move in large steps."""
    ordered, span = np.sort(u, axis=0), len(u) // 5
    return np.asarray((ordered[span:] == ordered[:-span]).any(axis=0))


def _ranks(u: Array) -> _Ranks:
    count, level, midrank = len(u), np.empty(u.T.shape, np.uint32), np.empty(u.T.shape)
    for region, column in enumerate(u.T):
        _, level[region], tally = np.unique(column, return_inverse=True, return_counts=True)
        midrank[region] = (np.cumsum(tally) - (tally - 1) / 2)[level[region]]
    low, high = (special.logit((midrank - lost).clip(1, count - 1) / count) for lost in (1, 0))
    piece, within = np.divmod(midrank * _PIECES / (count + 1), 1)
    return _Ranks(level, piece.astype(np.uint32), within, (low + high) / 2, high - low)


@kernel
def _block_squares(ranks: _Ranks, parameters: Array, slopes: Array, length: int) -> Array:
    """For each pair above the diagonal, the sum of the squared sums of influence over blocks."""
    width, count = ranks.level.shape
    squares, b = np.zeros((width, width)), np.empty(_PIECES + 1)
    influence, moved, levels = np.empty(count), np.empty((2, count)), np.empty(width, np.intp)
    for i in range(width):
        levels[i] = ranks.level[i].max() + 1
    for i in range(width):
        for j in range(i + 1, width):
            influence[:], moved[:] = 0.0, 0.0
            _tabulate(parameters[i, j], slopes[i, j], 1.0, b)
            _add_terms(ranks, i, j, b, influence, moved[0], moved[1])
            _tabulate(parameters[j, i], slopes[j, i], -1.0, b)
            _add_terms(ranks, j, i, b, influence, moved[1], moved[0])
            _add_those_above(moved[0, : levels[i]], ranks.level[i], influence)
            _add_those_above(moved[1, : levels[j]], ranks.level[j], influence)
            squares[i, j] = _circular_squares(influence, length)
    return squares


@kernel
def _tabulate(theta: Array, k: Array, sign: float, b: Array) -> None:
    odds, ratio = math.exp(-theta[0]), math.exp(-theta[1] / _PIECES)
    for end in range(_PIECES + 1):
        mu = 1 / (1 + odds)
        b[end] = sign * mu * ((k[0] + k[1] * end / _PIECES) * (1 - mu) + k[2])
        odds *= ratio


@kernel(fastmath={"contract"})
def _add_terms(
    ranks: _Ranks, source: int, target: int, b: Array, own: Array, by_u: Array, by_v: Array
) -> None:
    """Add each volume's ``own`` term; and by level, what a step down in u or in v takes from it."""
    piece, within, logit = ranks.piece[source], ranks.within[source], ranks.logit[target]
    u_level, v_level, step = ranks.level[source], ranks.level[target], ranks.step[target]
    stride = _PIECES / len(own)
    for t in range(len(own)):
        rise = b[piece[t] + 1] - b[piece[t]]
        height = b[piece[t]] + rise * within[t]
        own[t] += height * logit[t]
        by_u[u_level[t]] += rise * stride * logit[t]
        by_v[v_level[t]] += height * step[t]


@kernel
def _add_those_above(moved: Array, level: NDArray[np.uint32], influence: Array) -> None:
    """A tied volume moves by half a step. A constant, the sum over all levels, is left out."""
    below = 0.0
    for k in range(len(moved)):
        moved[k], below = below + moved[k] / 2, below + moved[k]
    for t in range(len(influence)):
        influence[t] -= moved[level[t]]


@kernel(fastmath={"contract", "reassoc"})
def _circular_squares(values: Array, length: int) -> float:
    count, total, block, squares = len(values), 0.0, 0.0, 0.0
    for t in range(count):
        total += values[t]
    for t in range(count - length, count):
        block += values[t]
    block -= total * length / count
    for t in range(count):
        block += values[t] - values[t - length]
        squares += block * block
    return squares
