"""Cells that stand for something else: the ``Levels`` of a sidecar, and codes for "missing"."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from bidsconn.timeseries import Array

_CUSTOMARY = re.compile(r"-[1-9]|-?(9+|9+[5-8]|77+|88+|555+|666+)(\.9+)?")
_ABSENT = (
    r"missing|unknown|unavailable|unanswered|n/?a|nan|refused|declined"
    r"|not (available|applicable|collected|assessed|recorded|reported|known|measured|answered"
    r"|administered|provided|specified|given|done|asked|tested|disclosed)"
    r"|no (data|answer|value|information)|(do not|don.?t) know|prefer(red|s)? not"
)
#: A whole description. "Missing teeth" and "dementia of unknown cause" are levels.
_MEANS_MISSING = re.compile(
    rf"((data|value|score|participant|subject) (is |was )?)?({_ABSENT})"
    r"( (data|values?|code|score|information|to \w+))*( ?[-,;:.(/].*| or .*)?"
)

#: A code is far out at so many standard deviations, and with such a share of the range as a gap.
_DEVIATIONS, _GAP = 4, 0.5
#: Other values that it takes to judge a code of one or two digits.
_ENOUGH = 6


class Described(NamedTuple):
    """What a sidecar says of a column. Cells are spelled as by :func:`spelling`."""

    levels: frozenset[str] = frozenset()
    missing: frozenset[str] = frozenset()
    lowest: float = math.nan
    highest: float = math.nan

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "Described":
        """Read a column's entry."""
        given = entry.get("Levels")
        named = dict.fromkeys(map(str, given), "") if isinstance(given, list) else given
        pairs = named.items() if isinstance(named, Mapping) else ()
        meanings = {spelling(cell): _meaning(value) for cell, value in pairs}
        missing = frozenset(cell for cell, text in meanings.items() if _is_absent(cell, text))
        bounds = (entry.get(key) for key in ("Minimum", "Maximum"))
        lowest, highest = (b if isinstance(b, int | float) else math.nan for b in bounds)
        return cls(frozenset(meanings) - missing, missing, lowest, highest)

    def makes_factor(self, cells: Collection[str]) -> bool:
        """Whether the levels are the column's values, and not just a scale's ends or its cap."""
        distinct = set(map(spelling, cells))
        known = len(distinct & self.levels)
        return known > 0 and (known == len(distinct) or (known > 2 and known > len(distinct) / 2))

    def allows(self, value: float) -> bool:
        """Whether a value is declared to be a real one."""
        within = value >= self.lowest if value < 0 else value <= self.highest
        return within or spelling(str(value)) in self.levels


def spelling(cell: str) -> str:
    """One text for ``1``, ``01`` and ``1.0``, and for a word in any letter case."""
    try:
        return f"{float(cell.replace(',', '.').replace(chr(0x2212), '-')):.15g}"
    except ValueError:
        return " ".join(cell.casefold().split())


def is_customary(cell: str) -> bool:
    """Whether people use this number for a missing value."""
    return bool(_CUSTOMARY.fullmatch(spelling(cell)))


def far_codes(values: Array) -> list[float]:
    """The customary codes among the values that lie far outside the others."""
    values = values[np.isfinite(values)]
    codes = [float(value) for value in np.unique(values) if is_customary(str(value))]
    plain = values[~np.isin(values, codes)]
    far = [code for code in codes if _is_far(code, plain)]
    # A 99 among scores is one of the other values; a -888 must not hide a -999.
    return [code for code in codes if _is_far(code, values[~np.isin(values, [code, *far])])]


def _is_far(code: float, others: Array) -> bool:
    if len(others) < (_ENOUGH if abs(code) < 99 else 2):
        return False
    gap = others.min() - code if code < 0 else code - others.max()
    if code <= -7 and others.min() >= 0:
        return True
    if not np.ptp(others):
        return abs(code) >= 99 and gap > abs(code) / 2
    distance = abs(code - others.mean())
    return bool(gap > _GAP * np.ptp(others) and distance > _DEVIATIONS * others.std(ddof=1))


def _meaning(value: Any) -> str:
    text = value.get("Description", "") if isinstance(value, Mapping) else value
    return " ".join(str(text).casefold().replace("_", " ").split())


def _is_absent(cell: str, meaning: str) -> bool:
    coded = is_customary(cell) and re.search(rf"\b({_ABSENT}|no response|skipped)\b", meaning)
    return bool(coded or _MEANS_MISSING.fullmatch(meaning))
