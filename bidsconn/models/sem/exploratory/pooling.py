"""The subjects' cross-products. Every subset's correlation matrix is a sum of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsconn.errors import Excluded, listing
from bidsconn.models.effective import effective_volumes, standardised, varying
from bidsconn.models.sem.engine import Sample
from bidsconn.timeseries import Array, TimeSeries, as_timeseries


@dataclass(frozen=True, eq=False)
class Pool:
    """(subjects, regions, regions) ``correlations``, and each subject's numbers of volumes.

    ``alone`` is what a subject's own statistics count, and ``n_obs`` what the subject adds to the
    group's: all ``volumes``, or the independent ones. The group's are worth ``effective``.
    """

    subjects: tuple[str, ...]
    correlations: Array
    volumes: Array
    effective: float
    alone: Array
    n_obs: Array
    excluded: Mapping[str, str]

    @classmethod
    def of(cls, series: Mapping[Any, Any], regions: Sequence[str], *, effective: bool) -> "Pool":
        """Z-score each subject in turn. One who lacks a region is left out, with the reason."""
        moments, excluded = {}, {}
        for subject in series:
            try:
                moments[str(subject)] = _moments(as_timeseries(series[subject]), regions)
            except Excluded as error:
                excluded[str(subject)] = str(error)
        if not moments:
            reason = next(iter(excluded.values()), "There are none.")
            raise Excluded(f"No subject can enter the exploratory SEM. {reason}")
        correlations, volumes, independent = map(np.array, zip(*moments.values(), strict=True))
        worth = _worth(correlations, volumes, independent)
        alone = independent if effective else volumes
        n_obs = volumes * worth / volumes.sum() if effective else volumes
        return cls(tuple(moments), correlations, volumes, worth, alone, n_obs, excluded)

    def joined(self, rows: Any = slice(None)) -> tuple[Array, float]:
        """The correlation matrix of some subjects' z-scores end to end, and its observations."""
        matrix = np.average(self.correlations[rows], axis=0, weights=self.volumes[rows])
        return matrix, float(_whole(self.n_obs[rows].sum()))

    def without(self, left_out: Any) -> tuple[Array, Array]:
        """The same for each row of (subsets, k) positions of subjects who are left out."""
        products = self.correlations * self.volumes[:, None, None]
        matrices = products.sum(axis=0) - sum(products[column] for column in left_out.T)
        volumes = self.volumes.sum() - self.volumes[left_out].sum(axis=1)
        n_obs = self.n_obs.sum() - self.n_obs[left_out].sum(axis=1)
        return matrices / volumes[:, None, None], _whole(n_obs)


def _whole(n_obs: Any) -> Any:
    """A count of observations. The offset keeps half of an odd total clear of rounding error."""
    return np.maximum(np.floor(n_obs + 0.501), 2.0)


def _worth(correlations: Array, volumes: Array, independent: Array) -> float:
    """The number of independent volumes that would give the pooled correlations their variance.

    Subjects differ by more than their sampling error, and more volumes of the same subjects do not
    average that away. So the count is divided by Cochran's Q over its degrees of freedom, for
    Fisher's z, averaged over the pairs of regions.
    """
    worth = volumes.sum() ** 2 / np.sum(volumes**2 / independent)
    if len(volumes) > 1:
        rows, columns = np.triu_indices(correlations.shape[1], 1)
        z, weights = np.arctanh(correlations[:, rows, columns]), np.maximum(independent - 3, 1)
        q = weights @ (z - np.average(z, axis=0, weights=weights)) ** 2
        worth /= max(q.mean() / (len(volumes) - 1), 1)
    return float(_whole(worth))


def _moments(series: TimeSeries, regions: Sequence[str]) -> tuple[Array, float, float]:
    named = series.select(name for name in regions if name in series.regions)
    kept = varying(named, volumes=2 * len(regions) + 2)
    if lacking := [name for name in regions if name not in kept.regions]:
        raise Excluded(f"The base model needs {listing(lacking)}, which is missing or constant.")
    scores = standardised(kept)
    count = len(scores)
    correlation = Sample.of(scores.T @ scores / count, count).correlation
    effective = np.median(effective_volumes(kept, scores)[np.triu_indices(len(regions), 1)])
    return correlation, float(count), max(float(np.round(effective)), 2.0)
