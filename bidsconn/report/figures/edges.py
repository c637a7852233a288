"""Which rows of an edge table a network figure holds, and between which nodes they run."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bidsconn.report.figures.layout import Regions

#: The most edges in one figure.
MOST_EDGES = 250


class Edge(NamedTuple):
    """One line of a figure.

    A source ``input: region`` is split into ``modulator`` and ``source``. An ``undecided`` edge
    links a pair to which a directed method gave no direction.
    """

    source: str
    target: str
    modulator: str
    kind: Literal["arrow", "undirected", "undecided"]
    lag: float
    weight: float = np.nan
    share: float = np.nan
    level: str = ""
    selected: bool = True
    unsupported: bool = False


def covering(regions: Regions, table: pd.DataFrame) -> Regions:
    """The regions; or, when the table has others or none are given, a circle of them all."""
    targets = list(map(str, table["target"].unique()))
    if regions.names:
        extra = [name for name in targets if name not in regions.names]
        return Regions((*regions.names, *extra)) if extra else regions
    sources = list(map(str, table["source"].unique()))
    split = [_split(name, [*sources, *targets]) for name in sources if name not in targets]
    inputs = {modulator for modulator, _ in split}
    plain = [
        name for name in sources if name not in inputs and not _split(name, [*sources, *targets])[0]
    ]
    return Regions(tuple(dict.fromkeys([*plain, *targets])))


def choose(
    table: pd.DataFrame, regions: Sequence[str], *, directed: bool, with_rare: bool
) -> tuple[list[Edge], int]:
    """At most :data:`MOST_EDGES` edges, and how many there are in all.

    The selected come first, then those that the most subjects have, then the strongest.
    """
    source, target = (table[name].to_numpy(object) for name in ("source", "target"))
    lag, weight, share = (_numbers(table, name) for name in ("lag", "weight", "share"))
    selected = (
        _numbers(table, "selected") == 1 if "selected" in table else np.ones(len(table), bool)
    )
    level = table["level"].to_numpy(object) if "level" in table else np.full(len(table), "")

    rows = np.flatnonzero(selected | (with_rare & (share > 0)))
    keys = (-abs(np.nan_to_num(weight)), -np.nan_to_num(share) * ~selected, ~selected)
    rows = rows[np.lexsort([key[rows] for key in keys])]
    if not directed:
        rows = _once_a_pair(rows, source, target)
    arrows = np.flatnonzero(selected)
    adjacent = np.flatnonzero((_numbers(table, "adjacent") == 1) & ~selected)
    undecided = adjacent
    if len(adjacent):
        undecided = np.intersect1d(adjacent, _once_a_pair(np.r_[arrows, adjacent], source, target))

    kind: Literal["arrow", "undirected"] = "arrow" if directed else "undirected"
    edges = [Edge(str(source[i]), str(target[i]), "", "undecided", lag[i]) for i in undecided]
    firm = int(selected[rows].sum())
    for place, i in enumerate(rows[:MOST_EDGES].tolist()):
        modulator, start = (
            _split(str(source[i]), regions) if source[i] not in regions else ("", source[i])
        )
        values = (
            float(lag[i]),
            float(weight[i]),
            float(share[i]),
            str(level[i]),
            bool(selected[i]),
        )
        edges.insert(
            place if place < firm else len(edges),
            Edge(start, str(target[i]), modulator, kind, *values),
        )
    return edges[:MOST_EDGES], len(rows) + len(undecided)


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    if name not in table:
        return np.full(len(table), np.nan)
    return np.asarray(table[name].to_numpy(float, na_value=np.nan))


def _once_a_pair(rows: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Of the rows that join the same two nodes, either way, the first."""
    first: dict[frozenset, int] = {}
    for i in rows.tolist():
        first.setdefault(frozenset((source[i], target[i])), i)
    return np.array(list(first.values()), int)


def _split(source: str, regions: Sequence[str]) -> tuple[str, str]:
    """The input and the region of ``input: region``; any other source has no such input."""
    region = max((name for name in regions if source.endswith(f": {name}")), key=len, default="")
    return (source.removesuffix(f": {region}"), region) if region else ("", source)
