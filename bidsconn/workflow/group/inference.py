"""The group statistics of one method: its edges, direction differences and node degrees."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import KEY_COLUMNS, Antisymmetric, Context, Method, Result
from bidsconn.settings.group import GroupSettings
from bidsconn.stats import fdr
from bidsconn.stats.exchange import forget_permutations
from bidsconn.stats.network import Graph
from bidsconn.stats.outcomes import cluster_means
from bidsconn.stats.reliability import icc
from bidsconn.timeseries import Array
from bidsconn.workflow.group import battery, whole
from bidsconn.workflow.group.columns import MOTION
from bidsconn.workflow.group.confounding import rank_correlation
from bidsconn.workflow.group.descriptive import descriptive_tables
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.joining import identifiers
from bidsconn.workflow.group.modelling import SIZES
from bidsconn.workflow.group.stack import Stack, concatenated, level_means, mean

_MOST_PLOTTED = 12
_REGION = {"region": "Region"}


_CONTRASTS = {
    **{name: battery.COLUMNS[name] for name in ("measure", "term")},
    "first": "One level",
    "second": "Another level",
    "effect": "The second level minus the first, given the other terms",
    **SIZES,
    "statistic": "F",
    "p": "Permutation p-value",
    "p_holm": "Holm's adjusted p, among the pairs of levels for this row's edge or region",
    "n": battery.COLUMNS["n"],
}
_RELIABILITY = {
    "measure": battery.COLUMNS["measure"],
    "icc": "ICC(3,1): the share of a single scan's variance that lies between people, apart from a "
    "change that they share. For pooled scans, ICC(1,1)",
    "icc_low": "Lower end of its 95% interval",
    "icc_high": "Its upper end",
    "icc_agreement": "ICC(2,1), which counts a shared change as error",
    "n": "Subjects with two scans or more",
}


@dataclass(frozen=True, eq=False)
class _Family:
    """Outcomes that are corrected together: ``rows`` names the columns of ``values``."""

    measure: str
    rows: pd.DataFrame
    values: Array
    graph: Graph | None = None


#: One test of one term on a family: a row an outcome, and the whole answer.
_Tested = tuple[_Family, pd.DataFrame, battery.Answer]


def infer(
    stack: Stack, method: Method, design: Design, networks: Mapping[str, str], context: Context
) -> Result:
    """Test every family against the design and head motion. ``networks`` has each region's."""
    settings = context.settings.group
    edges = list(_edge_families(stack, method, settings))
    regions = pd.DataFrame({"region": list(stack.regions)})
    nodes = [
        _Family(name, regions, values) for name, values in stack.degrees(method.directed).items()
    ]
    blocks = list(_network_families(stack, method, networks))
    answered = _test([*edges, *nodes, *blocks], design, context)
    forget_permutations()
    tested = [(family, frame) for family, frame, _ in answered if family not in blocks]

    def results(families: list[_Family], keys: dict[str, str], description: str) -> Table:
        columns = keys | battery.COLUMNS
        rows = concatenated([frame for own, frame, _ in answered if own in families], columns)
        return Table(rows, description, columns, {"Levels": design.levels()})

    motion = _motion(edges, design)
    tables = {
        names.EDGE_STATS: results(edges, KEY_COLUMNS, "Group tests of every edge."),
        names.NODE_STATS: results(nodes, _REGION, "Group tests of the node degrees."),
        names.MOTION_STATS: motion,
        names.LEVELS: level_means(stack, design),
        names.EFFECTS: _effects(tested, stack.subjects, settings.alpha),
        **whole.network_tables([(frame, answer) for _, frame, answer in answered], settings.alpha),
        **_contrasts([item for item in answered if item[0] not in blocks]),
        **_reliability(edges, design),
        **descriptive_tables(((t, f.values) for f, t in tested), design, method.unadjusted),
    }
    if blocks:
        about = "the mean of the edges within each network, and between each two."
        tables[names.BLOCKS] = _network_means(blocks, design, f"Over subjects, {about}")
        tables[names.BLOCK_STATS] = results(blocks, whole.MEANS, f"Group tests of {about}")
    warnings = (*_motion_warning(motion, settings.alpha), *_wrs2_warning(tested, settings))
    return Result(tables=tables, warnings=warnings)


def _mirror(method: Method, measure: str) -> int:
    """1 for a measure that is the same both ways, -1 for one that changes sign, and else 0."""
    return -1 if measure in method.columns_of(Antisymmetric) else int(not method.directed)


def _edge_families(stack: Stack, method: Method, settings: GroupSettings) -> Iterator[_Family]:
    for measure in method.measures:
        wanted = np.ones(len(stack.edges), bool)
        if _mirror(method, measure):
            wanted &= stack.once_a_pair()
        if not method.all_pairs:
            wanted &= mean(stack.values["selected"]) >= settings.min_share
        rows = stack.edges[wanted].reset_index(drop=True)
        values = stack.values[measure] if wanted.all() else stack.values[measure][:, wanted]
        yield _Family(measure, rows, values, whole.graph_of(rows, settings.component_p))


def _network_families(
    stack: Stack, method: Method, networks: Mapping[str, str]
) -> Iterator[_Family]:
    for measure in method.measures if networks else ():
        values, mirror = stack.values[measure], _mirror(method, measure)
        rows, means = whole.network_means(stack.edges, values, networks, mirror=mirror)
        if len(rows):
            yield _Family(measure, rows, means)


def _test(families: Sequence[_Family], design: Design, context: Context) -> list[_Tested]:
    settings = context.settings.group
    work = [
        (family, battery.Task(test, family.values, design, settings, context.seed, family.graph))
        for family in families
        for test in design.tests(settings)
        if len(family.rows) and not design.table.empty
    ]
    results = context.map(battery.answers, [task for _, task in work]) if work else ()
    return [
        (family, pd.concat([family.rows, own.rows], axis=1).assign(measure=family.measure), own)
        for (family, _), answers in zip(work, results, strict=True)
        for own in answers
    ]


def _contrasts(answered: Sequence[_Tested]) -> dict[str, Table]:
    parts = [
        answer.pairs.join(family.rows).assign(measure=family.measure)
        for family, _, answer in answered
        if answer.pairs is not None
    ]
    columns = KEY_COLUMNS | _REGION | _CONTRASTS
    description = "Each two levels of a factor of three or more, where its GLM passes the FDR."
    return (
        {names.CONTRASTS: Table(concatenated(parts, columns), description, columns)}
        if parts
        else {}
    )


def _reliability(families: Sequence[_Family], design: Design) -> dict[str, Table]:
    if not design.repeated:
        return {}
    occasions = design.table[design.within].cat.codes if design.within else None
    parts = [
        family.rows.assign(
            measure=family.measure, **vars(icc(family.values, design.people, occasions))
        )
        for family in families
    ]
    columns = KEY_COLUMNS | _RELIABILITY
    description = "The test-retest reliability of each edge."
    return {names.RELIABILITY: Table(concatenated(parts, columns), description, columns)}


def _network_means(families: Sequence[_Family], design: Design, description: str) -> Table:
    parts = []
    for family in families:
        values = pd.DataFrame(cluster_means(family.values, design.people))
        found = {"mean": values.mean(), "sd": values.std(), "n": values.count()}
        parts.append(family.rows.assign(measure=family.measure, **found))
    columns = whole.MEANS | {
        "measure": "The column that is averaged",
        "mean": "Mean over subjects",
        "sd": "Standard deviation over subjects",
        "n": "Subjects who have it",
    }
    return Table(concatenated(parts, columns), description, columns)


def _motion(families: Sequence[_Family], design: Design) -> Table:
    parts, others = [], design.nuisance(without=MOTION)
    for family in families if design.motion.count() else ():
        tested = rank_correlation(family.values, design.motion.to_numpy(float), others, design)
        found = {"rho": tested.statistic, "p": tested.p, "p_fdr": fdr(tested.p), "n": tested.n}
        parts.append(family.rows.assign(measure=family.measure, **found))
    columns = KEY_COLUMNS | {
        "measure": battery.COLUMNS["measure"],
        "rho": "Spearman's correlation over subjects with mean framewise displacement, "
        "given the factors and covariates",
        "p": battery.COLUMNS["p"],
        "p_fdr": "Benjamini-Hochberg adjusted p, among the rows with this measure",
        "n": battery.COLUMNS["n"],
    }
    return Table(concatenated(parts, columns), "How each edge relates to head motion.", columns)


def _motion_warning(motion: Table, alpha: float) -> Iterator[str]:
    assert isinstance(motion.rows, pd.DataFrame)
    if (motion.rows["p_fdr"] < alpha).any():
        yield (
            f"Some edges are related to head motion (FDR {alpha:g}), so they may partly measure "
            "it. See which under Motion; censor more with --fd-threshold, or set group.max_motion."
        )


def _wrs2_warning(
    tested: Sequence[tuple[_Family, pd.DataFrame]], settings: GroupSettings
) -> Iterator[str]:
    checked = [f for _, f in tested if "p_check" in f and (f["test"] == "med2way").all()]
    if checked:
        found, sound = (pd.concat(checked)[["p_fdr", "p_check"]] < settings.alpha).sum()
        yield (
            "The median ANOVA's interaction is in WRS2's form, which takes a main effect for an "
            f"interaction. It finds {found} at FDR {settings.alpha:g}, and the valid test "
            f"(p_check) finds {sound}. Set group.med2way to additive before reporting one."
        )


def _effects(
    tested: Sequence[tuple[_Family, pd.DataFrame]], subjects: Sequence[str], alpha: float
) -> Table:
    """The subjects' values behind the strongest effects.

    The GLM's go before the other tests', edges before degrees, and the terms take turns.
    """
    found = pd.concat(
        [
            frame[frame["p_fdr"] < alpha].nsmallest(_MOST_PLOTTED, "p", "all").assign(order=order)
            for order, (_, frame) in enumerate(tested)
        ]
        or [pd.DataFrame()]
    ).reindex(columns=[*KEY_COLUMNS, *_REGION, *battery.COLUMNS, "order"])
    found = found.assign(
        other=found["test"] != "glm", node=found["region"].notna(), column=found.index
    )
    found = found.sort_values(["other", "p", "statistic"], ascending=[True, True, False])
    found = found.drop_duplicates(["measure", "column", "term"])
    found["turn"] = found.groupby(["other", "node", "term", "measure"]).cumcount()
    ids, parts = identifiers(subjects), []
    for row in found.sort_values(["other", "node", "turn"]).head(_MOST_PLOTTED).to_dict("records"):
        values = tested[row["order"]][0].values[:, row["column"]]
        parts.append(pd.DataFrame({**ids, "value": values}).assign(**row))
    about = {name: battery.COLUMNS[name] for name in ("measure", "term", "test", "p_fdr")}
    columns = KEY_COLUMNS | _REGION | about | {"participant_id": "Subject", "value": "Their value"}
    columns |= {"scan_id": "Which of their scans"} if "scan_id" in ids else {}
    description = f"Each subject's value for the strongest effects, {_MOST_PLOTTED} at most."
    return Table(concatenated(parts, columns), description, columns)
