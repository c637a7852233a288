"""DCM identifiability: the profiles of Arand et al. (2015), the fit, and the group's shares."""

import numpy as np
import pandas as pd

from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Mark, Panel
from bidsconn.report.figures.chart import MOST_PANELS

_POINTS = 60


def subject_blocks(output: Output) -> list[Block]:
    """The profiles, the parameters, and how the model fits each region."""
    parameters, profiles = output.table("parameters"), output.table("desc-likelihood_profiles")
    return [
        *profile_charts(parameters, profiles, output.results["Threshold"]),
        Grid(parameters, "The parameters. Only an identifiable estimate can be interpreted."),
        fit_chart(output),
    ]


def fit_chart(output: Output) -> Chart:
    """Each region's series and its prediction."""
    series, regions = output.table("desc-fit_series"), output.table("desc-fit_regions")
    fits = [
        Panel(
            [
                Mark("line", own["volume"], own["observed"]),
                Mark("line", own["volume"], own["predicted"], label="model"),
            ],
            title=f"{region}: {share:.0%} explained",
            x_label="volume",
        )
        for region, share in zip(regions["region"], regions["variance_explained"], strict=True)
        if len(own := series[series["region"] == region])
    ]
    return Chart(fits, "The series (grey) and the model's prediction, both less their drift.")


def group_blocks(output: Output) -> list[Block]:
    """In how many subjects each parameter is identifiable, and those subjects' estimates."""
    summary, rows = output.table("parameters"), output.table("desc-subjects_parameters")
    bars = Mark("bars", summary["parameter"].tolist(), summary["share_identifiable"])
    panels = [Panel([bars], y_label="share identifiable", y_limits=(0, 1))]
    if len(known := rows[rows["identifiability"] == "identifiable"]):
        known = summary[["parameter"]].merge(known, how="left")
        points = Mark("points", known["parameter"].tolist(), known["estimate"])
        panels.append(Panel([Mark("hline", y=[0]), points], y_label="identifiable estimates"))
    return [
        Chart(panels, "The share of subjects in whom each parameter is identifiable."),
        Grid(summary, "The statistics use only the n identifiable estimates."),
    ]


def profile_charts(
    parameters: pd.DataFrame, profiles: pd.DataFrame, threshold: float
) -> list[Chart]:
    """A panel for each parameter, with its profile, the threshold, and its value."""
    panels = [
        _panel(row, profiles[profiles["parameter"] == row["parameter"]], threshold)
        for _, row in parameters.iterrows()
    ]
    caption = (
        "Profile likelihoods. A parameter is identifiable when its profile crosses the threshold "
        "on both sides. An open side is drawn until it levels off."
    )
    return [Chart(panels[i : i + MOST_PANELS], caption) for i in range(0, len(panels), MOST_PANELS)]


def _panel(row: pd.Series, profile: pd.DataFrame, threshold: float) -> Panel:
    values, rises = profile["value"].to_numpy(float), profile["delta_chi2"].to_numpy(float)
    shown = _window(row, values, rises, threshold)
    marks = [
        Mark("line", *_smooth(values[shown], rises[shown]), label="profile"),
        Mark("hline", y=[threshold], label="threshold"),
    ]
    if "truth" in row:
        marks.append(Mark("vline", [row["truth"]], label="true value"))
    if values[shown][0] <= row["estimate"] <= values[shown][-1]:
        marks.append(Mark("vline", [row["estimate"]], label="estimate", dashed=True))
    verdict = row["identifiability"]
    return Panel(
        marks,
        title=row["parameter"],
        x_label=verdict if verdict == "identifiable" else f"{verdict}ly non-identifiable",
        y_label="rise in chi-square",
        y_limits=(-0.05 * threshold, 1.5 * threshold),
    )


def _window(row: pd.Series, values: np.ndarray, rises: np.ndarray, threshold: float) -> slice:
    """The points to draw: an open side's long level tail would squeeze the rest to nothing."""
    first, last = 0, len(values) - 1
    if np.isinf(row["low"]):
        first = max(int(np.argmax(np.abs(rises - rises[0]) > 0.1 * threshold)) - 1, 0)
    if np.isinf(row["high"]):
        last -= max(int(np.argmax(np.abs(rises[::-1] - rises[-1]) > 0.1 * threshold)) - 1, 0)
    return slice(first, last + 1) if first < last else slice(None)


def _smooth(values: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate the signed square root, in which a parabola is a straight line."""
    if len(values) < 3:
        return values, rises
    from scipy.interpolate import pchip_interpolate

    roots = np.sqrt(rises - rises.min()) * np.sign(np.arange(len(rises)) - rises.argmin())
    fine = np.interp(np.linspace(0, len(values) - 1, _POINTS), np.arange(len(values)), values)
    distinct = np.r_[True, np.diff(values) > 0]
    return fine, pchip_interpolate(values[distinct], roots[distinct], fine) ** 2 + rises.min()
