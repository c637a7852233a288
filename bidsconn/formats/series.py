"""A table of region series, as text, a workbook, ``.npy`` or ``.mat``, less what is no series."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bidsconn import plausibility
from bidsconn.errors import DataError, listing
from bidsconn.formats.annex import check_present
from bidsconn.formats.limits import MAX_CELLS, MAX_REGIONS, MAX_VOLUMES, check_limit
from bidsconn.formats.matlab_series import read_sessions
from bidsconn.formats.numbers import is_number
from bidsconn.formats.parcellated import PARCELLATED, read_parcellated
from bidsconn.formats.tables import Matrix, check_region_names, fold, read_matrix
from bidsconn.timeseries import Array

_AXIS = re.compile(
    r"(t|tr|tp|times?|timepoint|sec|seconds|onset|vol|volume|frame|scan|sample|index|idx|row|obs"
    r"|img|image|unnamed:\d*)(s|sec|ms|no|nr|number|index)?"
)
_SUMMARY = re.compile(r"(row)?(mean|average|avg|sum|total|sd|std|stdev|median|min|max)")
_OWNER = re.compile(r"(sub|subj|subject|participant|id|run|ses|session)(id|no|nr|number)?")
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_STAMP = re.compile(r"[\d:.,/ T+-]+Z?|[\d.,]+ ?(s|ms|sec)|\d+ days [\d:.]+")


class Transposed(DataError):
    """A table whose regions seem to be in its rows."""


class Regions(NamedTuple):
    """(volumes, regions) ``values``. Unless ``named``, the names only count the columns."""

    values: Array
    names: list[str]
    warnings: list[str]
    named: bool


def read_loose(path: Path, *, regions_in_rows: bool, header: bool | None) -> dict[int, Matrix]:
    """The runs of a file as (volumes, regions), by number; most files hold only run 1."""
    check_present([path])
    if path.name.endswith(PARCELLATED):
        return {1: read_parcellated(path)}
    if path.suffix.lower() == ".mat":
        return read_sessions(path, regions_in_rows=regions_in_rows)
    matrix = _read_npy(path) if path.suffix == ".npy" else read_matrix(path, header=header)
    return {1: matrix.turned() if regions_in_rows else matrix}


def region_columns(matrix: Matrix, path: Path, *, count: int | None = None) -> Regions:
    """The checked series of a table.

    Counters, clocks, labels and summaries are left out, and filled volumes become NaN. Columns
    without names are numbered from 1. ``count`` is the number of regions, where the user gave it.
    """
    values, warnings = matrix.values, list[str]()
    names = list(matrix.columns or map(str, range(1, values.shape[1] + 1)))
    _check_row_names(matrix, path)
    check_limit(path, len(values), MAX_VOLUMES, "volumes", "Split it into runs.")
    _check_finite(values, names, path)
    if _has_clock_row(values, matrix.columns):
        raise _transposed(f"{path}: a row at the top counts seconds or volumes")
    ends = _margins(matrix)
    numbered = ends.numbered and matrix.columns is None
    if numbered:
        names = [f"{label:.15g}" for label in values[0]]
    warnings += _cut_rows(ends.first - numbered, ends.last, path)
    body = slice(ends.first, len(values) - ends.last)
    values, named = values[body], numbered or matrix.columns is not None
    _check_index(matrix.rows[body] if matrix.rows else (), path)
    odd = _odd_columns(values, names, path, keep_labels=bool(matrix.columns) or count == len(names))
    warnings += [f"{path.name}: the column {names[i]!r} {odd[i]} and is no region." for i in odd]
    values = np.delete(values, list(odd), axis=1)
    kept = [name for i, name in enumerate(names) if i not in odd]
    names = kept if named else names[: len(kept)]
    if count != len(names) and _is_sequence(names):
        _check_orientation(values, path)
    check_shape(names, len(values), path)
    return Regions(_without_filled(values, path, warnings), names, warnings, named)


def check_shape(names: Sequence[str], volumes: int, path: Path) -> None:
    """Refuse a table that is beyond the limits, or has a region twice."""
    check_limit(path, len(names), MAX_REGIONS, "regions", "Keep fewer, or check its orientation.")
    check_limit(path, volumes, MAX_VOLUMES, "volumes", "Split it into runs.")
    check_region_names(names, path)


def _check_finite(values: Array, names: Sequence[str], path: Path) -> None:
    if np.isinf(values).any():
        volume, region = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"{path}: region {names[region]!r} is infinite at volume {volume + 1}. Write n/a there."
        )


def _check_row_names(matrix: Matrix, path: Path) -> None:
    """Rows may be numbered, timed or labelled by condition. Other names are those of regions."""
    rows = [name for name in matrix.rows or () if not _SUMMARY.fullmatch(fold(name))]
    words = [name for name in rows if name and not is_number(name) and not _STAMP.fullmatch(name)]
    if len(words) <= len(rows) / 2:
        return
    named = matrix.columns is not None and not _is_sequence(matrix.columns)
    if _is_sequence(words):
        if named or _AXIS.fullmatch(fold(re.sub(r"\d.*", "", words[0]))):
            return
    elif named and len(set(words)) <= len(words) / 4:
        return
    raise _transposed(f"{path}: the rows have names ({listing(words, 3)})")


def _is_sequence(names: Sequence[str]) -> bool:
    """Whether names only count, as ``0, 2, 4`` and ``V1, V2, V3`` do."""
    if all(map(is_number, names)):
        return True
    parts = [match.groups() for name in names if (match := _NUMBERED.fullmatch(name))]
    alike = len(parts) == len(names) and len({(before, after) for before, _, after in parts}) == 1
    return alike and bool((np.diff([float(number) for _, number, _ in parts]) > 0).all())


def _margins(matrix: Matrix) -> plausibility.Margins:
    """Last rows may also be summaries by their names."""
    ends = plausibility.margins(matrix.values)
    called = itertools.takewhile(_SUMMARY.fullmatch, map(fold, reversed(matrix.rows or ())))
    return ends._replace(last=max(ends.last, min(len([*called]), len(matrix.values) - 1)))


def _cut_rows(first: int, last: int, path: Path) -> list[str]:
    return [
        f"{path.name}: the {end} {'row is' if count == 1 else f'{count} rows are'} left out, as "
        "labels or a summary."
        for end, count in (("first", first), ("last", last))
        if count
    ]


def _has_clock_row(values: Array, header: Sequence[str] | None) -> bool:
    """Only one row may number the regions, and only with whole numbers."""
    inner = values[:3, 2:-2]
    counts = [row for row in inner if plausibility.counting(row) == "counter"]
    allowed = header is None or not _is_sequence(header)
    return len(counts) > allowed or any(np.nansum(row % 1) > 0 for row in counts)


def _check_index(rows: Sequence[str], path: Path) -> None:
    numbers = np.array([name for name in rows if name.isdecimal()], float)
    if len(numbers) < 0.8 * len(rows):
        return
    if plausibility.counting(numbers) == "uneven":
        raise _uneven(path, "the first column")
    if plausibility.are_names(numbers):
        raise _transposed(f"{path}: the rows have numbers that are no count ({listing(rows, 3)})")


def _check_orientation(values: Array, path: Path) -> None:
    if len(values) == values.shape[1] > 2 and np.allclose(values, values.T, equal_nan=True):
        raise DataError(f"{path} is a symmetric matrix, such as correlations. Give the series.")
    if plausibility.is_transposed(values):
        raise _transposed(
            f"{path}: read as {len(values)} volumes of {values.shape[1]} regions, the table "
            "behaves as if time ran along the rows",
            " If it does lie this way, name the regions: with --region-names, or as a list under "
            '"Columns" in its sidecar.',
        )


def _transposed(cause: str, otherwise: str = "") -> Transposed:
    return Transposed(
        f"{cause}, so the regions seem to be in rows. Use bidsconn-tools import with "
        f"--regions-in-rows, or without it if you gave it.{otherwise}"
    )


def _uneven(path: Path, column: str) -> DataError:
    return DataError(
        f"{path}: {column} counts in uneven steps or starts again, so volumes are missing or runs "
        "were joined. Put a row of n/a in the place of each missing volume, give each run its own "
        "file, and remove that column. If it numbers regions, import with --regions-in-rows."
    )


def _odd_columns(
    values: Array, names: Sequence[str], path: Path, *, keep_labels: bool
) -> dict[int, str]:
    """What each column that is no region does. A named label may yet be a task input."""
    kinds, odd = plausibility.odd_columns(values), {}
    for i, name in enumerate(names):
        plain, column = fold(re.split(r"[(\[]", name)[0]), values[:, i]
        kind = kinds.get(i) or (_rising(column) if _AXIS.fullmatch(plain) else None)
        if kind == "uneven":
            raise _uneven(path, f"the column {name!r}")
        if kind == "names":
            raise _transposed(f"{path}: the column {name!r} gives each row a number of its own")
        if _OWNER.fullmatch(plain) and kind == "label":
            raise DataError(
                f"{path}: the column {name!r} changes, so the table holds several runs or people. "
                "Give each its own file."
            )
        if kind == "counter":
            odd[i] = "counts volumes"
        elif kind == "summary" or _SUMMARY.fullmatch(plain):
            odd[i] = "sums up the others"
        elif (kind == "label" and not keep_labels) or (
            (_OWNER.fullmatch(plain) or plain == "tr") and len(set(column[~np.isnan(column)])) == 1
        ):
            odd[i] = "holds labels"
    return odd if len(odd) < len(names) else {}


def _rising(column: Array) -> str | None:
    """For a column that is named like a time axis, it is enough that it rises."""
    timed = np.flatnonzero(np.isfinite(column))
    steps = np.diff(column[timed]) / np.diff(timed)
    if not len(steps) or (steps <= 0).any():
        return None
    return "counter" if np.allclose(steps, steps[0], rtol=0.05) else "uneven"


def _without_filled(values: Array, path: Path, warnings: list[str]) -> Array:
    labels = list(plausibility.odd_columns(values))
    filled = plausibility.filled_rows(np.delete(values, labels, axis=1))
    if filled.any():
        warnings.append(
            f"{path.name}: {filled.sum()} volumes are censored because every region is 0 there, or "
            "holds another fill value."
        )
    coded = plausibility.coded_cells(values) & ~filled[:, None]
    if coded.any():
        warnings.append(f"{path.name}: {values[coded][0]:g} is read as n/a in {coded.sum()} cells.")
    return np.where(filled[:, None] | coded, np.nan, values)


def _read_npy(path: Path) -> Matrix:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # the header is parsed as Python, and fails in many ways
        raise DataError(
            f"{path} is not a whole .npy file of numbers ({error}). Save it with numpy.save."
        ) from error
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not array.size:
        raise DataError(
            f"{path} holds {array.dtype} of shape {array.shape}. Save one (volumes, regions) "
            "array of real numbers for each run."
        )
    check_limit(path, array.size, MAX_CELLS, "cells", "Split the table.")
    return Matrix(np.array(array, dtype=np.float64))
