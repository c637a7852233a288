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
_OUTCOMES_AT_ONCE, _RESAMPLES_AT_ONCE = 256, 1000

#: Of a larger group, only the order statistics that have weight are resampled.
_MOST_RESAMPLED_WHOLE = 200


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
        for some in np.array_split(columns, len(columns) // _OUTCOMES_AT_ONCE + 1):
            centre = np.median(outcomes[np.ix_(rows, some)], axis=0)
            samples = [np.sort(outcomes[np.ix_(own, some)] - centre, axis=0) for own in members]
            distance[some], p[some] = _test(samples, quantile, resamples, seed)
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


def _test(samples: list[Array], quantile: float, resamples: int, seed: int) -> Array:
    """The distance and p of each outcome, from each group's sorted (subjects, outcomes) values."""
    scale = np.max([np.abs(sample).max(axis=0) for sample in samples], axis=0)
    scale[scale == 0] = 1

    def draw(count: int, columns: Any) -> Array:
        estimates = [
            _estimates(sample[:, columns], quantile, count, seed, group) / scale[columns, None]
            for group, sample in enumerate(samples)
        ]
        return np.asarray(np.round(np.stack(estimates, axis=-1), 12), np.float64)

    null, beyond = np.full((2, len(scale)), np.nan)
    drawn, clouds = np.full(len(scale), resamples), dict[int, Cloud]()
    for column, draws in enumerate(draw(resamples, slice(None))):
        if (cloud := Cloud.of(draws)).axes.size:
            null[column] = cloud.distances(np.zeros((1, len(samples))))[0]
            beyond[column] = np.count_nonzero(cloud.distances(draws) >= null[column])
            clouds |= {column: cloud} if beyond[column] < _FEW else {}
    for column, draws in zip(clouds, draw(_REFINEMENT, [*clouds]) if clouds else (), strict=True):
        beyond[column] += np.count_nonzero(clouds[column].distances(draws) >= null[column])
        drawn[column] += _REFINEMENT
    return np.array([null, (beyond + 1) / (drawn + 1)])


def _estimates(sample: Array, quantile: float, count: int, seed: int, group: int) -> Array:
    """(outcomes, count) estimates from resamples of sorted (subjects, outcomes) values."""
    n = len(sample)
    if n <= _MOST_RESAMPLED_WHOLE:
        return np.asarray(sample.T @ _bootstrap_weights(n, quantile, count, seed, group).T)
    rng, weights = np.random.default_rng([seed, group, count]), harrell_davis_weights(n, quantile)
    first, last = np.flatnonzero(weights > 1e-15)[[0, -1]]
    parts = []
    for size in np.diff([*range(0, count, _RESAMPLES_AT_ONCE), count]):
        # The k-th of n uniform values is the sum of k exponential ones over that of n + 1.
        sums = rng.standard_exponential((size, last - first + 1))
        sums[:, 0] = rng.standard_gamma(first + 1, size)
        np.cumsum(sums, axis=1, out=sums)
        totals = sums[:, -1] + rng.standard_gamma(n - last, size)
        picks = np.minimum((sums * (n / totals[:, None])).astype(np.intp), n - 1)
        low, high = picks[:, 0].min(), picks[:, -1].max() + 1
        shares = _summed(picks - low, weights[first : last + 1], high - low)
        parts.append(sample[low:high].T @ shares.T)
    return np.hstack(parts)


@functools.lru_cache(maxsize=24)
def _bootstrap_weights(n: int, quantile: float, count: int, seed: int, group: int) -> Array:
    """(count, n) weights that turn a sorted sample into resampled estimates.

    A resample's estimate is linear in the sorted sample, so one matrix serves every outcome.
    """
    picks = np.random.default_rng([seed, group, count]).integers(n, size=(count, n))
    picks.sort(axis=1)
    return _summed(picks, harrell_davis_weights(n, quantile), n)


def _summed(picks: np.ndarray, weights: Array, n: int) -> Array:
    """(resamples, n): for each subject, the weights of the places at which they were picked."""
    count = len(picks)
    cells = (picks + n * np.arange(count)[:, None]).ravel()
    summed = np.bincount(cells, np.tile(weights, count), count * n)
    return np.asarray(summed, np.float64).reshape(count, n)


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
