"""The events' timing, checked against the data: would the model fit better if they were moved?"""

from dataclasses import replace
from typing import NamedTuple

from bidsconn.models.dcm.descent import Problem, minimise
from bidsconn.models.dcm.forward import Forward
from bidsconn.models.dcm.stability import Stability
from bidsconn.timeseries import Array, TimeSeries

#: The fall in chi-square that counts as far better: its 99.9% point with 1 degree of freedom.
FAR_BETTER = 10.83

_STEP, _FURTHEST = 0.5, 10.0  # seconds
_WORTHWHILE = 0.1


class Offset(NamedTuple):
    """How many seconds later than assumed the samples fit best, and the fall in chi-square."""

    seconds: float = 0.0
    gain: float = 0.0


def best_offset(problem: Problem, series: TimeSeries, x: Array) -> Offset:
    """Move the samples each way in steps, refitting from ``x``, for as long as the fit improves."""
    tick = problem.forward.schedule.tick
    step = max(round(_STEP / tick), 1) * tick
    stated = minimise(problem, problem.at(x), tolerance=1e-2, most_steps=30)
    best = Offset()
    for way in (-1, 1):
        here = stated
        for count in range(1, int(_FURTHEST / step) + 1):
            moved = _sampled_later(problem, series, way * count * step)
            there = minimise(moved, moved.at(here.x), tolerance=1e-2, most_steps=30)
            if not there.chi2 < here.chi2 - _WORTHWHILE:
                break
            here = there
            if stated.chi2 - here.chi2 > best.gain:
                best = Offset(way * count * step, stated.chi2 - here.chi2)
    return best


def _sampled_later(problem: Problem, series: TimeSeries, seconds: float) -> Problem:
    events = tuple(event._replace(onset=event.onset - seconds) for event in series.events)
    forward = Forward(problem.forward.model, replace(series, events=events), problem.forward.free)
    return replace(problem, forward=forward, stability=Stability(forward))
