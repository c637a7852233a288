"""Regions given by a volume: a label image, or a stack of probabilistic maps."""

import collections
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bidsconn.errors import DataError, listing
from bidsconn.formats.limits import MAX_REGIONS, check_limit
from bidsconn.formats.lookup import Lookup, is_background, read_lookup
from bidsconn.formats.nifti import Grid, Image, open_image, transform
from bidsconn.formats.tables import check_region_names
from bidsconn.preproc.volume import Volume
from bidsconn.signals.placement import Placement, Weights, share, stack
from bidsconn.timeseries import Array

#: Non-zero values in all the maps of an atlas.
MAX_MAP_WEIGHTS = 100_000_000

_ENDING = re.compile(r"(\.dlabel)?\.(nii|nii\.gz|img|hdr|HEAD|BRIK|BRIK\.gz)$", re.IGNORECASE)

#: The regions' names, and warnings.
Named = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True)
class Labels:
    """A label image; ``keys`` holds the rising labels of its regions."""

    path: Path
    keys: tuple[int, ...] = field(repr=False)

    def describe(self) -> str:
        """What the regions are, in words."""
        return "parcels of a label image"

    def place(self, placement: Placement) -> Weights:
        """Give each voxel the label that is nearest to its centre."""
        image = open_image(self.path)
        own, labels = _labelled(image)
        grid, members = image.grid, membership(labels, self.keys)
        sizes, indices = members.sum(axis=1), grid.indices(own)
        centres = transform(grid.affine, centres_of(members, indices).T).T
        if placement.raw is None and placement.grid == grid:
            parts = members.data, own.astype(np.int32).take(members.indices), members.indptr
            matrix, seen = sparse.csr_array(parts, (len(self.keys), grid.size)), sizes
        else:
            matrix = membership(placement.nearest(Volume.read(image)), self.keys)
            seen = members @ placement.sees(transform(grid.affine, indices))
        return Weights(matrix, share(seen, sizes), centres)


@dataclass(frozen=True)
class Maps:
    """A 4D image with one map of weights for each region."""

    path: Path

    def describe(self) -> str:
        """What the regions are, in words."""
        return "probabilistic maps, fitted together to each volume by least squares"

    def place(self, placement: Placement) -> Weights:
        """Interpolate each map linearly at the voxels' centres."""
        image = open_image(self.path)
        grid, rows, in_view, centres, total = image.grid, [], [], [], 0
        places = placement.points()
        indices = grid.locate(places).astype(np.float32)
        for values in image.finite():
            own = np.flatnonzero(values.ravel("F") != 0)
            near = _near(grid, own, indices)
            found = Volume(values, grid).at(places[:, near])
            kept = np.abs(found) > 1e-9 * np.abs(found).max(initial=0)
            rows.append((near[kept], found[kept]))
            total += int(kept.sum())
            check_limit(self.path, total, MAX_MAP_WEIGHTS, "weights", "Threshold the maps.")
            mass, points = np.abs(values.ravel("F")[own]), grid.millimetres(own)
            in_view.append(mass @ placement.sees(points) / mass.sum() if len(own) else 0)
            centres.append(points @ mass / mass.sum() if len(own) else np.full(3, np.nan))
        return Weights(stack(rows, placement.grid.size), np.array(in_view), np.array(centres))


def _near(grid: Grid, own: NDArray[np.intp], indices: NDArray[Any]) -> NDArray[np.intp]:
    """The points within a voxel of the box around the voxels ``own``."""
    if not len(own):
        return own
    box = grid.indices(own)
    low, high = box.min(axis=1, keepdims=True) - 1, box.max(axis=1, keepdims=True) + 1
    return np.flatnonzero(((indices > low) & (indices < high)).all(axis=0))


def membership(labels: NDArray[Any], keys: Sequence[int]) -> sparse.csr_array:
    """(keys, voxels) ones where a voxel has that label; ``keys`` rise."""
    voxels = np.flatnonzero(labels != 0)
    found = np.rint(labels[voxels])
    rows = np.searchsorted(keys, found)
    known = np.take(keys, rows, mode="clip") == found
    places = rows[known].astype(np.int32), voxels[known].astype(np.int32)
    return sparse.csr_array((np.ones(known.sum()), places), (len(keys), len(labels)))


def centres_of(members: sparse.csr_array, points: Array) -> Array:
    """(regions, 3) means of each region's (3, voxels) positions; NaN for one that has none."""
    sizes = members.sum(axis=1)
    return np.column_stack([members @ axis / np.where(sizes, sizes, np.nan) for axis in points])


def _labelled(image: Image) -> tuple[NDArray[np.intp], Array]:
    """The voxels of a label image that are not 0, and their labels, with NaN made 0."""
    ((voxels, values),) = image.nonzero()
    values[~np.isfinite(values)] = 0
    return voxels, whole_labels(values, image.path)


def whole_labels(values: Array, path: Path) -> Array:
    """Round labels that were stored as floats; refuse those that were interpolated."""
    rounded = np.rint(values)
    off = (np.abs(values - rounded) > 0.01) | (np.abs(values) > 2**53)
    if off.any():
        raise DataError(
            f"{path} has labels that are not whole numbers, such as {values[off][0]:g}. If it was "
            "resampled, do that again with nearest-neighbour interpolation; if it is a probability "
            "map, stack it with the other regions' maps in a 4D image."
        )
    return rounded


def read_atlas(image: Image, lookup: Path | None) -> tuple[Labels | Maps, Named]:
    """The regions of a volume atlas, named by the table ``lookup`` or else by their numbers."""
    if not (image.header.get("sform_code", 1) or image.header.get("qform_code")):
        raise DataError(
            f"{image.path} has no sform or qform, so left and right are unknown. Save it with one."
        )
    if image.count > 1:
        check_limit(image.path, image.count, MAX_REGIONS, "maps", "Use fewer.")
        table, unused = _table(lookup, ())
        unique, doubled = distinct(_map_names(image, table), image.path)
        return Maps(image.path), (unique, (*unused, *doubled))
    labels = label_keys(_labelled(image)[1], image.path)
    table, unused = _table(lookup, labels)
    names, warnings = _label_names(labels, table) if table else ({}, unused)
    names = dict(sorted(({label: str(label) for label in labels} | names).items()))
    check_limit(lookup or image.path, len(names), MAX_REGIONS, "regions", "Use fewer.")
    unique, doubled = distinct(names, image.path)
    return Labels(image.path, tuple(names)), (unique, (*warnings, *doubled))


def label_keys(labels: Array, path: Path) -> list[int]:
    """The labels that occur in an atlas, rising."""
    keys = [int(key) for key in np.unique(labels) if key]
    if not keys:
        raise DataError(f"{path} has no labels: all its values are 0. Check the file.")
    check_limit(path, len(keys), MAX_REGIONS, "labels", "Is it really an atlas?")
    return keys


def distinct(names: Mapping[int, str], path: Path) -> Named:
    """An atlas's names, with the label's number after each that occurs twice."""
    counts = collections.Counter(names.values())
    unique = tuple(name if counts[name] == 1 else f"{name}_{key}" for key, name in names.items())
    check_region_names(unique, path)
    doubled = [name for name, count in counts.items() if count > 1]
    warning = f"{path.name} has several regions named {listing(doubled, 5)}; each got its number."
    return unique, (warning,) * bool(doubled)


def stem(path: Path) -> str:
    """The name of an image or table without its ending."""
    return _ENDING.sub("", path.name) if is_image(path) else path.stem


def is_image(path: Path) -> bool:
    """Whether the name is that of an image."""
    return bool(_ENDING.search(path.name))


def find_lookup(path: Path) -> Path | None:
    """The table of names beside an atlas: its own name, less the entities that BIDS may omit."""
    names = [stem(path)]
    for entity in ("res", "den", "space", "tpl"):
        names.append(re.sub(rf"(^|(?<=_)){entity}-[^_]+_", "", names[-1]))
    # As Schaefer's, FreeSurfer's, MRIcron's and AFNI's atlases are distributed.
    names += [re.sub(r"_(FSL)?MNI[^_]*(_[\d.]+mm)?$|_[\d.]+mm$", "", names[-1]), f"{names[0]}.nii"]
    beside = (
        path.with_name(name + tail + ending)
        for endings in ((".tsv", ".csv"), (".xlsx", ".txt", ".lut"))
        for tail in ("", "_labels", "_LUT", "_lut")
        for name in dict.fromkeys(names)
        for ending in endings
    )
    return next((table for table in beside if table.exists() or table.is_symlink()), None)


def _table(lookup: Path | None, labels: Sequence[int]) -> tuple[Lookup | None, list[str]]:
    """A text file beside an atlas may be its notes, and a .lut may hold only colours."""
    try:
        return (read_lookup(lookup, labels) if lookup else None), []
    except DataError as error:
        if lookup and lookup.suffix in (".txt", ".lut"):
            return None, [f"The regions go by their numbers. {error}"]
        raise


def _label_names(labels: list[int], table: Lookup) -> tuple[dict[int, str], list[str]]:
    names, warnings = dict(table.by_number), []
    if 0 in names and not is_background(names[0]) and labels[-1] == max(names) + 1:
        names = {key + 1: name for key, name in names.items()}
        warnings.append(
            f"{table.path.name} counts from 0 and its image from 1, as FSL's atlases do: label 1 "
            f"was taken to be {names[1]!r}."
        )
    names.pop(0, None)
    if unnamed := [label for label in labels if label not in names]:
        warnings.append(
            f"{table.path.name} does not name the labels {listing(unnamed)}, which go by their "
            "numbers. Check that it belongs to the image."
        )
    return names, warnings


def _map_names(image: Image, table: Lookup | None) -> dict[int, str]:
    if table is None:
        return {number: str(number) for number in range(1, image.count + 1)}
    names = dict(sorted(table.by_number.items()))
    if len(names) != image.count:
        raise DataError(
            f"{table.path} has {len(names)} names for the {image.count} maps of {image.path.name}. "
            "Give one row for each map."
        )
    return names
