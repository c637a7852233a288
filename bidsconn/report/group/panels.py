"""The subjects' values against one term."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsconn.report.blocks import Mark
from bidsconn.report.group.cohort import Cohort
from bidsconn.timeseries import Array


def term_marks(cohort: Cohort, term: str, values: Array) -> tuple[list[Mark], str]:
    """The marks, and what is on the x axis. A second factor of the term gives the colours.

    Where a person's scans lie at several places, a line joins them.
    """
    columns, within = cohort.terms[term], cohort.base.record.get("Within")
    along = min(columns, key=lambda name: (name != within, name in cohort.levels))
    other = next((name for name in columns if name != along and name in cohort.levels), None)
    groups = {"": values}
    if other:
        labels = cohort.subjects[other].astype(str).to_numpy()
        groups = {
            f"{other} {level}": np.where(labels == level, values, np.nan)
            for level in cohort.levels[other]
        }
    moves = cohort.subjects.groupby("participant_id")[along].nunique().max() > 1
    marks: list[Mark] = []
    for label, own in groups.items():
        if moves:
            marks += _changes(cohort, along, own, label)
        elif along in cohort.levels:
            marks.append(boxes(cohort, along, own, label))
        else:
            marks.append(Mark("points", cohort.subjects[along].to_numpy(float), own, label=label))
    # The first mark names every level, in order; the means are drawn over everyone's lines.
    order = (
        [Mark("line", levels, [np.nan] * len(levels))]
        if moves and (levels := cohort.levels.get(along))
        else []
    )
    return [*order, *sorted(marks, key=lambda mark: not mark.faint)], along


def boxes(cohort: Cohort, factor: str, values: np.ndarray, label: str = "") -> Mark:
    """The subjects' values by the levels of a factor, in the levels' order."""
    levels, codes = cohort.levels[factor], _codes(cohort, factor)
    order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
    return Mark("box", [levels[code] for code in codes[order]], values[order], label=label)


def _codes(cohort: Cohort, factor: str) -> np.ndarray:
    return np.asarray(
        pd.Index(cohort.levels[factor]).get_indexer(cohort.subjects[factor].astype(str))
    )


def _changes(cohort: Cohort, along: str, values: Array, label: str) -> Iterator[Mark]:
    """A thin line for each person; for a factor, also the mean of those who have two scans."""
    levels = cohort.levels.get(along)
    x = cohort.subjects[along].to_numpy(float) if levels is None else _codes(cohort, along)
    rows = pd.DataFrame({"person": cohort.subjects["participant_id"], "x": x, "y": values}).dropna()
    rows = rows if levels is None else rows[rows["x"] >= 0]
    gaps = rows.drop_duplicates("person").assign(x=np.nan, y=np.nan)
    joined = pd.concat([rows, gaps]).sort_values(["person", "x"])

    def places(x: pd.Series) -> list:
        return [at if levels is None else None if np.isnan(at) else levels[int(at)] for at in x]

    yield Mark("line", places(joined["x"]), joined["y"], label=label, faint=True)
    if levels is not None:
        twice = rows[rows.duplicated("person", keep=False)]
        changes = twice["y"] - twice.groupby("person")["y"].transform("mean")
        means = changes.groupby(twice["x"]).mean() + twice["y"].mean()
        for kind in ("line", "points"):
            yield Mark(kind, places(means.index.to_series()), means, label=label)
