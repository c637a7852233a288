"""A raw run made ready for extraction, in the order of Lee and Kim (2019).

The run is realigned, its mean is registered to the T1w image and that to the template. No
normalised run is written: the regions are carried to the mean image, and each volume is
interpolated once, at their voxels.
"""

import contextlib
import functools
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from bidsconn.dataset.confounds import Confounds
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.formats.nifti import Image, open_image
from bidsconn.preproc import register
from bidsconn.preproc.cache import Arrays, cached, content
from bidsconn.preproc.engine import Warp
from bidsconn.preproc.picture import draw
from bidsconn.preproc.realign import Realignment, realign, realigned
from bidsconn.preproc.template import GRID, Template, load_template
from bidsconn.preproc.timing import SliceTiming, slice_timing
from bidsconn.preproc.tissues import measure_confounds, tissue_masks
from bidsconn.preproc.volume import Volume
from bidsconn.settings.raw import RawSettings
from bidsconn.timeseries import Array

logger = logging.getLogger(__name__)

#: A thinner slab than this, in mm, has too little anatomy to be registered.
MIN_EXTENT = 40
#: A brain's volume outside this range, in cubic cm, is a failed measurement.
BRAIN_VOLUMES = (300, 2600)


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """A raw run with all that is needed to read it as a normalised one.

    Attributes
    ----------
    warp
        From the template (fixed) to the mean image (moving).
    points : (3, voxels) array
        The place of each voxel of the mean image in the template.
    brain : (voxels,) flags
    brain_volume
        In cubic cm.
    views
        Images for the picture, by name, each with its warp from the template.
    text
        The methods text.
    """

    image: Image
    motion: Realignment
    warp: Warp
    points: Array
    brain: NDArray[np.bool_]
    brain_volume: float
    confounds: Confounds
    timing: SliceTiming | None
    template: Template
    views: dict[str, tuple[Volume, Warp]]
    text: str
    metadata: dict[str, Any]
    warnings: tuple[str, ...]

    def read(self, voxels: NDArray[np.intp]) -> Iterator[Array]:
        """Each realigned volume's values at some flat voxel numbers."""
        return realigned(self.image, self.motion.movements, voxels)

    def sees(self, points: Array) -> NDArray[np.bool_]:
        """Which (3, n) points of the template lie in the run's field of view."""
        grid = self.image.grid
        return grid.contains(grid.locate(self.warp.to_moving(points)))

    def picture(self, weights: sparse.csr_array) -> bytes:
        """A PNG of the registration, with the (regions, voxels) weights where they fell."""
        grid, everywhere = self.image.grid, GRID.millimetres()
        strongest = weights.max(axis=0).toarray().ravel()
        labels = (weights.argmax(axis=0).ravel() + 1.0) * (strongest > 0.1 * strongest.max())
        regions = Volume(labels.reshape(grid.shape, order="F"), grid)
        found = {name: v.at(warp.to_moving(everywhere)) for name, (v, warp) in self.views.items()}
        return draw(
            {name: flat.reshape(GRID.shape, order="F") for name, flat in found.items()},
            regions.at(self.warp.to_moving(everywhere), nearest=True).reshape(
                GRID.shape, order="F"
            ),
            self.template,
            f"In {self.template.space}; quality {self.metadata['RegistrationQuality']:.2f}.",
        )


def _check_extent(run: Run, settings: RawSettings) -> None:
    for path in filter(None, (run.path, run.anatomy if settings.use_t1w else None)):
        grid = open_image(path).grid
        extent = grid.spacing * grid.shape
        if extent.min() < MIN_EXTENT or min(grid.shape) < 4 or extent.max() > 1000:
            raise DataError(
                f"{path} covers {' x '.join(f'{side:.3g}' for side in extent)} mm, and only most "
                "of a human head can be registered. Preprocess it with another tool."
            )


def preprocess(run: Run, settings: RawSettings, cache: Path) -> Preprocessed:
    """Realign and register a run, or read the result from the folder ``cache``."""
    _check_extent(run, settings)
    image, timing = open_image(run.path), None
    if settings.slice_timing:
        timing = slice_timing(run.metadata, image.grid, run.tr, run.path, image.slice_axis)
    template = load_template()
    steps = _Steps(run, settings, template, cache / f"sub-{run.entities['sub']}")
    motion = steps.motion(image)
    mean = Volume(motion.reference, image.grid)
    views = steps.registered(mean)
    warp = views["BOLD"][1]
    points = warp.to_fixed(image.grid.millimetres())
    masks = tissue_masks(motion.reference, points, template)
    if not masks["global_signal"].any():
        raise DataError(f"{run.path}: registration found no brain in it. {_ADVICE}")

    scores = {name: _quality(*view, template) for name, view in views.items()}
    volume = register.brain_volume(warp, template)
    metadata = {
        "Template": template.space,
        "RegistrationQuality": min(scores.values()),
        "RegistrationQualityByImage": scores,
        "RegisteredThroughT1w": "T1w" in views,
        "BrainVolume": volume,
        "SliceTimingCorrected": timing is not None,
    }
    return Preprocessed(
        image=image,
        motion=motion,
        warp=warp,
        points=points,
        brain=masks["global_signal"],
        brain_volume=volume,
        confounds=Confounds(run.path, steps.confounds(image, motion, masks), fmriprep=True),
        timing=timing,
        template=template,
        views=views,
        text=_methods_text(settings, template),
        metadata=metadata,
        warnings=_doubts(run, settings, scores, volume),
    )


_ADVICE = "Check the image and its orientation, or preprocess it with fMRIPrep."


@dataclass(frozen=True)
class _Steps:
    """The costly steps of one run, each cached under all that it depends on."""

    run: Run
    settings: RawSettings
    template: Template
    folder: Path

    @property
    def _anatomy(self) -> Path | None:
        return self.run.anatomy if self.settings.use_t1w else None

    @functools.cached_property
    def _bold_key(self) -> str:
        return content(self.run.path)

    @functools.cached_property
    def _template_key(self) -> tuple[object, ...]:
        anatomy = self._anatomy and content(self._anatomy)
        return anatomy, self.template.space, self.settings.registration

    def motion(self, image: Image) -> Realignment:
        def make() -> Arrays:
            logger.info("Realigning %s.", self.run.path.name)
            return vars(realign(image))

        saved = cached(self.folder, "motion", (self._bold_key,), make)
        return Realignment(saved["reference"], saved["movements"], int(saved["dummies"]))

    def registered(self, mean: Volume) -> dict[str, tuple[Volume, Warp]]:
        """The mean image and any T1w image, each with its warp from the template."""
        both = (self._bold_key, self._template_key)
        if self._anatomy is None:
            return {"BOLD": (mean, self._normalised(mean, self.run.path, both))}
        t1w = Volume.read(open_image(self._anatomy)).upright(2.0)
        warp = self._normalised(t1w, self._anatomy, self._template_key)

        def make() -> Arrays:
            with _aligning(self.run.path, mean):
                return {"matrix": register.to_anatomy(mean, t1w, warp, self.template)}

        matrix = cached(self.folder, "coregistration", both, make)["matrix"]
        return {"BOLD": (mean, replace(warp, affine=matrix @ warp.affine)), "T1w": (t1w, warp)}

    def _normalised(self, head: Volume, path: Path, inputs: tuple[object, ...]) -> Warp:
        def make() -> Arrays:
            logger.info("Registering %s to %s.", path.name, self.template.space)
            with _aligning(path, head):
                warp = register.to_template(
                    head,
                    self.template,
                    is_t1w=path == self._anatomy,
                    nonlinear=self.settings.registration == "syn",
                )
            return {"affine": warp.affine, "forward": warp.forward, "backward": warp.backward}

        return Warp(GRID, **cached(self.folder, "normalisation", inputs, make))

    def confounds(self, image: Image, motion: Realignment, masks: dict[str, Any]) -> pd.DataFrame:
        def make() -> Arrays:
            frame = measure_confounds(image, motion, masks, self.run.tr)
            return {name: column.to_numpy() for name, column in frame.items()}

        inputs = (self._bold_key, self._template_key, self.run.tr)
        return pd.DataFrame(cached(self.folder, "confounds", inputs, make))


@contextlib.contextmanager
def _aligning(path: Path, volume: Volume) -> Iterator[None]:
    low, high = np.quantile(volume.values, [0.01, 0.99])
    if high <= max(low, 0):
        raise DataError(f"{path} is blank, so it cannot be registered. {_ADVICE}")
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}. {_ADVICE}") from error


def _quality(head: Volume, warp: Warp, template: Template) -> float:
    return register.quality(head, warp.to_fixed(head.grid.millimetres()), template)


def _doubts(
    run: Run, settings: RawSettings, scores: dict[str, float], volume: float
) -> tuple[str, ...]:
    doubts = [
        f"{run.path.name}: the registration of the {name} image is poor (quality {score:.2f}, "
        f"under {settings.min_quality:g}), so the regions may lie on the wrong anatomy. Look at "
        "its picture in the report."
        for name, score in scores.items()
        if score < settings.min_quality
    ]
    if not BRAIN_VOLUMES[0] <= volume <= BRAIN_VOLUMES[1]:
        doubts.append(
            f"{run.path.name}: the registration is poor: it implies a brain of {volume:.0f} cm3."
        )
    if settings.use_t1w and not run.anatomy:
        doubts.append("There is no T1w image, so BOLD was registered straight to the template.")
    if settings.slice_timing and not run.metadata.get("SliceTiming"):
        doubts.append(
            "The sidecar has no SliceTiming, so it was not corrected. Regions in different slices "
            "are sampled up to a TR apart, which lagged methods can mistake for influence."
        )
    return tuple(doubts)


def _methods_text(settings: RawSettings, template: Template) -> str:
    timing = ", and slice timing was corrected where it was known" * settings.slice_timing
    route = ", through the T1w image where there was one," * settings.use_t1w
    model = "affine and SyN" if settings.registration == "syn" else "affine"
    return (
        f"Raw images were realigned to their mean{timing}. The mean was registered{route} to "
        f"{template.space} with ANTs ({model}; Avants et al., 2008), and the regions were carried "
        "to it, so that the data were interpolated once."
    )
