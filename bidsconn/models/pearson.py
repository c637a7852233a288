"""Pearson and partial correlation: the undirected baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bidsconn.models.effective import effective_volumes, spread, standardised, varying
from bidsconn.models.fdr import fdr
from bidsconn.timeseries import Array, as_timeseries

_FEWEST_VOLUMES = 8
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class CorrelationResult:
    """Symmetric (regions, regions) matrices: NaN on the diagonal and for a missing region.

    Attributes
    ----------
    pearson, p, p_fdr
        The correlation, its two-sided p-value, and that adjusted over the pairs.
    partial, partial_p, partial_p_fdr
        The same given all other regions. NaN where the volumes do not suffice.
    effective_volumes
        The number of independent volumes that the pair's autocorrelation leaves.
    volumes
        Usable volumes.
    warnings
        What to doubt, in whole sentences.
    """

    regions: tuple[str, ...]
    pearson: Array
    p: Array
    p_fdr: Array
    partial: Array
    partial_p: Array
    partial_p_fdr: Array
    effective_volumes: Array
    volumes: int
    warnings: tuple[str, ...]


def correlation(data: Any) -> CorrelationResult:
    """Pearson and partial correlations, with tests that allow for autocorrelation.

    Each is tested by Student's t with ``N_eff - 2 - k`` degrees of freedom, for k regions held
    fixed and the effective number of volumes ``N_eff`` of Bartlett (1935).

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries
        Each run is centred. A constant region counts as missing.

    Returns
    -------
    CorrelationResult
    """
    series = as_timeseries(data)
    kept = varying(series, volumes=_FEWEST_VOLUMES)
    scores = standardised(kept)
    count, width = scores.shape
    pearson = np.clip(scores.T @ scores / count, -1, 1)
    effective = effective_volumes(kept, scores)
    partial, warnings = _partial(pearson, count, float(np.median(effective)))
    matrices = (
        *(pearson, *correlation_p(pearson, effective - 2)),
        *(partial, *correlation_p(partial, effective - width)),
        effective,
    )
    r, p, p_fdr, given, given_p, given_fdr, effective = (spread(m, kept, series) for m in matrices)
    return CorrelationResult(
        series.regions, r, p, p_fdr, given, given_p, given_fdr, effective, count, warnings
    )


def _partial(pearson: Array, volumes: int, effective: float) -> tuple[Array, tuple[str, ...]]:
    width = len(pearson)
    unknown = np.full_like(pearson, np.nan)
    if volumes < width + 3:
        return unknown, (
            "There are too few volumes for partial correlations, which are n/a: they need 3 more "
            "volumes than regions. Select fewer regions.",
        )
    values, vectors = np.linalg.eigh(pearson)
    if values[0] < _SINGULAR * values[-1]:
        return unknown, (
            "Partial correlations are n/a, because some region is a sum of others: a region is "
            "doubled, or filtering left too few independent volumes. Select fewer regions.",
        )
    precision = (vectors / values) @ vectors.T
    scale = np.sqrt(np.diag(precision))
    partial = np.clip(-precision / np.outer(scale, scale), -1, 1)
    if effective < 2 * width:
        return partial, (
            "There are too few independent volumes (under twice the number of regions) for "
            "stable partial correlations: they are mostly noise, and their p-values are n/a "
            "where no degree of freedom is left. Select fewer regions.",
        )
    return partial, ()


def correlation_p(r: Array, freedom: Array) -> tuple[Array, Array]:
    """Two-sided p-values, and those adjusted with each pair counted once."""
    p = special.betainc(np.where(freedom >= 1, freedom, np.nan) / 2, 0.5, 1 - r**2)
    upper = np.triu_indices(len(r), 1)
    adjusted = np.zeros_like(p)
    adjusted[upper] = fdr(p[upper])
    return p, adjusted + adjusted.T
