"""AFNI's pairs of ``.HEAD`` and ``.BRIK``, described by the NIfTI header that they would have."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
from nibabel import brikhead
from nibabel.filebasedimages import ImageFileError

ENDING = re.compile(r"\.(HEAD|BRIK(\.gz)?)$")

#: AFNI's code for times in milliseconds.
_MILLISECONDS = 77001


class Brik(NamedTuple):
    """``factors`` scale each volume, and ``template`` is AFNI's name of the space, if stated."""

    header: Any
    data: Path
    factors: tuple[float, ...]
    template: str


def read_brik(path: Path) -> Brik:
    """Read the header of a pair, given either file."""
    with path.with_name(ENDING.sub(".HEAD", path.name)).open() as file:
        try:
            own = brikhead.AFNIHeader.from_fileobj(file)
            affine, factors = own.get_affine(), own.get_data_scaling()
        except (brikhead.AFNIHeaderError, brikhead.AFNIImageError, TypeError) as error:
            raise ImageFileError(error) from error
    dtype = own.get_data_dtype()
    header = nibabel.nifti1.Nifti1PairHeader(endianness=dtype.str[0].replace("|", "<"))
    header.set_data_dtype(dtype)
    header.set_data_shape(own.get_data_shape())
    header.set_sform(affine, code=1)
    milliseconds = _MILLISECONDS in own.info.get("TAXIS_NUMS", ())
    header["pixdim"][4] = own.get_zooms()[3] / (1000 if milliseconds else 1)
    plain, packed = (path.with_name(ENDING.sub(end, path.name)) for end in (".BRIK", ".BRIK.gz"))
    data = packed if packed.exists() and not plain.exists() else plain
    scales = () if factors is None else tuple(map(float, factors))
    return Brik(header, data, scales, str(own.info.get("TEMPLATE_SPACE", "")))
