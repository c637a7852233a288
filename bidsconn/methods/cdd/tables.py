"""The tables behind Figures 6 to 8 of Lee and Kim (2019), for one unit."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.derivatives.tables import Table
from bidsconn.models.copula import CddResult, Transform, pseudo_observations
from bidsconn.models.effective import standardised
from bidsconn.timeseries import TimeSeries

_MOST_POINTS = 400


def figure_tables(series: TimeSeries, fit: CddResult, transform: Transform) -> dict[str, Table]:
    """The mixture of the local FDR, the normality of each region, and one example of each."""
    rows = zip(fit.regions, fit.rho2, strict=True)
    kept = series.select(name for name, row in rows if np.isfinite(row).any())
    normality = _normality(kept)
    assert isinstance(normality.rows, pd.DataFrame)
    least_normal = kept.regions[normality.rows["w"].argmin()]
    return {
        "desc-mixture_density": _mixture(fit),
        "desc-normality_regions": normality,
        "desc-examples_points": _examples(kept, fit, transform, least_normal),
    }


def _mixture(fit: CddResult) -> Table:
    columns = {
        "z": "Centre of a bin of atanh(rho)",
        "observed": "Density of the edges in this bin",
        "null": "Fitted density of the null edges, times their share",
        "alternative": "Fitted density of the other edges, times their share",
    }
    return Table.of_rows(fit.mixture, "The mixture behind the local false discovery rate.", columns)


def _normality(series: TimeSeries) -> Table:
    from scipy.stats import shapiro

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")  # the sidecar says that p is rough
        tests = [shapiro(column) for column in standardised(series).T]
    columns = {
        "region": "Region",
        "w": "Shapiro and Wilk's W, which is 1 for a normal series",
        "p": "Its p-value for independent volumes: too small under autocorrelation, and rough "
        "beyond 5,000 volumes",
    }
    rows = [(name, *test) for name, test in zip(series.regions, tests, strict=True)]
    return Table.of_rows(rows, "How normal each series is.", columns)


def _examples(series: TimeSeries, fit: CddResult, transform: Transform, region: str) -> Table:
    source, target = np.unravel_index(np.nanargmax(fit.rho2), fit.rho2.shape)
    pair = [fit.regions[source], fit.regions[target]]
    u, v = pseudo_observations(series.select(pair), transform).T
    ordered = np.sort(standardised(series.select([region]))[:, 0])
    rows = pd.DataFrame(
        {
            "normal_quantile": special.ndtri((np.arange(len(u)) + 0.5) / len(u)),
            "sample_quantile": ordered,
            "u": u,
            "v": v,
        }
    )
    columns = {
        "normal_quantile": "Quantile of the standard normal distribution",
        "sample_quantile": "The same quantile of Region's standardised series",
        "u": "Pseudo-observation of Source at one volume",
        "v": "Pseudo-observation of Target at that volume",
    }
    shown = np.linspace(0, len(u) - 1, min(len(u), _MOST_POINTS)).round().astype(int)
    return Table(
        rows.iloc[shown],
        "Points of the Q-Q plot of the least normal region, and of the scatter plot of the "
        f"strongest pair: {_MOST_POINTS} at most, evenly spaced.",
        columns,
        {"Region": region, "Source": pair[0], "Target": pair[1]},
    )
