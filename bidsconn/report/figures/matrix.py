"""A square matrix as coloured cells, with sources in rows."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from bidsconn.report.figures import svg
from bidsconn.report.figures.svg import tag
from bidsconn.report.markup import Html, join, number

#: With more regions than this, the cells are a raster.
_MOST_VECTOR = 40
_BY_NETWORK = 320  # pixels: two fit side by side

#: For a scale from 0, and for one about 0: the nearest of 8 shades each way, where 0 stays white.
_COARSE = [
    (np.rint(np.linspace(0, steps, svg.SHADES)) * (svg.SHADES - 1) / steps).round().astype(np.uint8)
    for steps in (7, 14)
]


def draw_matrix(
    values: np.ndarray,
    regions: Sequence[str],
    title: str,
    *,
    directed: bool,
    among: np.ndarray,
    sizes: Sequence[int] | None = None,
) -> Html:
    """``values`` is [source, target]; NaN is grey, and the colours span the values ``among``.

    With ``sizes``, the ``regions`` are networks of so many rows each. The colours then end where
    1 in 100 values is larger, or a few strong edges would leave the rest white.
    """
    count = len(values)
    side = min(34 * count, 294 if count <= 24 else 480 if count <= 240 else 800)
    side = _BY_NETWORK if sizes else side
    frame, margin = _frame(tuple(regions), tuple(sizes or ()), side, directed)
    finite = among[np.isfinite(among)]
    high = float(abs(finite).max(initial=0)) or 1.0
    high = float(np.quantile(abs(finite), 0.99)) or high if sizes else high
    low, scale = (-high, svg.DIVERGING) if (finite < 0).any() else (0.0, svg.SEQUENTIAL)
    cells, bar = svg.shade_of(values, low, high), min(side, 160)
    if sizes:  # fewer shades make a picture half as large
        cells = np.where(
            cells == svg.SHADES, cells, _COARSE[low < 0][cells.clip(0, svg.SHADES - 1)]
        )
    marks = {high: 0.0, 0.0: bar * high / (high - low), low: bar}
    body = svg.moved(
        margin + 20,
        30,
        svg.text(side / 2, -16, title, anchor="middle", font_weight="bold"),
        _cells(cells, scale, side, side)
        if count <= _MOST_VECTOR
        else svg.raster(cells, svg.shades(scale), side, side),
        frame,
        svg.moved(side + 10, 0, colour_bar(scale, bar)),
        *(svg.text(side + 24, y, number(value), font_size=11) for value, y in marks.items()),
    )
    width = max(margin + side + 92, margin + 24 + (side + svg.text_width(title, 13)) / 2)
    return svg.document(width, side + margin + 50, [body], label=f"Matrix of {title}")


@functools.lru_cache(maxsize=8)
def _frame(
    regions: tuple[str, ...], sizes: tuple[int, ...], side: float, directed: bool
) -> tuple[Html, float]:
    """The border and as many labels as fit, and the room that they take."""
    cell, short = side / (sum(sizes) or len(regions)), svg.short_names(regions)
    named = range(0, len(regions), math.ceil(11.9 / cell))
    labels = {(i + 0.5) * cell: short[regions[i]] for i in named}
    ends = cell * np.cumsum(sizes)
    if sizes:
        labels, last = {}, -np.inf
        for name, middle in zip(regions, ends - cell * np.array(sizes) / 2, strict=True):
            if middle - last > 11:
                labels[float(middle)], last = short[name], middle
    margin = max(10, *(svg.text_width(label, 11) for label in labels.values())) + 8
    rows = (svg.text(-5, at, label) for at, label in labels.items())
    columns = (
        svg.text(at, side + 10, label, anchor="middle")
        if margin - 5 < cell
        else svg.text(at, side + 5, label, turn=-90)
        for at, label in labels.items()
    )
    parts = [
        svg.stroke(svg.box(0, 0, side, side), svg.GREY),
        *(svg.stroke(f"M0 {at:.1f}h{side}M{at:.1f} 0v{side}", svg.INK, 0.5) for at in ends[:-1]),
        tag("g", *rows, *columns, font_size=11, text_anchor="end"),
    ]
    if directed:
        parts += [
            svg.text(-margin - 8, side / 2, "source", anchor="middle", turn=-90, fill=svg.GREY),
            svg.text(side / 2, side + margin + 8, "target", anchor="middle", fill=svg.GREY),
        ]
    return join(parts), margin


def _cells(cells: np.ndarray, scale: tuple[str, ...], width: float, height: float) -> Html:
    """One path for each shade."""
    paths: dict[int, str] = {}
    for row, shades in enumerate(cells.tolist()):
        for column, shade in enumerate(shades):
            paths[shade] = paths.get(shade, "") + f"M{column} {row}h1v1h-1z"
    colours = svg.shades(scale)
    filled = (f'<path d="{d}" fill="#{colours[i].tobytes().hex()}"/>' for i, d in paths.items())
    stretch = f"scale({width / cells.shape[1]:.4f} {height / cells.shape[0]:.4f})"
    return tag("g", Html("".join(filled)), transform=stretch, shape_rendering="crispEdges")


@functools.cache
def colour_bar(scale: tuple[str, ...], height: float) -> Html:
    """A scale, with its high end at the top."""
    strip = _cells(np.arange(svg.SHADES - 1, -1, -2)[:, None], scale, 10, height)
    return join([strip, svg.stroke(svg.box(0, 0, 10, height), svg.GREY, 0.6)])
