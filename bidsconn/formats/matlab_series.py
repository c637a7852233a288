"""Region series in MATLAB files: CONN's, DPARSF's, or any file with one matrix."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn._text import warn_once
from bidsconn.errors import DataError, listing
from bidsconn.formats.matlab import as_list, read_variables
from bidsconn.formats.tables import Matrix
from bidsconn.timeseries import Array

#: DPARSF's variable. It has a row for each volume.
_DPARSF = "ROISignals"
#: What CONN stores among the regions: tissues, covariates and the effects of conditions.
_NO_REGION = re.compile(
    r"(gr[ae]y|white) ?matter|csf|realignment|scrubbing|qc_.*|qa_.*|effect of .*", re.IGNORECASE
)


def read_sessions(path: Path, *, regions_in_rows: bool) -> dict[int, Matrix]:
    """(volumes, regions) series by the number of their run."""
    variables = read_variables(path)
    if isinstance(variables.get("data"), list) and "names" in variables:
        return _conn(variables, path)
    matrices = [name for name, value in variables.items() if _is_numbers(value) and value.ndim == 2]
    if _DPARSF not in matrices and len(matrices) != 1:
        raise DataError(
            f"{path} holds {listing(variables) or 'nothing'}, and not just one matrix. Save the "
            f"series as the variable {_DPARSF}, with a row for each volume."
        )
    values = variables[_DPARSF if _DPARSF in matrices else matrices[0]].astype(float)
    values = values.T if regions_in_rows else values
    lists = [
        tuple(name.strip() for name in value)
        for value in variables.values()
        if isinstance(value, list) and value and all(isinstance(name, str) for name in value)
    ]
    columns, rows = ([names for names in lists if len(names) == n] for n in values.shape[::-1])
    if len(columns) == 1:
        return {1: Matrix(values, columns[0])}
    return {1: Matrix(values, None, rows[0] if len(rows) == 1 else None)}


def _conn(variables: Mapping[str, Any], path: Path) -> dict[int, Matrix]:
    """``ROI_Subject*.mat``: a cell for each region, with all sessions end to end."""
    names, data = [str(name) for name in as_list(variables["names"])], variables["data"]
    lengths = {len(item) if _is_numbers(item) and item.ndim else -1 for item in data} - {0}
    if len(names) != len(data) or len(lengths) != 1 or lengths == {-1}:
        raise DataError(
            f"{path} does not hold one series of one length for each name, as CONN's "
            "results/preprocessing/ROI_Subject*_Condition000.mat does. Import that file."
        )
    (count,) = lengths
    blocks = {
        name: item.reshape(count, -1).astype(float)
        for name, item in zip(names, data, strict=True)
        if item.size
    }
    regions = [name for name in _regions(names, variables.get("xyz")) if name in blocks]
    if not regions:
        raise DataError(f"{path} holds no regions, only {listing(names)}. Add ROIs in CONN.")
    if others := [name for name in names if name not in regions]:
        warn_once(f"CONN's tissues and covariates are no regions: {listing(others)}.")
    # Further columns of a region are principal components, after its mean.
    values = np.column_stack([blocks[name][:, 0] for name in regions])
    values[_unused(variables, blocks, count, path)] = np.nan
    sessions = _per_volume(variables.get("data_sessions"), count)
    if sessions is None:
        if "_Session" not in path.name:
            warn_once(
                "CONN's files do not say where a session ends, so each is read as one run. Import "
                "ROI_Subject*_Condition000.mat of a recent CONN if they hold several."
            )
        sessions = np.ones(count)
    runs = {int(run): values[sessions == run] for run in np.unique(sessions)}
    return {run: Matrix(v, tuple(regions)) for run, v in runs.items() if not np.isnan(v).all()}


def _regions(names: list[str], places: Any) -> list[str]:
    """Covariates have no coordinates."""
    kept = [name for name in names if not _NO_REGION.fullmatch(name)]
    if not isinstance(places, list) or len(places) != len(names):
        return kept
    placed = {
        name
        for name, xyz in zip(names, places, strict=True)
        if _is_numbers(xyz) and np.isfinite(xyz).any()
    }
    return [name for name in kept if name in placed] or kept


def _unused(
    variables: Mapping[str, Any], blocks: Mapping[str, Array], count: int, path: Path
) -> np.ndarray:
    """The volumes that were scrubbed, or that lie outside the file's condition."""
    unused = np.zeros(count, bool)
    if "scrubbing" in blocks and np.isin(blocks["scrubbing"], (0, 1)).all():
        unused |= blocks["scrubbing"].any(axis=1)
    weights = _per_volume(next(iter(as_list(variables.get("conditionweights"))), None), count)
    if weights is not None and "Condition000" not in path.name:
        unused |= weights <= 0
    if unused.all():
        raise DataError(f"{path} has no volume in its condition. Import Condition000.")
    if unused.any():
        warn_once(f"{path.name}: {unused.sum()} volumes are scrubbed or outside its condition.")
    return unused


def _per_volume(value: Any, count: int) -> Array | None:
    fits = _is_numbers(value) and value.shape == (count,) and np.isfinite(value).all()
    return value.astype(float) if fits else None


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufb"
