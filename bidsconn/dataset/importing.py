"""Loose tables of region series, written out as a time-series dataset."""

import collections
import contextlib
import csv
import io
import json
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn._text import defuse
from bidsconn.dataset.catalogue import DEFAULT_TASK
from bidsconn.dataset.checks import Faults
from bidsconn.dataset.events import read_events
from bidsconn.dataset.loose import read_loose, read_names
from bidsconn.dataset.names import SCAN, key_of, label_of, only
from bidsconn.dataset.participants import matched_to, read_subject_table
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.dataset.series import region_columns
from bidsconn.dataset.sidecars import read_json
from bidsconn.dataset.tables import Matrix, check_region_names
from bidsconn.errors import (
    BidsconnError,
    DataError,
    MissingInputError,
    OutputError,
    UsageError,
    listing,
)
from bidsconn.settings.inputs import LONGEST_START, TR_RANGE
from bidsconn.timeseries import Event, TimeSeries

logger = logging.getLogger(__name__)

_GENERATOR = "bidsconn-tools import"
#: Tables that are read first, to learn the usual shape.
_SAMPLE = 15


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


class _Usual(NamedTuple):
    """What most tables have: a number of regions, and each name by its lower-case form."""

    width: int
    spelling: dict[str, str]


def import_tables(job: Import) -> list[BidsconnError]:
    """Write the dataset, and return the errors of the files that were left out."""
    _check_arguments(job)
    matches = _find(job)
    events = Pattern(job.events, Path(), "--events") if job.events else None
    names = read_names(job.region_names) if job.region_names else None
    shared = _top_level(job, {match.entities["sub"] for match in matches})
    sample = _sample(job, matches)
    usual = _Usual(_usual_width(job, sample, names), _usual_spelling(sample))
    _check_free(shared, job.overwrite)

    same_run = collections.defaultdict(list)
    for match in matches:
        same_run[key_of(match.entities, SCAN)].append(match)
    faults = Faults()
    for match, *others in same_run.values():
        with faults.gathering():
            if others:
                raise DataError(
                    f"{listing(m.path for m in (match, *others))} would be the same run. Narrow "
                    "the pattern, or tell them apart with {session}, {task} or {run}."
                )
            table = _named(job, match.path, names, usual)
            own = _events(events, match, len(table.values) * job.tr) if events else None
            files = _run_files(job, match, table, own)
            _check_free(files, job.overwrite)
            _write(files)
    if done := len(same_run) - len(faults):
        _write(shared)
    logger.info("Imported %d of %d runs into %s.", done, len(same_run), job.root)
    return faults


def import_series(
    job: Import, read: Callable[[Match], Iterable[tuple[Match, TimeSeries, float | None]]]
) -> list[BidsconnError]:
    """As :func:`import_tables`, for files from which ``read`` gets runs and their start times."""
    _check_arguments(job)
    matches = _find(job)
    shared = _top_level(job, {match.entities["sub"] for match in matches})
    _check_free(shared, job.overwrite)
    faults, written = Faults(), set[Path]()
    for match in matches:
        with faults.gathering():
            files: dict[Path, str] = {}
            for run, series, start in read(match):
                table, tr = Matrix(series.values, series.regions), series.tr or job.tr
                own = _run_files(replace(job, tr=tr, start_time=start), run, table, series.events)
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
    logger.info("Imported %d of %d files.", len(matches) - len(faults), len(matches))
    return faults


def _check_arguments(job: Import) -> None:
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


def _find(job: Import) -> list[Match]:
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


def _sample(job: Import, matches: Sequence[Match]) -> list[Matrix]:
    tables = []
    for match in matches[:: max(1, len(matches) // _SAMPLE)]:
        with contextlib.suppress(BidsconnError):
            tables.append(_read(job, match.path))
    return tables


def _usual_spelling(tables: Sequence[Matrix]) -> dict[str, str]:
    """Each region's commonest name, unless letter case alone tells some regions apart."""
    headers = [table.columns for table in tables if table.columns]
    if any(len(set(map(str.casefold, names))) < len(names) for names in headers):
        return {}
    counts = collections.Counter(name for names in headers for name in names)
    return {name.casefold(): name for name, _ in reversed(counts.most_common())}


def _usual_width(job: Import, tables: Sequence[Matrix], names: Sequence[str] | None) -> int:
    """The commonest number of regions. Subjects differ in volumes, never in regions."""
    if not tables:
        return 0
    heights, widths = (collections.Counter(t.values.shape[i] for t in tables) for i in (0, 1))
    height, width = heights.most_common(1)[0][0], widths.most_common(1)[0][0]
    if any(table.columns for table in tables):
        return width
    turn = "leave out --regions-in-rows" if job.regions_in_rows else "add --regions-in-rows"
    if len(heights) == 1 and (len(widths) > 2 or (names and len(names) == height != width)):
        raise UsageError(
            f"Read this way the tables have {listing(sorted(widths))} regions, and each has "
            f"{height} volumes. They seem to lie the other way: {turn}."
        )
    if width > height:
        logger.warning(
            "Reading %d regions and %d volumes; if it is the reverse, %s.", width, height, turn
        )
    if not names:
        logger.info("The regions are named 1 to %d; --region-names gives them names.", width)
    return width


def _read(job: Import, path: Path) -> Matrix:
    return read_loose(path, regions_in_rows=job.regions_in_rows, header=job.header)


def _named(job: Import, path: Path, names: tuple[str, ...] | None, usual: _Usual) -> Matrix:
    """A checked table under its final names."""
    matrix = _read(job, path)
    values, own, warnings = region_columns(matrix, path)
    own = [usual.spelling.get(name.casefold(), name) for name in own]
    check_region_names(own, path)
    for warning in warnings:
        logger.warning("%s", warning)
    if not matrix.columns and usual.spelling and not names:
        raise DataError(f"{path} has no region names, and the other tables do. Add its header.")
    if names and len(names) != len(own):
        raise DataError(
            f"{path} has {len(own)} regions, but {job.region_names} has {len(names)} names. Give "
            "one name for each region, in the tables' order."
        )
    if not names and not matrix.columns and usual.width not in (0, len(own)):
        raise DataError(
            f"{path} has {len(own)} regions without names, and the other tables have "
            f"{usual.width}, so they cannot be matched. Put n/a in the place of a missing region."
        )
    if names and matrix.columns and set(own) == set(names):
        return Matrix(values, tuple(own))  # the header says which is which
    return Matrix(values, names or tuple(own))


def _run_files(
    job: Import, match: Match, table: Matrix, events: Sequence[Event] | None
) -> dict[Path, str]:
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
    )
    rows = ("\t".join(map(repr, row)).replace("nan", "n/a") for row in table.values.tolist())
    files[folder / f"{stem}_timeseries.tsv"] = _tsv([table.columns or ()]) + "\n".join(rows) + "\n"
    return files


def _events(pattern: Pattern, match: Match, seconds: float) -> tuple[Event, ...]:
    events, warnings = read_events(pattern.find_one(match.fields, match.path), seconds=seconds)
    for warning in warnings:
        logger.warning("%s", warning)
    return events


def _top_level(job: Import, subjects: set[str]) -> dict[Path, str]:
    description = {
        "Name": "Region time series",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
    }
    once = {"dataset_description.json": _json(description), ".bidsignore": "*_timeseries.*\n"}
    files = {job.root / name: text for name, text in once.items() if not (job.root / name).exists()}
    if job.participants:
        frame = matched_to(read_subject_table(job.participants, job.id_column), subjects)
        if lacking := sorted(subjects - set(frame.index)):
            logger.warning("%s has no row for subjects %s.", job.participants, listing(lacking))
        rows = ((f"sub-{label}", *cells) for label, *cells in frame.fillna("n/a").itertuples())
        files[job.root / "participants.tsv"] = _tsv([("participant_id", *frame.columns), *rows])
    return files


def _check_free(files: Mapping[Path, str], overwrite: bool) -> None:
    for path, text in files.items():
        if not overwrite and path.exists() and path.read_bytes() != text.encode():
            raise OutputError(f"{path} exists with other content. Add --overwrite to replace it.")


def _write(files: Mapping[Path, str]) -> None:
    for path, text in files.items():
        write_atomic(path, text)


def _json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"


def _tsv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    cells = ([defuse(" ".join(str(cell).split())) for cell in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return text.getvalue()
