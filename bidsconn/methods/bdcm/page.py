"""Bayesian task DCM: observed and predicted series, the estimates, and the named models."""

from bidsconn.derivatives.reader import Output
from bidsconn.methods.bayesian import charts
from bidsconn.methods.bdcm.models import MODELS
from bidsconn.methods.dcm.page import fit_chart
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Panel


def subject_blocks(output: Output) -> list[Block]:
    """How the model fits each region, its posterior, and each named model's evidence."""
    models = _models(output, "log_bayes_factor", "probability")
    return [fit_chart(output), *charts.posterior_blocks(output), *models]


def group_blocks(output: Output) -> list[Block]:
    """Which named model is most common, and the group model."""
    return [*_models(output, "frequency", "protected_exceedance"), *charts.group_blocks(output)]


def _models(output: Output, *columns: str) -> list[Block]:
    if not output.has(MODELS):
        return []
    rows = output.table(MODELS)
    panels = [
        Panel(
            [Mark("bars", rows["model"].tolist(), rows[column])],
            y_label=column.replace("_", " ").replace("bayes", "Bayes"),
            y_limits=None if column == "log_bayes_factor" else (0, 1),
        )
        for column in columns
    ]
    return [Heading("Named models"), Chart(panels, "The models, by their evidence."), Grid(rows)]
