"""Direction from skewness in the reports: the evidence behind each arrow, and each abstention."""

import numpy as np

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Panel

_MOST_INTERVALS, _MOST_ROWS = 25, 200


def subject_blocks(output: Output) -> list[Block]:
    """Every direct link once, in its favoured direction."""
    edges = output.table(names.EDGES)
    links = edges[(edges["adjacent"] == 1) & (edges["weight"] > 0)]
    if links.empty:
        return []
    cases = [links["two_cycle"] == 1, links["abstained"] == 1]
    links = links.assign(call=np.select(cases, ["two-cycle", "abstained"], "one way"))
    links = links.sort_values("partial", key=abs, ascending=False)
    shown = links[:_MOST_INTERVALS].sort_values("weight", ascending=False)
    joint = shown["call"].map({"one way": " → ", "two-cycle": " ↔ ", "abstained": " ? "})
    labels = list(shown["source"] + joint + shown["target"])
    low, high = shown["weight"] - 2 * shown["se"], shown["weight"] + 2 * shown["se"]
    marks = [Mark("hline", y=[0.0], dashed=True), Mark("interval", labels, low, high)]
    marks += [
        Mark("points", labels, shown["weight"].where(shown["call"] == call), label=call)
        for call in sorted(set(shown["call"]))
    ]
    columns = ["source", "target", "call", "weight", "confidence", "p_fdr", "partial"]
    return [
        Heading("Evidence for each direction"),
        Chart(
            [Panel(marks, y_label="Orientation score")],
            f"The score with two standard errors each way, for the {len(shown)} strongest links. "
            "Each is shown in its favoured direction, so all lie above 0, even by chance.",
        ),
        Grid(links[columns][:_MOST_ROWS], "The direct links, with those that get no arrow."),
    ]


group_blocks = subject_blocks
