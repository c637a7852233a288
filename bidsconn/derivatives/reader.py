"""Reading an output folder back.

Every step (the series of a unit, one method on one unit, one method on the group) ends by writing
a ``_status.json`` record that lists its files. What no record lists is not a finished output.
A compact unit holds the same files, under the same names, in one archive.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.passband import LOW_PASS_KEY
from bidsconn.dataset.pipelines.own import REMOVED_KEY, recorded_nuisance, recorded_start
from bidsconn.derivatives import archive, names
from bidsconn.derivatives.packing import Packed
from bidsconn.derivatives.tables import (
    CORNERS,
    as_frame,
    damaged,
    matrix_table,
    parse_columns,
    parse_json,
    parse_table,
    read_bytes,
)
from bidsconn.errors import BidsconnError, DataError, NothingSelectedError, listing, suggest
from bidsconn.timeseries import Event, TimeSeries

#: Columns of the volumes table that start with this hold task regressors.
INPUT_PREFIX = "input_"

_RECORD = f"_{names.STATUS}.json"
_ALIKE = frozenset(
    {"Settings", "SeriesSettings", "Requested", "SoftwareVersions", "Regions", "References"}
    | {"MethodsText", "Title", "Arrows", "Orientation", "Status", "Kind"}
)
_LAST: dict[tuple[str, str], Any] = {}
_TEXT = ("source", "target")


@dataclass(frozen=True, eq=False)
class Output:
    """The record of one step, and through it the step's tables, which a compact unit packs."""

    root: Path
    record: Mapping[str, Any]
    compact_unit: Mapping[str, str] | None = field(default=None, kw_only=True)

    @property
    def entities(self) -> dict[str, str]:
        """The step's entities; a method's include ``model``, and the group's lack ``sub``."""
        return dict(self.record["Entities"])

    @property
    def name(self) -> str:
        """The entities as they stand in file names."""
        return names.stem(self.entities)

    @property
    def done(self) -> bool:
        """False when the step was excluded or failed; the record's ``Reason`` then says why."""
        return bool(self.record["Status"] == "done")

    @property
    def results(self) -> Mapping[str, Any]:
        """A method's single figures, such as its fit indices."""
        return dict(self.record.get("Results", {}))

    @property
    def path(self) -> Path:
        """The place of the record in the full form."""
        return names.path(self.root, self.record["Entities"], names.STATUS, ".json")

    @property
    def archive(self) -> Path | None:
        """The file that holds the step, if its unit is compact."""
        return names.archive(self.root, self.compact_unit) if self.compact_unit else None

    @property
    def files(self) -> list[Path]:
        """Every file that the step wrote, apart from its record, at its place in the full form."""
        folder = names.folder(self.root, self.entities)
        return [folder / Path(name).name for name in self.record.get("Files", ())]

    def rests_on(self, digest: str | None) -> bool:
        """Whether a method's step belongs to this state of its unit or cohort, and still holds."""
        return self.record.get("BaseFingerprint", digest) == digest and "Stale" not in self.record

    @property
    def tails(self) -> list[str]:
        """The ends of its tables' names, such as ``"edges"``."""
        start = names.name(self.record["Entities"], "", "")
        own = (name.removesuffix(".gz") for name in self.record.get("Files", ()))
        return [n[len(start) : -4] for n in own if n.startswith(start) and n.endswith(".tsv")]

    @property
    def whole(self) -> bool:
        """Whether all of its files are still there."""
        if not (held := self.archive):
            return all(path.exists() for path in self.files)
        present = {name.removesuffix(archive.PACKED) for name in archive.members(held)}
        return present.issuperset(self.record.get("Files", ()))

    def has(self, tail: str) -> bool:
        """Whether the step wrote the table with this tail, such as ``"edges"``."""
        return self._table_name(tail) in self.record.get("Files", ())

    def content(self, name: str) -> bytes:
        """One of its files, by name."""
        if held := self.archive:
            return archive.read(held, name)
        return read_bytes(self._place(name))

    def table(
        self, tail: str, *, rows: int | None = None, columns: Collection[str] | None = None
    ) -> pd.DataFrame:
        """The table with this tail, or its first ``rows`` rows, or those ``columns`` it has."""
        name = self._table_name(tail)
        if held := self._packed_in(name):
            return as_frame(unpacked(held, name, columns))[:rows]
        path = self._place(name)
        source = self.content(name) if self.compact_unit else path
        return parse_table(source, path, self.sidecar(tail), rows=rows, columns=columns)

    def arrays(
        self,
        tail: str,
        columns: Collection[str] | None = None,
        *,
        text: Collection[str] = _TEXT,
        needed: Collection[str] = (),
    ) -> dict[str, np.ndarray]:
        """Those ``columns`` that a table has, as floats or as ``text``: the way for a cohort."""
        name = self._table_name(tail)
        if held := self._packed_in(name):
            found = unpacked(held, name, columns)
        else:
            place = self._place(name)
            content = self.content(name) if self.compact_unit else read_bytes(place)
            found = parse_columns(content, place, columns, text)
        if absent := [column for column in needed if column not in found]:
            raise damaged(self._place(name), ValueError(f"it has no column {absent[0]!r}"))
        return found

    def matrix(self, tail: str) -> tuple[list[str], np.ndarray]:
        """The regions and the [source, target] values of the square matrix with this tail."""
        columns = self.arrays(tail, text=CORNERS)
        return list(columns)[1:], np.array(list(columns.values())[1:], float).T

    def sidecar(self, tail: str) -> dict[str, Any]:
        """The sidecar of the table with this tail."""
        name = names.name(self.record["Entities"], tail, ".json")
        return parse_json(self.content(name), self._place(name))

    def check(self) -> None:
        """Read every table, and raise if one is damaged."""
        for tail in self.tails:
            self.table(tail)

    def _place(self, name: str) -> Path:
        return (self.archive or names.folder(self.root, self.record["Entities"])) / name

    def _packed_in(self, name: str) -> Path | None:
        held = self.archive
        return held if held and name + archive.PACKED in archive.members(held) else None

    def _table_name(self, tail: str) -> str:
        name = names.name(self.record["Entities"], tail)
        return f"{name}.gz" if f"{name}.gz" in self.record.get("Files", ()) else name


def unpacked(held: Path, name: str, columns: Collection[str] | None = None) -> dict[str, Any]:
    """The columns of a table that an archive holds packed."""
    packed = Packed(archive.read(held, name + archive.PACKED))
    if "MatrixOf" not in packed.header:
        return packed.columns(columns)
    edges, column = packed.header["MatrixOf"]
    packed = Packed(archive.read(held, edges + archive.PACKED))
    rows = matrix_table(packed.matrix(column), packed.header["Regions"])
    found = dict(zip(rows, [np.asarray(rows.iloc[:, 0]), *packed.matrix(column).T], strict=True))
    return {name: own for name, own in found.items() if columns is None or name in columns}


@dataclass(frozen=True, eq=False)
class Analysis:
    """A unit or a cohort: its own step, and the step of each method that ran on it.

    ``outdated`` are the methods that ran on an earlier state of it.
    """

    base: Output
    methods: Mapping[str, Output]
    outdated: tuple[Output, ...] = ()

    @functools.cached_property
    def runs(self) -> list[Output]:
        """A unit's runs, each giving the tables SERIES, REGIONS and VOLUMES."""
        base = self.base
        return [
            replace(base, record={**base.record, "Entities": entities})
            for entities in base.record.get("Runs", ())
        ]

    def series(self) -> TimeSeries:
        """A unit's runs, joined, with their events and inputs."""
        return TimeSeries.join([_read_run(run) for run in self.runs])

    def left_out(self) -> list[tuple[str, str, str, str]]:
        """Who is left out of a cohort; of all, the tests or which method; status and reason."""
        record = self.base.record
        lists = {"all": record.get("LeftOut", ()), "tests": record.get("LeftOutOfTests", ())}
        lists |= {name: step.record.get("LeftOut", ()) for name, step in self.methods.items()}
        return [
            (f"sub-{subject}", what, status, reason)
            for what, items in lists.items()
            for subject, status, reason in items
        ]


def read_output(root: Path, entities: Mapping[str, str]) -> Output | None:
    """The step with these entities, if it has a record."""
    path = names.path(root, entities, names.STATUS, ".json")
    if held := archive_of(root, entities):
        return _read_record(root, path, held) if path.name in archive.members(held) else None
    return _read_record(root, path) if path.exists() else None


def archive_of(root: Path, entities: Mapping[str, str]) -> Path | None:
    """The archive of a step's unit, if that is compact."""
    held = names.archive(root, entities)
    return held if "sub" in entities and held.exists() else None


def read_loose(root: Path, unit: Mapping[str, str]) -> list[Output]:
    """A unit's steps that lie outside an archive, and can be read."""
    folder, steps = names.folder(root, unit), []
    for name in _listing(folder):
        if name.endswith(_RECORD) and _unit_of(name) == names.stem(unit):
            with contextlib.suppress(DataError):
                steps.append(_read_record(root, folder / name))
    return steps


def subjects(root: Path) -> list[str]:
    """Labels of the subjects that have a folder."""
    return sorted(path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir())


def chosen_subjects(root: Path, labels: Collection[str]) -> list[str]:
    """The subjects with these labels, each of whom must have a folder; or all, without labels."""
    present = subjects(root)
    wanted = sorted({str(label).removeprefix("sub-") for label in labels})
    if absent := sorted(set(wanted).difference(present)):
        raise NothingSelectedError(
            f"{root} has no subject {listing(absent)}. {suggest(absent[0], present)}"
        )
    return wanted or present


def archives(root: Path, subject: str) -> list[Path]:
    """The files of a subject's compact units."""
    found = (folder.glob(f"[!.]*_{names.ARCHIVE}") for folder in _folders(root, subject))
    return sorted(path for paths in found for path in paths)


def read_units(root: Path, subject: str) -> list[Analysis]:
    """Every unit of a subject."""
    return _analyses(root, _folders(root, subject))


def readable_units(root: Path, subject: str) -> list[Analysis]:
    """The same, but none while one of the subject's records is damaged."""
    try:
        return read_units(root, subject)
    except BidsconnError:
        return []


def read_cohorts(root: Path, analysis: str | None = None) -> list[Analysis]:
    """Every cohort (a task and session) of the unnamed analysis, or of a named one."""
    return _analyses(root, [root / names.GROUP / (analysis or "")])


def analyses(root: Path) -> list[str]:
    """The names that were given to ``--analysis``."""
    records = (root / names.GROUP).glob(f"*/*{names.STATUS}.json")
    return sorted({path.parent.name for path in records})


def _folders(root: Path, subject: str) -> list[Path]:
    folder = root / f"sub-{subject}"
    sessions = (name for name in _listing(folder) if name.startswith("ses-"))
    return [folder / "func", *(folder / session / "func" for session in sessions)]


def _analyses(root: Path, folders: list[Path]) -> list[Analysis]:
    bases: dict[str, Output] = {}
    methods: dict[str, dict[str, Output]] = {}
    for output in (output for folder in sorted(folders) for output in _steps(root, folder)):
        entities = output.entities
        if method := entities.pop("model", None):
            methods.setdefault(names.stem(entities), {})[method] = output
        else:
            bases[output.name] = output
    return [_analysis(base, methods.get(name, {})) for name, base in bases.items()]


def _analysis(base: Output, methods: Mapping[str, Output]) -> Analysis:
    digest = base.record.get("Fingerprint")
    order = sorted(methods, key=lambda name: (methods[name].record.get("Position", 0), name))
    current = [name for name in order if methods[name].rests_on(digest)]
    outdated = tuple(output for name, output in methods.items() if name not in current)
    return Analysis(base, {name: methods[name] for name in current}, outdated)


def _steps(root: Path, folder: Path) -> list[Output]:
    listed, ending = _listing(folder), f"_{names.ARCHIVE}"
    compact = {n.removesuffix(ending): folder / n for n in listed if n.endswith(ending)}
    records = (name for name in listed if f"_{name}".endswith(_RECORD))  # a cohort's may be bare
    found: dict[str, Path | None] = {n: None for n in records if _unit_of(n) not in compact}
    for held in compact.values():
        found |= {name: held for name in archive.members(held) if name.endswith(_RECORD)}
    return [_read_record(root, folder / name, found[name]) for name in sorted(found)]


def _listing(folder: Path) -> list[str]:
    try:
        return sorted(name for name in os.listdir(folder) if name[0] != ".")  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def _unit_of(record: str) -> str:
    return record.removesuffix(_RECORD).partition("_model-")[0]


def lean(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record that shares with earlier ones what is the same: most of a large cohort's memory."""
    kind, found = record.get("Title"), {}
    for key, value in record.items():
        if key in _ALIKE:
            slot = str(kind), key
            value = _LAST[slot] = _LAST[slot] if _LAST.get(slot, _LAST) == value else value
        elif type(value) is dict:
            value = {
                sys.intern(k): sys.intern(v) if type(v) is str else v for k, v in value.items()
            }
        elif key == "Warnings":
            value = [sys.intern(str(text)) for text in value]
        found[sys.intern(key)] = value
    return found


def _read_record(root: Path, path: Path, held: Path | None = None) -> Output:
    content = archive.read(held, path.name) if held else read_bytes(path)
    record = lean(parse_json(content, held or path))
    entities = record.get("Entities")
    output = Output(root, record, compact_unit=entities if held else None)
    whole = isinstance(entities, dict) and "Status" in record
    if not whole or output.path != path or output.archive != held:
        raise DataError(
            f"{held or path} was edited, renamed or copied from another subject. Delete it and "
            "run the level that wrote it again."
        )
    return output


def _read_run(run: Output) -> TimeSeries:
    sidecar = run.sidecar(names.SERIES)
    values, volumes = run.arrays(names.SERIES, text=()), run.arrays(names.VOLUMES, text=())
    events = sidecar.get("Events", {})
    series = TimeSeries.from_array(
        np.array(list(values.values())).T,
        regions=list(values),
        tr=sidecar["RepetitionTime"],
        low_pass=sidecar.get(LOW_PASS_KEY),
        events=map(Event, *(events.get(key, ()) for key in Event._fields[:4])),
        inputs={
            name.removeprefix(INPUT_PREFIX): column
            for name, column in volumes.items()
            if name.startswith(INPUT_PREFIX)
        },
    )
    starts = {0: start.seconds} if (start := recorded_start(sidecar)) else {}
    removed = np.array(sidecar[REMOVED_KEY], np.float64)
    nuisance = recorded_nuisance(sidecar, len(series.valid), run.name)
    return replace(series, removed=removed, start_times=starts, nuisance=nuisance)
