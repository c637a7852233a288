"""One subject's lagged variables, and a path model fitted to them."""

import copy
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bidsconn.errors import Excluded, listing
from bidsconn.models.hrf import task_regressors
from bidsconn.models.sem import kernel
from bidsconn.models.sem.engine import (
    PathFit,
    Sample,
    Solution,
    definite,
    deviance_of,
    fit_unchecked,
)
from bidsconn.models.sem.indices import chisq_p
from bidsconn.models.sem.terms import Path, Terms
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

#: A model needs this many rows, and this many for each variable.
LEAST_ROWS, ROWS_A_VARIABLE = 30, 1.5
#: Stepped rows are many, so their worth need only exceed the variables, and reach this.
_LEAST_STEPS = 20

_COLLINEAR_REGIONS = 1e-6
_CONSTANT = 1e-12


def series_and_inputs(data: Any, names: Sequence[str], tr: float | None) -> TimeSeries:
    """The caller's series. A column named in ``names`` is an input, not a region."""
    series = as_timeseries(data, tr=tr)
    moved = {n: series.values[:, i] for i, n in enumerate(series.regions) if n in names}
    if not moved:
        return series
    regions = series.select(name for name in series.regions if name not in moved)
    return replace(regions, inputs={**series.inputs, **moved})


class Subject:
    """Series with all the regions of ``terms``, of which some may be missing."""

    def __init__(self, series: TimeSeries, terms: Terms, *, with_inputs: bool = True) -> None:
        if terms.rules.conventions != "standard":  # LISREL and R know nothing of the denoising
            series = replace(series, removed=np.zeros_like(series.removed))
        self.series, self.terms, self.rules = series, terms, terms.rules
        self._has = np.append(series.present, True)  # the last stands for no region
        self.present = np.flatnonzero(self._has[:-1])
        if len(self.present) < 2:
            raise Excluded(
                f"A path model needs 2 regions with values; there are {len(self.present)}."
            )
        self._inputs = task_regressors(series, self.rules.inputs)
        for name, column in zip(self.rules.inputs, self._inputs[series.valid].T, strict=True):
            if not np.isfinite(column).all():
                raise Excluded(f"The input {name!r} has missing values at usable volumes.")
        self._with_inputs = with_inputs
        self._designs: dict[int, Design] = {}

    @property
    def filtered(self) -> bool:
        """Whether the series are fitted as low-passed ones."""
        return self.series.step > 1 or self.series.redundancy > 1

    def design(self, order: int) -> "Design":
        """The variables of a model of this order; ``Excluded`` if the data cannot bear it."""
        if order not in self._designs:
            self._designs[order] = self._build(order)
        return self._designs[order]

    def bears(self, order: int) -> bool:
        """Whether there are enough volumes for this order, and no collinear variables."""
        try:
            self.design(order)
        except Excluded:
            return False
        return True

    def afresh(self) -> "Subject":
        """A copy whose designs are freed with it."""
        twin = copy.copy(self)
        twin._designs = {}
        return twin

    def part(self, volumes: np.ndarray, *, with_inputs: bool) -> "Subject":
        """This subject with every other volume censored."""
        values = np.where(volumes[:, None], self.series.values, np.nan)
        series = replace(self.series, values=values, valid=self.series.valid & volumes)
        if not series.valid.any():
            raise Excluded("The part has no usable volume.")
        return Subject(series, self.terms, with_inputs=with_inputs)

    def _check_rows(self, rows: int, spent: int, history: int, order: int, variables: int) -> None:
        step = self.terms.step
        needed = max(LEAST_ROWS, int(np.ceil(ROWS_A_VARIABLE * variables)))
        loss, remedy = f"of which denoising spent {spent}, " * bool(spent), "censor less"
        if step > 1:
            needed = max(_LEAST_STEPS, variables + 1)
            loss = f"which are worth {rows - spent} after the low-pass filter, "
            remedy = "series that were only high-passed"
        if rows - spent < needed:
            raise Excluded(
                f"Too few usable volumes: {rows} follow {history * step} uncensored in their run, "
                f"{loss}and order {order * step} with {len(self.present)} regions ({variables} "
                f"variables) needs {needed}. Use fewer regions or inputs, or {remedy}."
            )

    def _build(self, order: int) -> "Design":
        terms, series, rules = self.terms, self.series, self.rules
        table = terms.table
        wanted = np.where(terms.of_region, terms.lags <= order, self._with_inputs)
        columns = np.flatnonzero(wanted & self._has[table[1]])
        lag, region, task, task_lag = table[:, columns]
        history = int(max(lag.max(), task_lag.max()))
        volumes = series.lag_volumes(history)
        rows = volumes[:, 0]
        spent = series.spent(len(rows))
        self._check_rows(len(rows), spent, history, order, len(columns))
        if rules.inputs:
            values, ones = series.values.copy(), np.ones((len(series.values), 1))  # the column -1
            if not rules.like_r:  # or a product would depend on the scanner's arbitrary offset
                values[series.valid] = _centred(values[series.valid], series.run[series.valid])
            matrix = np.hstack([values, ones])[volumes[:, lag], region]
            matrix *= np.hstack([self._inputs, ones])[volumes[:, task_lag], task]
        else:
            matrix = series.values[:, self.present].take(volumes, axis=0).reshape(len(rows), -1)
        centred = _centred(matrix, series.run[rows])
        covariance = centred.T @ centred / (len(rows) - (rules.conventions == "lisrel"))
        size = np.abs(matrix[0])
        size[: len(self.present)] = np.abs(series.values[rows[0], self.present])
        labels = [terms.labels[c] for c in columns.tolist()]
        _check_variables(covariance, size, labels, len(self.present))
        try:
            sample = Sample.of(
                covariance,
                len(rows) - spent,
                endogenous=len(self.present),
                wishart=rules.conventions == "lisrel",
                information="observed" if rules.like_r else "expected",
                means=matrix.mean(axis=0) if rules.like_r else None,
            )
        except Excluded:
            raise _collinear(covariance, labels) from None
        return Design(terms, order, columns, self.present, rows, centred, sample)


@dataclass(frozen=True, eq=False)
class Design:
    """The terms (``columns``) that a subject has at one order, centred, at the volumes ``rows``."""

    terms: Terms
    order: int
    columns: np.ndarray
    regions: np.ndarray
    rows: np.ndarray
    matrix: Array
    sample: Sample

    @cached_property
    def position(self) -> dict[int, int]:
        """From a term, or a region, to its column."""
        return {term: i for i, term in enumerate(self.columns.tolist())}

    @cached_property
    def block(self) -> tuple[np.ndarray, ...]:
        """Index of this design's part of a (terms, regions) array."""
        return np.ix_(self.columns, self.regions)

    @cached_property
    def allowed(self) -> np.ndarray:
        """(columns, regions) flags: the paths that a search may free."""
        return self.terms.allowed[self.block]

    @property
    def candidates(self) -> int:
        """How many paths a search chooses from, for the Bonferroni correction."""
        fixed = {*self.terms.own_lags, *self.terms.required}
        return int(self.allowed.sum()) - sum(map(self.has, fixed))

    def without_rows(self) -> "Design":
        """The design for fits alone, which cannot give residuals and takes little memory."""
        return replace(self, rows=self.rows[:0].copy(), matrix=self.matrix[:0].copy())

    def has(self, path: Path) -> bool:
        """Whether both ends of a path are among the variables."""
        return path[0] in self.position and path[1] in self.position

    def fit(self, paths: Iterable[Path]) -> "Model":
        """Fit those of the paths that this subject can have."""
        at = self.position
        own = tuple([path for path in dict.fromkeys(paths) if path[0] in at and path[1] in at])
        sources = np.array([at[source] for source, _ in own], np.int64)
        targets = np.array([at[target] for _, target in own], np.int64)
        return Model(self, own, fit_unchecked(self.sample, sources, targets))


@dataclass(frozen=True, eq=False)
class Model:
    """Paths fitted to a design. Only ``status`` and ``ok`` can be read from a failed fit."""

    design: Design
    paths: tuple[Path, ...]
    fit: PathFit

    @property
    def ok(self) -> bool:
        return self.fit.solution is not None

    @property
    def solution(self) -> Solution:
        assert self.fit.solution is not None
        return self.fit.solution

    def plus(self, path: Path) -> "Model":
        """This model with one more path, if it is new and the subject can have it."""
        design = self.design
        if path in self.paths or not design.has(path):
            return self
        if not self.ok:
            return design.fit((*self.paths, path))
        sources = np.concatenate((self.solution.sources, [design.position[path[0]]]))
        targets = np.concatenate((self.solution.targets, [design.position[path[1]]]))
        return Model(design, (*self.paths, path), fit_unchecked(design.sample, sources, targets))

    def minus(self, path: Path) -> "Model":
        """This model without one of its paths."""
        if not self.ok:
            return self.design.fit(other for other in self.paths if other != path)
        at, fit = self.paths.index(path), self.solution
        sources, targets = (
            np.concatenate((a[:at], a[at + 1 :])) for a in (fit.sources, fit.targets)
        )
        paths = self.paths[:at] + self.paths[at + 1 :]
        return Model(self.design, paths, fit_unchecked(self.design.sample, sources, targets))

    def turned(self, at: int, most_deviance: float) -> "Model | None":
        """This model with its path number ``at`` turned round, if that fits so well."""
        sample, fit = self.design.sample, self.solution
        sources, targets = fit.sources.copy(), fit.targets.copy()
        sources[at], targets[at] = targets[at], sources[at]
        if not deviance_of(sample, sources, targets) < most_deviance:
            return None
        paths = (*self.paths[:at], self.paths[at][::-1], *self.paths[at + 1 :])
        return Model(self.design, paths, fit_unchecked(sample, sources, targets))

    @cached_property
    def z(self) -> dict[Path, float]:
        """The Wald statistic of each path; R gimme tests the standardised path instead."""
        fit = self.solution
        z = fit.standardized / fit.standardized_se if self.design.terms.rules.like_r else fit.z
        return dict(zip(self.paths, z.tolist(), strict=True))

    def candidate_indices(self) -> Array:
        """(columns, regions) modification indices; NaN for a path that cannot be freed."""
        return np.where(self.design.allowed, self.solution.modification_indices, np.nan)

    def weights(self, values: Array) -> Array:
        """One value a path as (order + 1, regions, regions), ``[lag, source, target]``."""
        fit, p = self.solution, len(self.design.regions)
        matrix = np.zeros((len(self.design.columns), p))
        matrix[fit.sources, fit.targets] = values
        return matrix[: (self.design.order + 1) * p].reshape(-1, p, p)

    @cached_property
    def loop_gain(self) -> float:
        """Spectral radius of the contemporaneous paths. From 1, their feedback does not die out."""
        if self.solution.log_det == 0:
            return 0.0
        return _radius(self.weights(self.solution.beta)[0])

    @cached_property
    def damped(self) -> bool:
        """Whether the loop gain is under 1. The norm of a power bounds it, and is quicker."""
        if self.solution.log_det == 0:
            return True
        power = np.linalg.matrix_power(self.weights(self.solution.beta)[0], 8)
        return bool(np.vdot(power, power) < 1) or self.loop_gain < 1

    def misfit_p(self) -> float:
        """The p-value of chi-square, with the rows less the variables as its N (Sims 1980).

        Uncorrected, it rejects true models when the rows are few beside the variables.
        """
        fit, sample = self.solution.indices, self.design.sample
        return float(chisq_p(fit.chisq * (1 - len(sample.sd) / sample.n_obs), fit.df))

    def largest_root(self) -> float:
        """Spectral radius of the reduced-form autoregression, which is stationary below 1."""
        fit, p = self.solution, len(self.design.regions)
        sd = fit.sample.sd[:p]  # every lag of a region must be on one scale
        lagged = self.weights(fit.estimates)[1:] * sd[:, None] / sd
        companion = np.eye(len(lagged) * p, k=-p)
        companion[:p] = fit.total @ lagged.reshape(-1, p).T
        return _radius(companion)

    @cached_property
    def residuals(self) -> Array:
        """(rows, regions) one-step-ahead prediction errors."""
        fit, matrix = self.solution, self.design.matrix
        errors = np.eye(matrix.shape[1], len(fit.psi))
        errors[fit.sources, fit.targets] = -fit.estimates
        return matrix @ errors

    def unexplained(self, sources: np.ndarray, targets: np.ndarray) -> Array:
        """(rows, pairs) what the parents of each target leave of each source, up to a factor."""
        fit, sample = self.solution, self.design.sample
        model = sample.correlation, sample.endogenous, fit.sources, fit.targets
        weights = kernel.given_parents(*model, sources.copy(), targets.copy())
        return np.asarray(self.design.matrix @ (weights / sample.sd).T)


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _centred(values: Array, run: np.ndarray) -> Array:
    """Each run less its own mean, since runs differ in offset."""
    centred = values.copy()
    starts = [0, *(np.flatnonzero(run[1:] != run[:-1]) + 1).tolist(), len(run)]
    for first, end in itertools.pairwise(starts):
        centred[first:end] -= centred[first:end].sum(axis=0) / max(end - first, 1)
    return centred


def _check_variables(covariance: Array, size: Array, labels: Sequence[str], p: int) -> None:
    sd = np.sqrt(covariance.diagonal())
    if flat := [labels[i] for i in np.flatnonzero(~(sd > _CONSTANT * size))[:p]]:
        raise Excluded(f"These never vary within a run: {listing(flat)}. Leave them out.")
    if not definite(covariance[:p, :p] / sd[:p, None] / sd[:p], _COLLINEAR_REGIONS):
        raise _collinear(covariance[:p, :p], labels)


def _collinear(covariance: Array, labels: Sequence[str]) -> Excluded:
    sd = np.sqrt(np.diag(covariance))
    loadings = np.abs(np.linalg.eigh(covariance / np.outer(sd, sd))[1][:, 0])
    involved = [labels[i] for i in np.flatnonzero(loadings > 0.1 * loadings.max())]
    return Excluded(
        f"These variables are collinear: {listing(involved)}. Leave one out, and check that "
        "filtering and denoising have left enough degrees of freedom."
    )
