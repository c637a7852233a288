"""Tables of series, and lists of region names, as people keep them outside BIDS."""

from pathlib import Path

import numpy as np

from bidsconn.dataset.limits import MAX_CELLS, check_limit
from bidsconn.dataset.numerals import is_number
from bidsconn.dataset.presence import check_present
from bidsconn.dataset.records import DELIMITERS, SPACES, read_lines, split
from bidsconn.dataset.tables import Matrix, check_region_names, fold, read_matrix, read_table
from bidsconn.errors import DataError

_NAME_COLUMNS = ("name", "region_name", "roi_name", "label_name", "label", "region", "roi")


def read_loose(path: Path, *, regions_in_rows: bool, header: bool | None) -> Matrix:
    """A text or ``.npy`` table as (volumes, regions), with the regions' names if it has them."""
    check_present([path])
    matrix = _read_npy(path) if path.suffix == ".npy" else read_matrix(path, header=header)
    return Matrix(matrix.values.T, matrix.rows) if regions_in_rows else matrix


def read_names(path: Path) -> tuple[str, ...]:
    """Region names: a table's ``name`` column, one name a line, or all of them on one line."""
    lines = [line for line in read_lines(path) if line.strip()]
    rows = max(
        ([r.cells for r in split(lines, mark) if r.filled] for mark in DELIMITERS[:-1]), key=_width
    )
    if any(fold(cell) == fold(name) for row in rows[:3] for cell in row for name in _NAME_COLUMNS):
        names = read_table(path, expect=_NAME_COLUMNS).text(*_NAME_COLUMNS)
    elif len(rows) == 1:
        names = rows[0] if len(rows[0]) > 1 else rows[0][0].split()
    else:
        words = [record.cells for record in split(lines, SPACES)]
        if _width(rows) == 1 and all(len(row) > 1 and row[0].isdigit() for row in words):
            rows = words  # an index, then the name, as in FreeSurfer's and AAL's lists
        names = [next((c for c in row if c and not is_number(c)), row[0]) for row in rows]
    if not all(names):
        raise DataError(f"{path}: region {names.index('') + 1} has no name. Give it one.")
    check_region_names(names, path)
    return tuple(names)


def _width(rows: list[list[str]]) -> int:
    return min(map(len, rows), default=0)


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
