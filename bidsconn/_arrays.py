"""What a caller passes, as plain arrays. A mask, ``pd.NA`` and None all mean a missing value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import BidsconnError, DataError

#: What NumPy makes of NaN among text, and what BIDS writes. "NA" and "None" may be real labels.
_NO_LABEL = ("", "nan", "n/a")
_NONE = np.array(None)


def as_floats(name: str, given: Any, error: type[BidsconnError] = DataError) -> NDArray[np.float64]:
    """A new C-ordered array of real numbers, with NaN for whatever is missing."""
    try:
        cells = _cells(given)
        if cells.dtype.kind in "cmM":
            raise TypeError(f"got {cells.dtype}")
        if cells.dtype == object:
            cells = np.where(_is_na(cells), np.nan, cells)
        return np.array(cells, np.float64, order="C")
    except (TypeError, ValueError) as cause:
        where = "".join(f" Check the column {label!r}." for label in _text_columns(given)[:1])
        raise error(f"{name} must be a table of numbers: {cause}.{where}") from cause


def as_labels(given: Any) -> NDArray[Any]:
    """An array of objects, with None for whatever is missing."""
    plain = given if isinstance(given, np.ndarray) else np.array(given, object)
    cells = _cells(plain).astype(object)
    blank = [isinstance(c, str) and c.strip() in _NO_LABEL for c in cells.ravel().tolist()]
    return np.where(_is_na(cells) | np.reshape(blank, cells.shape).astype(bool), _NONE, cells)


def _cells(given: Any) -> NDArray[Any]:
    rows = given if isinstance(given, list | tuple) else [given]
    if not any(isinstance(row, np.ma.MaskedArray) for row in rows):
        return np.asarray(given)
    masked = np.ma.array(given)
    return np.where(np.ma.getmaskarray(masked), _NONE, np.asarray(masked.data, object))


def _is_na(cells: NDArray[Any]) -> NDArray[np.bool_]:
    import pandas as pd

    return np.asarray(pd.isna(cells))


def _text_columns(given: Any) -> list[Any]:
    kinds = given.dtypes.items() if hasattr(given, "columns") and hasattr(given, "iloc") else ()
    return [label for label, kind in kinds if kind.kind not in "biuf"]
