"""An Excel workbook as tab-separated text, so that the one tolerant reader serves it too."""

import contextlib
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from bidsconn._text import MAX_TEXT_BYTES, warn_once
from bidsconn.errors import BidsconnError, DataError, listing
from bidsconn.formats.limits import MAX_CELLS, check_limit


def is_workbook(path: Path) -> bool:
    """Whether a file is an ``.xlsx`` workbook, whatever it is called."""
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04" and "xl/workbook.xml" in _parts(path)
    except (OSError, zipfile.BadZipFile):
        return False


def workbook_text(path: Path) -> str:
    """The first visible sheet that holds anything. Numbers keep every digit."""
    check_limit(path, sum(_parts(path).values()), MAX_TEXT_BYTES, "bytes unpacked", "Split it.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not keep
            rows = _first_sheet(path)
    except BidsconnError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise DataError(
            f"{path} cannot be read as an Excel workbook ({error}). Save it again, as .xlsx or as "
            "tab-separated text."
        ) from error
    width, text = max(map(len, rows), default=0), io.StringIO()
    check_limit(path, width * len(rows), MAX_CELLS, "cells", "Split the table.")
    padded = (row + [""] * (width - len(row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return unicodedata.normalize("NFC", text.getvalue())


def _parts(path: Path) -> dict[str, int]:
    with zipfile.ZipFile(path) as archive:
        return {part.filename: part.file_size for part in archive.infolist()}


def _opened(path: Path, *, computed: bool) -> Any:
    import openpyxl

    content = io.BytesIO(path.read_bytes())
    book = openpyxl.load_workbook(content, read_only=True, data_only=computed)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
    return contextlib.closing(book)


def _first_sheet(path: Path) -> list[list[str]]:
    with _opened(path, computed=True) as book:
        sheets = [
            sheet
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
            and any(v is not None for r in sheet.values for v in r)
        ]
        if not sheets:
            return []
        first, *others = (sheet.title for sheet in sheets)
        cells = [list(row) for row in sheets[0].iter_rows()]
    if others:
        warn_once(
            f"{path}: the sheet {first!r} is read, and not {listing(map(repr, others), 5)}. Move "
            "another to the front, or save it as a file of its own, to use it."
        )
    _check_computed(path, first, cells)
    rows = [[_text(cell) for cell in row] for row in cells]
    while rows and not any(rows[-1]):
        rows.pop()
    used = [
        i for i in range(max(map(len, rows), default=0)) if any(any(r[i : i + 1]) for r in rows)
    ]
    return [row[used[0] : used[-1] + 1] for row in rows] if used else []


def _check_computed(path: Path, title: str, cells: list[list[Any]]) -> None:
    """A formula that a program wrote, and that no spreadsheet has computed, reads as empty."""
    stored = (cell for row in cells for cell in row if hasattr(cell, "coordinate"))
    empty = {cell.coordinate for cell in stored if cell.value is None and cell.data_type == "n"}
    if not empty:
        return
    with _opened(path, computed=False) as book:
        for row in book[title].iter_rows():
            for cell in row:
                if cell.data_type == "f" and cell.coordinate in empty:
                    raise DataError(
                        f"{path}, cell {cell.coordinate} is a formula without a stored value. Open "
                        "the workbook in a spreadsheet program, and save it."
                    )


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date):  # in a form that shows an identifier to be retyped
        return f"{value:%Y/%m/%d}"
    if isinstance(value, int | float) and float(value).is_integer():
        padded = re.fullmatch("0+", cell.number_format or "")  # 7 that is shown as 007
        return f"{int(value):0{len(padded[0]) if padded else 1}d}"
    return " ".join(str(value).split())
