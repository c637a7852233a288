"""giga_connectome. Its TR is a numeric ``SamplingFrequency``."""

from collections.abc import Sequence

import numpy as np

from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines.base import Pipeline
from bidsconn.dataset.runs import Run
from bidsconn.timeseries import BANDS, Array

_CUT = "NumberOfVolumesDiscardedByNonsteadyStatesDetector"


class GigaConnectome(Pipeline):
    """It deletes the volumes that it censors, and keeps only their counts."""

    layout = "table"

    def lost_rows(self, run: Run) -> str:
        count = _count(run, "NumberOfVolumesDiscardedByMotionScrubbing")
        deleted = f"{count} censored volumes were deleted without saying which"
        return deleted if count and not run.outliers else ""

    def follows_fmriprep(self, run: Run) -> bool:
        return _CUT in run.metadata

    def cut_volumes(self, run: Run, scanned: int | None) -> int | None:
        return _count(run, _CUT) if _CUT in run.metadata else None

    def why_no_runs(self, files: Sequence[Named]) -> str:
        if any(file.extension == ".h5" and "atlas" in file.entities for file in files):
            return (
                "It holds the HDF5 files of an early giga_connectome, which are not read. Run a "
                "version that writes tables, or give fMRIPrep's folder."
            )
        return ""

    def regressed(self, run: Run, volumes: int) -> Array | None:
        """Only the regressors' names are known, so every band is taken to lose alike."""
        names = run.metadata.get("ConfoundRegressors")
        known = isinstance(names, list) and len(names) < volumes
        return np.full(BANDS, len(names or ()) / volumes) if known else None


def _count(run: Run, key: str) -> int:
    value = run.metadata.get(key)
    return int(value) if isinstance(value, int | float) and 0 < value < np.inf else 0
