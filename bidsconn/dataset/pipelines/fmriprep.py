"""fMRIPrep, from version 1.0 on."""

import contextlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import (
    GIFTI,
    NIFTI,
    SCAN,
    SURFACES,
    Named,
    applies,
    by_session,
    first,
    key_of,
    only,
    parse,
    same_scan,
    template_of,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.motion import DISPLACEMENT, MOTION
from bidsconn.dataset.pipelines.base import Files, Pipeline, Traits
from bidsconn.dataset.runs import Denoised, Run, Start
from bidsconn.dataset.sidecars import mid_acquisition
from bidsconn.errors import BidsconnError, DataError, MissingInputError
from bidsconn.formats.annex import is_present
from bidsconn.formats.json_file import read_json
from bidsconn.formats.tables import fold
from bidsconn.settings import Settings

#: What its output folder is usually called.
FOLDER = "fmriprep"

_AROMA = "smoothAROMAnonaggr"
#: Suffixes of confound files with their ``desc``, the newest first.
_CONFOUNDS = (("timeseries", "confounds"), ("regressors", "confounds"), ("bold_confounds", None))
_CONFOUNDS_NAME = re.compile(r"(desc-confounds_(timeseries|regressors)|bold_confounds)\.tsv$")
_NAMES = {fold(name): name for name in (*MOTION, DISPLACEMENT)} | {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "csf": "csf",
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "stddvars": "std_dvars",
    "nonstddvars": "dvars",
    "dvars": "dvars",
}
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "wcompcor": "w_comp_cor_",
    "ccompcor": "c_comp_cor_",
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "motionoutlier": "motion_outlier",
    "aromaaggrcomp": "aroma_motion_",
    "aromamotion": "aroma_motion_",
}
#: It wrote no more components than this before it described them in a sidecar.
_UNDESCRIBED_COMPONENTS = 6
_VERDICT = re.compile(rb"Slice timing correction: (\w+)")


class Fmriprep(Pipeline):
    """Also any other pipeline that names its images as a BIDS derivative."""

    layout = "preprocessed"

    def is_run(self, file: Named) -> bool:
        entities = file.entities
        if file.extension not in (*NIFTI, *SURFACES):
            return False
        if file.suffix == "bold_preproc":  # versions 1.0 and 1.1
            return entities.get("variant", _AROMA) == _AROMA
        plain = "desc" not in entities and "space" in entities
        early = (file.suffix, file.extension) == ("", GIFTI)  # before it gave surfaces a suffix
        return (file.suffix == "bold" or early) and (
            plain or entities.get("desc") in ("preproc", _AROMA)
        )

    def traits(self, file: Named) -> Traits | None:
        """After ICA-AROMA only the tissues' signals are removed (Pruim et al. 2015)."""
        left = Denoised("ICA-AROMA", ("white_matter", "csf"))
        return Traits(left, masked=True) if is_aroma(file) else None

    def why_no_runs(self, files: Sequence[Named]) -> str:
        references = (f for f in files if f.suffix == "boldref")
        if any(f.entities.get("desc") in ("coreg", "hmc") for f in references):
            return (
                "It holds fMRIPrep's output of --level minimal: reference images and transforms, "
                "but no preprocessed series. Run fMRIPrep again with --level full."
            )
        return ""

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        found = {"confounds": confounds_file(run, others)}
        if run.extension in SURFACES:
            return found
        mask = first(
            f
            for f in same_scan(run, others)
            if _is_brain_mask(f, "bold") and _grid(f) == _grid(run)
        )
        return {**found, "mask": mask, **anatomical_maps(run, others)}

    def start(
        self, run: Run, root: Path, metadata: Mapping[str, Any], settings: Settings
    ) -> Start | None:
        """Before 20.2.4, slices were moved to mid-acquisition and no sidecar said so.

        The reports tell whether that was done. Without them: it was, given ``SliceTiming``.
        """
        if metadata.get("StartTime") is not None:
            return None
        corrected, middle = metadata.get("SliceTimingCorrected"), mid_acquisition(metadata, run.tr)
        if corrected is None:
            corrected = _reported(run, root)
        elif not _made(run, root):
            return None
        if corrected is None:
            corrected = middle is not None and _made(run, root)
        if corrected is not True:
            return None
        return Start(run.tr / 2 if middle is None else middle, "fMRIPrep's slice-timing correction")


def is_aroma(file: Named) -> bool:
    """Whether an image is the smoothed one that ICA-AROMA has denoised."""
    return _AROMA in (file.entities.get("desc"), file.entities.get("variant"))


def _grid(file: Named) -> tuple[str | None, ...]:
    return template_of(file.entities), *key_of(file.entities, ("res",))


def confounds_file(run: Named, others: Sequence[Named]) -> Path | None:
    """A run's confounds, under the newest name that is there."""
    tables = [f for f in same_scan(run, others) if f.extension in (".tsv", ".mat", ".txt")]
    return first(
        f for kind in _CONFOUNDS for f in tables if (f.suffix, f.entities.get("desc")) == kind
    )


def anatomical_maps(run: Named, others: Sequence[Named]) -> Files:
    """The grey-matter map in a run's space, and the brain mask in the subject's own."""
    space = template_of(run.entities)
    maps = [
        f
        for f in others
        if f.extension in NIFTI and f.suffix in ("probseg", "T1w_probtissue")
        if "GM" in (f.entities.get("label"), f.entities.get("class"))
        if space and (template_of(f.entities) or "T1w") == space
    ]
    maps.sort(key=lambda f: not applies(only(f.entities, ("res",)), run.entities))
    masks = [
        f
        for f in others
        if _is_brain_mask(f, "T1w") and f.path.parent.name == "anat" and "space" not in f.entities
    ]
    return {
        name: first(f for f in by_session(found, run) if is_present(f.path))
        for name, found in (("grey_matter", maps), ("anatomy_mask", masks))
    }


def is_confounds(path: Path, columns: Collection[str]) -> bool:
    """Whether a table with these current names is fMRIPrep's, to pick regressors from."""
    return bool(_CONFOUNDS_NAME.search(path.name)) or {*MOTION, "white_matter"} <= set(columns)


def never_written(name: str, columns: Collection[str]) -> bool:
    """Whether a column is absent because of the version: 1.0 wrote no CSF signal."""
    return name == "csf" and "white_matter" in columns


def current_name(name: str) -> str:
    """The name that fMRIPrep gives a column today."""
    folded = fold(name)
    numbered = re.fullmatch(r"([a-z]+)(\d+)", folded)
    if numbered and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2].zfill(2)
    if expansion := re.fullmatch(r"(.+?)((?:_derivative1)?(?:_power2)?)", name.lower()):
        base = _NAMES.get(fold(expansion[1]))
        return base + expansion[2] if base else name
    return name


def compcor_columns(path: Path, columns: Iterable[str], sidecar: Mapping[str, Any]) -> list[str]:
    """The anatomical CompCor components of the combined white-matter and CSF mask."""
    names = [name for name in columns if re.fullmatch(r"a_comp_cor_\d+", name)]
    masks = [sidecar.get(name) for name in names]
    if any(masks):
        pairs = zip(names, masks, strict=True)
        names = [
            n for n, about in pairs if isinstance(about, dict) and about.get("Mask") == "combined"
        ]
    elif len(names) > _UNDESCRIBED_COMPONENTS:
        raise MissingInputError(
            f"{path.with_suffix('.json')} is needed to tell which mask each CompCor "
            "component comes from. Copy it from fMRIPrep's output, or use --denoise simple."
        )
    if not names:
        raise DataError(
            f"{path} has no CompCor columns of the combined mask. Use --denoise simple."
        )
    return names


def _is_brain_mask(file: Named, image: str) -> bool:
    kind = file.suffix, file.entities.get("desc")
    return file.extension in NIFTI and kind in (("mask", "brain"), (f"{image}_brainmask", None))


def _made(run: Run, root: Path) -> bool:
    with contextlib.suppress(BidsconnError):
        about = read_json(root / "dataset_description.json")
        return FOLDER in str([about.get("GeneratedBy"), about.get("PipelineDescription")]).lower()
    return parse(run.path).suffix == "bold_preproc" or FOLDER in root.name.lower()


def _reported(run: Run, root: Path) -> bool | None:
    """What the run's own report says of slice timing, else what the subject's says of all runs."""
    subject, scan = f"sub-{run.entities['sub']}", key_of(run.entities, SCAN)
    parts = (root / subject).glob("**/figures/*_desc-summary_bold.html")
    own = [path for path in parts if key_of(parse(path).entities, SCAN) == scan]
    for path in [*own, root / f"{subject}.html"]:
        with contextlib.suppress(OSError):
            if len(verdicts := set(_VERDICT.findall(path.read_bytes()))) == 1:
                return verdicts == {b"Applied"}
    return None
