"""Where a run's voxels lie in the regions' space, and the weights that a region gives them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bidsconn.formats.nifti import Grid
from bidsconn.timeseries import Array

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Placement:
    """A grid as the regions see it.

    Attributes
    ----------
    points : (3, voxels) array
        Each voxel's centre, in mm of the regions' space.
    sees
        Which (3, n) positions of that space lie in the field of view.
    """

    grid: Grid
    points: Array
    sees: Callable[[Array], Flags]

    @classmethod
    def of(cls, grid: Grid) -> "Placement":
        """For a grid that is already in the regions' space."""
        return cls(grid, grid.millimetres(), lambda points: grid.contains(grid.locate(points)))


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
