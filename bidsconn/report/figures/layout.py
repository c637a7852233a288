"""Where the nodes of a network stand: on a glass brain, on a circle, or both.

A point is a complex number, x + iy in pixels, with y pointing down.
"""

import cmath
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.report.figures import glass, svg
from bidsconn.report.figures.svg import tag
from bidsconn.report.markup import Html, join

#: With more regions than this, the glass brain has no labels and its nodes are not moved apart.
MOST_SPREAD = 32
_MOST_ON_CIRCLE_LABELLED = 120
_MOST_LABEL_PIXELS = 1400  # beyond this, the nodes on the brain are numbered
_ORIGINS = {"top": 225 + 222j, "side": 760 + 270j}
_HEIGHT = 510
_PIXELS_PER_MM = 2.55
_LOOP_ROOM = 24
_MNI_BOX = ((-85, -120, -85), (85, 90, 100))


@dataclass(frozen=True)
class Regions:
    """Region names, with their MNI centres when every region has one."""

    names: tuple[str, ...] = ()
    centres: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Regions":
        """From a table with ``name x y z``."""
        names = tuple(map(str, table["name"]))
        centres = table.reindex(columns=list("xyz")).to_numpy(float)
        placed = len(names) and ((centres >= _MNI_BOX[0]) & (centres <= _MNI_BOX[1])).all()
        return cls(names, tuple(map(tuple, centres.round(1).tolist())) if placed else None)

    def clockwise(self) -> list[str]:
        """The order round a circle: down the right hemisphere and up the left, if that is known."""
        if self.centres is None:
            return list(self.names)
        x, y, _ = np.array(self.centres).T
        return [self.names[i] for i in np.lexsort([np.where(x < 0, y, -y), x < 0])]


@dataclass(frozen=True, eq=False)
class View:
    """One panel. ``outward`` is the free side of each node, where its loop goes.

    ``moved`` says that some node stands visibly apart from its region's centre.
    """

    places: Mapping[str, complex]
    outward: Mapping[str, complex]
    radius: float
    behind: Html
    labels: Html
    moved: bool = False


@dataclass(frozen=True)
class Layout:
    """The panels of a network figure."""

    views: tuple[View, ...]
    width: float
    height: float


@functools.lru_cache(maxsize=16)
def lay_out(regions: Regions, inputs: tuple[str, ...], *, loops: bool) -> Layout:
    """A few regions get a glass brain and a circle; many get two glass brains."""
    looped = regions.names if loops else ()
    short, tasks = svg.short_names(regions.names), {name: svg.shortened(name) for name in inputs}
    if regions.centres is None or not glass.outline("top", _PIXELS_PER_MM):
        circle, size = _circle(short | tasks, 0, looped, most_width=svg.WIDTH)
        return Layout((circle,), size.real, size.imag)
    height = _HEIGHT + 34 * bool(inputs)
    if len(regions.names) > MOST_SPREAD:
        top = _brain(regions, tasks, "top", loops)
        return Layout((top, _brain(regions, tasks, "side", loops)), svg.WIDTH, height)

    clockwise = regions.clockwise()
    on_brain = short
    if sum(map(svg.text_width, short.values())) > _MOST_LABEL_PIXELS:
        on_brain = {name: str(i + 1) for i, name in enumerate(clockwise)}
        short = {name: f"{label} ({on_brain[name]})" for name, label in short.items()}
    right = sum(x >= 0 for x, *_ in regions.centres)  # the inputs stand between the hemispheres
    ring = {
        name: (short | tasks)[name] for name in (*clockwise[:right], *inputs, *clockwise[right:])
    }
    circle, size = _circle(ring, 450, looped, most_width=svg.WIDTH - 450, least_height=_HEIGHT)
    top = _brain(regions, on_brain | tasks, "top", loops)
    return Layout((top, circle), 450 + size.real, max(height, size.imag))


def _circle(
    names: Mapping[str, str],
    left: float,
    looped: Sequence[str],
    *,
    most_width: float,
    least_height: float = 0,
) -> tuple[View, complex]:
    """Nodes, given with their labels, clockwise from the top; and the size of the panel."""
    count = max(len(names), 1)
    radial, labelled = count > 20, list(names)[:: math.ceil(count / _MOST_ON_CIRCLE_LABELLED)]
    size = 12 if count <= 60 else 10
    longest = max((svg.text_width(names[name], size) for name in labelled), default=0)
    gap = 14 + _LOOP_ROOM * bool(looped)
    wanted = min(max(70 + 10 * count, 120), 200) if count <= 45 else min(4.4 * count, 310)
    ring = max(min(wanted, most_width / 2 - gap - longest - 6), 150 if count > 8 else 110)
    half = complex(ring + gap + longest + 6, ring + gap + (longest + 6 if radial else 22))
    half = complex(half.real, max(half.imag, least_height / 2))
    outward = {
        n: cmath.exp(1j * math.tau * ((i + 0.5) / count - 0.25)) for i, n in enumerate(names)
    }
    places = {name: left + half + ring * way for name, way in outward.items()}
    labels = (
        _ring_label(
            names[name],
            places[name] + (gap if name in looped else 14) * outward[name],
            outward[name],
            radial,
        )
        for name in labelled
    )
    radius = min(8, max(1.5, 0.36 * math.tau * ring / count))
    return View(places, outward, radius, Html(), tag("g", *labels, font_size=size)), 2 * half


def _ring_label(label: str, at: complex, way: complex, radial: bool) -> Html:
    anchor = "start" if way.real > 0 else "end"
    if radial:
        turn = math.degrees(cmath.phase(way if way.real > 0 else -way))
        return svg.text(at.real, at.imag, label, anchor=anchor, turn=turn)
    anchor = "middle" if abs(way.real) < 0.1 else anchor
    return svg.text(at.real, at.imag + 4 * way.imag, label, anchor=anchor)


def _brain(regions: Regions, named: Mapping[str, str], view: glass.View, loops: bool) -> View:
    """``named`` holds the nodes that get a label; those that are no region are inputs."""
    origin, inputs = _ORIGINS[view], [name for name in named if name not in regions.names]
    x, y, z = np.array(regions.centres).T
    true = origin + _PIXELS_PER_MM * (x - 1j * y if view == "top" else y - 1j * z)
    few = len(true) <= MOST_SPREAD
    spread = _spread(true, 40 if len(true) <= 20 else 32) if few else true
    middle = origin + _PIXELS_PER_MM * (18j if view == "top" else -18 - 10j)
    row = [
        complex(middle.real + 400 * ((i + 0.5) / len(inputs) - 0.5), _HEIGHT)
        for i in range(len(inputs))
    ]
    places = dict(zip([*regions.names, *inputs], [*spread.tolist(), *row], strict=True))
    outward = {name: _free_side(at, spread, middle) for name, at in places.items()}
    shifted = abs(spread - true) > 9
    leaders = "".join(
        f"M{a.real:.1f} {a.imag:.1f}L{b.real:.1f} {b.imag:.1f}"
        for a, b in zip(true[shifted], spread[shifted], strict=True)
    )
    sides = ("L", "R", 165, 45) if view == "top" else ("P", "A", 225, 70)
    behind = [
        svg.moved(origin.real, origin.imag, glass.outline(view, _PIXELS_PER_MM)),
        svg.text(middle.real - sides[2], sides[3], sides[0], anchor="middle", fill=svg.GREY),
        svg.text(middle.real + sides[2], sides[3], sides[1], anchor="middle", fill=svg.GREY),
        svg.stroke(leaders, svg.GREY, 0.7),
        svg.dots(true[shifted].real, true[shifted].imag, svg.GREY, 3),
    ]

    labels = _labels(named, places, outward, loops, (middle.real - 222, middle.real + 222))
    return View(places, outward, 7 if few else 3, join(behind), labels, bool(shifted.any()))


def _spread(points: np.ndarray, least: float) -> np.ndarray:
    """Push points apart until none is much nearer than ``least`` to another."""
    points = points + 0.01 * np.exp(2.4j * np.arange(len(points)))
    for _ in range(80):
        apart = points[:, None] - points
        distance = abs(apart) + np.eye(len(points)) * least
        points = points + 0.25 * (apart / distance * np.maximum(least - distance, 0)).sum(axis=1)
    return points


def _free_side(at: complex, others: np.ndarray, middle: complex) -> complex:
    apart = at - others[others != at]
    return cmath.exp(1j * cmath.phase((apart / abs(apart) ** 3).sum() + 1e-7 * (at - middle)))


def _labels(
    named: Mapping[str, str],
    places: Mapping[str, complex],
    outward: Mapping[str, complex],
    loops: bool,
    span: tuple[float, float],
) -> Html:
    """Put each label on the side of its node where it covers the least."""
    taken = [(at, 9 + 9j) for at in places.values()]
    taken += [(at + 19 * outward[name], 10 + 10j) for name, at in places.items() if loops]
    ways = np.exp(1j * math.tau * np.arange(12) / 12)
    words = []
    for name, label in named.items():
        at = places[name]
        half = complex(svg.text_width(label, 11) / 2 + 1, 6.5)
        across = np.clip(1.5 * ways.real, -1, 1) * half.real + 1j * ways.imag * half.imag
        options = at + 11 * ways + across
        centres, halves = np.array(taken).T
        apart, reach = options[:, None] - centres, halves + half
        covered = np.maximum(reach.real - abs(apart.real), 0) * np.maximum(
            reach.imag - abs(apart.imag), 0
        )
        outside = np.maximum(abs(options.real - sum(span) / 2) + half.real - np.ptp(span) / 2, 0)
        cost = covered.sum(axis=1) + 40 * outside - 6 * (ways / outward[name]).real
        best = complex(options[cost.argmin()])
        taken.append((best, half))
        words.append(svg.text(best.real, best.imag, label))
    halo = tag("g", *words, stroke="#fff", stroke_width=3, stroke_linejoin="round", opacity=".85")
    return tag("g", halo, *words, font_size=11, text_anchor="middle")
