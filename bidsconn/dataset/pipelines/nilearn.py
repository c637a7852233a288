"""nilearn's ``fetch_development_fmri``: fMRIPrep's files of ds000228, all in one folder."""

import re

from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines.base import Pipeline, Traits

_FOLDER = "development_fmri"
_NAME = re.compile(r"sub-pixar\d+_task-pixar_space-MNI152NLin2009cAsym_desc-preproc_bold\.nii\.gz")
#: Seconds (Richardson et al. 2018). The download has no sidecar.
_TR = 2.0


class Nilearn(Pipeline):
    """It downloads each image and its confounds, and nothing else."""

    folders = (_FOLDER, f"{_FOLDER}/{_FOLDER}")

    def traits(self, file: Named) -> Traits | None:
        loose = file.path.parent.name != "func"
        return Traits(tr=_TR, masked=True) if loose and _NAME.fullmatch(file.path.name) else None
