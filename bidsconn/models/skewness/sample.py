"""The series of one or more subjects as one sample: its correlations, whitening and blocks."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsconn._jit import kernel
from bidsconn.errors import DataError
from bidsconn.models.effective import effective_volumes, standardised
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

#: With this many subjects, standard errors come from the differences between them.
ENOUGH_SUBJECTS = 10

_MOST_BLOCKS = 40
_BLOCK = 4  # independent volumes
_LEAST_EIGENVALUE = 1e-3


@dataclass(frozen=True, eq=False)
class Subject:
    """One subject's varying regions, whose numbers among all regions are ``columns``.

    ``scores`` is (usable volumes, regions), with mean 0 and mean square 1. ``effective`` holds
    each pair's number of independent volumes. A cohort keeps both in single precision. ``times``
    has, for each run, its usable volumes as counted from the first.
    """

    times: tuple[NDArray[np.int32], ...]
    columns: NDArray[np.intp]
    scores: NDArray[np.floating]
    effective: Array

    @property
    def cells(self) -> tuple[NDArray[np.intp] | slice, ...]:
        """Index of this subject's pairs in a matrix of all regions."""
        if (self.columns == np.arange(len(self.columns))).all():  # slices are far quicker
            return (slice(len(self.columns)),) * 2
        return np.ix_(self.columns, self.columns)

    def runs(self) -> Iterator[tuple[slice, NDArray[np.int32]]]:
        """For each run, its rows of ``scores`` and their times."""
        end = 0
        for time in self.times:
            yield slice(end, end := end + len(time)), time

    def precise(self) -> "Subject":
        """In double precision. A cohort's subject is copied, so that it keeps no ``white``."""
        return (
            self if self.scores.dtype == float else replace(self, scores=self.scores.astype(float))
        )

    @functools.cached_property
    def white(self) -> Array:
        """(regions, usable volumes) scores times the symmetric inverse root of their correlation.

        That leaves each component nearest to its own region.
        """
        values, vectors = _shrunk(self.scores.T @ self.scores / len(self.scores), self.effective)
        return np.asarray((vectors / np.sqrt(values)) @ vectors.T @ self.scores.T)


@dataclass(frozen=True, eq=False)
class Sample:
    """(regions, regions) matrices that are pooled over the subjects who have a pair.

    ``volumes`` counts the usable volumes and ``effective`` the independent ones.
    """

    correlation: Array
    volumes: Array
    effective: Array

    def partial(self) -> Array:
        """Correlations given all other regions."""
        values, vectors = _shrunk(self.correlation, np.where(self.volumes, self.effective, np.inf))
        precision = (vectors / values) @ vectors.T
        return np.asarray(-precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision))))


def blocks(subject: Subject, subjects: int) -> list[Array]:
    """The whitened scores of one of so many subjects, in stretches that are nearly independent."""
    white = unit(subject.precise().white.T)
    if subjects >= ENOUGH_SUBJECTS:
        return [white]
    count = min(float(np.median(subject.effective)) / _BLOCK, _MOST_BLOCKS / subjects)
    return np.array_split(white, max(1, int(count)))


def each_subject(data: Any, tr: float | None = None) -> Iterator[TimeSeries]:
    """The series of one subject, or of a list, mapping or 3D array of them, in turn."""
    if isinstance(data, Mapping):
        data = data.values()
    elif not isinstance(data, list | tuple | np.ndarray) or not all(
        isinstance(item, TimeSeries) or np.ndim(item) == 2 for item in data[:1]
    ):
        data = [data]
    regions = None
    for number, item in enumerate(data):
        series = as_timeseries(item, tr=tr)
        regions = regions or set(series.regions)
        if set(series.regions) != regions:
            raise DataError(
                f"Series {number} of the list has other regions than series 0. Give each the same "
                "columns, with NaN for a region that it lacks."
            )
        yield series
    if regions is None:
        raise DataError("The list of series is empty.")


def subject_of(series: TimeSeries, regions: Sequence[str], precision: type = float) -> Subject:
    """A subject whose regions, all of which vary, are among ``regions``."""
    number, scores = {name: i for i, name in enumerate(regions)}, standardised(series)
    columns = np.array([number[name] for name in series.regions])
    time = np.flatnonzero(series.valid).astype(np.int32)
    runs = np.split(time, np.flatnonzero(np.diff(series.run[time])) + 1)
    times = tuple(run - run[0] for run in runs)
    effective = effective_volumes(series, scores)
    return Subject(times, columns, scores.astype(precision), effective.astype(precision))


def pool(subjects: Sequence[Subject], width: int) -> Sample:
    """Pool the subjects, each with the weight of their usable volumes."""
    products, volumes, variance = np.zeros((3, width, width))
    for subject in map(Subject.precise, subjects):
        count, cells = len(subject.scores), subject.cells
        products[cells] += subject.scores.T @ subject.scores
        volumes[cells] += count
        variance[cells] += count**2 / subject.effective
    correlation = np.clip(products / volumes.clip(1), -1, 1)
    return Sample(correlation, volumes, (volumes**2 / variance.clip(1)).clip(1))


def _shrunk(correlation: Array, effective: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors of a correlation drawn to the identity by as much as it is noise.

    This is the rule of Schafer and Strimmer (2005). It gives any number of regions an inverse.
    """
    pairs = ~np.eye(len(correlation), dtype=bool)
    noise = ((1 - correlation**2) ** 2 / effective)[pairs].sum()
    share = noise / max((correlation[pairs] ** 2).sum(), noise, 1e-12)
    values, vectors = np.linalg.eigh(correlation)
    return ((1 - share) * values + share).clip(_LEAST_EIGENVALUE), vectors


def ranked(subject: Subject) -> Subject:
    """The subject with midranks within each run, so that no spike and no run's gain counts."""
    ranks = np.empty(subject.scores.shape)
    for rows, time in subject.runs():
        ranks[rows] = _midranks(np.array(subject.scores[rows].T, float, order="C")).T / (
            len(time) + 1
        )
    return replace(subject, scores=unit(ranks).astype(subject.scores.dtype, copy=False))


def _midranks(values: Array) -> Array:
    """Ranks from 1 within each row. SciPy's rankdata takes three times as long."""
    order, ranks = np.argsort(values), np.empty(values.shape)
    _rank(values, order, ranks)
    return ranks


@kernel
def _rank(values: Array, order: NDArray[np.intp], ranks: Array) -> None:
    for row in range(len(values)):
        own, at, first = values[row], order[row], 0
        for end in range(1, len(at) + 1):
            if end == len(at) or own[at[end]] != own[at[first]]:
                for place in range(first, end):
                    ranks[row, at[place]] = (first + end + 1) / 2
                first = end


def unit(values: Array) -> Array:
    """Columns with mean 0 and mean square 1."""
    centred = values - values.sum(axis=0) / len(values)
    centred /= np.sqrt(np.maximum(mean_product(centred, centred), 1e-24))
    return np.asarray(centred)


def mean_product(first: np.ndarray, second: np.ndarray) -> Array:
    """Of each column with its like."""
    return np.asarray(np.einsum("tr,tr->r", first, second) / len(second))
