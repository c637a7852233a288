"""When a run's samples were taken, on the clock of its events.

Every route ends in a :class:`Start`, and the onsets are moved by it once, as they are read. From
there on, sample ``k`` of a run is at ``k`` times the TR, and no model shifts anything.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from bidsconn.dataset.associated import Companions
from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines import pipelines_of
from bidsconn.dataset.runs import Run, Start
from bidsconn.errors import BidsconnError, DataError
from bidsconn.settings import Settings
from bidsconn.settings.inputs import LONGEST_START


def find_start(run: Run, file: Named, companions: Companions, settings: Settings) -> Start | None:
    """``--start-time``, else what the run's files tell; None when they tell nothing."""
    source, metadata = companions.source, dict(run.metadata)
    if run.kind != "raw":
        with contextlib.suppress(BidsconnError):
            metadata = companions.upstream(file) | metadata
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
