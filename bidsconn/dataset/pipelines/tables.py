"""Tables of region series, whoever made them."""

from collections.abc import Sequence

from bidsconn.dataset.entities import (
    Named,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.pipelines.base import Files, Pipeline
from bidsconn.dataset.pipelines.fmriprep import confounds_file
from bidsconn.formats.parcellated import PARCELLATED

_NOT_REGIONS = ("confounds", "physio", "carpet", "motion", "MELODIC", "ICA")


class Tables(Pipeline):
    """``*_timeseries.tsv`` or parcellated CIFTI, with confounds named as fMRIPrep names them."""

    layout = "table"

    def is_run(self, file: Named) -> bool:
        other = file.entities.get("desc", "").startswith(_NOT_REGIONS)
        if file.extension == PARCELLATED:
            return file.suffix in ("timeseries", "bold", "bold_timeseries")
        return (file.suffix, file.extension) == ("timeseries", ".tsv") and not other

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        return {"confounds": confounds_file(run, others)}
