"""Links drawn by their grade, in matplotlib. Line, head and darkness differ; colour does not.

Points are complex numbers. Lengths are in ems of ``em`` data units, and ``size`` is that in points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, PolyCollection
from matplotlib.path import Path

from bidsconn.report.figures import svg


class _Look(NamedTuple):
    colour: str
    width: float
    head: float = 0.0
    hollow: bool = False


#: From the back of the picture to the front.
_LOOKS = {
    "undirected": _Look("#aab2bc", 0.13),
    "doubtful": _Look("#39434f", 0.11, head=1.05, hollow=True),
    "supported": _Look("#000000", 0.23, head=1.25),
}
_CURVE = [Path.MOVETO, Path.CURVE3, Path.CURVE3]
_MOST_LINKS = 600


def by_grade(links: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, float]]:
    """Each grade's links to draw, and how much finer they are for being many.

    Every supported arrow is drawn, and of the other grades the strongest.
    """
    by_size = links.sort_values("weight", key=abs, ascending=False, kind="stable")
    crowd = 0
    for grade in reversed(_LOOKS):
        rows = by_size[by_size["grade"] == grade]
        crowd += len(rows)
        fine = float(np.clip((30 / max(crowd, 1)) ** 0.35, 0.35, 1))
        yield grade, rows if grade == "supported" else rows.head(_MOST_LINKS), fine


def draw_links(
    axes: Axes, grade: str, curves: np.ndarray, *, gap: float, fine: float, em: float, size: float
) -> None:
    """Draw (links, 3) curves of a source, a control point and a target, ``gap`` short of both."""
    look, (start, control, end) = _LOOKS[grade], curves.T
    leaving, arriving = np.exp(1j * np.angle([control - start, end - control]))
    length = em * look.head * fine**0.6
    tip = end - arriving * gap * em
    ends = np.column_stack([start + leaving * gap * em, control, tip - 0.9 * length * arriving])
    layer = 10 + list(_LOOKS).index(grade)
    lines = PathCollection(
        [Path(points, _CURVE) for points in _xy(ends)],
        facecolors="none",
        edgecolors=look.colour,
        linewidths=size * look.width * fine,
        linestyles=[(0, (3.5 / fine, 2.5 / fine))] if look.hollow else "solid",
    )
    shapes: list[Collection] = [lines]
    if look.head:
        corners = tip[:, None] - length * arriving[:, None] * np.array([0, 1 + 0.4j, 1 - 0.4j])
        fill, edge = ("#fff", look.colour) if look.hollow else (look.colour, "#fff")
        width = size * (0.1 if look.hollow else 0.04) * fine**0.5
        heads = PolyCollection(list(_xy(corners)), fc=fill, ec=edge, linewidths=width)
        shapes.append(heads)
    for shape in shapes:
        shape.set(zorder=layer, clip_on=False)
        axes.add_collection(shape, autolim=False)


def draw_key(axes: Axes, links: pd.DataFrame, middle: complex, size: float) -> None:
    """The three grades and their counts in a row, on axes whose unit is the em."""
    labels = {}
    for grade, rows, _ in by_grade(links):
        total = (links["grade"] == grade).sum()
        some = f"{len(rows)} strongest of " * bool(len(rows) < total)
        labels[grade] = f"{grade} ({some}{total:,})"
    widths = [5 + svg.text_width(label, 1.1) for label in labels.values()]
    at = middle - sum(widths) / 2
    for (grade, label), width in zip(labels.items(), widths, strict=True):
        draw_links(axes, grade, at + np.array([[0, 1.2, 3.4]]), gap=0, fine=1, em=1, size=size)
        axes.text(at.real + 3.9, at.imag, label, va="center")
        at += width


def _xy(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)
