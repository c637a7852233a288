"""The page of a plan, drawn from its tables."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import read_json, read_table
from bidsconn.methods.dcm.page import profile_charts
from bidsconn.report.blocks import Block, Chart, Facts, Grid, Mark, Panel, Switch, Text
from bidsconn.report.page import write_page

_FACTORS = {"tr": "TR (s)", "volumes": "volumes", "epoch": "epoch duration (s)", "snr": "SNR"}
_MOST_DRAWN = 200


def write_plan_page(folder: Path, path: Path) -> None:
    """Write the answer, mCI against each factor, and every scenario's profiles."""
    scenarios, parameters, profiles = (
        read_table(folder / f"{name}.tsv") for name in ("scenarios", "parameters", "profiles")
    )
    sidecar = read_json(folder / "scenarios.json")
    parameters["width"] = parameters["high"] - parameters["low"]
    fitted = scenarios[scenarios["mci"].notna()]
    foremost = fitted["shortest"].astype(bool) | (fitted["varied"] == "stated")
    drawn = fitted[foremost | ((~foremost).cumsum() <= _MOST_DRAWN)]
    rows, points = parameters.groupby("scenario"), profiles.groupby("scenario")
    options = {
        name: _scenario(rows.get_group(name), points.get_group(name), sidecar["Threshold"])
        for name in drawn["scenario"]
    }
    cut = f"{len(fitted) - len(drawn)} more scenarios are in the tables only."
    listed = scenarios.drop(columns=["scenario", "varied"]).dropna(axis=1, how="all")
    sections: dict[str, list[Block]] = {
        "Answer": [
            *(Text(text, "finding") for text in sidecar["Findings"]),
            *(Text(text, "warning") for text in sidecar["Warnings"]),
        ],
        "Design factors": [*_trends(scenarios), Grid(listed, "Every scenario.")],
        "Profiles": [Switch("Scenario", options), *[Text(cut)] * (len(drawn) < len(fitted))],
    }
    write_page(path, f"DCM plan: {sidecar['Sources'][0]}", sections)


def _trends(scenarios: pd.DataFrame) -> list[Block]:
    combined = (scenarios["varied"] == "combined").any()
    widths: list[Panel] = []
    shares: list[Panel] = []
    for factor, label in _FACTORS.items():
        own = scenarios[scenarios["varied"].isin(["combined"] if combined else [factor, "stated"])]
        if own[factor].nunique() < 2 and not (own["varied"] == factor).any():
            continue
        levels = own.groupby(["model", factor], sort=False)
        expected, drawn = levels["mci_expected"].median(), levels["mci"].median()
        share = levels["share_identifiable"].mean()
        marks = [*_marks("line", expected), *_marks("points", drawn)]
        if len(endless := expected.index.get_level_values(1)[np.isinf(expected)].unique()):
            marks.append(Mark("vline", endless, label="infinite", dashed=True))
        finite = [value for value in (*expected, *drawn) if np.isfinite(value)]
        span = (0.0, 1.1 * max(finite, default=1.0))
        widths.append(Panel(marks, x_label=label, y_label="mCI", y_limits=span))
        marks = [*_marks("line", share), *_marks("points", share)]
        shares.append(Panel(marks, x_label=label, y_label="share of draws", y_limits=(0, 1.05)))
    over = " Each point pools the levels of the other factors." if combined else ""
    charts: list[Block] = [
        Chart(
            widths, f"The mean interval width (mCI): expected (line), and the draws' median.{over}"
        ),
        Chart(shares, f"The share of draws in which every parameter is identifiable.{over}"),
    ]
    return charts if widths else []


def _marks(kind: Literal["line", "points"], values: pd.Series) -> list[Mark]:
    """A mark for each model, from values by model and level."""
    lines = {
        name: own.droplevel(0).sort_index() for name, own in values.groupby(level=0, sort=False)
    }
    return [Mark(kind, line.index, line, label=f"model: {name}") for name, line in lines.items()]


def _scenario(rows: pd.DataFrame, points: pd.DataFrame, threshold: float) -> list[Block]:
    expected = rows[rows["draw"] == 0].set_index("parameter")["width"]
    rows = rows[rows["draw"] > 0]
    widths = rows.groupby("draw")["width"].mean().sort_values(kind="stable")
    draw = widths.index[len(widths) // 2]
    marked = rows.assign(
        identifiable=rows["identifiability"] == "identifiable",
        covered=rows["truth"].between(rows["low"], rows["high"]),
    )
    table = marked.groupby("parameter", sort=False).agg(
        truth=("truth", "first"),
        median_width=("width", "median"),
        draws_identifiable=("identifiable", "sum"),
        draws_excluding_zero=("excludes_zero", "sum"),
        draws_covering_truth=("covered", "sum"),
    )
    table.insert(1, "expected_width", expected)
    return [
        Facts(
            {
                "Draw shown": f"{draw} of {len(widths)}, the middle one by mCI",
                "Its mCI": widths[draw],
            }
        ),
        *profile_charts(rows[rows["draw"] == draw], points[points["draw"] == draw], threshold),
        Grid(table.reset_index(), f"Each parameter over the {len(widths)} draws."),
    ]
