"""Events as piecewise constant inputs, cut into segments at every change and every volume."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import DataError, Excluded, UsageError, suggest
from bidsconn.models.dcm.model import Model
from bidsconn.timeseries import Array, Event, TimeSeries

Indices = NDArray[np.int64]

#: Seconds before a run's first volume from which events still count.
_LEAD_IN = 600.0


class Schedule(NamedTuple):
    """What the integrators follow. A tick is TR / slices.

    Attributes
    ----------
    levels : (combinations, inputs) array
        The distinct combinations of input values.
    segments : (segments, 4) array
        For each: its combination; its ticks; the usable volume that is sampled at its end, or -1;
        and 1 when a run starts with it.
    """

    tick: float
    levels: Array
    segments: Indices
    volumes: int


def make_schedule(model: Model, series: TimeSeries) -> Schedule:
    """The inputs of every run. Each run starts at rest, and censored volumes are not sampled."""
    if series.tr is None:
        raise UsageError("A DCM needs the repetition time: pass tr, in seconds.")
    _check_events(model, series.events)
    tick, runs = series.tr / model.slices, list(dict.fromkeys(series.run.tolist()))
    series = series.timed(model.delay)
    courses = [
        _course(
            model,
            [e for e in series.events if e.run == run],
            tick,
            np.sum(series.run == run),
            series.start_times[run],
        )
        for run in runs
    ]
    values = np.vstack(courses)
    if model.centre:
        values -= values.mean(axis=0)
    ends = np.cumsum([len(course) for course in courses])
    firsts = np.r_[0, ends[:-1]]

    sampled = np.concatenate(
        [
            end - model.slices * np.arange(np.sum(series.run == run))[::-1]
            for run, end in zip(runs, ends, strict=True)
        ]
    )
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1
    cuts = np.unique(np.r_[firsts, sampled, changes])
    row_at = np.full(len(values) + 1, -1)
    row_at[sampled[series.valid]] = np.arange(series.valid.sum())
    levels, level = np.unique(values[cuts[:-1]], axis=0, return_inverse=True)
    columns = [level.ravel(), np.diff(cuts), row_at[cuts[1:]], np.isin(cuts[:-1], firsts)]
    segments = np.ascontiguousarray(np.column_stack(columns), dtype=np.int64)
    return Schedule(tick, np.ascontiguousarray(levels), segments, int(series.valid.sum()))


def share_propagators(schedule: Schedule, slices: int) -> tuple[Indices, Indices]:
    """Cut the segments into whole volumes and powers of two, so that few propagators serve all.

    Returns
    -------
    recipes : (propagators, 4) array
        Its combination, its ticks, and the two earlier propagators that make it (-1 for one tick).
    steps : (steps, 3) array
        Its propagator, then the last two columns of ``segments``.
    """
    recipes: list[tuple[int, int, int, int]] = []

    @functools.cache
    def propagator(level: int, ticks: int) -> int:
        head = 1 << max((ticks - 1).bit_length() - 1, 0)
        first, second = (
            (propagator(level, head), propagator(level, ticks - head)) if ticks > 1 else (-1, -1)
        )
        recipes.append((level, ticks, first, second))
        return len(recipes) - 1

    steps = []
    for level, ticks, row, starts in schedule.segments.tolist():
        powers = [1 << bit for bit in range(ticks.bit_length()) if ticks >> bit & 1]
        pieces = [ticks] if ticks == slices else powers
        for i, piece in enumerate(pieces):
            last = i == len(pieces) - 1
            steps.append((propagator(level, piece), row if last else -1, starts and i == 0))
    return np.array(recipes, np.int64), np.array(steps, np.int64)


def _check_events(model: Model, events: Sequence[Event]) -> None:
    known = {event.trial_type for event in events}
    for name in model.inputs:
        if name not in known:
            raise Excluded(f"There are no events of trial type {name!r}. {suggest(name, known)}")
    for event in events:
        sound = np.isfinite(event[1:4]).all() and event.duration >= 0
        if event.trial_type in model.inputs and not sound:
            raise DataError(f"{event} needs a finite onset and amplitude and a duration from 0.")


def _course(
    model: Model, events: Sequence[Event], tick: float, volumes: int, start_time: float = 0.0
) -> Array:
    """(ticks, inputs) values of one run, from the events' zero or before up to its last sample."""
    events = [event for event in events if event.trial_type in model.inputs]
    earliest = max(min([-start_time, *(event.onset for event in events)]), -_LEAD_IN)
    lead = max(1, -_nearest(earliest / tick))
    course = np.zeros((lead + (volumes - 1) * model.slices, len(model.inputs)))
    for event in events:
        start = event.onset / tick + lead
        on, off, height = _nearest(start), _nearest(start + event.duration / tick), event.amplitude
        if event.duration < tick:  # one tick with the event's area; a stick's is one second
            off, height = on + 1, height * (event.duration or 1.0) / tick
        course[max(on, 0) : max(off, 0), model.inputs.index(event.trial_type)] += height
    return course


def _nearest(ticks: float) -> int:
    """Halves go up whatever their rounding error, so touching blocks neither part nor overlap."""
    return int(np.floor(ticks + 0.5 + 1e-6))
