"""Tables on a method's whole network: the omnibus test, components, and an atlas's networks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import KEY, KEY_COLUMNS
from bidsconn.stats.network import Graph
from bidsconn.stats.outcomes import counts, sums_by
from bidsconn.timeseries import Array
from bidsconn.workflow.group import battery
from bidsconn.workflow.group.stack import concatenated, mean

COLUMNS = {
    "measure": battery.COLUMNS["measure"],
    "term": battery.COLUMNS["term"],
    "test": "omnibus (do the networks differ at all?) or nbs (a component of the network-based "
    "statistic)",
    "component": "For nbs, its number, from 1 for the heaviest",
    "edges": "Edges in the test, or in the component",
    "regions": "Regions that they join",
    "statistic": "For omnibus, the term's squares over its errors' squares, each summed over the "
    "edges. For nbs, the sum over the component of the square root of F",
    "threshold": "For nbs, the p under which an edge joined a component",
    "p": "Permutation p-value; for nbs it is family-wise, from the heaviest component",
    "note": "Why the test should be doubted",
}
MEANS = {
    "source": "The network of the edges' sources",
    "target": "The network of their targets",
    "lag": KEY_COLUMNS["lag"],
    "edges": "Edges that are averaged",
}
_MEMBERS = KEY_COLUMNS | {
    **{name: COLUMNS[name] for name in ("measure", "term", "component")},
    "statistic": "The edge's F",
    "effect": battery.COLUMNS["effect"],
    "p_component": "The family-wise p of the whole component. It says nothing of this edge alone",
}
#: The lighter components of a term are listed only as far as they pass.
_MOST_LISTED = 5


def graph_of(edges: pd.DataFrame, threshold: float | None) -> Graph | None:
    """The nodes that some edges join. A task input is a node too."""
    if len(edges) < 2:
        return None
    nodes = pd.factorize(pd.concat([edges["source"], edges["target"]]))[0]
    return Graph.of(nodes[: len(edges)], nodes[len(edges) :], threshold)


def network_tables(
    tested: Sequence[tuple[pd.DataFrame, battery.Answer]], alpha: float
) -> dict[str, Table]:
    """From each term's edge rows and its answer."""
    rows, members = [], []
    for edges, answer in tested:
        if (found := answer.network) is None:
            continue
        about = edges[["measure", "term"]].iloc[0].to_dict()
        whole = {"test": "omnibus", "statistic": found.statistic, "p": found.p}
        rows.append(about | whole | _extent(edges[edges["p"].notna()]))
        about |= {"test": "nbs", "threshold": found.threshold}
        if not len(found.mass):
            rows.append(about | {"edges": 0, "regions": 0, "statistic": 0.0, "p": 1.0})
        for i in range(max(min(len(found.mass), _MOST_LISTED), (found.p_fwe < alpha).sum())):
            own = edges[found.component == i]
            numbers = {"component": i + 1, "statistic": found.mass[i], "p": found.p_fwe[i]}
            doubted = own["note"].str.contains(battery.SKEWED, regex=False).any()
            rows.append(about | numbers | _extent(own) | {"note": battery.SKEWED * bool(doubted)})
            members.append(own.assign(component=i + 1, p_component=found.p_fwe[i]))
    if not rows:
        return {}
    return {
        names.NETWORK_STATS: Table(
            concatenated([pd.DataFrame(rows)], COLUMNS), "Tests of the whole network.", COLUMNS
        ),
        names.COMPONENTS: Table(
            concatenated(members, _MEMBERS), "The edges of each component.", _MEMBERS
        ),
    }


def network_means(
    edges: pd.DataFrame, values: Array, networks: Mapping[str, str], *, mirror: int
) -> tuple[pd.DataFrame, Array]:
    """Each scan's mean within and between networks, and what each column of them is.

    ``mirror`` is 1 for a measure that is the same both ways, -1 for one that changes sign (its mean
    within a network is 0), and else 0. An edge that a scan lacks counts as the cohort's mean of it.
    """
    order = {name: i for i, name in enumerate(dict.fromkeys(networks.values()))}
    ends = edges[KEY].assign(**{end: edges[end].map(networks) for end in ("source", "target")})
    source, target = (ends[end].map(order).to_numpy(float) for end in ("source", "target"))
    wanted = np.isfinite(source + target) & (edges["source"] != edges["target"]).to_numpy()
    wanted &= (counts(values) > 0) & {0: True, 1: source <= target, -1: source < target}[mirror]
    if not wanted.any():
        return pd.DataFrame(columns=list(MEANS)), values[:, :0]
    blocks = ends[wanted].groupby(KEY, sort=False, dropna=False)
    block, own = blocks.ngroup().to_numpy(), values[:, wanted]
    absent = np.isnan(own)
    means = sums_by(block, np.where(absent, mean(own), own).T).T / np.bincount(block)
    means[sums_by(block, ~absent.T).T == 0] = np.nan
    rows = blocks.head(1).assign(edges=np.bincount(block)).reset_index(drop=True)
    if mirror > 0:  # within a network, each pair stood twice
        rows["edges"] //= 1 + (rows["source"] == rows["target"])
    return rows, means


def _extent(edges: pd.DataFrame) -> dict[str, int]:
    return {"edges": len(edges), "regions": len({*edges["source"], *edges["target"]})}
