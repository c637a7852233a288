"""Reading NIfTI, CIFTI and AFNI files a piece at a time, so that no run is held whole.

Headers are parsed by nibabel but no nibabel image is built: since 5.5 that fails on a zero voxel
size, which valid CIFTI files and many atlases have.
"""

import contextlib
import itertools
import math
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError
from numpy.typing import NDArray

from bidsconn.errors import BidsconnError, DataError, MissingInputError
from bidsconn.formats import brik
from bidsconn.formats.limits import MAX_VOLUMES, MAX_VOXELS, check_limit
from bidsconn.timeseries import Array

#: Voxels that are unpacked at a time: few enough to be still in the processor's cache when used.
BLOCK = 2**17
#: Seconds in each of NIfTI's units of time, by code. Most files that state none mean seconds.
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_TIME_BITS = 0x38
#: Deflate cannot shrink data by more than this.
_BEST_RATIO = 1032
_CIFTI_EXTENSION = 32
_SERIES_TAG = re.compile(rb"<MatrixIndicesMap [^>]*CIFTI_INDEX_TYPE_SERIES[^>]*>")
_AGAIN = "Copy or download it again."
_DAMAGE: tuple[Any, ...] = (OSError, ValueError, KeyError, zlib.error, isal_zlib.error)
_DAMAGE += (OverflowError, ImageFileError, HeaderDataError, WrapStructError)


@dataclass(frozen=True)
class Grid:
    """A lattice of voxels. Flat voxel numbers follow the file: the first axis runs fastest."""

    shape: tuple[int, ...]
    rows: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], affine: Array) -> "Grid":
        """The grid of a shape and its voxel-to-mm matrix."""
        return cls(tuple(map(int, shape)), tuple(map(tuple, np.asarray(affine, float).tolist())))

    @property
    def affine(self) -> Array:
        """From voxel indices to mm."""
        return np.array(self.rows)

    @property
    def size(self) -> int:
        """The number of voxels."""
        return math.prod(self.shape)

    @property
    def spacing(self) -> Array:
        """The voxel's sides in mm."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_volume(self) -> float:
        """In cubic mm."""
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    def matches(self, other: "Grid") -> bool:
        """Whether the two have the same voxels, up to the rounding of a header."""
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    def indices(self, voxels: NDArray[Any] | None = None) -> NDArray[Any]:
        """(3, voxels) indices of some flat voxel numbers, or of all."""
        if voxels is None:
            return np.indices(self.shape[::-1], np.int32).reshape(3, -1)[::-1]
        return np.array(np.unravel_index(voxels, self.shape, order="F"))

    def millimetres(self, voxels: NDArray[Any] | None = None) -> Array:
        """(3, voxels) positions of some flat voxel numbers, or of all."""
        return transform(self.affine, self.indices(voxels))

    def locate(self, points: Array) -> Array:
        """Fractional voxel indices of (3, points) positions in mm."""
        return transform(np.linalg.inv(self.affine), points)

    def contains(self, indices: Array) -> NDArray[np.bool_]:
        """Which (3, points) fractional indices lie in some voxel."""
        upper = np.array(self.shape)[:, None] - 0.5
        return np.asarray(((indices >= -0.5) & (indices < upper)).all(axis=0))


def transform(affine: NDArray[Any], points: NDArray[Any]) -> Array:
    """Apply a 4 x 4 matrix to (3, points) coordinates."""
    moved: Array = affine[:3, :3] @ np.asarray(points, float)  # integers would bypass BLAS
    moved += affine[:3, 3:]
    return moved


@dataclass(frozen=True, eq=False)
class Image:
    """An image on disk, of which only the header has been read.

    ``data`` is the file of the values, where the name does not tell; ``factors`` scale each volume.
    """

    path: Path
    header: Any
    data: Path | None = None
    factors: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the axes, padded to at least four."""
        shape = tuple(map(int, self.header.get_data_shape()))
        return shape + (1,) * (4 - len(shape))

    @property
    def count(self) -> int:
        """The number of volumes, or of CIFTI maps."""
        return self.shape[4] if self.is_cifti else math.prod(self.shape[3:])

    @property
    def is_cifti(self) -> bool:
        """Whether the file holds greyordinates instead of a grid."""
        extensions = getattr(self.header, "extensions", ())
        return len(self.shape) > 5 and any(e.get_code() == _CIFTI_EXTENSION for e in extensions)

    @property
    def grid(self) -> Grid:
        """Where the voxels lie."""
        header = self.header
        with reading(self.path):
            affine = header.get_best_affine() if "sform_code" in header else _spm_affine(self.path)
        if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-6:
            raise DataError(
                f"{self.path} does not say where its voxels lie: it has no usable sform or qform. "
                "Convert it again from the source."
            )
        return Grid.of(self.shape[:3], affine)

    @property
    def slice_axis(self) -> int | None:
        """The axis along which the slices were acquired, where the header says."""
        return self.header.get_dim_info()[2] if "dim_info" in self.header else None

    def axis(self, number: int) -> Any:
        """A nibabel CIFTI axis: 0 for the maps or times, 1 for the greyordinates."""
        extension = next(e for e in self.header.extensions if e.get_code() == _CIFTI_EXTENSION)
        try:
            return extension.get_content().get_axis(number)
        except Exception as error:  # nibabel's XML parser has no common base for its errors
            raise DataError(f"{self.path} has a damaged CIFTI header: {error}. {_AGAIN}") from error

    def volumes(self, voxels: NDArray[Any] | None = None) -> Iterator[Array]:
        """Each volume's values at all voxels, or at flat numbers whose ``// BLOCK`` never falls."""
        sizes = [math.prod(self.shape[:3])] * self.count
        stored = self._pieces(sizes) if voxels is None else self._picked(voxels)
        for time, values in enumerate(self._scaled(stored)):
            yield values * self.factors[time] if self.factors else values

    def nonzero(self) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """Each volume's voxels that are not 0, and their values. Most of an atlas is 0."""
        with reading(self.path):
            shifted = self.header.get_slope_inter()[1]
        sizes = [math.prod(self.shape[:3])] * self.count
        for time, stored in enumerate(self._pieces(sizes)):
            voxels = np.arange(len(stored)) if shifted else np.flatnonzero(stored != 0)
            (values,) = self._scaled([stored[voxels]])
            values *= self.factors[time] if self.factors else 1
            yield (voxels, values) if values.all() else (voxels[values != 0], values[values != 0])

    def arrays(self) -> Iterator[Array]:
        """Each volume as a 3D array."""
        return (flat.reshape(self.shape[:3], order="F") for flat in self.volumes())

    def finite(self) -> Iterator[Array]:
        """Each volume as a 3D array, with 0 for what is not finite."""
        for values in self.arrays():
            values[~np.isfinite(values)] = 0
            yield values

    def single(self) -> Array:
        """The values of an image that must have one volume, with NaN made 0."""
        if self.is_cifti or self.count != 1:
            raise DataError(f"{self.path} has the shape {self.shape}; give a single 3D volume.")
        (values,) = self.finite()
        return values

    def maps(self, wanted: NDArray[Any], *, most: int = 2**24) -> Iterator[Array]:
        """Each CIFTI map's values at the rising greyordinate numbers ``wanted``.

        The file keeps a greyordinate's series together, so it is read once for every ``most``
        values that are asked for.
        """
        count, width = self.shape[4:6]
        step, stride = max(1, most // max(1, len(wanted))), max(1, 2**21 // count)
        starts = range(0, width, stride)
        for first in range(0, count, step):
            block = np.empty((min(step, count - first), len(wanted)), self.header.get_data_dtype())
            pieces = self._pieces([min(stride, width - start) * count for start in starts])
            for start, stored in zip(starts, pieces, strict=True):
                low, high = np.searchsorted(wanted, [start, start + stride])
                rows = stored.reshape(-1, count)[wanted[low:high] - start, first : first + step]
                block[:, low:high] = rows.T
            yield from self._scaled(block)

    def _picked(self, voxels: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Each volume's stored values at some voxels, in one array that is filled anew."""
        size, picked = (
            math.prod(self.shape[:3]),
            np.empty_like(voxels, self.header.get_data_dtype()),
        )
        sizes = [min(BLOCK, size - start) for start in range(0, size, BLOCK)]
        blocks = voxels // BLOCK
        cuts = np.searchsorted(blocks, range(1, len(sizes)))
        places = np.split(voxels - blocks * BLOCK, cuts)
        parts = list(zip(places, np.split(picked, cuts), strict=True))
        pieces = self._pieces(length for _ in range(self.count) for length in sizes)
        for piece, part in zip(pieces, itertools.cycle(parts)):
            piece.take(part[0], out=part[1], mode="wrap")  # the default mode copies twice
            if part is parts[-1]:
                yield picked

    def _scaled(self, volumes: Iterable[NDArray[Any]]) -> Iterator[Array]:
        with reading(self.path):
            slope, intercept = self.header.get_slope_inter()
        for stored in volumes:
            with np.errstate(invalid="ignore"):  # signalling NaN
                values = stored.astype(np.float64)
            if slope is not None and (slope != 1 or intercept):
                values *= slope
                values += intercept or 0
            yield values

    def _pieces(self, sizes: Iterable[int]) -> Iterator[NDArray[Any]]:
        """Consecutive stretches of the stored values."""
        dtype = self.header.get_data_dtype()
        offset = self.header.get_data_offset()
        if not offset and getattr(self.header, "is_single", False):
            offset = self.header.single_vox_offset
        with reading(self.path), _open(self.data or _pair(self.path, ".img")) as file:
            file.seek(offset)
            for size in sizes:
                piece = file.read(size * dtype.itemsize)
                if len(piece) < size * dtype.itemsize:
                    raise EOFError
                yield np.frombuffer(piece, dtype)
            file.read(1)  # gzip checks its sum at the end


def open_image(path: Path) -> Image:
    """Read and check the header of a NIfTI, Analyze, AFNI or CIFTI file."""
    with reading(path):
        is_afni = brik.ENDING.search(path.name)
        image = Image(path, *brik.read_brik(path)[:3]) if is_afni else Image(path, _header(path))
        shape, kind = image.shape, image.header.get_data_dtype().kind
    if kind not in "iuf" or min(shape) < 1:
        raise DataError(f"{path} holds no real numbers (shape {shape}). Give a magnitude image.")
    voxels = shape[5] if image.is_cifti else math.prod(shape[:3])
    check_limit(path, voxels, MAX_VOXELS, "voxels a volume", "Its header may be damaged.")
    check_limit(path, image.count, MAX_VOLUMES, "volumes", "Its header may be damaged.")
    return image


def _header(path: Path) -> Any:
    with _open(_pair(path, ".hdr")) as file:
        start = file.read(348)
        file.seek(0)
        header = _header_class(start).from_fileobj(file, check=False)
    if header["pixdim"][0] != -1:
        header["pixdim"][0] = 1
    return header


def _header_class(start: bytes) -> Any:
    if len(start) < 348:
        raise EOFError
    if start[4:7] == b"n+2":
        return nibabel.Nifti2Header
    if 348 not in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")):
        raise ImageFileError("it has no NIfTI header")
    by_magic = {b"n+1": nibabel.Nifti1Header, b"ni1": nibabel.nifti1.Nifti1PairHeader}
    return by_magic.get(start[344:347], nibabel.Spm2AnalyzeHeader)


def _spm_affine(path: Path) -> Array:
    return np.asarray(nibabel.load(path).affine)


def _pair(path: Path, ending: str) -> Path:
    return path.with_suffix(ending) if path.suffix in (".img", ".hdr") else path


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return igzip.open(path) if packed else path.open("rb")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what goes wrong with an image's file into a message."""
    try:
        yield
    except BidsconnError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        fix = f"Fetch it with: datalad get {path}" if path.is_symlink() else "Check the path."
        raise MissingInputError(f"Cannot read {error.filename}: {error.strerror}. {fix}") from error
    except EOFError as error:
        raise DataError(f"{path} is empty or truncated: it ends too early. {_AGAIN}") from error
    except _DAMAGE as error:
        raise DataError(f"{path} is damaged or is not an image: {error}. {_AGAIN}") from error


class Header(NamedTuple):
    """``tr`` is in seconds, or None. ``oriented``: the file says which side is left."""

    volumes: int
    tr: float | None
    oriented: bool = True


def read_header(path: Path) -> Header:
    """The header of an image that is whole and has a usable affine."""
    image = open_image(path)
    if _is_short(image):
        raise DataError(
            f"{path} is truncated: it is too short for the shape {image.shape} in its header. "
            + _AGAIN
        )
    if image.is_cifti:
        return Header(image.count, _series_step(image))
    _ = image.grid
    unit = int(image.header["xyzt_units"]) & _TIME_BITS if "xyzt_units" in image.header else 0
    step = float(image.header["pixdim"][4]) * _SECONDS.get(unit, 0)
    codes = [image.header[key] for key in ("sform_code", "qform_code") if key in image.header]
    return Header(image.count, step if step > 0 else None, any(codes))


def _series_step(image: Image) -> float | None:
    """A CIFTI series' step in seconds. Tools write 1 when they were not told.

    The tag is searched for, since parsing the greyordinates' XML would be most of the planning.
    """
    with reading(image.path), _open(image.path) as file:
        tag = _SERIES_TAG.search(file.read(image.header.get_data_offset()))
        stated = dict(re.findall(rb'Series(\w+)="([^"]*)"', tag[0] if tag else b""))
        step = float(stated.get(b"Step", 0)) * 10 ** float(stated.get(b"Exponent", 0))
    return round(step, 6) if stated.get(b"Unit") == b"SECOND" and 0 < step != 1 else None


def _is_short(image: Image) -> bool:
    """A gzip file ends with its length; only when that differs is it unpacked to count."""
    header, path = image.header, image.path
    if not getattr(header, "is_single", False):
        return False
    start = header["vox_offset"] if header["vox_offset"] > 0 else header.single_vox_offset
    if not math.isfinite(start):
        return True
    expected = int(start) + math.prod(image.shape) * header.get_data_dtype().itemsize
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return size < expected
        file.seek(-4, 2)
        (stated,) = struct.unpack("<I", file.read())
    if expected > size * _BEST_RATIO:
        return True
    return stated != expected % 2**32 and _unpacked_size(path) < expected


def _unpacked_size(path: Path) -> int:
    size = 0
    try:
        with igzip.open(path) as stream:
            while block := stream.read(2**22):
                size += len(block)
    except (EOFError, OSError, zlib.error, isal_zlib.error):  # type: ignore[misc]
        return 0
    return size
