"""The two ways to the tests: models of whole sets of regions, or of each pair's neighbours."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.models.autoregression import checks, signed
from bidsconn.models.autoregression.least_squares import fit
from bidsconn.models.autoregression.neighbours import (
    Neighbourhoods,
    Tests,
    nearest,
    neighbourhoods,
)
from bidsconn.models.autoregression.order import Candidates, Criterion, candidates, highest_order
from bidsconn.models.autoregression.problem import Problem, require_rows
from bidsconn.models.autoregression.result import Checks
from bidsconn.models.autoregression.spectral import geweke
from bidsconn.models.fdr import fdr
from bidsconn.timeseries import Array

_ROOM = 8  # series that an order must leave room for in a model of the neighbours


class Orders(NamedTuple):
    """What was asked: an order or a criterion, the highest to try, and whether pair by pair."""

    asked: Criterion | int
    highest: int
    per_pair: bool

    @property
    def criterion(self) -> Criterion:
        """The criterion, which is AICc beside an order that is given."""
        return self.asked if isinstance(self.asked, str) else "aicc"

    @property
    def least(self) -> int:
        """The order that the data must carry."""
        return 1 if isinstance(self.asked, str) else self.asked

    def among(self, tried: Candidates) -> int:
        """The order to fit."""
        return int(tried.to_fit(self.asked)[0]) if isinstance(self.asked, str) else self.asked


class Estimates(NamedTuple):
    """Each ``[source, target]`` test's gain, order and freedom, and the orders that were tried."""

    gain: Array
    lags: Array | int
    freedom: Array
    tried: Candidates
    checks: Checks
    spectrum: Array
    paths: Callable[[], signed.SignedPaths]


def whole_sets(
    problem: Problem, wanted: Orders, cycles: Array, permutations: int, seed: int
) -> Estimates:
    """One vector autoregression for each of the problem's sets."""
    series, sets = problem.series, problem.sets
    require_rows(series, sets.shape[1], wanted.least)
    highest = highest_order(series, sets.shape[1], wanted.highest)
    pooled = candidates(series, problem.sample, highest).pooled()
    orders = np.full(len(sets), wanted.among(pooled))
    if wanted.per_pair and isinstance(wanted.asked, str):
        orders = candidates(series, sets, highest).to_fit(wanted.asked)
    fits = list(fit(series, sets, orders))
    return Estimates(
        problem.matrix((f.sets, f.gain()) for f in fits),
        problem.matrix((f.sets, f.order) for f in fits),
        problem.matrix((f.sets, f.freedom) for f in fits),
        pooled,
        _checks(problem, orders, wanted.highest),
        problem.matrix(((f.sets, geweke(f, cycles)) for f in fits if len(cycles)), len(cycles)),
        partial(_signed_paths, problem, wanted.criterion, highest, permutations, seed),
    )


def given_neighbours(problem: Problem, wanted: Orders) -> Estimates:
    """An equation for each pair. Models of a region and the two that lead it choose the order.

    A target's own past may reach further, as far as AICc says: the F test needs white errors.
    """
    series, regions = problem.series, np.arange(len(problem.kept))[:, None]
    require_rows(series, 2, wanted.least)
    highest = max(highest_order(series, _ROOM, wanted.highest), 1)
    near, leading = nearest(series, highest)
    sets = np.hstack([regions, leading])
    pooled = candidates(series, sets if highest_order(series, 3, 1) else sets[:, :2], highest)
    order = wanted.among(pooled := pooled.pooled())
    alone = candidates(series, regions, max(highest_order(series, 4, wanted.highest), 1)).pooled()
    own_order = max(order, int(alone.to_fit("aicc")[0]))
    lags = max(own_order, min(highest, 2))
    held = neighbourhoods(series, near, problem.load, order, own_order, lags)
    tests = held.tests(order, own_order)
    white = checks.own_whiteness(series, lags, held.residuals(order, own_order), own_order)
    whiteness = problem.spread(np.tile(white, (len(white), 1)))
    return Estimates(
        problem.spread(tests.gain),
        order,
        problem.spread(tests.freedom),
        pooled,
        _with_unit_roots(problem, wanted.highest, np.full_like(whiteness, np.nan), whiteness),
        problem.matrix((), 0),
        partial(_neighbour_paths, problem, held, tests, order, own_order),
    )


def _signed_paths(
    problem: Problem, criterion: Criterion, highest: int, permutations: int, seed: int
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


def _checks(problem: Problem, orders: NDArray[np.intp], max_order: int) -> Checks:
    fits = fit(problem.series, problem.sample, orders[problem.sampled])
    sample = [f.take(f.usable) for f in fits if f.usable.any()]
    return _with_unit_roots(
        problem,
        max_order,
        problem.matrix((f.sets, checks.radius(f)[:, None, None]) for f in sample),
        problem.matrix(
            (f.sets, checks.whiteness(problem.series, f)[:, None, None]) for f in sample
        ),
    )


def _with_unit_roots(problem: Problem, max_order: int, radius: Array, whiteness: Array) -> Checks:
    statistic, limit = np.full((2, problem.width), np.nan)
    statistic[problem.kept], limit[problem.kept] = checks.unit_roots(problem.series, max_order).T
    stationary = np.where(np.isnan(statistic), np.nan, statistic < limit)
    return Checks(radius, whiteness, statistic, stationary)


def _neighbour_paths(
    problem: Problem, held: Neighbourhoods, chosen: Tests, order: int, own_order: int
) -> signed.SignedPaths:
    """Order 1 is tested, by an F test of the pair's own equation, against the order or else 2."""
    first, lags = held.tests(1, 1), held.past.shape[1]
    full = chosen if own_order > 1 or lags < 2 else held.tests(2, 2)
    extra = np.where(first.freedom > full.freedom, first.freedom - full.freedom, np.nan)
    f = (first.squares / full.squares - 1).clip(0) * full.freedom / extra
    p = special.fdtrc(extra, full.freedom, f)
    adequate = problem.spread(np.where(np.isnan(p), np.nan, p >= signed.VERDICT_LEVEL))
    path = problem.spread(first.coefficients[..., 0])
    freedom = float(np.nanmedian(chosen.freedom))
    signs = problem.spread(signed.signs_of(np.moveaxis(chosen.t, 2, 0), freedom))
    coefficient = path * problem.spread(problem.scale / problem.scale[:, None])
    unknown, orders = np.full_like(path, np.nan), np.where(np.isnan(path), np.nan, order)
    agrees, verdict = signed.judge(path, signs, adequate)
    return signed.SignedPaths(
        coefficient, path, unknown, unknown, orders, adequate, agrees, verdict, 0
    )
