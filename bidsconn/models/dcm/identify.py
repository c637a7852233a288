"""Fit a DCM without priors and ask which parameters the data determine (Arand et al., 2015)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.errors import Excluded, UsageError, listing
from bidsconn.models.dcm import starts as starting
from bidsconn.models.dcm.descent import Point, Problem, minimise
from bidsconn.models.dcm.forward import Forward, by_term
from bidsconn.models.dcm.model import Model, Term, terms_of
from bidsconn.models.dcm.noise import Timeline, Weights, estimate_noise
from bidsconn.models.dcm.profile import NEGLIGIBLE, Branch, Mapper, Profiler
from bidsconn.models.dcm.stability import Stability
from bidsconn.models.dcm.timing import FAR_BETTER, Offset, best_offset
from bidsconn.timeseries import Array, Event, TimeSeries, as_events, as_timeseries

Verdict = Literal["identifiable", "practical", "structural"]

#: The usual cutoff of SPM and fMRIPrep, in Hz.
HIGH_PASS = 1 / 128

# The gain in chi-square for which the fit starts again, in each round. On a rugged likelihood small
# gains never end, and passing one over only widens the intervals.
_RESTART_GAINS = (NEGLIGIBLE, NEGLIGIBLE, 0.1, 0.5, 2.0, np.inf)
_MOST_NOISE_ROUNDS = 6
_RIVALRY = 15.0
_SPARE_VOLUMES = 10
_BALLOON_RANGE = 4.0
_QUIETEST = 1e-5
_POOR_FIT = 0.1
_AUTOCORRELATED = 0.2


@dataclass(frozen=True, eq=False)
class Profile:
    """What the data say about one parameter.

    Attributes
    ----------
    estimate
        NaN when the best fit lies at infinity, or any value fits equally well.
    low, high
        The likelihood interval; an open bound is infinite.
    identifiability
        ``identifiable`` with two finite bounds. ``structural`` when other parameters can mimic
        this one exactly, so that no more data of this design help. Otherwise ``practical``.
    values, delta_chi2
        The profile: the least chi-square at each value, less that of the best fit.
    unresolved
        True when a side is open only because the search could not follow it to the threshold.
    """

    estimate: float
    low: float
    high: float
    identifiability: Verdict
    values: Array
    delta_chi2: Array
    unresolved: bool

    @property
    def excludes_zero(self) -> bool:
        """Whether the sign is known, which one finite bound can show."""
        return bool(self.low > 0 or self.high < 0)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted DCM.

    Attributes
    ----------
    profiles
        By name, each parameter that was not fixed.
    threshold
        The rise in chi-square that ends an interval.
    variance_explained, noise, ar1 : (regions,) arrays
        The share of the variance after drift, and the noise's standard deviation and
        autocorrelation.
    observed, predicted : (volumes, regions) arrays
        Both less their drift, and NaN in censored volumes.
    scale
        The factor on the data that the parameters refer to. It is 1 unless the balloon model,
        which is not linear, met data whose range is too large to be percent signal change.
    restarts
        How often a profile found a better optimum.
    warnings
        What to doubt, in whole sentences.
    timing_offset, timing_gain
        How many seconds later than assumed the samples fit best, and by how much chi-square then
        falls. The timing is not checked, and both are 0, when the noise is given.
    """

    profiles: Mapping[str, Profile]
    chi2: float
    threshold: float
    variance_explained: Array
    noise: Array
    ar1: Array
    observed: Array
    predicted: Array
    scale: float
    restarts: int
    converged: bool
    warnings: tuple[str, ...] = ()
    timing_offset: float = 0.0
    timing_gain: float = 0.0

    @property
    def mci(self) -> float:
        """The mean width of the intervals; infinite unless every parameter is identifiable."""
        return float(np.mean([profile.high - profile.low for profile in self.profiles.values()]))


def fit(
    data: Any,
    model: Model,
    *,
    tr: float | None = None,
    events: Iterable[Event] | None = None,
    fixed: Mapping[str, float] | None = None,
    confidence: float = 0.95,
    high_pass: float = HIGH_PASS,
    ar1: bool = True,
    noise: ArrayLike | None = None,
    noise_ar1: float = 0.0,
    starts: int = 8,
    start: Mapping[str, float] | None = None,
    effort: int = 150,
    seed: int = 0,
    map: Mapper = map,
) -> Fit:
    """Fit a DCM by weighted least squares, and profile the likelihood of every parameter.

    With ``chi2 = sum((y - prediction)^2 / sigma^2)``, a parameter's interval holds the values at
    which chi2, minimised over the other parameters, is within the ``confidence`` quantile of the
    chi-square distribution (1 degree of freedom) of its least value (Arand et al., 2015).

    Parameters
    ----------
    data
        A TimeSeries, or a data frame whose columns include the model's regions.
    tr, events
        Needed unless the TimeSeries has them.
    fixed
        Parameters to hold at these values.
    high_pass
        Each run's baseline and its cosines up to this frequency (Hz) are projected out of data
        and prediction.
    ar1
        Whiten each region with the autocorrelation of its noise.
    noise, noise_ar1
        When the noise is known: its standard deviation, for all regions or each, and its lag-1
        autocorrelation. ``ar1`` is then ignored. Without ``noise``, it is estimated.
    starts, start
        The number of automatic starts, and values for one more.
    effort
        Evaluations of the model for one side of a profile, before it is left unresolved.
    map
        A parallel ``map`` for the starts and profiles. The result does not depend on it.

    Returns
    -------
    Fit
    """
    if not 0 < confidence < 1 or not high_pass >= 0 or min(starts, effort) < 1:
        raise UsageError(
            "confidence must lie between 0 and 1, high_pass be at least 0, and starts and effort "
            f"at least 1; got {confidence}, {high_pass}, {starts} and {effort}."
        )
    if not abs(noise_ar1) < 1 or (noise_ar1 and noise is None):
        raise UsageError(f"noise_ar1 needs noise, and must lie within -1 and 1; got {noise_ar1}.")
    series = model_series(data, model, tr, events)
    span = np.ptp(series.values[series.valid], axis=0).max()
    too_wide = model.hemodynamics == "balloon" and noise is None and span > _BALLOON_RANGE
    scale = float(_BALLOON_RANGE / span) if too_wide else 1.0
    problem, timeline = pose(
        series, model, by_term(model, fixed), high_pass, noise, noise_ar1, scale
    )
    settle = partial(_settle, timeline, ar1) if noise is None else _polish
    threshold = float(special.chdtri(1, 1 - confidence))

    guesses = [starting.start_values(problem.forward.free, k, seed) for k in range(starts)]
    guesses += [starting.given_start(problem, by_term(model, start))] if start else []
    optima = _distinct(map(partial(_descend, problem), guesses))
    x = optima[0].x
    for restarts, gain in enumerate(_RESTART_GAINS):  # noqa: B007
        problem, best = settle(problem, x)
        rivals = _distinct(map(partial(_revisit, problem, best.chi2), [p.x for p in optima]))
        optima = [best, *rivals]
        profiler = Profiler(problem, best.chi2, threshold, gain, effort)
        found = rivals[0] if rivals[0].chi2 < best.chi2 - gain else profiler.survey(optima, map)
        if isinstance(found, list):
            break
        x = found.x
    assert isinstance(found, list)
    lowest = min(rivals[0].chi2, *(stop.chi2 for branch in found for stop in branch.stops))

    offset = _timing(problem, timeline, series, best.x) if noise is None else Offset()
    observed = timeline.detrend(problem.data)
    predicted = timeline.detrend(problem.predict(best.x)[:, :, 0])
    total = observed.var(axis=1)
    result = Fit(
        profiles=_profiles(problem, best, found),
        chi2=best.chi2,
        threshold=threshold,
        variance_explained=1 - (observed - predicted).var(axis=1) / np.where(total, total, np.nan),
        noise=problem.weights.sd,
        ar1=problem.weights.ar1,
        observed=on_all_volumes(observed, series),
        predicted=on_all_volumes(predicted, series),
        scale=scale,
        restarts=restarts,
        converged=best.converged and lowest > best.chi2 - 5 * NEGLIGIBLE,
        timing_offset=offset.seconds,
        timing_gain=offset.gain,
    )
    whitened = ar1 if noise is None else noise_ar1 != 0
    return replace(result, warnings=_doubts(result, series, whitened=whitened))


def _timing(problem: Problem, timeline: Timeline, series: TimeSeries, x: Array) -> Offset:
    """The check always whitens, or autocorrelated noise would pass for a wrong delay."""
    if not problem.weights.ar1.any():
        problem = _settle(timeline, True, problem, x)[0]
    return best_offset(problem, series, x)


def _doubts(fit: Fit, series: TimeSeries, *, whitened: bool) -> tuple[str, ...]:
    now, before = series.lagged(1, fit.observed - fit.predicted).transpose(1, 0, 2)
    carried = (now * before).sum(axis=0) > _AUTOCORRELATED * (now**2).sum(axis=0)
    way, speed = ("later", "faster") if fit.timing_offset > 0 else ("earlier", "slower")
    doubts = {
        "Some parameters are not identifiable: their values cannot be interpreted, and SPM's "
        "estimates of them would mainly reflect its priors. Use a smaller model, or hold some "
        "with dcm.fixed.": not np.isfinite(fit.mci),
        f"The model explains less than {_POOR_FIT:.0%} of the variance in some region. A fit "
        "without priors can then chase noise, and its intervals cannot be trusted. Check the "
        "events and their timing.": fit.variance_explained.min() < _POOR_FIT,
        f"The model fits far better if the samples were taken {way} than assumed, which "
        "biases every rate. Either the timing is wrong, or the response is "
        f"{speed} than the model's. Check the onsets, any volumes that were cut, and the "
        "slice-timing reference. Set --start-time to correct it (in Python, the model's "
        "delay).": fit.timing_gain > FAR_BETTER,
        "The fit did not settle, so a better one may exist. Raise dcm.starts, or use a smaller "
        "model.": not fit.converged,
        "The likelihood is too rugged to follow some profiles to their end; those sides count as "
        "open (unresolved). Use a smaller model, or raise dcm.effort.": any(
            p.unresolved for p in fit.profiles.values()
        ),
        "The residuals are autocorrelated and were not whitened, so the intervals are too short. "
        "Set dcm.ar1 = true.": not whitened and carried.any(),
        "The balloon model expects percent signal change, so the series were scaled to a range of "
        "4 (DataScale); drives refer to the scaled series.": fit.scale != 1,
    }
    return tuple(text for text, applies in doubts.items() if applies)


def pose(
    series: TimeSeries,
    model: Model,
    fixed: Mapping[Term, float],
    high_pass: float,
    noise: ArrayLike | None,
    noise_ar1: float = 0.0,
    scale: float = 1.0,
) -> tuple[Problem, Timeline]:
    """The least-squares problem. Until the noise is known, regions weigh by their own spread."""
    free = [term for term in terms_of(model) if term not in fixed]
    if not free:
        raise UsageError("Every parameter is fixed. Leave at least one out of fixed.")
    forward, timeline = Forward(model, series, free), Timeline.of(series, high_pass)
    equations = np.array([[term.target == name for term in free] for name in model.regions], float)
    if timeline.freedom < (needed := int(equations.sum(axis=1).max()) + _SPARE_VOLUMES):
        raise Excluded(
            f"After baseline and drift, {timeline.freedom} volumes' worth of data are left, and "
            f"the model needs {needed}. Lower the high-pass cutoff or use a smaller model."
        )
    data = scale * series.values[series.valid].T
    spread = timeline.detrend(data).std(axis=1)
    sd = spread if noise is None else _known(noise, spread)
    flat = spread <= 1e-12 * np.abs(data).max(axis=1)
    if flat.any() and noise is None:
        raise Excluded(f"The series of {listing(np.array(model.regions)[flat])} hold only drift.")
    weights = Weights(timeline, sd, np.full(len(sd), noise_ar1))
    units = starting.natural_units(model, free, np.where(flat, sd, spread), series.events)
    held = np.array([fixed[term] for term in forward.terms[len(free) :]])
    return Problem(forward, Stability(forward), data, weights, units, held, equations), timeline


def model_series(
    data: Any, model: Model, tr: float | None, events: Iterable[Event] | None
) -> TimeSeries:
    """The model's regions of what a caller passed."""
    series = as_timeseries(data, tr=tr).select(model.regions)
    if not series.present.all():
        missing = listing(np.array(model.regions)[~series.present])
        raise Excluded(f"The model needs {missing}, for which there are no data.")
    return series if events is None else replace(series, events=as_events(events, series.run))


def _known(noise: ArrayLike, spread: Array) -> Array:
    sd = np.asarray(noise, dtype=np.float64)
    if sd.shape not in ((), spread.shape) or not ((sd > 0) & np.isfinite(sd)).all():
        raise UsageError(f"noise must be one positive number, or one a region; got {noise!r}.")
    return sd * np.ones_like(spread)


def _descend(problem: Problem, x: Array) -> Point:
    point = starting.tamed(problem, x)
    return minimise(problem, point, tolerance=1e-2, most_steps=60, damping=point.chi2)


def _revisit(problem: Problem, least: float, x: Array) -> Point:
    """Another optimum under the present weights, refined only if it may come near the best."""
    point = problem.at(x)
    near = point.chi2 < least + _RIVALRY
    return minimise(problem, point, tolerance=1e-2, most_steps=20) if near else point


def _polish(problem: Problem, x: Array) -> tuple[Problem, Point]:
    best = minimise(problem, problem.at(x), tolerance=1e-3, most_steps=100)
    finer = minimise(problem, best, tolerance=1e-7, most_steps=8)
    return problem, finer._replace(converged=best.converged)


def _settle(timeline: Timeline, ar1: bool, problem: Problem, x: Array) -> tuple[Problem, Point]:
    """Estimate the noise and the parameters in turn, until the noise stays the same."""
    floor = _QUIETEST * timeline.detrend(problem.data).std(axis=1)
    for _ in range(_MOST_NOISE_ROUNDS):
        residuals = problem.data - problem.predict(x)[:, :, 0]
        weights = estimate_noise(timeline, residuals, problem.equations.sum(axis=1), ar1=ar1)
        weights.sd = np.maximum(weights.sd, floor)
        change = np.r_[weights.sd / problem.weights.sd - 1, weights.ar1 - problem.weights.ar1]
        problem = replace(problem, weights=weights)
        if np.abs(change).max() < 1e-3:
            break
        x = minimise(problem, problem.at(x), tolerance=1e-3, most_steps=15).x
    return _polish(problem, x)


def _distinct(points: Iterable[Point]) -> list[Point]:
    """The different optima among some fits, best first."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.chi2):
        if point.chi2 > (kept[-1].chi2 + NEGLIGIBLE if kept else -1) and np.isfinite(point.chi2):
            kept.append(point)
    if not kept:
        raise Excluded("The model diverges from every start. Check the values that are fixed.")
    return kept


def _profiles(problem: Problem, best: Point, branches: Sequence[Branch]) -> dict[str, Profile]:
    mimicked = starting.structural(problem)
    lost = mimicked | problem.escaped(best.x) | (np.abs(best.x) >= problem.horizon)
    profiles = {}
    for i, (term, unit) in enumerate(zip(problem.forward.free, problem.units, strict=True)):
        below, above = (branch for branch in branches if branch.index == i)
        low, high = (-np.inf, np.inf) if mimicked[i] else (below.bound, above.bound)
        curve = {stop.x[i]: stop.chi2 for stop in (*below.stops, *above.stops)}
        values = np.array(sorted(curve))
        verdict: Verdict = "identifiable" if np.isfinite(high - low) else "practical"
        profiles[term.name] = Profile(
            estimate=np.nan if lost[i] else float(best.x[i] * unit),
            low=float(low * unit),
            high=float(high * unit),
            identifiability="structural" if mimicked[i] else verdict,
            values=values * unit,
            delta_chi2=np.array([curve[value] for value in values]) - best.chi2,
            unresolved=not mimicked[i] and (below.unresolved or above.unresolved),
        )
    return profiles


def on_all_volumes(values: Array, series: TimeSeries) -> Array:
    """(volumes, regions) from (regions, usable volumes), with NaN in the censored ones."""
    whole = np.full(series.values.shape, np.nan)
    whole[series.valid] = values.T
    return whole
