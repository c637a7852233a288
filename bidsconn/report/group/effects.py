"""The significant effects: the subjects' values behind them, and their tables."""

import itertools

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.report import steps, widgets
from bidsconn.report.blocks import Chart, Mark, Panel
from bidsconn.report.group.cohort import OUTCOME, Cohort, outcome_keys
from bidsconn.report.group.findings import (
    REGIONAL,
    SIZES,
    Findings,
    Row,
    by_place,
    measure,
    p_value,
    place,
    site,
    size,
)
from bidsconn.report.group.panels import term_marks
from bidsconn.report.markup import Html, counted, join
from bidsconn.report.render import render

_MOST_PLOTS, _MOST_SIZES = 12, 8
_SHOWN = ["term", "where", "method", "measure", "test", "size", "p_study", "effect", *SIZES[:2]]
_SHOWN += ["statistic", "p", "p_fdr", "p_check", "p_fwe", "n", "motion_related", *REGIONAL, "note"]
_PAIRS = [
    "term",
    "where",
    "measure",
    "first",
    "second",
    "size",
    "p_holm",
    "effect",
    *SIZES[:2],
    "n",
]
_PLOTTED = {
    "": "A dot is a scan, not adjusted for the other terms.",
    "box": "Boxes show the median and quartiles, with whiskers to the last value within 1.5 box "
    "heights.",
    "lines": "A thin line joins one person's scans; a thick one is the mean of those with several.",
}


def effects(cohort: Cohort, findings: Findings) -> Html:
    """The effects that lead, and folded away those that pass only within their family."""
    leading, others = findings.leading, findings.others
    rule = (
        "An effect leads when its p_study is under {:g}: the false discovery rate over all "
        "methods and measures, for each term apart. The GLM decides, since it adjusts each term "
        "for the others; the other tests decide only where no GLM ran. confounded_by says "
        "whether the two regions' delay or noise changes with the same term."
    )
    parts = [widgets.note(rule.format(cohort.alpha), "aside")]
    if len(leading):
        charts = [leading_chart(cohort, findings), _sizes(cohort, leading)]
        parts += [render(charts, cohort.scene), _table(cohort, leading)]
    else:
        parts.append(widgets.note("No effect passes this correction."))
    parts += _contrasts(cohort)
    if len(others):
        repeated = set(map(site, leading.to_dict("records")))
        fresh = others[[site(row) not in repeated for row in others.to_dict("records")]]
        words = (
            f"These rows have p_fdr under {cohort.alpha:g} among the tests of one method, measure, "
            "term and test, but fail the correction over the study or p_check, or their test does "
            "not decide. A study has many such families, so expect some rows here by chance."
        )
        parts += [
            widgets.heading("Passing only within their own family"),
            widgets.note(words, "aside"),
            widgets.fold(
                counted(len(others), "row"),
                render([_chart(cohort, fresh, "p_fdr")], cohort.scene),
                _table(cohort, others),
            ),
        ]
    return join(parts)


def leading_chart(cohort: Cohort, findings: Findings) -> Chart:
    """The subjects' values behind the effects that lead."""
    return _chart(cohort, findings.leading, "p_study")


def _values(cohort: Cohort) -> dict[tuple, pd.Series]:
    """By outcome, each subject's value, in the order of the subjects' table."""
    values, key = {}, "scan_id" if "scan_id" in cohort.subjects else "participant_id"
    for name, rows in cohort.tables(names.EFFECTS).items():
        rows = rows.assign(method=name, scan_id=rows.get("scan_id", rows["participant_id"]))
        rows = rows.drop_duplicates([*OUTCOME, key])
        for _, own in rows.groupby(OUTCOME, dropna=False, sort=False):
            by_subject = own.set_index(key)["value"]
            values[outcome_keys(own.head(1))[0]] = by_subject.reindex(cohort.subjects[key])
    return values


def _chart(cohort: Cohort, rows: pd.DataFrame, p: str) -> Chart:
    """A panel for each term on each pair or region: its strongest effect whose values were kept."""
    values, places = _values(cohort), by_place(rows.assign(key=outcome_keys(rows)))
    kept = (next((row for row in own if row["key"] in values), None) for own in places)
    panels = [
        _panel(cohort, row, values[row["key"]].to_numpy(float), p)
        for row in itertools.islice(filter(None, kept), _MOST_PLOTS)
    ]
    some = f", for {len(panels)} of {len(places):,}" * (len(panels) < len(places))
    words = f"The strongest effect on each pair or region{some}; the table has them all. "
    kinds = {"lines" if mark.faint else mark.kind for panel in panels for mark in panel.marks}
    return Chart(
        panels, words + " ".join(text for kind, text in _PLOTTED.items() if kind in {"", *kinds})
    )


def _panel(cohort: Cohort, row: Row, values: np.ndarray, p: str) -> Panel:
    term = row["term"]
    title = f"{place(row, cohort)}\n{row['test']}, {p} = {p_value(row[p], cohort.alpha)}"
    marks, along = term_marks(cohort, term, values)
    return Panel(marks, title, along, measure(row))


def _sizes(cohort: Cohort, rows: pd.DataFrame) -> Chart:
    """For each term, the sizes of its strongest effects with their intervals."""
    panels = []
    for (term, kind), own in rows.groupby(["term", "size_kind"], sort=False):
        strongest = pd.DataFrame([same[0] for same in by_place(own)[:_MOST_SIZES]])
        labels = [place(row, cohort) for row in strongest.to_dict("records")]
        marks = [
            Mark("hline", y=[0], dashed=True),
            Mark("interval", labels, strongest["size_low"], strongest["size_high"]),
            Mark("points", labels, strongest["effect_size"]),
        ]
        panels.append(Panel(marks, str(term), y_label=f"effect size ({kind})"))
    caption = (
        "Effect sizes with 95% intervals. These effects were picked for being strong, so expect "
        "smaller ones in a new study."
    )
    return Chart(panels, caption)


def _contrasts(cohort: Cohort) -> list[Html]:
    """By method, each two levels of the factors that pass."""
    tables = {
        name: steps.written_table(
            cohort.analysis.methods[name],
            names.CONTRASTS,
            _in_words(cohort, rows.assign(method=name), _PAIRS),
        )
        for name, rows in cohort.tables(names.CONTRASTS).items()
    }
    words = "Where a factor of three or more levels passes, each two of them are compared."
    heading = [widgets.heading("Which levels differ"), widgets.note(words, "aside")]
    return [*heading, widgets.switch("Method", tables)] if tables else []


def _table(cohort: Cohort, rows: pd.DataFrame) -> Html:
    if not rows["motion_related"].any():
        rows = rows.drop(columns="motion_related")
    return steps.written_table(cohort.base, names.FINDINGS, _in_words(cohort, rows, _SHOWN))


def _in_words(cohort: Cohort, rows: pd.DataFrame, shown: list[str]) -> pd.DataFrame:
    records = rows.to_dict("records")
    where, sizes = [place(row, cohort) for row in records], [size(row) or None for row in records]
    return rows.assign(where=where, size=sizes).reindex(columns=shown).dropna(axis=1, how="all")
