"""Subgroups of subjects with like connectivity (Gates et al. 2017)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bidsconn.models.sem.design import Model
from bidsconn.timeseries import Array

_WALK_STEPS = 4


def similarity(models: Sequence[Model]) -> Array:
    """(subjects, subjects) counts of the effects that are significant with one sign in both.

    An effect is a path of the group model, or the expected change of an absent path. The
    smallest count is subtracted, and the diagonal is 0.
    """
    signs = np.array([_signs(model, len(models)).ravel() for model in models])
    positive, negative = (signs > 0).astype(float), (signs < 0).astype(float)
    counts = positive @ positive.T + negative @ negative.T
    counts -= counts.min()
    np.fill_diagonal(counts, 0)
    return counts


def walktrap(weights: Array) -> tuple[list[int], float]:
    """Each subject's community (Pons and Latapy 2006), numbered from 1, and the modularity."""
    import igraph  # slow to import

    if not weights.any():
        return [1] * len(weights), 0.0
    graph = igraph.Graph.Weighted_Adjacency(weights.tolist(), mode="undirected")
    found = graph.community_walktrap(weights="weight", steps=_WALK_STEPS).as_clustering()
    first_seen = list(dict.fromkeys(found.membership))
    modularity = graph.modularity(found.membership, weights="weight")
    return [first_seen.index(label) + 1 for label in found.membership], float(modularity)


def _signs(model: Model, subjects: int) -> np.ndarray:
    design = model.design
    pairs = len(design.columns) * (len(design.columns) - 1) / 2
    rules = design.terms.rules
    level = rules.alpha / rules.counted(subjects)
    wanted = model.candidate_indices() > special.chdtri(1, level / pairs)
    signs = np.zeros(design.terms.allowed.shape, np.int8)
    signs[design.block] = np.where(wanted, np.sign(model.solution.expected_changes), 0)
    critical = special.chdtri(1, level)
    for path, z in model.z.items():
        signs[path] = np.sign(z) if z**2 > critical else 0
    return signs
