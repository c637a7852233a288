"""What every importer shares: finding the files, and writing a time-series dataset."""

import csv
import io
import json
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn._text import defuse
from bidsconn.dataset.entities import SCAN, label_of, only
from bidsconn.dataset.identifiers import matched_to
from bidsconn.dataset.participants import read_subject_table
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.dataset.phenotype import SCAN_COLUMNS
from bidsconn.dataset.pipelines.own import nuisance_record
from bidsconn.dataset.scans import DEFAULT_TASK
from bidsconn.dataset.timeseries import COLUMNS_KEY
from bidsconn.dataset.validation import Faults
from bidsconn.errors import (
    BidsconnError,
    DataError,
    MissingInputError,
    OutputError,
    UsageError,
    listing,
)
from bidsconn.formats.json_file import read_json
from bidsconn.formats.tables import Matrix
from bidsconn.plausibility import is_transposed
from bidsconn.settings.inputs import LONGEST_START, TR_RANGE
from bidsconn.timeseries import Array, Event

logger = logging.getLogger(__name__)

_GENERATOR = "bidsconn-tools import"


@dataclass(frozen=True, kw_only=True)
class Import:
    """The arguments of ``bidsconn-tools import``."""

    pattern: str
    root: Path
    tr: float
    participants: Path | None = None
    id_column: str | None = None
    regions_in_rows: bool = False
    header: bool | None = None
    region_names: Path | None = None
    events: str | None = None
    task: str | None = None
    atlas: str | None = None
    start_time: float | None = None
    overwrite: bool = False


def write_dataset(
    job: Import, matches: Sequence[Match], read: Callable[[Match], Iterable[dict[Path, str]]]
) -> list[BidsconnError]:
    """Write the :func:`run_files` that ``read`` makes of each file; return the others' errors."""
    shared = _top_level(job, matches)
    _check_free(shared, job.overwrite)
    faults, written = Faults(), set[Path]()
    for match in matches:
        with faults.gathering():
            files: dict[Path, str] = {}
            for own in read(match):
                if own.keys() & (written | files.keys()):
                    raise DataError(
                        f"{match.path} gives a run that was imported already. Narrow the pattern, "
                        "or tell the files apart with {session} or {task}."
                    )
                files |= own
            _check_free(files, job.overwrite)
            _write(files)
            written.update(files)
    if written:
        _write(shared)
    logger.info("Imported %d of %d into %s.", len(matches) - len(faults), len(matches), job.root)
    return faults


def _check_arguments(job: Import) -> None:
    """Refuse wrong options, and a folder that holds another dataset."""
    if not TR_RANGE[0] <= job.tr <= TR_RANGE[1]:
        raise UsageError(
            f"--tr must be {TR_RANGE[0]:g} to {TR_RANGE[1]:g} (seconds); got {job.tr:g}."
        )
    if not abs(job.start_time or 0) <= LONGEST_START:
        raise UsageError(
            f"--start-time must be at most {LONGEST_START:g} seconds; got {job.start_time:g}."
        )
    for key, label in (("task", job.task), ("atlas", job.atlas)):
        if label is not None and not label_of(key, label):
            raise UsageError(f"--{key} must hold letters or digits; got {label!r}.")
    if job.root.exists() and not job.root.is_dir():
        raise OutputError(f"{job.root} is a file. Name a folder for the dataset.")
    description = job.root / "dataset_description.json"
    if description.exists() and _GENERATOR not in str(read_json(description).get("GeneratedBy")):
        raise UsageError(f"{job.root} holds a dataset that was not imported. Choose a new folder.")


def find_files(job: Import) -> list[Match]:
    """The files of the pattern, apart from those that an earlier import wrote."""
    _check_arguments(job)
    pattern = Pattern(job.pattern, Path(), "The pattern")
    pattern.require("subject")
    if job.task and "task" in pattern.fields:
        raise UsageError("The pattern has {task}, which names the tasks. Leave out --task.")
    root = job.root.resolve()
    matches = [
        match
        for match in pattern.find()
        if match.path.parent.name != "func" or not match.path.resolve().is_relative_to(root)
    ]
    if not matches:
        raise MissingInputError(
            f"No file matches {job.pattern!r}. Check it with ls, with * for each placeholder."
        )
    return matches


def run_files(
    job: Import,
    match: Match,
    table: Matrix,
    events: Sequence[Event] | None,
    nuisance: Array | None = None,
) -> dict[Path, str]:
    """The text of one run's files, by path."""
    entities = only({"task": label_of("task", job.task or DEFAULT_TASK)} | match.entities, SCAN)
    if not all(entities.values()):
        raise DataError(f"{match.path} has a label without letters or digits. Rename it.")
    folders = (f"{key}-{label}" for key, label in only(entities, ("sub", "ses")).items())
    folder = job.root.joinpath(*folders, "func")
    scan = "_".join(f"{key}-{label}" for key, label in entities.items())
    stem = f"{scan}_atlas-{label_of('atlas', job.atlas)}" if job.atlas else scan
    files = {}
    if events is not None:
        header = ("onset", "duration", "trial_type", "modulation")
        trials = ((e.onset, e.duration, e.trial_type, e.amplitude) for e in events)
        files[folder / f"{scan}_events.tsv"] = _tsv([header, *trials])
    files[folder / f"{stem}_timeseries.json"] = _json(
        {"RepetitionTime": job.tr, "SamplingFrequency": 1 / job.tr}
        | ({} if job.start_time is None else {"StartTime": job.start_time})
        | ({COLUMNS_KEY: table.columns} if is_transposed(table.values) else {})
        | nuisance_record(nuisance)
    )
    rows = ("\t".join(map(repr, row)).replace("nan", "n/a") for row in table.values.tolist())
    files[folder / f"{stem}_timeseries.tsv"] = _tsv([table.columns or ()]) + "\n".join(rows) + "\n"
    return files


def _top_level(job: Import, matches: Sequence[Match]) -> dict[Path, str]:
    """The text of the files that all subjects share, by path."""
    description = {
        "Name": "Region time series",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
    }
    once = {"dataset_description.json": _json(description), ".bidsignore": "*_timeseries.*\n"}
    files = {job.root / name: text for name, text in once.items() if not (job.root / name).exists()}
    if job.participants:
        subjects = {match.entities["sub"] for match in matches}
        spelled = {match.fields["subject"] for match in matches}
        table = read_subject_table(job.participants, job.id_column, spelled, SCAN_COLUMNS)
        frame = matched_to(table, subjects)
        if lacking := sorted(subjects - set(frame.index)):
            logger.warning("%s has no row for subjects %s.", job.participants, listing(lacking))
        rows = ((f"sub-{label}", *cells) for label, *cells in frame.fillna("n/a").itertuples())
        files[job.root / "participants.tsv"] = _tsv([("participant_id", *frame.columns), *rows])
        if (sidecar := job.participants.with_suffix(".json")).is_file():
            files[job.root / "participants.json"] = _json(read_json(sidecar))
    return files


def _check_free(files: Mapping[Path, str], overwrite: bool) -> None:
    """Refuse to replace a file that has other content."""
    for path, text in files.items():
        if not overwrite and path.exists() and path.read_bytes() != text.encode():
            raise OutputError(f"{path} exists with other content. Add --overwrite to replace it.")


def _write(files: Mapping[Path, str]) -> None:
    """Write each file whole or not at all."""
    for path, text in files.items():
        write_atomic(path, text)


def _json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"


def _tsv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    cells = ([defuse(" ".join(str(cell).split())) for cell in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return text.getvalue()
