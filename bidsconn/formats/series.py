"""A table of region series, as text or ``.npy``."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsconn.errors import DataError, listing
from bidsconn.formats.annex import check_present
from bidsconn.formats.limits import MAX_CELLS, MAX_REGIONS, MAX_VOLUMES, check_limit
from bidsconn.formats.parcellated import PARCELLATED, read_parcellated
from bidsconn.formats.tables import Matrix, check_region_names, fold, read_matrix
from bidsconn.timeseries import Array

_AXIS_NAMES = ("time", "times", "t", "tr", "volume", "vol", "frame", "scan", "index", "timepoint")


def read_loose(path: Path, *, regions_in_rows: bool, header: bool | None) -> Matrix:
    """A text or ``.npy`` table as (volumes, regions), with the regions' names if it has them."""
    check_present([path])
    if path.name.endswith(PARCELLATED):
        return read_parcellated(path)
    matrix = _read_npy(path) if path.suffix == ".npy" else read_matrix(path, header=header)
    return Matrix(matrix.values.T, matrix.rows) if regions_in_rows else matrix


def region_columns(matrix: Matrix, path: Path) -> tuple[Array, list[str], list[str]]:
    """The checked (volumes, regions) values of a table, the regions' names, and warnings.

    Columns without names are numbered from 1. A column that counts the volumes is dropped.
    """
    values, warnings = matrix.values, []
    names = list(matrix.columns or map(str, range(1, values.shape[1] + 1)))
    if matrix.rows and matrix.rows[0][:1].isalpha() and not matrix.rows[0][-1].isdigit():
        raise DataError(
            f"{path}: the rows have names ({listing(matrix.rows, 3)}), so the regions seem to be "
            "in rows. Use bidsconn-tools import with --regions-in-rows."
        )
    for i in reversed(range(len(names))):
        if len(names) > 1 and _counts_volumes(names[i], values[:, i], path):
            warnings.append(
                f"{path.name}: the column {names[i]!r} counts volumes and is no region."
            )
            values, names = np.delete(values, i, axis=1), names[:i] + names[i + 1 :]
    check_shape(names, len(values), path)
    if np.isinf(values).any():
        volume, region = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"{path}: region {names[region]!r} is infinite at volume {volume + 1}. Write n/a there."
        )
    return values, names, warnings


def check_shape(names: Sequence[str], volumes: int, path: Path) -> None:
    """Refuse a table that is beyond the limits, or has a region twice."""
    check_limit(path, len(names), MAX_REGIONS, "regions", "Keep fewer, or check its orientation.")
    check_limit(path, volumes, MAX_VOLUMES, "volumes", "Split it into runs.")
    check_region_names(names, path)


def _counts_volumes(name: str, column: Array, path: Path) -> bool:
    """Whether a column is named like a time axis, and rises as one."""
    if fold(name.partition("(")[0]) not in _AXIS_NAMES:
        return False
    timed = np.flatnonzero(np.isfinite(column))
    steps = np.diff(column[timed]) / np.diff(timed)
    if not len(steps) or (steps <= 0).any():
        return False
    if not np.allclose(steps, steps[0], rtol=0.05):
        raise DataError(
            f"{path}: the column {name!r} rises in uneven steps, so volumes are missing. "
            "Put a row of n/a in the place of each, and remove that column."
        )
    return True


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
