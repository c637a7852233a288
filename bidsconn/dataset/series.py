"""A table of region series, on its original time axis."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.dataset.events import with_events
from bidsconn.dataset.limits import MAX_REGIONS, MAX_VOLUMES, check_limit
from bidsconn.dataset.runs import Run
from bidsconn.dataset.tables import Matrix, check_region_names, fold, read_matrix
from bidsconn.errors import DataError, Excluded, listing
from bidsconn.timeseries import BANDS, Array, TimeSeries

#: The sidecar key of :attr:`TimeSeries.removed`.
REMOVED_KEY = "RegressedShareByBand"

_AXIS_NAMES = ("time", "times", "t", "tr", "volume", "vol", "frame", "scan", "index", "timepoint")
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


def region_columns(matrix: Matrix, path: Path) -> tuple[Array, list[str], list[str]]:
    """The checked (volumes, regions) values of a table, the regions' names, and warnings.

    Columns without names are numbered from 1. A column that counts the volumes is dropped.
    """
    values, warnings = matrix.values, []
    names = list(matrix.columns or map(str, range(1, values.shape[1] + 1)))
    if matrix.rows and matrix.rows[0][:1].isalpha() and not matrix.rows[0][-1].isdigit():
        raise DataError(
            f"{path}: the rows have names ({listing(matrix.rows, 3)}), so the regions seem to be "
            "in rows. Use bidsconn-tools import with --regions-in-rows."
        )
    for i in reversed(range(len(names))):
        if len(names) > 1 and _counts_volumes(names[i], values[:, i], path):
            warnings.append(
                f"{path.name}: the column {names[i]!r} counts volumes and is no region."
            )
            values, names = np.delete(values, i, axis=1), names[:i] + names[i + 1 :]
    check_shape(names, len(values), path)
    if np.isinf(values).any():
        volume, region = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"{path}: region {names[region]!r} is infinite at volume {volume + 1}. Write n/a there."
        )
    return values, names, warnings


def check_shape(names: Sequence[str], volumes: int, path: Path) -> None:
    """Refuse a table that is beyond the limits, or has a region twice."""
    check_limit(path, len(names), MAX_REGIONS, "regions", "Keep fewer, or check its orientation.")
    check_limit(path, volumes, MAX_VOLUMES, "volumes", "Split it into runs.")
    check_region_names(names, path)


def _counts_volumes(name: str, column: Array, path: Path) -> bool:
    """Whether a column is named like a time axis, and rises as one."""
    if fold(name.partition("(")[0]) not in _AXIS_NAMES:
        return False
    timed = np.flatnonzero(np.isfinite(column))
    steps = np.diff(column[timed]) / np.diff(timed)
    if not len(steps) or (steps <= 0).any():
        return False
    if not np.allclose(steps, steps[0], rtol=0.05):
        raise DataError(
            f"{path}: the column {name!r} rises in uneven steps, so volumes are missing. "
            "Put a row of n/a in the place of each, and remove that column."
        )
    return True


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
