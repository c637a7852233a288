"""Users' text: decoding the files that they save, and keeping their names inert in tables."""

import codecs
import functools
import logging
import re
import unicodedata
from pathlib import Path

from bidsconn.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

#: The largest text file that is read, in bytes.
MAX_TEXT_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind",
    b"\x1f\x8b": "compressed",
    b"MATLAB ": "a MATLAB file",
}
_STRAY = re.compile("[\udc80-\udcff]+")
#: Byte-order marks of joined files, zero-width spaces, and DOS's end of file.
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_text(path: Path) -> str:
    """Read a text file in UTF-8, UTF-16 or Windows-1252, with any line ending made ``\\n``."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise DataError(f"{path} is larger than the 1 GiB limit for a text file. Split it.")
        content = path.read_bytes()
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise DataError(f"{path} is {kind}, not text. Save it as tab-separated text.")
    try:
        text = _decode(content, path)
    except UnicodeDecodeError as error:
        raise DataError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _decode(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return content.decode(
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Byte by byte, so that a UTF-8 file with one stray byte keeps its other accents.
        text = _STRAY.sub(
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
            content.decode(errors="surrogateescape"),
        )
        word = re.search(r"\w*[^\x00-\x7f]+\w*", text)
        warn_once(
            f"{path} is not UTF-8 and was read as Windows-1252, which gives "
            f"{word[0][:30] if word else ''!r}. Save it as UTF-8 if that is garbled."
        )
        return text


@functools.lru_cache(maxsize=1000)
def warn_once(message: str) -> None:
    """Log a doubt about a file, which may be read several times."""
    logger.warning("%s", message)


def defuse(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def restore(cell: str) -> str:
    """Undo :func:`defuse`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
