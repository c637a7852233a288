"""The events of a run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, listing
from bidsconn.formats.tables import TextTable, check_one_spelling, read_table
from bidsconn.timeseries import Array, Event, TimeSeries

#: The trial type of every event of a table that has no such column.
UNTYPED = "event"

#: Onsets beyond so many lengths of the run are not those of a run that was cut short.
_FAR_BEYOND = 8
#: Onsets that it takes to judge their unit by how much of the run they fill, and that share.
_SEVERAL, _FILLED = 4, 0.8
#: The least TR at which volumes read as seconds leave a telling part of the run empty.
_CLEARLY_SLOWER = 1.5


def with_events(
    series: TimeSeries, run: Run, *, cut: float = 0.0
) -> tuple[TimeSeries, tuple[str, ...]]:
    """A run's series with its events, moved to the samples' clock, and warnings.

    ``cut`` is the seconds that a pipeline cut from the start of the run.
    """
    if run.events is None:
        return series, ()
    events, warnings = read_events(
        run.events, seconds=len(series.valid) * run.tr, shift=cut, tr=run.tr
    )
    series = replace(series, events=events)
    if run.start:
        series = series.timed(run.start.seconds - run.start.moved)
        series = replace(series, start_times={0: run.start.seconds})
    return series, warnings


def check_conditions(paths: Sequence[Path]) -> None:
    """Refuse runs that spell one trial type in two ways."""
    types = [event.trial_type for path in paths for event in read_events(path)[0]]
    check_one_spelling(types, f"The column 'trial_type' of {listing(paths, 4)}", "condition")


def read_events(
    path: Path, *, seconds: float | None = None, shift: float = 0.0, tr: float | None = None
) -> tuple[tuple[Event, ...], tuple[str, ...]]:
    """Read a BIDS events table.

    A duration of ``n/a`` is 0, an impulse. An event with no onset, trial type or ``modulation``
    is left out, as is one that starts after the run. Times that cannot be seconds are an error.

    Parameters
    ----------
    seconds
        The length of the run, from its first volume.
    shift
        Seconds that were cut from the start of the run after the onsets were written.
    tr
        With ``seconds``, it shows times that count volumes.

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
    check_one_spelling(types, f"{path}, column 'trial_type',", "condition")
    doubts = _unit_doubts(table, onsets + shift, durations, seconds + shift, tr) if seconds else ()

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
    warnings = doubts + tuple(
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


def _unit_doubts(
    table: TextTable, onsets: Array, durations: Array, seconds: float, tr: float | None
) -> tuple[str, ...]:
    """Refuse times that cannot be the seconds of this run, and doubt those that may be volumes."""
    if np.isnan(onsets).all():
        return ()
    last, durations = int(np.nanargmax(onsets)), np.nan_to_num(durations)
    starts, end = np.unique(onsets[~np.isnan(onsets)]), onsets[last] + durations[last]
    late = np.mean(starts >= seconds)
    place = f"{table.path}, line {table.lines[last]}: the last onset is {onsets[last]:g}"
    found, fix = f"{place} in a run of {seconds:g} s", "Give onset and duration in seconds"
    if late >= 0.5 and onsets[last] > _FAR_BEYOND * seconds:
        raise DataError(
            f"{found}, so the times may be milliseconds, or a clock's. {fix} from the first volume."
        )
    if len(starts) >= _SEVERAL and seconds / 2 < 60 * onsets[last] < seconds:
        raise DataError(f"{found}, so the times seem to be minutes. {fix}.")
    _check_durations(table, starts, durations, seconds)
    if not tr or len(starts) < _SEVERAL or not _FILLED * seconds < end * tr <= seconds + tr:
        return ()
    if late > 0.2:
        raise DataError(f"{found}, and the times fit its {seconds / tr:.0f} volumes. {fix}.")
    if tr < _CLEARLY_SLOWER:
        return ()
    return (
        f"{table.path.name}: the events end at {end:g} in a run of {seconds:g} s and "
        f"{seconds / tr:.0f} volumes, so the times may count volumes. Check that they are seconds.",
    )


def _check_durations(table: TextTable, starts: Array, durations: Array, seconds: float) -> None:
    """Milliseconds make most events outlast the run, or dozens of their successors."""
    timed = durations[durations > 0]
    if len(starts) < 2 or len(timed) < 2:
        return
    usual, spacing = np.median(timed), np.ptp(starts) / (len(starts) - 1)
    if usual > 2 * seconds or (len(starts) >= _SEVERAL and usual >= max(50, 10 * spacing)):
        raise DataError(
            f"{table.path}, line {table.lines[np.argmax(durations >= usual)]}: the events last "
            f"about {usual:g} and start every {spacing:.3g} s, so the durations seem to be "
            "milliseconds. Give onset and duration in seconds."
        )
