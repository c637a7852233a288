"""The general linear model, tested by permutation (Freedman and Lane 1983; Winkler et al. 2014)."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_choice
from bidsconn.stats.exchange import Draws, Exchange, Nesting, centred_by
from bidsconn.stats.network import Graph, NetworkTests, Tally, share_beyond, tie_bar
from bidsconn.stats.outcomes import Index, Tested, as_outcomes, patterns
from bidsconn.stats.pooled import Pooled
from bidsconn.stats.sandwich import Term, orthonormal, unit_columns, wald, without
from bidsconn.stats.shuffled import Shuffled, rare
from bidsconn.stats.sizes import Estimate, described, f_bar
from bidsconn.stats.spread import scan_spreads
from bidsconn.timeseries import Array

Variances = Literal["equal", "unequal"]

_BATCH = 500
_BLOCK = 4096
_ENOUGH = 20
_MOST_DRAWS = 50_000, 500_000
_TOLERANCE = 1e-9
# Skewed outcomes are doubted under this many degrees of freedom: a small group of about 25.
_FEWEST_FREE, _SKEWED = 40, 0.75


@dataclass(frozen=True, eq=False)
class Permuted(Tested):
    """``statistic`` is F. ``effect`` is the coefficient, when one regressor is tested."""

    p_fwe: Array
    effect: Array


def glm(
    values: ArrayLike,
    tested: ArrayLike,
    nuisance: ArrayLike | None = None,
    *,
    permutations: int = 5000,
    seed: int = 0,
    variances: Variances = "equal",
    people: Any = None,
    within: bool = False,
    clusters: Any = None,
    sites: Any = None,
) -> Permuted:
    """F test of some regressors, adjusted for an intercept and for others.

    The residuals of the model without ``tested`` are permuted. ``p_fwe`` compares each F with the
    largest F over all outcomes in each permutation. An outcome that fewer than 20 permutations
    reached gets more of them, so that ``p`` is fine enough to be corrected: up to 100 for each
    outcome in ``values``, and between 50,000 and 500,000.

    Parameters
    ----------
    values : (scans, outcomes) array
    tested, nuisance : (scans, regressors) arrays
    variances
        ``"unequal"`` studentises F by a sandwich estimate, as the group level does. For two groups
        F is then the square of Welch's t. Repeated scans and clusters always get that estimate.
    people, clusters : (scans,) labels
        Scans that share a label are dependent, and are permuted together. ``n`` counts people.
    within
        Give each person a mean of their own, so that only changes within people count.
    sites : (scans,) labels
        Each site gets a mean of its own, and scans are permuted within it.
    """
    check_choice("variances", variances, get_args(Variances))
    if within and people is None:
        raise UsageError("within needs people: a label for each scan.")
    outcomes = as_outcomes(values)
    x = _regressors(tested, len(outcomes))
    z = x[:, :0] if nuisance is None else _regressors(nuisance, len(outcomes))
    nesting = Nesting.of(len(outcomes), people, clusters, sites)
    model = Model(outcomes, x, z, nesting, within=within, variances=variances)
    return model.permute(permutations, seed)[0]


def residuals(values: Array, nuisance: Array) -> Array:
    """What an intercept and (subjects, regressors) leave of each outcome; NaN where either is."""
    outcomes = np.where(np.isnan(nuisance).any(axis=1, keepdims=True), np.nan, as_outcomes(values))
    for rows, columns in patterns(outcomes):
        if len(rows):
            y = outcomes[np.ix_(rows, columns)]
            left = without(orthonormal(unit_columns(nuisance[rows])), y - y.mean(axis=0))
            scale = np.abs(y).max(axis=0) + np.finfo(float).tiny
            outcomes[np.ix_(rows, columns)] = np.round(left / scale, 10) * scale  # ties stay ties
    return outcomes


@dataclass(frozen=True, eq=False)
class _Fit:
    """Outcomes known for the same scans: their residuals without the term, b, V and the error."""

    rows: Index
    columns: Index
    term: Term
    reduced: Array
    b: Array
    v: Array
    errors: Array  # the residual sum of squares
    floor: Array
    raw: Array | None  # of rare outcomes: the values less their median, or their person's mean
    pooled: Pooled | None = None

    @property
    def f(self) -> Array:
        return wald(self.b, self.v, self.floor)

    def capped(self, f: Array, b: Array, outcomes: slice = slice(None)) -> Array:
        """The lesser of the sandwich's F and, where spreads differ, the pooled F."""
        return f if self.pooled is None else np.minimum(f, self.pooled.f(b, outcomes))


class Model:
    """One term, given others, fitted to (scans, outcomes) values. See :func:`glm`."""

    def __init__(
        self,
        outcomes: Array,
        x: Array,
        z: Array,
        nesting: Nesting,
        *,
        within: bool = False,
        variances: Variances = "unequal",
    ) -> None:
        used = _comparable(np.arange(len(x)), nesting, within)
        self._nesting, self._within = nesting[used], within
        sites = self._nesting.sites
        self._x = x[used]
        self._z = np.hstack([z[used], sites[:, None] == np.arange(1, sites.max(initial=0) + 1)])
        self._robust = variances == "unequal" or not self._nesting.independent
        self._n = np.zeros(outcomes.shape[1], np.intp)
        self._fits = list(self._fit(outcomes if len(used) == len(x) else outcomes[used]))

    def estimate(self) -> Estimate:
        """Effects with their 95% intervals, and p-values from the F distribution."""
        found = np.full((8, len(self._n)), np.nan)
        for fit in self._fits:
            found[:, fit.columns] = described(
                fit.term, fit.b, fit.v, fit.f, fit.errors, within=self._within
            )
        return Estimate(found[0], found[1], self._n, *found[2:])

    def permute(
        self, permutations: int, seed: int, graph: Graph | None = None
    ) -> tuple[Permuted, NetworkTests | None]:
        """The test of each outcome and, when they are the edges of a ``graph``, of the network."""
        f, capped, effect = np.full((3, len(self._n)), np.nan)
        if not self._fits:
            return Permuted(f, f.copy(), self._n, f.copy(), effect), None
        exchange, spread = Exchange(self._nesting), self._spread
        fits = self._fits if spread is None else self._pooled(spread)
        for fit in fits:
            f[fit.columns], effect[fit.columns] = fit.f, fit.b[0] * fit.term.slope
            capped[fit.columns] = fit.capped(fit.f, fit.b)
        nulls = [
            (fit, Shuffled(fit.term, fit.reduced, fit.rows, exchange, spread, fit.raw))
            for fit in fits
        ]
        rng, bar = np.random.default_rng(seed), tie_bar(f)
        counts = np.diff([*range(0, permutations, _BATCH), permutations])
        reached = np.zeros(len(f))
        cuts = {fit: f_bar(fit.term, graph.threshold) for fit in fits} if graph else {}
        batches = [
            self._batch(nulls, exchange.draw(count, rng), bar, reached, graph, cuts)
            for count in counts
        ]
        largest, largest_capped, omnibus, heaviest, heaviest_capped = np.hstack(batches)
        drawn = _refine(nulls, exchange, rng, bar, reached, permutations)
        least = self._least_p(fits)
        p = np.where(np.isnan(f), np.nan, np.maximum((reached + 1) / (drawn + 1), least))
        p_fwe = np.maximum(share_beyond(largest, f), share_beyond(largest_capped, capped))
        tested = Permuted(f, p, self._n, np.maximum(p, p_fwe), effect)
        if graph is None:
            return tested, None
        network = self._observed(graph, cuts, f).tested(omnibus, heaviest)
        if spread is None:
            return tested, network
        again = self._observed(graph, cuts, capped).tested(omnibus, heaviest_capped)
        return tested, network.confirmed_by(again)

    def _least_p(self, fits: list[_Fit]) -> Array:
        """The pooled F's bound on p, where spreads differ and for rare outcomes; else 0."""
        least, alike = np.zeros(len(self._n)), self._spread is None
        if alike and any(fit.raw is not None for fit in fits):
            fits = [fit for fit in self._pooled(np.ones(len(self._x))) if fit.raw is not None]
        for fit in fits:
            least[fit.columns] = fit.pooled.least_p(fit.b) if fit.pooled else 0
        return least

    def _observed(self, graph: Graph, cuts: dict[_Fit, float], f: Array) -> Tally:
        tally = self._tally(graph, 1)
        for fit, cut in cuts.items():
            moments = fit.b[:, None], fit.v[:, None], f[None, fit.columns]
            tally.add(slice(0, 1), fit.columns, *moments, cut)
        return tally

    def fragile(self) -> np.ndarray:
        """Flags for the outcomes whose small p-values may be too small.

        They are skewed, their error rests on few scans, and the spreads differ: over all the
        outcomes, or so much in this one that the sandwich is twice or half the classical variance.
        """
        flags, skew, chance = np.zeros(len(self._n), bool), *np.full((2, len(self._n)), np.nan)
        for fit in self._fits if self._robust else ():
            if fit.term.satterthwaite() >= _FEWEST_FREE:
                continue
            term, errors = fit.term, fit.reduced - fit.term.basis[:, : fit.term.rank] @ fit.b
            variance = np.maximum(fit.errors / len(errors), fit.floor)
            cubes = np.einsum("so,so,so->o", errors, errors, errors) / len(errors)
            skew[fit.columns] = np.abs(cubes) / variance**1.5
            chance[fit.columns] = 3 * np.sqrt(6 / len(errors))
            flags[fit.columns] = self._spread is not None
            if self._nesting.independent:
                excess = Pooled.of(term, fit.reduced, np.ones(len(errors))).excess(fit.b, fit.v)
                flags[fit.columns] |= (excess < 0.5) | (excess > 2)
        if not flags.any():
            return flags
        return np.asarray(flags & ((skew > chance) | (np.nanmedian(skew) > _SKEWED)))

    def _fit(self, outcomes: Array) -> Iterator[_Fit]:
        for known, same in patterns(outcomes):
            rows = _comparable(known, self._nesting, self._within)
            nesting = self._nesting[rows]
            self._n[same] = nesting.people.max(initial=-1) + 1
            term = Term.of(
                self._x[rows], self._z[rows], nesting, within=self._within, robust=self._robust
            )
            for columns in np.array_split(same, len(same) // _BLOCK + 1) if term else ():
                assert term is not None
                y = outcomes[np.ix_(rows, columns)]
                reduced = term.reduced(y)
                squares = np.einsum("so,so->o", reduced, reduced)
                varies = squares > _TOLERANCE**2 * np.einsum("so,so->o", y, y)
                seldom = np.zeros_like(varies)
                if not nesting.independent:
                    y = centred_by(nesting.people, y) if self._within else y - np.median(y, axis=0)
                    seldom = rare(y, reduced)
                for own in filter(np.any, (varies & ~seldom, varies & seldom)):
                    left = np.ascontiguousarray(reduced[:, own])
                    raw = y[:, own] if seldom[own][0] else None
                    floor = 1e-7 * squares[own] / len(rows)
                    yield _Fit(rows, columns[own], term, left, *term.fitted(left), floor, raw)

    @functools.cached_property
    def _spread(self) -> Array | None:
        if not self._robust:
            return None
        design = np.hstack([self._x, self._z])
        if self._within:  # a person's values must still sum to 0
            design = design - centred_by(self._nesting.people, design)
        return scan_spreads(
            lambda: ((fit.rows, fit.term.squares(fit.reduced, fit.b)) for fit in self._fits),
            design,
            self._nesting.clusters,
        )

    def _pooled(self, spread: Array) -> list[_Fit]:
        """The fits with their pooled F. What dependence does is learnt from all the outcomes."""
        own = {fit: Pooled.of(fit.term, fit.reduced, spread[fit.rows]) for fit in self._fits}
        factor = 1.0
        if not self._nesting.independent:
            factor = np.hstack([own[fit].excess(fit.b, fit.v) for fit in own]).mean() + _TOLERANCE
        return [replace(fit, pooled=replace(own[fit], dependence=factor)) for fit in own]

    def _tally(self, graph: Graph, draws: int) -> Tally:
        fullest = max(self._fits, key=lambda fit: (fit.term.rank, len(fit.v)))
        return Tally(graph, draws, len(fullest.b), len(fullest.v))

    def _batch(
        self,
        nulls: list[tuple[_Fit, Shuffled]],
        draws: Draws,
        bar: Array,
        reached: Array,
        graph: Graph | None,
        cuts: dict[_Fit, float],
    ) -> Array:
        """Add to ``reached``; return each draw's largest F and capped F, omnibus F, and masses."""
        found = np.zeros((5, len(draws.slots)))
        tally, second = (self._tally(graph, len(draws.slots)) if graph else None for _ in range(2))
        for fit, null in nulls:
            for some, part, b, v in null.blocks(draws):
                f, columns = wald(b, v, fit.floor[part]), fit.columns[part]
                reached[columns] += np.count_nonzero(f >= bar[columns], axis=0)
                np.maximum(found[0, some], f.max(axis=1), out=found[0, some])
                if fit.pooled:
                    capped = fit.capped(f, b, part)
                    np.maximum(found[1, some], capped.max(axis=1), out=found[1, some])
                    if second:
                        second.take(some, columns, capped, cuts[fit])
                if tally:
                    tally.add(some, columns, b, v, f, cuts[fit])
        if nulls[0][0].pooled is None:
            found[1] = found[0]
        if tally and second:
            found[2:] = tally.omnibus(), tally.heaviest(), second.heaviest()
        return found


def _refine(
    nulls: list[tuple[_Fit, Shuffled]],
    exchange: Exchange,
    rng: np.random.Generator,
    bar: Array,
    reached: Array,
    permutations: int,
) -> Index:
    """Add to ``reached`` for outcomes that few permutations reached; return how many each had."""
    drawn = np.full(len(bar), permutations)
    for _ in range(permutations, int(np.clip(100 * len(bar), *_MOST_DRAWS)), _BATCH):
        nulls = [(fit, null) for fit, null in nulls if (reached[fit.columns] < _ENOUGH).any()]
        if not nulls:
            break
        draws = exchange.draw(_BATCH, rng)
        for fit, null in nulls:
            wanted = np.flatnonzero(reached[fit.columns] < _ENOUGH)
            drawn[fit.columns[wanted]] += _BATCH
            for _, part, b, v in null.blocks(draws, wanted):
                columns = fit.columns[wanted[part]]
                reached[columns] += (wald(b, v, fit.floor[wanted[part]]) >= bar[columns]).sum(0)
    return drawn


def _comparable(rows: Index, nesting: Nesting, within: bool) -> Index:
    """The rows that can enter a test: within people, those of people who have two."""
    people = nesting.people[rows]
    return rows[np.bincount(people)[people] > 1] if within else rows


def _regressors(given: ArrayLike, subjects: int) -> Array:
    matrix = as_outcomes(given)
    if len(matrix) != subjects or np.isnan(matrix).any():
        raise UsageError(f"Regressors need a finite value for each of the {subjects} subjects.")
    return matrix
