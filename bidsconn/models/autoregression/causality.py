"""Residual Granger causality, with the safeguards that Zhang et al. (2016) call for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.models.autoregression import signed
from bidsconn.models.autoregression.estimates import Orders, given_neighbours, whole_sets
from bidsconn.models.autoregression.order import Candidates, Criterion
from bidsconn.models.autoregression.problem import MOST_REGIONS, Problem, problem_of
from bidsconn.models.autoregression.result import Checks, GrangerResult
from bidsconn.models.fdr import fdr
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LOW_PASSED, LowPassed
from bidsconn.timeseries import as_timeseries

Given = Literal["auto", "all", "neighbours"]

_PERMUTATIONS = 999
_DRIFTING = 0.9  # below this autocorrelation, a unit root is left open only for lack of data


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
    given: Given = "all",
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
    given
        What a conditional test holds fixed. ``"all"`` is the past of every region.
        ``"neighbours"`` is that of the target's best predictors, the source's nearest neighbours
        and the leading principal components. ``"auto"`` is ``"all"`` for up to 24 regions whose
        series carry that model, and with ``frequencies`` or ``permutations``. The commands use it.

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
    check_choice("given", given, get_args(Given))
    check_count("max_order", max_order, least=1)
    check_count("frequencies", frequencies, least=0)
    check_count("permutations", permutations or 0, least=0)
    check_count("seed", seed, least=0)
    check_level("alpha", alpha)
    whole = as_timeseries(data, tr=tr)
    problem = problem_of(whole, conditional, frequencies, low_passed)
    series, orders = problem.series, Orders(order, max_order, order_per_pair and not conditional)
    cycles = (np.arange(frequencies) + 0.5) / (2 * max(frequencies, 1))
    needs_all = bool(frequencies or permutations)
    if conditional and _takes_neighbours(problem, given, orders.least, needs_all):
        model, found = "neighbours", given_neighbours(problem, orders)
    else:
        if permutations is None:
            permutations = _PERMUTATIONS * (len(series.regions) <= MOST_REGIONS)
        model = "all" if conditional else "none"
        found = whole_sets(problem, orders, cycles, permutations, seed)

    gain, pooled = found.gain, found.tried
    if np.isnan(gain).all():
        raise Excluded(
            "The lagged series are collinear: a region is doubled or a sum of others, has no "
            "noise, or filtering left too few independent volumes. Select fewer regions, or set "
            "granger.conditional=false."
        )
    lags, freedom = (np.where(np.isnan(gain), np.nan, each) for each in (found.lags, found.freedom))
    usual = int(np.bincount(lags[np.isfinite(lags)].astype(int)).argmax())
    f = gain * freedom / lags
    p = special.fdtrc(lags, freedom, f)
    causality, p_fdr = np.log1p(gain), fdr(p)
    result = GrangerResult(
        regions=whole.regions,
        causality=causality,
        f=f,
        p=p,
        p_fdr=p_fdr,
        selected=p_fdr < alpha,
        delta=causality - causality.T,
        order=usual,
        freedom=int(np.median(freedom[lags == usual])),
        criteria={name: pooled.score(name)[0] for name in get_args(Criterion)},
        checks=found.checks,
        frequencies=cycles / (series.step * (whole.tr or 1)),
        spectrum=found.spectrum,
        warnings=(),
        _paths=found.paths,
        _by_size=partial(
            signed.by_set_size, series, orders.criterion, max_order, few=model == "neighbours"
        ),
        pair_order=lags,
        pair_freedom=freedom,
        chosen_by=_chosen_by(pooled, order),
        step=series.step,
        given=model,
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


def _takes_neighbours(problem: Problem, given: Given, order: int, needs_all: bool) -> bool:
    if given == "neighbours" and needs_all:
        raise UsageError(
            "Spectra and permutations need one model of all regions, or pairwise ones. Set "
            "granger.given=all, or leave out granger.frequencies and granger.permutations."
        )
    return given == "neighbours" or not (given == "all" or needs_all or problem.carries(order))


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


def _doubts(result: GrangerResult, problem: Problem) -> Iterator[str]:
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
    if result.given == "all" and problem.crowded:
        yield (
            "The series are short for this many regions at their autocorrelation, so the F tests "
            "may find too many edges. Select fewer regions, or set granger.given=neighbours."
        )
