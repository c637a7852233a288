"""Group iterative multiple model estimation (GIMME; Gates and Molenaar 2012).

Every subject has a uSEM whose paths are the sum of a shared and an individual part (Beltz and
Molenaar 2015, equation 6). The structure of the shared part is the same for all; its weights are
each subject's own.
"""

import builtins
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.errors import DataError, Excluded, UsageError, listing
from bidsconn.models.arguments import Mapper, check_count
from bidsconn.models.sem.design import Design, Subject, series_and_inputs
from bidsconn.models.sem.individual import first_design, fit_subject
from bidsconn.models.sem.result import Edge, UsemResult
from bidsconn.models.sem.rules import Rules, in_steps
from bidsconn.models.sem.search import Log, Step
from bidsconn.models.sem.shared_paths import SharedPaths
from bidsconn.models.sem.subgroups import similarity, walktrap
from bidsconn.models.sem.terms import Path, Terms
from bidsconn.models.sem.validation import search_paths
from bidsconn.models.stepping import at_common_step
from bidsconn.timeseries import TimeSeries

_Job = tuple[Subject, Mapping[Path, str], set[Path]]

#: Subjects times regions squared from which other processes repay their start.
_WORTH_SPREADING = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class GimmeResult:
    """The shared paths, and every subject's model.

    Attributes
    ----------
    group_paths
        In order of entry, without the own lags; required paths come first.
    subjects
        By name, each subject's model. Check its ``status``.
    excluded
        By name, why a subject's data could not be used.
    subgroups, subgroup_paths
        Each subject's subgroup, and each subgroup's paths. Empty without subgroups.
    similarity, modularity
        The graph of subjects that was clustered, and how well it divides; else None.
    steps
        Every decision about shared paths. Its statistic is the share of subjects in favour.
    warnings
        What to doubt about the shared paths. Each subject's model has its own.
    tied_paths
        The group paths whose direction is arbitrary, because another path was exactly as good.
    """

    regions: tuple[str, ...]
    group_paths: tuple[str, ...]
    subjects: Mapping[str, UsemResult]
    excluded: Mapping[str, str]
    subgroups: Mapping[str, str]
    subgroup_paths: Mapping[str, tuple[str, ...]]
    similarity: pd.DataFrame | None
    modularity: float | None
    steps: pd.DataFrame
    warnings: tuple[str, ...] = ()
    tied_paths: tuple[str, ...] = ()

    @cached_property
    def edges(self) -> pd.DataFrame:
        """All subjects' edge tables, one below another, with a ``subject`` column."""
        rows = [edge for own in self.subjects.values() for edge in own._edges]
        table = pd.DataFrame(rows, columns=Edge._fields)
        table.insert(0, "subject", [n for n, own in self.subjects.items() for _ in own._edges])
        return table

    def __repr__(self) -> str:
        return (
            f"GimmeResult({len(self.subjects)} subjects, {len(self.excluded)} excluded, "
            f"{len(self.group_paths)} group paths)"
        )


def gimme(
    data: Sequence[Any] | Mapping[str, Any],
    *,
    tr: float | None = None,
    cutoff: float = 0.75,
    subgroup_cutoff: float | None = None,
    group_order: int = 1,
    subgroups: bool | Sequence[Any] | Mapping[str, Any] = False,
    map: Mapper = map,
    residuals: bool = True,
    **options: Any,
) -> GimmeResult:
    """Find the paths that subjects share, then each subject's own, and validate their orders.

    Parameters
    ----------
    data
        One (volumes, regions) array, data frame or TimeSeries a subject: a list, which names
        them ``"0"``, ``"1"``, ..., or a mapping by name. A column of NaN is a missing region.
    tr
        Repetition time in seconds; needed with events, and for ``max_order`` to follow it.
    cutoff
        Share of the subjects for whom a group path must be significant.
    subgroup_cutoff
        The same within a subgroup; ``cutoff`` by default.
    group_order
        The highest lag of a shared path.
    subgroups
        True finds subgroups with Walktrap. Or give each subject's label, in order or by name;
        a subject with None belongs to no subgroup.
    map
        Like the built-in; spreads the individual searches of a large study over processes.
    residuals
        False leaves out each model's ``residuals``, which take as much memory as the series.
    **options
        Those of :func:`usem`, apart from ``paths``.

    Raises
    ------
    Excluded
        Fewer than 2 subjects have usable data.
    """
    rules = Rules.of(options)
    check_count("group_order", group_order, least=1)
    cutoffs = cutoff, cutoff if subgroup_cutoff is None else subgroup_cutoff
    if not all(0 < share <= 1 for share in cutoffs):
        raise UsageError(f"A cutoff is a share above 0 and at most 1; got {listing(set(cutoffs))}.")
    rules = replace(rules, order=max(rules.order, group_order))
    series = _named_series(data, rules, tr)
    given = None if isinstance(subgroups, bool) else _given_labels(subgroups, list(series))
    series, step = at_common_step(series, rules.stepping)
    times = {name: own.tr for name, own in series.items() if own.tr}
    usual_tr = float(np.median(list(times.values()))) if times else None
    terms = Terms(next(iter(series.values())).regions, rules, usual_tr, step)
    group_order = max(in_steps(group_order, step), terms.order_of(terms.required))
    subjects, designs, excluded = _admit(series, terms, group_order)
    spread = map if len(designs) * len(terms.regions) ** 2 >= _WORTH_SPREADING else builtins.map

    shared = SharedPaths(terms, designs, *cutoffs, Log(terms, "group"))
    shared.find_group()

    def for_each(work: Callable[[Any], Any], take: Callable[[str], Subject]) -> dict[str, Any]:
        names = list(subjects)
        jobs = ((take(name), shared.levels(name), shared.tied_paths(name)) for name in names)
        return dict(zip(names, spread(work, jobs), strict=True))

    alike, modularity = None, None
    if subgroups is True:
        given, alike, modularity = _cluster(shared)
    if given is not None:
        shared.find_subgroups({name: given[name] for name in designs if name in given})
        shared.promote(lambda: for_each(_searched_paths, subjects.__getitem__))

    designs.clear()  # the final models need their memory, and that of each subject's series
    series.clear()

    def labels(paths: Iterable[Path]) -> tuple[str, ...]:
        return tuple(terms.label(path) for path in paths)

    found = GimmeResult(
        regions=terms.regions,
        group_paths=labels(path for path, level in shared.levels().items() if level == "group"),
        subjects=for_each(partial(_final_model, residuals=residuals), subjects.pop),
        excluded=excluded,
        subgroups=shared.membership,
        subgroup_paths={label: labels(paths) for label, paths in shared.subgroup.items()},
        similarity=alike,
        modularity=modularity,
        steps=pd.DataFrame(shared.log.steps, columns=Step._fields),
        tied_paths=tuple(sorted(labels(shared.tied_paths()))),
    )
    fitted = (name for name, own in found.subjects.items() if own.status == "converged")
    return replace(found, warnings=tuple(_doubts(found, [times[n] for n in fitted if n in times])))


def _doubts(found: GimmeResult, times: Sequence[float]) -> Iterator[str]:
    if times and max(times) > 1.01 * min(times):
        yield (
            f"Repetition times range from {min(times):g} to {max(times):g} s, so a lag does not "
            "mean the same for every subject. Run the subjects of each repetition time apart."
        )
    divided = found.similarity is not None and len(set(found.subgroups.values())) > 1
    if divided and not any(found.subgroup_paths.values()):
        yield (
            "No subgroup has a path of its own. Walktrap also divides subjects who are alike, so "
            "these subgroups may be chance. Use the model without subgroups."
        )


def _final_model(job: _Job, *, residuals: bool) -> UsemResult:
    subject, levels, tied = job
    found = fit_subject(subject.afresh(), levels, tied=tied)
    return found if residuals else replace(found, residuals=None)


def _searched_paths(job: _Job) -> tuple[Path, ...]:
    subject, levels, _ = job
    design = first_design(subject.afresh(), levels)
    return search_paths(design, tuple(levels), Log(subject.terms, "")).paths


def _named_series(data: Any, rules: Rules, tr: float | None) -> dict[str, TimeSeries]:
    """Every subject's series, with the regions in the first subject's order."""
    if isinstance(data, pd.DataFrame | TimeSeries | str) or getattr(data, "ndim", 3) != 3:
        raise UsageError("gimme takes a list with one table a subject; for one subject use usem.")
    series: dict[str, TimeSeries] = {}
    for name, table in data.items() if isinstance(data, Mapping) else enumerate(data):
        try:
            own = series_and_inputs(table, rules.inputs, tr)
        except DataError as error:
            raise DataError(f"Subject {name}: {error}") from error
        regions = next(iter(series.values()), own).regions
        if odd := set(own.regions) ^ set(regions):
            raise DataError(
                f"Subject {name} and the first subject differ in the regions "
                f"{listing(sorted(odd))}. Give a missing region as a column of NaN."
            )
        series[str(name)] = own if own.regions == regions else own.select(regions)
    if len(series) < 2:
        raise Excluded(f"GIMME needs at least 2 subjects; there are {len(series)}. Use usem.")
    return series


def _given_labels(subgroups: Any, names: Sequence[str]) -> dict[str, str]:
    if isinstance(subgroups, Mapping) or (
        isinstance(subgroups, pd.Series) and not isinstance(subgroups.index, pd.RangeIndex)
    ):
        by_name = {str(name): label for name, label in subgroups.items()}
    elif np.ndim(subgroups) == 1 and len(subgroups) == len(names):
        by_name = dict(zip(names, subgroups, strict=True))
    else:
        by_name = {}
    if unlabelled := [name for name in names if name not in by_name]:
        raise UsageError(
            "subgroups must be True, False or one label a subject; there is none for "
            f"{listing(unlabelled)}."
        )
    return {name: str(by_name[name]) for name in names if not pd.isna(by_name[name])}


def _admit(
    series: Mapping[str, TimeSeries], terms: Terms, group_order: int
) -> tuple[dict[str, Subject], dict[str, Design], dict[str, str]]:
    """The subjects whose data bear the group search and their own, and why others' do not."""
    subjects, designs, excluded = {}, {}, {}
    for name, own in series.items():
        try:
            subject = Subject(own, terms)
            design = subject.design(group_order)
            subject.design(max(group_order, terms.first_order))
            subjects[name], designs[name] = subject.afresh(), design.without_rows()
        except Excluded as reason:
            excluded[name] = str(reason)
    if len(subjects) < 2:
        name, why = next(iter(excluded.items()))
        raise Excluded(
            f"GIMME needs at least 2 usable subjects, and has {len(subjects)} of {len(series)}. "
            f"Subject {name}: {why}"
        )
    return subjects, designs, excluded


def _cluster(shared: SharedPaths) -> tuple[dict[str, str], pd.DataFrame | None, float | None]:
    fits = {name: design.fit(shared.levels()) for name, design in shared.designs.items()}
    names = [name for name, model in fits.items() if model.ok]
    if not names:
        return {}, None, None
    weights = similarity([fits[name] for name in names])
    communities, modularity = walktrap(weights)
    labels = {name: str(number) for name, number in zip(names, communities, strict=True)}
    return labels, pd.DataFrame(weights, index=names, columns=names), modularity
