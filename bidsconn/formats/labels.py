"""A list of region names."""

from pathlib import Path

from bidsconn.errors import DataError
from bidsconn.formats.delimited import DELIMITERS, SPACES, read_lines, split
from bidsconn.formats.numbers import is_number
from bidsconn.formats.tables import check_region_names, fold, read_table

_NAME_COLUMNS = ("name", "region_name", "roi_name", "label_name", "label", "region", "roi")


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
