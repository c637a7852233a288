"""A :class:`Chart` as one figure: its panels in rows, and one legend."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bidsconn.report.blocks import Chart, Mark, Panel
from bidsconn.report.figures import axes, svg
from bidsconn.report.figures.marks import Layer, categories_of, draw_layer, key_of, layers_of
from bidsconn.report.markup import Html, tag

#: The most panels in one figure.
MOST_PANELS = 48
_PLOT_HEIGHT = 180
_RULES = ("hline", "vline")


@dataclass(frozen=True)
class _Plot:
    """A panel whose plotting area starts at y = 0, and the room that it needs around that."""

    shapes: Html
    above: float
    below: float


def draw_chart(chart: Chart) -> Html:
    """Draw the first :data:`MOST_PANELS` panels."""
    panels = chart.panels[:MOST_PANELS]
    labelled: dict[str, Mark] = {}
    for mark in (mark for panel in panels for mark in panel.marks if mark.label):
        if mark.label not in labelled or labelled[mark.label].kind in ("band", "interval"):
            labelled[mark.label] = mark
    colours = {label: svg.PALETTE[i % len(svg.PALETTE)] for i, label in enumerate(labelled)}
    columns, width = _columns(panels)
    parts, y = [], 0.0
    for first in range(0, len(panels), columns):
        row = [_plot(panel, colours, width) for panel in panels[first : first + columns]]
        y += max(plot.above for plot in row)
        parts += [svg.moved(i * width, y, plot.shapes) for i, plot in enumerate(row)]
        y += _PLOT_HEIGHT + max(plot.below for plot in row)
    keys = [(key_of(mark, colours[label]), label) for label, mark in labelled.items()]
    legend, room = svg.legend(keys, y, columns * width)
    label = chart.caption or "Chart"
    return svg.document(columns * width, y + room, [*parts, legend], label=label)


def _columns(panels: Sequence[Panel]) -> tuple[int, float]:
    """How many panels stand in a row, and how wide each is."""
    marks = [panel.marks for panel in panels]
    names = max((len(categories_of(own)) for own in marks), default=0)
    long = any(m.kind == "line" and np.size(m.x) > 120 for own in marks for m in own)
    fitting = 1 if names > 24 else 2 if names > 10 or long else 4 if len(marks) % 4 == 0 else 3
    columns = max(min(len(marks), fitting), 1)
    return columns, min(svg.WIDTH / columns, svg.WIDTH if long or names > 14 else 500)


def _plot(panel: Panel, colours: Mapping[str, str], room: float) -> _Plot:
    names = categories_of(panel.marks)
    plain = svg.GREY if colours else svg.BLUE
    own = [colours.get(m.label, svg.GREY if m.kind in _RULES else plain) for m in panel.marks]
    layers = layers_of(panel.marks, own, names)
    y_axis = axes.numeric(
        np.concatenate([[], *(np.r_[layer.y, layer.y2] for layer in layers)]),
        limits=panel.y_limits,
        from_zero=any(layer.kind in ("bars", "histogram") for layer in layers),
    )
    y_label = _wrapped(panel.y_label, _PLOT_HEIGHT + 30)
    left = max(map(svg.text_width, y_axis.ticks.values()), default=0) + 14 + 15 * len(y_label)
    width = room - left - 18
    x_axis = axes.categorical(names, most=int(width / 13)) if names else _numeric_x(layers, width)
    x_labels, below = _x_labels(x_axis, width, left)
    title, x_label = _wrapped(panel.title, width + 10, 13), _wrapped(panel.x_label, width)

    def up(values: np.ndarray) -> np.ndarray:
        return _PLOT_HEIGHT * (1 - y_axis.share(values))

    size = (width, _PLOT_HEIGHT)
    drawn = [draw_layer(layer, lambda x: width * x_axis.share(x), up, size) for layer in layers]
    heights = dict(
        zip(y_axis.ticks.values(), up(np.array(list(y_axis.ticks))).tolist(), strict=True)
    )
    parts = [
        svg.stroke("".join(f"M0 {y:.1f}h{width:.1f}" for y in heights.values()), svg.FAINT),
        *(svg.text(-6, y, label, anchor="end", font_size=11) for label, y in heights.items()),
        # A nested picture clips what lies beyond the limits.
        tag("svg", svg.moved(4, 4, *drawn), x=-4, y=-4, width=width + 8, height=_PLOT_HEIGHT + 8),
        svg.stroke(f"M0 0V{_PLOT_HEIGHT}h{width:.1f}", svg.GREY),
        *x_labels,
    ]
    for i, line in enumerate(title):
        y = -16 - 15 * (len(title) - 1 - i)
        parts.append(svg.text(width / 2, y, line, anchor="middle", font_weight="bold"))
    for i, line in enumerate(x_label):
        parts.append(svg.text(width / 2, _PLOT_HEIGHT + below + 8 + 14 * i, line, anchor="middle"))
    for i, line in enumerate(y_label):
        parts.append(
            svg.text(10 + 14 * i - left, _PLOT_HEIGHT / 2, line, anchor="middle", turn=-90)
        )
    return _Plot(svg.moved(left, 0, *parts), 16 + 15 * len(title), below + 8 + 14 * len(x_label))


def _numeric_x(layers: list[Layer], width: float) -> axes.Axis:
    centres = np.concatenate([[], *(layer.x for layer in layers)])
    ends = np.concatenate(
        [[], *(layer.x + side * layer.width / 2 for layer in layers for side in (-1, 1))]
    )
    axis = axes.numeric(ends)
    ticks = axis.ticks
    if len(centres) and (centres[np.isfinite(centres)] % 1 == 0).all():
        ticks = {tick: label for tick, label in ticks.items() if tick % 1 == 0} or ticks
    needed = len(ticks) * (
        max((svg.text_width(label, 11) for label in ticks.values()), default=0) + 6
    )
    return axes.Axis(axis.low, axis.high, dict(list(ticks.items())[:: 1 + int(needed / width)]))


def _x_labels(axis: axes.Axis, width: float, left: float) -> tuple[list[Html], float]:
    """Tick labels, slanted when they would touch, and the height that they take."""
    places = [(width * float(axis.share(tick)), label) for tick, label in axis.ticks.items()]
    marks = svg.stroke("".join(f"M{x:.1f} {_PLOT_HEIGHT}v4" for x, _ in places), svg.GREY)
    slot = width / max(len(places), 1) - 4
    stacked = [(x, _wrapped(label, slot, 11)) for x, label in places]
    lines = [(x, i, line) for x, own in stacked for i, line in enumerate(own)]
    if all(i < 2 and svg.text_width(line, 11) <= slot for _, i, line in lines):
        labels = [
            svg.text(x, _PLOT_HEIGHT + 13 + 12 * i, line, anchor="middle", font_size=11)
            for x, i, line in lines
        ]
        return [marks, *labels], 22 + 12 * max((i for _, i, _ in lines), default=0)
    fits = all(0.77 * svg.text_width(label, 11) < x + left for x, label in places)
    turn = 40 if fits and slot > 14 else 90
    labels = [
        svg.text(x, _PLOT_HEIGHT + 9, label, anchor="end", turn=-turn, font_size=11)
        for x, label in places
    ]
    longest = max(svg.text_width(label, 11) for _, label in places)
    return [marks, *labels], 18 + longest * math.sin(math.radians(turn))


def _wrapped(words: str, width: float, size: float = 12) -> list[str]:
    """Lines that fit ``width``; a line break in the text is kept."""
    lines = []
    for line in words.splitlines():
        letters = max(int(len(line) * width / max(svg.text_width(line, size), 1)), 1)
        lines += textwrap.wrap(line, letters, break_long_words=False, break_on_hyphens=False)
    return lines
