"""XCP-D. Its tables say ``"SamplingFrequency": "TR"``, and leave the TR to its denoised image."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsconn.dataset.entities import (
    Named,
    first,
    joins_others,
    same_scan,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.motion import DISPLACEMENT
from bidsconn.dataset.passband import FILTERS_KEY
from bidsconn.dataset.pipelines.base import Files, Pipeline
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.formats.tables import read_matrix
from bidsconn.timeseries import Array


class Xcpd(Pipeline):
    """It deletes or interpolates censored volumes, and flags them in ``*_outliers.tsv``."""

    layout = "table"
    upstream_keys = (FILTERS_KEY,)

    def why_no_runs(self, files: Sequence[Named]) -> str:
        if any(file.entities.get("desc") == "denoised" for file in files):
            return "It holds denoised images but no region series: run XCP-D with --atlases"
        return ""

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        tables = [f for f in same_scan(run, others) if f.extension in (".tsv", ".mat", ".txt")]
        outliers = [f for f in tables if (f.suffix, f.extension) == ("outliers", ".tsv")]
        return {
            "confounds": first(
                f for f in tables if f.suffix == "motion" and "desc" not in f.entities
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

    def lost_rows(self, run: Run) -> str:
        made = run.metadata.get("SamplingFrequency") == "TR" and "_stat-mean_" in run.path.name
        lost = "XCP-D may have deleted censored volumes, and its outliers file is missing"
        return lost if made and not run.outliers else ""


def single_runs(files: list[Named]) -> list[Named]:
    """Without its concatenations, which are named like the runs but lack ``run`` and ``dir``."""
    return [file for file in files if not joins_others(file, files, ("run", "dir"))]


def rank(file: Named) -> tuple[bool, bool]:
    """Of several tables of one run, the least is the mean of the denoised image."""
    entities = file.entities
    return entities.get("stat", "mean") != "mean", entities.get("desc", "denoised") != "denoised"


def _kept(path: Path) -> np.ndarray:
    matrix = read_matrix(path)
    names = matrix.columns or ()
    flags = matrix.values[:, names.index(DISPLACEMENT) if DISPLACEMENT in names else 0]
    if not np.isin(flags, (0, 1)).all():
        raise DataError(f"{path} must hold 1 for a censored volume and 0 for any other.")
    return np.asarray(flags == 0)
