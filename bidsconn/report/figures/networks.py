"""A whole brain by its networks: which parcels belong together, and the edges between networks."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.models.communities import communities
from bidsconn.report.figures import svg
from bidsconn.report.figures.matrix import colour_bar
from bidsconn.report.figures.svg import tag
from bidsconn.report.markup import Html, counted
from bidsconn.signals.networks import OTHER, networks_of
from bidsconn.timeseries import Array

#: With more regions than this, many edges are counted by network instead of drawn.
MOST_DRAWN_REGIONS, MOST_DRAWN_EDGES = 50, 70

_MOST_NETWORKS = 24
_FOUND = "found from the data, and named after their best connected parcel"


@dataclass(frozen=True, eq=False)
class Networks:
    """The parcels of each network, and words for where that grouping comes from."""

    members: Mapping[str, Sequence[str]]
    origin: str

    @classmethod
    def of(cls, regions: pd.DataFrame, similarity: Callable[[], Array]) -> "Networks | None":
        """Those of a table of regions, else those in ``similarity``; None for a few regions."""
        names = list(map(str, regions["name"]))
        if len(names) <= MOST_DRAWN_REGIONS:
            return None
        known, members = networks_of(regions), dict[str, list[str]]()
        for name, network in known.items():
            members.setdefault(network, []).append(name)
        origin = "those of the regions' table or names"
        if not 1 < len(members) <= _MOST_NETWORKS:
            found = enumerate(communities(similarity()), 1)
            members = {f"{k}: {names[own[0]]}": [names[i] for i in own] for k, own in found}
            origin = _FOUND
        members.pop(OTHER, None)
        grouped = {name for own in members.values() for name in own}
        rest = {OTHER: [name for name in names if name not in grouped]}
        return cls(members | (rest if rest[OTHER] else {}), origin) if members else None

    @functools.cached_property
    def order(self) -> pd.Index:
        """Every parcel, network by network."""
        return pd.Index([name for own in self.members.values() for name in own], object)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """How many parcels each network has."""
        return np.array([len(own) for own in self.members.values()])

    def flags(self, edges: pd.DataFrame) -> np.ndarray:
        """[source, target] in :attr:`order`: whether some row joins two different parcels."""
        source, target = (self.order.get_indexer(edges[end]) for end in ("source", "target"))
        inside = (source >= 0) & (target >= 0) & (source != target)
        flags = np.zeros((len(self.order),) * 2, bool)
        flags[source[inside], target[inside]] = True
        return flags

    def counts(self, flags: np.ndarray, *, directed: bool) -> np.ndarray:
        """[source, target] networks: their flagged pairs. Without direction, a pair counts once."""
        starts = np.cumsum(self.sizes) - self.sizes
        flags = flags if directed else flags | flags.T
        counts = np.add.reduceat(np.add.reduceat(flags.astype(int), starts), starts, axis=1)
        return counts if directed else counts // (1 + np.eye(len(counts), dtype=int))

    def table(self) -> pd.DataFrame:
        """A row a network, with its parcels."""
        parcels = [", ".join(own) for own in self.members.values()]
        return pd.DataFrame({"network": list(self.members), "size": self.sizes, "parcels": parcels})


def draw_blocks(
    networks: Networks, edges: pd.DataFrame, *, directed: bool, missing: Sequence[str] = ()
) -> Html:
    """The number of ``edges`` between any two networks, shaded by their share of the pairs."""
    counts = networks.counts(networks.flags(edges), directed=directed)
    present = ~networks.order.isin(missing)
    pairs = np.outer(present, present) & ~np.eye(len(present), dtype=bool)
    share = counts / np.maximum(networks.counts(pairs, directed=directed), 1)
    names = list(networks.members)
    cell = max(min(40, 560 // len(names)), svg.text_width(str(counts.max()), 11) + 5)
    side, labels = cell * len(names), list(svg.short_names(names, 22).values())
    rows = [f"{label} ({size})" for label, size in zip(labels, networks.sizes, strict=True)]
    left = max(svg.text_width(label) for label in rows) + 34
    below = max(svg.text_width(label) for label in labels) * 0.72 + 44
    top = float(share.max()) or 1.0
    parts = [
        _cell(counts[i, j], share[i, j], top, (i, j), cell, f"{a} {'—→'[directed]} {b}")
        for i, a in enumerate(names)
        for j, b in enumerate(names)
        if directed or j <= i
    ]
    for k, (row, label) in enumerate(zip(rows, labels, strict=True)):
        parts.append(svg.text(-6, (k + 0.5) * cell, row, anchor="end"))
        parts.append(svg.text((k + 0.6) * cell, side + 9, label, anchor="end", turn=-45))
    if directed:
        parts.append(
            svg.text(12 - left, side / 2, "source", anchor="middle", turn=-90, fill=svg.GREY)
        )
        parts.append(
            svg.text(side / 2, side + below - 18, "target", anchor="middle", fill=svg.GREY)
        )
    parts.append(svg.moved(side + 12, 0, colour_bar(svg.SEQUENTIAL, 120)))
    for y, words in ((0, f"{100 * top:.3g}%"), (15, "of pairs"), (120, "0")):
        parts.append(svg.text(side + 27, y, words, font_size=11))
    body = svg.moved(left, 10, *parts)
    return svg.document(left + side + 74, side + below + 6, [body], label="Edges by network")


def _cell(
    count: int, share: float, top: float, at: tuple[int, int], cell: float, title: str
) -> Html:
    shade = svg.shades(svg.SEQUENTIAL)[svg.shade_of(np.array(share), 0, top)]
    (row, column), ink = at, "#fff" if share > 0.65 * top else None
    box = svg.box(column * cell, row * cell, cell, cell)
    middle = (column + 0.5) * cell, (row + 0.5) * cell
    return tag(
        "g",
        tag("title", f"{title}: {counted(int(count), 'edge')}, {share:.1%} of the pairs"),
        svg.fill(box, f"#{shade.tobytes().hex()}", stroke=svg.FAINT),
        svg.text(*middle, str(count), anchor="middle", font_size=11, fill=ink) if count else "",
    )
