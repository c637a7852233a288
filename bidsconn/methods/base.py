"""What the workflow needs to know about a method, and what a method gives back."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.models.arguments import Mapper
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

KEY = ["source", "target", "lag"]
KEY_COLUMNS = {
    "source": "Region or task input that the edge leaves",
    "target": "Region that the edge enters",
    "lag": "Volumes from source to target; n/a when the edge spans several lags",
}


@dataclass(frozen=True)
class Context:
    """What a fit may depend on, besides the data.

    Attributes
    ----------
    seed
        Made from ``--seed`` and the names of the unit and the method.
    map
        The executor. A result must not depend on how many workers it has.
    """

    settings: Settings
    seed: int = 0
    map: Mapper = map


@dataclass(frozen=True, eq=False)
class Result:
    """A method's answer for one unit, or for the group.

    Attributes
    ----------
    edges
        ``source target lag weight selected``, then the method's own columns. A source may be a
        task input. ``selected`` is NaN where the method could not decide.
    tables
        More tables, by the tail of their names, such as ``"desc-search_steps"``.
    results
        Single figures for the sidecar, in CamelCase, such as ``{"Order": 2}``.
    findings, warnings
        Whole sentences for the top of the report: what was found, and what to doubt. The group
        report counts the subjects who share a warning, so keep a subject's figures out of it.
    """

    edges: pd.DataFrame | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)
    results: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Cohort:
    """The subjects of one task and session, sorted by label.

    With ``--within`` or ``--pool`` a subject may stand several times, as ``01_ses-1``. No test may
    take those, or the members of a family, as independent: see ``clusters``.

    Attributes
    ----------
    series
        By subject, read on access. Each has all ``regions``; one that a subject lacks is NaN.
    outputs
        By subject, what this method wrote at the participant level.
    participants
        participants.tsv as text (NaN where missing), indexed by label, a row for each subject.
    design
        The group tests' regressors, by subject, without an intercept; NaN where a value is missing.
    clusters
        By subject, the label of its independent unit; empty when all are independent.
    global_signal
        Whether the global signal has been regressed out of the series; None if nobody knows.
    shared
        By its type, work on the series that a method leaves for the cohort's later steps.
    """

    regions: tuple[str, ...]
    series: Mapping[str, TimeSeries]
    outputs: Mapping[str, Output] = field(default_factory=dict)
    participants: pd.DataFrame = field(default_factory=pd.DataFrame)
    design: pd.DataFrame = field(default_factory=pd.DataFrame)
    clusters: Mapping[str, str] = field(default_factory=dict)
    global_signal: bool | None = None
    shared: dict[type, Any] = field(default_factory=dict)

    def units(self, subjects: Iterable[str]) -> list[str]:
        """The independent unit of each of some subjects."""
        return [self.clusters.get(subject, subject) for subject in subjects]


@dataclass(frozen=True, eq=False)
class GroupResult:
    """What a method adds at the group level.

    Attributes
    ----------
    group
        Without ``edges``, the group network is the consensus of the subjects' edge tables.
    subjects
        By subject, for a method with no ``fit_unit``: written to the subjects' folders, and
        tested like any other edges.
    excluded
        By subject, why they were left out.
    """

    group: Result
    subjects: Mapping[str, Result] = field(default_factory=dict)
    excluded: Mapping[str, str] = field(default_factory=dict)


class Measure(str):
    """Describes an edge column that, like ``weight``, gets a matrix and the group tests."""


class Antisymmetric(Measure):
    """Describes a measure that only changes sign with the direction, and is tested once a pair."""


class Flag(str):
    """Describes a column of 0 and 1. The group's edge has it if half of those with the edge do."""


class Summarised(str):
    """Describes another edge column that the method's group step reads: it is never rounded."""


@dataclass(frozen=True)
class Method:
    """What makes a method part of the app: ``METHOD`` in its ``fit.py``.

    Attributes
    ----------
    arrows
        One sentence on what an arrow of this method means.
    describe, references
        Its sentences for the methods paragraph, true to the settings, and the works that they cite.
    columns
        What ``weight``, ``selected`` and the method's own edge columns hold. A description that is
        a ``Measure``, ``Antisymmetric`` or ``Flag`` also says how the group level treats it.
    graph
        The edge table has a row for every ordered pair, of ``pairs`` or an ``undirected`` method;
        or only the ``paths`` that are in the model, and then an absent one counts as 0.
    time
        ``instant`` ignores the order of the volumes. A ``continuous`` model is misled by low-passed
        series. One in ``steps`` follows ``--low-passed``, and gives a lag's volumes as ``Step``.
    also_reads
        Other methods whose sections of the settings it reads.
    fit_unit
        Gets only the regions that the unit has. Raises ``Excluded`` when the data break a rule.
    fit_group, summarise
        At most one of them runs before the group tests: the first from everyone's series, the
        second from the results of ``fit_unit``. Raises ``Excluded`` when the cohort is too small.
    check
        Gets the settings and the region names before any work, and raises ``UsageError``.
    reads
        Gets the same, and returns what ``fit_group`` takes from files that the settings name, so
        that the group step is redone when such a file changes.
    unsuitable
        Gets the settings and the number of regions, and says why the method is not run by
        default, or returns None.
    unadjusted
        By measure, the unadjusted p under which the method's paper reports a group effect. The
        subjects' values behind those effects are written, with the factors' cross-tabulation.
    rehearsals
        Presets or settings with which a fit reaches each of its compiled kernels.
    """

    name: str
    title: str
    arrows: str
    describe: Callable[[Settings], str]
    references: tuple[str, ...]
    columns: Mapping[str, str]
    graph: Literal["pairs", "undirected", "paths"] = "pairs"
    time: Literal["instant", "continuous", "steps"] = "instant"
    also_reads: tuple[str, ...] = ()
    fit_unit: Callable[[TimeSeries, Context], Result] | None = None
    fit_group: Callable[[Cohort, Context], GroupResult] | None = None
    summarise: Callable[[Cohort, Context], GroupResult] | None = None
    check: Callable[[Settings, Sequence[str]], None] | None = None
    reads: Callable[[Settings, Sequence[str]], Any] | None = None
    unsuitable: Callable[[Settings, int], str | None] | None = None
    unadjusted: Mapping[str, float] = field(default_factory=dict)
    rehearsals: tuple[str | Mapping[str, Any], ...] = ()

    @property
    def sections(self) -> tuple[str, ...]:
        """The sections of the settings that it reads."""
        return (*self.also_reads, self.name)

    @property
    def measures(self) -> tuple[str, ...]:
        """The edge columns that get a matrix and the group tests."""
        return tuple(dict.fromkeys(["weight", *self.columns_of(Measure)]))

    @property
    def group_columns(self) -> tuple[str, ...]:
        """The edge columns that the group level reads from each subject."""
        return (
            *KEY,
            "selected",
            *self.measures,
            *self.columns_of(Flag),
            *self.columns_of(Summarised),
        )

    @property
    def all_pairs(self) -> bool:
        """Whether the edge table has a row for every ordered pair."""
        return self.graph != "paths"

    @property
    def directed(self) -> bool:
        """Whether an edge and its reverse can differ."""
        return self.graph != "undirected"

    def columns_of(self, kind: type[str]) -> tuple[str, ...]:
        """The edge columns of one kind."""
        return tuple(name for name, text in self.columns.items() if isinstance(text, kind))

    def described(self, columns: Mapping[str, str]) -> "Method":
        """The method with these descriptions of its columns, each of its own kind."""
        kinds = {name: type(text) for name, text in self.columns.items()}
        return replace(self, columns={k: kinds.get(k, str)(text) for k, text in columns.items()})


def warned(result: Result, *warnings: str) -> Result:
    """A result with more warnings."""
    return replace(result, warnings=(*warnings, *result.warnings))


def positions(edges: pd.DataFrame, regions: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's source and target as an index of ``regions``; -1 for a task input."""
    index = {name: place for place, name in enumerate(regions)}
    source, target = (np.asarray(edges[end], object).tolist() for end in KEY[:2])
    places = np.fromiter(map(index.get, source + target, itertools.repeat(-1)), np.intp)
    return places[: len(source)], places[len(source) :]


def pair_table(regions: Sequence[str], *, lag: float, **matrices: Any) -> pd.DataFrame:
    """An edge table of all ordered pairs, from (regions, regions) ``[source, target]`` matrices."""
    source, target = np.nonzero(~np.eye(len(regions), dtype=bool))
    labels = np.array(regions, dtype=object)
    columns = {name: np.asarray(matrix)[source, target] for name, matrix in matrices.items()}
    return pd.DataFrame({"source": labels[source], "target": labels[target], "lag": lag, **columns})
