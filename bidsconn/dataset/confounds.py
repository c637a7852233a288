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
from bidsconn.dataset.pipelines.afni import CENSOR_FILE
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
_UNNAMED = "regressor_{:02d}"
#: Names of vectors in which 1 keeps a volume, and of those in which the rarer value drops it.
_KEEPS = re.compile(r"(?<![a-z])(keep|kept|tmask|good|valid|usable|sample_?mask)", re.IGNORECASE)
_DROPS = re.compile(r"censor|scrub|outlier|spike|(?<![a-z])bad", re.IGNORECASE)
#: Motion censors stretches of at most so many volumes, among others; a task's blocks are longer.
_DIP = 3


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
    masks
        The columns that say which volumes to censor, each as flags of those volumes.
    """

    path: Path
    frame: pd.DataFrame
    fmriprep: bool
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    masks: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def regressors(self) -> list[str]:
        """The columns other than measures of quality and flags of volumes."""
        columns = (name for name in self.frame.columns if name not in self.masks)
        return [name for name in columns if not _DESCRIPTIVE.fullmatch(name)]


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
    masks = {} if fmriprep else _masks(frame, path)
    if not fmriprep:
        frame = _with_spikes_named(frame, masks)
    sidecar = path.with_suffix(".json")
    described = read_json(sidecar) if sidecar.exists() else {}
    metadata = {current_name(key): value for key, value in described.items()}
    return Confounds(path, frame, fmriprep, metadata, _doubts(frame, path, masks), masks)


def _named(matrix: Matrix, path: Path) -> pd.DataFrame:
    names = [current_name(name) for name in matrix.columns or ()]
    check_distinct(names, path, "columns")
    frame = pd.DataFrame(matrix.values, columns=names)
    return frame.drop(columns="Unnamed: 0", errors="ignore")  # an index that pandas wrote twice


def _unnamed(matrix: Matrix, path: Path) -> pd.DataFrame:
    """Only a file's name says that its columns are motion: six columns may be anything."""
    values = matrix.values.copy()
    names = [_UNNAMED.format(i) for i in range(values.shape[1])]
    for pattern, order, radians in filter(None, (p.motion_file for p in PIPELINES)):
        if len(names) >= len(order) and re.fullmatch(pattern, path.name):
            names[: len(order)] = order
            values[:, [order.index(name) for name in ROTATIONS]] *= radians
    return pd.DataFrame(values, columns=names)


def _masks(frame: pd.DataFrame, path: Path) -> dict[str, np.ndarray]:
    """Censor vectors. A name says what 1 means; without one, short dips to 0 are the censored."""
    masks = {}
    for name in frame.columns:
        column = frame[name].to_numpy()
        if _DESCRIPTIVE.fullmatch(name) or name in MOTION or not np.isin(column, (0, 1)).all():
            continue
        label = path.name if frame.shape[1] == 1 and name == _UNNAMED.format(0) else name
        if re.fullmatch(CENSOR_FILE, label) or _KEEPS.search(label):
            masks[name] = column == 0
        elif _DROPS.search(label) and column.sum() > 1:
            masks[name] = column == (column.mean() <= 0.5)
        elif column.mean() > 0.6 and 0 < _shortest_stretch(column == 0) <= _DIP:
            masks[name] = column == 0
    return masks


def _shortest_stretch(flags: np.ndarray) -> int:
    """Of those inside the run; a block that the run's end cuts off says nothing."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
    inside = edges[(edges[:, 0] > 0) & (edges[:, 1] < len(flags))]
    return int(min(inside[:, 1] - inside[:, 0], default=0))


def _with_spikes_named(frame: pd.DataFrame, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    values = frame.to_numpy()
    single = ((values == 1).sum(axis=0) == 1) & ((values == 0).sum(axis=0) == len(frame) - 1)
    spikes = [
        n
        for n in frame.columns[single]
        if not n.startswith("non_steady") and n not in (*MOTION, *masks)
    ]
    return frame.rename(columns={name: f"motion_outlier{i:02d}" for i, name in enumerate(spikes)})


def _doubts(frame: pd.DataFrame, path: Path, masks: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    marks = tuple(
        f"{path.name}: {name} is read as a censor vector, and not regressed out: the "
        f"{flags.sum()} volumes where it is {frame[name][flags].iloc[0]:g} are censored."
        for name, flags in masks.items()
        if flags.any()
    )
    rotations = frame[[name for name in ROTATIONS if name in frame]].to_numpy()
    if (np.abs(rotations) > 0.5).any():
        return (
            *marks,
            f"{path.name} has rotations above 0.5, which as radians are 29 degrees. If they are "
            "degrees, convert them, or the framewise displacement is wrong.",
        )
    return marks
