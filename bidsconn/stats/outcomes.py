"""What the tests share: their result, and outcomes with missing values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsconn.errors import UsageError
from bidsconn.timeseries import Array

Index = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Tested:
    """One test of many outcomes: each array has a value an outcome, ``n`` counting subjects."""

    statistic: Array
    p: Array
    n: Index


def as_outcomes(values: ArrayLike) -> Array:
    """Values as a (subjects, outcomes) array, with anything infinite missing."""
    outcomes = np.asarray(values, dtype=np.float64)
    if outcomes.ndim not in (1, 2):
        raise UsageError(f"Values must have the shape (subjects, outcomes); got {outcomes.shape}.")
    if np.isinf(outcomes).any():
        outcomes = np.where(np.isinf(outcomes), np.nan, outcomes)
    return outcomes[:, None] if outcomes.ndim == 1 else outcomes


def level_codes(groups: Any, subjects: int) -> tuple[Index, int]:
    """Each subject's level as a number, in sorted order of the labels, and how many there are."""
    labels = np.asarray(groups)
    if labels.shape != (subjects,):
        raise UsageError(f"Give one group label a subject ({subjects}); got {labels.shape}.")
    if any(label is None or label != label for label in labels.tolist()):
        raise UsageError("Some group labels are missing. Leave those subjects out.")
    levels, codes = np.unique(labels, return_inverse=True)
    return codes, len(levels)


def patterns(outcomes: Array) -> Iterator[tuple[Index, Index]]:
    """(rows, columns) of each block of outcomes that are known for the same subjects."""
    known = ~np.isnan(outcomes)
    for columns in equal_rows(np.packbits(known, axis=0).T):
        yield np.flatnonzero(known[:, columns[0]]), columns


def equal_rows(matrix: np.ndarray) -> Iterator[Index]:
    """For each distinct row, the numbers of the rows that equal it."""
    found: dict[bytes, list[int]] = {}
    for number, row in enumerate(matrix):
        found.setdefault(row.tobytes(), []).append(number)
    return map(np.array, found.values())


def counts(outcomes: Array) -> Index:
    """How many subjects have each outcome."""
    return np.asarray((~np.isnan(outcomes)).sum(axis=0))


def cluster_means(outcomes: Array, clusters: Any) -> Array:
    """Each cluster's mean of the values that it has, so that the rows are independent."""
    codes, count = level_codes(clusters, len(outcomes))
    if count == len(outcomes):
        return outcomes
    known = sums_by(codes, 1.0 * ~np.isnan(outcomes))
    return np.asarray(sums_by(codes, np.nan_to_num(outcomes)) / np.where(known, known, np.nan))


def sums_by(labels: Index, matrix: Array) -> Array:
    """The sum of the rows with each label, for labels from 0 with none skipped."""
    order = np.argsort(labels, kind="stable")
    return np.add.reduceat(matrix[order], np.flatnonzero(np.diff(labels[order], prepend=-1)))
