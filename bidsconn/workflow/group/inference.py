"""The group statistics of one method: its edges, direction differences and node degrees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import KEY_COLUMNS, Antisymmetric, Context, Method, Result
from bidsconn.settings.group import GroupSettings
from bidsconn.stats import fdr
from bidsconn.stats.ranks import spearman
from bidsconn.timeseries import Array
from bidsconn.workflow.group import battery
from bidsconn.workflow.group.descriptive import descriptive_tables
from bidsconn.workflow.group.design import MOTION, Design
from bidsconn.workflow.group.stack import Stack, concatenated, level_means, mean

_MOST_PLOTTED = 12
_REGION = {"region": "Region"}


@dataclass(frozen=True, eq=False)
class _Family:
    """Outcomes that are corrected together: ``rows`` names the columns of ``values``."""

    measure: str
    rows: pd.DataFrame
    values: Array


def infer(stack: Stack, method: Method, design: Design, context: Context) -> Result:
    """Test every family against the design and against head motion."""
    settings = context.settings.group
    edges = list(_edge_families(stack, method, settings.min_share))
    regions = pd.DataFrame({"region": list(stack.regions)})
    nodes = [
        _Family(name, regions, values) for name, values in stack.degrees(method.directed).items()
    ]
    tested = _test([*edges, *nodes], design, context)
    edge_columns, node_columns = KEY_COLUMNS | battery.COLUMNS, _REGION | battery.COLUMNS
    motion = _motion(edges, design)
    tables = {
        names.EDGE_STATS: Table(
            concatenated([frame for family, frame in tested if family in edges], edge_columns),
            "Group tests of every edge.",
            edge_columns,
            {"Levels": _levels(design)},
        ),
        names.NODE_STATS: Table(
            concatenated([frame for family, frame in tested if family in nodes], node_columns),
            "Group tests of the node degrees.",
            node_columns,
            {"Levels": _levels(design)},
        ),
        names.MOTION_STATS: motion,
        names.LEVELS: level_means(stack, design),
        names.EFFECTS: _effects(tested, stack.subjects, settings.alpha),
        **descriptive_tables(((t, f.values) for f, t in tested), design, method.unadjusted),
    }
    warnings = (*_motion_warning(motion, settings.alpha), *_wrs2_warning(tested, settings))
    return Result(tables=tables, warnings=warnings)


def _edge_families(stack: Stack, method: Method, min_share: float) -> Iterator[_Family]:
    for measure in method.measures:
        wanted = np.ones(len(stack.edges), bool)
        if not method.directed or measure in method.columns_of(Antisymmetric):
            wanted &= stack.once_a_pair()
        if not method.all_pairs:
            wanted &= mean(stack.values["selected"]) >= min_share
        rows = stack.edges[wanted].reset_index(drop=True)
        yield _Family(measure, rows, stack.values[measure][:, wanted])


def _test(
    families: Sequence[_Family], design: Design, context: Context
) -> list[tuple[_Family, pd.DataFrame]]:
    settings = context.settings.group
    work = [
        (family, battery.Task(test, family.values, design, settings, context.seed))
        for family in families
        for test in dict.fromkeys(settings.tests)
        if len(family.rows) and not design.table.empty
    ]
    results = context.map(battery.run_task, [task for _, task in work]) if work else ()
    return [
        (family, pd.concat([family.rows, frame], axis=1).assign(measure=family.measure))
        for (family, _), frames in zip(work, results, strict=True)
        for frame in frames
    ]


def _levels(design: Design) -> dict[str, list[str]]:
    categorical = design.table.select_dtypes("category")
    return {name: list(column.cat.categories) for name, column in categorical.items()}


def _motion(families: Sequence[_Family], design: Design) -> Table:
    parts, others = [], design.nuisance(without=MOTION)
    for family in families if design.motion.count() else ():
        tested = spearman(family.values, design.motion.to_numpy(float), others)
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
    """The subjects' values behind the strongest effects, the GLM's before the other tests'."""
    found = [
        (row["test"] != "glm", row["p_fdr"], -row["statistic"], order, column, row["term"])
        for order, (_, frame) in enumerate(tested)
        for column, row in frame[frame["p_fdr"] < alpha]
        .sort_values("p", kind="stable")
        .head(_MOST_PLOTTED)
        .iterrows()
    ]
    parts: dict[tuple[str, int, str], pd.DataFrame] = {}
    for *_, order, column, term in sorted(found):
        family, frame = tested[order]
        if len(parts) < _MOST_PLOTTED and (family.measure, column, term) not in parts:
            ids = [f"sub-{subject}" for subject in subjects]
            values = pd.DataFrame({"participant_id": ids, "value": family.values[:, column]})
            parts[family.measure, column, term] = values.assign(**frame.iloc[column].to_dict())
    about = {name: battery.COLUMNS[name] for name in ("measure", "term", "test", "p_fdr")}
    columns = KEY_COLUMNS | _REGION | about | {"participant_id": "Subject", "value": "Their value"}
    description = f"Each subject's value for the strongest effects, {_MOST_PLOTTED} at most."
    return Table(concatenated(list(parts.values()), columns), description, columns)
