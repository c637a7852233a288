"""Whether a set of regions and a run can go together."""

import re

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
            f"{run.path.name} is a CIFTI series, which needs a dlabel atlas. Give one with "
            "--regions, or choose volumes with --space."
            if run.kind == "cifti"
            else f"{name} are a CIFTI atlas, but {run.path.name} is a volume. Give a volume "
            "atlas, or choose CIFTI series with --space fsLR."
        )
    ours, theirs = regions.space, run.entities.get("space")
    if run.kind == "raw":
        if ours is None or _is_mni(ours) or on_own_grid(run, regions):
            return ()
        raise UsageError(
            f"{name} are in {ours} space, but raw images are registered to MNI152. Give regions in "
            "that space, or preprocess with fMRIPrep."
        )
    if theirs is None or (ours or "").casefold() == theirs.casefold():
        return ()
    if ours is None:
        return _unstated(run, regions, theirs)
    vague = {ours.upper(), theirs.upper()} & {MNI, "MNI152"}
    if vague and _is_mni(ours) and _is_mni(theirs):
        return ()
    raise UsageError(
        f"{name} are in {ours} space, but {run.path.name} is in {theirs}. Choose other images with "
        f"--space, or give regions in {theirs}."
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


def _is_mni(space: str) -> bool:
    return bool(_ADULT_MNI.fullmatch(space))
