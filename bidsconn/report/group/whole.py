"""The tests of whole networks, and the reliability of repeated scans."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.report import steps, widgets
from bidsconn.report.blocks import Block, Chart, Grid, Mark, Panel
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.findings import SIZES, Row, measure, p_value
from bidsconn.report.markup import Html, counted, join
from bidsconn.report.render import render

_MOST_DRAWN = 6
_SHOWN = ["term", "test", "method", "measure", "p_study", "source", "target", "lag", "component"]
_SHOWN += ["edges", "regions", "statistic", "p", "effect", *SIZES, "note"]
_RULE = (
    "With many regions, an effect that is spread over many edges is found here sooner than edge by "
    "edge. omnibus asks whether the networks differ at all. nbs finds connected sets of edges: it "
    "says that a set holds an effect, and not which of its edges do. means tests the mean edge "
    "from one of the atlas's networks to another. p_study corrects over all methods and measures."
)


def passing(cohort: Cohort) -> pd.DataFrame:
    """The tests of whole networks that pass the correction over the study."""
    if not cohort.base.has(names.NETWORK_FINDINGS):
        return pd.DataFrame(columns=_SHOWN)
    rows = cohort.base.table(names.NETWORK_FINDINGS)
    return rows[rows["p_study"] < cohort.alpha]


def sentence(cohort: Cohort, rows: pd.DataFrame) -> str:
    """One term's strongest passing test of each kind."""
    words = {
        "omnibus": "the whole network",
        "nbs": "a connected set of {edges:.0f} edges",
        "means": "the mean from {source} to {target}",
    }
    parts = [
        f"{words[row['test']].format(**row)} ({measure(row)}, corrected p = "
        f"{p_value(row['p_study'], cohort.alpha)})"
        for row in rows.drop_duplicates("test")
        .sort_values("test", ascending=False)
        .to_dict("records")
    ]
    return f"an effect on {'; on '.join(parts)}."


def networks(cohort: Cohort) -> Html:
    """What passes, its components as drawings, and every test folded away."""
    base, found = cohort.base, passing(cohort)

    def listed(rows: pd.DataFrame) -> Html:
        return steps.written_table(
            base, names.NETWORK_FINDINGS, rows.reindex(columns=_SHOWN).dropna(axis=1, how="all")
        )

    parts = [widgets.note(_RULE, "aside")]
    parts.append(listed(found) if len(found) else widgets.note("No test passes this correction."))
    drawable = (found["edges"] > 1) & found["method"].isin(cohort.edges)
    components = found[(found["test"] == "nbs") & drawable].head(_MOST_DRAWN)
    drawings = {
        f"{row['term']}: {measure(row)}, component {row['component']:g}": _component(cohort, row)
        for row in components.to_dict("records")
    }
    rows = base.table(names.NETWORK_FINDINGS)
    parts += [
        widgets.switch("Component", drawings),
        widgets.fold(counted(len(rows), "test"), listed(rows)),
    ]
    return join(parts)


def _component(cohort: Cohort, row: Row) -> Html:
    output = cohort.analysis.methods[row["method"]]
    edges = output.table(names.COMPONENTS)
    for key in ("term", "measure", "component"):
        edges = edges[edges[key] == row[key]]
    signed = edges["effect"].notna().all()
    drawn = edges.assign(weight=edges["effect" if signed else "statistic"], selected=1)
    caption = f"The component's edges, by the term's {'effect' if signed else 'F'} on each."
    directed = output.record["Directed"]
    if blocks := cohort.scene.by_network(drawn, "The component.", directed=directed):
        return blocks
    drawing = cohort.scene.network(drawn, directed=directed)
    return widgets.network(drawing, caption, source=steps.source(output, names.COMPONENTS))


def reliability(cohort: Cohort) -> Html:
    """Each method's intraclass correlations; nothing when nobody has two scans."""
    tables = {
        n: rows for n, rows in cohort.tables(names.RELIABILITY).items() if rows["icc"].count()
    }
    if not tables:
        return Html()
    listed = {
        name: steps.written_table(
            cohort.analysis.methods[name],
            names.RELIABILITY,
            rows.sort_values("icc", ascending=False),
        )
        for name, rows in tables.items()
    }
    rows = pd.concat(tables, names=["method"]).reset_index("method")
    folded = widgets.fold("Every edge", widgets.switch("Method", listed))
    return join([render(list(_icc_blocks(rows))), folded])


def _icc_blocks(rows: pd.DataFrame) -> Iterator[Block]:
    labels = (rows["method"] + " " + rows["measure"].str.replace("_", " ")).tolist()
    marks = [Mark("hline", y=[0], dashed=True), Mark("box", labels, rows["icc"].to_numpy(float))]
    yield Chart(
        [Panel(marks, y_label="ICC")],
        "Test-retest reliability: the share of an edge's variance that lies between people. A dot "
        "is an edge. One near 0 can show a group's mean or change, but says little of a person.",
    )
    grouped = rows.assign(above=np.where(rows["icc"].isna(), np.nan, rows["icc_low"] > 0))
    yield Grid(
        grouped.groupby(["method", "measure"], sort=False, as_index=False).agg(
            edges=("icc", "count"),
            subjects=("n", "max"),
            median_icc=("icc", "median"),
            median_agreement=("icc_agreement", "median"),
            share_above_0=("above", "mean"),
        ),
        "share_above_0 is the share of the edges whose 95% interval lies above 0.",
    )
