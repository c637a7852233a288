"""A cohort's answer, for the first screen and the terminal: verdict, effects and doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bidsconn.derivatives.reader import Analysis
from bidsconn.errors import listing
from bidsconn.report import widgets
from bidsconn.report.doubts import Doubt, ranked
from bidsconn.report.group import verdict, whole
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.doubts import cohort_doubts
from bidsconn.report.group.findings import (
    Findings,
    Row,
    by_place,
    confounds,
    measure,
    p_value,
    place,
    read_findings,
    size,
    tendency,
)
from bidsconn.report.markup import Html, counted, printable

_MOST_NAMED = 3


class Line(NamedTuple):
    """Words about a term or a place, and the lines under them."""

    about: str
    words: str
    details: Sequence["Line"] = ()

    def __str__(self) -> str:
        return f"{self.about}: {self.words}" if self.about else self.words


@dataclass(frozen=True)
class Answer:
    """Plain text. ``arrows`` names the strongest supported arrows."""

    verdict: Sequence[str]
    arrows: Sequence[str]
    effects: Sequence[Line]
    doubts: Sequence[Doubt]
    lesser_doubts: Sequence[Doubt]

    def lines(self) -> list[str]:
        """The first screen, as the terminal shows it."""
        lines = ["Verdict", *(f"  {words}" for words in self.verdict)]
        lines += [f"  Supported: {'; '.join(self.arrows)}"] * bool(self.arrows)
        lines.append("Group effects")
        for line in self.effects:
            lines += [f"  {line}", *(f"    {detail}" for detail in line.details)]
        lines += ["What to doubt"] * bool(self.doubts)
        lines += [f"  {rank}. {doubt}" for rank, doubt in enumerate(self.doubts, 1)]
        return list(map(printable, lines))


def read_answer(analysis: Analysis) -> Answer:
    """The answer of a cohort that is done."""
    cohort = Cohort(analysis)
    return answer(cohort, read_findings(cohort))


def answer(cohort: Cohort, findings: Findings) -> Answer:
    """What the study found, and how far to believe it."""
    return Answer(
        verdict.sentences(cohort),
        verdict.strongest_arrows(cohort),
        list(_effects(cohort, findings)),
        *ranked(cohort_doubts(cohort, findings)),
    )


def summary(cohort: Cohort, found: Answer, not_run: Sequence[str]) -> Html:
    """The first screen."""
    record = cohort.base.record
    regions, measured = len(record["Regions"]), len(cohort.measured.names)
    values: dict[str, object] = {
        "Subjects": f"{cohort.people:,}",
        "Left out": len(record["LeftOut"]),
        "Regions": regions if measured == regions else f"{measured} with data, of {regions}",
        "Methods": [name for name, step in cohort.analysis.methods.items() if step.done],
    }
    if "scan_id" in cohort.subjects:
        values["Scans"] = f"{len(cohort.subjects):,}"
    if record.get("Clusters"):
        values[f"Clusters ({record['Clusters']})"] = f"{cohort.subjects['cluster_id'].nunique():,}"
    if not_run and cohort.scene.networks:
        values["Methods left out"] = not_run
    for term in record["Factors"]:
        sizes = cohort.sizes(term).items()
        values[f"Factor {term}"] = listing((f"{level} ({n})" for level, n in sizes), 5)
    if covariates := record["Covariates"]:
        kinds = ("a factor" if name in record["Levels"] else "a number" for name in covariates)
        values["Covariates"] = [f"{n} ({kind})" for n, kind in zip(covariates, kinds, strict=True)]
    template = widgets.TEMPLATES.get_template("summary.html")
    return Html(template.render(facts=values, answer=found, picture=verdict.picture(cohort)))


def _effects(cohort: Cohort, findings: Findings) -> Iterator[Line]:
    if not findings.tests:
        yield Line("", "No groups were compared. Name columns with --factors or --covariates.")
    corrected = f"correction over all methods and measures (FDR {cohort.alpha:g})"
    wholes = dict(list(whole.passing(cohort).groupby("term", sort=False)))
    for term, rows in findings.leading.groupby("term", sort=False):
        places = by_place(rows)
        pairs = sum(pd.isna(own[0]["region"]) for own in places)
        tally = {"pair": pairs, "region": len(places) - pairs}
        where = " and ".join(counted(count, noun) for noun, count in tally.items() if count)
        named = (places[:pairs] or places)[:_MOST_NAMED]  # degrees mostly repeat the edges
        more = " All are under Effects." * (len(named) < len(places))
        details = [_effect(cohort, own) for own in named]
        more += " See also Whole networks." * (term in wholes)
        yield Line(str(term), f"effects on {where} pass {corrected}.{more}", details)
    led = set(findings.leading["term"])
    for term, rows in wholes.items():
        if term not in led:
            words = whole.sentence(cohort, rows)
            yield Line(str(term), f"no single edge passes {corrected}, but there is {words}")
    led |= set(wholes)
    if quiet := [term for term, tests in findings.tests.items() if tests and term not in led]:
        yield Line(listing(quiet), f"no effect passes {corrected}.")
    if untested := [term for term, tests in findings.tests.items() if not tests]:
        yield Line(listing(untested), "not tested.")


def _effect(cohort: Cohort, rows: Sequence[Row]) -> Line:
    """A place's strongest effect. Other methods see the same series, so they confirm nothing."""
    first = rows[0]
    test = "" if first["test"] == "glm" else f"{first['test']}, "
    evidence = f"{test}corrected p = {p_value(first['p_study'], cohort.alpha)}"
    evidence = "; ".join(filter(None, [size(first), evidence]))
    words = f"{measure(first)} {tendency(first, cohort)} ({evidence})."
    if kinds := confounds(rows):
        words += f" The regions' {kinds} changes with {first['term']} too."
    elif pd.notna(first["delay_p"]) and pd.notna(first["noise_p"]):
        words += " Their delay and noise show no such change."
    else:
        words += " Delay and noise were not checked."
    directed = cohort.analysis.methods[first["method"]].record["Directed"]
    if directed and cohort.scene.unsupported(first["source"], first["target"]):
        words += " The direction is not supported."
    return Line(place(first, cohort), words)
