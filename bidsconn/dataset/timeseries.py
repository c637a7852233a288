"""A table of region series, on its original time axis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bidsconn.dataset.events import with_events
from bidsconn.dataset.pipelines import pipelines_of
from bidsconn.dataset.runs import Run
from bidsconn.errors import Excluded, listing
from bidsconn.formats.parcellated import PARCELLATED, read_parcellated
from bidsconn.formats.series import region_columns
from bidsconn.formats.tables import read_matrix
from bidsconn.timeseries import TimeSeries

#: BIDS's list of a table's columns. It settles which way round the table lies.
COLUMNS_KEY = "Columns"


class SeriesTable(NamedTuple):
    """A run's series, with its events. ``time_axis_broken``: rows were deleted without a record."""

    series: TimeSeries
    warnings: tuple[str, ...]
    time_axis_broken: bool


def read_series(run: Run) -> SeriesTable:
    """Read a run of kind ``table``. A row of ``n/a`` is a censored volume."""
    packed = run.path.name.endswith(PARCELLATED)
    matrix = read_parcellated(run.path) if packed else read_matrix(run.path, header=True)
    stated = run.metadata.get(COLUMNS_KEY)
    count = len(stated) if isinstance(stated, list) else None
    values, names, warnings, _ = region_columns(matrix, run.path, count=count)
    pipelines = pipelines_of("table")
    for pipeline in pipelines:
        values = pipeline.restored(values, run)
    if np.isnan(values).all():
        raise Excluded(f"{run.path} holds only n/a: no volume is usable.")
    series = TimeSeries.from_array(values, regions=names, tr=run.tr)
    shares = (pipeline.regressed(run, int(series.valid.sum())) for pipeline in pipelines)
    series = replace(series, removed=next((s for s in shares if s is not None), series.removed))
    if partial := int((~series.valid & ~np.isnan(values).all(axis=1)).sum()):
        gaps = np.isnan(values[~np.isnan(values).all(axis=1)])
        which = listing(np.array(names)[gaps.any(axis=0) & ~gaps.all(axis=0)])
        warnings.append(
            f"{run.path.name}: {partial} volumes are censored because they lack a value in {which}."
        )
    broken = next(filter(None, (pipeline.lost_rows(run) for pipeline in pipelines)), "")
    if broken:
        warnings.append(
            f"{run.path.name}: {broken}, so neighbouring rows need not be neighbours in time."
        )
    if run.events and broken:
        warnings.append(f"{run.events.name} is not used, since its onsets no longer fit the rows.")
    else:
        series, doubts = with_events(series, run, cut=run.cut * run.tr)
        warnings += doubts
    return SeriesTable(series, tuple(warnings), bool(broken))
