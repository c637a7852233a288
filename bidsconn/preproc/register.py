"""The two registrations, BOLD to T1w and a head to the template, and a number for their quality."""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from bidsconn.formats.nifti import transform
from bidsconn.preproc.engine import Stage, Warp, register, unbiased
from bidsconn.preproc.template import GRID, Template
from bidsconn.preproc.volume import Volume, rigid
from bidsconn.timeseries import Array

_SAMPLED = "Mattes[32,Regular,0.25]"
_RIGID = Stage("Rigid[0.1]", _SAMPLED, (100, 50, 0))
_AFFINE = Stage("Affine[0.1]", _SAMPLED, (100, 50, 10))
_T1W_WARP = Stage("SyN[0.2,3,0]", "Mattes[32]", (40, 20, 0))
#: BOLD shows little anatomy, so its warp is kept smooth.
_BOLD_WARP = Stage("SyN[0.1,4,1]", "Mattes[32]", (20, 10, 0))
_COREGISTRATION = Stage("Rigid[0.1]", _SAMPLED, (100, 50, 20))
#: How far beyond the brain's surface the images are compared, in mm.
_MARGIN = 6
#: How much of the top of a head gives its centre, in mm.
_CROWN = 100


def prepare(volume: Volume) -> tuple[Volume, Volume]:
    """An image as ANTs is given it, upright and unshaded, and its field of view."""
    view = Volume(np.ones(volume.grid.shape, np.float32), volume.grid)
    upright = volume.upright(2.0)
    seen = view.at(upright.grid.millimetres(), nearest=True).reshape(upright.grid.shape, order="F")
    return unbiased(upright), Volume(seen, upright.grid)


def to_template(head: Volume, template: Template, *, is_t1w: bool, nonlinear: bool) -> Warp:
    """Register a T1w or mean BOLD image; the template is the fixed image."""
    moving, view = prepare(head)
    fixed = Volume(template.t1w, GRID)
    near = Volume((template.depth > -_MARGIN).astype(float), GRID)
    ours, theirs = _crown(fixed), _crown(moving)
    starts = [
        rigid([*(theirs - ours + [0, y, z]), np.radians(pitch), 0, 0], ours) @ _scaling(size, ours)
        for y, z, pitch, size in itertools.product(
            (-10, 0, 10), (-20, -10, 0, 10, 20), range(-30, 31, 10), (0.8, 0.9, 1.0)
        )
    ]
    start = _best_start(fixed, near, moving, [np.eye(4), *starts])
    linear = register(fixed, moving, [_RIGID, _AFFINE], start=start, masks=(near, view))
    if not nonlinear:
        return linear
    if is_t1w:  # the template has no scalp, which would push the warp off the brain's surface
        moving = Volume(moving.values * _around_brain(moving, linear, template).values, moving.grid)
    stage = _T1W_WARP if is_t1w else _BOLD_WARP
    return register(fixed, moving, [stage], start=linear.affine, masks=(near, view))


def _around_brain(head: Volume, warp: Warp, template: Template) -> Volume:
    depth = Volume(template.depth + _MARGIN, GRID).at(warp.to_fixed(head.grid.millimetres()))
    return Volume((depth > 0).reshape(head.grid.shape, order="F").astype(float), head.grid)


def to_anatomy(bold: Volume, t1w: Volume, warp: Warp, template: Template) -> Array:
    """The rigid matrix from the T1w image's mm to the BOLD image's, judged around the brain."""
    (moving, view), (fixed, _) = prepare(bold), prepare(t1w)
    near = _around_brain(fixed, warp, template)
    ours, theirs = _crown(Volume(fixed.values * near.values, fixed.grid)), _crown(moving)
    # The headers are right when both images come from one session.
    starts = [
        rigid([*(theirs - ours + [0, y, z]), np.radians(pitch), 0, 0], ours)
        for y, z, pitch in itertools.product((-8, 0, 8), range(-24, 25, 8), range(-30, 31, 10))
    ]
    start = _best_start(fixed, near, moving, [np.eye(4), *starts])
    return register(fixed, moving, [_COREGISTRATION], start=start, masks=(near, view)).affine


def _scaling(factor: float, centre: Array) -> Array:
    matrix = np.diag([factor, factor, factor, 1])
    matrix[:3, 3] = centre * (1 - factor)
    return matrix


def _crown(volume: Volume) -> Array:
    """The centre of the top of the head, which the length of neck in the image does not move."""
    points = volume.grid.millimetres(
        np.flatnonzero((volume.values > volume.values.mean()).ravel("F"))
    )
    return np.asarray(points[:, points[2] > np.quantile(points[2], 0.999) - _CROWN].mean(axis=1))


def _best_start(fixed: Volume, mask: Volume, moving: Volume, starts: Iterable[Array]) -> Array:
    """The matrix with most mutual information: ANTs finds only the nearest optimum."""
    voxels = np.random.default_rng(0).choice(np.flatnonzero(mask.values.ravel("F")), 6000)
    points, smooth = fixed.grid.millimetres(np.sort(voxels)), moving.smoothed(6)
    ours, top = fixed.smoothed(6).at(points), np.quantile(smooth.values, 0.99)

    def information(matrix: Array) -> float:
        moved = transform(matrix, points)
        seen = moving.grid.contains(moving.grid.locate(moved))
        pairs = (ours[seen] / ours.max(), np.minimum(smooth.at(moved[:, seen]) / top, 1))
        joint = np.histogram2d(*pairs, bins=12, range=[(0, 1)] * 2)[0] + 1e-9
        joint /= joint.sum()
        apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        return float(seen.mean() * (joint * np.log(joint / apart)).sum())

    return max(starts, key=information)


def quality(head: Volume, points: Array, template: Template) -> float:
    """How well the template's tissues predict an image: their multiple correlation with it.

    ``points`` holds the place in the template of each of its voxels. The correlation is taken over
    the brain and its rim, once both sides have lost what varies more slowly than over 30 mm, so
    that shading does not count and neither does a bright blob in about the right place.
    """
    near = Volume(template.depth + _MARGIN, GRID).at(points) > 0
    if near.sum() < 100:
        return 0.0

    def detail(flat: Array) -> Array:
        volume = Volume(flat.reshape(head.grid.shape, order="F"), head.grid)
        return (volume.smoothed(4).values - volume.smoothed(30).values).ravel("F")[near]

    tissues = (template.grey_matter, template.white_matter, template.fluid)
    blurred = (ndimage.gaussian_filter(tissue, 0.5) for tissue in tissues)
    columns = [detail(Volume(tissue, GRID).at(points)) for tissue in blurred]
    design, values = (
        np.column_stack([*columns, np.ones(near.sum())]),
        detail(head.values.ravel("F")),
    )
    residual = values - design @ np.linalg.lstsq(design, values)[0]
    return float(np.sqrt(max(0, 1 - residual.var() / values.var()))) if values.var() else 0.0


def brain_volume(warp: Warp, template: Template) -> float:
    """The volume that the template's brain takes up in the subject, in cubic cm."""
    places = warp.to_moving(GRID.millimetres()).reshape((3, *GRID.shape), order="F")
    slopes = np.array([[part[template.brain] for part in np.gradient(axis)] for axis in places])
    return float(np.abs(np.linalg.det(slopes.transpose(2, 0, 1))).sum() / 1000)
