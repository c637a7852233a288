"""Copula directional dependence (Lee and Kim 2019).

With u and v the pseudo-observations of two regions, a beta regression gives the mean
``mu = logistic(b0 + b1 u)`` of v, and::

    rho2(u -> v) = var(mu) / var(v)          delta = rho2(u -> v) - rho2(v -> u)

An edge is kept when its pair is dependent or, as in the paper, when the local false discovery rate
of ``atanh(rho)`` is low. It has a direction when the interval of delta lies above 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.errors import Excluded
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.models.beta_regression import BetaFits, beta_regressions
from bidsconn.models.copula_influence import delta_sd, much_tied
from bidsconn.models.copula_selection import Null, lfdr_threshold, local_rates
from bidsconn.models.effective import centred, effective_volumes, spread, varying
from bidsconn.models.pearson import correlation_p
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

Transform = Literal["ranks", "interpolated"]
Interval = Literal["auto", "influence", "jackknife", "bootstrap", "subsample_mean"]
Rows = NDArray[np.bool_]

REPLICATES = 200

_FEWEST_VOLUMES = 20
_KEPT_SHARE = 0.7
_FEWEST_BLOCKS = 10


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
        1 where ``p_fdr`` is under alpha, or ``lfdr`` under the threshold if that selects; else 0.
    favoured
        1 where ``delta`` and its whole interval are above 0, else 0.
    null, null_share, null_sd
        The null that ``lfdr`` used, the share of null edges, and the SD of their ``atanh(rho)``.
    volumes, block_length
        Usable volumes, and how many adjacent ones the interval kept or dropped together.
    warnings
        What to doubt, in whole sentences.
    p, p_fdr
        The test that the pair is independent, and its Benjamini-Hochberg value over the pairs.
    delta_bias, delta_sd, delta_rmse
        The bias, standard deviation and root mean squared error of ``delta``. The first and the
        last need replicates, and are NaN with the influence interval.
    b0, b1
        The intercept and slope of the beta regression.
    mixture
        (bins, 4): ``atanh(rho)``, its observed density, and the null and other parts of its fit.
    interval
        The interval that was used.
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
    p: Array
    p_fdr: Array
    delta_bias: Array
    delta_sd: Array
    delta_rmse: Array
    b0: Array
    b1: Array
    mixture: Array
    interval: str


class Error(NamedTuple):
    """``[source, target]`` ends of the 95% interval of delta, its bias and its SD."""

    low: Array
    high: Array
    bias: Array
    sd: Array


def cdd(
    data: Any,
    *,
    transform: Transform = "ranks",
    interval: Interval = "auto",
    replicates: int | None = None,
    null: Null = "auto",
    threshold: float | None = None,
    shared_lfdr: bool = False,
    alpha: float = 0.05,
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
        ``"influence"`` sums each volume's influence over blocks of adjacent volumes, with no refit.
        ``"jackknife"`` drops 30% of the blocks of adjacent volumes, and ranks again.
        ``"bootstrap"`` is the basic bootstrap of the paper's text, for independent volumes.
        ``"subsample_mean"`` is what the authors' code does, and is far too narrow.
        ``"auto"`` is the first; or the jackknife when ``replicates`` is given, or when a fifth of
        some region's volumes have one value.
    replicates
        Subsamples behind any interval but ``"influence"``; 200 if not given.
    null
        ``"empirical"`` fits the null of the local FDR to the edges (Strimmer 2008);
        ``"theoretical"`` takes it from the effective number of volumes. ``"auto"`` is empirical
        from 11 regions on, unless there is no ``threshold`` and most pairs are dependent.
    threshold
        Select the edges whose local FDR is lower. Without it, 0.2 when ``null`` is named; and
        when that is ``"auto"``, the test selects.
    shared_lfdr
        Give both directions the local FDR of the stronger, as the authors' script does.
    alpha
        False discovery rate of the test, which is that of the ranks' correlation at the effective
        number of volumes.
    seed
        Seed of the subsamples.

    Returns
    -------
    CddResult
    """
    check_choice("transform", transform, get_args(Transform))
    check_choice("interval", interval, get_args(Interval))
    check_choice("null", null, get_args(Null))
    if replicates is not None:
        check_count("replicates", replicates, least=10)
    check_count("seed", seed, least=0)
    check_level("alpha", alpha)
    if (threshold := lfdr_threshold(null, threshold)) is not None:
        check_level("threshold", threshold)
    series = as_timeseries(data)
    kept = varying(series, volumes=_FEWEST_VOLUMES)
    u = pseudo_observations(kept, transform)
    effective = effective_volumes(kept, u - u.mean(axis=0))
    fits = beta_regressions(u)
    delta = fits.rho2 - fits.rho2.T
    if np.isnan(delta).all():
        raise Excluded("No beta regression has a maximum: the series take too few distinct values.")

    if interval == "auto":
        interval = "jackknife" if replicates or much_tied(u).any() else "influence"
    length = _block_length(effective, len(u)) if interval in ("influence", "jackknife") else 1
    error = _error(interval, u, fits, length, replicates or REPLICATES, np.random.default_rng(seed))
    rates = local_rates(fits.rho2, effective, null, selects=threshold is not None)
    lfdr = np.where(delta >= 0, rates.lfdr, rates.lfdr.T) if shared_lfdr else rates.lfdr
    p, p_fdr = correlation_p(np.asarray(np.corrcoef(u.T), np.float64), np.maximum(effective - 2, 1))
    selected = p_fdr < alpha if threshold is None else lfdr < threshold
    matrices = {
        "rho2": fits.rho2,
        "delta": delta,
        "delta_low": error.low,
        "delta_high": error.high,
        "lfdr": lfdr,
        "selected": np.where(np.isnan(lfdr), np.nan, selected),
        "favoured": np.where(np.isnan(error.low), np.nan, (error.low > 0) & (delta > 0)),
        "p": p,
        "p_fdr": p_fdr,
        "delta_bias": error.bias,
        "delta_sd": error.sd,
        "delta_rmse": np.hypot(error.bias, error.sd),
        "b0": np.where(np.isnan(fits.rho2), np.nan, fits.parameters[..., 0]),
        "b1": np.where(np.isnan(fits.rho2), np.nan, fits.parameters[..., 1]),
    }
    return CddResult(
        series.regions,
        **{name: spread(matrix, kept, series) for name, matrix in matrices.items()},
        null=rates.null,
        null_share=rates.fit.null_share,
        null_sd=rates.fit.null_sd,
        volumes=len(u),
        block_length=length,
        warnings=(*_interval_warnings(interval, error.low), *rates.warnings),
        mixture=rates.mixture,
        interval=interval,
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


def _error(
    interval: Interval,
    u: Array,
    fits: BetaFits,
    length: int,
    replicates: int,
    generator: np.random.Generator,
) -> Error:
    if interval == "influence":
        return _influence_interval(u, fits, length)
    if interval == "jackknife":
        return _jackknife_interval(u, fits, length, replicates, generator)
    if interval == "bootstrap":
        return _bootstrap_interval(u, fits, replicates, generator)
    subsets = (generator.permutation(len(u)) < int(_KEPT_SHARE * len(u)) for _ in range(replicates))
    return subsample_mean_interval(u, fits, subsets)


def _influence_interval(u: Array, fits: BetaFits, length: int) -> Error:
    """Overlapping blocks have 1.5 times the degrees of freedom of as many as fit side by side."""
    delta, sd = fits.rho2 - fits.rho2.T, delta_sd(u, fits, length)
    margin = special.stdtrit(1.5 * (len(u) / length - 1), 0.975) * sd
    return Error(delta - margin, delta + margin, np.full_like(sd, np.nan), sd)


def subsample_mean_interval(u: Array, fits: BetaFits, subsets: Iterable[Rows]) -> Error:
    """The authors' interval: that of the *mean* over subsamples, which shrinks as they multiply."""
    mean, sd, count = _delta_moments((u[rows] for rows in subsets), fits, tolerance=1e-4)
    margin = special.stdtrit(count - 1, 0.975) * sd / np.sqrt(count)
    return Error(mean - margin, mean + margin, mean - (fits.rho2 - fits.rho2.T), sd)


def _bootstrap_interval(
    u: Array, fits: BetaFits, replicates: int, generator: np.random.Generator
) -> Error:
    """The basic bootstrap of the rows of ``u``: the quantiles, reflected about the estimate."""
    samples = (u[generator.integers(len(u), size=len(u))] for _ in range(replicates))
    rho2 = np.array([beta_regressions(sample, start=fits.parameters).rho2 for sample in samples])
    deltas, delta = rho2 - rho2.mT, fits.rho2 - fits.rho2.T
    upper, lower = np.quantile(deltas, [0.975, 0.025], axis=0, method="weibull")
    bias, sd = deltas.mean(axis=0) - delta, deltas.std(axis=0, ddof=1)
    return Error(2 * delta - upper, 2 * delta - lower, bias, sd)


def _jackknife_interval(
    u: Array, fits: BetaFits, length: int, replicates: int, generator: np.random.Generator
) -> Error:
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
    mean, sd, _ = _delta_moments(subsamples(), fits, tolerance=0.05)
    freedom = 1 / (1 / (1.5 * (blocks - 1)) + 1 / (replicates - 1))
    delta, scale = fits.rho2 - fits.rho2.T, kept / (blocks - kept)
    margin = special.stdtrit(freedom, 0.975) * sd * np.sqrt(scale)
    return Error(delta - margin, delta + margin, (mean - delta) * scale, sd * np.sqrt(scale))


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


def _interval_warnings(interval: Interval, low: Array) -> Iterator[str]:
    if interval == "subsample_mean":
        yield (
            "The authors' direction interval is not a test: it gives a direction to about 90% of "
            "pairs that have none. Set cdd.interval to influence before reading directions."
        )
    elif interval == "bootstrap":
        yield "The bootstrap takes volumes as independent. Set cdd.interval to influence for BOLD."
    if np.isnan(low).sum() > len(low):
        yield (
            "Some edges or intervals are n/a, because a series takes so few distinct values that "
            "its beta regression has no maximum, or no error. Leave that region out with "
            "--select."
        )
