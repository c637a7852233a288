"""What is known about a run once its series are made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bidsconn.timeseries import Array, TimeSeries


@dataclass(frozen=True, eq=False)
class Extraction:
    """The denoised series of one run, and the record of how they were made.

    Attributes
    ----------
    series
        A column for every selected region and a row for every volume, with the run's events.
    regions
        One row a region, in the series' order: ``name``, ``x y z`` (mm, NaN when unknown),
        ``coverage`` (0 to 1, NaN for a table), ``voxels``, and ``missing`` (why it is n/a, or "").
    motion
        (volumes,) framewise displacement in mm, when known.
    metadata
        Sidecar keys, such as ``ConfoundRegressors``. ``MethodsText`` describes the steps that
        ran, in words that hold for every subject, and ``References`` lists the works that it
        cites. ``TimeAxisBroken`` is true when censored rows were deleted without a record.
    pictures
        PNG images for the report, by ``desc`` label, such as ``registration``.
    """

    series: TimeSeries
    regions: pd.DataFrame
    motion: Array | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    pictures: Mapping[str, bytes] = field(default_factory=dict)
