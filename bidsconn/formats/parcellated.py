"""Parcellated CIFTI series, ``*.ptseries.nii``, which are tables in an image's clothes."""

from pathlib import Path

import nibabel
import numpy as np

from bidsconn.errors import DataError
from bidsconn.formats.limits import MAX_REGIONS, check_limit
from bidsconn.formats.nifti import open_image
from bidsconn.formats.tables import Matrix

PARCELLATED = ".ptseries.nii"


def read_parcellated(path: Path) -> Matrix:
    """A row for each volume, under the parcels' names."""
    image = open_image(path)
    axes = [image.axis(number) for number in (0, 1)] if image.is_cifti else []
    kinds = [type(axis) for axis in axes]
    usual = [nibabel.cifti2.SeriesAxis, nibabel.cifti2.ParcelsAxis]
    if kinds not in (usual, usual[::-1]) or tuple(map(len, axes)) != image.shape[4:6]:
        raise DataError(
            f"{path} does not hold the series of parcels. Make them with wb_command "
            "-cifti-parcellate, or name a dense series with --bold-pattern."
        )
    parcels = axes[kinds.index(usual[1])]
    check_limit(path, len(parcels), MAX_REGIONS, "parcels", "Use fewer.")
    values = np.array(list(image.maps(np.arange(image.shape[5]))))
    names = tuple(" ".join(name.split()) for name in parcels.name)
    return Matrix(values if kinds == usual else values.T, names)
