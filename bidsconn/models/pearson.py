"""Pearson and partial correlation: the undirected baseline."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from bidsconn.models.arguments import check_choice
from bidsconn.models.effective import effective_volumes, spread, standardised, varying
from bidsconn.models.fdr import fdr
from bidsconn.models.partial import neighbour_statistics, shrunk_partial
from bidsconn.timeseries import Array, as_timeseries

Shrink = Literal["auto", "always", "never"]

_FEWEST_VOLUMES = 8
_FEW_REGIONS = 20
_SINGULAR = 1e-10
_UNSTEADY = (
    "There are too few independent volumes (under twice the number of regions) for stable partial "
    "correlations: they are mostly noise, and their p-values are n/a where no degree of freedom is "
    "left. Set correlation.shrink to auto."
)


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
    shrunk
        Whether ``partial`` is the shrunk estimate.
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
    shrunk: bool = False


def correlation(data: Any, *, shrink: Shrink = "never") -> CorrelationResult:
    """Pearson and partial correlations, with tests that allow for autocorrelation.

    Each is tested by Student's t with ``N_eff - 2 - k`` degrees of freedom, for k regions held
    fixed and the effective number of volumes ``N_eff`` of Bartlett (1935).

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries
        Each run is centred. A constant region counts as missing.
    shrink
        Whether the partial correlations come from a shrunk covariance (Ledoit and Wolf 2004).
        ``"auto"`` shrinks above 20 regions, and with under two independent volumes a region. With
        so few, and unless this is ``"never"``, a pair is tested given its regions' best predictors.
        The commands use ``"auto"``.

    Returns
    -------
    CorrelationResult
    """
    check_choice("shrink", shrink, get_args(Shrink))
    series = as_timeseries(data)
    kept = varying(series, volumes=_FEWEST_VOLUMES)
    scores = standardised(kept)
    count, width = scores.shape
    pearson = np.clip(scores.T @ scores / count, -1, 1)
    effective = effective_volumes(kept, scores)
    steady = bool(np.median(effective) >= 2 * width)
    plain, warnings = _partial(pearson, count) if steady or shrink == "never" else (None, ())
    shrunk = shrink == "always" or (shrink == "auto" and (width > _FEW_REGIONS or not steady))
    if plain is None or (shrunk and warnings):
        tested, warnings = neighbour_statistics(kept, scores, effective), ()
    else:
        tested = plain, effective - width
        warnings = warnings or (_UNSTEADY,) * (not steady)
    matrices = (
        *(pearson, *correlation_p(pearson, effective - 2)),
        *(shrunk_partial(scores) if shrunk or plain is None else plain, *correlation_p(*tested)),
        effective,
    )
    r, p, p_fdr, given, given_p, given_fdr, effective = (spread(m, kept, series) for m in matrices)
    return CorrelationResult(
        series.regions, r, p, p_fdr, given, given_p, given_fdr, effective, count, warnings, shrunk
    )


def _partial(pearson: Array, volumes: int) -> tuple[Array, tuple[str, ...]]:
    """The plain partial correlations; or NaN, and why."""
    unknown = np.full_like(pearson, np.nan)
    if volumes < len(pearson) + 3:
        return unknown, (
            "There are too few volumes for partial correlations, which are n/a: they need 3 more "
            "volumes than regions. Set correlation.shrink to auto.",
        )
    values, vectors = np.linalg.eigh(pearson)
    if values[0] < _SINGULAR * values[-1]:
        return unknown, (
            "Partial correlations are n/a, because some region is a sum of others: a region is "
            "doubled, or filtering left too few independent volumes. Select fewer regions.",
        )
    precision = (vectors / values) @ vectors.T
    scale = np.sqrt(np.diag(precision))
    return np.clip(-precision / np.outer(scale, scale), -1, 1), ()


def correlation_p(r: Array, freedom: Array) -> tuple[Array, Array]:
    """Two-sided p-values, and those adjusted with each pair counted once."""
    upper = np.triu_indices(len(r), 1)
    halves = np.where(freedom[upper] >= 1, freedom[upper], np.nan) / 2
    p, adjusted = np.zeros((2, *r.shape))
    p[upper] = special.betainc(halves, 0.5, 1 - r[upper] ** 2)
    adjusted[upper] = fdr(p[upper])
    return p + p.T, adjusted + adjusted.T
