"""Any image that is a run or an atlas, whether it lies in one file or in several."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import DataError
from bidsconn.formats import surfaces
from bidsconn.formats.nifti import Header, Image, open_image, read_header
from bidsconn.timeseries import Array

#: The end of an image's name.
ENDING = re.compile(
    r"(\.[dp]tseries)?\.nii(\.gz)?$|(\.func)?\.gii$|\.(img|hdr|HEAD|BRIK|BRIK\.gz)$"
)
SURFACE_ATLASES = (".dlabel.nii", ".label.gii", ".annot")


@dataclass(frozen=True, eq=False)
class Stack(Image):
    """A run with a file for each volume."""

    files: tuple[Path, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the axes, time last."""
        return (*super().shape[:3], len(self.files))

    def volumes(self, voxels: NDArray[Any] | None = None) -> Iterator[Array]:
        """Each volume's values at all voxels, or at flat numbers whose ``// BLOCK`` never falls."""
        for path in self.files:
            yield from open_image(path).volumes(voxels)


def open_series(files: Sequence[Path]) -> Image:
    """A run: one image, its hemispheres, or its volumes in order."""
    if files[0].name.endswith(surfaces.ENDINGS):
        return surfaces.open_surfaces(files)
    first = open_image(files[0])
    return first if len(files) == 1 else Stack(first.path, first.header, files=tuple(files))


def open_atlas(path: Path) -> Image:
    """An atlas; one hemisphere's file brings the other's, if that lies beside it."""
    if not path.name.endswith(surfaces.ENDINGS):
        return open_image(path)
    sides = {path, *filter(Path.exists, [surfaces.opposite(path)])}
    return surfaces.open_surfaces(sorted(sides, key=lambda file: surfaces.side_of(file) or ""))


def series_header(files: Sequence[Path]) -> Header:
    """The header of a run whose files are whole and fit each other."""
    if files[0].name.endswith(surfaces.ENDINGS):
        return Header(open_series(files).count, None)
    header = read_header(files[0])
    if len(files) == 1:
        return header
    _check_numbering(files)
    grid = open_image(files[0]).grid
    for path in files:
        if read_header(path).volumes > 1 or not open_image(path).grid.matches(grid):
            raise DataError(
                f"{path} is not one volume on the grid of {files[0].name}, so they are not the "
                "volumes of one normalised run. Make the pattern match only those."
            )
    return Header(len(files), None, header.oriented)


def numbers_in(path: Path) -> list[int]:
    """The numbers in a file's name, by which the volumes of a run are put in order."""
    return [int(digits) for digits in re.findall(r"\d+", path.name)]


def _check_numbering(files: Sequence[Path]) -> None:
    """The names differ only in numbers that rise, and one of those counts the volumes."""
    shapes = [(path.parent, re.sub(r"\d+", "0", path.name)) for path in files]
    usual = max(set(shapes), key=shapes.count)
    if odd := [path for path, shape in zip(files, shapes, strict=True) if shape != usual]:
        raise DataError(
            f"{odd[0]} is not named like the other volumes of its run, such as "
            f"{files[shapes.index(usual)]}. Make the pattern match only the volumes of one run, "
            "with {run} where the runs differ."
        )
    steps = np.diff(np.array([numbers_in(path) for path in files], object), axis=0)
    if (steps == 1).all(axis=0).any() and (steps >= 0).all():
        return
    breaks = ~(steps == 1).any(axis=1) | (steps < 0).any(axis=1)
    at = int(breaks.argmax())
    raise DataError(
        f"{files[at]} is followed by {files[at + 1].name}, so a volume is missing or another run "
        "begins. Restore the volume, or put {run} in the pattern where the runs differ."
    )
