"""giga_connectome. Its TR is a numeric ``SamplingFrequency``."""

import numpy as np

from bidsconn.dataset.pipelines.base import Pipeline
from bidsconn.dataset.runs import Run
from bidsconn.timeseries import BANDS, Array


class GigaConnectome(Pipeline):
    """It deletes the volumes that it censors, and keeps only their counts."""

    layout = "table"

    def lost_rows(self, run: Run) -> str:
        count = _count(run, "NumberOfVolumesDiscardedByMotionScrubbing")
        deleted = f"{count} censored volumes were deleted without saying which"
        return deleted if count and not run.outliers else ""

    def cut_volumes(self, run: Run) -> int:
        return _count(run, "NumberOfVolumesDiscardedByNonsteadyStatesDetector")

    def regressed(self, run: Run, volumes: int) -> Array | None:
        """Only the regressors' names are known, so every band is taken to lose alike."""
        names = run.metadata.get("ConfoundRegressors")
        known = isinstance(names, list) and len(names) < volumes
        return np.full(BANDS, len(names or ()) / volumes) if known else None


def _count(run: Run, key: str) -> int:
    value = run.metadata.get(key)
    return int(value) if isinstance(value, int | float) and 0 < value < np.inf else 0
