"""Building HTML and SVG so that text stays text: whatever is not :class:`Html` is escaped."""

import html
import math
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import MISSING
from bidsconn.errors import listing

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_VOID = ("img", "input")


class Html(str):
    """Markup in which all text is already escaped."""

    __slots__ = ()


def escape(text: object) -> Html:
    """Text as markup; markup as it is."""
    if isinstance(text, Html):
        return text
    return Html(html.escape(_NOT_XML.sub("\ufffd", str(text))))


def join(parts: Iterable[object]) -> Html:
    """Parts one after another."""
    return Html("".join(map(escape, parts)))


def tag(element: str, *children: object, **attributes: object) -> Html:
    """An element. ``class_`` and ``data_x`` become ``class`` and ``data-x``; None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    if element in _VOID:
        return Html(f"<{element}{written}>")
    return Html(f"<{element}{written}>{join(children)}</{element}>")


def _attribute(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1f}".removesuffix(".0")
    return str(value) if isinstance(value, int) else escape(value)


def number(value: float) -> str:
    """Three significant digits, and every digit before the point."""
    if math.isnan(value):
        return MISSING
    if 100 <= abs(value) < 1e9:
        return f"{value:.1f}".removesuffix(".0")
    return f"{value + 0.0:.3g}"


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
