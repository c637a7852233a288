"""A run's confounds, from any producer, under one set of names and units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.motion import DISPLACEMENT, MOTION, ROTATIONS, framewise_displacement
from bidsconn.dataset.pipelines import PIPELINES
from bidsconn.dataset.pipelines.fmriprep import current_name, is_confounds
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.formats.json_file import read_json
from bidsconn.formats.matlab import read_regressors
from bidsconn.formats.tables import Matrix, check_distinct, read_matrix

#: Columns that describe a volume, and are not regressors.
_DESCRIPTIVE = re.compile(
    rf"{DISPLACEMENT}.*|(std_)?dvars|rmsd|non_steady_state_outlier\d+|motion_outlier\d+"
)


@dataclass(frozen=True, eq=False)
class Confounds:
    """The confounds of one run.

    Attributes
    ----------
    frame
        A row for every volume, under today's fMRIPrep names, NaN where ``n/a``. Translations are
        in mm and rotations in radians. ``framewise_displacement`` is derived when absent.
    fmriprep
        True for a table from which a strategy picks its columns. False for a plain set, whose
        :attr:`regressors` are all meant to be removed, and whose ``motion_outlier`` columns (one
        for each regressor that marks a single volume) are meant to be censored.
    metadata
        The JSON sidecar, with the frame's names as keys.
    """

    path: Path
    frame: pd.DataFrame
    fmriprep: bool
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def regressors(self) -> list[str]:
        """The columns other than measures of quality and flags of single volumes."""
        return [name for name in self.frame.columns if not _DESCRIPTIVE.fullmatch(name)]


def read_confounds(run: Run) -> Confounds | None:
    """The confounds of a run, or None when it has no such file."""
    return None if run.confounds is None else read_confounds_file(run.confounds)


def read_confounds_file(path: Path) -> Confounds:
    """Read a table with a header, headerless text, or a MATLAB file."""
    matrix = Matrix(read_regressors(path)) if path.suffix == ".mat" else read_matrix(path)
    if np.isinf(matrix.values).any():
        raise DataError(f"{path} holds infinite values. Write n/a in their place.")
    frame = _unnamed(matrix, path) if matrix.columns is None else _named(matrix, path)
    moves = set(MOTION) <= set(frame.columns)
    fmriprep = matrix.columns is not None and is_confounds(path, frame.columns)
    if moves and (DISPLACEMENT not in frame or frame[DISPLACEMENT].isna().all()):
        frame[DISPLACEMENT] = framewise_displacement(frame[list(MOTION)].to_numpy())
    if not fmriprep:
        frame = _with_spikes_named(frame)
    sidecar = path.with_suffix(".json")
    described = read_json(sidecar) if sidecar.exists() else {}
    metadata = {current_name(key): value for key, value in described.items()}
    return Confounds(path, frame, fmriprep, metadata, _doubts(frame, path))


def _named(matrix: Matrix, path: Path) -> pd.DataFrame:
    names = [current_name(name) for name in matrix.columns or ()]
    check_distinct(names, path, "columns")
    return pd.DataFrame(matrix.values, columns=names)


def _unnamed(matrix: Matrix, path: Path) -> pd.DataFrame:
    """Only a file's name says that its columns are motion: six columns may be anything."""
    values = matrix.values.copy()
    names = [f"regressor_{i:02d}" for i in range(values.shape[1])]
    for pattern, order, radians in filter(None, (p.motion_file for p in PIPELINES)):
        if len(names) >= len(order) and re.fullmatch(pattern, path.name):
            names[: len(order)] = order
            values[:, [order.index(name) for name in ROTATIONS]] *= radians
    return pd.DataFrame(values, columns=names)


def _with_spikes_named(frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.to_numpy()
    single = ((values == 1).sum(axis=0) == 1) & ((values == 0).sum(axis=0) == len(frame) - 1)
    spikes = [
        n for n in frame.columns[single] if not n.startswith("non_steady") and n not in MOTION
    ]
    return frame.rename(columns={name: f"motion_outlier{i:02d}" for i, name in enumerate(spikes)})


def _doubts(frame: pd.DataFrame, path: Path) -> tuple[str, ...]:
    rotations = frame[[name for name in ROTATIONS if name in frame]].to_numpy()
    if (np.abs(rotations) > 0.5).any():
        return (
            f"{path.name} has rotations above 0.5, which as radians are 29 degrees. If they are "
            "degrees, convert them, or the framewise displacement is wrong.",
        )
    return ()
