"""What the workflow needs to know about a method, and what a method gives back."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

#: Like the built-in ``map``: results in order. Function and items may be sent to other processes.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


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

    Attributes
    ----------
    series
        By subject, read on access. Each has all ``regions``; one that a subject lacks is NaN.
    outputs
        By subject, what this method wrote at the participant level.
    participants
        participants.tsv as text (NaN where missing), indexed by label, a row for each subject.
    """

    regions: tuple[str, ...]
    series: Mapping[str, TimeSeries]
    outputs: Mapping[str, Output] = field(default_factory=dict)
    participants: pd.DataFrame = field(default_factory=pd.DataFrame)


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


@dataclass(frozen=True)
class Method:
    """One entry of the registry: ``METHOD`` in the module that bears the method's name.

    Attributes
    ----------
    arrows
        One sentence on what an arrow of this method means.
    describe
        The method's sentences for the methods paragraph, true to the settings.
    references
        The works that those sentences cite, each in full.
    columns
        What ``weight``, ``selected`` and the method's own edge columns hold.
    sections
        The sections of the settings that the method reads.
    fit_unit
        Gets only the regions that the unit has. Raises ``Excluded`` when the data break a rule.
    fit_group
        Runs before the group tests. Raises ``Excluded`` when the cohort does not suffice.
    check
        Gets the settings and the region names before any work, and raises ``UsageError``.
    unsuitable
        Gets the settings and the number of regions, and says why the method is not run by
        default, or returns None.
    measures
        Edge columns that the group level tests.
    antisymmetric
        Measures that only change sign with the direction, and are tested once a pair.
    matrices
        ``desc`` label to edge column, for the square matrices; a method with several lags gets
        one a lag.
    all_pairs
        True when the table has a row for every ordered pair. Otherwise an absent path counts as
        0 in the group tests, in subjects who have both of its regions.
    lagged
        True when low-passed input, or a broken time axis, calls for a warning.
    steps
        True when it follows ``--low-passed``, and gives the volumes in a lag as ``Step``.
    pools
        True when ``fit_group`` works from the series alone, although there is a ``fit_unit``.
    unadjusted
        By measure, the unadjusted p under which the method's paper reports a group effect. The
        subjects' values behind those effects are written, with the factors' cross-tabulation.
    reads
        Gets the settings and the region names, and returns what ``fit_group`` takes from files
        that the settings name, so that the group step is redone when such a file changes.
    marks
        Edge columns of 0 and 1. The group's edge has a mark that half of those with the edge have.
    """

    name: str
    title: str
    arrows: str
    describe: Callable[[Settings], str]
    references: tuple[str, ...]
    columns: Mapping[str, str]
    sections: tuple[str, ...]
    fit_unit: Callable[[TimeSeries, Context], Result] | None = None
    fit_group: Callable[[Cohort, Context], GroupResult] | None = None
    check: Callable[[Settings, Sequence[str]], None] | None = None
    unsuitable: Callable[[Settings, int], str | None] | None = None
    measures: tuple[str, ...] = ("weight",)
    antisymmetric: tuple[str, ...] = ()
    matrices: Mapping[str, str] = field(default_factory=lambda: {"weight": "weight"})
    all_pairs: bool = True
    directed: bool = True
    lagged: bool = False
    pools: bool = False
    reads: Callable[[Settings, Sequence[str]], Any] | None = None
    marks: tuple[str, ...] = ()
    steps: bool = False
    unadjusted: Mapping[str, float] = field(default_factory=dict)


def pair_table(regions: Sequence[str], *, lag: float, **matrices: Any) -> pd.DataFrame:
    """An edge table of all ordered pairs, from (regions, regions) ``[source, target]`` matrices."""
    source, target = np.nonzero(~np.eye(len(regions), dtype=bool))
    labels = np.array(regions, dtype=object)
    columns = {name: np.asarray(matrix)[source, target] for name, matrix in matrices.items()}
    return pd.DataFrame({"source": labels[source], "target": labels[target], "lag": lag, **columns})
