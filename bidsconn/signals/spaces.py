"""Whether a set of regions and a run can go together."""

import re

from bidsconn.dataset.entities import template_of
from bidsconn.dataset.pipelines.cpac import ANY_TEMPLATE
from bidsconn.dataset.runs import Run
from bidsconn.dataset.selection import NATIVE
from bidsconn.errors import UsageError
from bidsconn.formats.nifti import open_image
from bidsconn.signals.atlases import Labels, Maps
from bidsconn.signals.cifti import Parcels
from bidsconn.signals.regions import MNI, RegionSet

_ADULT_MNI = re.compile(r"MNI(152.*|Colin27)?|IXI549Space|ICBM.*", re.IGNORECASE)
_OWN_SPACES = {space.casefold() for space in NATIVE}


def on_own_grid(run: Run, regions: RegionSet) -> bool:
    """Whether the regions are an image that was drawn on this very scan."""
    if not isinstance(regions.geometry, Labels | Maps):
        return False
    if regions.space and regions.space.casefold() not in _OWN_SPACES:
        return False
    return open_image(regions.geometry.path).grid.matches(open_image(run.path).grid)


def check_spaces(run: Run, regions: RegionSet) -> tuple[str, ...]:
    """Refuse regions that would land on the wrong anatomy; return warnings when in doubt."""
    name = f"The regions {regions.label}"
    if isinstance(regions.geometry, Parcels) != (run.kind == "cifti"):
        raise UsageError(
            f"{run.path.name} is a surface series, which needs a dlabel atlas, a label.gii or an "
            "annot. Give one with --regions; if there are volumes too, --space chooses them."
            if run.kind == "cifti"
            else f"{name} are a CIFTI atlas or another of a surface, but {run.path.name} is a "
            "volume. Give a volume atlas; if there are surface series too, --space chooses them."
        )
    ours, theirs = regions.space, template_of(run.entities)
    if run.kind == "raw":
        if ours is None or _is_mni(ours) or on_own_grid(run, regions):
            return ()
        raise UsageError(
            f"{name} are in {ours} space, but raw images are registered to MNI152. Give regions in "
            "that space, or preprocess with fMRIPrep."
        )
    if theirs is None or _plain(ours or "") == _plain(theirs):
        return ()
    if ours is None:
        return _unstated(run, regions, theirs)
    (template, cohort), (their_template, their_cohort) = _plain(ours), _plain(theirs)
    if template == their_template and not (cohort and their_cohort):
        return (
            f"{name} are in {ours} space and the runs in {theirs}, and each cohort is a template "
            "of its own. Check that they are of one cohort, and put cohort- in both names.",
        )
    if theirs == ANY_TEMPLATE and _is_mni(ours):
        return (f"C-PAC does not name its template. Check that it was {ours}, as the regions'.",)
    vague = {ours.upper(), theirs.upper()} & {MNI, "MNI152"}
    if vague and _is_mni(ours) and _is_mni(theirs):
        return ()
    raise UsageError(
        f"{name} are in {ours} space, but {run.path.name} is in {theirs}. Give regions in "
        f"{theirs}; if there are images in the regions' space too, --space chooses them."
    )


def _unstated(run: Run, regions: RegionSet, space: str) -> tuple[str, ...]:
    if run.kind == "cifti" or _is_mni(space) or on_own_grid(run, regions):
        return ()
    hint = f"put space-{space} in the name of their file"
    if space.casefold() in _OWN_SPACES:
        raise UsageError(
            f"{run.path.name} is in the subject's own {space} space, and the regions "
            f"{regions.label} do not state theirs. Choose normalised images with --space or, if "
            f"the regions are in this subject's space, {hint}."
        )
    return (f"The regions {regions.label} were taken to be in {space} space; if they are, {hint}.",)


def _plain(space: str) -> tuple[str, str]:
    """A template and its cohort. fsaverage's densities are told apart by their meshes."""
    template, _, cohort = space.casefold().partition("+")
    return re.sub(r"(?<=fsaverage)\d$", "", template), cohort


def _is_mni(space: str) -> bool:
    return bool(_ADULT_MNI.fullmatch(space))
