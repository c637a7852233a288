"""C-PAC. From 1.8.5 its names are BIDS's, with ``reg-`` for each nuisance regression."""

import re
from collections.abc import Sequence

from bidsconn.dataset.entities import NIFTI, Named, first, key_of, same_scan
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.pipelines.afni import VOLREG
from bidsconn.dataset.pipelines.base import Files, Pipeline, Traits
from bidsconn.dataset.runs import Denoised
from bidsconn.formats.annex import is_present

#: What it called any template before 1.8.5; FSL's MNI152 unless it was told otherwise.
ANY_TEMPLATE = "template"

_OLD_DENOISED = re.compile(r"_space-template_desc-(cleaned(-\d+)?|preproc-\d+)_bold\.nii")


class CpacImages(Pipeline):
    """Its motion parameters are those of AFNI's 3dvolreg."""

    layout = "preprocessed"
    folders = ("pipeline_*", "output/pipeline_*", "cpac_*")
    motion_file = VOLREG._replace(
        name=r".*_(desc-movementParameters_motion|movement-parameters)\.1D"
    )
    patterns = tuple(
        f"{above}sub-{{subject}}_ses-{{session}}/func/*_space-template_desc-{desc}_bold.nii.gz"
        for above in ("", "cpac_*/", "output/cpac_*/")
        for desc in ("cleaned-1", "cleaned", "preproc-1", "preproc")
    )

    def is_run(self, file: Named) -> bool:
        numbered = re.fullmatch(r"preproc\d+", file.entities.get("desc", ""))
        return file.suffix == "bold" and file.extension in NIFTI and bool(numbered)

    def traits(self, file: Named) -> Traits | None:
        image = file.extension in NIFTI
        denoised = image and ("reg" in file.entities or _OLD_DENOISED.search(file.path.name))
        return Traits(Denoised("C-PAC")) if denoised else None

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        grid = key_of(run.entities, ("space", "res"))
        masks = (
            f
            for f in same_scan(run, others)
            if (f.suffix, f.entities.get("desc")) == ("mask", "bold") and f.extension in NIFTI
            if key_of(f.entities, ("space", "res")) == grid
        )
        return {"mask": first(masks), **_motion(run, others)}


class CpacTables(Pipeline):
    """The mean series of each atlas, as AFNI's 3dROIstats writes them."""

    layout = "table"

    def is_run(self, file: Named) -> bool:
        mean = re.fullmatch(r"Mean\d*", file.entities.get("desc", ""))
        return (file.suffix, file.extension) == ("timeseries", ".1D") and bool(mean)

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        return _motion(run, others)


def _motion(run: Named, others: Sequence[Named]) -> Files:
    motion = (
        f
        for f in same_scan(run, others)
        if f.path.name.endswith("_desc-movementParameters_motion.1D") and is_present(f.path)
    )
    return {"confounds": first(motion)}
