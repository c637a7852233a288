"""The first screen: what was found, and what to doubt."""

import collections
from collections.abc import Iterator

import pandas as pd

from bidsconn.errors import listing
from bidsconn.report import steps, widgets
from bidsconn.report.group.cohort import OUTCOME, Cohort
from bidsconn.report.group.findings import Findings, measure, p_value, place, tendency
from bidsconn.report.markup import Html, counted, join

_MOST_NAMED = 3
_SMALL_GROUP = 10


def summary(cohort: Cohort, findings: Findings) -> Html:
    """The size of the study, and two short lists."""
    record = cohort.base.record
    values: dict[str, object] = {
        "Subjects": f"{len(cohort.subjects):,}",
        "Left out": len(record["LeftOut"]),
        "Regions": len(record["Regions"]),
        "Methods": [name for name, step in cohort.analysis.methods.items() if step.done],
    }
    values |= {f"Factor {term}": _sizes(cohort, term) for term in record["Factors"]}
    values |= {"Covariates": record["Covariates"]} if record["Covariates"] else {}
    found = [*_effects(cohort, findings), *_networks(cohort)]
    doubts = [*_doubts(cohort, findings), *steps.method_doubts(cohort.analysis)]
    doubts += _standing_doubts(cohort, findings)
    return join(
        [
            widgets.facts(values),
            widgets.card("What was found", found, "finding"),
            widgets.card("What to doubt", doubts or ["No check raised a warning."], "warning"),
        ]
    )


def _counts(cohort: Cohort, term: str) -> dict[str, int]:
    tally = collections.Counter(map(str, cohort.subjects[term]))
    return {level: tally[level] for level in cohort.levels[term]}


def _sizes(cohort: Cohort, term: str) -> str:
    return listing((f"{level} ({n})" for level, n in _counts(cohort, term).items()), 5)


def _effects(cohort: Cohort, findings: Findings) -> Iterator[str]:
    if not findings.tests:
        yield "No groups were compared. Name columns with --factors or --covariates."
    corrected = f"correction over all methods and measures (FDR {cohort.alpha:g})"
    for term, rows in findings.leading.groupby("term", sort=False):
        rows = rows.drop_duplicates(OUTCOME)
        passes = "passes" if len(rows) == 1 else "pass"
        opening = f": {counted(len(rows), 'effect')} {passes} {corrected}."
        yield join([widgets.bold(term), opening, widgets.bullets(_places(cohort, rows))])
    quiet = [
        t for t, tests in findings.tests.items() if tests and t not in set(findings.leading["term"])
    ]
    if quiet:
        yield join([widgets.bold(listing(quiet)), f": no effect passes {corrected}."])


def _places(cohort: Cohort, rows: pd.DataFrame) -> Iterator[str]:
    """A line for each of the strongest edges or regions, however many measures show it."""
    by_place: dict[frozenset, list] = {}
    for row in rows.to_dict("records"):
        ends = [row["region"]] if pd.notna(row["region"]) else [row["source"], row["target"], None]
        by_place.setdefault(frozenset(ends), []).append(row)
    for first, *rest in list(by_place.values())[:_MOST_NAMED]:
        test = "" if first["test"] == "glm" else f"{first['test']}, "
        evidence = f"{test}corrected p = {p_value(first['p_study'], cohort.alpha)}"
        words = f": {measure(first)} {tendency(first, cohort)} ({evidence})."
        others = dict.fromkeys(row["method"] for row in rest if row["method"] != first["method"])
        if others:
            words += f" There is also an effect here with {listing(others)}."
        elif len(cohort.edge_tests) > 1:
            words += " No other method shows it."
        if not others and cohort.analysis.methods[first["method"]].record["Warnings"]:
            words += f" Mind the doubts about {first['method']}."
        yield join([widgets.bold(place(first, cohort)), words])
    if (more := len(by_place) - _MOST_NAMED) > 0:
        yield f"{more:,} more {'pair or region' if more == 1 else 'pairs or regions'}: see Effects."


def _networks(cohort: Cohort) -> Iterator[str]:
    pairs = cohort.agreement
    if not cohort.edges:
        yield "No method gave a group network."
    else:
        linked = listing(
            f"{name} {(pairs[name] != 'none').sum():,}" for name in cohort.edges if name in pairs
        )
        agreed = int((pairs["verdict"] == "agree").sum())
        words = f" in each group network: {linked}."
        if sum(cohort.analysis.methods[name].record["Directed"] for name in cohort.edges) > 1:
            on = f"the direction of {counted(agreed, 'pair')}"
            words += (
                f" Two or more methods agree on {on}."
                if agreed
                else " No two methods agree on a direction."
            )
        yield join([widgets.bold("Linked pairs"), words])
    yield from steps.method_findings(cohort.analysis)


def _doubts(cohort: Cohort, findings: Findings) -> Iterator[str]:
    """Doubts about the named effects and the sample, which come before the methods' own."""
    record, leading = cohort.base.record, findings.leading.drop_duplicates([*OUTCOME, "term"])
    of_effects = f"of the {counted(len(leading), 'effect')} above"
    if moved := int(leading["motion_related"].sum()):
        yield f"For {moved} {of_effects}, the same edge is also related to head motion."
    for words, count in leading["note"].value_counts().items():
        yield f"For {count} {of_effects}: {words}."
    if untested := [term for term, tests in findings.tests.items() if not tests]:
        yield f"{listing(untested)} could not be tested; the notes in the tables of tests say why."
    if left_out := collections.Counter(status for _, status, _ in record["LeftOut"]):
        total = len(cohort.subjects) + left_out.total()
        why = listing(f"{count} {status}" for status, count in left_out.items())
        yield f"{left_out.total()} of {total} subjects are left out ({why}); see Exclusions."
    yield from record["Warnings"]
    steps_done = [(name, step) for name, step in cohort.analysis.methods.items() if step.done]
    if fewer := [
        f"{n} leaves out {len(s.record['LeftOut'])}"
        for n, s in steps_done
        if s.record.get("LeftOut")
    ]:
        yield f"Some methods use fewer subjects: {listing(fewer)}; see Exclusions."


def _standing_doubts(cohort: Cohort, findings: Findings) -> Iterator[str]:
    if opposed := int((cohort.agreement["verdict"] == "disagree").sum()):
        yield f"Methods give opposite directions for {counted(opposed, 'pair')}; see Agreement."
    small = [
        f"{term} {level} ({n})"
        for term in cohort.base.record["Factors"]
        for level, n in _counts(cohort, term).items()
        if n < _SMALL_GROUP
    ]
    if small:
        yield f"Groups this small can show only large effects: {listing(small, 5)}."
    if len(cohort.subjects) and cohort.subjects["mean_fd"].isna().all():
        yield "The input does not record head motion, so no result could be checked against it."
