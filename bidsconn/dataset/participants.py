"""participants.tsv: a row of text cells for each subject, and each column's type."""

import difflib
import json
import logging
import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn._text import warn_once
from bidsconn.dataset.codes import Described, far_codes, is_customary, spelling
from bidsconn.dataset.identifiers import matched_to, subject_labels
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.sources import nested_folders, raw_dataset
from bidsconn.errors import BidsconnError, DataError, UsageError, listing, suggest
from bidsconn.formats.annex import check_present
from bidsconn.formats.json_file import read_json
from bidsconn.formats.numbers import decimal_marks, is_missing, is_number, to_numbers
from bidsconn.formats.tables import TextTable, check_one_spelling, fold, read_table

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

#: A covariate with at most so many different whole numbers may hold the codes of groups.
_FEW_NUMBERS = 6

_CAPPED = re.compile(r"(\d+) ?\+")
#: How SAS, SPSS, Stata and people write a missing value, besides the ways of ``is_missing``.
_NO_VALUE = re.compile(r"\.|n\.a\.?|#null!", re.IGNORECASE)
_NO_LEVEL = re.compile(r"[-?_.*/\u2013\u2014]+|#[a-z/0]+[!?]|missing", re.IGNORECASE)
#: Columns whose numbers can only be names.
_NOMINAL = re.compile(
    r"(scan|scanning|study|mri|imaging|acquisition)?"
    r"(site|scanner|cent(er|re)|batch|hospital|clinic|vendor|manufacturer|race|ethnicity)"
    r"(id|code|no|nr|num|number)?"
)
_SITE = re.compile(
    r"(scan|scanning|study|mri|imaging|acquisition)?(site|scanner|cent(er|re))(id|code|name|no)?"
)


def read_participants(bids_dir: Path, apart: Collection[str] = ()) -> pd.DataFrame:
    """The dataset's participants.tsv, or that of the raw dataset which holds it as a derivative.

    ``apart`` is as in :func:`read_subject_table`.

    Returns
    -------
    frame
        Text cells, NaN where missing, indexed by label without ``sub-``. ``attrs["path"]`` is the
        file; see :func:`with_sidecar` for the rest. Without a file the frame is empty and has no
        attributes.
    """
    trees = list(filter(None, (Tree(bids_dir), raw_dataset(bids_dir))))
    trees += map(Tree, nested_folders(bids_dir))
    for ending in (".tsv", ".csv", ".xlsx"):
        for tree in trees:
            path = tree.root / f"participants{ending}"
            if os.path.lexists(path):
                return read_sheet(path, tree, apart)
    return pd.DataFrame(index=pd.Index([], dtype=object, name="participant_id"))


def read_sheet(path: Path, tree: Tree, apart: Collection[str]) -> pd.DataFrame:
    """A table of a dataset with its sidecar, and with the subjects spelled as in that dataset."""
    check_present([path])
    sheet = with_sidecar(read_subject_table(path, apart=apart), path)
    return matched_to(sheet, set(tree.subjects()))


def read_subject_table(
    path: Path,
    id_column: str | None = None,
    spelled: Collection[str] = (),
    apart: Collection[str] = (),
) -> pd.DataFrame:
    """Any table with a row for each subject, with its cells as they are written.

    ``spelled`` is as in :func:`~bidsconn.dataset.identifiers.subject_labels`. A subject may have
    several rows if they differ in a column that ``apart`` names.
    """
    wanted = (id_column,) if id_column else ID_COLUMNS
    table = read_table(path, expect=wanted)
    labels = subject_labels(table.text(*wanted), path, spelled)
    rows = _rows_by_subject(table, labels, table.find(*wanted), apart)
    frame = pd.DataFrame(
        list(rows.values()),
        index=pd.Index([key[0] for key in rows], dtype=object, name="participant_id"),
        columns=[name for name in table.columns if name != table.find(*wanted)],
        dtype=object,
    )
    frame = frame.where(frame.notna(), np.nan)
    frame.attrs["path"] = path
    return frame


def with_sidecar(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The text cells of the table at ``path``, less those that its JSON file calls missing.

    ``attrs["factors"]`` names the columns that its ``Levels`` make factors, ``attrs["described"]``
    has what it says of each column, and ``attrs["decimals"]`` the table's decimal marks.
    """
    frame, described = frame.copy(), _described(path.with_suffix(".json"), frame.columns)
    for name, said in described.items():
        frame[name] = frame[name].mask(frame[name].map(spelling, "ignore").isin(said.missing))
    frame.attrs["described"] = described
    frame.attrs["factors"] = frozenset(
        name for name, said in described.items() if said.makes_factor(frame[name].dropna())
    )
    frame.attrs["decimals"] = decimal_marks(c for c in frame.to_numpy().flat if isinstance(c, str))
    return frame


def _described(sidecar: Path, columns: Collection[str]) -> dict[str, Described]:
    if not os.path.lexists(sidecar):
        return {}
    try:
        check_present([sidecar])
        given = read_json(sidecar)
    except BidsconnError as error:
        warn_once(f"{error} Until then its Levels and missing codes are not used.")
        return {}
    folded = {fold(key): entry for key, entry in given.items()}
    entries = {name: given.get(name, folded.get(fold(name))) for name in columns}
    return {name: Described.of(entry) for name, entry in entries.items() if isinstance(entry, dict)}


def find_column(frame: pd.DataFrame, name: str) -> str:
    """The column called ``name``, in any letter case and with spaces or underscores."""
    found = [str(column) for column in frame.columns if fold(column) == fold(name)]
    if name in found or len(found) == 1:
        return name if name in found else found[0]
    path = frame.attrs.get("path", "participants.tsv")
    if found:
        raise UsageError(f"{path} has the columns {listing(found)}. Spell {name!r} as one of them.")
    raise UsageError(f"{path} has no column {name!r}. {suggest(name, frame.columns)}")


def cell_text(cell: str) -> str | None:
    """A cell with single spaces, or None when it says that the value is missing."""
    return None if is_missing(cell) or _NO_VALUE.fullmatch(cell) else " ".join(cell.split())


def is_site(name: str) -> bool:
    """Whether a column's name says that it holds sites or scanners."""
    return bool(_SITE.fullmatch(fold(name)))


def place_of(column: pd.Series) -> str:
    """The file and the name of a column, for a message."""
    return f"{column.attrs.get('path', 'participants.tsv')}, column {column.name!r}"


def numeric(column: pd.Series, *, even_codes: bool = False) -> pd.Series | None:
    """A column of text cells as numbers; None when most are words, or the numbers are names.

    A capped age such as ``89+`` counts as its bound, with a warning. Any other word among
    numbers is an error: read as levels, the column would silently give another model.
    ``even_codes`` is for a user who asks to calculate with numbers that would count as names.
    """
    where = place_of(column)
    cells = ["" if pd.isna(cell) else str(cell) for cell in column]
    capped = [cell for cell in cells if _CAPPED.fullmatch(cell)]
    cells = [cell.rstrip("+ ") if _CAPPED.fullmatch(cell) else cell for cell in cells]
    given = [cell for cell in cells if cell]
    if 2 * sum(map(is_number, given)) <= len(given) or (_holds_names(column) and not even_codes):
        return None
    # Other columns can cast doubt on 1.250, but are too weak a reason to read 1,250 as 1.25.
    marks = () if any("," in cell for cell in given) else column.attrs.get("decimals", ())
    context = [f"0{mark}5" for mark in marks]
    values = to_numbers(cells, lambda i: f"{where}, sub-{column.index[i]}", context)
    if np.isinf(values).any():
        raise DataError(f"{where} holds an infinite value. Write a number, or n/a.")
    _refuse_codes(column, far_codes(values), values)
    _refuse_thousands(column, given)
    if capped:
        bounds = listing(dict.fromkeys(capped))
        logger.warning("%s: %s is read as its bound (%d subjects).", where, bounds, len(capped))
    return pd.Series(values, index=column.index, name=column.name)


def categorical(text: pd.Series) -> pd.Series:
    """A column of text cells as groups. Two spellings of one value are an error."""
    where = place_of(text)
    levels = sorted(text.dropna().unique(), key=_level_key)
    check_one_spelling(levels, where, "group")
    if _too_many(text):
        raise DataError(
            f"{where} has {len(levels)} different values ({listing(levels, 4)}), too many for "
            "groups. Check the column's name and its cells."
        )
    for level in levels:
        signed = level == "-" and "+" in levels
        if _NO_LEVEL.fullmatch(level) and not signed and spelling(level) not in _said(text).levels:
            raise _undeclared(text, level, text == level, "which names no group")
    values = np.array([_level_key(cell)[0] if isinstance(cell, str) else np.nan for cell in text])
    numbers = np.unique(values[np.isfinite(values)])
    codes = [code for code in numbers if is_customary(str(code))]
    far = codes if len(codes) == len(numbers) < len(levels) else far_codes(values)
    _refuse_codes(text, [code for code in far if not -7 < code < 77], values)
    return text.astype(pd.CategoricalDtype(levels))


def used_as(column: pd.Series) -> str:
    """How a typed column enters a model, in words."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return "a number"
    levels = column.cat.remove_unused_categories().cat.categories
    return f"a factor of {len(levels)} levels ({listing(levels, 6)})"


def term_doubts(column: pd.Series) -> list[str]:
    """Warnings about a typed column: numbers that may be codes, and levels that may be typos."""
    counts = column.value_counts()
    counts = counts[counts > 0]
    if isinstance(column.dtype, pd.CategoricalDtype):
        shared = [str(level) for level in counts.index[counts > 2]]
        return [
            f"{column.name} has one subject in the level {level!r}, which is much like {like!r}. "
            "Check its spelling in participants.tsv."
            for level in counts.index[counts == 1]
            for like in difflib.get_close_matches(str(level), shared, 1, 0.85)
            if not re.search(r"\d", f"{level}{like}")
        ]
    values = np.sort(counts.index.to_numpy(float))
    few = 2 < len(values) <= min(_FEW_NUMBERS, counts.sum() // 2)
    if not few or (values % 1).any() or values[0] not in (0, 1):
        return []
    return [
        f"{column.name} holds only the whole numbers {listing(f'{v:g}' for v in values)}, and was "
        "used as a number: one slope. List them under its Levels in participants.json, or write "
        "them as words, if they name groups."
    ]


def _too_many(text: pd.Series) -> bool:
    return bool(text.nunique() > max(MOST_LEVELS, text.count() // 2))


def _said(column: pd.Series) -> Described:
    said: Described = column.attrs.get("described", {}).get(column.name, Described())
    return said


def _holds_names(column: pd.Series) -> bool:
    if column.name in column.attrs.get("factors", ()) and not _too_many(column):
        return True
    whole = all(spelling(str(cell)).lstrip("-").isdigit() for cell in column.dropna())
    return whole and bool(_NOMINAL.fullmatch(fold(str(column.name))))


def _refuse_codes(column: pd.Series, codes: list[float], values: np.ndarray) -> None:
    for code in codes:
        if not _said(column).allows(code):
            cause = "a customary code for a missing value, far from the other values"
            raise _undeclared(column, f"{code:.15g}", values == code, cause)


def _undeclared(column: pd.Series, cell: str, holders: Collection[bool], cause: str) -> DataError:
    subjects = listing((f"sub-{label}" for label in column.index[np.asarray(holders)]), 6)
    sidecar = Path(column.attrs.get("path", "participants.tsv")).with_suffix(".json").name
    entry = json.dumps({column.name: {"Levels": {cell: "missing"}}}, ensure_ascii=False)
    return DataError(
        f"{place_of(column)} holds {cell!r}, {cause}, for {subjects}. Write n/a there, or put "
        f'{entry} in {sidecar}. If it is a real value, write its meaning in the place of "missing".'
    )


def _refuse_thousands(column: pd.Series, cells: list[str]) -> None:
    """``1.250`` beside ``980`` is no 1.25."""
    marked = [cell for cell in cells if re.fullmatch(r"[1-9]\.\d{3}", cell)]
    plain = [cell for cell in cells if re.fullmatch(r"[1-9]\d\d", cell)]
    if marked and plain and len(marked) + len(plain) == len(cells):
        raise DataError(
            f"{place_of(column)} holds both {marked[0]!r} and {plain[0]!r}, so '.' may mark "
            "thousands. Write the numbers with no thousands mark."
        )


def _level_key(level: str) -> tuple[float, str]:
    """Numbers in numeric order, then words."""
    try:
        number = float(level.replace(",", "."))
    except ValueError:
        number = np.nan
    return (number, "") if np.isfinite(number) else (np.inf, " ".join(level.casefold().split()))


def _rows_by_subject(
    table: TextTable, labels: list[str | None], id_column: str | None, apart: Collection[str]
) -> dict[tuple[str, ...], list[str | None]]:
    rows: dict[tuple[str, ...], list[str | None]] = {}
    keys = [i for i, name in enumerate(table.columns) if fold(name) in map(fold, apart)]
    for label, row, line in zip(labels, table.rows, table.lines, strict=True):
        if label is None or tuple(row) == table.columns:  # a header again, where tables were joined
            continue
        if not label:
            raise DataError(f"{table.path}, line {line} has no {id_column}. Fill or remove it.")
        cells = [
            cell_text(cell)
            for name, cell in zip(table.columns, row, strict=True)
            if name != id_column
        ]
        if rows.setdefault((label, *(row[i] for i in keys)), cells) != cells:
            raise DataError(
                f"{table.path}, line {line}: sub-{label} is listed again, with other values. "
                "Keep one row for each subject" + ", or add a session_id column" * bool(apart) + "."
            )
    return rows
