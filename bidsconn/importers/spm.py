"""SPM's region series and onsets, written out as a time-series dataset."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bidsconn._files import write_atomic
from bidsconn._text import warn_once
from bidsconn.dataset.patterns import Match
from bidsconn.errors import BidsconnError
from bidsconn.formats.tables import Matrix
from bidsconn.importers.spm_mat import read_dcm, read_glm
from bidsconn.importers.writer import Import, find_files, run_files, write_dataset
from bidsconn.settings.toml import as_toml
from bidsconn.timeseries import TimeSeries

logger = logging.getLogger(__name__)

#: Where the model of imported DCM files is written, in the dataset.
MODEL_FILE = "code/dcm.toml"


def import_spm(job: Import) -> list[BidsconnError]:
    """Import every SPM.mat or DCM file of a pattern, and return the errors of those left out."""
    models: dict[str, tuple[str, Path]] = {}

    def files(run: Match, series: TimeSeries, start: float | None) -> dict[Path, str]:
        timed = replace(job, tr=series.tr or job.tr, start_time=start)
        table = Matrix(series.values, series.regions)
        return run_files(timed, run, table, series.events, series.nuisance)

    def runs(match: Match) -> Iterator[dict[Path, str]]:
        if dcm := read_dcm(match.path):
            for warning in dcm.warnings:
                logger.warning("%s", warning)
            settings = {**dcm.settings, "bdcm.offsets": dcm.offsets or None}
            untimed = as_toml({**settings, "dcm.delay": None})  # each run keeps its own
            models.setdefault(untimed, (as_toml(settings), match.path))
            yield files(match, dcm.series, dcm.start_time)
            return
        sessions, start = read_glm(match.path)
        if start is None:
            warn_once(
                "An SPM.mat has no xBF.T0, so when its volumes were sampled is unknown. If slice "
                "timing was corrected, analyse with --start-time."
            )
        for number, series in sessions.items():
            run = {"run": str(number)} if list(sessions) != [1] else {}
            yield files(match._replace(fields=run | match.fields), series, start)

    errors = write_dataset(job, find_files(job), runs)
    if models:
        _write_model(job, models)
    return errors


def _write_model(job: Import, models: dict[str, tuple[str, Path]]) -> None:
    path, (text, source) = job.root / MODEL_FILE, next(iter(models.values()))
    if len(models) > 1:
        logger.warning(
            "The files hold %d different models; %s gives the one used.", len(models), source
        )
    if path.exists() and not job.overwrite and path.read_bytes() != text.encode():
        logger.warning("%s holds another model and is kept; --overwrite replaces it.", path)
    else:
        write_atomic(path, text)
        logger.info("Fit the model with --methods bdcm (or dcm) --config %s", path)
