"""Spectral DCM: observed and predicted spectra, and the estimates."""

from bidsconn.derivatives.reader import Output
from bidsconn.methods.bayesian.charts import group_blocks, posterior_blocks
from bidsconn.methods.spdcm.fit import SPECTRA
from bidsconn.report.blocks import Block, Chart, Mark, Panel

__all__ = ["group_blocks", "subject_blocks"]

_MOST_POINTS = 1500


def subject_blocks(output: Output) -> list[Block]:
    """Each region's power, all cross-spectra against their predictions, and the posterior."""
    spectra = output.table(SPECTRA)
    own = spectra["first"] == spectra["second"]
    powers = [
        Panel(
            [
                Mark("line", rows["frequency"], rows["observed_real"]),
                Mark("line", rows["frequency"], rows["predicted_real"], label="model"),
            ],
            title=str(region),
            x_label="Hz",
            y_label="power",
        )
        for region, rows in spectra[own].groupby("first", sort=False)
    ]
    pairs = spectra[~own][:: 1 + (~own).sum() // _MOST_POINTS]
    crosses = [
        Panel(
            [
                Mark("points", pairs[f"observed_{part}"], predicted),
                Mark("line", ends := [predicted.min(), predicted.max()], ends, label="equal"),
            ],
            title=f"{part} part",
            x_label="observed",
            y_label="predicted",
        )
        for part in ("real", "imaginary")
        for predicted in [pairs[f"predicted_{part}"]]
    ]
    return [
        Chart(powers, "Each region's spectrum (grey), and the model's."),
        Chart(
            crosses,
            "The cross-spectra, a point for each pair and frequency. The imaginary part holds the "
            "lags, from which most of the direction comes.",
        ),
        *posterior_blocks(output),
    ]
