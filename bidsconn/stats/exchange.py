"""Which scans may change places under the null hypothesis (Winkler et al. 2015)."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bidsconn.errors import UsageError
from bidsconn.stats.outcomes import Index, level_codes, sums_by
from bidsconn.timeseries import Array

_MOST_KEPT_BYTES = 200_000_000
_DRAWN_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class Nesting:
    """Each scan's person, cluster and site, as numbers from 0. A person lies in one cluster."""

    people: Index
    clusters: Index
    sites: Index

    @classmethod
    def of(
        cls, scans: int, people: Any = None, clusters: Any = None, sites: Any = None
    ) -> "Nesting":
        """From labels. Without them each scan is a person, and each person a cluster."""
        persons = np.arange(scans) if people is None else level_codes(people, scans)[0]
        units = persons if clusters is None else level_codes(clusters, scans)[0]
        if len(set(zip(persons.tolist(), units.tolist(), strict=True))) > len(set(persons)):
            raise UsageError("All the scans of a person must be in one cluster.")
        places = np.zeros(scans, np.intp) if sites is None else level_codes(sites, scans)[0]
        return cls(persons, units, places)

    def __getitem__(self, rows: np.ndarray) -> "Nesting":
        labels = (self.people, self.clusters, self.sites)
        return Nesting(*(np.unique(own[rows], return_inverse=True)[1] for own in labels))

    @property
    def independent(self) -> bool:
        """Whether each scan is a cluster of its own."""
        return bool(self.clusters.max(initial=-1) + 1 == len(self.clusters))


class Draws(NamedTuple):
    """(draws, scans): the row of the design that each scan goes to, and the sign that it takes."""

    slots: Index
    signs: Array | None


class _Tier(NamedTuple):
    """Scans, people or clusters, as stretches of the sorted scans. Those of a run are alike."""

    starts: Index
    runs: Index
    member: Index


class Exchange:
    """Deals clusters among clusters, people within a cluster, and scans within a person.

    Two of them change places only when they are alike: as many members, at the same sites.

    Attributes
    ----------
    orbits
        Scans with the same number can reach each other's places.
    """

    def __init__(self, nesting: Nesting) -> None:
        self.nesting = nesting
        people, clusters, sites = nesting.people, nesting.clusters, nesting.sites
        person_kind = _kinds(people, sites)
        cluster_kind = _kinds(clusters, person_kind)
        self.orbits = _combined(cluster_kind, person_kind, sites)
        self._order = order = np.lexsort((sites, people, person_kind, clusters, cluster_kind))
        self._tiers = []
        for member, run in (
            (np.arange(len(order)), _combined(people, sites)),
            (people, _combined(clusters, person_kind)),
            (clusters, cluster_kind),
        ):
            first = np.diff(member[order], prepend=-1) != 0
            runs = np.cumsum(np.diff(run[order][first], prepend=-1) != 0)
            if runs.max(initial=0) < len(runs):
                self._tiers.append(_Tier(np.flatnonzero(first), runs, np.cumsum(first) - 1))

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Uniform draws, with a sign for each cluster if there are any."""
        if self.nesting.independent and not self.nesting.sites.any():
            return Draws(_permutations(len(self._order), count, rng), None)
        scans = np.arange(len(self._order))
        moved = np.tile(scans, (count, 1))
        for starts, runs, member in self._tiers:
            dealt = np.argsort(runs + rng.random((count, len(runs))), axis=1)
            moved = np.take_along_axis(starts[dealt][:, member] + scans - starts[member], moved, 1)
        slots = self._order[moved][:, np.argsort(self._order)]
        if self.nesting.independent:
            return Draws(slots, None)
        signs = rng.choice([-1.0, 1.0], (count, self.nesting.clusters.max() + 1))
        return Draws(slots, signs[:, self.nesting.clusters])

    def whole(self, rows: Index) -> np.ndarray:
        """Flags for those of ``rows`` whose whole cluster is among them."""
        clusters = self.nesting.clusters
        return np.asarray(~np.isin(clusters[rows], np.delete(clusters, rows)))


def _permutations(scans: int, count: int, rng: np.random.Generator) -> Index:
    """(count, scans) permutations. The tests of one method share a seed, and so draw them once."""
    source = rng.bit_generator
    kept, key = _kept(scans, repr(source.seed_seq)), (count, repr(source.state))
    if key in kept:
        slots, source.state = kept[key]
        return slots
    slots = np.empty((count, scans), np.min_scalar_type(scans))
    for part in np.array_split(slots, count // _DRAWN_AT_ONCE + 1):  # wide integers are quickest
        part[:] = rng.permuted(np.broadcast_to(np.arange(scans), part.shape), axis=1)
    if (len(kept) + 1) * slots.nbytes <= _MOST_KEPT_BYTES:
        kept[key] = slots, source.state
    return slots


def forget_permutations() -> None:
    """Free those that are kept, once the tests of their seed are done."""
    _kept.cache_clear()


@functools.lru_cache(maxsize=1)
def _kept(scans: int, seed: str) -> dict[tuple[int, str], tuple[Index, Any]]:
    """By their number and the generator's state: some permutations, and its state after them."""
    return {}


def among(draws: Draws, rows: Index, whole: np.ndarray, flipped: np.ndarray) -> Draws:
    """The draws for some of the scans, as like the draws for all of them as can be.

    Absent scans are skipped along each cycle, which leaves the draws uniform. A cluster that is
    not ``whole`` stays in its place. Only the scans that are ``flipped`` take their signs.
    """
    signs = None
    if draws.signs is not None and flipped.any():
        signs = np.where(flipped, draws.signs[:, rows], 1.0)
    if len(rows) == draws.slots.shape[1]:
        return Draws(draws.slots, signs)
    position = np.full(draws.slots.shape[1], -1)
    position[rows[whole]] = np.flatnonzero(whole)
    landed = draws.slots[:, rows[whole]]
    draw, slot = np.nonzero(position[landed] < 0)
    while len(draw):
        landed[draw, slot] = draws.slots[draw, landed[draw, slot]]
        absent = position[landed[draw, slot]] < 0
        draw, slot = draw[absent], slot[absent]
    slots = np.tile(np.arange(len(rows)), (len(landed), 1))
    slots[:, whole] = position[landed]
    return Draws(slots, signs)


def centred_by(labels: Index, matrix: Array) -> Array:
    """Each row less the mean of the rows with its label."""
    labels = np.unique(labels, return_inverse=True)[1]
    return np.asarray(matrix - (sums_by(labels, matrix) / np.bincount(labels)[:, None])[labels])


def _kinds(parents: Index, kinds: Index) -> Index:
    """For each scan, a number that is equal for parents whose scans are of the same kinds."""
    held: dict[int, list[int]] = {}
    for parent, kind in sorted(zip(parents.tolist(), kinds.tolist(), strict=True)):
        held.setdefault(parent, []).append(kind)
    return np.asarray(pd.factorize(pd.Series(map(tuple, held.values()), dtype=object))[0][parents])


def _combined(*labels: Index) -> Index:
    return np.asarray(np.unique(np.array(labels), axis=1, return_inverse=True)[1].ravel())
