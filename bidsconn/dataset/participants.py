"""participants.tsv: a row of text cells for each subject."""

import collections
import itertools
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.dataset.entities import label_of
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.sources import raw_dataset
from bidsconn.errors import DataError, UsageError, listing, suggest
from bidsconn.formats.annex import check_present
from bidsconn.formats.numbers import is_missing, is_number, to_numbers
from bidsconn.formats.tables import TextTable, fold, read_table

logger = logging.getLogger(__name__)

#: Names of the column that identifies subjects, in the order of preference.
ID_COLUMNS = (
    "participant_id",
    "subject_id",
    "participant",
    "subject",
    "subj",
    "sub_id",
    "sub",
    "id",
)

#: A column with more different values is no factor, unless each is shared by several subjects.
MOST_LEVELS = 12

_CAPPED = re.compile(r"(\d+) ?\+")


def read_participants(bids_dir: Path) -> pd.DataFrame:
    """The dataset's participants.tsv, or that of the raw dataset which holds it as a derivative.

    Returns
    -------
    frame
        Text cells, NaN where missing, indexed by label without ``sub-``. ``attrs["path"]`` is the
        file. Without a file the frame is empty and has no such attribute.
    """
    for tree in filter(None, (Tree(bids_dir), raw_dataset(bids_dir))):
        path = tree.root / "participants.tsv"
        if path.is_symlink() or path.exists():
            check_present([path])
            return matched_to(read_subject_table(path), set(tree.subjects()))
    return pd.DataFrame(index=pd.Index([], dtype=object, name="participant_id"))


def read_subject_table(path: Path, id_column: str | None = None) -> pd.DataFrame:
    """Any table with a row for each subject, as :func:`read_participants` returns it."""
    wanted = (id_column,) if id_column else ID_COLUMNS
    table = read_table(path, expect=wanted)
    rows = _rows_by_subject(table, table.text(*wanted), table.find(*wanted))
    frame = pd.DataFrame(
        list(rows.values()),
        index=pd.Index(list(rows), dtype=object, name="participant_id"),
        columns=[name for name in table.columns if name != table.find(*wanted)],
        dtype=object,
    )
    frame = frame.where(frame.notna(), np.nan)
    frame.attrs["path"] = path
    return frame


def matched_to(frame: pd.DataFrame, subjects: set[str]) -> pd.DataFrame:
    """Respell the identifiers that lost their leading zeros or letter case in a spreadsheet."""
    listed, free = collections.defaultdict(list), collections.defaultdict(list)
    for label in frame.index:
        listed[label.lstrip("0").lower()].append(label)
    for label in subjects:
        free[label.lstrip("0").lower()].append(label)
    renamed = {
        labels[0]: free[key][0]
        for key, labels in listed.items()
        if len(labels) == len(free[key]) == 1 and labels != free[key]
    }
    if renamed:
        pairs = listing((f"{old} as sub-{new}" for old, new in renamed.items()), 3)
        logger.warning("%s: reading %s.", frame.attrs["path"], pairs)
    return frame.rename(index=renamed)


def find_column(frame: pd.DataFrame, name: str) -> str:
    """The column called ``name``, in any letter case and with spaces or underscores."""
    found = [str(column) for column in frame.columns if fold(column) == fold(name)]
    if name in found or len(found) == 1:
        return name if name in found else found[0]
    path = frame.attrs.get("path", "participants.tsv")
    if found:
        raise UsageError(f"{path} has the columns {listing(found)}. Spell {name!r} as one of them.")
    raise UsageError(f"{path} has no column {name!r}. {suggest(name, frame.columns)}")


def place_of(column: pd.Series) -> str:
    """The file and the name of a column, for a message."""
    return f"{column.attrs.get('path', 'participants.tsv')}, column {column.name!r}"


def numeric(column: pd.Series) -> pd.Series | None:
    """A column of text cells as numbers, or None when most of its values are words.

    A capped age such as ``89+`` counts as its bound, with a warning. Any other word among
    numbers is an error: read as levels, the column would silently give another model.
    """
    where = place_of(column)
    cells = ["" if pd.isna(cell) else str(cell) for cell in column]
    capped = [cell for cell in cells if _CAPPED.fullmatch(cell)]
    cells = [cell.rstrip("+ ") if _CAPPED.fullmatch(cell) else cell for cell in cells]
    given = [cell for cell in cells if cell]
    if 2 * sum(map(is_number, given)) <= len(given):
        return None
    values = to_numbers(cells, lambda i: f"{where}, sub-{column.index[i]}")
    if np.isinf(values).any():
        raise DataError(f"{where} holds an infinite value. Write a number, or n/a.")
    if capped:
        bounds = listing(dict.fromkeys(capped))
        logger.warning("%s: %s is read as its bound (%d subjects).", where, bounds, len(capped))
    return pd.Series(values, index=column.index, name=column.name)


def categorical(text: pd.Series) -> pd.Series:
    """A column of text cells as groups. Two spellings of one value are an error."""
    where = place_of(text)
    levels = sorted(text.dropna().unique(), key=_level_key)
    for first, second in itertools.pairwise(levels):
        if _level_key(first) == _level_key(second):
            raise DataError(
                f"{where} holds both {first!r} and {second!r}. If they are one group, spell them "
                "alike; if they are two, give them different names."
            )
    if len(levels) > max(MOST_LEVELS, text.count() // 2):
        raise DataError(
            f"{where} has {len(levels)} different values ({listing(levels, 4)}), too many for "
            "groups. Check the column's name and its cells."
        )
    return text.astype(pd.CategoricalDtype(levels))


def _level_key(level: str) -> tuple[float, str]:
    """Numbers in numeric order, then words; equal for two spellings of one value."""
    try:
        number = float(level.replace(",", "."))
    except ValueError:
        number = np.nan
    return (number, "") if np.isfinite(number) else (np.inf, " ".join(level.casefold().split()))


def _rows_by_subject(
    table: TextTable, identifiers: list[str], id_column: str | None
) -> dict[str, list[str | None]]:
    rows: dict[str, list[str | None]] = {}
    for identifier, row, line in zip(identifiers, table.rows, table.lines, strict=True):
        if tuple(row) == table.columns:  # the header again, where two tables were joined
            continue
        label = label_of("sub", identifier)
        if not label:
            raise DataError(f"{table.path}, line {line} has no {id_column}. Fill or remove it.")
        cells = [
            None if is_missing(cell) else cell
            for name, cell in zip(table.columns, row, strict=True)
            if name != id_column
        ]
        if rows.setdefault(label, cells) != cells:
            raise DataError(
                f"{table.path}, line {line}: sub-{label} is listed again, with other values. "
                "Keep one row for each subject."
            )
    return rows
