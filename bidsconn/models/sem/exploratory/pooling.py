"""The subjects' cross-products. Every subset's correlation matrix is a sum of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsconn.errors import Excluded, listing
from bidsconn.models.effective import effective_volumes, standardised, varying
from bidsconn.models.sem.engine import Sample
from bidsconn.timeseries import Array, TimeSeries


@dataclass(frozen=True, eq=False)
class Pool:
    """(subjects, regions, regions) ``correlations``, and each subject's numbers of volumes.

    ``n_obs`` is what the statistics count: ``volumes``, or ``effective`` on request.
    """

    subjects: tuple[str, ...]
    correlations: Array
    volumes: Array
    effective: Array
    n_obs: Array
    excluded: Mapping[str, str]

    @classmethod
    def of(
        cls, series: Mapping[str, TimeSeries], regions: Sequence[str], *, effective: bool
    ) -> "Pool":
        """Z-score each subject. One who lacks a region is left out, with the reason."""
        moments, excluded = {}, {}
        for subject in series:
            try:
                moments[subject] = _moments(series[subject], regions)
            except Excluded as error:
                excluded[subject] = str(error)
        if not moments:
            reason = next(iter(excluded.values()), "There are none.")
            raise Excluded(f"No subject can enter the exploratory SEM. {reason}")
        correlations, volumes, independent = map(np.array, zip(*moments.values(), strict=True))
        n_obs = independent if effective else volumes
        return cls(tuple(moments), correlations, volumes, independent, n_obs, excluded)

    def joined(self, rows: Any = slice(None)) -> tuple[Array, float]:
        """The correlation matrix of some subjects' z-scores end to end, and its observations."""
        matrix = np.average(self.correlations[rows], axis=0, weights=self.volumes[rows])
        return matrix, float(self.n_obs[rows].sum())

    def without(self, left_out: Any) -> tuple[Array, Array]:
        """The same for each row of (subsets, k) positions of subjects who are left out."""
        products = self.correlations * self.volumes[:, None, None]
        matrices = products.sum(axis=0) - sum(products[column] for column in left_out.T)
        volumes = self.volumes.sum() - self.volumes[left_out].sum(axis=1)
        return matrices / volumes[:, None, None], self.n_obs.sum() - self.n_obs[left_out].sum(
            axis=1
        )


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
