"""A table of region series, on its original time axis."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.dataset.events import with_events
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, Excluded, listing
from bidsconn.formats.series import region_columns
from bidsconn.formats.tables import read_matrix
from bidsconn.timeseries import BANDS, Array, TimeSeries

#: The sidecar key of :attr:`TimeSeries.removed`.
REMOVED_KEY = "RegressedShareByBand"

_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"
_DUMMIES = "NumberOfVolumesDiscardedByNonsteadyStatesDetector"


class SeriesTable(NamedTuple):
    """A run's series, with its events. ``time_axis_broken``: rows were deleted without a record."""

    series: TimeSeries
    warnings: tuple[str, ...]
    time_axis_broken: bool


def read_series(run: Run) -> SeriesTable:
    """Read a run of kind ``table``.

    A row of ``n/a`` is a censored volume. Volumes that XCP-D's outliers file flags are censored
    too, whether their rows were deleted or interpolated.
    """
    values, names, warnings = region_columns(read_matrix(run.path, header=True), run.path)
    if run.outliers:
        values = _with_outliers(values, _read_outliers(run.outliers), run)
    if np.isnan(values).all():
        raise Excluded(f"{run.path} holds only n/a: no volume is usable.")
    series = TimeSeries.from_array(values, regions=names, tr=run.tr)
    series = replace(series, removed=_removed(run, int(series.valid.sum())))
    if partial := int((~series.valid & ~np.isnan(values).all(axis=1)).sum()):
        gaps = np.isnan(values[~np.isnan(values).all(axis=1)])
        which = listing(np.array(names)[gaps.any(axis=0) & ~gaps.all(axis=0)])
        warnings.append(
            f"{run.path.name}: {partial} volumes are censored because they lack a value in {which}."
        )
    broken = _deleted_rows(run)
    if broken:
        warnings.append(
            f"{run.path.name}: {broken}, so neighbouring rows need not be neighbours in time."
        )
    if run.events and broken:
        warnings.append(f"{run.events.name} is not used, since its onsets no longer fit the rows.")
    else:
        series, doubts = with_events(series, run, cut=_count(run, _DUMMIES) * run.tr)
        warnings += doubts
    return SeriesTable(series, tuple(warnings), bool(broken))


def _read_outliers(path: Path) -> NDArray[np.bool_]:
    matrix = read_matrix(path)
    names = matrix.columns or ()
    column = names.index("framewise_displacement") if "framewise_displacement" in names else 0
    flags = matrix.values[:, column]
    if not np.isin(flags, (0, 1)).all():
        raise DataError(f"{path} must hold 1 for a censored volume and 0 for any other.")
    return np.asarray(flags == 1)


def _with_outliers(values: Array, censored: NDArray[np.bool_], run: Run) -> Array:
    whole = np.full((len(censored), values.shape[1]), np.nan)
    if len(values) == len(censored):
        whole[~censored] = values[~censored]
    elif len(values) == (~censored).sum():
        whole[~censored] = values
    else:
        raise DataError(
            f"{run.path} has {len(values)} rows, but {run.outliers} lists {len(censored)} volumes "
            f"of which {(~censored).sum()} are kept. Take both files from one run of the pipeline."
        )
    return whole


def _count(run: Run, key: str) -> int:
    value = run.metadata.get(key)
    return int(value) if isinstance(value, int | float) and 0 < value < np.inf else 0


def _removed(run: Run, volumes: int) -> Array:
    """What the sidecar says was regressed out: by band, or only how many regressors."""
    shares, names = run.metadata.get(REMOVED_KEY), run.metadata.get("ConfoundRegressors")
    if shares is None:
        count = len(names) if isinstance(names, list) else 0
        return np.full(BANDS, count / volumes if count < volumes else 0.0)
    whole = isinstance(shares, list) and len(shares) == BANDS
    if not whole or not all(isinstance(s, int | float) and 0 <= s <= 1 for s in shares):
        raise DataError(
            f"The sidecar of {run.path}: {REMOVED_KEY} must be {BANDS} numbers from 0 to 1. "
            "Restore that key, or delete it."
        )
    return np.array(shares, np.float64)


def _deleted_rows(run: Run) -> str:
    """What is known of rows that were deleted without a record; "" when there are none."""
    if run.outliers:
        return ""
    if scrubbed := _count(run, _SCRUBBED):
        return f"{scrubbed} censored volumes were deleted without saying which"
    if run.metadata.get("TimeAxisBroken") is True:
        return "censored volumes were deleted without saying which"
    if run.metadata.get("SamplingFrequency") == "TR" and "_stat-mean_" in run.path.name:
        return "XCP-D may have deleted censored volumes, and its outliers file is missing"
    return ""
