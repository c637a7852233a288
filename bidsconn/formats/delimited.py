"""Splitting delimited text into rows of trimmed cells."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn._text import read_text, restore
from bidsconn.errors import DataError
from bidsconn.formats.limits import MAX_CELLS, check_limit
from bidsconn.formats.workbook import is_workbook, workbook_text

SPACES = " "
#: In the order of preference. ``SPACES`` stands for any run of blanks.
DELIMITERS = ("\t", ";", ",", "|", SPACES)
#: Lines in which the header is looked for.
HEAD = 40

_DECLARED = re.compile(r'"?sep=.?"?[\t;,]*', re.IGNORECASE)


class Record(NamedTuple):
    """The cells of one row, and its line in the file, from 1."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")


def read_lines(path: Path) -> list[str]:
    """The lines of a table, or of a workbook's sheet. Excel's ``sep=`` line comes back blank."""
    text = workbook_text(path) if is_workbook(path) else read_text(path)
    if not text.strip():
        raise DataError(f"{path} is empty. Copy or export the table again.")
    if len(text) > MAX_CELLS:
        cells = max(text.count(mark) for mark in ("\n", *DELIMITERS[:-1]))
        check_limit(path, cells, MAX_CELLS, "cells", "Split the table.")
    lines = text.split("\n")
    if _DECLARED.fullmatch(lines[0].strip(" ")):
        lines[0] = ""
    return lines


def head_of(lines: Sequence[str]) -> Sequence[str]:
    """The lines that show a table's layout: a few when it starts with full and even rows."""
    for mark in DELIMITERS[:-1]:
        cells = lines[0].split(mark)
        even = all(line.count(mark) == len(cells) - 1 for line in lines[1:4])
        if even and len(cells) > 4 and all(map(str.strip, cells)) and lines[0][0] != "#":
            return lines[:4]
    return lines[:HEAD]


def split(lines: Sequence[str], delimiter: str) -> list[Record]:
    """Rows of cells. Blank lines are left out; a line of delimiters only is kept."""
    if delimiter == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    rows = _spanning(lines, delimiter) if any(line.count('"') % 2 for line in lines) else None
    if rows is None:
        rows = [(i, _cells(line, delimiter)) for i, line in enumerate(lines, 1)]
    records = (Record(i, _trimmed(cells)) for i, cells in rows)
    return [record for record in records if len(record.cells) > 1 or record.filled]


def fitted(record: Record, width: int, path: Path, delimiter: str) -> list[str]:
    """The ``width`` cells of a row. Any other count could put a value in the wrong column."""
    cells = record.cells
    if len(cells) >= width and not any(cells[width:]):
        return cells[:width]
    if len(cells) < width:
        fix = "Write n/a in every empty cell, and remove notes from the table."
    elif delimiter == ",":
        fix = "Put quotes around a cell that holds a comma, or save the table with tabs."
    else:
        fix = "Give every column a name, and save the table with tabs between the cells."
    raise DataError(f"{path}, line {record.line}: {len(cells)} cells for {width} columns. {fix}")


def _trimmed(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if "'" in joined or "\0" in joined:
        return [restore(cell.strip().strip("\0")) for cell in cells]
    return list(map(str.strip, cells))


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line and delimiter != SPACES:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _spanning(lines: Sequence[str], delimiter: str) -> list[tuple[int, list[str]]] | None:
    """Rows whose quoted cells may hold line breaks; None when the quotes look like strays."""
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        return None
    swallowed = any(
        "\n" in cell and cell.count(delimiter) >= len(cells) - 1
        for _, cells in rows
        for cell in cells
    )
    return None if swallowed else rows
