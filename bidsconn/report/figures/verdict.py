"""The verdict as one picture: the regions on a circle, and each link drawn by its grade.

Points are complex numbers, in ems.
"""

import math
import re
import textwrap
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bidsconn.report.figures import svg
from bidsconn.report.figures.grades import by_grade, draw_key, draw_links
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.networks import Networks
from bidsconn.report.markup import counted, printable

_MOST_LEVEL_LABELS = 16
_KEY_ROOM, _TITLE_ROOM = 2.6, 2.0


@dataclass(frozen=True)
class _Ring:
    """Each region's direction from the centre and its label; ``text`` is the labels' size."""

    ways: Mapping[str, complex]
    labels: Mapping[str, str]
    radius: float
    text: float

    @property
    def radial(self) -> bool:
        return len(self.ways) > _MOST_LEVEL_LABELS

    @property
    def node(self) -> float:
        return min(0.5, 0.3 * math.tau * self.radius / len(self.ways))

    @property
    def half(self) -> complex:
        """Half the width and half the height, with the labels."""
        reach = []
        for name, way in self.ways.items():
            lines = self.labels[name].splitlines() or [""]
            wide = max(svg.text_width(line, 1.12 * self.text) for line in lines)
            way = complex(abs(way.real), abs(way.imag))
            extent = wide * way if self.radial else complex(wide, 1.2 * len(lines))
            reach.append((self.radius + 1.2) * way + extent + 0.6 + 0.6j)
        return complex(max(np.real(reach).max(), 18), max(np.imag(reach).max(), self.radius + 1))


def verdict_figure(
    verdict: pd.DataFrame, truth: pd.DataFrame | None, regions: Regions, size: float, most: float
) -> Figure:
    """The figure, with text of at most ``size`` points, and at most ``most`` points wide."""
    ring, both = _ring(regions), truth is not None
    half, top = ring.half, _TITLE_ROOM * both
    width, height = 2 * half.real * (1 + both), 2 * half.imag + _KEY_ROOM + top
    size = min(size, most / width)
    figure = Figure(figsize=(width * size / 72, height * size / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    centre = half + 1j * _KEY_ROOM
    panels = {"Verdict": verdict}
    if truth is not None:
        panels["True network"] = truth.assign(grade="supported", weight=1.0)
    for i, (title, links) in enumerate(panels.items()):
        at = centre + 2 * i * half.real
        _draw_ring(axes, ring, at, links, size)
        if both:
            axes.text(at.real, height - 1.4, title, ha="center", weight="bold", size=1.15 * size)
    draw_key(axes, verdict, half.real + 1.2j, size)
    return figure


def network_figure(verdict: pd.DataFrame, networks: Networks, size: float, most: float) -> Figure:
    """A whole brain's verdict: between any two networks, the links and the supported arrows."""
    supported = verdict[verdict["grade"] == "supported"]
    links = networks.counts(networks.flags(verdict), directed=False)
    arrows = networks.counts(networks.flags(supported), directed=True)
    labels = [printable(label) for label in svg.short_names(list(networks.members), 22).values()]
    rows = [f"{label} ({count})" for label, count in zip(labels, networks.sizes, strict=True)]
    side = len(labels) * max(2.5, 20 / len(labels))
    left = max(svg.text_width(label, 1.1) for label in rows) + 1
    below = 0.75 * max(svg.text_width(label, 1.1) for label in labels) + 2
    width, height = left + (1 + bool(len(supported))) * (side + 1.5), below + side + 3.6
    size = min(size, most / width)
    figure = Figure(figsize=(width * size / 72, height * size / 72))
    panels = {
        f"{len(verdict):,} direct links\nwithin and between networks": (
            np.ma.masked_where(~np.tri(len(links), dtype=bool), links),
            "Blues",
        ),
        f"{counted(len(supported), 'supported arrow')}\nfrom a row to a column": (
            arrows,
            "Oranges",
        ),
    }
    for k, (title, (counts, colours)) in enumerate([*panels.items()][: 1 + bool(len(supported))]):
        box = np.array([left + k * (side + 1.5), below, side, side]) / ([width, height] * 2)
        axes = figure.add_axes(tuple(box))
        _draw_counts(axes, counts, colours, size)
        axes.set_title(title, size=size)
        middles = np.arange(len(labels)) + 0.5
        axes.set_xticks(middles, labels, rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(middles, rows if k == 0 else [""] * len(rows))
        axes.tick_params(length=0, labelsize=size)
    return figure


def _draw_counts(axes: Axes, counts: np.ndarray, colours: str, size: float) -> None:
    shades = np.ma.sqrt(counts / max(counts.max(), 1))
    axes.pcolor(shades, cmap=colours, vmin=0, vmax=1.1, edgecolors="#fff", linewidths=size / 12)
    axes.set(xlim=(0, len(counts)), ylim=(len(counts), 0))
    axes.grid(visible=False)
    for row, column in zip(*np.nonzero(counts), strict=True):
        ink = "#fff" if shades[row, column] > 0.7 else svg.INK
        at = column + 0.5, row + 0.54
        axes.text(*at, str(counts[row, column]), ha="center", va="center", c=ink, size=0.9 * size)


def _ring(regions: Regions) -> _Ring:
    names = regions.clockwise()
    count = len(names)
    turns = np.exp(1j * math.tau * (0.25 - (np.arange(count) + 0.5) / count))
    if count <= _MOST_LEVEL_LABELS:
        short = svg.short_names(names, 54)
        labels = {name: _wrapped(label) for name, label in short.items()}
    else:
        labels = svg.short_names(names, 28)
    text = 1.0 if count <= 40 else 0.85
    radius = float(np.clip(0.145 * count + 3.5, 10.5 if count <= 8 else 12.5, 26))
    labels = {name: printable(label) for name, label in labels.items()}
    return _Ring(dict(zip(names, turns.tolist(), strict=True)), labels, radius, text)


def _wrapped(label: str) -> str:
    """A long name on a few lines, broken after underscores too."""
    lines = textwrap.wrap(re.sub("_(?! )", "_\x1f ", label), 22)
    return "\n".join(re.sub("\x1f ?", "", line) for line in lines) if len(label) > 18 else label


def _draw_ring(axes: Axes, ring: _Ring, centre: complex, links: pd.DataFrame, size: float) -> None:
    inward = 0.55 if ring.radial else 0.8
    for grade, rows, fine in by_grade(links):
        start, end = (rows[name].map(ring.ways).to_numpy(complex) for name in ("source", "target"))
        curves = centre + ring.radius * np.column_stack([start, inward * (start + end) / 2, end])
        draw_links(axes, grade, curves, gap=ring.node, fine=fine, em=1, size=size)
    nodes = centre + ring.radius * np.array(list(ring.ways.values()))
    axes.plot(nodes.real, nodes.imag, "o", color="#39434f", ms=2 * ring.node * size, zorder=20)
    arrows = links[links["grade"] == "supported"]
    for name in _labelled(ring, dict.fromkeys(arrows[["source", "target"]].to_numpy().ravel())):
        _label(axes, ring, name, centre, size)


def _labelled(ring: _Ring, foremost: Collection[str]) -> list[str]:
    """The regions whose names fit round the circle, starting with the ``foremost``."""
    least = 1.05 * ring.text / ring.radius
    kept: list[str] = []
    for name in dict.fromkeys([*foremost, *ring.ways]):
        if all(abs(ring.ways[name] - ring.ways[other]) > least for other in kept):
            kept.append(name)
    return kept


def _label(axes: Axes, ring: _Ring, name: str, centre: complex, size: float) -> None:
    way = ring.ways[name]
    at, right = centre + (ring.radius + ring.node + 0.5) * way, way.real > 0
    across, up, turn = "left" if right else "right", "center", 0.0
    if ring.radial:
        turn = float(np.angle(way if right else -way, deg=True))
    elif abs(way.imag) > 0.9:
        up = "bottom" if way.imag > 0 else "top"
        across = "center" if abs(way.real) < 0.05 else across
    axes.text(
        at.real,
        at.imag,
        ring.labels[name],
        size=size * ring.text,
        ha=across,
        va=up,
        rotation=turn,
        rotation_mode="anchor",
    )
