"""The table that names an atlas's labels, in the forms in which atlases are distributed."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn.errors import DataError
from bidsconn.formats.delimited import DELIMITERS, SPACES, Record, read_lines, split
from bidsconn.formats.numbers import is_number
from bidsconn.formats.tables import TextTable, check_distinct, fold, read_table

#: Headers, in the order of preference. ``label`` and ``roi`` hold numbers as often as names.
NAME_COLUMNS = (
    *("name", "difumo_names", "region_name", "roi_name", "label_name", "parcel_name"),
    *("label", "region", "roi"),
)
_INDEX_COLUMNS = ("index", "component", "id", "number", "value")
_LIKE_INDEX = re.compile(r"(roi|region|parcel|label)?(id|index|idx|label|no\.?|num|number|code)?")
_NO_INDEX = re.compile(r"[rgbaxyz]|red|green|blue|alpha|opacity|(n|num)?(voxels|vox)|size|volume")
_UNNAMED = "column {}"
_BACKGROUND = {"background", "unknown", "none", "???", "unlabeled", "unlabelled", "clearlabel"}


class Lookup(NamedTuple):
    """Names by label, in the order of the file."""

    path: Path
    by_number: dict[int, str]


def is_background(name: str) -> bool:
    """Whether a name is that of the voxels outside all regions."""
    return fold(name) in _BACKGROUND


def read_lookup(path: Path, labels: Sequence[int] = ()) -> Lookup:
    """Read a table of labels and names, with or without a header, or a list of names.

    ``labels`` are those of the image. They tell which of several columns of numbers is meant.
    """
    table = _read(path)
    columns = {name: table.text(name) for name in table.columns}
    words = [name for name, cells in columns.items() if _are_words(cells)]
    if not words:
        raise DataError(f"{path} holds no names. Give each label a row with its number and name.")
    index = table.find(*_INDEX_COLUMNS)
    if index is None or (index in words and len(words) == 1):
        index = _index_column(table, [name for name in columns if name not in words], labels)
    names = columns[_name_column(table, [n for n in words if n != index] or words, index)]
    keys = _keys(table, index) if index else _counted(names, labels, path)
    pairs = zip(keys, names, strict=True)
    return Lookup(path, {key: " ".join(name.split()) or str(key) for key, name in pairs})


def _are_words(cells: Sequence[str]) -> bool:
    """One spoiled cell must not turn a column of labels into names."""
    given = [cell for cell in cells if cell]
    return bool(given) and 2 * sum(map(is_number, given)) <= len(given)


def _read(path: Path) -> TextTable:
    """With a header if it has one; else the columns are named by their positions."""
    lines = ["" if line.lstrip().startswith("#") else line for line in read_lines(path)]
    known = {fold(name) for name in (*_INDEX_COLUMNS, *NAME_COLUMNS)}
    records = _records(lines)
    while len(records) > 2 and records[0].filled == 1 < min(r.filled for r in records[-2:]):
        del records[0]  # a title
    headed = any(fold(cell) in known for record in records[:3] for cell in record.cells)
    numbered = [any(map(is_number, record.cells)) for record in records]
    if not records or (not numbered[0] and (headed or (any(numbered[1:]) and all(numbered[1:])))):
        return read_table(path, expect=known)
    if not any(numbered[::2]) and all(numbered[1::2]) and len(records) % 2 == 0:
        # Connectome Workbench puts each name above its number and colour.
        pairs = zip(records[::2], records[1::2], strict=True)
        records = [Record(b.line, [b.cells[0].split()[0], " ".join(a.cells)]) for a, b in pairs]
    width = min(len(record.cells) for record in records)
    rows, numbers = (record.cells[:width] for record in records), (r.line for r in records)
    return TextTable(
        path, tuple(_UNNAMED.format(i + 1) for i in range(width)), (*rows,), (*numbers,)
    )


def _records(lines: Sequence[str]) -> list[Record]:
    for mark in DELIMITERS[:-1]:
        records = [record for record in split(lines, mark) if record.filled]
        if sum(record.filled > 1 for record in records) > 0.6 * len(records) and not any(
            re.match(r"\d+ +\S", record.cells[0]) for record in records
        ):
            return records
    records = split(lines, SPACES)
    counted = [sum(map(is_number, (r.cells[0], r.cells[-1]))) > 0 for r in records]
    if 2 * sum(is_number(record.cells[0]) for record in records) < len(records):
        if not all(counted) or min((len(record.cells) for record in records), default=0) < 3:
            return [Record(record.line, [" ".join(record.cells)]) for record in records]
        return records
    return _with_names_joined(records)


def _with_names_joined(records: list[Record]) -> list[Record]:
    """Between spaces, a name is what the numbers that all rows begin and end with leave."""
    rows = [record.cells for record in records if is_number(record.cells[0])]
    before = min(len([*itertools.takewhile(is_number, cells)]) for cells in rows)
    after = min(len([*itertools.takewhile(is_number, cells[::-1])]) for cells in rows)
    if any(before + after >= len(cells) for cells in rows):
        return records
    if after == 1 and len({tuple(cells[before:-1]) for cells in rows}) < len(rows):
        after = 0  # the number belongs to the name, as in "Area 4"
    joined = []
    for line, cells in records:
        end = len(cells) - after
        name = [*cells[:before], " ".join(cells[before:end]), *cells[end:]]
        joined.append(Record(line, name if is_number(cells[0]) else cells))
    return joined


def _index_column(table: TextTable, numeric: Sequence[str], labels: Sequence[int]) -> str | None:
    """The first that could be one, unless only another holds all the labels of the image."""
    likely = [n for n in numeric if _LIKE_INDEX.fullmatch(fold(n)) or n == _UNNAMED.format(1)]
    for name in (*likely, *numeric) if labels else ():
        keys = set(table.numbers(name))
        if (
            len(keys) == len(table.rows)
            and keys >= set(labels)
            and not _NO_INDEX.fullmatch(fold(name))
        ):
            return name
    if not likely and numeric and numeric[0] == _UNNAMED.format(2):
        return numeric[0]
    return next(iter(likely), None)


def _name_column(table: TextTable, words: Sequence[str], index: str | None) -> str:
    for wanted in NAME_COLUMNS:
        if (found := table.find(wanted)) in words:
            return str(found)
    position = table.columns.index(index) if index else 0

    def rank(name: str) -> tuple[bool, bool, int]:
        repeats = len(set(table.text(name))) < len(table.rows)
        return "name" not in fold(name), repeats, abs(table.columns.index(name) - position)

    return min(words, key=rank)


def _keys(table: TextTable, index: str) -> list[int]:
    keys = table.numbers(index)
    for line, key in zip(table.lines, keys, strict=True):
        if not float(key).is_integer():
            raise DataError(f"{table.path}, line {line}: the index must be a whole number.")
    check_distinct([str(int(key)) for key in keys], table.path, "indices")
    return [int(key) for key in keys]


def _counted(names: Sequence[str], labels: Sequence[int], path: Path) -> list[int]:
    """Names without numbers fit only an image that has as many labels, or counts up to them."""
    background = [0] * (bool(labels) and is_background(names[0]))
    count = len(names) - len(background)
    if not labels or (labels[0] >= 1 and labels[-1] == count):
        return [*background, *range(1, count + 1)]
    raise DataError(
        f"{path} has {count} names without numbers, and the image's labels run from {labels[0]} "
        f"to {labels[-1]}. Put each label's number before its name."
    )
