"""When a run's samples were taken, on the clock of its events.

Every route ends in a :class:`Start`, and the onsets are moved by it once, as they are read. From
there on, sample ``k`` of a run is at ``k`` times the TR, and no model shifts anything.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn.dataset.associated import Companions
from bidsconn.dataset.entities import Named
from bidsconn.dataset.events import read_events
from bidsconn.dataset.pipelines import pipelines_of
from bidsconn.dataset.runs import Run, Start
from bidsconn.errors import BidsconnError, DataError
from bidsconn.formats.annex import is_present
from bidsconn.settings import Settings
from bidsconn.settings.inputs import LONGEST_START


def timed(
    run: Run, file: Named, companions: Companions, settings: Settings, volumes: int | None
) -> Run:
    """A run that has events, with its start and the volumes that were cut before it.

    Raises
    ------
    DataError
        When the onsets may not fit the run's ``volumes``.
    """
    pipelines = pipelines_of(companions.source.layout)
    derived = any(pipeline.follows_fmriprep(run) for pipeline in pipelines)
    run = replace(run, start=_start(run, file, companions, settings, derived))
    if run.kind == "raw" or run.events is None or (run.start and run.start.seconds >= run.tr):
        return run  # a start beyond the first volume has counted what was cut
    scan, original = companions.scanned(file, fmriprep=derived), companions.raw_events(file)
    told = (pipeline.cut_volumes(run, scan[1] if scan else None) for pipeline in pipelines)
    if (cut := next((count for count in told if count is not None), None)) is not None:
        return replace(run, cut=0 if _moved(run.events, original, cut * run.tr) else cut)
    if settings.start_time is None and volumes and _are_the_scans(run, original, companions):
        _check_uncut(run, volumes, scan)
    return run


def _are_the_scans(run: Run, original: Path | None, companions: Companions) -> bool:
    """Whether the events are the raw scan's or a copy of them, and not written for this file."""
    assert run.events
    if original and is_present(original) and original.read_bytes() == run.events.read_bytes():
        raw = companions.source.raw
        apart = raw is not None and raw.root != companions.source.tree.root
        return apart or run.kind != "table"
    return run.kind != "table" and run.events.parent != run.path.parent


def _check_uncut(run: Run, volumes: int, scan: tuple[Path, int] | None) -> None:
    assert run.events
    fix = "Give --start-time: the seconds that were cut from the start, or 0."
    if scan and scan[1] != volumes:
        raise DataError(
            f"{run.path} has {volumes} volumes and {scan[0].name} has {scan[1]}, so the onsets of "
            f"{run.events} may not fit. {fix}"
        )
    if scan is None and run.kind == "table" and run.events.parent != run.path.parent:
        raise DataError(
            f"Without the raw scan, nothing shows whether volumes were cut from {run.path}, so "
            f"the onsets of {run.events} may not fit. {fix}"
        )


def _moved(events: Path, original: Path | None, seconds: float) -> bool:
    """Whether a copy of the raw events has been moved by hand already."""
    if not seconds or original is None or original == events or not is_present(original):
        return False
    own, raw = (np.array([e.onset for e in read_events(path)[0]]) for path in (events, original))
    own = own[own > 0]  # the earliest may have been clipped
    kept, moved = (
        (np.abs(own[:, None] + shift - raw) < 0.01).any(axis=1).all() for shift in (0, seconds)
    )
    return bool(moved and not kept)


def _start(
    run: Run, file: Named, companions: Companions, settings: Settings, derived: bool
) -> Start | None:
    """``--start-time``, else what the run's files tell; None when they tell nothing."""
    source, metadata = companions.source, dict(run.metadata)
    if run.kind != "raw":
        with contextlib.suppress(BidsconnError):
            metadata = companions.upstream(file, fmriprep=derived) | metadata
    told = (p.start(run, source.tree.root, metadata, settings) for p in pipelines_of(source.layout))
    start = next(filter(None, told), None)
    if settings.start_time is not None:
        return Start(settings.start_time, "--start-time", start.moved if start else 0.0)
    if start is None and metadata.get("StartTime") is not None:
        return Start(_stated(run, metadata), "StartTime")
    return start


def _stated(run: Run, metadata: Mapping[str, Any]) -> float:
    """An image is sampled within its volume; a table may have lost its first rows."""
    low, high = (-LONGEST_START, LONGEST_START) if run.kind == "table" else (0, run.tr)
    with contextlib.suppress(ValueError):
        if low <= (seconds := float(str(metadata["StartTime"]))) <= high:
            return seconds
    raise DataError(
        f"The sidecar of {run.path} gives StartTime as {metadata['StartTime']!r}, not as {low:g} "
        f"to {high:g} seconds. Correct it, or give --start-time."
    )
