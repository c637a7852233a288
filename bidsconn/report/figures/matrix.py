"""A square matrix as coloured cells, with sources in rows."""

from collections.abc import Sequence

import numpy as np

from bidsconn.report.figures import svg
from bidsconn.report.markup import Html, join, number

#: With more regions than this, the cells are a raster and only some regions are named.
MOST_VECTOR = 40


def draw_matrix(values: np.ndarray, regions: Sequence[str], title: str, *, directed: bool) -> Html:
    """``values`` is [source, target]; NaN is grey."""
    count = len(regions)
    side = min(34 * count, 294 if count <= 24 else 480 if count <= 240 else 2 * min(count, 400))
    cell = side / count
    named = range(0, count, int(np.ceil(11.9 / cell)))
    labels = {i: svg.shortened(regions[i], 20) for i in named}
    margin = max(svg.text_width(label, 11) for label in labels.values()) + 8
    finite = values[np.isfinite(values)]
    high = float(abs(finite).max(initial=0)) or 1.0
    low, scale = (-high, svg.DIVERGING) if (finite < 0).any() else (0.0, svg.SEQUENTIAL)
    cells, colours = svg.shade_of(values, low, high), svg.shades(scale)
    rows, columns = ("source", "target") if directed else ("", "")
    parts = [
        svg.text(side / 2, -16, title, anchor="middle", font_weight="bold"),
        _cells(cells, colours, cell)
        if count <= MOST_VECTOR
        else svg.raster(cells, colours, side, side),
        svg.stroke(svg.box(0, 0, side, side), svg.GREY),
        *(
            svg.text(-5, (i + 0.5) * cell, label, anchor="end", font_size=11)
            + svg.text((i + 0.5) * cell, side + 5, label, anchor="end", turn=-90, font_size=11)
            for i, label in labels.items()
        ),
        svg.text(-margin - 8, side / 2, rows, anchor="middle", turn=-90, fill=svg.GREY),
        svg.text(side / 2, side + margin + 8, columns, anchor="middle", fill=svg.GREY),
        svg.moved(side + 10, 0, _colour_bar(colours, low, high, min(side, 160))),
    ]
    body = svg.moved(margin + 20, 30, *map(Html, parts))
    width = max(margin + side + 92, margin + 24 + (side + svg.text_width(title, 13)) / 2)
    return svg.document(width, side + margin + 50, [body], label=f"Matrix of {title}")


def _cells(cells: np.ndarray, colours: np.ndarray, size: float) -> Html:
    paths: dict[int, str] = {}
    for row, shades in enumerate(cells.tolist()):
        for column, shade in enumerate(shades):
            paths[shade] = paths.get(shade, "") + f"M{column} {row}h1v1h-1z"
    filled = join(svg.fill(path, "#" + colours[i].tobytes().hex()) for i, path in paths.items())
    return Html(f'<g transform="scale({size:.4f})" shape-rendering="crispEdges">{filled}</g>')


def _colour_bar(colours: np.ndarray, low: float, high: float, height: float) -> Html:
    strip = np.arange(svg.SHADES - 1, -1, -2)[:, None]
    marks = {high: 0.0, 0.0: height * high / (high - low), low: height}
    bar = _cells(strip, colours, 1)
    return join(
        [
            Html(f'<g transform="scale(10 {height / len(strip):.4f})">{bar}</g>'),
            svg.stroke(svg.box(0, 0, 10, height), svg.GREY, 0.6),
            *(svg.text(14, y, number(value), font_size=11) for value, y in marks.items()),
        ]
    )
