"""An edge table as arrows, in the notation of Beltz and Molenaar (2015).

Lags 0, 1 and 2 or more are solid, dashed and dotted. Group paths are thick; in a table without
them the width follows the weight. Autoregressive paths are loops, and task inputs are squares.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from bidsconn.report.figures import svg
from bidsconn.report.figures.arrows import at, shape_of
from bidsconn.report.figures.edges import Edge, choose, covering
from bidsconn.report.figures.layout import Regions, View, lay_out
from bidsconn.report.figures.svg import tag
from bidsconn.report.markup import Html, join, number

_LEVEL_WIDTHS = {"group": 3.6, "subgroup": 2.3}
_THIN, _THICK = 1.2, 3.4
_DENSE = 70
_LAG_NAMES = ("lag 0", "lag 1", "lag 2 or more")


@dataclass(frozen=True)
class Drawing:
    """A figure that shows ``shown`` edges and holds ``held``, of ``total``."""

    figure: Html
    shown: int
    held: int
    total: int
    strongest: float


@dataclass(frozen=True)
class _Pen:
    """Line widths: by level, or by the weight's share of ``strongest``; finer in a dense figure."""

    by_level: bool
    strongest: float
    dense: bool

    def width(self, weight: float = math.nan, level: str = "") -> float:
        if self.by_level:
            return _LEVEL_WIDTHS.get(level, _THIN) * (0.6 if self.dense else 1)
        share = abs(weight) / self.strongest if self.strongest and math.isfinite(weight) else 0.2
        return 0.3 + 1.7 * share**2 if self.dense else _THIN + (_THICK - _THIN) * share


def draw_network(
    table: pd.DataFrame,
    regions: Regions,
    *,
    directed: bool = True,
    missing: Collection[str] = (),
    with_rare: bool = False,
    strongest: float = 0.0,
    unsupported: Callable[[str, str], bool] = lambda source, target: False,
) -> Drawing:
    """Draw the selected edges, and in grey the ``adjacent`` pairs that have no direction.

    ``with_rare`` adds, hidden, the edges that only some subjects have, for the page to reveal.
    Figures that are given one ``strongest`` weight share their scale of widths. An arrow that is
    ``unsupported`` is pale, and has a hollow head.
    """
    regions = covering(regions, table)
    edges, total = choose(table, regions.names, directed=directed, with_rare=with_rare)
    edges = [
        e._replace(unsupported=e.kind == "arrow" and unsupported(e.source, e.target)) for e in edges
    ]
    inputs = tuple(sorted({edge.modulator or edge.source for edge in edges} - set(regions.names)))
    layout = lay_out(regions, inputs, loops=any(e.source == e.target for e in edges))
    strongest = max([strongest, *(abs(e.weight) for e in edges if math.isfinite(e.weight))])
    shown = sum(edge.selected for edge in edges)
    pen = _Pen(any(edge.level in _LEVEL_WIDTHS for edge in edges), strongest, shown > _DENSE)
    width = max(layout.width, 620)
    keys = [*_edge_keys(edges, pen), *_node_keys(layout.views, inputs, missing)]
    legend, room = svg.legend(keys, layout.height, width)
    network = svg.moved(
        (width - layout.width) / 2,
        0,
        *(view.behind for view in layout.views),
        tag("g", *(_draw(edge, layout.views, pen) for edge in reversed(edges)), fill="none"),
        *(_nodes(view, inputs, missing) for view in layout.views),
        *(view.labels for view in layout.views),
    )
    figure = svg.document(width, layout.height + room, [network, legend], label="Network")
    return Drawing(figure, shown, len(edges), total, strongest)


def _lag_style(edge: Edge) -> int:
    return min(int(edge.lag), 2) if edge.lag > 0 else 0


def _line_style(lag_style: int, width: float) -> dict[str, object]:
    if lag_style == 2:  # round dots, a little wider than a line so that they weigh as much
        dots = f".1 {2.6 + 1.5 * width:.1f}"
        return {"stroke_width": width + 0.6, "stroke_dasharray": dots, "stroke_linecap": "round"}
    dashes = f"{4 + width:.1f} {2 + width / 2:.1f}" if lag_style else None
    return {"stroke_width": width, "stroke_dasharray": dashes}


def _colour(edge: Edge) -> str:
    if math.isnan(edge.weight):
        return svg.GREY
    return svg.BLUE if edge.weight < 0 else svg.RED


def _draw(edge: Edge, views: Sequence[View], pen: _Pen) -> Html:
    """One element for all panels, so that the page shows and hides it in all at once."""
    width, colour = pen.width(edge.weight, edge.level), _colour(edge)
    lines, heads, middles = zip(*(shape_of(edge, view, width) for view in views), strict=True)
    style = _line_style(_lag_style(edge), width)
    style["stroke_opacity"] = ".45" if edge.unsupported else None
    parts = [tag("path", d=Html("".join(lines)), stroke=colour, **style)]
    if edge.kind == "arrow":
        parts.append(_head("".join(heads), colour, hollow=edge.unsupported))
    for view, middle in zip(views, middles, strict=True) if edge.modulator else ():
        parts.append(svg.stroke(f"M{at(view.places[edge.modulator])}L{at(middle)}", svg.GREEN))
        parts.append(svg.dots([middle.real], [middle.imag], svg.GREEN, 8))
    return tag(
        "g",
        tag("title", _described(edge)),
        *parts,
        class_="edge" if edge.selected else "edge rare",
        display=None if edge.selected else "none",
        data_weight=f"{abs(edge.weight):.4g}" if math.isfinite(edge.weight) else None,
        data_share=None if math.isnan(edge.share) else f"{edge.share:.6g}",
    )


def _head(path: str, colour: str, *, hollow: bool) -> Html:
    if hollow:
        return svg.fill(path, "#fff", stroke=colour, stroke_width=1.1)
    return svg.fill(path, colour, stroke="#fff", stroke_width=0.5)


def _described(edge: Edge) -> str:
    words = f"{edge.source} {'→' if edge.kind == 'arrow' else '—'} {edge.target}"
    words += f", modulated by {edge.modulator}" if edge.modulator else ""
    words += f", lag {edge.lag:g}" if edge.lag > 0 else ""
    words += "" if math.isnan(edge.weight) else f": {number(edge.weight)}"
    words += "" if math.isnan(edge.share) else f", in {edge.share:.0%} of subjects"
    return words + "; direction not supported" * edge.unsupported


def _node(place: complex, radius: float, kind: str, name: str = "") -> Html:
    title = tag("title", name) if name else ""
    if kind == "input":
        return tag("path", title, d=svg.box(place.real - 7, place.imag - 7, 14, 14), fill=svg.GREEN)
    hollow = {"fill": "#fff", "stroke": svg.GREY} if kind == "missing" else {}
    return tag("circle", title, cx=place.real, cy=place.imag, r=float(radius), **hollow)


def _nodes(view: View, inputs: Collection[str], missing: Collection[str]) -> Html:
    kinds = dict.fromkeys(missing, "missing") | dict.fromkeys(inputs, "input")
    nodes = (_node(place, view.radius, kinds.get(n, ""), n) for n, place in view.places.items())
    return tag("g", *nodes, fill="#39434f", stroke="#fff")


def _line(colour: str = svg.INK, width: float = 1.8, lag_style: int = 0) -> Html:
    return tag("path", d="M0 0h26", stroke=colour, **_line_style(lag_style, width))


def _edge_keys(edges: Sequence[Edge], pen: _Pen) -> list[tuple[Html, str]]:
    colours, levels = {_colour(edge) for edge in edges}, {edge.level for edge in edges}
    signs = {svg.RED: "positive weight", svg.BLUE: "negative weight"}
    keys = [(_line(colour), sign) for colour, sign in signs.items() if colour in colours]
    grey = {edge.kind == "undecided" for edge in edges if _colour(edge) == svg.GREY}
    meanings = {True: "linked, direction undecided", False: "weight n/a"}
    keys += [(_line(svg.GREY), words) for kind, words in meanings.items() if kind in grey]
    if (lags := sorted({_lag_style(edge) for edge in edges})) != [0]:
        keys += [(_line(lag_style=lag), _LAG_NAMES[lag]) for lag in lags]
    if pen.by_level:
        drawn = (level for level in (*_LEVEL_WIDTHS, "individual") if level in levels)
        keys += [(_line(width=pen.width(level=level)), f"{level} path") for level in drawn]
    elif pen.strongest:
        widest = _line(width=pen.width(pen.strongest))
        keys.append((widest, f"weight of size {number(pen.strongest)}"))
    if any(edge.unsupported for edge in edges):
        arrow = join([_line(svg.GREY), _head("M28 0 17 4.6 18.6 0 17 -4.6z", svg.INK, hollow=True)])
        keys.append((arrow, "direction not supported by the verdict"))
    if any(edge.modulator for edge in edges):
        keys.append((join([_line(svg.GREEN, 1), svg.dots([23], [0], svg.GREEN, 8)]), "modulation"))
    return keys


def _node_keys(
    views: Sequence[View], inputs: Collection[str], missing: Collection[str]
) -> list[tuple[Html, str]]:
    keys = {
        "task input": (_node(18 + 0j, 7, "input"), inputs),
        "no data": (_node(18 + 0j, 6, "missing"), missing),
        "centre of a moved node": (svg.dots([22], [0], svg.GREY, 3), any(v.moved for v in views)),
    }
    return [(key, label) for label, (key, needed) in keys.items() if needed]
