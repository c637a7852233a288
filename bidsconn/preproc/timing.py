"""Slice-timing correction.

Shifting in time is linear, so a region's voxels are summed slice by slice, each sum is shifted,
and the sums are added. That equals correcting every voxel, and needs no 4D array.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from bidsconn.dataset.sidecars import mid_acquisition
from bidsconn.errors import DataError
from bidsconn.formats.nifti import Grid
from bidsconn.timeseries import Array


@dataclass(frozen=True, eq=False)
class SliceTiming:
    """When each voxel was acquired.

    Attributes
    ----------
    group : (voxels,) int array
        Voxels of one group were acquired together.
    delays : (groups,) array
        How long after the middle of the acquisition, to which all are moved, in volumes.
    """

    group: NDArray[np.intp]
    delays: Array

    def split(self, weights: sparse.csr_array) -> sparse.csr_array:
        """(regions x groups, voxels) weights from (regions, voxels) weights."""
        entries, count = weights.tocoo(), len(self.delays)
        rows = entries.row * count + self.group[entries.col]
        shape = (weights.shape[0] * count, weights.shape[1])
        return sparse.csr_array((entries.data, (rows, entries.col)), shape)

    def merge(self, sums: Array, valid: NDArray[np.bool_]) -> Array:
        """(volumes, regions) sums at one time, from the sums of the split weights."""
        parts = sums.reshape(len(sums), -1, len(self.delays))
        merged = np.zeros(parts.shape[:2])
        for group, delay in enumerate(self.delays if valid.any() else ()):
            for region in np.flatnonzero(parts[:, :, group].any(axis=0)):
                series = bridge(parts[:, [region], group], valid)[:, 0]
                merged[:, region] += ndimage.shift(series, delay, order=5, mode="nearest")
        return merged


def bridge(values: Array, valid: NDArray[np.bool_]) -> Array:
    """Replace the rows that are not valid by straight lines between their valid neighbours."""
    if valid.all():
        return values
    times, kept = np.arange(len(values)), np.flatnonzero(valid)
    return np.column_stack([np.interp(times, kept, column) for column in values[kept].T])


def slice_timing(
    metadata: Mapping[str, Any], grid: Grid, tr: float, path: Path, header_axis: int | None = None
) -> SliceTiming | None:
    """The timing that a sidecar states; None when it states none, or has been corrected.

    The slices' axis is the sidecar's, else the header's if it has that many slices, else the third.
    """
    stated = metadata.get("SliceTiming")
    if not stated or metadata.get("SliceTimingCorrected") is True:
        return None
    fits = header_axis is not None and grid.shape[header_axis] == np.size(np.array(stated, object))
    direction = metadata.get("SliceEncodingDirection") or "ijk"[(header_axis or 0) if fits else 2]
    fix = "Mend the sidecar, or pass --set raw.slice_timing=false."
    if direction not in ("i", "j", "k", "i-", "j-", "k-"):
        raise DataError(f"{path}: SliceEncodingDirection {direction!r} is not i, j or k. {fix}")
    axis = "ijk".index(direction[0])
    if not isinstance(stated, list | tuple) or not all(isinstance(t, int | float) for t in stated):
        raise DataError(f"{path}: SliceTiming is not a list of numbers. {fix}")
    times = np.array(stated[::-1] if direction.endswith("-") else stated, float)
    if len(times) != grid.shape[axis]:
        raise DataError(
            f"{path} has {grid.shape[axis]} slices, but its SliceTiming lists {len(times)}. {fix}"
        )
    if (reference := mid_acquisition(metadata, tr)) is None:
        raise DataError(
            f"{path}: SliceTiming runs from {times.min():g} to {times.max():g}, outside the "
            f"repetition time of {tr:g} s. Is it in milliseconds? {fix}"
        )
    distinct, group = np.unique(times, return_inverse=True)
    return SliceTiming(group[grid.indices()[axis]], (distinct - reference) / tr)
