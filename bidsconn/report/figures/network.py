"""An edge table as arrows, in the notation of Beltz and Molenaar (2015).

Lags 0, 1 and 2 or more are solid, dashed and dotted. Group paths are thick; in a table without
levels the width follows the weight. Task inputs are squares.
"""

import cmath
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bidsconn.report.figures import svg
from bidsconn.report.figures.layout import Regions, View, lay_out
from bidsconn.report.markup import Html, join, number, tag

#: The most edges in one figure.
MOST_EDGES = 250

_LEVEL_WIDTHS = {"group": 3.6, "subgroup": 2.2}
_THIN, _THICK = 1.1, 3.4
_LAG_NAMES = ("lag 0", "lag 1", "lag 2 or more")


class _Edge(NamedTuple):
    """``source`` is the region, and ``modulator`` the input, of a source ``input: region``."""

    source: str
    target: str
    modulator: str
    lag: float
    weight: float
    share: float
    level: str
    selected: bool
    arrow: bool


@dataclass(frozen=True)
class Drawing:
    """A figure; how many edges it selects, and how many it had no room for."""

    figure: Html
    selected: int
    left_out: int
    strongest: float


def draw_network(
    table: pd.DataFrame,
    regions: Regions,
    *,
    directed: bool = True,
    missing: Collection[str] = (),
    with_rare: bool = False,
) -> Drawing:
    """Draw the selected edges, and as plain lines the ``adjacent`` pairs that have no direction.

    ``with_rare`` adds, hidden, the edges that only some subjects have, for the page to reveal.
    """
    table = _ranked(table, directed=directed, with_rare=with_rare)
    regions = _covering(regions, table)
    edges = list(_edges(table.head(MOST_EDGES), regions.names))
    sources = (edge.modulator or edge.source for edge in edges)
    inputs = tuple(sorted(set(sources) - set(regions.names)))
    layout = lay_out(regions, inputs, loops=any(e.source == e.target for e in edges))
    strongest = max((abs(e.weight) for e in edges if math.isfinite(e.weight)), default=0.0)
    width = max(layout.width, 560)
    keys, room = svg.legend(_keys(edges, inputs, missing, strongest), layout.height, width)
    network = svg.moved(
        (width - layout.width) / 2,
        0,
        *(view.behind for view in layout.views),
        tag("g", *(_draw(edge, layout.views, strongest) for edge in reversed(edges)), fill="none"),
        *(_nodes(view, inputs, missing) for view in layout.views),
        *(view.labels for view in layout.views),
    )
    selected = int(table["selected"].sum())
    label = f"Network of {len(regions.names)} regions"
    figure = svg.document(width, layout.height + room, [network, keys], label=label)
    return Drawing(figure, selected, len(table) - len(edges), strongest)


def _ranked(table: pd.DataFrame, *, directed: bool, with_rare: bool) -> pd.DataFrame:
    """The edges to draw, the selected first, and among those the commonest and strongest."""

    def column(name: str, default: float = np.nan) -> np.ndarray:
        if name not in table:
            return np.full(len(table), default)
        return table[name].to_numpy(float, na_value=np.nan)

    source, target = (table[name].to_numpy(object) for name in ("source", "target"))
    selected, share, weight = column("selected", 1) == 1, column("share"), column("weight")
    lag, arrow = column("lag"), np.full(len(table), directed)
    wanted = selected | (with_rare & (share > 0))
    if directed and (adjacent := column("adjacent") == 1).any():
        arrows = set(zip(source[selected], target[selected], strict=True))
        for i in np.flatnonzero(adjacent & ~selected):
            if (target[i], source[i]) not in arrows:
                wanted[i], selected[i], arrow[i] = True, True, False
    rows = np.flatnonzero(wanted)
    keys = (-abs(np.nan_to_num(weight)), -np.nan_to_num(share) * with_rare, ~selected)
    rows = rows[np.lexsort([key[rows] for key in keys])]
    if not arrow.all():
        pairs = [i if arrow[i] else frozenset((source[i], target[i])) for i in rows.tolist()]
        rows = rows[~pd.Index(pairs, dtype=object).duplicated()]
    level = table["level"].to_numpy(object) if "level" in table else np.full(len(table), "")
    columns = (source, target, lag, weight, share, level, selected, arrow)
    names = (name for name in _Edge._fields if name != "modulator")
    return pd.DataFrame({name: values[rows] for name, values in zip(names, columns, strict=True)})


def _covering(regions: Regions, table: pd.DataFrame) -> Regions:
    """The regions, or a circle of those that the table names when it has others."""
    targets = tuple(map(str, table["target"].unique()))
    if regions.names and set(targets) <= set(regions.names):
        return regions
    modulated = tuple(f": {name}" for name in targets)
    sources = [s for s in map(str, table["source"].unique()) if not s.endswith(modulated)]
    return Regions(
        tuple(dict.fromkeys([*regions.names, *([] if regions.names else sources), *targets]))
    )


def _edges(table: pd.DataFrame, regions: Sequence[str]) -> Iterator[_Edge]:
    known = set(regions)
    for source, target, *rest in zip(*(c.tolist() for _, c in table.items()), strict=True):
        source, modulator = str(source), ""
        if source not in known:
            region = max((r for r in regions if source.endswith(f": {r}")), key=len, default="")
            if region:
                source, modulator = region, source.removesuffix(f": {region}")
        yield _Edge(source, str(target), modulator, *rest)


def _lag_style(edge: _Edge) -> int:
    return min(int(edge.lag), 2) if edge.lag > 0 else 0


def _line_style(lag_style: int, width: float) -> dict[str, str | None]:
    dashes = (None, f"{5 + width:.1f} {2.5 + width / 2:.1f}", f".1 {2 + 1.5 * width:.1f}")
    return {
        "stroke_dasharray": dashes[lag_style],
        "stroke_linecap": "round" if lag_style == 2 else None,
    }


def _colour(edge: _Edge, directed_figure: bool = False) -> str:
    if math.isnan(edge.weight) or (directed_figure and not edge.arrow):
        return svg.GREY
    return svg.BLUE if edge.weight < 0 else svg.RED


def _width(edge: _Edge, strongest: float) -> float:
    if edge.level != "":
        return _LEVEL_WIDTHS.get(edge.level, _THIN + 0.2)
    if not strongest or not math.isfinite(edge.weight):
        return 1.6
    return _THIN + (_THICK - _THIN) * abs(edge.weight) / strongest


def _draw(edge: _Edge, views: Sequence[View], strongest: float) -> Html:
    width, colour = _width(edge, strongest), _colour(edge)
    shape = _loop if edge.source == edge.target else _arc
    lines, heads, middles = zip(*(shape(edge, view, width) for view in views), strict=True)
    style = _line_style(_lag_style(edge), width)
    parts = [tag("path", d=Html("".join(lines)), stroke=colour, stroke_width=width, **style)]
    if edge.arrow:
        parts.append(svg.fill("".join(heads), colour, stroke="#fff", stroke_width=0.5))
    for view, middle in zip(views, middles, strict=True) if edge.modulator else ():
        parts.append(svg.stroke(f"M{_at(view.places[edge.modulator])}L{_at(middle)}", svg.GREEN))
        parts.append(svg.dots([middle.real], [middle.imag], svg.GREEN, 8))
    return tag(
        "g",
        tag("title", _described(edge)),
        *parts,
        class_="edge" if edge.selected else "edge rare",
        display=None if edge.selected else "none",
        data_weight=f"{abs(edge.weight):.4g}",
        data_share=None if math.isnan(edge.share) else f"{edge.share:.6g}",
    )


def _described(edge: _Edge) -> str:
    words = f"{edge.source} {'→' if edge.arrow else '—'} {edge.target}"
    words += f", modulated by {edge.modulator}" if edge.modulator else ""
    words += f", lag {edge.lag:g}" if edge.lag > 0 else ""
    share = "" if math.isnan(edge.share) else f", in {edge.share:.0%} of subjects"
    return f"{words}: {number(edge.weight)}{share}"


def _at(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _way(vector: complex) -> complex:
    return cmath.exp(1j * cmath.phase(vector))


def _head(tip: complex, way: complex, length: float) -> str:
    base, wing = tip - way * length, 0.42j * way * length
    return f"M{_at(tip)} {_at(base + wing)} {_at(base + way * length * 0.15)} {_at(base - wing)}z"


def _arc(edge: _Edge, view: View, width: float) -> tuple[str, str, complex]:
    """A line, its head and its middle. Each lag bends further, and the reverse the other way."""
    start, end = view.places[edge.source], view.places[edge.target]
    lane = (min(edge.lag, 4) if edge.lag > 0 else 0) + 0.6 * bool(edge.modulator)
    span = abs(end - start)
    bend = (7 + 0.07 * span) * (1 + 1.3 * lane) * edge.arrow
    control = (start + end) / 2 + 1j * _way(end - start) * bend
    arriving = _way(end - control)
    first = start + _way(control - start) * view.radius
    tip = end - arriving * (view.radius + 1.5 * edge.arrow)
    length = min(7.5 + 1.9 * width, max(0.45 * span, 4)) * edge.arrow
    last = tip - arriving * length * 0.8
    line = f"M{_at(first)}Q{_at(control)} {_at(last)}"
    return line, _head(tip, arriving, length), (first + last) / 4 + control / 2


def _loop(edge: _Edge, view: View, width: float) -> tuple[str, str, complex]:
    """An autoregressive path; a higher lag goes round the lower ones."""
    centre, way = view.places[edge.source], view.outward[edge.source]
    grown = min(max(edge.lag - 1, 0), 2) if edge.lag > 0 else 0
    scale = min(view.radius / 7, 1)
    turn = cmath.exp(1j * (0.62 + 0.16 * grown))
    reach, length = scale * (38 + 12 * grown), scale * (5.5 + 1.3 * width)
    tip = centre + way * turn * (view.radius + 0.5)
    points = (way / turn * reach, way * turn * reach, way * turn * (view.radius + 0.8 * length))
    line = f"M{_at(centre + way / turn * view.radius)}C" + " ".join(_at(centre + p) for p in points)
    return line, _head(tip, -way * turn, length), centre + way * reach * 0.66


def _node(at: complex, radius: float, kind: str, name: str = "") -> Html:
    title = tag("title", name) if name else ""
    if kind == "input":
        return tag("path", title, d=svg.box(at.real - 7, at.imag - 7, 14, 14), fill=svg.GREEN)
    hollow = {"fill": "#fff", "stroke": svg.GREY} if kind == "missing" else {}
    return tag("circle", title, cx=at.real, cy=at.imag, r=float(radius), **hollow)


def _nodes(view: View, inputs: Collection[str], missing: Collection[str]) -> Html:
    kinds = dict.fromkeys(missing, "missing") | dict.fromkeys(inputs, "input")
    nodes = (_node(at, view.radius, kinds.get(n, ""), n) for n, at in view.places.items())
    return tag("g", *nodes, fill="#39434f", stroke="#fff")


def _keys(
    edges: Sequence[_Edge], inputs: Collection[str], missing: Collection[str], strongest: float
) -> list[tuple[Html, str]]:
    def line(colour: str = svg.INK, width: float = 1.8, lag_style: int = 0) -> Html:
        return svg.stroke("M0 0h26", colour, width, **_line_style(lag_style, width))

    colours, levels = {_colour(edge) for edge in edges}, {edge.level for edge in edges}
    signs = {svg.RED: "positive", svg.BLUE: "negative"}
    keys = [(line(colour), sign) for colour, sign in signs.items() if colour in colours]
    if (lags := sorted({_lag_style(edge) for edge in edges})) != [0]:
        keys += [(line(lag_style=lag), _LAG_NAMES[lag]) for lag in lags]
    if levels - {""}:
        keys += [(line(width=w), f"{k} path") for k, w in _LEVEL_WIDTHS.items() if k in levels]
        keys += [(line(width=_THIN), "individual or autoregressive path")]
    elif strongest:
        keys.append((line(width=_THICK), f"width: size of the weight, up to {number(strongest)}"))
    if inputs:
        keys.append((_node(16 + 0j, 7, "input"), "task input"))
    if any(edge.modulator for edge in edges):
        keys.append((join([line(svg.GREEN, 1), svg.dots([23], [0], svg.GREEN, 8)]), "modulation"))
    if missing:
        keys.append((_node(16 + 0j, 6, "missing"), "no data"))
    return keys
