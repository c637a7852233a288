"""The MNI template that raw images are registered to, on a 2 mm grid around the brain."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from bidsconn.errors import MissingInputError
from bidsconn.formats.nifti import Grid, open_image
from bidsconn.preproc import templateflow
from bidsconn.preproc.volume import Volume
from bidsconn.timeseries import Array

TEMPLATEFLOW_SPACE = "MNI152NLin2009cAsym"
BUNDLED_SPACE = "MNI152NLin2009aSym"
TEMPLATEFLOW_FILES = tuple(
    f"res-02_{name}.nii.gz"
    for name in ("T1w", "desc-brain_mask", "label-GM_probseg", "label-WM_probseg")
)
GRID = Grid.of(
    (85, 103, 88), np.array([[2, 0, 0, -84], [0, 2, 0, -118], [0, 0, 2, -80], [0, 0, 0, 1]])
)


@dataclass(frozen=True, eq=False)
class Template:
    """Arrays on :data:`GRID`. ``t1w`` is 0 outside the brain; the tissues are probabilities."""

    space: str
    t1w: Array
    brain: NDArray[np.bool_]
    grey_matter: Array
    white_matter: Array

    @functools.cached_property
    def depth(self) -> Array:
        """The distance to the brain's surface in mm; negative outside it."""
        inside, outside = map(ndimage.distance_transform_edt, (self.brain, ~self.brain))
        return np.asarray(np.where(self.brain, 2 * inside - 1, 1 - 2 * outside))

    @property
    def fluid(self) -> Array:
        """The probability of cerebrospinal fluid."""
        return np.asarray(self.brain * np.clip(1 - self.grey_matter - self.white_matter, 0, 1))


def load_template() -> Template:
    """TemplateFlow's template when it is cached, else the one that ships with nilearn."""
    return _cached(_paths()) if template_space() == TEMPLATEFLOW_SPACE else bundled_template()


def template_space() -> str:
    """The space of the template that this process would load."""
    return TEMPLATEFLOW_SPACE if all(map(templateflow.is_cached, _paths())) else BUNDLED_SPACE


def require_template(space: str) -> None:
    """Refuse to go on with another template than the command's, as a worker elsewhere might."""
    if (own := template_space()) != space:
        raise MissingInputError(
            f"The command uses the template {space}, and this worker would use {own}, since its "
            f"TemplateFlow cache is {templateflow.home()}. Give all the same TEMPLATEFLOW_HOME."
        )


def _paths() -> tuple[Path, ...]:
    return tuple(templateflow.location(TEMPLATEFLOW_SPACE, name) for name in TEMPLATEFLOW_FILES)


@functools.cache
def _cached(paths: tuple[Path, ...]) -> Template:
    t1w, mask, grey, white = (Volume.read(open_image(path)).onto(GRID).values for path in paths)
    return _template(TEMPLATEFLOW_SPACE, t1w, mask > 0.5, grey, white)


@functools.cache
def bundled_template() -> Template:
    """nilearn's skull-stripped template."""
    from nilearn import datasets

    images = (
        datasets.load_mni152_template(),
        datasets.load_mni152_gm_template(),
        datasets.load_mni152_wm_template(),
    )
    t1w, grey, white = (
        Volume(np.asarray(i.dataobj, np.float32), Grid.of(i.shape, i.affine)).onto(GRID).values
        for i in images
    )
    return _template(BUNDLED_SPACE, t1w, ndimage.binary_fill_holes(t1w > 0.2), grey, white)


def _template(space: str, t1w: Array, brain: NDArray[np.bool_], *tissues: Array) -> Template:
    grey, white = (tissue / tissue.max() for tissue in tissues)
    return Template(space, t1w * brain / t1w[brain].max(), brain, grey, white)
