"""The layers of a chart's panel: from a :class:`Mark` to numbers, and from numbers to shapes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.report.blocks import Mark
from bidsconn.report.figures import svg
from bidsconn.report.markup import Html, join, spell

#: Kinds that stand side by side when several share a panel.
DODGED = ("bars", "box")
_MOST_DOTS_A_BOX = 250

Scale = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Layer:
    """A mark as numbers. A histogram has become bars; ``width`` is that of a bar or a box."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    y2: np.ndarray
    width: float
    colour: str
    dashed: bool


def categories_of(marks: Sequence[Mark]) -> list[str]:
    """The names along the x axis, in order of appearance; none for an axis of numbers."""
    columns = [(mark, _flat(mark.x)) for mark in marks]
    if not any(mark.kind == "box" or _is_text(x) for mark, x in columns):
        return []
    ordered = (
        x if _is_text(x) else np.sort(_numbers(x))
        for mark, x in columns
        if mark.kind != "vline" or _is_text(x)
    )
    return list(dict.fromkeys(spell(v) for x in ordered for v in x[~pd.isna(x)].tolist()))


def layers_of(marks: Sequence[Mark], colours: Sequence[str], names: Sequence[str]) -> list[Layer]:
    """Each mark in the units of the axes. Histograms share their bins."""
    place = {name: float(i) for i, name in enumerate(names)}
    xs = [
        np.array([place.get(spell(v), np.nan) for v in _flat(mark.x).tolist()])
        if names and (mark.kind != "vline" or _is_text(_flat(mark.x)))
        else _numbers(mark.x)
        for mark in marks
    ]
    counted = [x for mark, x in zip(marks, xs, strict=True) if mark.kind == "histogram"]
    bins = _bins(np.concatenate([[], *counted]))
    abreast = [
        i
        for i, mark in enumerate(marks)
        if mark.kind in DODGED
        and any(
            j != i and m.kind in DODGED and np.isin(xs[j], xs[i]).any() for j, m in enumerate(marks)
        )
    ]
    layers = []
    for i, (mark, x, colour) in enumerate(zip(marks, xs, colours, strict=True)):
        y, y2, width = _numbers(mark.y), _numbers(mark.y2), 0.0
        if mark.kind == "histogram":
            y = np.histogram(x[np.isfinite(x)], bins)[0].astype(float)
            x, width = (bins[1:] + bins[:-1]) / 2, bins[1] - bins[0]
        elif mark.kind in DODGED:
            gaps = np.diff(np.unique(x[np.isfinite(x)]))
            width = 0.72 * (gaps.min() if len(gaps) and not names else 1)
            if i in abreast:
                width /= len(abreast)
                x = x + width * (abreast.index(i) - (len(abreast) - 1) / 2)
        layers.append(Layer(mark.kind, x, y, y2, float(width), colour, mark.dashed))
    return layers


def draw_layer(layer: Layer, across: Scale, up: Scale, size: tuple[float, float]) -> Html:
    """The shapes of a layer, in a panel of ``size`` pixels."""
    x, y, y2, colour = across(layer.x), up(layer.y), up(layer.y2), layer.colour
    dashes = {"stroke_dasharray": "5 4" if layer.dashed else None}
    width = float(np.ptp(across(np.array([0, layer.width]))))
    match layer.kind:
        case "line":
            return svg.stroke(svg.polyline(x, y), colour, 1.6, stroke_linejoin="round", **dashes)
        case "hline":
            return svg.stroke(
                "".join(f"M0 {b:.1f}H{size[0]:.1f}" for (b,) in _rows(y)), colour, 1.1, **dashes
            )
        case "vline":
            return svg.stroke(
                "".join(f"M{a:.1f} 0V{size[1]:.1f}" for (a,) in _rows(x)), colour, 1.1, **dashes
            )
        case "points":
            points = np.unique(np.round(_rows(x, y), 1 if len(x) < 2000 else 0), axis=0)
            many = len(points) > 60
            return svg.dots(
                points[:, 0],
                points[:, 1],
                colour,
                4 if many else 6,
                stroke_opacity=".6" if many else None,
            )
        case "bars" | "histogram":
            zero = float(np.clip(up(np.zeros(1))[0], 0, size[1]))
            width = width if layer.kind == "histogram" else min(width, 56)
            path = "".join(svg.box(a - width / 2, b, width, zero - b) for a, b in _rows(x, y))
            opacity = ".65" if layer.kind == "histogram" else ".9"
            return svg.fill(
                path,
                colour,
                fill_opacity=opacity,
                stroke="#fff" if width > 4 else None,
                stroke_width=0.5,
            )
        case "band":
            a, low, high = _rows(x, y, y2).T
            path = svg.polyline(np.r_[a, a[::-1]], np.r_[low, high[::-1]])
            return svg.fill(path, colour, fill_opacity=".2")
        case "interval":
            ends = (f"M{a - 3:.1f} {b:.1f}h6m-3 0V{c:.1f}m-3 0h6" for a, b, c in _rows(x, y, y2))
            return svg.stroke("".join(ends), colour, 1.5, **dashes)
        case "box":
            a, b = _rows(x, y).T
            return join(_box(at, b[a == at], min(width, 54), colour) for at in np.unique(a))
    raise ValueError(f"There is no mark of kind {layer.kind!r}.")


def key_of(mark: Mark, colour: str) -> Html:
    """A mark's entry in the legend."""
    if mark.kind == "points":
        return svg.dots([18], [0], colour, 7)
    if mark.kind in (*DODGED, "histogram", "band"):
        opacity = ".25" if mark.kind == "band" else ".8"
        return svg.fill(svg.box(10, -6, 16, 12), colour, fill_opacity=opacity)
    return svg.stroke("M0 0h26", colour, 2, stroke_dasharray="5 4" if mark.dashed else None)


def _box(x: float, y: np.ndarray, width: float, colour: str) -> Html:
    """Quartiles and Tukey's whiskers, with every value as a dot, or the outliers if too many."""
    top, median, bottom = np.percentile(y, [25, 50, 75])
    inside = (y >= top - 1.5 * (bottom - top)) & (y <= bottom + 1.5 * (bottom - top))
    shown = y if len(y) <= _MOST_DOTS_A_BOX else y[~inside]
    jitter = (np.arange(len(shown)) * 0.618 + 0.5) % 1 - 0.5
    whiskers = (
        f"M{x:.1f} {y[inside].min():.1f}V{top:.1f}M{x:.1f} {bottom:.1f}V{y[inside].max():.1f}"
    )
    frame = svg.box(x - width / 2, top, width, bottom - top)
    return join(
        [
            svg.fill(frame, colour, fill_opacity=".14"),
            svg.dots(x + 0.7 * width * jitter, shown, colour, 3.6, stroke_opacity=".55"),
            svg.stroke(frame + whiskers, colour, 1.2),
            svg.stroke(f"M{x - width / 2:.1f} {median:.1f}h{width:.1f}", svg.INK, 2),
        ]
    )


def _bins(values: np.ndarray) -> np.ndarray:
    values = values[np.isfinite(values)]
    if not len(values):
        return np.array([0.0, 1.0])
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high) or (high - low <= 40 and not (values % 1).any()):
        return np.arange(low - 0.5, high + 1)
    return np.linspace(low, high, int(np.clip(1.5 * np.sqrt(len(values)), 6, 40)) + 1)


def _rows(*columns: np.ndarray) -> np.ndarray:
    rows = np.column_stack(columns)
    return rows[np.isfinite(rows).all(axis=1)]


def _flat(values: object) -> np.ndarray:
    array = np.asarray(values)
    return np.ravel(np.asarray(values, object) if array.dtype.kind == "U" else array)


def _is_text(values: np.ndarray) -> bool:
    return values.dtype.kind == "O" and any(isinstance(v, str) for v in values)


def _numbers(values: object) -> np.ndarray:
    flat = _flat(values)
    return np.where(pd.isna(flat), np.nan, flat).astype(float)
