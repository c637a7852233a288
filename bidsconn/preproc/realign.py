"""Head motion, by least squares as in Friston et al. (1995).

Each volume I is matched to a reference R by the rigid movement M and the gain g that minimise
sum (I(M x) - g R(x))^2. The derivatives are the reference's, so they are found once, and a
Gauss-Newton step costs one interpolation. ANTs' rigid presets take seconds for each volume.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from bidsconn.errors import Excluded
from bidsconn.formats.nifti import Grid, Image, transform
from bidsconn.preproc.volume import Volume, rigid
from bidsconn.timeseries import Array

_FWHM = 6.0
_POINTS = 12_000
_REFERENCE_VOLUMES = 16
_STEPS = 40
#: A step that moves no point of the head by more than this, in mm, ends the search.
_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class Realignment:
    """``movements[t]`` takes a point of the mean image ``reference`` to its place in volume t."""

    reference: Array
    movements: Array
    dummies: int


def realign(image: Image) -> Realignment:
    """Build a mean from volumes spread over the run, then match every volume to it."""
    grid = image.grid
    brightness = np.array([volume.mean() for volume in image.finite()])
    dummies = count_dummies(brightness)
    steady = dummies + np.flatnonzero(brightness[dummies:] > 0)
    if not len(steady):
        raise Excluded(f"{image.path} has no positive values, so it is not a raw BOLD run.")
    chosen = steady[np.linspace(0, len(steady) - 1, _REFERENCE_VOLUMES).astype(int)]
    samples = [v for t, v in enumerate(image.finite()) if t in chosen]
    middle = np.median(samples, axis=0)
    typical = min(samples, key=lambda volume: np.abs(volume - middle).sum())
    matcher, everywhere = _Matcher(Volume(typical, grid)), grid.indices()
    moved = (resample(v, grid, matcher.match(v, np.eye(4)), everywhere) for v in samples)
    total, seen = np.zeros(grid.size), np.zeros(grid.size)
    for values in moved:
        total += np.nan_to_num(values)
        seen += ~np.isnan(values)
    reference = (total / np.maximum(seen, 1)).reshape(grid.shape, order="F")

    matcher, movements = _Matcher(Volume(reference, grid)), [np.eye(4)]
    for volume in image.finite():
        movements.append(matcher.match(volume, movements[-1]))
    return Realignment(reference, np.array(movements[1:]), dummies)


def count_dummies(brightness: Array) -> int:
    """Leading volumes that are outliers by their brightness: magnetisation had yet to settle."""
    start = brightness[:50]
    usual = np.median(start)
    spread = np.median(np.abs(start - usual)) / 0.6745
    return int(np.argmin(start > usual + max(3.5 * spread, 0.01 * usual)))


def realigned(image: Image, movements: Array, voxels: NDArray[np.intp]) -> Iterator[Array]:
    """Each volume at some voxels of the reference: the one interpolation that the data undergo."""
    grid = image.grid
    indices = grid.indices(voxels)
    for volume, movement in zip(image.arrays(), movements, strict=True):
        yield resample(volume, grid, movement, indices)


def resample(volume: Array, grid: Grid, movement: Array, indices: Array) -> Array:
    """Cubic-spline values at moved voxels; NaN at one that left the view or met a NaN."""
    moved = transform(np.linalg.solve(grid.affine, movement @ grid.affine), indices)
    lost = ~grid.contains(moved)
    if (holes := ~np.isfinite(volume)).any():
        lost |= ndimage.map_coordinates(holes.astype(float), moved, order=1, mode="nearest") > 0.01
        if not holes.all():
            nearest = ndimage.distance_transform_edt(holes, None, False, True)
            volume = volume[tuple(nearest)]
    values = ndimage.map_coordinates(volume, moved, np.float64, order=3, mode="mirror")
    return np.where(lost, np.nan, values)


class _Matcher:
    """Finds the movement of volumes against one reference."""

    def __init__(self, reference: Volume) -> None:
        self._grid = grid = reference.grid
        smooth = reference.smoothed(_FWHM).values
        slopes = np.array([_slope(smooth, axis).ravel("F") for axis in range(3)])
        slopes = np.linalg.inv(grid.affine[:3, :3]).T @ slopes
        # Smoothing is wrong at the rim of the view, and stays there when the head moves.
        self._rim = np.clip((np.array(grid.shape)[:, None] - 3) / 4, 0, 1.5)
        steepness = np.linalg.norm(slopes, axis=0) * self._trust(grid.indices())
        voxels = np.flatnonzero(steepness >= np.quantile(steepness, 0.75))
        voxels = np.sort(np.random.default_rng(0).permutation(voxels)[:_POINTS])
        self._points, slopes = grid.millimetres(voxels), slopes[:, voxels]
        self._centre = self._points.mean(axis=1)
        turns = np.cross(self._points.T - self._centre, slopes.T)
        self._design = np.column_stack([slopes.T, turns, smooth.ravel("F")[voxels]])

    def match(self, volume: Array, start: Array) -> Array:
        """The movement of one volume, searched from ``start``."""
        smooth = Volume(volume, self._grid).smoothed(_FWHM).values
        spline, movement = ndimage.spline_filter(smooth, 2, mode="mirror"), start
        for _ in range(_STEPS):
            indices = self._grid.locate(transform(movement, self._points))
            values = ndimage.map_coordinates(
                spline, indices, order=2, mode="mirror", prefilter=False
            )
            weighted = self._design.T * self._trust(indices)
            *step, gain = np.linalg.lstsq(weighted @ self._design, weighted @ values)[0]
            if not gain > 0.05:  # a blank volume says nothing of the head
                return start
            change = np.array(step) / gain
            movement = movement @ np.linalg.inv(rigid(change, self._centre))
            if np.abs(change * [1, 1, 1, 80, 80, 80]).max() < _TOLERANCE:
                break
        return movement

    def _trust(self, indices: Array) -> Array:
        """1 well inside the view, falling to 0 towards its rim."""
        room = np.minimum(indices, np.array(self._grid.shape)[:, None] - 1 - indices)
        return np.asarray(np.clip(room - self._rim + 0.5, 0, 1).prod(axis=0))


def _slope(values: Array, axis: int) -> Array:
    """The derivative of the interpolating spline at the voxels."""
    spline = ndimage.spline_filter1d(values, 2, axis, mode="mirror")
    return np.asarray(ndimage.correlate1d(spline, [-0.5, 0, 0.5], axis, mode="mirror"))
