"""Every subject's edge table as one array, and the group network that it gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.errors import BidsconnError
from bidsconn.methods.base import KEY, KEY_COLUMNS, Antisymmetric, Flag, Method, positions
from bidsconn.stats import fdr
from bidsconn.stats.outcomes import cluster_means, counts
from bidsconn.stats.ranks import signed_rank
from bidsconn.timeseries import Array
from bidsconn.workflow.edges import degrees
from bidsconn.workflow.group.cohorts import Members
from bidsconn.workflow.group.design import Design

_NO_LAG = -1.0  # stands for n/a, which cannot be matched


@dataclass(frozen=True, eq=False)
class Stack:
    """``values`` holds a (subjects, edges) array for each measure and for ``selected``.

    ``lacking`` is (subjects, regions). An edge of a region that a subject lacks is NaN.
    """

    subjects: tuple[str, ...]
    regions: tuple[str, ...]
    edges: pd.DataFrame
    values: Mapping[str, Array]
    lacking: np.ndarray

    def degrees(self, directed: bool) -> dict[str, Array]:
        """(subjects, regions) degrees.

        An edge that a subject could not have counts as the cohort's share of it. Otherwise a
        group that lacks regions more often would seem to have lower degrees everywhere.
        """
        selected = self.values["selected"]
        filled = np.where(np.isnan(selected), mean(selected), selected)
        counted = degrees(positions(self.edges, self.regions), filled, len(self.regions), directed)
        return {name: np.where(self.lacking, np.nan, values) for name, values in counted.items()}

    def once_a_pair(self) -> np.ndarray:
        """Flags for the edges that are not the reverse of an edge from an earlier region."""
        source, target = positions(self.edges, self.regions)
        return np.asarray(source <= target)


def read_stack(
    members: Members, method: Method, outputs: Mapping[str, Output]
) -> tuple[Stack, dict[str, BidsconnError]]:
    """Stack the subjects' edges. Also returns, by subject, why a table could not be read."""
    measures = [*method.measures, *method.columns_of(Flag), "selected"]
    column_of: dict[tuple[str, str, float], int] = {}
    read, damaged, spell = {}, {}, members.speller()
    keys: list[list[Any]] = []
    columns = np.zeros(0, int)
    steps = {subject: output.results.get("Step", 1) for subject, output in outputs.items()}
    usual = max(sorted(set(steps.values())), key=list(steps.values()).count, default=1)
    for subject, output in outputs.items():
        try:
            table = output.arrays(names.EDGES, [*KEY, *measures], needed=KEY)
        except BidsconnError as error:
            damaged[subject] = error
            continue
        # Lags are matched in steps, or a path would seem absent in a subject with another step.
        lags = np.nan_to_num(table["lag"] * usual / steps[subject], nan=_NO_LAG)
        own = [table["source"].tolist(), table["target"].tolist(), lags.tolist()]
        if own != keys:
            keys = own
            spelled = zip(map(spell, own[0]), map(spell, own[1]), own[2], strict=True)
            columns = np.array([column_of.setdefault(k, len(column_of)) for k in spelled], int)
        read[subject] = columns, np.array([table.get(name, lags * np.nan) for name in measures])

    edges = pd.DataFrame(list(column_of), columns=KEY).astype({"lag": float})
    source, target = positions(edges, members.regions)
    order = np.lexsort(
        (edges["source"].to_numpy(str), target, source % (len(members.regions) + 1), edges["lag"])
    )
    edges = edges.iloc[order].reset_index(drop=True).replace({"lag": {_NO_LAG: np.nan}})
    place = np.argsort(order)
    values = np.full((len(measures), len(read), len(edges)), np.nan if method.all_pairs else 0.0)
    lacking, subjects = np.zeros((len(read), len(members.regions)), bool), tuple(read)
    for row, subject in enumerate(subjects):
        columns, numbers = read.pop(subject)
        values[:, row, place[columns]] = numbers
        if absent := members.lacking(subject):
            lacking[row] = np.isin(members.regions, absent)
            values[:, row, _touching(edges, absent)] = np.nan
    by_measure = dict(zip(measures, values, strict=True))
    return Stack(subjects, members.regions, edges, by_measure, lacking), damaged


def mean(values: Array) -> Array:
    """The mean of each column over the subjects who have it; NaN when none does."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / counts(values))


def consensus(
    stack: Stack, method: Method, design: Design, threshold: float
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The group network as an edge table, and what its columns hold. Each person counts once."""
    values = {name: cluster_means(own, design.people) for name, own in stack.values.items()}
    weights, share = values["weight"], mean(values["selected"])
    n = counts(weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(mean((weights - mean(weights)) ** 2) * n / (n - 1))
    selected = np.where(np.isnan(share), np.nan, share > threshold)
    edges = stack.edges.assign(weight=mean(weights), selected=selected, share=share, sd=sd, n=n)
    absent = "" if method.all_pairs else " (0 in a subject without the path)"
    columns = {
        "weight": f"Mean over subjects{absent} of: {method.columns.get('weight', 'the weight')}",
        "selected": f"1 when share is above {threshold:g}",
        "share": "Share of the subjects in whom the edge is selected",
        "sd": "Standard deviation of the weight over subjects",
        "n": "Subjects who have a weight for the edge",
    }
    for measure in method.measures:
        if measure != "weight":
            edges[measure] = mean(values[measure])
            columns[measure] = f"Mean over subjects of: {method.columns.get(measure, measure)}"
        if measure in method.columns_of(Antisymmetric):
            # Each pair stands twice with one p, which leaves the adjusted values as they are.
            edges[f"{measure}_p"] = p = signed_rank(
                cluster_means(stack.values[measure], design.units)
            ).p
            edges[f"{measure}_p_fdr"] = fdr(p)
            columns[f"{measure}_p"] = f"Wilcoxon test over subjects that {measure} is centred on 0"
            columns[f"{measure}_p_fdr"] = f"{measure}_p, adjusted for the false discovery rate"
    for mark in method.columns_of(Flag):
        marked = mean(np.where(stack.values["selected"] == 1, stack.values[mark], np.nan))
        edges[mark] = np.where(np.isnan(marked), np.nan, marked >= 0.5)
        columns[mark] = f"For at least half of those who have the edge: {method.columns[mark]}"
    return edges, columns


def level_means(stack: Stack, design: Design) -> Table:
    """The mean network of each level of each factor."""
    parts = [
        stack.edges.assign(
            term=factor,
            group=str(level),
            weight=mean(
                weights := cluster_means(stack.values["weight"][rows], design.people[rows])
            ),
            share=mean(cluster_means(stack.values["selected"][rows], design.people[rows])),
            n=counts(weights),
        )
        for factor in design.factors
        for level in design.table[factor].cat.categories
        if (rows := (design.table[factor] == level).to_numpy()).any()
    ]
    columns = KEY_COLUMNS | {
        "term": "Factor",
        "group": "Its level",
        "weight": "Mean weight in that level",
        "share": "Share of that level's subjects in whom the edge is selected",
        "n": "Subjects who have a weight for the edge",
    }
    return Table(concatenated(parts, columns), "The mean network of each group.", columns)


def concatenated(parts: Sequence[pd.DataFrame], columns: Collection[str]) -> pd.DataFrame:
    """Frames one below another, with exactly these columns even when there are none."""
    filled = [part for part in parts if len(part)]
    return (pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()).reindex(
        columns=list(columns)
    )


def _touching(edges: pd.DataFrame, regions: Sequence[str]) -> np.ndarray:
    """Edges of some regions, those that an input modulates (``input: region``) included."""
    modulated = edges["source"].str.endswith(tuple(f": {name}" for name in regions))
    return (edges["source"].isin(regions) | edges["target"].isin(regions) | modulated).to_numpy()
