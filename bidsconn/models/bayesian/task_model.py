"""The BOLD series that a task DCM predicts, as SPM states the model (Friston et al., 2003).

    dz/dt = (E + sum_k u_k B_k) z + C u / 16

E holds the connections, with -exp(A) / 2 on its diagonal, and a modulation of a self-connection is
a factor on that rate. The balloon's states follow their expansion about rest; only the BOLD
equation stays nonlinear.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bidsconn.models.bayesian import balloon, task_kernel
from bidsconn.models.bayesian.laplace import DIFFERENCE
from bidsconn.models.bayesian.priors import INPUT_GAIN, SELF_RATE
from bidsconn.models.dcm.inputs import Schedule, make_schedule
from bidsconn.models.dcm.model import Model, Term, terms_of
from bidsconn.timeseries import Array, TimeSeries


class TaskModel:
    """A model on the time axis and events of some series.

    The parameters are the model's terms, each region's transit, decay and epsilon. ``offsets``
    holds the seconds by which a region is sampled later than the series say.
    """

    def __init__(
        self,
        model: Model,
        series: TimeSeries,
        *,
        offsets: Mapping[str, float] | None = None,
        spm: bool = False,
    ) -> None:
        self.terms, self.count = terms_of(model), len(model.regions)
        self._step = DIFFERENCE if spm else 0.0
        self._slopes = balloon.slopes(self._step)
        self._entries = np.array(self._neural_entries(model) + self._vessel_entries(), np.int64)
        self._selves = [self.terms.index(Term(t.target, t.target)) for t in self.terms]
        self._on_self = np.array([t.source == t.target for t in self.terms])
        self._kinds = np.array([term.kind for term in self.terms])
        times = np.array([(offsets or {}).get(region, 0.0) for region in model.regions])
        self._schedules = [
            (np.flatnonzero(times == time), _schedule(model, series, time, spm=spm))
            for time in np.unique(times)
        ]

    def rates(self, theta: Array) -> Array:
        """The terms in Hz, from (..., parameters) values; a drive is in units of z a second."""
        own = theta[..., : len(self.terms)]
        inhibition = SELF_RATE * np.exp(own[..., self._selves])
        factor = np.expm1(self._step * own) / self._step if self._step else own
        on_self = inhibition * np.where(self._kinds == "self", 1, factor)
        return np.where(
            self._on_self, on_self, own * np.where(self._kinds == "drive", INPUT_GAIN, 1)
        )

    def predict(self, thetas: Array) -> Array | None:
        """(regions, usable volumes, models) from (models, parameters); None on divergence."""
        values = np.ascontiguousarray(self._values(thetas).T)
        states = self._states(values, np.zeros_like(values), np.ones(len(thetas)))
        with np.errstate(over="ignore", invalid="ignore"):
            return None if states is None else balloon.bold(states[0], states[1], thetas[:, -1])

    def with_slopes(self, theta: Array, basis: Array) -> Array | None:
        """The prediction, then its derivatives along the columns of ``basis``, on the last axis."""
        if self._step:
            both = self.predict(np.vstack([theta, theta + self._step * basis.T]))
            if both is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    both[..., 1:] = (both[..., 1:] - both[..., :1]) / self._step
            return both
        # The entries are analytic in theta, so an imaginary step gives their exact derivatives.
        entries = self._values(np.vstack([theta, theta + 1e-30j * basis.T])).T
        values, slopes = (
            np.ascontiguousarray(entries.real),
            np.ascontiguousarray(entries.imag * 1e30),
        )
        if (states := self._states(values, slopes, np.eye(1, values.shape[1])[0])) is None:
            return None
        point = states[0, ..., :1], states[1, ..., :1], theta[-1]
        with np.errstate(over="ignore", invalid="ignore"):
            by_v, by_q, by_epsilon = balloon.bold_slopes(*point)
            both = by_v * states[0] + by_q * states[1] + by_epsilon * np.r_[0, basis[-1]]
            both[..., :1] = balloon.bold(*point)
        return np.asarray(both)

    def _values(self, thetas: Array) -> Array:
        transit, decay = thetas[:, len(self.terms) : -2], thetas[:, -2:-1]
        vessels = [s.value * np.exp(s.decay * decay + s.transit * transit) for s in self._slopes]
        return np.hstack([self.rates(thetas), *vessels])

    def _states(self, values: Array, slopes: Array, constant: Array) -> Array | None:
        """Log volume and log deoxyhaemoglobin, as (2, regions, volumes, layers)."""
        rest = np.zeros((5 * self.count + 1, len(constant)))
        rest[-1] = constant
        states = np.empty((2, self.count, self._schedules[0][1].volumes, len(constant)))
        for regions, (tick, levels, segments, volumes) in self._schedules:
            seen = np.r_[
                balloon.VOLUME * self.count + regions, balloon.DEOXY * self.count + regions
            ]
            out = np.empty((volumes, len(seen), len(constant)))
            system = self._entries, values, slopes, rest
            if not task_kernel.propagate(*system, tick, levels, segments, seen, out):
                return None
            states[:, regions] = out.reshape(volumes, 2, len(regions), -1).transpose(1, 2, 0, 3)
        return states

    def _neural_entries(self, model: Model) -> list[Sequence[int]]:
        return [
            (
                model.regions.index(term.target),
                model.regions.index(term.source) if term.source else 5 * self.count,
                model.inputs.index(term.input) if term.input else -1,
            )
            for term in self.terms
        ]

    def _vessel_entries(self) -> list[Sequence[int]]:
        return [
            (slope.row * self.count + i, slope.column * self.count + i, -1)
            for slope in self._slopes
            for i in range(self.count)
        ]


def _schedule(model: Model, series: TimeSeries, later: float, *, spm: bool) -> Schedule:
    """The inputs as a region sees them that is sampled some seconds later than the series say."""
    series = series.timed(model.delay)
    starts = {run: start + later for run, start in series.start_times.items()}
    if not spm:
        return make_schedule(model, _sampled_at(series, starts))
    # SPM samples one tick early, and centres its inputs over whole volumes from their zero.
    plain = replace(model, centre=False)
    whole = make_schedule(plain, _sampled_at(series, dict.fromkeys(starts, series.tr or 0.0)))
    ticks = {run: max(math.floor(start / whole.tick + 0.5) - 1, 0) for run, start in starts.items()}
    own = make_schedule(plain, _sampled_at(series, {r: k * whole.tick for r, k in ticks.items()}))
    if not model.centre:
        return own
    mean = np.average(whole.levels[whole.segments[:, 0]], axis=0, weights=whole.segments[:, 1])
    before_zero = np.flatnonzero(own.segments[:, 3])[[not k for k in ticks.values()]]
    own.segments[before_zero, 0] = len(own.levels)
    return own._replace(levels=np.vstack([own.levels - mean, np.zeros_like(mean)]))


def _sampled_at(series: TimeSeries, starts: Mapping[int, float]) -> TimeSeries:
    events = tuple(
        event._replace(onset=event.onset + series.start_times[event.run] - starts[event.run])
        for event in series.events
        if event.run in starts
    )
    return replace(series, events=events, start_times=starts)
