"""The figures of estimates with their intervals and probabilities."""

import numpy as np
import pandas as pd

from bidsconn.derivatives.reader import Output
from bidsconn.methods.bayesian.group import EFFECTS, FITS, MEAN, MODELS
from bidsconn.methods.bayesian.prediction import PREDICTIONS
from bidsconn.methods.bayesian.tables import PARAMETERS, SURE
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Panel

_MOST_SHOWN = 40
_SHOWN = f" At most the {_MOST_SHOWN} clearest are shown."


def posterior_blocks(output: Output) -> list[Block]:
    """A subject's neural parameters, the prior's share in each, and the table of all."""
    table = output.table(PARAMETERS)
    rows = _clearest(table[~table["kind"].isin(["haemodynamic", "spectral"])].query("sd > 0"))
    names = rows["parameter"].tolist()
    shares = [
        Mark("bars", names, rows["prior_share"], label="the prior's share of the certainty"),
        Mark("points", names, rows["probability"], label="probability of the sign"),
    ]
    panels = [
        _intervals(names, rows, "posterior mean"),
        Panel(shares, y_label="share, or probability", y_limits=(0, 1.04)),
    ]
    caption = (
        "Estimates with 90% intervals, in SPM's units: a self-connection is a log factor on -0.5 "
        "Hz. Where the prior's share is near 1, the data have said nothing."
    )
    return [
        Chart(panels, caption + _SHOWN * (len(rows) == _MOST_SHOWN)),
        Grid(table.drop(columns=["sd", "prior_mean", "prior_sd"]), "Every parameter."),
    ]


def group_blocks(output: Output) -> list[Block]:
    """Each covariate's effects, the named models, the predictions, and how the subjects fit."""
    blocks: list[Block] = []
    if output.has(EFFECTS):
        effects = output.table(EFFECTS)
        blocks.append(Heading("Parametric empirical Bayes"))
        blocks += [_effects(str(c), rows) for c, rows in effects.groupby("covariate", sort=False)]
        likeliest = effects.sort_values("probability", ascending=False, kind="stable")
        blocks.append(Grid(likeliest.drop(columns=["kind", "sd"]), "The effects, likeliest first."))
    if output.has(MODELS):
        blocks.append(_named_models(output.table(MODELS)))
    if output.has(PREDICTIONS):
        blocks.append(_predictions(output.table(PREDICTIONS)))
    return [*blocks, Grid(output.table(FITS), "How each subject's fit went.")]


def _clearest(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[(rows["mean"] / rows["sd"]).abs().nlargest(_MOST_SHOWN).index.sort_values()]


def _intervals(names: list[str], rows: pd.DataFrame, label: str, *more: Mark) -> Panel:
    marks = Mark("interval", names, rows["low"], rows["high"]), Mark("points", names, rows["mean"])
    return Panel([Mark("hline", y=[0]), *marks, *more], y_label=label)


def _effects(covariate: str, table: pd.DataFrame) -> Chart:
    rows = _clearest(table)
    names, what = rows["parameter"].tolist(), "group mean"
    if covariate != MEAN:
        what = f"effect of {covariate}"
    sure = [Mark("bars", names, rows["probability"]), Mark("hline", y=[SURE], dashed=True)]
    averaged = Mark("points", names, rows["averaged"], label="averaged over reduced models")
    panels = [
        _intervals(names, rows, what, averaged),
        Panel(sure, y_label="probability", y_limits=(0, 1.04)),
    ]
    caption = f"The {what}, with 90% intervals; and the probability that each is there."
    return Chart(panels, caption + _SHOWN * (len(rows) < len(table)))


def _named_models(pairs: pd.DataFrame) -> Chart:
    panels = [
        Panel([Mark("bars", list(mass.index), mass)], title, y_label="probability", y_limits=(0, 1))
        for column, title in (
            ("mean_model", "the mean"),
            ("covariate_model", "the first covariate"),
        )
        if len(mass := pairs.groupby(column, sort=False)["probability"].sum())
    ]
    return Chart(panels, "The named group models.")


def _predictions(rows: pd.DataFrame) -> Chart:
    name, ends = rows["covariate"].iloc[0], np.array(rows["actual"].agg(["min", "max"]))
    marks = [
        Mark("line", ends, ends, dashed=True),
        Mark("interval", rows["actual"], rows["low"], rows["high"]),
        Mark("points", rows["actual"], rows["predicted"]),
    ]
    panel = Panel(marks, x_label=f"actual {name}", y_label=f"predicted {name}")
    return Chart([panel], "Each subject as predicted from the others, with its 90% interval.")
