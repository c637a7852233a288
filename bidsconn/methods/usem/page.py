"""Report blocks of ``usem``: the order validation, and the search behind it."""

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Network, Panel, Switch

_OPTIONS = {"start": "first model", "a": "(a) path freed", "b": "(b) new search"}
_ORDERS = (
    "The order, in volumes, at which each subject's residuals are white. They are nearly white "
    "when the test rejects, but their past predicts under 5% of their variance."
)
_VALIDATION = {
    "attempt": "attempt",
    "option": "step",
    "order": "order",
    "paths": "paths",
    "white": "white",
    "good_fit": "good fit",
    "two_of_four": "two of four",
    "portmanteau_p": "portmanteau p",
    "absent_path": "best absent path",
    "absent_p": "its p",
    "structure_left": "structure left",
}


def subject_blocks(output: Output) -> list[Block]:
    """The models that were tried, the decisions, and the parts of a split series."""
    attempts = _in_words(output.table("desc-validation_steps"))
    attempts["option"] = attempts["option"].map(_OPTIONS)
    blocks: list[Block] = [
        *_tied_paths(output),
        Heading("Order validation"),
        Grid(
            attempts.filter(_VALIDATION).rename(columns=_VALIDATION),
            "The tests of each model's one-step-ahead errors. The last model is kept.",
        ),
    ]
    if len(steps := output.table("desc-search_steps")):
        blocks.append(Grid(steps, "The search, decision by decision."))
    if output.has("desc-split_parts"):
        blocks += [Heading("Parts of the series"), Grid(output.table("desc-split_parts"))]
    if output.has("desc-split_paths"):
        blocks.append(networks_by(output.table("desc-split_paths"), "part"))
    return blocks


def group_blocks(output: Output) -> list[Block]:
    """The share of subjects who needed each order, and every subject's fit."""
    orders = output.table("desc-validation_orders")
    subjects = output.table("desc-fit_subjects")
    nearly = orders.filter(["nearly_white"]).to_numpy().sum()
    bars = [*(f"order {order}" for order in orders["order"]), "nearly white", "not white"]
    counts = (*orders["white"], nearly, orders["not_white"].sum() - nearly)
    percent = [100 * n / len(subjects) for n in counts]
    panel = Panel([Mark("bars", bars, percent)], y_label="% of subjects", y_limits=(0, 100))
    shown = subjects.drop(columns=["white", "stationary", "good_fit"])
    if "structure_left" in shown:
        shown.insert(2, "structure left", shown.pop("structure_left"))
    return [
        *_tied_paths(output),
        Heading("Order validation"),
        Chart([panel], _ORDERS),
        Grid(shown, "Each subject's final model."),
    ]


def networks_by(paths: pd.DataFrame, column: str) -> Switch:
    """A menu of networks, one for each value of a column."""
    parts = paths.groupby(column, sort=False)
    return Switch(column.capitalize(), {str(name): [Network(rows)] for name, rows in parts})


def _tied_paths(output: Output) -> list[Block]:
    """The arrows of the drawn network that the data did not choose."""
    edges = output.table(names.EDGES) if output.has(names.EDGES) else pd.DataFrame()
    if "tied" not in edges or not (tied := (edges[["tied", "selected"]] == 1).all(axis=1)).any():
        return []
    caption = "Another path was exactly as good as each of these. Read them as links, not arrows."
    shown = edges.loc[tied, ["source", "target", "lag", "weight"]]
    return [Heading("Arbitrary directions"), Grid(shown, caption)]


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    """The table with yes and no for its flags."""
    flags = ("good_fit", "two_of_four", "white")
    return table.assign(**{name: table[name].map({1: "yes", 0: "no"}) for name in flags})
