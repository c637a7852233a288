"""Confounds of any fMRIPrep generation, and the regressor files of SPM, FSL, AFNI and HCP."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.formats.json_file import read_json
from bidsconn.formats.matlab import read_regressors
from bidsconn.formats.tables import Matrix, check_distinct, fold, read_matrix

TRANSLATIONS = ("trans_x", "trans_y", "trans_z")
ROTATIONS = ("rot_x", "rot_y", "rot_z")
MOTION = TRANSLATIONS + ROTATIONS
DISPLACEMENT = "framewise_displacement"
#: Radius of the sphere on which rotations are measured, in mm (Power et al. 2012).
HEAD_RADIUS = 50.0

_NAMES = {fold(name): name for name in (*MOTION, DISPLACEMENT)} | {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "csf": "csf",
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "stddvars": "std_dvars",
    "nonstddvars": "dvars",
    "dvars": "dvars",
}
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "wcompcor": "w_comp_cor_",
    "ccompcor": "c_comp_cor_",
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "motionoutlier": "motion_outlier",
    "aromaaggrcomp": "aroma_motion_",
    "aromamotion": "aroma_motion_",
}
#: Headerless motion files by name: the order of the first six columns, and radians per unit.
_MOTION_FILES = (
    (r"rp_.*\.txt", MOTION, 1.0),
    (r".*\.par", ROTATIONS + TRANSLATIONS, 1.0),
    (r".*Movement_Regressors\.txt", MOTION, np.pi / 180),
    (r"dfile.*\.1D", ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"), np.pi / 180),
)
_FMRIPREP_FILE = re.compile(r"(desc-confounds_(timeseries|regressors)|bold_confounds)\.tsv$")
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
    fmriprep = matrix.columns is not None and bool(
        _FMRIPREP_FILE.search(path.name) or (moves and "white_matter" in frame)
    )
    if moves and (DISPLACEMENT not in frame or frame[DISPLACEMENT].isna().all()):
        frame[DISPLACEMENT] = framewise_displacement(frame[list(MOTION)].to_numpy())
    if not fmriprep:
        frame = _with_spikes_named(frame)
    sidecar = path.with_suffix(".json")
    described = read_json(sidecar) if sidecar.exists() else {}
    metadata = {current_name(key): value for key, value in described.items()}
    return Confounds(path, frame, fmriprep, metadata, _doubts(frame, path))


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Power's displacement in mm from (volumes, 6) translations and radians; NaN at the first."""
    steps = np.abs(np.diff(motion, axis=0))
    return np.r_[np.nan, steps[:, :3].sum(axis=1) + HEAD_RADIUS * steps[:, 3:].sum(axis=1)]


def current_name(name: str) -> str:
    """The name that fMRIPrep gives a column today."""
    folded = fold(name)
    numbered = re.fullmatch(r"([a-z]+)(\d+)", folded)
    if numbered and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2].zfill(2)
    if expansion := re.fullmatch(r"(.+?)((?:_derivative1)?(?:_power2)?)", name.lower()):
        base = _NAMES.get(fold(expansion[1]))
        return base + expansion[2] if base else name
    return name


def _named(matrix: Matrix, path: Path) -> pd.DataFrame:
    names = [current_name(name) for name in matrix.columns or ()]
    check_distinct(names, path, "columns")
    return pd.DataFrame(matrix.values, columns=names)


def _unnamed(matrix: Matrix, path: Path) -> pd.DataFrame:
    """Only a file's name says that its columns are motion: six columns may be anything."""
    values = matrix.values.copy()
    names = [f"regressor_{i:02d}" for i in range(values.shape[1])]
    for pattern, order, radians in _MOTION_FILES:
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
