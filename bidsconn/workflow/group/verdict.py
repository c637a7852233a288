"""The verdict on a cohort's links, and whether delay or noise could be behind a group effect."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bidsconn.dataset.global_signal import GLOBAL_KEY
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.errors import BidsconnError, Excluded
from bidsconn.methods.base import positions
from bidsconn.models.direction.cohort import Measured, measure
from bidsconn.models.direction.grading import COLUMNS, Verdict, grade
from bidsconn.models.skewness import REFERENCE
from bidsconn.models.skewness.cohort import Aligned, gather
from bidsconn.models.skewness.links import MIN_PARTIAL, Search
from bidsconn.settings import Settings
from bidsconn.timeseries import Array, TimeSeries
from bidsconn.workflow.group import battery
from bidsconn.workflow.group.agreement import calls
from bidsconn.workflow.group.cohorts import Members, SeriesBySubject
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.outcomes import seed_for

CONFOUNDS = {
    "delay_difference": "The term's effect on the target's delay against the source's, in seconds; "
    "for a node, against its neighbours'",
    "delay_p": "Its p-value in the GLM",
    "noise_difference": "The term's effect on noise as a share of variance, in the one of the two "
    "regions where it is clearer",
    "noise_p": "Its p-value in the GLM, doubled for two regions",
    "confounded_by": "delay, noise or both, where that p is under group.alpha: the effect may be "
    "one of blood flow or signal quality",
}
REFERENCES = (REFERENCE,)

_PERMUTATIONS = 999
_OVERRULED = (
    "group.upstream_global_signal=kept was not followed: by the series' records, that signal was "
    "regressed out."
)
_OF_GLOBAL_SIGNAL = {
    True: " As the global signal had been removed, no collider or negative link was oriented.",
    False: "",
    None: " As it was not known whether the global signal had been removed, a collider counted "
    "only where the correlations spoke against that.",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Judged:
    """The verdict's table and what the record says of it. ``found`` is None if there is none."""

    table: Table
    record: Mapping[str, object]
    found: Verdict | None = None


def judge(
    members: Members, methods: Mapping[str, Output], design: Design, settings: Settings
) -> Judged:
    """Grade the cohort's links from its series. The methods' arrows can only be ``doubtful``."""
    description = "One row for each directly linked pair, with the grade of its direction."
    removed = members.global_signal(settings)
    try:
        measured = _measured(members, Search(settings.group.alpha, MIN_PARTIAL, bool(removed)))
    except Excluded as reason:
        empty = Table(pd.DataFrame(columns=list(COLUMNS)), description, COLUMNS)
        return Judged(empty, {"Verdict": [f"There is no verdict. {reason}"]})
    arrows = {
        name: calls(output, members.regions) == "forward"
        for name, output in methods.items()
        if output.has(names.EDGES)
    }
    clusters = None if design.independent else design.units
    seed = seed_for(settings.seed, names.stem(members.entities))
    found = grade(measured, members.regions, arrows, clusters, kept=removed is False, seed=seed)
    overruled = [_OVERRULED] * bool(removed and settings.group.upstream_global_signal == "kept")
    text = _describe(found, settings.group.alpha) + _OF_GLOBAL_SIGNAL[removed]
    record = {"Verdict": [*found.summary, *overruled], "VerdictText": text, GLOBAL_KEY: removed}
    return Judged(Table(found.edges, description, COLUMNS), record, found)


def confounds(
    findings: pd.DataFrame, found: Verdict | None, design: Design, settings: Settings
) -> pd.DataFrame:
    """For each finding, whether its term also bears on its regions' delay or noise."""
    columns = pd.DataFrame(np.nan, findings.index, list(CONFOUNDS)).astype(
        {"confounded_by": object}
    )
    if found is None or findings.empty:
        return columns
    source, target = positions(findings, found.regions)
    source = np.where(source == target, -1, source)  # a path to itself is checked like a node
    target = np.maximum(target, pd.Index(found.regions).get_indexer(findings["region"]))
    pairs, pair_of = np.unique([source, target], axis=1, return_inverse=True)
    lags = found.delay[:, pairs[1]] - np.where(pairs[0] >= 0, found.delay[:, pairs[0]], 0)
    by_pair, by_region = (_effects(values, design, settings) for values in (lags, found.noise))
    for term, rows in findings.groupby("term").indices.items():
        if term not in by_pair:
            continue
        ends = np.array([np.where(source < 0, target, source), target])[:, rows]
        p = by_region[term][ends, 1]
        clearer = np.where(np.nan_to_num(p[0], nan=1) < np.nan_to_num(p[1], nan=1), *ends)
        noise = by_region[term][clearer]
        noise[:, 1] = np.minimum(noise[:, 1] * np.where(ends[0] == ends[1], 1, 2), 1)
        columns.iloc[rows, :4] = np.hstack([by_pair[term][pair_of.ravel()[rows]], noise])
    delay, noise = (columns[name] < settings.group.alpha for name in ("delay_p", "noise_p"))
    causes = np.array([None, "delay", "noise", "delay and noise"])
    return columns.assign(confounded_by=causes[delay + 2 * noise])


def _effects(values: Array, design: Design, settings: Settings) -> dict[str, Array]:
    """By term, each outcome's effect and p-value in the GLM."""
    options = dataclasses.replace(settings.group, permutations=_PERMUTATIONS)
    frames = battery.run_task(battery.Task("glm", values, design, options, settings.seed))
    return {frame["term"].iloc[0]: frame[["effect", "p"]].to_numpy(float) for frame in frames}


def _measured(members: Members, search: Search) -> Measured:
    """From the pass of a method, if that was over the same subjects with the same settings."""
    left: Measured | None = members.shared.pop(Measured, None)
    if left and left.cohort.search == search and len(left.cohort.used) == len(members.units):
        return left
    return measure(Aligned(gather(_readable(members), scored=False).runs, search))


def _readable(members: Members) -> Iterator[TimeSeries]:
    """The members' series. A damaged one, which the methods name, is blank."""
    series = SeriesBySubject(members, members.units)
    for subject in series:
        try:
            yield series[subject]
        except BidsconnError:
            blank = np.full((1, len(members.regions)), np.nan)
            yield TimeSeries.from_array(blank, regions=members.regions)


def _describe(found: Verdict, alpha: float) -> str:
    shared = ", and of the time course that the subjects share" * found.shared_course
    return (
        f"For the verdict, the series were cleared of spikes and task responses{shared}, and "
        "aligned in time. Direct links were found by conditional independence. A direction counted "
        "as supported if it was shown by third moments (after Hyvarinen and Smith 2013), corrected "
        "for regional noise and saturation, or by a collider of two uncorrelated regions; at a "
        f"false discovery rate of {alpha:g} across subjects; and in both halves of the cohort. Any "
        "other method's direction counted as doubtful."
    )
