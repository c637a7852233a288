"""An output folder for Python: tidy data frames, and the subjects' matrices as one array."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import names, reader
from bidsconn.derivatives.description import check_output
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.derivatives.stale import STALE
from bidsconn.errors import BidsconnError, NothingSelectedError, UsageError, listing, suggest
from bidsconn.timeseries import Array, TimeSeries

_ENTITIES = tuple(key for key in names.ENTITY_ORDER if key != "model")
_LONG = {"subject": "sub", "participant_id": "sub", "session": "ses", "acquisition": "acq"}
_FACTS = {
    "RepetitionTime": "tr",
    "Volumes": "total_volumes",
    "UsableVolumes": "usable_volumes",
    "MeanFramewiseDisplacement": "mean_fd",
}


@dataclass(frozen=True, eq=False)
class Stacked:
    """One measure of one method, for every unit that has it.

    Attributes
    ----------
    values
        (units, regions, regions), as ``[unit, source, target]``. NaN where a unit lacks a region.
    units
        A row for each of the first axis, as in :attr:`Results.units`.
    """

    values: Array
    regions: tuple[str, ...]
    units: pd.DataFrame

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


class Results:
    """What :func:`load` found. A unit is one subject's series of a session, task and atlas.

    Every frame starts with the units' ``participant_id`` and other entities, then ``method``.
    """

    def __init__(self, root: Path, units: Sequence[Analysis], damaged: Mapping[str, str]) -> None:
        self._root, self._all, self._damaged = root, units, damaged
        self._done = [unit for unit in units if unit.base.done]

    def __repr__(self) -> str:
        methods = listing(self.methods) or "none"
        return f"<bidsconn results in {self._root}: {len(self._done)} units; methods: {methods}>"

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that some unit has a result of."""
        return tuple({name: None for u in self._done for name, s in u.methods.items() if s.done})

    @property
    def units(self) -> pd.DataFrame:
        """A row for each usable unit: ``tr total_volumes usable_volumes mean_fd``."""
        return _units(self._done)

    @property
    def status(self) -> pd.DataFrame:
        """A row for each step, done or not: ``status reason``. The series have no ``method``."""
        rows = [
            _labels(step) | {"status": step.record["Status"], "reason": step.record.get("Reason")}
            for unit in self._all
            for step in (unit.base, *unit.methods.values())
        ]
        rows += [
            {"participant_id": f"sub-{subject}", "status": "failed", "reason": reason}
            for subject, reason in self._damaged.items()
        ]
        return _ordered(pd.DataFrame(rows))

    def edges(
        self, method: str | None = None, *, columns: Collection[str] | None = None
    ) -> pd.DataFrame:
        """The edge tables of one method, or of all. ``columns`` limits those after ``lag``."""
        wanted = None if columns is None else ["source", "target", "lag", *_many(columns)]
        return _tidy(self._steps(method), names.EDGES, wanted)

    def nodes(self, method: str | None = None) -> pd.DataFrame:
        """The node degrees of one method, or of all."""
        return self.table(names.NODES, method)

    def regions(self) -> pd.DataFrame:
        """Each run's regions, with their position and coverage."""
        return self.table(names.REGIONS)

    def table(self, name: str, method: str | None = None) -> pd.DataFrame:
        """Any of the subjects' tables, by the end of its name, such as ``"desc-search_steps"``."""
        runs = [run for unit in self._done for run in unit.runs] if method is None else []
        return _tidy([*runs, *self._steps(method)], name)

    def series(self) -> list[TimeSeries]:
        """The series that the methods were given, in the order of :attr:`units`."""
        return [unit.series() for unit in self._done]

    def stack(self, method: str, measure: str = "weight", *, lag: int | None = None) -> Stacked:
        """A column of the edge tables as matrices, without any edges from task inputs.

        A method with paths at several lags needs ``lag``. A path that a model lacks has a
        ``weight`` and ``selected`` of 0, and NaN otherwise.
        """
        steps = {step for step in self._steps(method) if step.has(names.EDGES)}
        units = [u for u in self._done if u.methods.get(method) in steps]
        regions = tuple({name: None for unit in units for name in unit.base.record["Regions"]})
        if len(atlases := {unit.base.entities["atlas"] for unit in units}) > 1:
            raise UsageError(f"There are the atlases {listing(sorted(atlases))}. Load one: atlas=.")
        index, lags = pd.Index(regions, object), set[float]()
        values = np.full((len(units), len(regions), len(regions)), np.nan)
        for matrix, unit in zip(values, units, strict=True):
            lags |= _fill(matrix, index, unit, method, measure, lag)
        if len(lags) > 1 if lag is None else lag not in lags:
            known = listing(f"{each:g}" for each in sorted(lags)) or "none"
            raise UsageError(f"The lags of {method} are: {known}. Give one of them as lag=.")
        return Stacked(values, regions, _units(units))

    def group(
        self, name: str = names.EDGES, method: str | None = None, *, analysis: str | None = None
    ) -> pd.DataFrame:
        """A table of every cohort, by the end of its name, such as ``"desc-edges_stats"``."""
        cohorts = reader.read_cohorts(self._root, analysis)
        if not cohorts:
            named = reader.analyses(self._root)
            hint = suggest(analysis or "", named) if named else "Run the group level first."
            raise NothingSelectedError(f"{self._root} has no such group analysis. {hint}")
        steps = [step for cohort in cohorts for step in (cohort.base, *cohort.methods.values())]
        steps += [step for cohort in cohorts for step in cohort.outdated if STALE in step.record]
        steps = _of_method([step for step in steps if step.done], method)
        if stale := [step for step in steps if STALE in step.record]:
            which = listing(step.name for step in stale)
            warnings.warn(f"Stale: {which}. {stale[0].record[STALE]}", stacklevel=2)
        return _tidy(steps, name)

    def _steps(self, method: str | None) -> list[Output]:
        return _of_method([s for u in self._done for s in u.methods.values() if s.done], method)


def load(folder: str | os.PathLike[str], **entities: Any) -> Results:
    """Open an output folder, full or compact. Its tables are read when they are asked for.

    Parameters
    ----------
    entities
        Keep the units with these labels, as in ``sub=["01", "02"], task="rest"``.
    """
    if not isinstance(folder, str | os.PathLike):
        raise UsageError(f"folder must be the path of an OUTPUT_DIR; got {folder!r}.")
    root = Path(folder).expanduser().absolute()
    check_output(root)
    given = {_entity(key): _many(labels) for key, labels in entities.items()}
    wanted = {key: {x.removeprefix(f"{key}-") for x in labels} for key, labels in given.items()}
    units, damaged = [], {}
    for subject in reader.chosen_subjects(root, wanted.get("sub", ())):
        try:
            units += reader.read_units(root, subject)
        except BidsconnError as error:
            damaged[subject] = str(error)
            warnings.warn(f"sub-{subject} is left out. {error}", stacklevel=2)
    for key, labels in wanted.items():
        present = {unit.base.entities.get(key) for unit in units} - {None}
        units = [unit for unit in units if unit.base.entities.get(key) in labels]
        if not units:
            hint = suggest(min(labels, default=""), sorted(map(str, present)))
            raise NothingSelectedError(f"No unit in {root} has {key} {listing(labels)}. {hint}")
    return Results(root, units, damaged)


def _entity(key: str) -> str:
    if (short := _LONG.get(key, key)) not in _ENTITIES:
        raise UsageError(f"{key!r} is no entity. {suggest(key, [*_ENTITIES, *_LONG])}")
    return short


def _many(given: Any) -> list[str]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    return [str(item) for item in ([given] if single else given)]


def _of_method(steps: list[Output], method: str | None) -> list[Output]:
    chosen = [step for step in steps if method in (None, step.entities.get("model"))]
    if method is not None and not chosen:
        known = {step.entities["model"]: None for step in steps if "model" in step.entities}
        raise NothingSelectedError(f"There is no result of {method!r}. {suggest(method, known)}")
    return chosen


def _labels(step: Output) -> dict[str, Any]:
    entities = step.entities
    labels = {"participant_id": f"sub-{entities.pop('sub')}"} if "sub" in entities else {}
    labels |= {key: entities[key] for key in _ENTITIES if key in entities}
    return labels | ({"method": entities["model"]} if "model" in entities else {})


def _ordered(rows: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in ("participant_id", *_ENTITIES, "method") if name in rows]
    return rows[[*first, *(name for name in rows if name not in first)]]


def _units(units: Iterable[Analysis]) -> pd.DataFrame:
    facts = (
        _labels(unit.base) | {column: unit.base.record[key] for key, column in _FACTS.items()}
        for unit in units
    )
    rows = _ordered(pd.DataFrame(facts))
    return rows.astype({"mean_fd": float}) if len(rows) else rows


def _tidy(steps: Sequence[Output], name: str, columns: list[str] | None = None) -> pd.DataFrame:
    tail = name.removesuffix(".gz").removesuffix(".tsv")
    having = [step for step in steps if step.has(tail)]
    if not having:
        known = sorted({own for step in steps for own in step.tails})
        raise NothingSelectedError(f"There is no table {name!r}. {suggest(tail, known)}")
    tables = [step.table(tail, columns=columns) for step in having]
    rows = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    if absent := [column for column in columns or () if column not in rows]:
        known = list(having[0].table(tail, rows=0))
        raise UsageError(f"There is no column {absent[0]!r}. {suggest(absent[0], known)}")
    labels = _ordered(pd.DataFrame(map(_labels, having), dtype=object))
    labels = labels.loc[labels.index.repeat(list(map(len, tables)))].reset_index(drop=True)
    return pd.concat([labels.drop(columns=rows.columns, errors="ignore"), rows], axis=1)


def _fill(
    matrix: Array, index: pd.Index, unit: Analysis, method: str, measure: str, lag: int | None
) -> set[float]:
    """Put a unit's edges into its matrix, and return the lags that it has."""
    step, record = unit.methods[method], unit.base.record
    edges = step.table(names.EDGES, columns=["source", "target", "lag", measure])
    if measure not in edges or (edges[measure].dtype.kind not in "iuf" and len(edges)):
        numeric = map(str, step.table(names.EDGES).select_dtypes("number"))
        raise UsageError(f"{method} has no measure {measure!r}. {suggest(measure, numeric)}")
    if not step.record["AllPairs"] and measure in ("weight", "selected"):
        present = index.isin(record["Regions"]) & ~index.isin(record["MissingRegions"])
        matrix[np.ix_(present, present)] = 0
    source, target = index.get_indexer(edges["source"]), index.get_indexer(edges["target"])
    lags, inside = edges["lag"].to_numpy(float), (source >= 0) & (target >= 0)
    rows = inside if lag is None else inside & (lags == lag)
    matrix[source[rows], target[rows]] = edges[measure].to_numpy(float)[rows]
    return set(np.unique(lags[inside & ~np.isnan(lags)]).tolist())
