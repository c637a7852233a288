"""Building HTML and SVG so that text stays text: whatever is not :class:`Html` is escaped."""

import functools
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
    return text if isinstance(text, Html) else _escaped(str(text))


@functools.lru_cache(maxsize=4096)
def _escaped(text: str) -> Html:
    return Html(html.escape(_NOT_XML.sub("\ufffd", text)))


def join(parts: Iterable[object]) -> Html:
    """Parts one after another."""
    return Html("".join(map(escape, parts)))


def tag(element: str, *children: object, **attributes: object) -> Html:
    """An element. ``class_`` and ``data_x`` become ``class`` and ``data-x``; None is left out."""
    opening = element
    for key, value in attributes.items():
        if value is not None:
            written = (
                f"{value:.1f}".removesuffix(".0") if isinstance(value, float) else escape(value)
            )
            opening += f' {key.rstrip("_").replace("_", "-")}="{written}"'
    if element in _VOID:
        return Html(f"<{opening}>")
    return Html(f"<{opening}>{''.join(map(escape, children))}</{element}>")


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
