"""The order of the group's page."""

from pathlib import Path

import pandas as pd

from bidsconn.derivatives import names, reader
from bidsconn.report import steps, widgets
from bidsconn.report.doubts import why_not_done
from bidsconn.report.group import networks, sample, verdict, whole
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.effects import effects
from bidsconn.report.group.findings import read_findings
from bidsconn.report.group.summary import answer, summary
from bidsconn.report.markup import Html
from bidsconn.report.page import Sections, write_parts


def write_group_report(
    root: Path, own: steps.OwnBlocks, left_out: steps.LeftOut, name: str | None = None
) -> Path:
    """Write an analysis's page from the group's derivatives, and return its path."""
    pages = (names.subject_report(root, subject) for subject in reader.subjects(root))
    links = {page.stem: widgets.anchor(page.stem, page.name) for page in pages if page.exists()}
    analyses = reader.read_cohorts(root, name)
    parts = {
        analysis.base.name.replace("_", " ") or "All data": _sections(
            Cohort(analysis, links), own, left_out
        )
        for analysis in analyses
    }
    if analyses:
        parts[""] = {"Methods": steps.methods_section(analyses)}
    else:
        parts[""] = {"Summary": widgets.note("The group level has no results.", "warning")}
    path = names.group_report(root, name)
    write_parts(
        path,
        f"Group report: {name}" if name else "Group report",
        parts,
        beside=widgets.finder(links),
    )
    return path


def _sections(cohort: Cohort, own: steps.OwnBlocks, left_out: steps.LeftOut) -> Sections:
    if not cohort.base.done:
        return {"Summary": widgets.note(why_not_done(cohort.base), "warning")}
    findings = read_findings(cohort)
    absent = left_out(cohort.analysis)
    sections = {"Summary": summary(cohort, answer(cohort, findings), list(absent))}
    if cohort.verdict is not None:
        sections["Links"] = verdict.links(cohort)
    if findings.tests:
        sections["Effects"] = effects(cohort, findings)
    if cohort.base.has(names.NETWORK_FINDINGS):
        sections["Whole networks"] = whole.networks(cohort)
    if repeated := whole.reliability(cohort):
        sections["Reliability"] = repeated
    if cohort.edges:
        sections["Networks"] = networks.explorer(cohort)
        sections["Methods compared"] = networks.agreement(cohort)
    sections["Motion"] = sample.motion(cohort)
    for name, output in cohort.analysis.methods.items():
        sections[steps.title_of(output)] = _method(cohort, name, own)
    sections |= {"Methods left out": widgets.bullets(widgets.labelled(absent))} if absent else {}
    sections |= {"Subjects": sample.subjects(cohort), "Exclusions": sample.exclusions(cohort)}
    root = cohort.base.root
    saved = [widgets.link(path, root) for path in names.figures(root, cohort.base.entities)]
    return sections | ({"Figures for a paper": widgets.bullets(saved)} if saved else {})


def _method(cohort: Cohort, name: str, own: steps.OwnBlocks) -> Html:
    output, tests = cohort.analysis.methods[name], []
    for what, tail in (("edges", names.EDGE_STATS), ("node degrees", names.NODE_STATS)):
        if len(rows := cohort.tables(tail).get(name, pd.DataFrame())):
            rows = rows.sort_values("p", kind="stable")
            table = steps.written_table(output, tail, rows, "Smallest p first.")
            tests.append(widgets.fold(f"Tests of the {what}", table))
    return steps.method_section(output, cohort.edges.get(name), cohort.scene, own, *tests)
