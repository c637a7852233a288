"""One 3D image in memory, and rigid movements of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsconn.formats.nifti import Grid, Image
from bidsconn.timeseries import Array

FWHM_TO_SIGMA = 1 / np.sqrt(8 * np.log(2))
#: Keeps a point on a boundary on the same side of it, however a header was rounded.
NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid."""

    values: Array
    grid: Grid

    @classmethod
    def read(cls, image: Image) -> "Volume":
        """The single volume of an image."""
        return cls(image.single(), image.grid)

    def at(self, points: Array, *, nearest: bool = False) -> Array:
        """The values at (3, n) positions in mm, interpolated linearly; 0 outside the grid."""
        indices = self.grid.locate(points)
        if nearest:
            indices += NUDGE
        found = ndimage.map_coordinates(self.values, indices, order=1 - nearest, mode="nearest")
        return np.where(self.grid.contains(indices), found, 0)

    def nearest_on(self, grid: Grid) -> Array:
        """What ``at(nearest=True)`` gives for a grid's voxels, without their positions.

        Where the grids' axes are parallel, each index is worked out once for its whole plane.
        """
        axes, indices, inside = np.indices(grid.shape[::-1], sparse=True)[::-1], [], np.True_
        matrix = np.linalg.solve(self.grid.affine, grid.affine)
        for row, length in zip(matrix[:3], self.grid.shape, strict=True):
            steps = [step * axis for step, axis in zip(row[:3], axes, strict=True) if step]
            index = np.floor(sum(steps, row[3] + NUDGE + 0.5))
            inside = inside & (index >= 0) & (index < length)
            indices.append(np.clip(index, 0, length - 1).astype(np.intp))
        return np.where(inside, self.values[tuple(indices)], 0).ravel()

    def smoothed(self, fwhm: ArrayLike) -> "Volume":
        """Under a Gaussian of that full width at half maximum, in mm."""
        sigma = np.asarray(fwhm) * FWHM_TO_SIGMA / self.grid.spacing
        return Volume(ndimage.gaussian_filter(self.values, sigma, mode="nearest"), self.grid)

    def onto(self, grid: Grid) -> "Volume":
        """Resampled, after the smoothing that a coarser grid needs."""
        blur = np.sqrt(np.maximum(grid.spacing.min() ** 2 - self.grid.spacing**2, 0))
        values = self.smoothed(blur).at(grid.millimetres())
        return Volume(values.reshape(grid.shape, order="F").astype(float), grid)

    def upright(self, step: float) -> "Volume":
        """On a grid of cubes along the world's axes that covers the same field of view."""
        corners = np.indices((2, 2, 2)).reshape(3, -1) * (np.array(self.grid.shape)[:, None] - 1)
        points = self.grid.affine[:3, :3] @ corners + self.grid.affine[:3, 3:]
        affine = np.diag([step, step, step, 1.0])
        affine[:3, 3] = points.min(axis=1)
        return self.onto(Grid.of(tuple(np.ptp(points, axis=1) // step + 1), affine))


def rigid(parameters: ArrayLike, centre: Array) -> Array:
    """The 4 x 4 matrix of three shifts in mm and three turns about ``centre`` in radians."""
    shift, turn = np.split(np.asarray(parameters, float), 2)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", turn).as_matrix()
    matrix[:3, 3] = shift + centre - matrix[:3, :3] @ centre
    return matrix


def rigid_parameters(matrix: Array, centre: Array) -> Array:
    """The inverse of :func:`rigid`."""
    shift = matrix[:3, 3] + matrix[:3, :3] @ centre - centre
    return np.asarray(np.r_[shift, Rotation.from_matrix(matrix[:3, :3]).as_euler("xyz")])
