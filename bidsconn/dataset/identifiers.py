"""Subjects' identifiers in a table, after pandas, R or a spreadsheet has taken them for numbers."""

import collections
import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from bidsconn._text import warn_once
from bidsconn.dataset.entities import label_of
from bidsconn.errors import listing

logger = logging.getLogger(__name__)

_DECIMAL = re.compile(r"((?:sub[-_])?\d+)[.,](\d+)", re.IGNORECASE)
#: R writes 100000 so, and loses no digit by it.
_ROUND = re.compile(r"\de\+0\d")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_LOST = re.compile(
    rf"\d([.,]\d+)?e[+-]\d+|\d+-{_MONTH}(-\d+)?|{_MONTH}-\d\d|\d+/\d+/\d+|#+|#[a-z/0]+[!?]", re.I
)


def subject_labels(
    identifiers: Sequence[str], path: Path, spelled: Collection[str] = ()
) -> list[str | None]:
    """The label of each identifier; None for one that a spreadsheet has destroyed.

    Without its punctuation ``12.0`` would be subject 120. Identifiers in ``spelled`` are known to
    be written as the files are named.
    """
    doubtful = [text for text in identifiers if text not in spelled]
    decimals = {text: match for text in doubtful if (match := _DECIMAL.fullmatch(text))}
    fractions = {match[2] for match in decimals.values()}
    thousands = "000" in fractions and len(decimals) < len(set(doubtful))
    whole = {text: f"{float(text):.0f}" for text in doubtful if _ROUND.fullmatch(text)}
    if not thousands:
        whole |= {text: match[1] for text, match in decimals.items() if not int(match[2])}
    lost = [text for text in doubtful if text not in whole and _LOST.fullmatch(text)]
    if any(map(int, fractions)):  # 1.1 and 2.0 are names, or 1.001 and 2.000 are thousands
        whole = {text: label for text, label in whole.items() if text not in decimals}
    if lost:
        warn_once(
            f"{path}: a spreadsheet seems to have turned the identifiers {listing(lost, 3)} into "
            "dates or rounded numbers, so their rows are left out. Write them again, after sub-."
        )
    return [None if t in lost else label_of("sub", whole.get(t, t)) for t in identifiers]


def matched_to(frame: pd.DataFrame, subjects: set[str]) -> pd.DataFrame:
    """Respell the identifiers that lost their leading zeros or letter case in a spreadsheet."""
    listed, free = collections.defaultdict(list), collections.defaultdict(list)
    for label in frame.index.unique():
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
    stripped = not any(label.startswith("0") for label in frame.index)
    for key, labels in listed.items():
        if stripped and key.isdigit() and key in subjects and len(free[key]) > 1:
            logger.warning(
                "%s: the row of %s could belong to any of %s, and is left out. Give each of them "
                "a row, with its leading zeros.",
                frame.attrs["path"],
                key,
                listing(f"sub-{label}" for label in sorted(free[key])),
            )
            frame = frame.drop(index=labels)
    return frame.rename(index=renamed)
