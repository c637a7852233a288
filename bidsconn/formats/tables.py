"""The one tolerant reader of users' tables.

It takes any common encoding and line ending; tabs, semicolons, commas or spaces between cells;
decimal commas; stray spaces; empty rows; and title lines above the header. What could be read
in two ways is an error that names the line.

:func:`read_table` gives text cells under a header, and :func:`read_matrix` a block of numbers.
"""

import collections
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsconn._text import warn_once
from bidsconn.errors import DataError, listing
from bidsconn.formats.delimited import (
    DELIMITERS,
    HEAD,
    SPACES,
    Record,
    fitted,
    head_of,
    read_lines,
    split,
)
from bidsconn.formats.limits import MAX_CELLS, check_limit
from bidsconn.formats.numbers import is_missing, is_number, to_numbers
from bidsconn.timeseries import Array

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_TIDY_NAME = re.compile(r"\w[\w-]*")
#: How text starts: with a letter, as in 7Networks, as a time of day, or as AFNI's 0[label].
_WORDY = re.compile(r"[^\W\d]|\d+([^\W\d]{2}|[:\[])")
_WHOLE = re.compile(r"\d{1,18}", re.ASCII)


def fold(name: str) -> str:
    """A column's name without the differences of letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", name.casefold())


@dataclass(frozen=True)
class TextTable:
    """Trimmed text cells under a header. ``lines`` holds each row's line in the file."""

    path: Path
    columns: tuple[str, ...]
    rows: tuple[list[str], ...]
    lines: tuple[int, ...]

    def find(self, *names: str) -> str | None:
        """The column that has the first of ``names``, in any letter case, or None."""
        for name in names:
            found = [column for column in self.columns if fold(column) == fold(name)]
            if name in found:
                return name
            if len(found) > 1:
                raise DataError(
                    f"{self.path} has the columns {listing(found)}, and each could be {name!r}. "
                    "Rename or remove all but one."
                )
            if found:
                return found[0]
        return None

    def text(self, *names: str) -> list[str]:
        """The cells of the column that :meth:`find` finds; "" where empty or ``n/a``."""
        column = self.find(*names)
        if column is None:
            raise DataError(
                f"{self.path} has no column {names[0]!r}, only {listing(self.columns)}. "
                "Add or rename one."
            )
        position = self.columns.index(column)
        return ["" if row[position].lower() == "n/a" else row[position] for row in self.rows]

    def numbers(self, *names: str) -> Array:
        """That column as numbers, NaN where missing. Any other text is an error."""
        return to_numbers(
            self.text(*names),
            lambda i: f"{self.path}, line {self.lines[i]}, column {self.find(*names)!r}",
            (cell for row in self.rows for cell in row),
        )


@dataclass(frozen=True, eq=False)
class Matrix:
    """(rows, columns) ``values``, NaN where missing, with the names that the file gives them."""

    values: Array
    columns: tuple[str, ...] | None = None
    rows: tuple[str, ...] | None = None

    def turned(self) -> "Matrix":
        """The transpose."""
        return Matrix(self.values.T, self.rows, self.columns)


def read_table(path: Path, *, expect: Iterable[str] = ()) -> TextTable:
    """Read a table of text with a header row.

    Parameters
    ----------
    expect
        Names that the header may hold. They tell it from title lines; none of them is required.
    """
    lines = read_lines(path)
    delimiter, start = _named_header(lines[:HEAD], expect) or _first_full_row(lines[:HEAD], path)
    header, *body = (r for r in split(lines, delimiter) if r.line >= start and r.filled)
    names = [" ".join(cell.split()) for cell in header.cells]
    while not names[-1]:
        names.pop()
    body = [r for r in body if not (_is_comment(r) and r.filled < len(names))]
    if body and body[-1].cells[0].lower().rstrip(":") in _SUMMARIES:
        warn_once(f"{path}, line {body.pop().line} sums up the table, and is left out.")
    rows = [fitted(record, len(names), path, delimiter) for record in body]
    named = [i for i, name in enumerate(names) if name]
    columns = tuple(names[i] for i in named)
    check_distinct(columns, path, "columns")
    cells = tuple([row[i] for i in named] for row in rows)
    return TextTable(path, columns, cells, tuple(record.line for record in body))


def read_matrix(path: Path, *, header: bool | None = None, remarks: bool = True) -> Matrix:
    """Read a block of numbers, with or without names above it and in its first column.

    Parameters
    ----------
    header
        Whether the first row holds names. By default it does when it is text, or when it is
        different whole numbers above rows of fractions.
    remarks
        Whether a later column of text holds remarks, which are left out, or the rows' names.
    """
    lines = read_lines(path)
    head = head_of(lines)
    delimiter, start = _first_full_row(head, path)
    names, start = _matrix_header(split(head, delimiter), start, header, path)
    values = _clean_block(lines[start - 1 :], delimiter, path)
    if values is not None and (names is None or (len(names) == values.shape[1] and all(names))):
        return Matrix(values, tuple(names) if names else None)
    body = [r for r in split(lines, delimiter) if r.line >= start and not _is_comment(r)]
    return _untidy_block(body, names, path, delimiter, remarks)


def clean_shape(path: Path) -> tuple[tuple[str, ...], int] | None:
    """The names and the row count of a tidy TSV file, without its numbers; None for any other."""
    header, *rows = (line for line in read_lines(path) if line)
    names = tuple(header.split("\t"))
    tidy = all(_TIDY_NAME.fullmatch(name) for name in names) and len(names) > 1
    even = all(row.count("\t") == len(names) - 1 and row[0] in "0123456789-n" for row in rows)
    return (names, len(rows)) if tidy and even and rows else None


def check_distinct(names: Sequence[str], path: Path, what: str) -> None:
    """Refuse names that occur twice."""
    if doubled := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise DataError(
            f"{path} has several {what} named {listing(map(repr, doubled))}. Rename them."
        )


def check_one_spelling(values: Iterable[str], where: str, what: str) -> None:
    """Refuse two values that differ only in letter case, spacing or stray punctuation."""
    seen: dict[float | str, str] = {}
    for value in values:
        if (first := seen.setdefault(_gist(value), value)) != value:
            raise DataError(
                f"{where} holds both {first!r} and {value!r}. If they are one {what}, spell them "
                "alike; if they are two, give them different names."
            )


def _gist(value: str) -> float | str:
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)", value):
        return float(value.replace(",", "."))
    bare = " ".join(value.casefold().split()).strip(" .,;:\"'`") or value
    return re.sub(r"(?<=[^\W\d])[ _-]+(?=\w)|(?<=\d)[ _-]+(?=[^\W\d])", "", bare)


def usual_spelling(lists: Sequence[Sequence[str]]) -> dict[str, str]:
    """Each name's commonest form by its lower-case one, unless case alone tells some apart."""
    if any(len(set(map(str.casefold, names))) < len(names) for names in lists):
        return {}
    counts = collections.Counter(name for names in lists for name in names)
    return {name.casefold(): name for name, _ in reversed(counts.most_common())}


def check_region_names(names: Sequence[str], path: Path) -> None:
    """Refuse names that an edge table could not tell from each other, or from a missing value."""
    check_distinct(names, path, "regions")
    if "n/a" in names:
        raise DataError(f"{path} has a region named 'n/a', which means missing. Rename it.")


def _is_comment(record: Record) -> bool:
    """``#N/A`` and ``#DIV/0!`` are a spreadsheet's values, not comments."""
    first = record.cells[0]
    return first.startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|##+)", first)


def _named_header(head: Sequence[str], expect: Iterable[str]) -> tuple[str, int] | None:
    """The delimiter and line of the row that holds most of the expected names."""
    wanted = {fold(name) for name in expect}
    best, found = (False, 0, 0), None
    for delimiter in DELIMITERS if wanted else ():
        records = split(head, delimiter)
        for record in records:
            hits = len(wanted & {fold(cell) for cell in record.cells})
            if delimiter == SPACES and len(record.cells) != _usual_width(records):
                continue  # a title, or one name of several words
            score = (delimiter != SPACES and record.filled > 1, hits, record.filled)
            if hits and score > best:
                best, found = score, (delimiter, record.line)
    return found


def _first_full_row(head: Sequence[str], path: Path) -> tuple[str, int]:
    """The delimiter that splits the rows most evenly, and the first line below any titles."""
    marks = [mark for mark in DELIMITERS if mark == "\t" or any(mark in line for line in head)]
    splits = {mark: [r for r in split(head, mark) if r.filled] for mark in marks}
    delimiter = max(marks, key=lambda mark: _evenness(splits[mark], mark))
    records = [record for record in splits[delimiter] if not _is_comment(record)]
    if not records:
        raise DataError(f"{path} has no table in its first {HEAD} lines. Remove the text above it.")
    width = _usual_width(records)
    for record, below in zip(records, [*records[1:], None], strict=True):
        if below is None or not _is_title(record, below, width, delimiter):
            break
    return delimiter, record.line


def _usual_width(records: Sequence[Record]) -> int:
    return collections.Counter(len(r.cells) for r in reversed(records)).most_common(1)[0][0]


def _evenness(records: Sequence[Record], delimiter: str) -> tuple[float, float]:
    """How well a delimiter fits. One that leaves numbers whole beats one that cuts them up."""
    records = [record for record in records if not _is_comment(record)]
    if not records:
        return -1, 0
    width = _usual_width(records)
    even = [record for record in records if len(record.cells) == width]
    sample = even[-1].cells[:20]
    numeric = all(is_number(cell) or is_missing(cell) for cell in sample[1:] or sample)
    if width == 1:
        return 0.4 * (delimiter == "\t"), 0
    if delimiter in "\t;":
        return 2.5 if len(even) >= len(records) / 2 else 0, len(even)
    return numeric + (len(even) >= len(records) / 2), len(even)


def _is_title(record: Record, below: Record, width: int, delimiter: str) -> bool:
    if _is_data(record.cells):
        return False
    if delimiter == SPACES:
        return len(record.cells) not in (width, width - 1) or not _is_data(below.cells[1:])
    lone = record.filled == 1 and width > 1 and (width > 2 or bool(record.cells[0]))
    return lone or (len(record.cells) != width and not _is_data(below.cells[1:] or below.cells))


def _is_data(cells: Sequence[str]) -> bool:
    """Whether a row holds values rather than names."""
    return any(is_number(cell) and not _WHOLE.fullmatch(cell) for cell in cells) or all(
        is_number(cell) or is_missing(cell) for cell in cells
    )


def _matrix_header(
    head: Sequence[Record], start: int, header: bool | None, path: Path
) -> tuple[list[str] | None, int]:
    """The column names, if any, and the line at which the numbers start."""
    first, *below = (record for record in head if record.line >= start)
    cells = first.cells
    labelled = bool(below) and all(_is_word(r.cells[0]) for r in below if r.filled)
    whole = all(_WHOLE.fullmatch(cell) for cell in cells[labelled:] if cell)
    if header is not False and not _is_data(cells[1:] if labelled and cells[1:] else cells):
        return cells, start + 1
    if header is not False and whole and (header or _counts_columns(cells[labelled:], below)):
        return cells, start + 1
    if header is not False and (above := [r for r in head if r.line < start and r.filled]):
        # NumPy and AFNI write the names as a comment.
        names = [cell.lstrip("# ") for cell in above[-1].cells if cell != "#"]
        if _is_comment(above[-1]) and len(names) == len(cells) and all(names):
            return names, start
    if header:
        raise DataError(f"{path}, line {start}: numbers where the header should be. Add the names.")
    return None, start


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _is_text(cells: Iterable[str]) -> bool:
    """Whether a column holds remarks. Numbers that are misspelt, such as ``1.2.3``, are not."""
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and all(_WORDY.match(cell) and not is_number(cell) for cell in given)


def _counts_columns(cells: Sequence[str], below: Sequence[Record]) -> bool:
    labels = [int(cell) for cell in cells if cell]
    distinct = len(set(labels)) == len(labels) > 1
    fractions = [cell for r in below[:3] for cell in r.cells[1:20] if is_number(cell)]
    return distinct and sum("." in c or "," in c for c in fractions) > 0.8 * len(fractions)


def _clean_block(lines: Sequence[str], delimiter: str, path: Path) -> Array | None:
    """The quick way, for plain numbers and ``n/a``."""
    rows = [line.replace("n/a", "nan") for line in lines if line]
    if not any(row.strip() for row in rows):
        raise DataError(f"{path} has no rows of numbers. Copy or export the table again.")
    mark = None if delimiter == SPACES else delimiter
    check_limit(path, len(rows) * len(rows[0].split(mark)), MAX_CELLS, "cells", "Split the table.")
    try:
        return np.loadtxt(rows, delimiter=mark, comments=None, ndmin=2)
    except ValueError:
        return None


def _untidy_block(
    body: list[Record], names: list[str] | None, path: Path, delimiter: str, remarks: bool
) -> Matrix:
    while body and not body[-1].filled:
        body.pop()
    if not body:
        raise DataError(f"{path} has no rows of numbers. Copy or export the table again.")
    if empty := next((record for record in body if not record.filled), None):
        raise DataError(
            f"{path}, line {empty.line}: a row of empty cells is ambiguous, since it may be a gap "
            "in the layout or a row of missing values. Delete it, or write n/a in its cells."
        )
    firsts = [record.cells[0] for record in body]
    labelled = all(_is_word(cell) for cell in firsts)
    counted = firsts in ([str(i + base) for i in range(len(body))] for base in (0, 1))
    width = _usual_width(body)
    if names and len(names) == width - 1 and body[0].cells[-1] and (labelled or counted):
        names = ["", *names]  # R writes no name above its row names
    rows = [fitted(record, len(names) if names else width, path, delimiter) for record in body]
    used = [i for i in range(len(rows[0])) if (names and names[i]) or any(r[i] for r in rows)]
    row_names = None
    if len(used) > 1 and (labelled or (names and not names[used[0]])):
        first = used.pop(0)
        row_names = tuple(row[first] for row in rows)
    for i in [i for i in used if names and len(used) > 1 and _is_text(row[i] for row in rows)]:
        if remarks or row_names:
            warn_once(f"{path}: column {i + 1} holds text and no number, and is left out.")
        else:
            row_names = tuple(row[i] for row in rows)
        used.remove(i)
    if not used:
        raise DataError(f"{path} holds no numbers. Check that it is the right file.")
    if names and (unnamed := [i + 1 for i in used if not names[i]]):
        raise DataError(f"{path}: column {unnamed[0]} has values but no name. Name or remove it.")
    values = to_numbers(
        [row[i] for row in rows for i in used],
        lambda k: f"{path}, line {body[k // len(used)].line}, column {used[k % len(used)] + 1}",
    )
    columns = tuple(names[i] for i in used) if names else None
    return Matrix(values.reshape(len(rows), len(used)), columns, row_names)
