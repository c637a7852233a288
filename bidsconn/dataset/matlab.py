"""The regressor matrix of a MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from bidsconn.dataset.limits import MAX_CELLS, check_limit
from bidsconn.errors import BidsconnError, DataError, listing
from bidsconn.timeseries import Array


def read_regressors(path: Path) -> Array:
    """(volumes, regressors): SPM's variable ``R``, or the file's only matrix."""
    import h5py

    try:
        values = _from_hdf5(path) if h5py.is_hdf5(path) else _from_version_5(path)
        return np.array(values, dtype=np.float64)
    except BidsconnError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise DataError(
            f"{path} is not a MATLAB file with a matrix of numbers ({error}). Save the "
            "regressors as the variable R, or as text with a row for each volume."
        ) from error


def _from_hdf5(path: Path) -> Any:
    """Version 7.3 files store the transpose."""
    import h5py

    with h5py.File(path, "r") as file:
        shapes = {name: item.shape for name, item in file.items() if isinstance(item, h5py.Dataset)}
        return file[_chosen(shapes, path)][()].T


def _from_version_5(path: Path) -> Any:
    from scipy.io import loadmat, whosmat

    name = _chosen({name: shape for name, shape, _ in whosmat(str(path))}, path)
    return loadmat(str(path), variable_names=[name])[name]


def _chosen(shapes: dict[str, tuple[int, ...]], path: Path) -> str:
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    if "R" not in matrices and len(matrices) != 1:
        raise DataError(
            f"{path} has no matrix R; it holds {listing(shapes) or 'nothing'}. Save the "
            "regressors as R, with a row for each volume."
        )
    name = "R" if "R" in matrices else matrices[0]
    check_limit(path, shapes[name][0] * shapes[name][1], MAX_CELLS, "cells", "Check the file.")
    return name
