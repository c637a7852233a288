"""Reading an output folder back.

Every step (the series of a unit, one method on one unit, one method on the group) ends by writing
a ``_status.json`` record that lists its files. What no record lists is not a finished output.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.passband import LOW_PASS_KEY
from bidsconn.dataset.pipelines.own import REMOVED_KEY, recorded_start
from bidsconn.derivatives import names
from bidsconn.derivatives.tables import read_json, read_matrix, read_table, sidecar_of
from bidsconn.errors import DataError
from bidsconn.timeseries import Event, TimeSeries

#: Columns of the volumes table that start with this hold task regressors.
INPUT_PREFIX = "input_"


@dataclass(frozen=True, eq=False)
class Output:
    """The record of one step, and through it the step's tables."""

    root: Path
    record: Mapping[str, Any]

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
    def files(self) -> list[Path]:
        """Every file that the step wrote, apart from its record."""
        folder = names.folder(self.root, self.entities)
        return [folder / Path(name).name for name in self.record.get("Files", ())]

    def rests_on(self, digest: str | None) -> bool:
        """Whether a method's step belongs to this state of its unit or cohort, and still holds."""
        return self.record.get("BaseFingerprint", digest) == digest and "Stale" not in self.record

    def has(self, tail: str) -> bool:
        """Whether the step wrote the table with this tail, such as ``"edges"``."""
        return self._table_path(tail).name in self.record.get("Files", ())

    def table(self, tail: str, *, rows: int | None = None) -> pd.DataFrame:
        """The table with this tail, or its first ``rows`` rows."""
        return read_table(self._table_path(tail), rows=rows)

    def matrix(self, tail: str) -> tuple[list[str], np.ndarray]:
        """The regions and the [source, target] values of the square matrix with this tail."""
        return read_matrix(self._table_path(tail))

    def sidecar(self, tail: str) -> dict[str, Any]:
        """The sidecar of the table with this tail."""
        return read_json(sidecar_of(self._table_path(tail)))

    def _table_path(self, tail: str) -> Path:
        packed = names.path(self.root, self.entities, tail, ".tsv.gz")
        return packed if packed.name in self.record.get("Files", ()) else packed.with_suffix("")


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


def read_output(root: Path, entities: Mapping[str, str]) -> Output | None:
    """The step with these entities, if it has a record."""
    path = names.path(root, entities, names.STATUS, ".json")
    return _read_record(root, path) if path.exists() else None


def subjects(root: Path) -> list[str]:
    """Labels of the subjects that have a folder."""
    return sorted(path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir())


def read_units(root: Path, subject: str) -> list[Analysis]:
    """Every unit of a subject."""
    folder = root / f"sub-{subject}"
    return _analyses(root, [folder / "func", *folder.glob("ses-*/func")])


def read_cohorts(root: Path, analysis: str | None = None) -> list[Analysis]:
    """Every cohort (a task and session) of the unnamed analysis, or of a named one."""
    return _analyses(root, [root / names.GROUP / (analysis or "")])


def analyses(root: Path) -> list[str]:
    """The names that were given to ``--analysis``."""
    records = (root / names.GROUP).glob(f"*/*{names.STATUS}.json")
    return sorted({path.parent.name for path in records})


def _analyses(root: Path, folders: list[Path]) -> list[Analysis]:
    patterns = (f"[!.]*_{names.STATUS}.json", f"{names.STATUS}.json")  # pooled, it has no entity
    paths = sorted(path for f in folders for pattern in patterns for path in f.glob(pattern))
    bases: dict[str, Output] = {}
    methods: dict[str, dict[str, Output]] = {}
    for output in (_read_record(root, path) for path in paths):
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


def _read_record(root: Path, path: Path) -> Output:
    record = read_json(path)
    output = Output(root, record)
    whole = isinstance(record.get("Entities"), dict) and "Status" in record
    if not whole or names.path(root, output.entities, names.STATUS, ".json") != path:
        raise DataError(
            f"{path} was edited, renamed or copied from another subject. Delete it and run the "
            "level that wrote it again."
        )
    return output


def _read_run(run: Output) -> TimeSeries:
    sidecar = run.sidecar(names.SERIES)
    volumes = run.table(names.VOLUMES)
    events = sidecar.get("Events", {})
    series = TimeSeries.from_array(
        run.table(names.SERIES),
        tr=sidecar["RepetitionTime"],
        low_pass=sidecar.get(LOW_PASS_KEY),
        events=map(Event, *(events.get(key, ()) for key in Event._fields[:4])),
        inputs={
            name.removeprefix(INPUT_PREFIX): volumes[name].to_numpy(np.float64)
            for name in volumes
            if name.startswith(INPUT_PREFIX)
        },
    )
    starts = {0: start.seconds} if (start := recorded_start(sidecar)) else {}
    return replace(series, removed=np.array(sidecar[REMOVED_KEY], np.float64), start_times=starts)
