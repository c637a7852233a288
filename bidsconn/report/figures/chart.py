"""A :class:`Chart` as one matplotlib figure: its panels in rows, and one legend.

The margins follow from the labels' lengths, since a layout engine would draw everything twice.
Lengths are in ems, the size of the text, so that one layout serves the page and a paper.
"""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bidsconn.report.blocks import Chart, Panel
from bidsconn.report.figures import svg
from bidsconn.report.markup import Html, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most panels in one figure.
MOST_PANELS = 48
_HEIGHT, _LEFT, _RIGHT, _LINE = 15, 6.2, 1.2, 1.25
_LETTER = 0.6


@dataclass(frozen=True)
class _Frame:
    """A panel's words, wrapped to its width, and the room that they take."""

    title: str
    x_label: str
    y_label: str
    ticks: Mapping[int, str]
    turn: int
    tick_room: float

    @property
    def above(self) -> float:
        return 1.3 + _LINE * len(self.title.splitlines())

    @property
    def below(self) -> float:
        return self.tick_room + 0.6 + _LINE * len(self.x_label.splitlines())


def draw_chart(chart: Chart) -> Html:
    """Draw the first :data:`MOST_PANELS` panels for a page."""
    from bidsconn.report.figures.style import inline, styled

    with styled(svg.TEXT):
        return inline(chart_figure(chart, svg.TEXT, svg.WIDTH), chart.caption or "Chart")


def chart_figure(chart: Chart, size: float, most_width: float) -> "Figure":
    """The figure, with text of ``size`` points and at most ``most_width`` points wide."""
    from matplotlib.figure import Figure

    from bidsconn.report.figures import marks

    panels = chart.panels[:MOST_PANELS]
    names = [marks.categories_of(panel.marks) for panel in panels]
    columns, room = _columns(panels, max(map(len, names)), most_width / size)
    width = room - _LEFT - _RIGHT
    frames = [_frame(panel, own, width) for panel, own in zip(panels, names, strict=True)]
    keys = marks.keys_of([mark for panel in panels for mark in panel.marks])
    labels = [printable(label) for label in keys]
    abreast = max(int(columns * room / (5 + _LETTER * max(map(len, labels), default=0))), 1)
    rows = [frames[first : first + columns] for first in range(0, len(frames), columns)]
    above = [max(frame.above for frame in row) for row in rows]
    ends = np.cumsum([max(frame.below for frame in row) + _HEIGHT for row in rows])
    ends += np.cumsum(above)
    total = np.array([columns * room, ends[-1] + 1.8 * math.ceil(len(keys) / abreast)])

    figure = Figure(figsize=tuple(total * size / 72))
    for i, (panel, frame) in enumerate(zip(panels, frames, strict=True)):
        row, column = divmod(i, columns)
        top = (ends[row - 1] if row else 0) + above[row]
        box = np.array([[column * room + _LEFT, total[1] - top - _HEIGHT], [width, _HEIGHT]])
        axes = figure.add_axes(tuple((box / total).ravel()))
        marks.draw_panel(axes, panel, names[i], keys, size)
        _label(axes, frame, width)
    if keys:
        handles = [key.handle(size) for key in keys.values()]
        blank = [""] * len(labels)  # older matplotlibs drop a label that starts with an underscore
        legend = figure.legend(handles, blank, loc="lower left", ncols=abreast, borderaxespad=0)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure


def _columns(panels: Sequence[Panel], names: int, most: float) -> tuple[int, float]:
    """How many panels stand in a row, and how wide each is."""
    long = any(
        m.kind == "line" and not m.faint and np.size(m.x) > 120 for own in panels for m in own.marks
    )
    fitting = 4 if len(panels) % 4 == 0 and most > 80 else 3
    columns = min(len(panels), 1 if names > 24 else 2 if names > 10 or long else fitting)
    return columns, min(most / columns, most if long or names > 14 else 42)


def _frame(panel: Panel, names: Sequence[str], width: float) -> _Frame:
    """Names on the x axis are thinned, wrapped or slanted, so that none touches the next."""
    named = range(0, len(names), math.ceil(len(names) * 1.1 / width) or 1)
    ticks = {i: svg.shortened(printable(names[i]), 28) for i in named}
    slot = width / max(len(ticks), 1) - 0.3
    stacked = {i: _wrapped(label, slot / 0.9) for i, label in ticks.items()}
    lines = [label.splitlines() for label in stacked.values()]
    deep = max(map(len, lines), default=1)
    if deep < 3 and all(svg.text_width(line, 0.9) <= slot for own in lines for line in own):
        ticks, turn, room = stacked, 0, 0.8 + _LINE * deep
    else:
        lengths = {i: svg.text_width(label, 1) for i, label in ticks.items()}
        fits = all(0.77 * n < _LEFT + width * (i + 0.5) / len(names) for i, n in lengths.items())
        turn = 40 if fits and slot > 1.2 else 90
        room = 1.5 + max(lengths.values()) * math.sin(math.radians(turn))
    title, x_label = (
        _wrapped(_clipped(panel.title, width), 0.9 * width),
        _wrapped(panel.x_label, width),
    )
    return _Frame(title, x_label, _wrapped(panel.y_label, _HEIGHT + 2), ticks, turn, room)


def _label(axes: "Axes", frame: _Frame, width: float) -> None:
    axes.set(title=frame.title, xlabel=frame.x_label, ylabel=frame.y_label)
    axes.xaxis.set_label_coords(0.5, -frame.tick_room / _HEIGHT)
    axes.yaxis.set_label_coords(-(_LEFT - 2.6) / width, 0.5)
    if frame.ticks:
        slant: dict[str, Any] = {"ha": "right", "va": "center", "rotation_mode": "anchor"}
        style = slant if frame.turn else {}
        axes.set_xticks(list(frame.ticks), frame.ticks.values(), rotation=frame.turn, **style)


def _clipped(title: str, width: float) -> str:
    """A title in which no word, such as a region's name, is wider than the panel."""
    return re.sub(r"\S+", lambda word: svg.shortened(word[0], int(width / _LETTER)), title)


def _wrapped(words: str, width: float) -> str:
    """Lines that fit ``width``; a line break in the text is kept."""
    lines = []
    for line in printable(words).splitlines():
        letters = max(int(len(line) * width / max(svg.text_width(line, 1), 0.1)), 1)
        lines += textwrap.wrap(line, letters, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines)
