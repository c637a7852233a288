"""Granger causality in the reports: the order, the signed paths' verdicts and the spectra."""

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.methods.granger.group import BY_SIZE, SPECTRUM
from bidsconn.models.autoregression.signed import VERDICTS
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Panel, Text

_MOST_PATHS, _MOST_SPECTRA = 30, 6
_CRITERIA = {"aicc": "AICc", "aicc_zhang": "AICc of the paper", "bic": "BIC"}
_BY_SIZE_CAPTION = (
    "The diagnostic of Zhang et al. (2016). If the order falls as regions are added, a low order "
    "reflects the penalty and not the data. A sign bias that changes with the number of regions "
    "shows that the signs belong to the model, not to the connections."
)


def subject_blocks(output: Output) -> list[Block]:
    """The criteria, the paper's diagnostic, the strongest signed paths, and any spectra."""
    criteria, sizes = output.table("desc-criteria_orders"), output.table(BY_SIZE)
    edges = output.table(names.EDGES)
    own = output.results["OrderChosenBy"].replace("-", "_")
    shown = {name: _CRITERIA[name] for name in (own if own in _CRITERIA else "aicc", "bic")}
    curves = [
        Mark("line", criteria["order"], criteria[name] - criteria[name].min(), label=label)
        for name, label in shown.items()
    ]
    choice = Panel(curves, "Choice of the order", "Order", "Criterion above its least value")
    columns = ["source", "target", "path_std", "path_p", "path_p_fdr", "path_order", "path_verdict"]
    return [
        Heading("Order and sign bias"),
        Chart([choice], "A criterion chooses the order at which it is 0 here."),
        Grid(sizes, _caption(sizes)),
        *_paths(edges[columns]),
        *_spectra(output, edges),
    ]


def group_blocks(output: Output) -> list[Block]:
    """The same over subjects."""
    blocks: list[Block] = []
    if output.has(BY_SIZE):
        sizes = output.table(BY_SIZE).sort_values("regions", kind="stable")
        counts = output.results["SubjectsByOrder"]
        chosen = Mark("bars", list(counts), list(counts.values()))
        panels = [
            Panel([chosen], "Order of the subjects' models", "Order", "Subjects"),
            _boxes(sizes, "order", "Order by size", "Mean chosen order"),
            _boxes(sizes, "order_bic", "BIC's order by size", "Mean chosen order"),
            _boxes(sizes, "sign_bias", "Sign bias by size", "Sign bias", (-1, 1)),
            _boxes(sizes, "mean_path", "Mean coefficient by size", "Standardised coefficient"),
        ]
        blocks += [Heading("Order and sign bias"), Chart(panels, _caption(sizes))]
    columns = ["source", "target", "path_std", "p_fdr", "consistent", "path_verdict"]
    paths = _paths(output.table("desc-signed_paths")[columns])
    return [*blocks, *paths, *_spectra(output, output.table(names.EDGES))]


def _boxes(
    sizes: pd.DataFrame, column: str, title: str, label: str, limits: tuple[int, int] | None = None
) -> Panel:
    marks = [Mark("box", sizes["regions"].astype(str).tolist(), sizes[column])]
    if not column.startswith("order"):
        marks.insert(0, Mark("hline", y=[0.0], dashed=True))
    return Panel(marks, title, "Regions in the model", label, limits)


def _caption(sizes: pd.DataFrame) -> str:
    undefined = sizes.loc[sizes["order"].isna(), "regions"]
    if undefined.empty:
        return _BY_SIZE_CAPTION
    return (
        f"{_BY_SIZE_CAPTION} Models for which the criterion is undefined at every order are left "
        f"out; that begins at {undefined.min()} regions."
    )


def _paths(rows: pd.DataFrame) -> list[Block]:
    rows = rows.dropna(subset="path_std").sort_values("path_std", key=abs, ascending=False)
    counts = rows["path_verdict"].value_counts()
    tally = [f"{counts[v]} {v} ({meaning})" for v, meaning in VERDICTS.items() if v in counts]
    return [
        Heading("Signed path coefficients"),
        Text(
            "These come from an order-1 model. A sign is a feature of that model, and says nothing "
            f"about what one region does to the other's neurons. Verdicts: {'; '.join(tally)}."
        ),
        Grid(rows[:_MOST_PATHS], "The largest standardised coefficients, with their verdicts."),
    ]


def _spectra(output: Output, edges: pd.DataFrame) -> list[Block]:
    if not output.has(SPECTRUM):
        return []
    curves = dict(iter(output.table(SPECTRUM).dropna().groupby(["source", "target"])))
    strongest = edges[edges["delta"] > 0].sort_values("weight", ascending=False)
    panels = []
    for pair in zip(strongest["source"], strongest["target"], strict=True):
        ways = {"This way": pair, "The reverse": pair[::-1]}
        marks = [
            Mark("line", curves[way]["frequency"], curves[way]["causality"], label=label)
            for label, way in ways.items()
            if way in curves
        ]
        if marks:
            panels.append(Panel(marks, " → ".join(pair), "Frequency (Hz)", "Causality"))
    chart = Chart(panels[:_MOST_SPECTRA], "Geweke's causality for the strongest pairs.")
    return [Heading("Causality by frequency"), chart] if panels else []
