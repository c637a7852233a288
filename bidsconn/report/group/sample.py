"""Who is in the cohort, how much they moved, and who is left out."""

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.report import steps, widgets
from bidsconn.report.blocks import Chart, Mark, Panel
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.panels import boxes
from bidsconn.report.markup import Html, join
from bidsconn.report.render import render
from bidsconn.report.table import table

_MOST_SUBJECTS = 5000
_FD = "mean FD (mm)"


def motion(cohort: Cohort) -> Html:
    """Motion by group, and how the edges relate to it."""
    chart = motion_chart(cohort)
    if not chart.panels:
        return widgets.note("The input does not record head motion.", "aside")
    tables = cohort.tables(names.MOTION_STATS).items()
    related = {name: _related(cohort, name, rows) for name, rows in tables if rows["p"].count()}
    return join([render([chart]), widgets.switch("Method", related) if related else ""])


def motion_chart(cohort: Cohort) -> Chart:
    """Each subject's motion, for everyone and by group; no panel when none is recorded."""
    moved = cohort.subjects["mean_fd"].to_numpy(float)
    if pd.isna(moved).all():
        return Chart([])
    panels = [Panel([Mark("histogram", moved)], x_label=_FD, y_label="subjects")]
    panels += [
        Panel([boxes(cohort, factor, moved)], x_label=factor, y_label=_FD)
        for factor in cohort.base.record["Factors"]
    ]
    caption = (
        "Mean framewise displacement (FD) of each subject. Where groups differ in motion, an edge "
        "that follows motion can pass for a group effect."
    )
    return Chart(panels, caption)


def _related(cohort: Cohort, name: str, rows: pd.DataFrame) -> Html:
    caption = (
        f"Spearman's correlation of each edge with mean FD, the strongest first; "
        f"{(rows['p_fdr'] < cohort.alpha).sum():,} of {rows['p'].count():,} "
        f"pass FDR {cohort.alpha:g}."
    )
    output, rows = cohort.analysis.methods[name], rows.sort_values("p", kind="stable")
    return steps.written_table(output, names.MOTION_STATS, rows, caption)


def subjects(cohort: Cohort) -> Html:
    """Every subject, leading to their page; and the regions."""
    base, regions = cohort.base, cohort.regions
    listed = steps.written_table(
        base, names.SUBJECTS, cohort.subjects, links=cohort.links, most=_MOST_SUBJECTS
    )
    return join(
        [listed, widgets.fold("Regions", steps.written_table(base, names.REGIONS, regions))]
    )


def exclusions(cohort: Cohort) -> Html:
    """Who is left out of everything, of the tests or of one method, and why."""
    base, rows = cohort.base, cohort.analysis.left_out()
    if not rows:
        return widgets.note("No subject is left out.")
    return table(
        pd.DataFrame(rows, columns=["participant_id", "left out of", "status", "reason"]),
        "Excluded is by a stated rule, failed is by an error, and missing was not run.",
        source=widgets.link(
            names.exclusions(base.root, base.entities.get(names.ANALYSIS)), base.root
        ),
        links=cohort.links,
        most=_MOST_SUBJECTS,
    )
