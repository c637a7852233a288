"""Networks of regions found from their connectivity, for figures of a whole brain."""

import numpy as np

from bidsconn.timeseries import Array

_NETWORKS, _LEAST_SIZE = 8, 10
_NEIGHBOUR_SHARE, _LEAST_NEIGHBOURS = 1 / 30, 5


def communities(similarity: Array) -> list[np.ndarray]:
    """The regions of each network, the largest network and its best connected regions first.

    Each region is joined to its most similar ones, and Ward's method clusters the leading
    eigenvectors of that graph. A region with no positive similarity is in no network.

    Parameters
    ----------
    similarity
        (regions, regions), such as correlations; NaN counts as 0, and direction is ignored.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    weights = np.nan_to_num(np.fmax(similarity, similarity.T), posinf=0).clip(0)
    np.fill_diagonal(weights, 0)
    linked = np.flatnonzero(weights.any(axis=1))
    count = min(_NETWORKS, len(linked) // _LEAST_SIZE)
    if count < 2:
        return []
    weights = weights[np.ix_(linked, linked)]
    neighbours = max(_LEAST_NEIGHBOURS, round(_NEIGHBOUR_SHARE * len(linked)))
    graph = np.where(weights >= np.sort(weights)[:, [-neighbours]], weights, 0)
    graph = np.maximum(graph, graph.T)
    scale = graph.sum(axis=1) ** -0.5
    places = np.linalg.eigh(graph * scale * scale[:, None])[1][:, -count:]
    places /= np.linalg.norm(places, axis=1, keepdims=True).clip(1e-12)
    labels = fcluster(linkage(places, "ward"), count, "maxclust")
    members = sorted(
        (np.flatnonzero(labels == k) for k in np.unique(labels)), key=len, reverse=True
    )
    return [linked[own[np.argsort(-graph[np.ix_(own, own)].sum(axis=1))]] for own in members]
