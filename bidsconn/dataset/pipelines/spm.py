"""SPM's images. Its SPM.mat and DCM files are read by :mod:`bidsconn.importers.spm_mat`."""

import re
from collections.abc import Sequence

from bidsconn.dataset.entities import (
    CIFTI,
    NIFTI,
    Named,
    applies,
    first,
    same_scan,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.pipelines.base import Files, MotionFile, Pipeline
from bidsconn.dataset.pipelines.fmriprep import anatomical_maps

_SUFFIX = re.compile(r"[adfrsu]*w[adfrsu]*_bold")


class Spm(Pipeline):
    """Normalised images with SPM's letters in their names, as in ds000228."""

    layout = "normalised"
    motion_file = MotionFile(r"rp_.*\.txt")

    def is_run(self, file: Named) -> bool:
        return file.extension in (*NIFTI, CIFTI) and bool(_SUFFIX.fullmatch(file.suffix))

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        confounds = first(
            f
            for f in same_scan(run, others)
            if f.suffix.endswith("regressors") and f.extension in (".tsv", ".mat", ".txt")
        )
        if run.extension == CIFTI:
            return {"confounds": confounds}
        mask = first(
            f
            for f in others
            if f.suffix == "analysis_mask" and f.extension in NIFTI
            if applies(f.entities, run.entities) and f.path.parent == run.path.parent
        )
        return {"confounds": confounds, "mask": mask, **anatomical_maps(run, others)}
