"""One-way ANOVA on a quantile (Wilcox 2012), by the percentile bootstrap."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.errors import UsageError
from bidsconn.stats.outcomes import Tested, as_outcomes, counts, level_codes, patterns
from bidsconn.timeseries import Array

#: The bootstrap of a quantile is too narrow in a smaller group.
SMALLEST_GROUP = 10

_FEW = 5
_REFINEMENT = 20_000


def qanova(
    values: ArrayLike, groups: Any, *, quantile: float = 0.5, resamples: int = 600, seed: int = 0
) -> Tested:
    """Test that a quantile is the same in every group.

    Each group's Harrell-Davis estimate is resampled, and p says how far out the zero vector lies
    in the cloud of pairwise differences. It is (k + 1) / (resamples + 1), and so never 0. Where k
    is under 5, another 20,000 resamples resolve the small p that a correction needs. The test is
    NaN when a group has fewer than 10 subjects.

    Parameters
    ----------
    values : (subjects, outcomes) array
    groups : (subjects,) labels

    Returns
    -------
    Tested
        ``statistic`` is the projection distance of the zero vector.
    """
    if not 0 < quantile < 1 or resamples < 20:
        raise UsageError("qanova needs a quantile between 0 and 1, and at least 20 resamples.")
    outcomes = as_outcomes(values)
    codes, levels = level_codes(groups, len(outcomes))
    distance, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        members = [rows[codes[rows] == level] for level in range(levels)]
        if levels < 2 or min(map(len, members)) < SMALLEST_GROUP:
            continue
        for column in columns:
            outcome = outcomes[:, column] - np.median(outcomes[rows, column])
            samples = [np.sort(outcome[member]) for member in members]
            distance[column], p[column] = _test(samples, quantile, resamples, seed)
    return Tested(distance, p, counts(outcomes))


def harrell_davis_weights(n: int, quantile: float) -> Array:
    """The weights of the ``n`` order statistics in the Harrell-Davis estimate."""
    edges = np.arange(n + 1) / n
    return np.diff(special.betainc((n + 1) * quantile, (n + 1) * (1 - quantile), edges))


@dataclass(frozen=True, eq=False)
class Cloud:
    """Resampled group estimates as a yardstick: a centre, and directions scaled by their spread.

    ``centre`` has a value for each pair of groups, and ``axes`` is (pairs, directions).
    """

    centre: Array
    axes: Array

    @classmethod
    def of(cls, draws: Array) -> "Cloud":
        """From (resamples, groups) estimates, to which the null point is added."""
        points = _differences(np.vstack([draws, np.zeros(draws.shape[1])]))
        centre = np.median(points, axis=0)
        points -= centre
        directions = points if points.shape[1] > 1 else np.ones((1, 1))
        spread = _ideal_fourths(np.abs(directions @ points.T))
        return cls(centre, (directions[spread > 0] / spread[spread > 0, None]).T)

    def distances(self, draws: Array) -> Array:
        """Each draw's largest scaled projection."""
        centred = _differences(draws) - self.centre
        blocks = np.array_split(centred, len(centred) // 1000 + 1)
        return np.concatenate([np.abs(block @ self.axes).max(axis=1) for block in blocks])


def _test(samples: list[Array], quantile: float, resamples: int, seed: int) -> tuple[float, float]:
    def draw(count: int) -> Array:
        estimates = [
            _bootstrap_weights(len(sample), quantile, count, seed, group) @ sample
            for group, sample in enumerate(samples)
        ]
        return np.asarray(np.round(np.column_stack(estimates) / scale, 12), np.float64)

    scale = max(np.abs(sample).max() for sample in samples) or 1.0
    draws = draw(resamples)
    cloud = Cloud.of(draws)
    if not cloud.axes.size:
        return np.nan, np.nan
    null = cloud.distances(np.zeros((1, len(samples))))[0]
    beyond = np.count_nonzero(cloud.distances(draws) >= null)
    if beyond < _FEW:
        beyond += np.count_nonzero(cloud.distances(draw(_REFINEMENT)) >= null)
        resamples += _REFINEMENT
    return null, (beyond + 1) / (resamples + 1)


@functools.lru_cache(maxsize=24)
def _bootstrap_weights(n: int, quantile: float, count: int, seed: int, group: int) -> Array:
    """(count, n) weights that turn a sorted sample into resampled estimates.

    A resample's estimate is linear in the sorted sample, so one matrix serves every outcome.
    """
    picks = np.random.default_rng([seed, group, count]).integers(n, size=(count, n))
    picks.sort(axis=1)
    cells = (picks + n * np.arange(count)[:, None]).ravel()
    weights = np.tile(harrell_davis_weights(n, quantile), count)
    return np.asarray(np.bincount(cells, weights, count * n), np.float64).reshape(count, n)


def _differences(draws: Array) -> Array:
    earlier, later = np.triu_indices(draws.shape[1], 1)
    return draws[:, earlier] - draws[:, later]


def _ideal_fourths(rows: Array) -> Array:
    """The interquartile range of each row."""
    rows.sort(axis=1)
    j, g = divmod(rows.shape[1] / 4 + 5 / 12, 1)
    j = int(j)
    lower = (1 - g) * rows[:, j - 1] + g * rows[:, j]
    return np.asarray((1 - g) * rows[:, -j] + g * rows[:, -j - 1] - lower)
