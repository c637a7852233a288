"""A run's image, checked against the size of its file. No voxel is loaded."""

import math
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

from isal import igzip, isal_zlib

from bidsconn.dataset.voxels import Image, open_image
from bidsconn.errors import DataError

#: Seconds in each of NIfTI's units of time, by code. Most files that state none mean seconds.
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_TIME_BITS = 0x38
#: Deflate cannot shrink data by more than this.
_BEST_RATIO = 1032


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
            "Copy or download it again."
        )
    if image.is_cifti:
        return Header(image.count, None)
    _ = image.grid
    unit = int(image.header["xyzt_units"]) & _TIME_BITS if "xyzt_units" in image.header else 0
    step = float(image.header["pixdim"][4]) * _SECONDS.get(unit, 0)
    codes = [image.header[key] for key in ("sform_code", "qform_code") if key in image.header]
    return Header(image.count, step if step > 0 else None, any(codes))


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
