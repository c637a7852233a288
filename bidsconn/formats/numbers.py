"""Numbers as people and spreadsheets write them, in any locale."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bidsconn.errors import DataError
from bidsconn.timeseries import Array

_MISSING = frozenset({"", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null"})
_PLAIN = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.A | re.I)
#: Digits in groups of three, with the mark between the groups and any fraction.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([.,'\u2019\u00a0\u202f ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.A
)
_MINUS = str.maketrans("\u2212\u2013", "--")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or spells a missing number. ``None`` is a word like any other."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    cell = cell.translate(_MINUS)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def to_numbers(
    cells: Sequence[str], where: Callable[[int], str], context: Iterable[str] = ()
) -> Array:
    """Cells as numbers, NaN where missing.

    ``1,234`` is read by the decimal mark that the other cells use, or else those of ``context``,
    and is an error when none shows it. So is ``1.234`` among decimal commas.
    ``where`` names the place of a cell from its index.
    """
    marks = decimal_marks(cells) or decimal_marks(context)
    if not marks and not any("," in cell for cell in cells):
        marks = {"."}
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        text = cell.translate(_MINUS)
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if not plain and not grouped:
            raise DataError(f"{where(i)}: {cell!r} is not a number. Write a number, or n/a.")
        if plain and grouped and grouped[1] not in marks:
            raise DataError(
                f"{where(i)}: {cell!r} is ambiguous, since {grouped[1]!r} may mark decimals or "
                "thousands. Write the numbers with a decimal point and no thousands mark."
            )
        if grouped and not plain:
            text = text.replace(grouped[1], "")
        values[i] = float(text.replace(",", "."))
    return values


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that can only be decimal ones in some cell."""
    marks = set()
    for cell in cells:
        text = cell.translate(_MINUS)
        mark = max(".,", key=text.rfind)
        if mark in text and mark not in marks:
            grouped = _GROUPED.fullmatch(text)
            if grouped[1] != mark if grouped else _PLAIN.fullmatch(text):
                marks.add(mark)
    return marks
