"""A task DCM on one subject's series, as a problem for variational Laplace."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bidsconn.errors import DataError, Excluded, UsageError, listing, suggest
from bidsconn.models.arguments import check_choice
from bidsconn.models.bayesian import priors
from bidsconn.models.bayesian.laplace import Misfit, Noise, Solution, invert, linearised
from bidsconn.models.bayesian.posterior import Posterior, posterior_of
from bidsconn.models.bayesian.priors import Prior
from bidsconn.models.bayesian.task_model import TaskModel
from bidsconn.models.dcm.forward import by_term
from bidsconn.models.dcm.identify import HIGH_PASS
from bidsconn.models.dcm.model import Model, Term, terms_of
from bidsconn.models.dcm.noise import Timeline, whiten
from bidsconn.models.effective import centred
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LowPassed, step_for
from bidsconn.timeseries import Array, TimeSeries

_RANGE = 4.0
_SPARE_VOLUMES = 10
_CONFOUND_PRECISION = 1e-8
# The prior of the noise's log precision. SPM's is so tight that it overrules the residuals.
_NOISE_MEAN, _SPM_NOISE_PRECISION, _NOISE_PRECISION = 6.0, 128.0, 1 / 16


class Options(NamedTuple):
    """The arguments of :func:`~bidsconn.models.bayesian.task.bdcm` that shape the problem."""

    fixed: Mapping[str, float] | None = None
    high_pass: float = HIGH_PASS
    confounds: ArrayLike | None = None
    offsets: Mapping[str, float] | None = None
    low_passed: LowPassed = "step"
    spm: bool = False


class Problem(NamedTuple):
    """The unknowns are those of the prior, then each region's weights of the confounds.

    ``values`` are the (regions, volumes) series times ``scale``, at every ``step`` volumes.
    """

    forward: TaskModel
    prior: Prior
    values: Array
    design: Array
    timeline: Timeline
    ar1: Array
    spm: bool
    scale: float
    step: int = 1

    def predict(self, theta: Array) -> Array:
        """(regions, volumes) BOLD, at parameters where the model holds."""
        bold = self.forward.predict(theta[None])
        assert bold is not None
        return bold[..., 0]

    def solve(self, start: Array | None = None) -> Solution:
        """Fit from ``start``, or else from the prior's mean and the confounds' least squares."""
        if start is None:
            start = self._unknowns(self.prior.mean)
        return invert(*self._parts(), "spm12" if self.spm else "mode", start)

    def about(self, noise: Array, theta: Array) -> Posterior | None:
        """The posterior if the model were linear about theta, given each region's noise."""
        point = linearised(*self._parts(), self._unknowns(theta), -2 * np.log(noise))
        return None if point is None else posterior_of(self.prior, point)

    def _unknowns(self, theta: Array) -> Array:
        weights = np.linalg.lstsq(self.design, self.values.T)[0].T.ravel()
        return np.concatenate([(theta - self.prior.mean) @ self.prior.basis, weights])

    def _parts(self) -> tuple[Callable[[Array], Misfit | None], Array, Noise]:
        (count, volumes), size = self.values.shape, len(self.prior.precision)
        carried = np.array([self.timeline.carried(value) for value in self.ar1])
        design = whiten(np.tile(self.design, (count, 1, 1)), carried)
        weights = size + np.arange(count * self.design.shape[1]).reshape(count, -1)
        own = np.c_[np.tile(range(size), (count, 1)), weights]

        def misfit(p: Array) -> Misfit | None:
            theta = self.prior.mean + self.prior.basis @ p[:size]
            both = self.forward.with_slopes(theta, self.prior.basis)
            if both is None or not (np.abs(both) < np.exp(32)).all():
                return None
            both[..., 0] = self.values - both[..., 0] - p[weights] @ self.design.T
            white = whiten(both, carried)
            return Misfit.of(white[..., 0], np.concatenate([white[..., 1:], design], axis=2), own)

        noise = Noise(
            np.full(count, volumes),
            _NOISE_MEAN,
            _SPM_NOISE_PRECISION if self.spm else _NOISE_PRECISION,
            float(-np.log1p(-(carried**2)).sum()),
        )
        return (
            misfit,
            np.r_[self.prior.precision, np.full(weights.size, _CONFOUND_PRECISION)],
            noise,
        )


def pose(series: TimeSeries, model: Model, options: Options) -> tuple[Problem, Problem]:
    """The problem on all usable volumes, and the one to fit: fewer, after a low-pass filter."""
    fixed, high_pass, confounds, offsets, low_passed, spm = options
    check_choice("low_passed", low_passed, get_args(LowPassed))
    check_model(model, fixed, offsets)
    forward = TaskModel(model, series, offsets=offsets, spm=spm)
    timeline, design = _confounds(series, high_pass, confounds)
    values = centred(series).T
    if (flat := timeline.detrend(values).std(axis=1) <= 1e-10 * np.abs(values).max(axis=1)).any():
        raise Excluded(f"The series of {listing(np.array(model.regions)[flat])} hold only drift.")
    scale = _RANGE / max(float(np.ptp(values)), _RANGE)
    prior = prior_of(model, by_term(model, fixed))
    if spm:
        prior = prior.confined(terms_of(model), model.regions, timeline.detrend(values).T)
    whole = Problem(
        forward, prior, scale * values, design, timeline, np.zeros(len(values)), spm, scale
    )
    if (step := 1 if spm or low_passed == "keep" else step_for(low_pass_edge(series))) == 1:
        return whole, whole
    thinned = replace(series, valid=series.valid & (np.arange(len(series.valid)) % step == 0))
    timeline, design = _confounds(thinned, high_pass, confounds)
    return whole, whole._replace(
        forward=TaskModel(model, thinned, offsets=offsets),
        values=whole.values[:, thinned.valid[series.valid]],
        design=design,
        timeline=timeline,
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
