"""Copula directional dependence in the reports: which direction is stronger, and for whom."""

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Network, Panel, Switch, Text

_MOST_INTERVALS = 25
_PAPER_LEVEL = 0.01


def subject_blocks(output: Output) -> list[Block]:
    """The selected pairs in their stronger direction, as in the paper's Figure 9 and Table 5."""
    edges = output.table(names.EDGES)
    pairs = edges[(edges["delta"] > 0) & (edges["selected"] == 1)]
    if pairs.empty:
        return []
    pairs = pairs.sort_values("weight", ascending=False)
    shown, favoured = pairs[:_MOST_INTERVALS], pairs[pairs["favoured"] == 1]
    labels = list(shown["source"] + " → " + shown["target"])
    marks = [
        Mark("hline", y=[0.0], dashed=True),
        Mark("interval", labels, shown["delta_low"], shown["delta_high"]),
        Mark("points", labels, shown["delta"]),
    ]
    columns = ["source", "target", "weight", "delta", "delta_low", "delta_high", "lfdr", "favoured"]
    return [
        Heading("Which direction is stronger?"),
        Network(favoured, "The selected edges whose interval of delta lies above 0.")
        if len(favoured)
        else Text("No selected pair has an interval of delta that lies above 0."),
        Chart(
            [Panel(marks, y_label="delta")],
            f"Delta and its 95% interval, for the {len(shown)} strongest selected pairs. The "
            "intervals are not adjusted for the number of pairs.",
        ),
        Grid(pairs[columns], "Each selected pair in its stronger direction."),
    ]


def group_blocks(output: Output) -> list[Block]:
    """The directions that the subjects share, and the edges that each factor bears on."""
    edges = output.table(names.EDGES)
    alpha = output.record["Settings"].get("group.alpha", 0.05)
    shared = edges[(edges["delta"] > 0) & (edges["delta_p_fdr"] < alpha)]
    test = f"Wilcoxon test of delta over subjects, at a false discovery rate of {alpha:g}"
    blocks: list[Block] = [
        Heading("Directions that the subjects share"),
        Network(
            shared.assign(selected=1),
            f"Pairs in their stronger direction ({test}). On simulated BOLD such arrows "
            "often point from effect to cause.",
        )
        if len(shared)
        else Text(f"No pair has a consistently stronger direction ({test})."),
    ]
    if output.has(names.EDGE_STATS):
        blocks += _sensitive(edges, output.table(names.EDGE_STATS), alpha)
    return blocks


def _sensitive(edges: pd.DataFrame, stats: pd.DataFrame, alpha: float) -> list[Block]:
    """The paper's "age-sensitive" and like networks: the edges with p < 0.01 in any test."""
    low = stats[(stats["measure"] == "weight") & (stats["p"] < _PAPER_LEVEL)]
    options: dict[str, list[Block]] = {}
    for term, rows in low.groupby("term", sort=False):
        least = rows.groupby(["source", "target"], as_index=False)["p_fdr"].min()
        caption = (
            f"The {len(least)} of {len(edges)} edges with an unadjusted p under {_PAPER_LEVEL:g} "
            f"for {term} in some test, which is the rule of Lee and Kim (2019). Chance gives about "
            f"{_PAPER_LEVEL * len(edges):.1f} a test; {(least['p_fdr'] < alpha).sum()} pass a "
            f"false discovery rate of {alpha:g}."
        )
        network = edges.merge(least[["source", "target"]]).assign(selected=1)
        options[str(term)] = [Network(network, caption)]
    return [Heading("Sensitive networks"), Switch("Term", options)] if options else []
