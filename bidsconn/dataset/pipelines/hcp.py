"""The Human Connectome Project's pipelines, and DCAN's version of them for ABCD."""

import math
import re

from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines.base import MotionFile, Pipeline, Traits
from bidsconn.dataset.runs import Denoised

_REST = "{subject}/MNINonLinear/Results/rfMRI_REST{run}_{dir}/rfMRI_REST{run}_{dir}"
_TASK = "{subject}/MNINonLinear/Results/tfMRI_{task}_{dir}/tfMRI_{task}_{dir}"
_FIXED = re.compile(r"_hp\d+_clean")
_DCAN = re.compile(r"_bold_(atlas-[^_]+_)?desc-filtered_timeseries\.[dp]tseries\.nii$")


class Hcp(Pipeline):
    """Its images are named with --bold-pattern."""

    motion_file = MotionFile(r".*Movement_Regressors\.txt", radians=math.pi / 180)
    patterns = (
        f"{_REST}_hp2000_clean.nii.gz",
        f"{_REST}_Atlas_MSMAll_hp2000_clean.dtseries.nii",
        f"{_REST}_Atlas_hp2000_clean.dtseries.nii",
        *(run + end for run in (_REST, _TASK) for end in (".nii.gz", "_Atlas.dtseries.nii")),
        "sub-{subject}/ses-{session}/func/*_bold_desc-filtered_timeseries.dtseries.nii",
    )

    def traits(self, file: Named) -> Traits | None:
        if _DCAN.search(file.path.name):
            joined = (
                "ABCD's filtered series join a task's runs end to end, and their motion mask is "
                "not applied, so lags span the joints and high-motion volumes. Use the single "
                "runs, or XCP-D's tables."
            )
            return Traits(Denoised("the DCAN pipeline"), warnings=(joined,))
        return Traits(Denoised("ICA-FIX")) if _FIXED.search(file.path.name) else None
