"""XCP-D. Its tables say ``"SamplingFrequency": "TR"``, and leave the TR to its denoised image."""

import contextlib
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn.dataset.entities import (
    Named,
    first,
    joins_others,
    same_scan,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.global_signal import STRATEGY_KEY
from bidsconn.dataset.motion import DISPLACEMENT
from bidsconn.dataset.passband import FILTERS_KEY
from bidsconn.dataset.pipelines.base import Files, Pipeline, Traits
from bidsconn.dataset.runs import Denoised, Run
from bidsconn.errors import BidsconnError, DataError
from bidsconn.formats.annex import is_present
from bidsconn.formats.nifti import read_header
from bidsconn.formats.tables import read_matrix, read_table
from bidsconn.timeseries import Array


class Xcpd(Pipeline):
    """It deletes or interpolates censored volumes, and flags them in ``*_outliers.tsv``.

    Its default modes censor nothing and write no such file. Dummy volumes are cut from the start
    of every file, and only the quality table counts them.
    """

    layout = "table"
    upstream_keys = (FILTERS_KEY, STRATEGY_KEY)

    def why_no_runs(self, files: Sequence[Named]) -> str:
        if any(map(_is_image, files)):
            return "It holds denoised images but no region series. Run XCP-D with --atlases."
        return ""

    def traits(self, file: Named) -> Traits | None:
        """Its images come through --bold-pattern, with nothing to restore their time axis."""
        if not _is_image(file):
            return None
        outliers = _beside(file, "outliers")
        if not outliers.is_file() or (kept := _kept(outliers)).all():
            return Traits(Denoised("XCP-D"), masked=True)
        if read_header(file.path).volumes < len(kept):
            raise DataError(
                f"XCP-D deleted {(~kept).sum()} censored volumes from {file.path}, which breaks "
                "its time axis. Use XCP-D's tables of series, or fMRIPrep's images."
            )
        invented = "XCP-D interpolated censored volumes, which count as data here. Use its tables."
        return Traits(Denoised("XCP-D"), masked=True, warnings=(invented,))

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        tables = [f for f in same_scan(run, others) if f.extension == ".tsv"]
        outliers = [f for f in tables if f.suffix == "outliers"]
        motion = [f for f in tables if f.suffix == "motion"]
        return {
            "confounds": first(
                f for desc in (None, "filtered") for f in motion if f.entities.get("desc") == desc
            ),
            "quality": first(
                f
                for f in same_scan(run, others)
                if f.path.name.endswith(("_desc-linc_qc.tsv", "_desc-linc_qc.csv"))
                if is_present(f.path)
            ),
            "outliers": first(sorted(outliers, key=lambda f: len(f.entities))),
        }

    def restored(self, values: Array, run: Run) -> Array:
        if not run.outliers:
            return values
        kept = _kept(run.outliers)
        if len(values) not in (len(kept), kept.sum()):
            raise DataError(
                f"{run.path} has {len(values)} rows, but {run.outliers} lists {len(kept)} volumes "
                f"of which {kept.sum()} are kept. Take both files from one run of the pipeline."
            )
        whole = np.full((len(kept), values.shape[1]), np.nan)
        whole[kept] = values[kept] if len(values) == len(kept) else values
        return whole

    def follows_fmriprep(self, run: Run) -> bool:
        named = "_stat-mean_" in run.path.name and run.metadata.get("SamplingFrequency") == "TR"
        moved = run.confounds is not None and run.confounds.name.endswith("_motion.tsv")
        return named or moved or bool(run.outliers or run.quality)

    def lost_rows(self, run: Run) -> str:
        if run.outliers or not self.follows_fmriprep(run):
            return ""
        if (censored := _counted(run, "num_censored_volumes")) is None:
            if (whole := _whole_length(run)) is not None:
                censored = whole - _rows(run.path)
            else:
                named = "_outliers.tsv" in str(run.metadata.get("Sources"))
                censored = named or any(value != 0 for value in _configured(run, "fd_thresh"))
        return "XCP-D censored volumes, and its outliers file is missing" if censored > 0 else ""

    def cut_volumes(self, run: Run, scanned: int | None) -> int | None:
        if not self.follows_fmriprep(run):
            return None
        if (counted := _counted(run, "num_dummy_volumes")) is not None:
            return counted
        if scanned is not None and (whole := _whole_length(run)) is not None:
            return scanned - whole if scanned >= whole else None
        given = _configured(run, "dummy_scans")
        return int(*given) if len(given) == 1 and str(*given).isdigit() else None


def single_runs(files: list[Named]) -> list[Named]:
    """Without its concatenations, which are named like the runs but lack ``run`` and ``dir``."""
    return [file for file in files if not joins_others(file, files, ("run", "dir"))]


def rank(file: Named) -> tuple[bool, bool]:
    """Of several tables of one run, the least is the mean of the denoised image."""
    entities = file.entities
    return entities.get("stat", "mean") != "mean", entities.get("desc", "denoised") != "denoised"


def _is_image(file: Named) -> bool:
    """Others name their images ``desc-denoised`` too, but write no such tables beside them."""
    denoised = file.suffix == "bold" and file.entities.get("desc", "").startswith("denoised")
    tails = ("motion", "desc-filtered_motion", "outliers")
    return denoised and any(_beside(file, tail).exists() for tail in tails)


def _beside(file: Named, tail: str) -> Path:
    return file.path.with_name(f"{file.path.name.partition('_space-')[0]}_{tail}.tsv")


def _kept(path: Path) -> np.ndarray:
    matrix = read_matrix(path)
    names = matrix.columns or ()
    flags = matrix.values[:, names.index(DISPLACEMENT) if DISPLACEMENT in names else 0]
    if not np.isin(flags, (0, 1)).all():
        raise DataError(f"{path} must hold 1 for a censored volume and 0 for any other.")
    return np.asarray(flags == 0)


def _rows(path: Path) -> int:
    return read_header(path).volumes if path.suffix == ".nii" else len(read_matrix(path).values)


def _whole_length(run: Run) -> int | None:
    """The volumes after the dummy scans, censored or not."""
    path = run.outliers or run.confounds
    return _rows(path) if path and path.name.endswith(("_outliers.tsv", "_motion.tsv")) else None


def _counted(run: Run, column: str) -> int | None:
    with contextlib.suppress(BidsconnError):
        if run.quality and (table := read_table(run.quality, expect=(column,))).find(column):
            counts = table.numbers(column)
            return int(counts[0]) if len(counts) == 1 and 0 <= counts[0] < np.inf else None
    return None


def _configured(run: Run, key: str) -> set[Any]:
    """The values that an option had, in each run of XCP-D that left a log for this subject."""
    values = set()
    for folder in run.path.parents[1:3]:
        for path in folder.glob("log/*/xcp_d.toml") if folder.name[:4] in ("sub-", "ses-") else ():
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                values.add(tomllib.loads(path.read_text())["workflow"][key])
    return values
