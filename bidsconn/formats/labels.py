"""A list of region names."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn.errors import DataError
from bidsconn.formats.delimited import DELIMITERS, SPACES, read_lines, split
from bidsconn.formats.lookup import NAME_COLUMNS, is_background, read_lookup
from bidsconn.formats.numbers import is_number
from bidsconn.formats.tables import check_region_names, fold, read_table


class Names(NamedTuple):
    """The names of a file in its order, and their numbers if it gives any."""

    listed: tuple[str, ...]
    numbers: tuple[int, ...] = ()

    def for_header(self, header: Sequence[str]) -> tuple[str, ...]:
        """The names of a table's columns. A header of these names or numbers orders them."""
        if set(header) == set(self.listed):
            return tuple(header)
        by_number = dict(zip(self.numbers, self.listed, strict=False))
        keys = [int(cell) for cell in header if cell.isdecimal()]
        counts = keys in ([*range(len(header))], [*range(1, len(header) + 1)])
        known = len(keys) == len(header) > 0 and set(keys) <= set(by_number)
        if known and (not counts or len(keys) == len(by_number)):
            return tuple(by_number[key] for key in keys)
        return self.listed


def read_region_names(path: Path) -> Names:
    """What :func:`read_names` reads, with the numbers of an atlas's table, less its background."""
    names = read_names(path)
    try:
        numbered = read_lookup(path).by_number
    except DataError:
        return Names(names)
    if tuple(numbered.values()) != names:
        return Names(names)
    if is_background(numbered.get(0, "a region")):
        del numbered[0]
    return Names(tuple(numbered.values()), tuple(numbered))


def read_names(path: Path) -> tuple[str, ...]:
    """Region names: a table's ``name`` column, one name a line, or all of them on one line."""
    lines = [line for line in read_lines(path) if line.strip()]
    rows = max(
        ([r.cells for r in split(lines, mark) if r.filled] for mark in DELIMITERS[:-1]), key=_width
    )
    if any(fold(cell) == fold(name) for row in rows[:3] for cell in row for name in NAME_COLUMNS):
        names = read_table(path, expect=NAME_COLUMNS).text(*NAME_COLUMNS)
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
