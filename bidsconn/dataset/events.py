"""The events of a run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.formats.tables import read_table
from bidsconn.timeseries import Event, TimeSeries

#: The trial type of every event of a table that has no such column.
UNTYPED = "event"


def with_events(
    series: TimeSeries, run: Run, *, cut: float = 0.0
) -> tuple[TimeSeries, tuple[str, ...]]:
    """A run's series with its events, moved to the samples' clock, and warnings.

    ``cut`` is the seconds that a pipeline cut from the start of the run.
    """
    if run.events is None:
        return series, ()
    events, warnings = read_events(run.events, seconds=len(series.valid) * run.tr, shift=cut)
    series = replace(series, events=events)
    if run.start:
        series = series.timed(run.start.seconds - run.start.moved)
        series = replace(series, start_times={0: run.start.seconds})
    return series, warnings


def read_events(
    path: Path, *, seconds: float | None = None, shift: float = 0.0
) -> tuple[tuple[Event, ...], tuple[str, ...]]:
    """Read a BIDS events table.

    A duration of ``n/a`` is 0, an impulse. An event with no onset, trial type or ``modulation``
    is left out, as is one that starts after the run.

    Parameters
    ----------
    seconds
        The length of the run, from its first volume.
    shift
        Seconds that were cut from the start of the run after the onsets were written.

    Returns
    -------
    events
        In the order of their onsets, in seconds from the first volume.
    warnings
    """
    table = read_table(path, expect=("onset", "duration", "trial_type"))
    onsets, durations = table.numbers("onset") - shift, table.numbers("duration")
    count = len(onsets)
    types = table.text("trial_type") if table.find("trial_type") else [UNTYPED] * count
    heights = table.numbers("modulation") if table.find("modulation") else np.ones(count)
    wrong = (durations < 0) | np.isinf([onsets, durations, heights]).any(axis=0)
    if wrong.any():
        raise DataError(
            f"{path}, line {table.lines[wrong.argmax()]}: a negative duration or an infinite "
            "value. Give onset and duration in seconds."
        )

    late = onsets >= (np.inf if seconds is None else seconds)
    reasons = {
        "have no onset and are left out": np.isnan(onsets),
        "have no trial_type and are left out": np.array([not name for name in types], bool),
        "have no modulation and are left out": np.isnan(heights),
        f"start after the run's {seconds or 0:g} s and are left out (onsets are in seconds)": late,
    }
    kept = ~np.any(list(reasons.values()), axis=0)
    reasons["have no duration and count as impulses"] = kept & np.isnan(durations)
    reasons["start before the first volume"] = kept & (onsets < 0)
    warnings = tuple(
        f"{path.name}: {flags.sum()} of {count} events {what}."
        for what, flags in reasons.items()
        if flags.any()
    )
    durations = np.nan_to_num(durations)
    events = [
        Event(types[i], float(onsets[i]), float(durations[i]), float(heights[i]))
        for i in np.flatnonzero(kept)
    ]
    return tuple(sorted(events, key=lambda event: (event.onset, event))), warnings
