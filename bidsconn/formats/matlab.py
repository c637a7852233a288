"""MATLAB files, version 5 and version 7.3 alike: a matrix of regressors, a structure, or all.

A structure is a dict, an array of structures or a cell array is a list, text is a str, and numbers
are a dense array without its axes of length 1.
"""

import contextlib
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bidsconn.errors import BidsconnError, DataError, MissingInputError, listing
from bidsconn.formats.limits import MAX_CELLS, check_limit
from bidsconn.timeseries import Array

_DEEPEST = 6


def read_struct(path: Path, name: str, fields: Collection[str]) -> dict[str, Any] | None:
    """Those of ``fields`` that the structure ``name`` has; None when the file lacks it."""
    import h5py

    with _reading(path):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if not isinstance(group := file.get(name), h5py.Group):
                    return None
                return {key: _stored(group[key], path, 0) for key in fields if key in group}
        from scipy.io import loadmat

        found = loadmat(str(path), variable_names=[name], simplify_cells=True).get(name)
        if not isinstance(found, dict):
            return None
        return {key: _plain(found[key]) for key in fields if key in found}


def read_variables(path: Path) -> dict[str, Any]:
    """Every variable of a file."""
    import h5py

    with _reading(path):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return {key: _stored(file[key], path, 0) for key in file if key[0] != "#"}
        from scipy.io import loadmat, whosmat

        cells = sum(math.prod(shape) for _, shape, _ in whosmat(str(path)))
        check_limit(path, cells, MAX_CELLS, "cells", "Save only the series.")
        found = loadmat(str(path), simplify_cells=True)
        return {key: _plain(value) for key, value in found.items() if key[0] != "_"}


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise MissingInputError(f"There is no file {path}. Check the path.")
    try:
        yield
    except BidsconnError:
        raise
    except Exception as error:  # SciPy and h5py raise many kinds on a damaged file
        raise DataError(
            f"{path} cannot be read as a MATLAB file ({error}). Save it again from MATLAB, with "
            "-v7 or -v7.3."
        ) from error


def as_list(value: Any) -> list[Any]:
    """The elements of a cell or structure array, which reads as its element when it has one."""
    if isinstance(value, np.ndarray) and not value.size:
        return []
    return value if isinstance(value, list) else [value]


def _plain(value: Any) -> Any:
    if hasattr(value, "_fieldnames"):
        value = {key: getattr(value, key) for key in value._fieldnames}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if sparse.issparse(value):
        return _dense(value)
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU"):
        return [_plain(item) for item in (value if isinstance(value, list) else value.flat)]
    return str(value) if isinstance(value, str) else np.asarray(value)


def _dense(matrix: Any) -> np.ndarray:
    """Large sparse matrices, such as covariances, are not needed and read as empty."""
    return (
        np.zeros(0)
        if np.prod(matrix.shape, dtype=float) > MAX_CELLS
        else matrix.toarray().squeeze()
    )


def _stored(item: Any, path: Path, depth: int) -> Any:
    """An item of a version 7.3 file, which stores arrays transposed."""
    import h5py

    if depth > _DEEPEST or item.attrs.get("MATLAB_empty", 0):
        return np.zeros(0)
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            starts = item["jc"][()]
            entries = [item[key][()] if key in item else np.zeros(0) for key in ("data", "ir")]
            shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
            matrix = sparse.csc_array((entries[0], entries[1].astype(int), starts), shape)
            matrix.check_format()
            return _dense(matrix)
        fields = {key: _stored(field, path, depth + 1) for key, field in item.items()}
        # In an array of structures each field is a list of references, and has no class.
        if fields and not any("MATLAB_class" in field.attrs for field in item.values()):
            rows = zip(*map(as_list, fields.values()), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields
    check_limit(path, item.size, MAX_CELLS, f"cells in {item.name}", "Check the file.")
    values = item[()]
    if h5py.check_ref_dtype(item.dtype):
        return [_stored(item.file[reference], path, depth + 1) for reference in values.flat]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.asarray(values).T.astype("<u2").tobytes().decode("utf-16-le", "replace")
    return np.asarray(values).T.squeeze()


def read_regressors(path: Path) -> Array:
    """(volumes, regressors): SPM's variable ``R``, or the file's only matrix."""
    import h5py

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                shapes = {
                    k: item.shape for k, item in file.items() if isinstance(item, h5py.Dataset)
                }
                return np.array(file[_chosen(shapes, path)][()].T, np.float64)  # stored transposed
        from scipy.io import loadmat, whosmat

        name = _chosen({name: shape for name, shape, _ in whosmat(str(path))}, path)
        return np.array(loadmat(str(path), variable_names=[name])[name], np.float64)
    except BidsconnError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise DataError(
            f"{path} is not a MATLAB file with a matrix of numbers ({error}). Save the "
            "regressors as the variable R, or as text with a row for each volume."
        ) from error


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
