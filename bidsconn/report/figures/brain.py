"""The verdict on nilearn's glass brain, for a paper."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nilearn.plotting import plot_glass_brain

from bidsconn.report.figures import svg
from bidsconn.report.figures.arrows import clear_bend
from bidsconn.report.figures.grades import by_grade, draw_key, draw_links
from bidsconn.report.figures.layout import MOST_SPREAD, Regions, View
from bidsconn.report.markup import Html, printable

_VIEWS_MM = 560  # about how wide nilearn's three views are together
_KEY_COLUMNS, _LINE = 4, 1.3
_PIXELS_PER_MM = 2  # arcs keep clear of other nodes by a rule that counts in pixels
_OUTLINE = "#e3dcd0"


def brain_figure(verdict: pd.DataFrame, regions: Regions, size: float, width: float) -> Figure:
    """The left hemisphere, the brain from above, and the right. A few regions are numbered."""
    centres = pd.DataFrame(regions.centres, index=list(regions.names), columns=list("xyz"))
    numbered = len(centres) <= MOST_SPREAD
    rows = -(-len(centres) // _KEY_COLUMNS) * numbered
    wide, below = width / size, 3.2 + _LINE * rows
    high = 0.36 * wide + below
    figure = Figure(figsize=(width / 72, high * size / 72))
    box = (0, below / high, 1, 1 - below / high)
    display = plot_glass_brain(
        None, display_mode="lzr", figure=figure, axes=figure.add_axes(box), annotate=False
    )
    display.annotate(size=size)
    centres["number"] = np.arange(1, len(centres) + 1) if numbered else 0
    views = {
        "l": centres[centres["x"] <= 0].eval("across = y\nup = z"),
        "z": centres.eval("across = x\nup = y"),
        "r": centres[centres["x"] >= 0].eval("across = y\nup = z"),
    }
    for view, nodes in views.items():
        _draw_view(display.axes[view].ax, nodes, verdict, _VIEWS_MM / wide, size)

    key = figure.add_axes((0, 0, 1, below / high), xlim=(0, wide), ylim=(0, below))
    key.set_axis_off()
    draw_key(key, verdict, complex(wide / 2, below - 1.2), size)
    for i, label in enumerate(svg.short_names(regions.names, 26).values() if numbered else ()):
        column, row = divmod(i, rows)
        at = (2 + column * (wide - 2) / _KEY_COLUMNS, below - 3.6 - _LINE * row)
        key.text(*at, f"{i + 1}  {printable(label)}")
    return figure


def _draw_view(
    axes: Axes, nodes: pd.DataFrame, links: pd.DataFrame, em: float, size: float
) -> None:
    for outline in axes.patches:  # or a sulcus would pass for a link
        outline.set(edgecolor=_OUTLINE, alpha=1, linewidth=0.5 * outline.get_linewidth())
    places = nodes["across"] + 1j * nodes["up"]
    radius = 0.62 if nodes["number"].any() else 0.2
    view = View((places * _PIXELS_PER_MM).to_dict(), {}, 12, Html(), Html())
    inside = links[links["source"].isin(nodes.index) & links["target"].isin(nodes.index)]
    for grade, rows, fine in by_grade(inside):
        start, end = (places[rows[name]].to_numpy() for name in ("source", "target"))
        bends = [clear_bend(view, *pair, 16) for pair in rows[["source", "target"]].to_numpy()]
        aside = 1j * np.exp(1j * np.angle(end - start)) * np.array(bends) / _PIXELS_PER_MM
        curves = np.column_stack([start, (start + end) / 2 + aside, end])
        draw_links(axes, grade, curves, gap=radius, fine=0.8 * fine, em=em, size=size)
    dots: dict[str, Any] = {"markersize": 2 * radius * size, "color": svg.BLUE, "zorder": 20}
    axes.plot(nodes["across"], nodes["up"], "o", scalex=False, scaley=False, **dots)
    for node in nodes[nodes["number"] > 0].itertuples():
        style: dict[str, Any] = {
            "ha": "center",
            "va": "center_baseline",
            "color": "#fff",
            "zorder": 21,
        }
        axes.text(node.across, node.up, str(node.number), size=0.8 * size, **style)
