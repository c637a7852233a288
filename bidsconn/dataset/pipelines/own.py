"""bidsconn's own output, read again."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn.dataset.pipelines.base import Pipeline
from bidsconn.dataset.runs import Run, Start
from bidsconn.errors import BidsconnError, DataError
from bidsconn.formats.json_file import read_json
from bidsconn.settings import Settings
from bidsconn.timeseries import BANDS, Array

#: The sidecar key of :attr:`TimeSeries.removed`.
REMOVED_KEY = "RegressedShareByBand"
#: That of :attr:`TimeSeries.nuisance`: a list of regressors, each with a value for every volume.
NUISANCE_KEY = "NuisanceRegressors"


class Bidsconn(Pipeline):
    """It keeps a row for every volume, and writes its events on the samples' clock."""

    layout = "table"

    def start(
        self, run: Run, root: Path, metadata: Mapping[str, Any], settings: Settings
    ) -> Start | None:
        return recorded_start(run.metadata)

    def lost_rows(self, run: Run) -> str:
        broken = run.metadata.get("TimeAxisBroken") is True and not run.outliers
        return "censored volumes were deleted without saying which" if broken else ""

    def regressed(self, run: Run, volumes: int) -> Array | None:
        if (shares := run.metadata.get(REMOVED_KEY)) is None:
            return None
        whole = isinstance(shares, list) and len(shares) == BANDS
        if not whole or not all(isinstance(s, int | float) and 0 <= s <= 1 for s in shares):
            raise DataError(
                f"The sidecar of {run.path}: {REMOVED_KEY} must be {BANDS} numbers from 0 to 1. "
                "Restore that key, or delete it."
            )
        return np.array(shares, np.float64)


def wrote(folder: Path) -> bool:
    """Whether a folder is an output of bidsconn."""
    try:
        return "FormatVersion" in read_json(folder / "dataset_description.json")
    except BidsconnError:
        return False


def nuisance_record(nuisance: Array | None) -> dict[str, Any]:
    """The sidecar key that holds a run's nuisance regressors, if it has any."""
    return {} if nuisance is None else {NUISANCE_KEY: nuisance.T.tolist()}


def recorded_nuisance(sidecar: Mapping[str, Any], volumes: int, of: object) -> Array | None:
    """From :func:`nuisance_record`. ``of`` names the series."""
    if NUISANCE_KEY not in sidecar:
        return None
    with contextlib.suppress(TypeError, ValueError):
        columns = np.array(sidecar[NUISANCE_KEY], np.float64)
        if columns.shape[1:] == (volumes,) and np.isfinite(columns).all() and columns.any():
            return columns.T
    raise DataError(
        f"The sidecar of {of}: {NUISANCE_KEY} must be lists of {volumes} numbers, one for each "
        "volume. Import the file again, or delete that key."
    )


def shift_record(start: Start | None) -> dict[str, Any]:
    """The sidecar keys that say how the onsets were moved."""
    seconds, source, _ = start or (0.0, None, 0.0)
    return {"OnsetShift": 0.0 - seconds, "OnsetShiftSource": source}


def recorded_start(sidecar: Mapping[str, Any]) -> Start | None:
    """From :func:`shift_record`. A shift of 0 with no source means that none was known."""
    shift, source = sidecar.get("OnsetShift"), sidecar.get("OnsetShiftSource")
    if not isinstance(shift, int | float) or not (shift or source):
        return None
    return Start(0.0 - shift, str(source or "OnsetShift"), 0.0 - shift)
