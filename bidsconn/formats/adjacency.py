"""A network that the user gives as a square matrix of 0 and 1, whose rows are the sources."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsconn.errors import DataError, listing, suggest
from bidsconn.formats.tables import Matrix, check_distinct, read_matrix


def read_adjacency(path: Path, regions: Sequence[str]) -> list[tuple[str, str]]:
    """The (source, target) pairs that hold a 1. Without names, it must have all ``regions``."""
    matrix = _labelled(path)
    values, columns, rows = matrix.values, matrix.columns, matrix.rows
    if values.shape[0] != values.shape[1]:
        raise DataError(
            f"{path} has {values.shape[0]} rows and {values.shape[1]} columns of numbers. Give it "
            "a row (source) and a column (target) for each region."
        )
    if columns is None and rows is None and len(values) != len(regions):
        raise DataError(
            f"{path} has {len(values)} unnamed regions, and the series have {len(regions)}. Add a "
            "header row with the regions' names."
        )
    targets = _spelled(columns or rows or regions, regions)
    sources = _spelled(rows or columns or regions, regions)
    for what, names in (("columns", targets), ("rows", sources)):
        check_distinct(names, path, what)
        if unknown := [name for name in names if name not in regions]:
            raise DataError(
                f"{path} has {what} that are no regions: {listing(map(repr, unknown))}. "
                f"{suggest(unknown[0], regions)}"
            )
    own = np.equal.outer(np.array(sources, object), np.array(targets, object))
    for i, j in np.argwhere(~np.isin(values, (0, 1)) & ~(own & np.isnan(values))):
        cell = "is empty" if np.isnan(values[i, j]) else f"holds {values[i, j]:g}"
        raise DataError(f"{path}: the cell {sources[i]} -> {targets[j]} {cell}. Write 0 or 1.")
    return [(sources[i], targets[j]) for i, j in np.argwhere(values == 1)]


def _spelled(names: Sequence[str], regions: Sequence[str]) -> list[str]:
    """The names in the regions' letter case, where only one region fits."""
    fitting = ([r for r in regions if r.casefold() == name.casefold()] for name in names)
    return [own[0] if len(own) == 1 else name for name, own in zip(names, fitting, strict=True)]


def _labelled(path: Path) -> Matrix:
    """The matrix, also where the regions' names are numbers and so look like cells."""
    matrix = read_matrix(path, remarks=False)
    height, width = matrix.values.shape
    if matrix.columns is None and (height == width + 1 or (matrix.values[0] > 1).any()):
        matrix = read_matrix(path, header=True, remarks=False)
    values, columns = matrix.values, matrix.columns
    if columns and matrix.rows is None and len(columns) == len(values) + 1:
        rows = tuple(f"{name:.0f}" for name in values[:, 0])
        if sorted(rows) == sorted(columns[1:]):
            return Matrix(values[:, 1:], columns[1:], rows)
    return matrix
