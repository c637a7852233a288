"""Copula directional dependence in the reports: which direction is stronger, and for whom."""

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Network, Panel, Switch, Text

_MOST_INTERVALS = 25
_PAPER_LEVEL = 0.01
_EXAMPLES, _COUNTS, _VALUES = "desc-examples_points", "desc-design_counts", "desc-unadjusted_values"


def subject_blocks(output: Output) -> list[Block]:
    """The paper's account of one subject."""
    edges = output.table(names.EDGES)
    return [*_directions(edges), *(_checks(output, edges) if output.has(_EXAMPLES) else ())]


def _directions(edges: pd.DataFrame) -> list[Block]:
    """The selected pairs in their stronger direction, as in the paper's Figure 9 and Table 5."""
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
    known = edges.columns[edges.notna().any()]
    columns += [name for name in ("p_fdr", "delta_bias", "delta_sd", "delta_rmse") if name in known]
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


def _checks(output: Output, edges: pd.DataFrame) -> list[Block]:
    """The paper's Figures 6 to 8."""
    points, about = output.table(_EXAMPLES), output.sidecar(_EXAMPLES)
    normality = output.table("desc-normality_regions")
    least = normality.sort_values("w").iloc[0]
    ends = points["normal_quantile"].iloc[[0, -1]]
    quantiles = Panel(
        [
            Mark("points", points["normal_quantile"], points["sample_quantile"]),
            Mark("line", ends, ends, dashed=True),
        ],
        f"{about['Region']}\nW = {least['w']:.3f}, p = {least['p']:.2g}",
        "normal quantile",
        "standardised series",
    )
    caption = (
        "The edges' atanh(rho), and the mixture that gives their local FDR. The Q-Q plot of the "
        f"least normal region: Shapiro-Wilk gives p < 0.05 in {(normality['p'] < 0.05).sum()} of "
        f"{len(normality)}, taking the volumes as independent. The strongest pair, with the beta "
        "regression of each direction."
    )
    pair = _scatter(points, edges, about["Source"], about["Target"])
    return [Heading("Behind the numbers"), Chart([_mixture(output), quantiles, pair], caption)]


def _mixture(output: Output) -> Panel:
    rows, fit = output.table("desc-mixture_density"), output.results
    marks = [
        Mark("bars", rows["z"], rows["observed"]),
        Mark("line", rows["z"], rows["null"], label="null", dashed=True),
        Mark("line", rows["z"], rows["alternative"], label="alternative"),
    ]
    title = f"{fit['Null']} null\nSD {fit['NullSd']:.2f}, share {fit['NullShare']:.2f}"
    if fit["NullSd"] > 2 * rows["z"].max():
        title = "no null fits these edges\nits curve is flat"
    return Panel(marks, title, "atanh(rho)", "density")


def _scatter(points: pd.DataFrame, edges: pd.DataFrame, source: str, target: str) -> Panel:
    fits, grid = edges.set_index(["source", "target"]), np.linspace(0, 1, 41)
    forward, backward = (
        special.expit(fits.at[ends, "b0"] + fits.at[ends, "b1"] * grid)
        for ends in ((source, target), (target, source))
    )
    marks = [
        Mark("points", points["u"], points["v"]),
        Mark("line", grid, forward, label=f"{source} → {target}"),
        Mark("line", backward, grid, label=f"{target} → {source}"),
    ]
    return Panel(marks, "strongest pair\nas pseudo-observations", source, target)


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
    if output.has(_VALUES):
        blocks += _unadjusted(output.table(_VALUES), output.sidecar(_VALUES))
    if output.has(_COUNTS):
        blocks += _cross_table(output.table(_COUNTS), output.sidecar(_COUNTS))
    return blocks


def _cross_table(cells: pd.DataFrame, about: dict) -> list[Block]:
    """The paper's Table 3."""
    first, second = about["Factors"]
    counts = cells.pivot_table("subjects", "first", "second", "sum", sort=False)
    counts = counts.rename(columns=lambda level: f"{second} {level}").assign(
        total=counts.sum(axis=1)
    )
    counts = pd.concat([counts, counts.sum().to_frame("total").T])
    rough = " A cell expects under 5 subjects, so p is rough." * bool(cells["expected"].min() < 5)
    caption = (
        f"Chi-square test of independence: {about['ChiSquare']:.4g} with "
        f"{about['DegreesOfFreedom']} df, p = {about['P']:.3g}.{rough}"
    )
    rows = counts.rename(index=str).rename_axis(first).reset_index(allow_duplicates=True)
    return [Heading(f"Subjects by {first} and {second}"), Grid(rows, caption)]


def _unadjusted(values: pd.DataFrame, about: dict) -> list[Block]:
    """The paper's Figures 11 and 12."""
    options: dict[str, list[Block]] = {}
    for measure, rows in values.groupby("measure", sort=False):
        outcomes = rows.groupby(["source", "target", "region"], dropna=False, sort=False)
        caption = (
            f"The strongest effects with an unadjusted p under "
            f"{about['UnadjustedLevels'][measure]:g} in some test, as Lee and Kim (2019) report "
            "them. Chance gives such effects too: trust only those with a small p_fdr."
        )
        panels = [_boxes(own, about["Levels"], about["Factors"]) for _, own in outcomes]
        options[str(measure).replace("_", " ")] = [Chart(panels, caption)]
    return [Heading("Effects before correction"), Switch("Measure", options)] if options else []


def _boxes(rows: pd.DataFrame, levels: dict[str, list[str]], factors: list[str]) -> Panel:
    test = rows.iloc[0]
    rows = pd.concat([rows[rows["first"] == level] for level in levels[factors[0]]])
    parts = {"": rows["value"]}
    for factor in factors[1:]:
        parts = {f"{factor} {x}": rows["value"].where(rows["second"] == x) for x in levels[factor]}
    where = test["region"] if pd.notna(test["region"]) else f"{test['source']} → {test['target']}"
    return Panel(
        [Mark("box", list(rows["first"]), own, label=label) for label, own in parts.items()],
        f"{where}\n{test['term']}, {test['test']}\n"
        f"p = {test['p']:.2g}, p_fdr = {test['p_fdr']:.2g}",
        factors[0],
        test["measure"].replace("_", " "),
    )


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
