"""Where a run's voxels lie in the regions' space, and the weights that a region gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bidsconn.formats.nifti import Grid
from bidsconn.preproc.pipeline import Preprocessed
from bidsconn.preproc.volume import Volume
from bidsconn.timeseries import Array

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Placement:
    """A grid as the regions see it: already in their space, or carried there by ``raw``'s warp."""

    grid: Grid
    raw: Preprocessed | None = None

    def points(self) -> Array:
        """(3, voxels) centres, in mm of the regions' space."""
        return self.raw.points if self.raw else self.grid.millimetres()

    def sees(self, points: Array) -> Flags:
        """Which (3, n) positions of that space lie in the field of view."""
        return self.raw.sees(points) if self.raw else self.grid.contains(self.grid.locate(points))

    def nearest(self, volume: Volume) -> Array:
        """The value that is nearest to each voxel's centre, of an image in that space."""
        if self.raw:
            return volume.at(self.raw.points, nearest=True)
        return volume.nearest_on(self.grid)


@dataclass(frozen=True, eq=False)
class Weights:
    """Regions on one grid.

    Attributes
    ----------
    matrix : (regions, voxels) sparse array
    in_view : (regions,) array
        The share of each region that the grid reaches.
    centres : (regions, 3) array
        In mm, NaN when unknown.
    """

    matrix: sparse.csr_array
    in_view: Array
    centres: Array

    def take(self, rows: tuple[int, ...]) -> "Weights":
        """Some of the regions."""
        index = list(rows)
        return Weights(self.matrix[index], self.in_view[index], self.centres[index])


def stack(rows: list[tuple[NDArray[np.intp], Array]], width: int) -> sparse.csr_array:
    """A sparse array from the voxel numbers and the weights of each row."""
    voxels, weights = zip(*rows, strict=True)
    starts = np.r_[0, np.cumsum([len(row) for row in voxels])]
    parts = (np.concatenate(weights), np.concatenate(voxels), starts)
    return sparse.csr_array(parts, shape=(len(rows), width))


def share(part: Array, whole: Array) -> Array:
    """``part / whole``, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole != 0)
