"""The evidence that survives delay, gain and noise, put together for each link."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsconn.models.direction.cohort import Measured
from bidsconn.models.direction.colliders import Colliders, colliders
from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.links import Links
from bidsconn.models.skewness.robust import MARGIN, Moments, third_moments
from bidsconn.timeseries import Array

#: Fewer independent subjects make no two halves that could confirm each other.
FEWEST_SUBJECTS = 6

_OBJECTS = 2.0  # t of the moments against a collider's direction
_HINTS = 1.5  # t from which a sample size is worth estimating
_POWER = 0.8
_SHARED = 0.3  # more margin for each unit of background: a shared input favours its main target


@dataclass(frozen=True, eq=False)
class Evidence:
    """(links,) arrays. A direction is 1 from a pair's first region to its second, -1 back, or 0.

    Attributes
    ----------
    by_moments, by_collider
        The direction that each kind of evidence gives.
    other_parent
        The region that makes the collider, or -1.
    conflict
        The evidence points both ways, so neither direction is kept.
    unsure
        Only a collider gives a direction, and an unseen removal of the global signal could too.
    withheld
        Why no direction can be supported, or "".
    p_fdr
        The smaller of the two kinds' adjusted p-values for the supported direction.
    hint, growth
        A direction that more subjects might support, and by what factor the cohort must grow.
    """

    moments: Moments
    by_moments: Array
    by_collider: Array
    other_parent: np.ndarray
    conflict: Flags
    unsure: Flags
    withheld: np.ndarray
    p_fdr: Array
    hint: Array
    growth: Array

    @property
    def direction(self) -> Array:
        """The supported direction."""
        return np.asarray(np.sign(self.by_moments + self.by_collider))


def weigh(measured: Measured, units: Sequence[int], *, kept: bool) -> Evidence:
    """Test third moments and colliders on every link, and drop what an assumption does not bear.

    ``kept`` says that the series are known to have their global signal.
    """
    cohort = measured.cohort
    links, alpha = cohort.links, cohort.search.alpha
    moments = third_moments(measured.moments, units)
    triples = colliders(measured.triples, units, links)
    withheld = links.withheld(moments.varying)
    usable, enough = (withheld == "") & ~moments.both_ways, max(units) + 1 >= FEWEST_SUBJECTS
    skewed = (
        usable
        & (not cohort.skewness.leftward)
        & (moments.size > MARGIN + _SHARED * links.background)
    )
    open_ = usable & (not links.centred)

    by_moments = moments.sign * (skewed & enough & moments.directed(alpha))
    found, trusted = triples.found(alpha), triples.firm | kept
    into = np.isfinite(_best_triples(triples, found, triples.p, links)[0]) & open_ & enough
    way = into[0] * 1.0 - into[1]
    against = skewed & moments.leaning & (moments.t > _OBJECTS) & (way == -moments.sign)
    conflict = against | into.all(axis=0)
    p_collider, other = _best_triples(triples, found & trusted, fdr(triples.p), links)
    by_moments, way = by_moments * ~conflict, way * ~conflict
    by_collider = way * np.isfinite(p_collider).any(axis=0)
    unsure = (way != 0) & (by_collider == 0) & (by_moments == 0)
    side = (by_collider < 0).astype(int), np.arange(len(conflict))
    p_fdr = np.fmin(
        np.where(by_moments, fdr(moments.p), np.nan),
        np.where(by_collider, p_collider[side], np.nan),
    )

    t_collider = -_best_triples(triples, triples.leaning & trusted, -triples.t, links)[0]
    t = np.array([*np.where(open_, t_collider, 0), moments.t * (skewed & moments.leaning)])
    hint = np.choose(t.argmax(axis=0), [1, -1, moments.sign]) * (t.max(axis=0) > _HINTS) * ~conflict
    needed = special.ndtri(_POWER) - special.ndtri(alpha / 2 / max(len(hint), 1))
    growth = np.where(hint * ~unsure, (needed / t.max(axis=0).clip(_HINTS)) ** 2, np.nan)
    other_parent = np.where(by_collider, other[side], -1)
    hint = np.where(unsure, way, hint)
    return Evidence(
        moments,
        by_moments,
        by_collider,
        other_parent,
        conflict,
        unsure,
        withheld,
        p_fdr,
        hint,
        growth,
    )


def _best_triples(
    triples: Colliders, chosen: Flags, cost: Array, links: Links
) -> tuple[Array, np.ndarray]:
    """The least cost among the chosen triples that hold each arrow, and that triple's other parent.

    Both are (2, links): from a pair's first region to its second, and back. No triple costs inf.
    """
    least, other = np.full(links.adjacent.shape, np.inf), np.full(links.adjacent.shape, -1)
    for triple in sorted(np.flatnonzero(chosen), key=lambda number: -cost[number]):
        parents, child = triples.parents[:, triple], triples.child[triple]
        least[parents, child], other[parents, child] = cost[triple], parents[::-1]
    cells = links.pairs, links.pairs[::-1]
    return least[cells], other[cells]
