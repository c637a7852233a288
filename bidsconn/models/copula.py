"""Copula directional dependence (Lee and Kim 2019).

With u and v the pseudo-observations of two regions, a beta regression gives the mean
``mu = logistic(b0 + b1 u)`` of v, and::

    rho2(u -> v) = var(mu) / var(v)          delta = rho2(u -> v) - rho2(v -> u)

An edge is kept when the local false discovery rate of ``atanh(rho)`` is low, and it has a
direction when the interval of delta lies above 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.errors import Excluded
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.models.beta_regression import BetaFits, beta_regressions
from bidsconn.models.effective import centred, effective_volumes, spread, varying
from bidsconn.models.local_fdr import LocalFdr, empirical_lfdr, theoretical_lfdr
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

Transform = Literal["ranks", "interpolated"]
Interval = Literal["jackknife", "bootstrap", "subsample_mean"]
Null = Literal["auto", "empirical", "theoretical"]
Rows = NDArray[np.bool_]

_FEWEST_VOLUMES = 20
_KEPT_SHARE = 0.7
_FEWEST_BLOCKS = 10
# An empirical null wants 200 values, and a pair gives four.
_FEWEST_REGIONS_FOR_NULL = 11
# The prior SD of a true atanh(rho), when the null is theoretical.
_EFFECT_SD = 0.4


@dataclass(frozen=True, eq=False)
class CddResult:
    """(regions, regions) ``[source, target]`` matrices; NaN on the diagonal and where unknown.

    Attributes
    ----------
    rho2
        The share of the variance of the target's pseudo-observations that the source explains.
    delta, delta_low, delta_high
        ``rho2`` less that of the reverse direction, and its 95% interval.
    lfdr
        The local false discovery rate.
    selected
        1 where ``lfdr`` is under the threshold, else 0.
    favoured
        1 where ``delta`` and its whole interval are above 0, else 0.
    null, null_share, null_sd
        The null that ``lfdr`` used, the share of null edges, and the SD of their ``atanh(rho)``.
    volumes, block_length
        Usable volumes, and how many adjacent ones the interval kept or dropped together.
    warnings
        What to doubt, in whole sentences.
    """

    regions: tuple[str, ...]
    rho2: Array
    delta: Array
    delta_low: Array
    delta_high: Array
    lfdr: Array
    selected: Array
    favoured: Array
    null: Literal["empirical", "theoretical"]
    null_share: float
    null_sd: float
    volumes: int
    block_length: int
    warnings: tuple[str, ...]


def cdd(
    data: Any,
    *,
    transform: Transform = "ranks",
    interval: Interval = "jackknife",
    replicates: int = 200,
    null: Null = "auto",
    threshold: float = 0.2,
    shared_lfdr: bool = False,
    seed: int = 0,
) -> CddResult:
    """Copula directional dependence of every ordered pair of regions (Lee and Kim 2019).

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries
        Several runs are each centred. A constant region counts as missing.
    transform
        ``"ranks"`` divides ranks by N + 1. ``"interpolated"`` is the authors' distribution
        function, which depends on the data's offset and units.
    interval
        ``"jackknife"`` drops 30% of the blocks of adjacent volumes, and ranks again.
        ``"bootstrap"`` is the basic bootstrap of the paper's text, for independent volumes.
        ``"subsample_mean"`` is what the authors' code does, and is far too narrow.
    replicates
        Subsamples behind the interval.
    null
        ``"empirical"`` fits the null of the local FDR to the edges (Strimmer 2008);
        ``"theoretical"`` takes it from the effective number of volumes. ``"auto"`` is empirical
        from 11 regions on.
    threshold
        An edge is selected when its local FDR is lower.
    shared_lfdr
        Give both directions the local FDR of the stronger, as the authors' script does.
    seed
        Seed of the subsamples.

    Returns
    -------
    CddResult
    """
    check_choice("transform", transform, get_args(Transform))
    check_choice("interval", interval, get_args(Interval))
    check_choice("null", null, get_args(Null))
    check_count("replicates", replicates, least=10)
    check_count("seed", seed, least=0)
    check_level("threshold", threshold)
    series = as_timeseries(data)
    kept = varying(series, volumes=_FEWEST_VOLUMES)
    u = pseudo_observations(kept, transform)
    effective = effective_volumes(kept, u - u.mean(axis=0))
    fits = beta_regressions(u)
    delta = fits.rho2 - fits.rho2.T
    if np.isnan(delta).all():
        raise Excluded("No beta regression has a maximum: the series take too few distinct values.")

    generator = np.random.default_rng(seed)
    if interval == "jackknife":
        length = _block_length(effective, len(u))
        low, high = _jackknife_interval(u, fits, length, replicates, generator)
    elif interval == "bootstrap":
        length, (low, high) = 1, _bootstrap_interval(u, fits, replicates, generator)
    else:
        length, size = 1, int(_KEPT_SHARE * len(u))
        subsets = (generator.permutation(len(u)) < size for _ in range(replicates))
        low, high = subsample_mean_interval(u, fits, subsets)

    enough = len(kept.regions) >= _FEWEST_REGIONS_FOR_NULL
    empirical = null == "empirical" or (null == "auto" and enough)
    chance_sd = 1 / np.sqrt(np.maximum(effective - 3, 1))
    lfdr, fitted = _edge_lfdr(fits.rho2, None if empirical else chance_sd)
    if shared_lfdr:
        lfdr = np.where(delta >= 0, lfdr, lfdr.T)
    selected = np.where(np.isnan(lfdr), np.nan, lfdr < threshold)
    favoured = np.where(np.isnan(low), np.nan, (low > 0) & (delta > 0))
    warnings = (
        *_interval_warnings(interval, low, effective),
        *_null_warnings(null, enough, fitted.null_sd / float(np.median(chance_sd))),
    )
    rho2, delta, low, high, lfdr, selected, favoured = (
        spread(matrix, kept, series)
        for matrix in (fits.rho2, delta, low, high, lfdr, selected, favoured)
    )
    return CddResult(
        *(series.regions, rho2, delta, low, high, lfdr, selected, favoured),
        null="empirical" if empirical else "theoretical",
        null_share=fitted.null_share,
        null_sd=fitted.null_sd,
        volumes=len(u),
        block_length=length,
        warnings=warnings,
    )


def pseudo_observations(series: TimeSeries, transform: Transform) -> Array:
    """(usable volumes, regions) values inside (0, 1): each series through its own distribution."""
    values = centred(series) if np.ptp(series.run) else series.values[series.valid]
    if transform == "ranks":
        return _ranks(_levels(values))
    u = np.column_stack([interpolated_cdf(column) for column in values.T])
    if (outside := ((u <= 0) | (u >= 1)).any(axis=0)).any():
        raise Excluded(
            f"An extreme of region {series.regions[outside.argmax()]!r} is a multiple of 100, "
            "which the authors' transform maps to 0 or 1. Set cdd.transform to ranks."
        )
    return u


def interpolated_cdf(x: Array) -> Array:
    """The authors' transform: linear between midpoints, and anchored at multiples of 100 or 0."""
    ordered = np.sort(x)
    first = 0.0 if ordered[0] > 0 else 100 * np.floor(ordered[0] / 100)
    last = 0.0 if ordered[-1] < 0 else 100 * np.ceil(ordered[-1] / 100)
    knots, which = np.unique(
        np.r_[first, (ordered[:-1] + ordered[1:]) / 2, last], return_inverse=True
    )
    heights = np.bincount(which, np.arange(len(x) + 1) / len(x)) / np.bincount(which)
    return np.asarray(np.interp(x, knots, heights))


def subsample_mean_interval(u: Array, fits: BetaFits, subsets: Iterable[Rows]) -> tuple[Array, ...]:
    """The authors' interval: that of the *mean* over subsamples, which shrinks as they multiply."""
    mean, sd, count = _delta_moments((u[rows] for rows in subsets), fits, tolerance=1e-4)
    margin = special.stdtrit(count - 1, 0.975) * sd / np.sqrt(count)
    return mean - margin, mean + margin


def _bootstrap_interval(
    u: Array, fits: BetaFits, replicates: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """The basic bootstrap of the rows of ``u``: the quantiles, reflected about the estimate."""
    samples = (u[generator.integers(len(u), size=len(u))] for _ in range(replicates))
    rho2 = np.array([beta_regressions(sample, start=fits.parameters).rho2 for sample in samples])
    upper, lower = np.quantile(rho2 - rho2.mT, [0.975, 0.025], axis=0, method="weibull")
    twice = 2 * (fits.rho2 - fits.rho2.T)
    return twice - upper, twice - lower


def _jackknife_interval(
    u: Array, fits: BetaFits, length: int, replicates: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """The delete-d jackknife (Shao and Wu 1989) over blocks that start at a random volume."""
    count, levels = len(u), _levels(u)
    blocks = count // length
    kept = round(_KEPT_SHARE * blocks)
    block_of = np.arange(count) * blocks // count

    def subsamples() -> Iterator[Array]:
        for _ in range(replicates):
            chosen = generator.permutation(blocks) < kept
            yield _ranks(levels[chosen[np.roll(block_of, generator.integers(count))]])

    # A Newton step under 0.05 leaves an error of about 1% of the spread that is being measured.
    _, sd, _ = _delta_moments(subsamples(), fits, tolerance=0.05)
    freedom = 1 / (1 / (1.5 * (blocks - 1)) + 1 / (replicates - 1))
    margin = special.stdtrit(freedom, 0.975) * sd * np.sqrt(kept / (blocks - kept))
    delta = fits.rho2 - fits.rho2.T
    return delta - margin, delta + margin


def _delta_moments(
    samples: Iterable[Array], fits: BetaFits, *, tolerance: float
) -> tuple[Array, Array, int]:
    """The mean and SD of delta over subsamples, and their number. One failed fit gives NaN."""
    mean, squares, count = np.zeros_like(fits.rho2), np.zeros_like(fits.rho2), 0
    for count, sample in enumerate(samples, start=1):
        rho2 = beta_regressions(sample, start=fits.parameters, tolerance=tolerance).rho2
        change = rho2 - rho2.T - mean
        mean += change / count
        squares += change**2 * (1 - 1 / count)
    return mean, np.sqrt(squares / (count - 1)), count


def _block_length(effective: Array, count: int) -> int:
    """2.5 times the volumes that are worth one independent volume, in the slower pairs."""
    slow = np.quantile(effective[np.triu_indices(len(effective), 1)], 0.1)
    return int(min(np.ceil(2.5 * count / slow), count // _FEWEST_BLOCKS))


def _levels(values: Array) -> NDArray[np.intp]:
    """Each value's place among the distinct values of its column, offset by the column."""
    places = [np.unique(column, return_inverse=True)[1] for column in values.T]
    return np.column_stack(places) + len(values) * np.arange(values.shape[1])


def _ranks(levels: NDArray[np.intp]) -> Array:
    """Midranks over N + 1, from any rows of :func:`_levels`, by counting and not sorting."""
    count, width = levels.shape
    tally = np.bincount(levels.ravel())
    midranks = np.cumsum(tally) - (tally - 1) / 2
    return np.asarray((midranks[levels] - count * np.arange(width)) / (count + 1))


def _edge_lfdr(rho2: Array, chance_sd: Array | None) -> tuple[Array, LocalFdr]:
    known = np.isfinite(rho2)
    z = np.arctanh(np.sqrt(np.minimum(rho2[known], 1 - 1e-12)))
    if chance_sd is None:
        fitted = empirical_lfdr(np.r_[z, -z])
    else:
        fitted = theoretical_lfdr(z, chance_sd[known], effect_sd=_EFFECT_SD, copies=2)
    lfdr = np.full_like(rho2, np.nan)
    lfdr[known] = fitted.lfdr[: len(z)]
    return lfdr, fitted


def _interval_warnings(interval: Interval, low: Array, effective: Array) -> Iterator[str]:
    if interval == "subsample_mean":
        yield (
            "The authors' direction interval is not a test: it gives a direction to about 90% of "
            "pairs that have none. Set cdd.interval to jackknife before reading directions."
        )
    elif interval == "bootstrap":
        yield "The bootstrap takes volumes as independent. Set cdd.interval to jackknife for BOLD."
    elif np.median(effective) < 2 * _FEWEST_BLOCKS:
        yield "There are under 20 independent volumes, so the direction intervals are rough."
    if np.isnan(low).sum() > len(low):
        yield (
            "Some edges or intervals are n/a, because a series takes so few distinct values that "
            "its beta regression has no maximum."
        )


def _null_warnings(null: Null, enough: bool, width_over_chance: float) -> Iterator[str]:
    if null == "auto" and not enough:
        yield (
            f"With under {_FEWEST_REGIONS_FOR_NULL} regions there are too few edges to fit the "
            "null of the local FDR to, so it is the theoretical one: that of independent regions."
        )
    elif null == "empirical" and not enough:
        yield (
            f"With under {_FEWEST_REGIONS_FOR_NULL} regions the fitted null of the local FDR is "
            "unreliable, and so is the selection. Set cdd.null to auto."
        )
    if width_over_chance > 2:
        yield (
            "Most pairs are dependent, so the fitted null of the local FDR is over twice as wide "
            "as chance: only edges that stand out from the rest are selected, and there may be "
            "none. Set cdd.null to theoretical to select every dependent pair."
        )
