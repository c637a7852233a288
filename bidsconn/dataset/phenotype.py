"""What is known of each scan: participants.tsv, each subject's sessions.tsv, and phenotype/."""

import collections
import functools
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.dataset.layout import Tree
from bidsconn.dataset.participants import (
    cell_text,
    find_column,
    read_participants,
    read_sheet,
    with_sidecar,
)
from bidsconn.dataset.sources import raw_dataset
from bidsconn.errors import (
    BidsconnError,
    DataError,
    MissingInputError,
    UsageError,
    listing,
    suggest,
)
from bidsconn.formats.annex import check_present
from bidsconn.formats.tables import fold, read_table

logger = logging.getLogger(__name__)

#: By scan, its entities.
Scans = Mapping[str, Mapping[str, str]]

#: By entity, the columns that tell a subject's rows apart.
_KEYS = {
    "ses": ("session_id", "session", "ses", "ses_id", "visit_id", "visit", "timepoint"),
    "task": ("task_id", "task"),
    "acq": ("acq_id", "acq", "acquisition"),
    "run": ("run_id", "run"),
}
SCAN_COLUMNS = tuple(name for names in _KEYS.values() for name in names)


class Phenotypes:
    """A dataset's tables about its people. Each may have a row for each subject, or for each scan.

    The others are read only when a column is asked for, and phenotype/ only when they lack it.
    """

    def __init__(self, bids_dir: Path) -> None:
        self._trees = list(filter(None, (Tree(bids_dir), raw_dataset(bids_dir))))
        self.participants = read_participants(bids_dir, apart=SCAN_COLUMNS)
        self._unread: list[str] = []

    def table(self, scans: Scans) -> pd.DataFrame:
        """The participants table, with a row for each scan; NaN where its rows disagree."""
        sheet = self.participants
        columns = {name: _for_scans(sheet, name, scans, strict=False) for name in sheet}
        table = pd.DataFrame(columns, index=list(scans), dtype=object)
        table.attrs = sheet.attrs
        return table

    def has(self, name: str) -> bool:
        """Whether the participants table or a sessions.tsv has this column."""
        return _has(self.participants, name) or _has(self._sessions, name)

    def column(self, name: str, scans: Scans) -> pd.Series:
        """Each scan's text cell, with the ``attrs`` of its table. sessions.tsv goes first.

        A column of ``phenotype/bprs.tsv`` may also be called ``bprs.total``.
        """
        sheets = [s for s in (self._sessions, self.participants) if _has(s, name)]
        if not sheets:
            sheet, own = self._measured(name)
            found = _for_scans(sheet, find_column(sheet, own), scans)
            return found if own == name else found.rename(name)
        first, *rest = (_for_scans(sheet, find_column(sheet, name), scans) for sheet in sheets)
        if not rest:
            return first
        if first.notna().any() and (gaps := first.isna() & rest[0].notna()).any():
            lacking = listing(f"sub-{scan}" for scan in gaps.index[gaps])
            logger.warning("%s is from participants.tsv for %s.", first.name, lacking)
        merged = first.where(first.notna(), rest[0]).rename(rest[0].name)
        merged.attrs = rest[0].attrs
        return merged

    def _measured(self, name: str) -> tuple[pd.DataFrame, str]:
        found = [
            (sheet, own)
            for stem, sheet in self._measures.items()
            for own in {name, name.removeprefix(f"{stem}.")}
            if _has(sheet, own)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            spelled = (f"{sheet.attrs['path'].stem}.{name}" for sheet, _ in found)
            raise UsageError(
                f"Several tables in phenotype/ have {name!r}. Name one: {listing(spelled)}."
            )
        unread = "".join(f" {reason}" for reason in self._unread)
        sheets = [self.participants, self._sessions, *self._measures.values()]
        if not any("path" in sheet.attrs for sheet in sheets):
            raise MissingInputError(
                f"There is no participants.tsv to take {name!r} from. Put one in BIDS_DIR, with "
                f"a participant_id column.{unread}"
            )
        where = self.participants.attrs.get("path", "participants.tsv")
        known = dict.fromkeys(column for sheet in sheets for column in sheet)
        raise UsageError(
            f"{where} has no column {name!r}, nor has a sessions.tsv or a table in phenotype/. "
            f"{suggest(name, known)}{unread}"
        )

    @functools.cached_property
    def _sessions(self) -> pd.DataFrame:
        """Every subject's sessions.tsv as one table, or else the one at the top of the dataset."""
        for tree in self._trees:
            own = {s: tree.root / f"sub-{s}" / f"sub-{s}_sessions.tsv" for s in tree.subjects()}
            paths = {subject: path for subject, path in own.items() if os.path.lexists(path)}
            if rows := list(self._session_rows(paths)):
                sheet = pd.DataFrame([row for _, row in rows], [s for s, _ in rows], dtype=object)
                sheet = with_sidecar(sheet.where(sheet.notna(), np.nan), tree.root / "sessions.tsv")
                sheet.attrs["path"] = tree.root / "sub-*" / "sub-*_sessions.tsv"
                return sheet
            if os.path.lexists(path := tree.root / "sessions.tsv"):
                return read_sheet(path, tree, SCAN_COLUMNS)
        return pd.DataFrame()

    def _session_rows(self, paths: Mapping[str, Path]) -> Iterator[tuple[str, dict]]:
        spelled: dict[str, str] = {}
        for subject, path in paths.items():
            try:
                check_present([path])
                table = read_table(path, expect=_KEYS["ses"])
                table.text(*_KEYS["ses"])
            except BidsconnError as error:
                logger.warning("%s Until then that file is not used.", error)
                continue
            key = table.find(*_KEYS["ses"])
            names = [
                "session_id" if n == key else spelled.setdefault(fold(n), n) for n in table.columns
            ]
            for row in table.rows:
                yield subject, dict(zip(names, map(cell_text, row), strict=True))

    @functools.cached_property
    def _measures(self) -> dict[str, pd.DataFrame]:
        sheets: dict[str, pd.DataFrame] = {}
        for tree in self._trees:
            for path in sorted((tree.root / "phenotype").glob("[!.]*.[tc]sv")):
                try:
                    sheets.setdefault(path.stem, read_sheet(path, tree, SCAN_COLUMNS))
                except BidsconnError as error:
                    self._unread.append(str(error))
        return sheets


def _has(sheet: pd.DataFrame, name: str) -> bool:
    return fold(name) in map(fold, sheet.columns)


def _for_scans(sheet: pd.DataFrame, name: str, scans: Scans, *, strict: bool = True) -> pd.Series:
    """A column for some scans. One that never differs within a person holds for all their scans."""
    keys = _keys(sheet)
    rows = collections.defaultdict(list)
    for subject, cell, *labels in zip(
        sheet.index, sheet[name].tolist(), *keys.values(), strict=True
    ):
        if isinstance(cell, str):
            rows[subject].append((cell, dict(zip(keys, labels, strict=True))))
    varies = any(len({cell for cell, _ in own}) > 1 for own in rows.values())
    if varies:
        _check_labels(sheet, keys, scans, strict=strict)
    cells = []
    for scan, entities in scans.items():
        own = rows.get(entities["sub"], ())
        found = sorted({cell for cell, labels in own if not varies or _fits(labels, entities)})
        if len(found) > 1 and strict:
            raise DataError(
                f"{sheet.attrs['path']} gives sub-{scan} several values of {name} "
                f"({listing(found)}), and the files' names do not tell which holds. Keep one row "
                "for this scan, or fit its runs apart with --per-run."
            )
        cells.append(found[0] if len(found) == 1 else np.nan)
    column = pd.Series(cells, list(scans), object, name)
    column.attrs = sheet.attrs
    return column


def _keys(sheet: pd.DataFrame) -> dict[str, list[str | None]]:
    """By entity, the label that each row names."""
    folded = {fold(name): name for name in sheet.columns}
    found = {
        entity: next((folded[fold(name)] for name in names if fold(name) in folded), None)
        for entity, names in _KEYS.items()
    }
    return {
        entity: [_plain(entity, cell) if isinstance(cell, str) else None for cell in sheet[name]]
        for entity, name in found.items()
        if name is not None and sheet.index.has_duplicates
    }


def _check_labels(
    sheet: pd.DataFrame, keys: Mapping[str, Iterable[str | None]], scans: Scans, *, strict: bool
) -> None:
    for entity, labels in keys.items() if strict else ():
        scanned = sorted({own[entity] for own in scans.values() if entity in own})
        named = sorted(set(filter(None, labels)))
        if scanned and named and not {_plain(entity, label) for label in scanned} & set(named):
            logger.warning(
                "%s has rows for %s-%s, and none for %s-%s. Spell them as the files do.",
                *(sheet.attrs["path"], entity, listing(named), entity, listing(scanned)),
            )


def _fits(labels: Mapping[str, str | None], entities: Mapping[str, str]) -> bool:
    return all(
        label is None or key not in entities or label == _plain(key, entities[key])
        for key, label in labels.items()
    )


def _plain(entity: str, label: str) -> str:
    """A label without its prefix, letter case, leading zeros, punctuation or a decimal .0."""
    text = label.casefold().removeprefix(f"{entity}-").removesuffix(".0")
    return "".join(filter(str.isalnum, text)).lstrip("0") or "0"
