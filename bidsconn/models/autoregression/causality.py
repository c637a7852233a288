"""Residual Granger causality, with the safeguards that Zhang et al. (2016) call for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.models.autoregression import checks, signed
from bidsconn.models.autoregression.least_squares import Sets, fit, place, sample_size
from bidsconn.models.autoregression.order import (
    Candidates,
    Criterion,
    candidates,
    highest_order,
    rows_needed,
)
from bidsconn.models.autoregression.result import Checks, GrangerResult
from bidsconn.models.autoregression.spectral import geweke
from bidsconn.models.effective import centred, varying
from bidsconn.models.fdr import fdr
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LOW_PASSED, LowPassed, at_step
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

_PERMUTATIONS, _MOST_PERMUTED_REGIONS = 999, 64
#: Regions x a^2 / (1 - a^2) for each row, at autocorrelation a; beyond it false positives pass 8%.
_CROWDED = 0.15
_DRIFTING = 0.9  # below this autocorrelation, a unit root is left open only for lack of data
_MOST_SAMPLED_PAIRS = 2016
_MOST_SPECTRUM_CELLS = 2 * 10**7


@dataclass(frozen=True, eq=False)
class _Problem:
    """Standardised series of the ``kept`` ones among ``width`` regions, and the sets to model.

    ``scale`` holds their standard deviations, and ``memory`` their lag-1 autocorrelations.
    """

    series: TimeSeries
    scale: Array
    memory: Array
    sets: Sets
    kept: Sets
    width: int

    @property
    def sampled(self) -> slice:
        """Which sets choose the order and get the checks: all, or evenly spaced ones."""
        return slice(None, None, -(-len(self.sets) // _MOST_SAMPLED_PAIRS))

    @property
    def sample(self) -> Sets:
        """Those sets."""
        return self.sets[self.sampled]

    def matrix(self, parts: Iterable[tuple[Sets, Any]], *tail: int) -> Array:
        """A ``[source, target, ...]`` array over all regions, from sets and their values."""
        matrix = np.full((self.width, self.width, *tail), np.nan)
        for sets, values in parts:
            place(matrix, self.kept[sets], values)
        matrix[np.diag_indices(self.width)] = np.nan
        return matrix


def granger(
    data: Any,
    *,
    order: Criterion | int = "aicc",
    max_order: int = 8,
    conditional: bool = True,
    alpha: float = 0.05,
    frequencies: int = 0,
    permutations: int | None = None,
    tr: float | None = None,
    seed: int = 0,
    order_per_pair: bool = False,
    low_passed: LowPassed = "step",
) -> GrangerResult:
    """Granger causality between all ordered pairs of regions.

    The model is x(t) = c + A_1' x(t - 1) + ... + A_p' x(t - p) + e(t), with one c a run. The
    causality from a source to a target is ln(restricted / full residual variance of the target),
    where the restricted equation lacks the source's past.

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries
        No lag spans a censored volume or two runs. A constant region counts as missing.
    order
        A number, or the criterion that chooses it: ``"aicc"`` (multivariate), ``"bic"`` or
        ``"aicc-zhang"`` (the univariate formula with all parameters counted). Where the last
        is undefined at every order, ``"aicc"`` chooses.
    max_order
        The highest order to try. It is lowered to what the data carry.
    conditional
        One model of all regions; or, if False, a model for each pair. The pairs share
        the order with the least mean criterion.
    alpha
        False discovery rate of ``selected``.
    frequencies
        Give Geweke's causality at the centres of this many equal bands, up to the Nyquist.
    permutations
        Shuffles for the test of the signed paths. Without it, 999 up to 64 regions, else none.
    tr
        Repetition time in seconds, to give frequencies in Hz.
    order_per_pair
        Let each pairwise model choose its own order, as the paper does. The F tests do not allow
        for that choice, and find a little too much.
    low_passed
        ``"step"`` fits low-passed series at the step that their band can carry: a lag is then
        several volumes. ``"keep"`` lags them by single volumes, and the tests are void.

    Returns
    -------
    GrangerResult

    Raises
    ------
    Excluded
        When the model has more parameters than the data carry, or the regions are collinear.
    """
    if isinstance(order, str):
        check_choice("order", order, get_args(Criterion))
    else:
        check_count("order", order, least=1)
    check_count("max_order", max_order, least=1)
    check_count("frequencies", frequencies, least=0)
    check_count("permutations", permutations or 0, least=0)
    check_count("seed", seed, least=0)
    check_level("alpha", alpha)
    given = as_timeseries(data, tr=tr)
    problem = _problem(given, conditional, frequencies, low_passed)
    series, sets = problem.series, problem.sets
    criterion: Criterion = order if isinstance(order, str) else "aicc"

    _require_rows(series, sets.shape[1], 1 if isinstance(order, str) else order)
    highest = highest_order(series, sets.shape[1], max_order)
    pooled = candidates(series, problem.sample, highest).pooled()
    orders = np.full(len(sets), pooled.to_fit(order)[0] if isinstance(order, str) else order)
    if order_per_pair and isinstance(order, str) and not conditional:
        orders = candidates(series, sets, highest).to_fit(order)
    fits = list(fit(series, sets, orders))

    gain = problem.matrix((f.sets, f.gain()) for f in fits)
    if np.isnan(gain).all():
        raise Excluded(
            "The lagged series are collinear: a region is doubled or a sum of others, has no "
            "noise, or filtering left too few independent volumes. Select fewer regions, or set "
            "granger.conditional=false."
        )
    lags = np.where(np.isnan(gain), np.nan, problem.matrix((f.sets, f.order) for f in fits))
    freedom = np.where(np.isnan(gain), np.nan, problem.matrix((f.sets, f.freedom) for f in fits))
    usual = int(np.bincount(lags[np.isfinite(lags)].astype(int)).argmax())
    f = gain * freedom / lags
    p = special.fdtrc(lags, freedom, f)
    causality, p_fdr = np.log1p(gain), fdr(p)

    if permutations is None:
        permutations = _PERMUTATIONS * (len(series.regions) <= _MOST_PERMUTED_REGIONS)
    cycles = (np.arange(frequencies) + 0.5) / (2 * max(frequencies, 1))
    result = GrangerResult(
        regions=given.regions,
        causality=causality,
        f=f,
        p=p,
        p_fdr=p_fdr,
        selected=p_fdr < alpha,
        delta=causality - causality.T,
        order=usual,
        freedom=int(freedom[lags == usual][0]),
        criteria={name: pooled.score(name)[0] for name in get_args(Criterion)},
        checks=_checks(problem, orders, max_order),
        frequencies=cycles / (series.step * (given.tr or 1)),
        spectrum=problem.matrix(
            ((f.sets, geweke(f, cycles)) for f in fits if frequencies), frequencies
        ),
        warnings=(),
        _paths=partial(_signed_paths, problem, criterion, highest, permutations, seed),
        _by_size=partial(signed.by_set_size, series, criterion, max_order),
        pair_order=lags,
        pair_freedom=freedom,
        chosen_by=_chosen_by(pooled, order),
        step=series.step,
    )
    doubts = (*_order_doubts(pooled, order, max_order, result.checks), *_doubts(result, problem))
    if low_passed == "keep" and low_pass_edge(series) is not None:
        doubts = (LOW_PASSED,)  # the other doubts then only follow from this one
    if order_per_pair and (conditional or not isinstance(order, str)):
        doubts += (
            "granger.order_per_pair has no effect: it needs granger.conditional=false, and a "
            "criterion as granger.order.",
        )
    return replace(result, warnings=doubts)


def _problem(
    given: TimeSeries, conditional: bool, frequencies: int, low_passed: LowPassed
) -> _Problem:
    series = at_step(varying(given, volumes=rows_needed(2, 1, 1) + 1), low_passed)
    width, values = len(series.regions), np.full(series.values.shape, np.nan)
    if len(given.regions) ** 2 * frequencies > _MOST_SPECTRUM_CELLS:
        raise UsageError(
            f"{frequencies} frequencies for each pair of {len(given.regions)} regions are more "
            f"than {_MOST_SPECTRUM_CELLS:,} values. Ask for fewer frequencies or fewer regions."
        )
    values[series.valid] = centred(series)
    scale = np.sqrt(np.nanmean(values**2, axis=0))
    series = replace(series, values=values / scale)
    pairs = series.lagged(1)
    memory = (pairs[:, 0] * pairs[:, 1]).sum(axis=0) / max(len(pairs), 1)
    # Sorted by autocorrelation, a sample of the pairs does not depend on the order of the regions.
    by_memory = np.argsort(memory)[np.transpose(np.triu_indices(width, 1))]
    sets = np.arange(width)[None] if conditional else by_memory
    kept = np.flatnonzero(np.isin(given.regions, series.regions))
    return _Problem(series, scale, memory, sets, kept, len(given.regions))


def _require_rows(series: TimeSeries, size: int, order: int) -> None:
    rows, runs = sample_size(series, order)
    if rows >= (needed := rows_needed(size, order, runs)):
        return
    most = max((n for n in range(2, size) if rows_needed(n, order, runs) <= rows), default=0)
    ways = ["set a lower granger.order"] * (order > 1)
    if most:
        ways += [
            "set granger.conditional=false for pairwise models",
            f"select at most {most} regions",
        ]
    counted = f" (low-passed, {series.redundancy:.1f} count as one)" * (series.redundancy > 1)
    raise Excluded(
        f"An order-{order} model of {size} regions has more parameters than the data carry: it "
        f"needs {needed} volumes with an unbroken past, and there are {rows}{counted}. "
        f"To go on, {', or '.join(ways) or 'use longer series or censor less'}."
    )


def _signed_paths(
    problem: _Problem, criterion: Criterion, highest: int, permutations: int, seed: int
) -> signed.SignedPaths:
    series, sets, inside = problem.series, problem.sets, np.ix_(problem.kept, problem.kept)
    tried = candidates(series, sets, highest)
    best = tried.to_fit(criterion)
    first_order_p = tried.first_order_p(best)
    first = list(fit(series, sets, np.ones_like(best)))
    higher = fit(series, sets[best > 1], best[best > 1])
    path = problem.matrix((f.sets, f.coefficients[:, 0]) for f in first)
    passed = np.where(np.isnan(first_order_p), np.nan, first_order_p >= signed.VERDICT_LEVEL)
    order, adequate = (
        problem.matrix([(sets, each[:, None, None])]) for each in (tried.best(criterion), passed)
    )
    signs = problem.matrix(((f.sets, signed.lag_signs(f)) for f in (*first, *higher)), 2)
    agrees, verdict = signed.judge(path, signs, adequate)
    coefficient, p = path.copy(), path.copy()
    coefficient[inside] *= problem.scale / problem.scale[:, None]
    p[inside] = signed.permutation_p(
        series, path[inside], conditional=len(sets) == 1, permutations=permutations, seed=seed
    )
    return signed.SignedPaths(
        coefficient, path, p, fdr(p), order, adequate, agrees, verdict, permutations
    )


def _checks(problem: _Problem, orders: NDArray[np.intp], max_order: int) -> Checks:
    fits = fit(problem.series, problem.sample, orders[problem.sampled])
    sample = [f.take(f.usable) for f in fits if f.usable.any()]
    statistic, limit = np.full((2, problem.width), np.nan)
    statistic[problem.kept], limit[problem.kept] = checks.unit_roots(problem.series, max_order).T
    return Checks(
        problem.matrix((f.sets, checks.radius(f)[:, None, None]) for f in sample),
        problem.matrix(
            (f.sets, checks.whiteness(problem.series, f)[:, None, None]) for f in sample
        ),
        statistic,
        np.where(np.isnan(statistic), np.nan, statistic < limit),
    )


def _chosen_by(tried: Candidates, order: Criterion | int) -> Criterion | None:
    if not isinstance(order, str):
        return None
    return "aicc" if np.isnan(tried.best(order)[0]) else order


def _order_doubts(
    tried: Candidates, order: Criterion | int, max_order: int, found: Checks
) -> Iterator[str]:
    if not isinstance(order, str):
        white = found.whiteness_p[np.isfinite(found.whiteness_p)]
        if tried.best("aicc")[0] > order and (fdr(white) < 0.05).sum() > 0.05 * len(white):
            yield (
                "The residuals are not white, and AICc chooses a higher order than the one that "
                "was set, so the F tests may find too many edges. Set granger.order=aicc."
            )
    elif _chosen_by(tried, order) != order:
        yield (
            "The criterion is undefined at every order for so many regions, so the multivariate "
            "AICc chose the order. Set granger.order=aicc, or select fewer regions."
        )
    elif tried.best(order)[0] == max_order:
        yield (
            "The chosen order is the highest that was tried, and may be too low. Raise "
            "granger.max_order."
        )


def _doubts(result: GrangerResult, problem: _Problem) -> Iterator[str]:
    found, count = result.checks, len(problem.kept)
    if np.isfinite(result.causality).sum() < count * (count - 1):
        yield (
            "Some pairs are n/a, because a region doubles another or has no noise. Leave it out "
            "with --select."
        )
    if (found.radius >= 1).any():
        yield (
            "A fitted model is not stationary, so its tests are void and it has no spectrum. "
            "Remove drift with --high-pass."
        )
    elif ((found.stationary[problem.kept] == 0) & (problem.memory > _DRIFTING)).any():
        yield (
            "A region drifts as if it had a unit root, which inflates the F tests. Remove drift "
            "with --high-pass."
        )
    memory = min(float(np.median(problem.memory**2)), 0.999)
    load = problem.sets.shape[1] * memory / (1 - memory) / sample_size(problem.series, 1)[0]
    if load > _CROWDED and problem.sets.shape[1] > 2:
        yield (
            "The series are short for this many regions at their autocorrelation, so the F tests "
            "may find too many edges. Select fewer regions, or set granger.conditional=false."
        )
