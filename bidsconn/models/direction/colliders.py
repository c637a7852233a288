"""Direction from colliders: two regions that are linked to a third, and not with each other.

If the middle region drove either of the two, they would correlate by about the product of their
correlations with it: by 1 times that product in a chain or a fork, and by at least 3/4 of it when
both links run both ways. Gain and noise in the outer regions cancel in that ratio, and noise in the
middle one only raises it. So a ratio near 0 means that both links point into the middle.

Removing the global signal lowers every correlation, and can bring that of a chain's ends to 0.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.alignment import Pairs, Wave
from bidsconn.models.skewness.links import Links
from bidsconn.models.skewness.robust import Folds, Terms
from bidsconn.timeseries import Array

_TWO_WAY, _MARGIN, _HALF_MARGIN = 0.75, 0.4, 0.6
_UNSEEN = 0.05  # by so much a removal can lower correlations, beyond the most negative one


@dataclass(frozen=True, eq=False)
class Colliders:
    """Every open triple: (2, triples) ``parents``, and (triples,) arrays.

    ``t`` and ``p`` test the ratio against that of links which run both ways. A triple is
    ``leaning`` when the ratio is near 0 and no other path cancels the parents' correlation. It
    ``repeats`` when the ratio is small in both halves of the cohort. It is ``firm`` when the
    correlations speak against a removal of the global signal that is large enough to give it.
    """

    parents: Pairs
    child: np.ndarray
    leaning: Flags
    t: Array
    p: Array
    repeats: Flags
    firm: Flags

    def found(self, alpha: float) -> Flags:
        """The colliders, at this false discovery rate."""
        return np.asarray(self.leaning & self.repeats & (fdr(self.p) < alpha))


def triple_terms(waves: Sequence[Wave], links: Links) -> Terms:
    """Each open triple's outer correlation, and the product of the other two.

    That is taken within each subject, so that two kinds of people, who have one link each, do not
    make a collider.
    """
    x, z, y = ends = _open_triples(links)
    side = np.sign(links.correlation[x, y] * links.correlation[y, z])
    values, weights = np.empty((len(waves), 1, 2, len(y))), np.empty((len(waves), 1, len(y)))
    for own, weight, wave in zip(values, weights, waves, strict=True):
        series = wave.earlier(slice(None), links.delay)
        r = series @ series.T / series.shape[1]
        own[0] = side * r[x, z], side * r[x, y] * r[y, z]
        weight[0] = wave.present[ends].all(axis=0) * np.sqrt(series.shape[1])
    return Terms(values, weights)


def _open_triples(links: Links) -> np.ndarray:
    """(3, triples) regions: the two parents, and the child."""
    triples = [
        (x, z, y)
        for y, neighbours in enumerate(links.adjacent)
        for x, z in itertools.combinations(np.flatnonzero(neighbours), 2)
        if not links.adjacent[x, z]
    ]
    return np.array(triples, np.intp).reshape(-1, 3).T


def colliders(terms: Terms, units: Sequence[int], links: Links) -> Colliders:
    """Test every open triple."""
    folds, ends = Folds.of(terms, units), _open_triples(links)

    def ratio(mean: Array) -> Array:
        return np.asarray(mean[0] / mean[1].clip(1e-9))

    t = folds.t(lambda mean: _TWO_WAY * mean[1] - mean[0])
    first, second = (ratio(half) < _HALF_MARGIN for half in folds.halves())
    leaning = np.abs(ratio(folds.mean())) < _MARGIN
    steps = np.where(links.adjacent, links.correlation, 0)
    leaning[leaning] = [not _cancelled(steps, *triple) for triple in ends.T[leaning]]
    return Colliders(
        ends[:2], ends[2], leaning, t, folds.p_above(t), first & second, _firm(links, ends)
    )


def _firm(links: Links, ends: np.ndarray) -> Flags:
    """Such a removal would take a parent's correlation with distant regions well below 0.

    So there must be a linked region three or more links from a parent, and no value that low.
    """
    (x, z, y), r = ends, links.correlation
    near = links.adjacent + np.eye(len(r))
    distant = (near @ near == 0)[links.adjacent.any(axis=0)].any(axis=0)
    lowest = r.min(axis=0, initial=0)
    needed = _TWO_WAY * r[x, y] * r[y, z] - r[x, z].clip(0)
    return np.asarray((distant[x] | distant[z]) & (needed > _UNSEEN - lowest[[x, z]].min(axis=0)))


def _cancelled(steps: Array, x: int, z: int, y: int) -> bool:
    """Whether other routes of two or three links, as in a negative loop, undo the one through y."""
    around = np.arange(len(steps)) != y
    first, last = steps[x] * around, steps[z] * around
    others = first @ last + first @ steps @ last
    return bool(others / (steps[x, y] * steps[y, z]) < -_MARGIN / 2)
