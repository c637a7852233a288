"""The verdict on each link: its picture, its words and its table."""

from typing import TYPE_CHECKING

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.report import steps, widgets
from bidsconn.report.figures import svg
from bidsconn.report.figures.networks import MOST_DRAWN_EDGES, Networks
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.markup import Html, counted, join

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_ROWS = 8, 1000
_MEANINGS = {
    "supported": "The evidence for this direction cannot come from the regions' delay, gain or "
    "noise, and it repeats in both halves of the cohort.",
    "doubtful": "A method gives this direction, but a difference in delay or noise could give it "
    "too. Report the link, and not its direction.",
    "undirected": "The regions are directly linked. The direction is not known, or it runs both "
    "ways.",
}


def sentences(cohort: Cohort) -> list[str]:
    """The verdict, summed up."""
    if said := cohort.base.record.get("Verdict"):
        return list(said)
    if cohort.verdict is None:
        return ["There is no verdict on the directions. Each method's own are under Networks."]
    counts = cohort.verdict["grade"].value_counts()
    tally = ", ".join(f"{counts.get(grade, 0):,} {grade}" for grade in _MEANINGS)
    return [f"{counted(len(cohort.verdict), 'direct link')}: {tally}."]


def strongest_arrows(cohort: Cohort) -> list[str]:
    """The first few supported arrows, and how many more there are."""
    if cohort.verdict is None:
        return []
    rows = _ordered(cohort.verdict).query("grade == 'supported'")
    arrows = [f"{row.source} → {row.target}" for row in rows.itertuples()]
    if len(arrows) > _MOST_NAMED + 1:
        arrows[_MOST_NAMED:] = [f"and {len(arrows) - _MOST_NAMED:,} more"]
    return arrows


def figure(cohort: Cohort, size: float, most_width: float) -> "Figure":
    """The links on a circle, beside a simulation's true ones; a whole brain's by network."""
    from bidsconn.report.figures.verdict import network_figure, verdict_figure

    if networks := _networks(cohort):
        return network_figure(cohort.verdict, networks, size, most_width)
    return verdict_figure(cohort.verdict, cohort.truth, cohort.measured, size, most_width)


def picture(cohort: Cohort) -> Html:
    """The verdict for the first screen; nothing when there is none."""
    if cohort.verdict is None:
        return Html()
    from bidsconn.report.figures.style import inline, styled

    with styled(svg.TEXT):
        drawing = inline(figure(cohort, svg.TEXT, svg.WIDTH), "Verdict")
    caption = "" if cohort.truth is None else _against_truth(cohort.verdict, cohort.truth)
    if networks := _networks(cohort):
        caption = f"The networks are {networks.origin}; their sizes are in brackets."
    return widgets.figure(drawing, caption)


def _networks(cohort: Cohort) -> Networks | None:
    """The networks by which the links are counted, when they are too many to draw."""
    many = cohort.verdict is not None and len(cohort.verdict) > MOST_DRAWN_EDGES
    return cohort.scene.networks if many and cohort.truth is None else None


def _against_truth(verdict: pd.DataFrame, truth: pd.DataFrame) -> str:
    true, found = _arrows(truth), _arrows(verdict[verdict["grade"] == "supported"])
    turned = sum((target, source) in true for source, target in found - true)
    pairs, links = ({frozenset(arrow) for arrow in _arrows(rows)} for rows in (truth, verdict))
    return (
        f"Supported arrows: {len(found & true)} true, {turned} reversed, "
        f"{len(found - true) - turned} between unconnected regions. Links: {len(links & pairs)} of "
        f"the {len(pairs)} true ones, and {len(links - pairs)} false."
    )


def _arrows(rows: pd.DataFrame) -> set[tuple[str, str]]:
    return set(zip(rows["source"], rows["target"], strict=True))


def links(cohort: Cohort) -> Html:
    """What the grades mean, and the evidence on each link."""
    rows = _ordered(cohort.verdict).dropna(axis=1, how="all")
    caption = "By grade, the strongest links first."
    table = steps.written_table(cohort.base, names.VERDICT, rows, caption, most=_MOST_ROWS)
    return join([widgets.bullets(widgets.labelled(_MEANINGS)), table])


def _ordered(verdict: pd.DataFrame) -> pd.DataFrame:
    by_size = verdict.sort_values("weight", key=abs, ascending=False, kind="stable")
    rank = {grade: i for i, grade in enumerate(_MEANINGS)}
    return by_size.sort_values("grade", key=lambda grades: grades.map(rank), kind="stable")
