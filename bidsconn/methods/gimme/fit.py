"""``gimme`` in the registry."""

import dataclasses
import math
import operator
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bidsconn.dataset.participants import categorical, find_column
from bidsconn.derivatives.tables import Table
from bidsconn.errors import Excluded, UsageError, listing
from bidsconn.methods.base import KEY, Cohort, Context, Flag, GroupResult, Method, Result, warned
from bidsconn.methods.gimme.settings import GimmeSettings
from bidsconn.methods.usem import columns as usem_columns
from bidsconn.methods.usem import fit as usem
from bidsconn.methods.usem.settings import UsemSettings
from bidsconn.models.sem.group import GimmeResult, gimme
from bidsconn.models.sem.result import Edge, UsemResult
from bidsconn.settings import Settings

_LEVELS = ["ar", "group", "subgroup", "individual"]


@dataclasses.dataclass(frozen=True, eq=False)
class _Results(Mapping[str, Result]):
    """The subjects' tables, made on access: those of a large study would not fit in memory."""

    models: Mapping[str, UsemResult]
    doubts: Mapping[str, tuple[str, ...]]
    subgroups: Mapping[str, str]

    def __getitem__(self, name: str) -> Result:
        result = warned(usem.subject_result(self.models[name]), *self.doubts.get(name, ()))
        subgroup = {"Subgroup": self.subgroups[name]} if name in self.subgroups else {}
        return dataclasses.replace(result, results={**result.results, **subgroup})

    def __iter__(self) -> Iterator[str]:
        return iter(self.models)

    def __len__(self) -> int:
        return len(self.models)


def _fit_group(cohort: Cohort, context: Context) -> GroupResult:
    settings, series, doubts = context.settings, cohort.series, {}
    if settings.of(UsemSettings).inputs:  # otherwise only gimme holds the series, and frees them
        usable = {name: usem.usable_runs(whole, settings) for name, whole in series.items()}
        series = {name: runs for name, (runs, _) in usable.items()}
        doubts = {name: said for name, (_, said) in usable.items()}
    options = dataclasses.asdict(settings.of(GimmeSettings)) | usem.model_options(settings)
    options["subgroups"] = _subgroups(settings, cohort.participants)
    found = gimme(series, map=context.map, residuals=False, **options)
    fitted = {name: own for name, own in found.subjects.items() if own.status == "converged"}
    failed = {n: own.warnings[0] for n, own in found.subjects.items() if n not in fitted}
    if not fitted:
        raise Excluded(f"No subject has a model. {next(iter(failed.values()))}")
    subjects = _Results(fitted, doubts, found.subgroups)
    orders = usem.order_summary({name: usem.subject_figures(own) for name, own in fitted.items()})
    levels = (edge.level for own in fitted.values() for edge in own._edges)
    individual = operator.countOf(levels, "individual") / len(fitted)
    figures = {"GroupPaths": len(found.group_paths), "IndividualPathsPerSubject": individual}
    findings = [
        f"{len(fitted)} subjects share {len(found.group_paths)} group paths, and have "
        f"{individual:.1f} individual paths each on average."
    ]
    if found.subgroups:
        sizes = pd.Series(found.subgroups).value_counts(sort=False)
        figures["Subgroups"] = len(sizes)
        each = [
            f"{label} (n = {size}, own paths: {len(found.subgroup_paths.get(str(label), ()))})"
            for label, size in sizes.items()
        ]
        divided = f"The subgroups are {listing(each)}."
        findings.append(divided if len(sizes) > 1 else "The subjects do not divide into subgroups.")
    if found.modularity is not None:
        figures["Modularity"] = found.modularity
    group = Result(
        edges=_group_edges(list(fitted.values()), found.regions),
        tables={**orders.tables, **dict(_tables(found))},
        results={**figures, **orders.results},
        findings=(*findings, *usem.tie_findings(found.tied_paths), *orders.findings),
        warnings=tuple(_warnings(found, settings)),
    )
    return GroupResult(group, subjects, {**found.excluded, **failed})


def _subgroups(settings: Settings, participants: pd.DataFrame) -> bool | dict[str, object]:
    column = settings.of(GimmeSettings).subgroups
    if isinstance(column, bool):
        return column
    labels = participants[find_column(participants, column)]
    if not labels.dropna().duplicated().any():
        raise UsageError(
            f"gimme.subgroups: no two subjects have the same {column!r} in participants.tsv. "
            "Name a column of categories."
        )
    return {str(subject): label for subject, label in categorical(labels).items()}


def _group_edges(models: Sequence[UsemResult], regions: Sequence[str]) -> pd.DataFrame:
    """Every path that any subject has, at its widest level. An absent path counts as 0."""
    paths: dict[str, list[Edge]] = {}
    for edge in (edge for own in models for edge in own._edges):
        paths.setdefault(edge.path, []).append(edge)
    present = [~np.isnan(own.weights[0].diagonal()) for own in models if own.weights is not None]
    having = dict(zip(regions, np.transpose(present), strict=True))
    rows = []
    for edges in paths.values():
        first, rank = edges[0], min(_LEVELS.index(edge.level) for edge in edges)
        ends = [r for r in regions if r in first[:2] or first.source.endswith(f": {r}")]
        could_have = np.all([having[region] for region in ends], axis=0).sum()
        weight = math.fsum(edge.weight for edge in edges) / could_have
        rows.append((*first[:3], weight, rank <= 1, first.kind, _LEVELS[rank]))
    rows.sort(key=lambda row: _LEVELS.index(row[-1]))
    return pd.DataFrame(rows, columns=[*KEY, "weight", "selected", "kind", "level"])


def _tables(found: GimmeResult) -> Iterator[tuple[str, Table]]:
    steps = Table(found.steps, "Every decision about shared paths.", usem_columns.GROUP_STEPS)
    yield "desc-search_steps", steps
    if not found.subgroups:
        return
    members = pd.DataFrame(list(found.subgroups.items()), columns=list(usem_columns.MEMBERS))
    yield (
        "desc-subgroups_subjects",
        Table(members, "Who is in which subgroup.", usem_columns.MEMBERS),
    )
    shared = found.edges[found.edges["level"] != "individual"].merge(members)
    networks = shared.groupby(["subgroup", *KEY], sort=False, as_index=False).agg(
        weight=("weight", "mean"),
        level=("level", "first"),
        n=("weight", "size"),
        tied=("tied", "first"),
    )
    described = usem_columns.SUBGROUP_EDGES
    networks = networks.assign(selected=1).sort_values("subgroup", kind="stable")[list(described)]
    yield "desc-subgroups_paths", Table(networks, "The paths of each subgroup.", described)
    if found.similarity is not None:
        square = found.similarity.add_prefix("sub-").rename_axis("subject").reset_index()
        meaning = "Effects that are significant with one sign in both subjects, less the fewest."
        yield "desc-similarity_subjects", Table(square, meaning, {"subject": "Subject"})


def _warnings(found: GimmeResult, settings: Settings) -> Iterator[str]:
    yield from found.warnings
    yield from usem.rule_warnings(settings)
    given = settings.of(GimmeSettings).subgroups
    if isinstance(given, str) and any(found.subgroup_paths.values()):
        yield (
            f"The subgroups' models were chosen by {given!r}, which biases "
            "tests of that column towards a difference. Test it in a run without subgroups."
        )


def _describe(settings: Settings) -> str:
    options = settings.of(GimmeSettings)
    text = (
        "Unified structural equation models (Gates et al. 2010) were fitted by group iterative "
        "multiple model estimation (GIMME; Gates and Molenaar 2012). A path of lag 0 to "
        f"{options.group_order} was freed for everyone when it was significant for "
        f"{'more than' if settings.of(UsemSettings).conventions == 'rgimme' else 'at least'} "
        f"{100 * options.cutoff:g}% of the subjects."
    )
    if options.subgroups is True:
        text += " Subgroups were found with Walktrap and searched in the same way."
    elif options.subgroups:
        text += f" The subgroups given by {options.subgroups} were searched in the same way."
    return text + usem.describe_models(settings, searched=True)


METHOD = Method(
    name="gimme",
    title="GIMME",
    arrows=f"{usem.ARROWS} A thick arrow is in every subject's model.",
    describe=_describe,
    references=(
        *usem.REFERENCES,
        "Gates KM, Molenaar PCM (2012). Group search algorithm recovers effective connectivity "
        "maps for individuals in homogeneous and heterogeneous samples. NeuroImage 63, 310-319.",
    ),
    columns=usem_columns.EDGES
    | {
        "weight": "Standardised path; in the group's table its mean, with 0 where it is absent",
        "selected": "1 for a path that is in the model; in the group's table, in everyone's",
        "tied": Flag(
            usem_columns.EDGES["tied"] + ". In the group's table, 1 when that is so for at least "
            "half of those who have the path"
        ),
    },
    also_reads=("usem",),
    fit_group=_fit_group,
    check=usem.check_paths,
    unsuitable=usem.unsuitable,
    graph="paths",
    time="steps",
    rehearsals=({}, "rgimme"),
)
