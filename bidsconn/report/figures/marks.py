"""The marks of a chart's panel, as calls to matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, MaxNLocator

from bidsconn.report.blocks import Mark, Panel
from bidsconn.report.figures import svg
from bidsconn.report.markup import spell

#: Kinds that stand side by side when several share a panel.
_DODGED = ("bars", "box")
_RULES = ("hline", "vline")
_MOST_DOTS_A_BOX, _MOST_VECTOR_DOTS = 250, 600


class Key(NamedTuple):
    """A label's colour, and the mark that stands for it in the legend."""

    mark: Mark
    colour: str

    def handle(self, size: float) -> Artist:
        """The legend's sample."""
        kind = self.mark.kind
        if kind in (*_DODGED, "histogram", "band"):
            return Patch(facecolor=self.colour, alpha=0.25 if kind == "band" else 0.8)
        if kind == "points":
            return Line2D([], [], color=self.colour, marker="o", markersize=0.6 * size, ls="")
        return Line2D([], [], color=self.colour, ls="--" if self.mark.dashed else "-")


def keys_of(marks: Sequence[Mark]) -> dict[str, Key]:
    """A key for each label."""
    labelled: dict[str, Mark] = {}
    for mark in (mark for mark in marks if mark.label):
        if mark.label not in labelled or labelled[mark.label].kind in ("band", "interval"):
            labelled[mark.label] = mark
    return {
        label: Key(mark, svg.PALETTE[i % len(svg.PALETTE)])
        for i, (label, mark) in enumerate(labelled.items())
    }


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


def draw_panel(
    axes: Axes, panel: Panel, names: Sequence[str], keys: Mapping[str, Key], size: float
) -> None:
    """Draw the marks, with category ``i`` at ``i``. Histograms share their bins."""
    marks, place = panel.marks, {name: float(i) for i, name in enumerate(names)}
    xs = [
        np.array([place.get(spell(v), np.nan) for v in _flat(mark.x).tolist()])
        if names and (mark.kind != "vline" or _is_text(_flat(mark.x)))
        else _numbers(mark.x)
        for mark in marks
    ]
    counted = [x for mark, x in zip(marks, xs, strict=True) if mark.kind == "histogram"]
    bins = _bins(np.concatenate([[], *counted]))
    for mark, (x, width) in zip(marks, _dodged(marks, xs, named=bool(names)), strict=True):
        plain = svg.GREY if keys or mark.kind in _RULES else svg.BLUE
        colour = keys[mark.label].colour if mark.label else plain
        if mark.kind == "histogram":
            axes.hist(x[np.isfinite(x)], bins.tolist(), color=colour, alpha=0.65, rwidth=0.95)
        else:
            _draw(axes, mark, x, width, colour, size)

    if names:
        axes.set_xlim(-0.5, len(names) - 0.5)
    if (limits := panel.y_limits) and np.isfinite(limits).all() and limits[0] < limits[1]:
        axes.set_ylim(limits)
    ys = [_numbers(values) for mark in marks for values in (mark.y, mark.y2)]
    _set_ticks(axes.xaxis, whole=_whole(xs))
    _set_ticks(axes.yaxis, whole=bool(counted) or (_whole(ys) and not limits))


def _whole(columns: Sequence[np.ndarray]) -> bool:
    values = np.concatenate([[], *columns])
    return not (values[np.isfinite(values)] % 1).any()


def _set_ticks(axis: Axis, *, whole: bool) -> None:
    """A few round ticks, and none out of view, since ticks are most of a panel's cost."""
    low, high = axis.get_view_interval()
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)
    ticks, slack = locator.tick_values(low, high), 1e-9 * (high - low)
    axis.set_major_locator(FixedLocator([t for t in ticks if low - slack < t < high + slack]))
    if not 1e-3 < max(abs(low), abs(high)) < 1e5:  # or a common power of ten would meet the title
        axis.set_major_formatter("{x:.4g}")


def _dodged(
    marks: Sequence[Mark], xs: Sequence[np.ndarray], *, named: bool
) -> list[tuple[np.ndarray, float]]:
    """Each mark's places, and the width of its bars or boxes."""
    wide = [i for i, mark in enumerate(marks) if mark.kind in _DODGED]
    abreast = [i for i in wide if any(j != i and np.isin(xs[j], xs[i]).any() for j in wide)]
    placed = []
    for i, x in enumerate(xs):
        gaps = np.diff(np.unique(x[np.isfinite(x)]))
        width = float(gaps.min() if len(gaps) and not named else 1)
        width *= 0.72 if i in abreast or len(gaps) > 2 else 0.45
        if i in abreast:
            width /= len(abreast)
            x = x + width * (abreast.index(i) - (len(abreast) - 1) / 2)
        placed.append((x, width))
    return placed


def _draw(axes: Axes, mark: Mark, x: np.ndarray, width: float, colour: str, size: float) -> None:
    y, y2 = _numbers(mark.y), _numbers(mark.y2)
    line: dict[str, Any] = {"color": colour, "linestyle": "--" if mark.dashed else "-"}
    match mark.kind:
        case "line" if mark.faint:
            axes.plot(
                x, y, **line, linewidth=size / 16, alpha=0.22, marker="o", markersize=size / 4
            )
        case "line":
            axes.plot(x, y, **line)
        case "hline" | "vline":
            rule, at = (axes.axhline, y) if mark.kind == "hline" else (axes.axvline, x)
            for value in at[np.isfinite(at)]:
                rule(value, linewidth=size / 11, **line)
        case "points":
            many = len(x) > 60
            x, y = _finite(x, y)
            _dots(axes, x, y, colour, size / (3 if many else 2), 0.6 if many else 1)
        case "bars":
            x, y = _finite(x, y)
            _bars(axes, x, y, width, colour)
        case "band":
            x, y, y2 = _finite(x, y, y2)
            axes.fill_between(x, y, y2, color=colour, alpha=0.2, linewidth=0)
        case "interval":
            x, y, y2 = _finite(x, y, y2)
            axes.vlines(x, y, y2, **line)
        case "box":
            x, y = _finite(x, y)
            for place in np.unique(x):
                _box(axes, place, y[x == place], width, colour, size)
        case _:
            raise ValueError(f"There is no mark of kind {mark.kind!r}.")


def _bars(axes: Axes, x: np.ndarray, y: np.ndarray, width: float, colour: str) -> None:
    """As one shape: ``Axes.bar`` takes a millisecond for each bar."""
    if not len(x):
        return
    sides = np.column_stack([x - width / 2, x + width / 2])
    order = np.argsort(x, kind="stable")
    heights = np.column_stack([y[order], np.zeros_like(y)]).ravel()[:-1]
    axes.stairs(heights, sides[order].ravel(), fill=True, color=colour, alpha=0.9, linewidth=0)


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, size: float, alpha: float) -> None:
    many = len(x) > _MOST_VECTOR_DOTS
    axes.plot(x, y, "o", color=colour, markersize=size, alpha=alpha, rasterized=many)


def _box(axes: Axes, x: float, y: np.ndarray, width: float, colour: str, size: float) -> None:
    """Quartiles and Tukey's whiskers, with every value as a dot, or the outliers if too many."""
    few = len(y) <= _MOST_DOTS_A_BOX
    axes.boxplot(
        y,
        positions=[x],
        widths=0.9 * width,
        manage_ticks=False,
        patch_artist=True,
        showcaps=False,
        showfliers=not few,
        boxprops={"facecolor": to_rgba(colour, 0.14), "edgecolor": colour, "linewidth": size / 10},
        whiskerprops={"color": colour, "linewidth": size / 10},
        medianprops={"color": svg.INK, "linewidth": size / 6},
        flierprops={"markerfacecolor": colour, "markeredgewidth": 0, "markersize": 0.3 * size},
    )
    if few:
        jitter = (np.arange(len(y)) * 0.618 + 0.5) % 1 - 0.5
        _dots(axes, x + 0.6 * width * jitter, y, colour, 0.3 * size, 0.55)


def _bins(values: np.ndarray) -> np.ndarray:
    values = values[np.isfinite(values)]
    if not len(values):
        return np.array([0.0, 1.0])
    low, high = values.min(), values.max()
    if high - low <= 40 and not (values % 1).any():
        return np.arange(low - 0.5, high + 1)
    if high - low <= 1e-9 * abs(high):
        return high + abs(high) * np.linspace(-0.45, 0.45, 10)
    return np.linspace(low, high, int(np.clip(1.5 * np.sqrt(len(values)), 6, 40)) + 1)


def _finite(*columns: np.ndarray) -> tuple[np.ndarray, ...]:
    kept = np.isfinite(columns).all(axis=0)
    return tuple(column[kept] for column in columns)


def _flat(values: object) -> np.ndarray:
    array = np.asarray(values)
    return np.ravel(np.asarray(values, object) if array.dtype.kind == "U" else array)


def _is_text(values: np.ndarray) -> bool:
    return values.dtype.kind == "O" and any(isinstance(v, str) for v in values)


def _numbers(values: object) -> np.ndarray:
    """Floats, with NaN for whatever is missing or infinite."""
    flat = _flat(values)
    numbers = np.where(pd.isna(flat), np.nan, flat).astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
