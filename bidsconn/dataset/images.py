"""What an image's header says, checked against the size of its file. No voxel is loaded."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from isal import igzip, isal_zlib

from bidsconn.dataset.limits import MAX_VOLUMES, MAX_VOXELS, check_limit
from bidsconn.dataset.names import CIFTI
from bidsconn.errors import DataError, MissingInputError

_SECONDS = {"sec": 1.0, "unknown": 1.0, "msec": 1e-3, "usec": 1e-6}
_GZIP_ERRORS = (EOFError, igzip.BadGzipFile, zlib.error, isal_zlib.error)
#: Deflate cannot shrink data by more than this.
_BEST_RATIO = 1032
_COPY_AGAIN = "Copy or download it again."


class Header(NamedTuple):
    """``tr`` is in seconds, None when unstated. ``oriented``: a qform or an sform is set."""

    volumes: int
    tr: float | None
    oriented: bool


def read_header(path: Path) -> Header:
    """The header of a NIfTI or CIFTI file that is whole and of a size that can be read."""
    try:
        header = _nifti_header(path)
        shape = [int(n) for n in header["dim"][1 : int(header["dim"][0]) + 1]]
        if not 3 <= len(shape) <= 7 or min(shape) < 1 or header["bitpix"] < 1:
            raise DataError(f"{path} has a damaged header, with the shape {shape}. {_COPY_AGAIN}")
        cifti = path.name.endswith(CIFTI)
        volumes = math.prod(shape[4:5] if cifti else shape[3:])
        fix = "Its header is probably damaged; check it with nib-ls."
        check_limit(path, math.prod(shape) // volumes, MAX_VOXELS, "voxels in a volume", fix)
        check_limit(path, volumes, MAX_VOLUMES, "volumes", fix)
        start = max(int(header["vox_offset"]), int(header["sizeof_hdr"]) + 4)
        _check_whole(path, start + math.prod(shape) * header.get_data_dtype().itemsize)
        step = float(header["pixdim"][4]) * _SECONDS.get(header.get_xyzt_units()[1], 0)
    except _GZIP_ERRORS as error:
        raise DataError(f"{path} is truncated or damaged ({error}). {_COPY_AGAIN}") from error
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except DataError:
        raise
    except (KeyError, ValueError, OverflowError) as error:
        raise DataError(f"{path} has a damaged header. {_COPY_AGAIN}") from error
    oriented = cifti or bool(header["qform_code"] or header["sform_code"])
    return Header(volumes, step if step > 0 and not cifti else None, oriented)


def _nifti_header(path: Path) -> Any:
    from nibabel import Nifti1Header, Nifti2Header

    with igzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        start = file.read(Nifti2Header.sizeof_hdr)
    for kind in (Nifti1Header, Nifti2Header):
        size = kind.sizeof_hdr
        if start[:4] in (struct.pack("<i", size), struct.pack(">i", size)):
            if len(start) < size:
                raise DataError(f"{path} is truncated within its header. {_COPY_AGAIN}")
            return kind(start[:size], check=False)
    raise DataError(
        f"{path} is not a NIfTI image. Convert it to .nii or .nii.gz, or copy it again."
    )


def _check_whole(path: Path, expected: int) -> None:
    """A gzip file ends with its length; only when that differs is the file unpacked to count."""
    size = path.stat().st_size
    if path.suffix == ".gz" and expected <= size * _BEST_RATIO:
        with path.open("rb") as file:
            file.seek(-4, 2)
            if struct.unpack("<I", file.read())[0] == expected % 2**32:
                return
        with igzip.open(path) as stream:
            size = 0
            while size < expected and (block := stream.read(2**22)):
                size += len(block)
    if size < expected:
        raise DataError(
            f"{path} is truncated: its header promises {expected:,} bytes, which the file does "
            f"not hold. {_COPY_AGAIN}"
        )
