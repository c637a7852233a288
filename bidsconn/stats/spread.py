"""How much each scan varies, learnt from all the outcomes together.

Studentising is enough for one edge at a level of 0.05. The far tail, on which the corrections and
the components rest, needs permuted data that are as uneven as the real ones.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from bidsconn.stats.outcomes import Index
from bidsconn.stats.sandwich import orthonormal, unit_columns
from bidsconn.timeseries import Array

# Spreads are modelled when this many outcomes show, at this level, that the design bears on them.
_FEWEST_OUTCOMES, _LEVEL = 10, 1e-3
_FEWEST_FREE = 10
_ROUNDS = 5
_MOST = 2 * np.log(5)

#: Gives some scans, and their (scans, outcomes) squared residuals, corrected for leverage.
Squares = Callable[[], Iterable[tuple[Index, Array]]]


def scan_spreads(squares: Squares, design: Array, clusters: Index) -> Array | None:
    """Each scan's standard deviation up to a factor, or None when they seem alike.

    The log variance is linear in the (scans, regressors) ``design``, and is fitted by scoring.
    """
    logs = np.zeros(len(design))
    ratios = _ratios(squares, logs)
    known = np.isfinite(ratios)
    if known.sum() <= _FEWEST_FREE or not _differ(ratios[known], design[known], clusters[known]):
        return None
    design = np.column_stack([np.ones(len(design)), unit_columns(design)])
    for _ in range(_ROUNDS):
        step = design @ np.linalg.lstsq(design[known], ratios[known] - 1, rcond=1e-8)[0]
        logs = np.clip(logs + np.clip(step, -1, 1), -_MOST, _MOST)
        ratios = _ratios(squares, logs)
    return np.asarray(np.exp((logs - logs.mean()) / 2))


def _ratios(squares: Squares, logs: Array) -> Array:
    """Each scan's variance over the one that is modelled, with every outcome counting alike."""
    total, count = np.zeros((2, len(logs)))
    for rows, block in squares():
        weights = np.exp(-logs[rows])
        scales = weights @ block / len(rows)
        total[rows] += weights * (block @ (1 / np.where(scales > 0, scales, np.inf)))
        count[rows] += np.count_nonzero(scales)
    return np.asarray(total / np.where(count >= _FEWEST_OUTCOMES, count, np.nan))


def _differ(ratios: Array, design: Array, clusters: Index) -> bool:
    basis, sizes = orthonormal(unit_columns(design)), np.sqrt(ratios)
    freedom = len(set(clusters)) - basis.shape[1] - 1
    if not basis.size or freedom < _FEWEST_FREE or sizes.std() < 1e-6:
        return False
    left = max(1 - ((basis.T @ sizes) ** 2).sum() / (len(sizes) * sizes.var()), 0.0)
    return bool(special.betainc(freedom / 2, basis.shape[1] / 2, left) < _LEVEL)
