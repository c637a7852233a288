"""When a run's samples were taken, on the clock of its events.

Every route ends in a :class:`Start`, and the onsets are moved by it once, as they are read. From
there on, sample ``k`` of a run is at ``k`` times the TR, and no model shifts anything.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from bidsconn.dataset.associated import Companions
from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines import fmriprep
from bidsconn.dataset.runs import Run, Start
from bidsconn.dataset.sidecars import mid_acquisition
from bidsconn.errors import BidsconnError, DataError
from bidsconn.settings import Settings
from bidsconn.settings.inputs import LONGEST_START


def find_start(run: Run, file: Named, companions: Companions, settings: Settings) -> Start | None:
    """``--start-time``, else what the run's files tell; None when they tell nothing."""
    recorded = Start.recorded(run.metadata)
    if settings.start_time is not None:
        return Start(settings.start_time, "--start-time", recorded.moved if recorded else 0.0)
    if recorded:
        return recorded
    metadata = dict(run.metadata)
    if run.kind == "raw":
        corrects = settings.raw.slice_timing and metadata.get("SliceTimingCorrected") is not True
        if corrects and (middle := mid_acquisition(metadata, run.tr)) is not None:
            return Start(middle, "bidsconn's slice-timing correction")
    else:
        with contextlib.suppress(BidsconnError):
            metadata = companions.upstream(file) | metadata
    if metadata.get("StartTime") is not None:
        return Start(_stated(run, metadata), "StartTime")
    if companions.source.layout == "preprocessed":
        return fmriprep.unrecorded_start(file, companions.source.tree.root, metadata, run.tr)
    return None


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
