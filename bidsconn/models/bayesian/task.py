"""Task DCM with priors (Friston et al., 2003; Zeidman et al., 2019)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from bidsconn.errors import DataError, Excluded, UsageError, listing, suggest
from bidsconn.models.arguments import check_choice
from bidsconn.models.bayesian import priors
from bidsconn.models.bayesian.laplace import Misfit, Noise, Solution, invert
from bidsconn.models.bayesian.posterior import Posterior, Status, explained, posterior_of, status_of
from bidsconn.models.bayesian.priors import Prior
from bidsconn.models.bayesian.task_model import TaskModel
from bidsconn.models.dcm.forward import by_term
from bidsconn.models.dcm.identify import HIGH_PASS, model_series, on_all_volumes
from bidsconn.models.dcm.model import Model, Term, terms_of
from bidsconn.models.dcm.noise import Timeline, estimate_noise, whiten
from bidsconn.models.effective import centred
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LowPassed, step_for
from bidsconn.timeseries import Array, Event, TimeSeries

_RANGE = 4.0
_SPARE_VOLUMES = 10
_CONFOUND_PRECISION = 1e-8
# The prior of the noise's log precision. SPM's is so tight that it overrules the residuals.
_NOISE_MEAN, _SPM_NOISE_PRECISION, _NOISE_PRECISION = 6.0, 128.0, 1 / 16
_MOST_NOISE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class TaskFit:
    """A task DCM's posterior.

    Attributes
    ----------
    posterior
        Over the model's parameters, each region's transit, decay and epsilon, in SPM's units.
    rates
        ``parameter mean sd low high``: the model's parameters in Hz, with 90% intervals.
    status
        ``converged``, ``stalled`` (SPM's rule stopped a standard deviation or more from the mode),
        ``not converged``, or ``poor fit`` (under 10% of the variance in every region).
    variance_explained
        Over all regions, after the confounds.
    region_variance_explained, noise, ar1 : (regions,) arrays
        The same by region, and the noise's standard deviation and autocorrelation.
    observed, predicted : (volumes, regions) arrays
        Both scaled, less the confounds, and NaN in censored volumes.
    scale
        The factor on the series that the drives refer to.
    step
        Every so many volumes were fitted: low-passed neighbours only repeat one another.
    """

    posterior: Posterior
    rates: pd.DataFrame
    status: Status
    iterations: int
    variance_explained: float
    region_variance_explained: Array
    noise: Array
    ar1: Array
    observed: Array
    predicted: Array
    scale: float
    step: int


def bdcm(
    data: Any,
    model: Model,
    *,
    tr: float | None = None,
    events: Iterable[Event] | None = None,
    fixed: Mapping[str, float] | None = None,
    high_pass: float = HIGH_PASS,
    confounds: ArrayLike | None = None,
    offsets: Mapping[str, float] | None = None,
    ar1: bool = True,
    low_passed: LowPassed = "step",
    spm: bool = False,
) -> TaskFit:
    """Estimate a task DCM by variational Laplace, with SPM's priors and balloon model.

    Parameters
    ----------
    data
        A TimeSeries, or a data frame whose columns include the model's regions.
    model
        A bilinear model; its ``hemodynamics`` is not read.
    tr, events
        Needed unless the TimeSeries has them.
    fixed
        Connections and their modulations to hold at these values, in Hz.
    high_pass, confounds
        Each run's baseline and its cosines up to this frequency (Hz) are fitted with the model.
        (volumes, columns) ``confounds``, such as SPM's ``X0``, take their place.
    offsets
        By region, the seconds by which it is sampled later than the rest.
    ar1
        Whiten each region with the autocorrelation of its noise.
    low_passed
        ``step`` fits only as many volumes as the band of low-passed series can carry.
    spm
        Give SPM's numbers: its tight prior on the noise, its differences for derivatives and its
        rule for stopping, with white noise and all volumes whatever the last two options say.

    Returns
    -------
    TaskFit
    """
    check_choice("low_passed", low_passed, get_args(LowPassed))
    check_model(model, fixed, offsets)
    series = model_series(data, model, tr, events)
    forward = TaskModel(model, series, offsets=offsets, spm=spm)
    timeline, design = _confounds(series, high_pass, confounds)
    values = centred(series).T
    if (flat := timeline.detrend(values).std(axis=1) <= 1e-10 * np.abs(values).max(axis=1)).any():
        raise Excluded(f"The series of {listing(np.array(model.regions)[flat])} hold only drift.")
    scale = _RANGE / max(float(np.ptp(values)), _RANGE)
    prior = prior_of(model, by_term(model, fixed))
    if spm:
        prior = prior.confined(terms_of(model), model.regions, timeline.detrend(values).T)
    whole = _Problem(forward, prior, scale * values, design, timeline, np.zeros(len(values)), spm)
    problem, step = whole, 1 if spm or low_passed == "keep" else step_for(low_pass_edge(series))
    if step > 1:
        thinned = replace(series, valid=series.valid & (np.arange(len(series.valid)) % step == 0))
        sparse, columns = _confounds(thinned, high_pass, confounds)
        problem = whole._replace(
            forward=TaskModel(model, thinned, offsets=offsets),
            values=whole.values[:, thinned.valid[series.valid]],
            design=columns,
            timeline=sparse,
        )
    problem, solution, iterations = _solve(problem, ar1=ar1 and not spm)

    posterior = posterior_of(prior, solution)
    observed = timeline.detrend(whole.values)
    predicted = timeline.detrend(bold := whole.predict(posterior.mean))
    signal = bold if spm else predicted  # SPM counts the prediction's own mean and drift
    by_region = explained(signal, observed - predicted, axis=1)
    return TaskFit(
        posterior=posterior,
        rates=_rates(model, posterior),
        status=status_of(solution.ending, by_region.max()),
        iterations=iterations,
        variance_explained=float(explained(signal, observed - predicted)),
        region_variance_explained=by_region,
        noise=np.exp(-solution.point.h / 2),
        ar1=problem.ar1,
        observed=on_all_volumes(observed, series),
        predicted=on_all_volumes(predicted, series),
        scale=scale,
        step=step,
    )


def check_model(
    model: Model, fixed: Mapping[str, float] | None, offsets: Mapping[str, float] | None
) -> None:
    """Refuse what :func:`bdcm` cannot fit."""
    if gates := [term.name for term in terms_of(model) if term.gate]:
        raise UsageError(
            f"Bayesian DCM is bilinear, and in {listing(gates)} a region gates a connection. "
            "Remove that from the modulations, or use the method dcm."
        )
    for name, seconds in (offsets or {}).items():
        if name not in model.regions or not abs(seconds) <= 60:
            raise UsageError(
                f"An offset is at most 60 seconds, for a region of the model; got {seconds} for "
                f"{name!r}. {suggest(name, model.regions)}"
            )
    for term, rate in by_term(model, fixed).items():
        _held(term, rate)


def prior_of(model: Model, fixed: Mapping[Term, float]) -> Prior:
    """SPM's prior over the model's terms and the haemodynamics."""
    parameters = []
    for term in terms_of(model):
        parameter = priors.neural(term)
        if term in fixed:
            parameter = parameter._replace(mean=_held(term, fixed[term]), variance=0.0)
        parameters.append(parameter)
    return Prior.of([*parameters, *priors.haemodynamic(model.regions)])


class _Problem(NamedTuple):
    """The unknowns are those of the prior, then each region's weights of the confounds."""

    forward: TaskModel
    prior: Prior
    values: Array
    design: Array
    timeline: Timeline
    ar1: Array
    spm: bool

    def predict(self, theta: Array) -> Array:
        bold = self.forward.predict(theta[None])
        assert bold is not None
        return bold[..., 0]

    def solve(self, start: Array | None = None) -> Solution:
        (count, volumes), size = self.values.shape, len(self.prior.precision)
        weights = np.linalg.lstsq(self.design, self.values.T)[0].T.ravel()
        carried = np.array([self.timeline.carried(value) for value in self.ar1])
        design = whiten(np.tile(self.design, (count, 1, 1)), carried)
        own = np.c_[
            np.tile(range(size), (count, 1)), size + np.arange(len(weights)).reshape(count, -1)
        ]

        def misfit(p: Array) -> Misfit | None:
            theta = self.prior.mean + self.prior.basis @ p[:size]
            both = self.forward.with_slopes(theta, self.prior.basis)
            if both is None or not (np.abs(both) < np.exp(32)).all():
                return None
            both[..., 0] = self.values - both[..., 0] - p[own[:, size:]] @ self.design.T
            white = whiten(both, carried)
            return Misfit.of(white[..., 0], np.concatenate([white[..., 1:], design], axis=2), own)

        noise = Noise(
            np.full(count, volumes),
            _NOISE_MEAN,
            _SPM_NOISE_PRECISION if self.spm else _NOISE_PRECISION,
            float(-np.log1p(-(carried**2)).sum()),
        )
        precision = np.r_[self.prior.precision, np.full(len(weights), _CONFOUND_PRECISION)]
        start = np.r_[np.zeros(size), weights] if start is None else start
        return invert(misfit, precision, noise, "spm12" if self.spm else "mode", start)


def _solve(problem: _Problem, *, ar1: bool) -> tuple[_Problem, Solution, int]:
    """Estimate the parameters and the noise's autocorrelation in turn, until that stays."""
    solution = problem.solve()
    iterations = len(solution.accepted)
    for _ in range(_MOST_NOISE_ROUNDS if ar1 else 0):
        residuals = problem.values - problem.predict(posterior_of(problem.prior, solution).mean)
        found = estimate_noise(problem.timeline, residuals, np.zeros(len(residuals)), ar1=True).ar1
        if np.abs(found - problem.ar1).max() < 0.005:
            break
        problem = problem._replace(ar1=found)
        solution = problem.solve(solution.point.p)
        iterations += len(solution.accepted)
    return problem, solution, iterations


def _confounds(
    series: TimeSeries, high_pass: float, given: ArrayLike | None
) -> tuple[Timeline, Array]:
    """The timeline, and the confounds as given: their units count in SPM's free energy."""
    if not high_pass >= 0:
        raise UsageError(f"high_pass must be at least 0; got {high_pass}.")
    timeline = Timeline.of(series, high_pass)
    design = timeline.drift
    if given is not None:
        design = np.asarray(given, dtype=float)
        if design.ndim != 2 or len(design) != len(series.valid):
            raise DataError(
                f"confounds must have the shape ({len(series.valid)}, columns); got {design.shape}."
            )
        design = design[series.valid]
        if not (np.isfinite(design).all() and design.any()):
            raise DataError("confounds must be finite in every usable volume, and not all 0.")
        timeline = replace(timeline, drift=linalg.orth(design))
    if timeline.freedom < _SPARE_VOLUMES:
        raise Excluded(
            f"After baseline and drift, {timeline.freedom} volumes' worth of data are left, and "
            f"the model needs {_SPARE_VOLUMES}. Lower the high-pass cutoff."
        )
    return timeline, design if design.shape == timeline.drift.shape else timeline.drift


def _held(term: Term, rate: float) -> float:
    """A fixed rate in SPM's units."""
    if term.kind == "self" and rate < 0:
        return float(np.log(rate / priors.SELF_RATE))
    if term.kind != "self" and (rate == 0 or term.source not in (None, term.target)):
        return rate
    raise UsageError(
        f"Bayesian DCM cannot hold {term.name!r} at {rate:g}. A self-connection must be negative. "
        "A drive, or a modulation of a self-connection, has other units than in dcm: take it out "
        "of fixed."
    )


def _rates(model: Model, posterior: Posterior) -> pd.DataFrame:
    """Mean and interval in Hz. A self-connection's rate is log-normal, and so is a factor on it."""
    terms, table = terms_of(model), posterior.table()
    rates = table.loc[: len(terms) - 1, ["parameter", "mean", "sd", "low", "high"]]
    for i, term in enumerate(terms):
        own = terms.index(Term(term.target, term.target))
        if term.kind == "drive":
            rates.iloc[i, 1:] *= priors.INPUT_GAIN
        elif term.source == term.target:
            rates.iloc[i, 1:] = _on_self(posterior, own, i)
    return rates


def _on_self(posterior: Posterior, own: int, factor: int) -> list[float]:
    """Mean, sd and bounds of -exp(A) / 2, or of its product with B, by quadrature."""
    nodes = special.ndtri((np.arange(200) + 0.5) / 200)
    nodes /= nodes.std()
    mean, covariance, sd = posterior.mean, posterior.covariance, posterior.sd[own]
    draws = priors.SELF_RATE * np.exp(mean[own] + sd * nodes)
    if factor != own:
        along = covariance[own, factor] / sd if sd else 0.0
        across = np.sqrt(max(covariance[factor, factor] - along**2, 0))
        draws = draws * (mean[factor] + along * nodes + across * nodes[:, None])
    return [draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95], method="hazen")]
