"""Tests of a whole network: its connected components (Zalesky et al. 2010), and all of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bidsconn.stats.outcomes import Index
from bidsconn.stats.sandwich import wald
from bidsconn.timeseries import Array


@dataclass(frozen=True, eq=False)
class Graph:
    """The nodes that each outcome joins, numbered from 0, and the p under which it is taken."""

    source: Index
    target: Index
    threshold: float

    @classmethod
    def of(cls, source: Index, target: Index, threshold: float | None = None) -> "Graph":
        """Without a threshold, chance gives an edge for every four nodes, or p is 0.05.

        At twice that many, chance alone joins much of the network into one component.
        """
        nodes = len(np.union1d(source, target))
        return cls(source, target, threshold or min(0.05, nodes / 4 / len(source)))

    def components(
        self, draw: Index, edge: Index, statistic: Array, draws: int
    ) -> tuple[Index, Array]:
        """The component of each edge that is taken in some draw, and each component's mass.

        Edges are connected when they share a node, whichever way they point. The mass is the sum
        of their statistics' square roots, which for one regressor are the sizes of t.
        """
        nodes = int(max(self.source.max(), self.target.max())) + 1
        ends = self.source[edge] + nodes * draw, self.target[edge] + nodes * draw
        links = sparse.coo_array((np.ones(len(edge)), ends), shape=(nodes * draws,) * 2)
        label = csgraph.connected_components(links, connection="weak")[1][ends[0]]
        return label, np.asarray(np.bincount(label, np.sqrt(statistic)), np.float64)


@dataclass(frozen=True, eq=False)
class NetworkTests:
    """What is known of the network as a whole.

    Attributes
    ----------
    statistic, p
        The omnibus test: the term's sum of squares over all edges, against that of its errors.
    component
        Each edge's component, from 0 for the heaviest; -1 for an edge that is not taken.
    mass, p_fwe
        Of each component. ``p_fwe`` compares it with the heaviest one of each permutation.
    """

    statistic: float
    p: float
    component: Index
    mass: Array
    p_fwe: Array
    threshold: float

    def confirmed_by(self, stricter: "NetworkTests") -> "NetworkTests":
        """Each component gets no smaller a p than its best part has under a lesser statistic."""
        best, inside = np.ones(len(self.p_fwe)), stricter.component >= 0
        np.minimum.at(best, self.component[inside], stricter.p_fwe[stricter.component[inside]])
        return replace(self, p_fwe=np.maximum(self.p_fwe, best))


class Tally:
    """Gathers the network's statistics over some draws, a block of outcomes at a time.

    The omnibus statistic is a ratio of sums. A sum of ratios would add up each one's small bias
    under unequal variances, and with thousands of edges that is more than its spread.
    """

    def __init__(self, graph: Graph, draws: int, rank: int, entries: int) -> None:
        self._graph, self._rank = graph, rank
        self._effects, self._errors = np.zeros((rank, rank, draws)), np.zeros((entries, draws))
        self._taken = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]

    def take(self, draws: slice, edges: Index, f: Array, bar: float) -> None:
        """Keep for the components those of the (draws, edges) statistics that reach ``bar``."""
        draw, edge = np.divmod(np.flatnonzero(f >= bar), f.shape[1])
        self._taken.append((draw + draws.start, edges[edge], f[draw, edge]))

    def add(self, draws: slice, edges: Index, b: Array, v: Array, f: Array, bar: float) -> None:
        """Count some edges for the components and for the omnibus statistic."""
        self.take(draws, edges, f, bar)
        if (len(b), len(v)) == (self._rank, len(self._errors)):  # not so where a group lacks them
            self._effects[..., draws] += np.einsum("jdo,kdo->jkd", b, b)
            self._errors[:, draws] += v.sum(axis=2)

    def omnibus(self) -> Array:
        """Each draw's statistic."""
        values, vectors = np.linalg.eigh(self._effects.T)
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).transpose(1, 2, 0)
        floor = 1e-12 * values.sum(axis=1) + np.finfo(float).tiny
        return np.asarray(wald(roots, self._errors[:, None], floor).sum(axis=0))

    def heaviest(self) -> Array:
        """The mass of each draw's heaviest component."""
        draw, edge, f = map(np.concatenate, zip(*self._taken, strict=True))
        largest = np.zeros(self._errors.shape[1])
        label, mass = self._graph.components(draw, edge, f, len(largest))
        np.maximum.at(largest, draw, mass[label])
        return largest

    def tested(self, omnibus: Array, heaviest: Array) -> NetworkTests:
        """The tests of a single draw, the observed one, against the permutations' statistics."""
        draw, edge, f = map(np.concatenate, zip(*self._taken, strict=True))
        label, mass = self._graph.components(draw, edge, f, 1)
        order = np.argsort(-mass, kind="stable")
        component = np.full(len(self._graph.source), -1)
        component[edge] = np.argsort(order)[label]
        mass, statistic = mass[order[: np.count_nonzero(mass)]], self.omnibus()
        p, p_fwe = share_beyond(omnibus, statistic), share_beyond(heaviest, mass)
        return NetworkTests(statistic[0], p[0], component, mass, p_fwe, self._graph.threshold)


def tie_bar(observed: Array) -> Array:
    """What a permutation must reach to count, so that a tie counts whatever the rounding."""
    return observed * (1 - 1e-7) - 1e-9


def share_beyond(null: Array, observed: Array) -> Array:
    """The p-value of each observed statistic among the permutations' ones."""
    beyond = len(null) - np.searchsorted(np.sort(null), tie_bar(observed))
    return np.asarray((beyond + 1) / (len(null) + 1))
