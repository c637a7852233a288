"""Regions given by a surface atlas, matched to a series by structure and vertex or voxel."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import DataError
from bidsconn.formats.images import open_atlas
from bidsconn.formats.nifti import Image, transform
from bidsconn.signals.atlases import (
    Named,
    centres_of,
    distinct,
    label_keys,
    membership,
    whole_labels,
)
from bidsconn.signals.placement import Weights, share
from bidsconn.timeseries import Array


@dataclass(frozen=True)
class Parcels:
    """A dlabel file, or one hemisphere's labels with the other's beside them.

    ``keys`` holds the rising labels of its regions.
    """

    path: Path
    keys: tuple[int, ...] = field(repr=False)

    def describe(self) -> str:
        """What the regions are, in words."""
        return f"parcels of a {'CIFTI' if self.path.suffix == '.nii' else 'surface'} atlas"

    def place(self, series: Image) -> Weights:
        """Give each greyordinate of the series the label of the same place in the atlas."""
        atlas = open_atlas(self.path)
        labels, own, theirs = _labels(atlas), _brain_models(atlas), _brain_models(series)
        _check_meshes(own, theirs, self.path, series.path)
        position = {place: i for i, place in enumerate(_places(own))}
        matched = np.array([position.get(place, -1) for place in _places(theirs)])
        matrix = membership(np.where(matched >= 0, labels[matched], 0), self.keys)
        members = membership(labels, self.keys)
        in_view = share(matrix.sum(axis=1), members.sum(axis=1))
        return Weights(matrix, in_view, centres_of(members, _millimetres(own)))


def read_parcels(image: Image) -> tuple[Parcels, Named]:
    """The regions of a dlabel file: the labels that occur in it, with its own names for them."""
    maps = image.axis(0)
    if not hasattr(maps, "label") or len(maps) != 1:
        raise DataError(
            f"{image.path} is not a dlabel file with one map of labels. Give such an atlas; "
            "wb_command -cifti-merge picks one map out of several."
        )
    keys = label_keys(_labels(image), image.path)
    names = {key: " ".join(maps.label[0].get(key, [""])[0].split()) or str(key) for key in keys}
    return Parcels(image.path, tuple(keys)), distinct(names, image.path)


def _labels(atlas: Image) -> Array:
    (values,) = atlas.maps(np.arange(atlas.shape[5]))
    return whole_labels(np.nan_to_num(values), atlas.path)


def _brain_models(image: Image) -> Any:
    axis = image.axis(1) if image.is_cifti else None
    if not hasattr(axis, "vertex") or len(axis) != image.shape[5]:  # type: ignore[arg-type]
        raise DataError(f"{image.path} is not a dense CIFTI file. Give a dtseries or a dlabel.")
    return axis


def _millimetres(models: Any) -> Array:
    """(3, greyordinates) positions; NaN for vertices, whose place the file does not give."""
    if models.affine is None:
        return np.full((3, len(models)), np.nan)
    return np.where(models.volume_mask, transform(models.affine, models.voxel.T), np.nan)


def _places(models: Any) -> list[tuple[Any, ...]]:
    """A vertex is known by structure and number; a voxel by position, whatever its axes' order."""
    tenths: NDArray[Any] = np.rint(np.nan_to_num(_millimetres(models)) * 10).astype(int)
    structures = np.where(models.surface_mask, models.name, "")
    return list(zip(structures.tolist(), models.vertex.tolist(), *tenths.tolist(), strict=True))


def _check_meshes(own: Any, theirs: Any, atlas: Path, series: Path) -> None:
    for structure, count in own.nvertices.items():
        if theirs.nvertices.get(structure, count) != count:
            raise DataError(
                f"{atlas} is on a mesh of {count:,} vertices a hemisphere and {series.name} on one "
                f"of {theirs.nvertices[structure]:,}. Give an atlas of the series' density."
            )
    if own.affine is not None and theirs.affine is not None:
        sizes = [abs(np.linalg.det(axis.affine)) ** (1 / 3) for axis in (own, theirs)]
        if not np.isclose(sizes[0], sizes[1], rtol=1e-3):
            raise DataError(
                f"{atlas} has voxels of {sizes[0]:.3g} mm and {series.name} of {sizes[1]:.3g} mm. "
                "Give an atlas of the series' density."
            )
