"""Text for a page: what is markup and what is not, and values as the reader sees them."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from markupsafe import Markup

from bidsconn.derivatives.tables import MISSING
from bidsconn.errors import listing

#: Markup in which all text is already escaped. The templates escape everything else.
Html = Markup

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text without the characters that neither XML nor UTF-8 can hold."""
    return _NOT_XML.sub("\ufffd", text)


def join(parts: Iterable[str]) -> Html:
    """Parts one after another."""
    return Html().join(parts)


def number(value: float) -> str:
    """Three significant digits, and every digit before the point."""
    if -100 < value < 100 or abs(value) >= 1e9:
        return f"{value + 0.0:.3g}"
    return MISSING if math.isnan(value) else f"{value:.1f}".removesuffix(".0")


def spell(value: object) -> str:
    """Any value of a record or a table, as the reader sees it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value))
    if isinstance(value, Mapping):
        return listing(f"{key}: {spell(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple | np.ndarray):
        return listing(map(spell, value)) or "none"
    return MISSING if pd.isna(value) is True else str(value)


def counted(count: int, noun: str) -> str:
    """Such as ``1 edge`` and ``2,000 edges``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
