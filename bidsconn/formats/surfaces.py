"""A file for each hemisphere (GIFTI, or FreeSurfer's ``.annot``), seen as one CIFTI image."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel
import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import DataError
from bidsconn.formats.limits import MAX_VOLUMES, MAX_VOXELS, check_limit
from bidsconn.formats.nifti import Image, reading
from bidsconn.timeseries import Array

ENDINGS = (".gii", ".annot")

_SIDE = re.compile(r"(?<=hemi-)[LR](?=[_.])|(?<=\.)[LR](?=\.)|(?<![^._-])[lr]h(?=[._-])")
_OPPOSITE = {"L": "R", "R": "L", "lh": "rh", "rh": "lh"}
_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
_NO_REGION = re.compile(r"unknown|\?\?\?|corpuscallosum|.*medial.?wall", re.IGNORECASE)


def side_of(path: Path) -> str | None:
    """``L`` or ``R``, by a name with ``hemi-L``, ``.L.`` or ``lh.``."""
    found = _SIDE.search(path.name)
    return found[0][0].upper() if found else None


def opposite(path: Path) -> Path:
    """The name that the other hemisphere's file would have."""
    return path.with_name(_SIDE.sub(lambda side: _OPPOSITE[side[0]], path.name))


@dataclass(frozen=True, eq=False)
class Surfaces(Image):
    """The vertices of one or two hemispheres, in the order of ``files``."""

    files: tuple[Path, ...] = ()

    @functools.cached_property
    def _sizes(self) -> list[tuple[int, int]]:
        return [sizes(path) for path in self.files]

    @property
    def shape(self) -> tuple[int, ...]:
        """As in CIFTI: maps and vertices are the fifth and sixth axes."""
        return 1, 1, 1, 1, self._sizes[0][0], sum(vertices for _, vertices in self._sizes)

    @property
    def is_cifti(self) -> bool:
        """It has vertices, and no grid."""
        return True

    def axis(self, number: int) -> Any:
        """A nibabel CIFTI axis: 0 for an atlas's labels, 1 for the vertices."""
        if number == 0:
            table = {key: (name, (0, 0, 0, 0)) for key, name in self._atlas[1].items()}
            return nibabel.cifti2.LabelAxis(["labels"], table)
        first, *rest = (
            nibabel.cifti2.BrainModelAxis.from_surface(
                np.arange(count), count, _STRUCTURES[side_of(path) or ""]
            )
            for path, (_, count) in zip(self.files, self._sizes, strict=True)
        )
        return sum(rest, first)

    def maps(self, wanted: NDArray[Any], *, most: int = 0) -> Iterator[Array]:
        """Each map's values at the rising vertex numbers ``wanted``."""
        if _is_atlas(self.path):
            yield self._atlas[0][wanted].astype(np.float64)
            return
        blocks, start = [], 0
        for path, (_, count) in zip(self.files, self._sizes, strict=True):
            blocks.append(
                _values(path, wanted[(start <= wanted) & (wanted < start + count)] - start)
            )
            start += count
        for rows in zip(*blocks, strict=True):
            yield np.concatenate(rows, dtype=np.float64)

    @functools.cached_property
    def _atlas(self) -> tuple[NDArray[Any], dict[int, str]]:
        """Every vertex's label, and the names. The hemispheres' files use the same numbers."""
        sides = [_labels(path) for path in self.files]
        used = [{k: names.get(k, str(k)) for k in np.unique(keys)} for keys, names in sides]
        used = [
            {k: n for k, n in own.items() if k > 0 and not _NO_REGION.fullmatch(n)} for own in used
        ]
        alike = len(used) > 1 and set(used[0].values()) & set(used[1].values())
        labels, named = [], dict[int, str]()
        for path, (keys, _), own in zip(self.files, sides, used, strict=True):
            labels.append(np.zeros(len(keys), int))
            for key, name in own.items():
                named[len(named) + 1] = f"{side_of(path)}_{name}" if alike else name
                labels[-1][keys == key] = len(named)
        return np.concatenate(labels), named


def open_surfaces(files: Sequence[Path]) -> Surfaces:
    """Read and check the sizes of the hemispheres' files."""
    for path in files:
        if side_of(path) is None:
            raise DataError(
                f"The name of {path} does not say which hemisphere it holds. Put hemi-L or "
                "hemi-R in it."
            )
    image = Surfaces(files[0], None, files=tuple(files))
    if len(counts := {sizes(path)[0] for path in files}) > 1:
        raise DataError(
            f"{files[0]} and {files[1].name} have {min(counts)} and {max(counts)} volumes. Take "
            "both hemispheres from one run."
        )
    check_limit(files[0], image.shape[5], MAX_VOXELS, "vertices", "Its header may be damaged.")
    check_limit(files[0], image.count, MAX_VOLUMES, "volumes", "Its header may be damaged.")
    return image


def sizes(path: Path) -> tuple[int, int]:
    """The numbers of maps and of vertices, from the start of a file."""
    with reading(path), path.open("rb") as file:
        if path.suffix == ".annot":
            return 1, int.from_bytes(file.read(4), "big")
        try:
            tags = (tag for _, tag in ElementTree.iterparse(file, ["start"]))
            arrays = int(next(tags).attrib["NumberOfDataArrays"])
            first = next(tag for tag in tags if tag.tag == "DataArray").attrib
        except (ElementTree.ParseError, StopIteration) as error:
            raise ValueError("it is no GIFTI file with data") from error
        if first.get("Intent") == "NIFTI_INTENT_POINTSET":
            raise DataError(f"{path} is a mesh. Give a *.func.gii series or a *.label.gii atlas.")
        return arrays * int(first.get("Dim1", 1)), int(first["Dim0"])


def _is_atlas(path: Path) -> bool:
    return path.name.endswith((".label.gii", ".annot"))


def _load(path: Path, reader: Any = nibabel.load) -> Any:
    with reading(path):
        try:
            return reader(path)
        except OSError:
            raise
        except Exception as error:  # nibabel's parsers have no common base for their errors
            raise ValueError(error) from error


def _values(path: Path, vertices: NDArray[Any]) -> NDArray[Any]:
    """(maps, vertices) values. GIFTI keeps an array for each volume, or one for all."""
    arrays = _load(path).darrays
    with reading(path):
        return np.vstack([array.data.reshape(len(array.data), -1)[vertices].T for array in arrays])


def _labels(path: Path) -> tuple[NDArray[Any], dict[int, str]]:
    if not _is_atlas(path):
        raise DataError(f"{path} is no atlas. Give a *.label.gii, *.annot or *.dlabel.nii file.")
    if path.suffix == ".annot":
        keys, _, names = _load(path, nibabel.freesurfer.read_annot)
        return keys + 1, {key: name.decode(errors="replace") for key, name in enumerate(names, 1)}
    image = _load(path)
    return image.darrays[0].data.ravel(), image.labeltable.get_labels_as_dict()
