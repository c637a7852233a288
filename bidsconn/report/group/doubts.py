"""Everything to doubt about a cohort: its named effects, its sample, and the records' warnings."""

import collections
from collections.abc import Iterator

import pandas as pd

from bidsconn.errors import listing
from bidsconn.report.doubts import DATA, EFFECT, METHOD, Doubt, recorded_doubts
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.findings import Findings, by_place, confounds, place
from bidsconn.report.group.whole import passing

_SMALL_GROUP = 10


def cohort_doubts(cohort: Cohort, findings: Findings) -> Iterator[Doubt]:
    """The doubts, in no order."""
    yield from _of_effects(cohort, findings)
    yield from _of_networks(cohort)
    yield from _of_arrows(cohort)
    yield from _of_left_out(cohort)
    yield from _of_sample(cohort, findings)
    yield from recorded_doubts(cohort.analysis, relied_on=set(findings.leading["method"]))


def _of_effects(cohort: Cohort, findings: Findings) -> Iterator[Doubt]:
    leading = findings.leading

    def named(rows: pd.DataFrame) -> str:
        return listing((f"{place(own[0], cohort)} ({own[0]['term']})" for own in by_place(rows)), 2)

    if len(rows := leading[leading["confounded_by"].notna()]):
        yield Doubt(
            1.2 * EFFECT,
            f"The regions' {confounds(rows.to_dict('records'))} changes with the same term, which "
            f"could explain the effect on {named(rows)}.",
            "Do not report that as a change of neural influence; give the regional difference "
            "beside it (see Effects).",
        )
    if len(rows := leading[leading["motion_related"]]):
        adjusted = "mean_fd" in cohort.base.record["Covariates"]
        yield Doubt(
            METHOD if adjusted else EFFECT,
            f"The edge of a named effect is also related to head motion: {named(rows)}.",
            "Check that the effect holds under a stricter group.max_motion."
            if adjusted
            else "Add --covariates mean_fd, and see whether the effect stays.",
        )
    for note, rows in leading.groupby("note"):
        remedy = "Look at the subjects' values under Effects before you rely on it."
        yield Doubt(EFFECT / 2, f"The test of {named(rows)} has a note: {note}.", remedy)
    if untested := [term for term, tests in findings.tests.items() if not tests]:
        remedy = "See the notes in the tables of tests, and drop or merge what they name."
        yield Doubt(EFFECT, f"{listing(untested)} could not be tested.", remedy)


def _of_networks(cohort: Cohort) -> Iterator[Doubt]:
    for note, rows in passing(cohort).reindex(columns=["term", "note"]).groupby("note"):
        terms = listing(rows["term"].unique())
        remedy = "Look at the subjects' values on its edges before you rely on it."
        yield Doubt(EFFECT / 2, f"A whole-network test of {terms} has a note: {note}.", remedy)


def _of_arrows(cohort: Cohort) -> Iterator[Doubt]:
    directed = any(cohort.analysis.methods[name].record["Directed"] for name in cohort.edges)
    if directed and cohort.scene.supported is None:
        yield Doubt(
            DATA,
            "No arrow has been checked against the regions' delay and noise, which can give every "
            "method the same false direction.",
            "Run the group level again, to get the verdict.",
        )


def _of_left_out(cohort: Cohort) -> Iterator[Doubt]:
    size, noun = len(cohort.subjects), "scans" if "scan_id" in cohort.subjects else "subjects"
    if statuses := collections.Counter(status for _, status, _ in cohort.base.record["LeftOut"]):
        count, lost = statuses.total(), statuses.total() > statuses["excluded"]
        why = listing(f"{n} {status}" for status, n in statuses.items())
        yield Doubt(
            DATA * (lost + count / (size + count)),
            f"{count} of {size + count} {noun} are left out ({why}).",
            "See Exclusions, mend what failed, and run the participant level for those subjects."
            if lost
            else "See Exclusions, and check that they do not come mostly from one group.",
        )
    fewer = {
        name: len(step.record["LeftOut"])
        for name, step in cohort.analysis.methods.items()
        if step.done and step.record.get("LeftOut")
    }
    if fewer:
        counts = listing(f"{name} leaves out {count}" for name, count in fewer.items())
        yield Doubt(
            DATA * max(fewer.values()) / max(size, 1),
            f"Some methods use fewer subjects: {counts}.",
            "See Exclusions, and report each method's own number of subjects.",
        )


def _of_sample(cohort: Cohort, findings: Findings) -> Iterator[Doubt]:
    small = [
        f"{term} {level} ({n})"
        for term in cohort.base.record["Factors"]
        for level, n in cohort.sizes(term).items()
        if n < _SMALL_GROUP
    ]
    if small:
        yield Doubt(
            DATA / 2,
            f"Groups this small can show only large effects: {listing(small, 5)}.",
            "Do not read the lack of an effect as its absence; merge levels if you can.",
        )
    if len(cohort.subjects) and cohort.subjects["mean_fd"].isna().all():
        yield Doubt(
            DATA if len(findings.leading) else METHOD / 2,
            "The input does not record head motion, so no result could be checked against it.",
            "Add each subject's mean motion to participants.tsv, and pass it to --covariates."
            if findings.tests
            else "Check that the pipeline that made the series dealt with motion.",
        )
