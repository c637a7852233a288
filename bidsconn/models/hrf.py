"""The canonical haemodynamic response, and task regressors made with it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bidsconn.errors import Excluded, UsageError, suggest
from bidsconn.timeseries import Array, TimeSeries

#: Seconds after which the response is negligible.
LENGTH = 32.0

_PEAK, _UNDERSHOOT, _RATIO = 6.0, 16.0, 1 / 6


def double_gamma(time: Array) -> Array:
    """SPM's canonical response at ``time`` seconds, scaled to an area of 1."""
    t = np.maximum(time, 0.0)
    peak, undershoot = (
        np.exp(special.xlogy(shape - 1, t) - t - special.gammaln(shape))
        for shape in (_PEAK, _UNDERSHOOT)
    )
    return (peak - _RATIO * undershoot) / (1 - _RATIO)


def step_response(time: Array) -> Array:
    """The integral of :func:`double_gamma` from 0 to ``time``."""
    t = np.maximum(time, 0.0)
    return (special.gammainc(_PEAK, t) - _RATIO * special.gammainc(_UNDERSHOOT, t)) / (1 - _RATIO)


def task_regressors(series: TimeSeries, names: Sequence[str]) -> Array:
    """(volumes, names) regressors: ready inputs as they are, trial types convolved exactly.

    An event with no duration is an impulse with the area of a one-second event.
    """
    known = {event.trial_type for event in series.events} | set(series.inputs)
    columns = np.zeros((len(series.values), len(names)))
    for i, name in enumerate(names):
        if name not in known:
            raise Excluded(f"There are no events of trial type {name!r}. {suggest(name, known)}")
        columns[:, i] = series.inputs[name] if name in series.inputs else _convolved(series, name)
    return columns


def _convolved(series: TimeSeries, trial_type: str) -> Array:
    if series.tr is None:
        raise UsageError("Events need the repetition time: pass tr, in seconds.")
    column = np.zeros(len(series.values))
    for event in series.events:
        if event.trial_type != trial_type:
            continue
        rows = np.flatnonzero(series.run == event.run)
        since: Array = np.arange(len(rows), dtype=np.float64) * series.tr - event.onset
        if event.duration > 0:
            response = step_response(since) - step_response(since - event.duration)
        else:
            response = double_gamma(since)
        column[rows] += event.amplitude * response
    return column
