"""The series made ready for autoregressions, and the models that they can carry."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.autoregression.least_squares import Sets, sample_size
from bidsconn.models.autoregression.order import rows_needed
from bidsconn.models.effective import centred, varying
from bidsconn.models.stepping import LowPassed, at_step
from bidsconn.timeseries import Array, TimeSeries

#: One model of more regions than this finds too many edges, and is fitted only on request.
MOST_IN_ONE_MODEL = 24
#: Few scans carry one model of more, and permutations become slow.
MOST_REGIONS = 64

_CROWDED = 0.15  # of load; beyond it false positives pass 8%
_FEW = 6  # regions; a model of the neighbours would be no smaller
_MOST_SAMPLED_PAIRS = 2016
_MOST_SPECTRUM_CELLS = 2 * 10**7


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised series of the ``kept`` ones among ``width`` regions, and the sets to model.

    ``scale`` holds their standard deviations, and ``memory`` their lag-1 autocorrelations.
    """

    series: TimeSeries
    scale: Array
    memory: Array
    sets: Sets
    kept: Sets
    width: int

    @property
    def sampled(self) -> slice:
        """Which sets choose the order and get the checks: all, or evenly spaced ones."""
        return slice(None, None, -(-len(self.sets) // _MOST_SAMPLED_PAIRS))

    @property
    def sample(self) -> Sets:
        """Those sets."""
        return self.sets[self.sampled]

    @property
    def load(self) -> float:
        """What each region of a model adds to the F test's false positives.

        It is a^2 / (1 - a^2) for each row, at the usual autocorrelation a.
        """
        memory = min(float(np.median(self.memory**2)), 0.999)
        return memory / (1 - memory) / max(sample_size(self.series, 1)[0], 1)

    @property
    def crowded(self) -> bool:
        """Whether the models are too large for the F test to keep its level."""
        return bool(self.sets.shape[1] > 2 and self.sets.shape[1] * self.load > _CROWDED)

    def carries(self, order: int) -> bool:
        """Whether the models fit the data at this order, and their tests are sound."""
        (rows, runs), size = sample_size(self.series, order), self.sets.shape[1]
        enough = size <= MOST_IN_ONE_MODEL and rows >= rows_needed(size, order, runs)
        return enough and not (self.crowded and size > _FEW)

    def spread(self, values: Array) -> Array:
        """A ``[source, target, ...]`` array over all regions, from one over the kept ones."""
        return self.matrix([(np.arange(len(self.kept))[None], values[None])], *values.shape[2:])

    def matrix(self, parts: Iterable[tuple[Sets, Any]], *tail: int) -> Array:
        """A ``[source, target, ...]`` array over all regions, from sets and their values."""
        matrix = np.full((self.width, self.width, *tail), np.nan)
        for sets, values in parts:
            matrix[self.kept[sets][:, :, None], self.kept[sets][:, None]] = values
        matrix[np.diag_indices(self.width)] = np.nan
        return matrix


def problem_of(
    given: TimeSeries, conditional: bool, frequencies: int, low_passed: LowPassed
) -> Problem:
    """One set of all the regions that vary, or a set for each pair."""
    series = at_step(varying(given, volumes=rows_needed(2, 1, 1) + 1), low_passed)
    width, values = len(series.regions), np.full(series.values.shape, np.nan)
    if len(given.regions) ** 2 * frequencies > _MOST_SPECTRUM_CELLS:
        raise UsageError(
            f"{frequencies} frequencies for each pair of {len(given.regions)} regions are more "
            f"than {_MOST_SPECTRUM_CELLS:,} values. Ask for fewer frequencies or fewer regions."
        )
    values[series.valid] = centred(series)
    scale = np.sqrt(np.nanmean(values**2, axis=0))
    series = replace(series, values=values / scale)
    pairs = series.lagged(1)
    memory = (pairs[:, 0] * pairs[:, 1]).sum(axis=0) / max(len(pairs), 1)
    # Sorted by autocorrelation, a sample of the pairs does not depend on the order of the regions.
    by_memory = np.argsort(memory)[np.transpose(np.triu_indices(width, 1))]
    sets = np.arange(width)[None] if conditional else by_memory
    kept = np.flatnonzero(np.isin(given.regions, series.regions))
    return Problem(series, scale, memory, sets, kept, len(given.regions))


def require_rows(series: TimeSeries, size: int, order: int) -> None:
    """Exclude series that are too short for a model of this size, and say what would fit."""
    rows, runs = sample_size(series, order)
    if rows >= (needed := rows_needed(size, order, runs)):
        return
    most = max((n for n in range(2, size) if rows_needed(n, order, runs) <= rows), default=0)
    ways = ["set a lower granger.order"] * (order > 1)
    if most:
        ways += [
            "set granger.given=auto",
            f"select at most {most} regions",
        ]
    counted = f" (low-passed, {series.redundancy:.1f} count as one)" * (series.redundancy > 1)
    raise Excluded(
        f"An order-{order} model of {size} regions has more parameters than the data carry: it "
        f"needs {needed} volumes with an unbroken past, and there are {rows}{counted}. "
        f"To go on, {', or '.join(ways) or 'use longer series or censor less'}."
    )
