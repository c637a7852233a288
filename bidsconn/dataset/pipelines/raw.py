"""A scanner's own BIDS files, which bidsconn preprocesses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import (
    NIFTI,
    Named,
    by_session,
    first,
)
from bidsconn.dataset.filters import Filters, matches
from bidsconn.dataset.pipelines.base import Files, Pipeline
from bidsconn.dataset.runs import Run, Start
from bidsconn.dataset.sidecars import mid_acquisition
from bidsconn.settings import Settings


class Raw(Pipeline):
    """Images with no ``space`` and no ``desc``."""

    layout = "raw"

    def is_run(self, file: Named) -> bool:
        return _is_plain(file, "bold")

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        images = [
            f
            for f in others
            if _is_plain(f, "T1w") and f.entities.get("part", "mag") == "mag"
            if matches(f, filters.t1w)
        ]
        return {"anatomy": first(by_session(sorted(images, key=lambda f: "ce" in f.entities), run))}

    def start(
        self, run: Run, root: Path, metadata: Mapping[str, Any], settings: Settings
    ) -> Start | None:
        corrects = settings.raw.slice_timing and metadata.get("SliceTimingCorrected") is not True
        middle = mid_acquisition(metadata, run.tr) if corrects else None
        return None if middle is None else Start(middle, "bidsconn's slice-timing correction")


def _is_plain(file: Named, suffix: str) -> bool:
    derived = {"space", "desc"} & file.entities.keys()
    return file.suffix == suffix and file.extension in NIFTI and not derived
