"""The geometry of one edge in one panel. Points are complex numbers, as in the layout."""

import cmath
import functools
from typing import NamedTuple

from bidsconn.report.figures.edges import Edge
from bidsconn.report.figures.layout import MOST_SPREAD, View


class Shape(NamedTuple):
    """The paths of a line and of its arrowhead, and the point halfway along."""

    line: str
    head: str
    middle: complex


def shape_of(edge: Edge, view: View, width: float) -> Shape:
    """An arc between two nodes, or a loop on one."""
    return (_loop if edge.source == edge.target else _arc)(edge, view, width)


def at(point: complex) -> str:
    """A point in a path."""
    return f"{point.real:.1f} {point.imag:.1f}"


def _way(vector: complex) -> complex:
    return cmath.exp(1j * cmath.phase(vector))


def _head(tip: complex, way: complex, length: float) -> str:
    base, wing = tip - way * length, 0.42j * way * length
    return f"M{at(tip)} {at(base + wing)} {at(base + way * length * 0.15)} {at(base - wing)}z"


@functools.lru_cache(maxsize=4096)
def clear_bend(view: View, source: str, target: str, bend: float) -> float:
    """The bend nearest to ``bend`` at which an arc does not seem to touch a third node.

    It is mirrored in the right half of the panel, so that like hemispheres look alike.
    """
    start, chord = view.places[source], view.places[target] - view.places[source]
    if len(view.places) > MOST_SPREAD or not chord:
        return bend
    midline = sum(view.places.values()).real / len(view.places)
    side = -1 if (start + chord / 2).real > midline + 8 else 1
    seen = ((place - start) / chord for place in view.places.values())
    passed = [
        (2 * p.real * (1 - p.real), side * p.imag * abs(chord))
        for p in seen
        if 0.05 < p.real < 0.95
    ]

    def clearance(tried: float) -> float:
        return min([view.radius + 6, *(abs(rise * tried - aside) for rise, aside in passed)])

    tried = (bend + step for step in (0, 10, -10, 20, -20, 32, -32, 46, 62))
    return side * max((b for b in tried if not bend or b > 4), key=clearance)


def _arc(edge: Edge, view: View, width: float) -> Shape:
    """Each lag bends further, and the reverse edge bends the other way."""
    start, end, arrow = view.places[edge.source], view.places[edge.target], edge.kind == "arrow"
    lane = (min(edge.lag, 4) if edge.lag > 0 else 0) + 0.6 * bool(edge.modulator)
    span = abs(end - start)
    bend = clear_bend(view, edge.source, edge.target, (7 + 0.07 * span) * (1 + 1.3 * lane) * arrow)
    control = (start + end) / 2 + 1j * _way(end - start) * bend
    arriving = _way(end - control)
    first = start + _way(control - start) * view.radius
    tip = end - arriving * (view.radius + 1.5 * arrow)
    length = min(8.5 + 1.8 * width, 5 + 5 * width, max(0.45 * span, 4)) * arrow
    last = tip - arriving * length * 0.8
    line = f"M{at(first)}Q{at(control)} {at(last)}"
    return Shape(line, _head(tip, arriving, length), (first + last) / 4 + control / 2)


def _loop(edge: Edge, view: View, width: float) -> Shape:
    """A higher lag goes round the lower ones."""
    centre, way = view.places[edge.source], view.outward[edge.source]
    grown = (min(edge.lag - 1, 2) if edge.lag > 1 else 0) + 0.5 * bool(edge.modulator)
    scale = min(view.radius / 7, 1)
    turn = cmath.exp(1j * (0.62 + 0.16 * grown))
    reach, length = scale * (38 + 12 * grown), scale * (6 + 1.3 * width)
    tip = centre + way * turn * (view.radius + 0.5)
    points = (way / turn * reach, way * turn * reach, way * turn * (view.radius + 0.8 * length))
    line = f"M{at(centre + way / turn * view.radius)}C" + " ".join(at(centre + p) for p in points)
    return Shape(line, _head(tip, -way * turn, length), centre + way * reach * 0.66)
