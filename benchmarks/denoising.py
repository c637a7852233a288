"""False positives among independent regions, after the default denoising."""

import benchmarks.timing  # noqa: F401  # isort: skip

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bidsconn.models import correlation, granger, usem
from bidsconn.signals.denoise import clean
from bidsconn.simulate import network_bold
from bidsconn.simulate.confounds import confounds
from bidsconn.timeseries import TimeSeries

VOLUMES, REGIONS, TR = 168, 14, 2.0


def denoised_null(memory: float | str, seed: int, *, counted: bool = True) -> TimeSeries:
    """Independent AR(1) series, or simulated ``"BOLD"``, less motion, tissues and cosines."""
    rng = np.random.default_rng(seed)
    if memory == "BOLD":
        values = network_bold(np.zeros((REGIONS,) * 2), volumes=VOLUMES, tr=TR, seed=seed)
    else:
        values = lfilter([1], [1, -memory], rng.normal(size=(2 * VOLUMES, REGIONS)), 0)[VOLUMES:]
    table = confounds(VOLUMES, TR, 0.15, rng)[0]
    regressors = table.filter(regex="^(trans|rot|cosine)|^(csf|white_matter)$").bfill().to_numpy()
    cleaned = clean(values, regressors, np.ones(VOLUMES, bool)).values
    return TimeSeries.from_array(cleaned, confounds=regressors if counted else None)


def false_positives(memory: float | str, seeds: int, *, counted: bool = True) -> pd.Series:
    """The mean of each test's rate at 5%, and uSEM's false paths a subject."""
    rows = []
    for seed in range(seeds):
        series = denoised_null(memory, seed, counted=counted)
        pair, lagged, model = correlation(series), granger(series), usem(series)
        tests = {"Pearson": pair.p, "partial": pair.partial_p, "Granger": lagged.p}
        rows.append(
            {name: np.mean(p[np.isfinite(p)] < 0.05) for name, p in tests.items()}
            | {"uSEM not white": not model.whiteness.white}
            | {"uSEM paths": (model.edges["source"] != model.edges["target"]).sum()}
        )
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    cases = [(memory, counted) for memory in (0.3, 0.7, "BOLD") for counted in (False, True)]
    table = {(m, f"counted={c}"): false_positives(m, 100, counted=c) for m, c in cases}
    print(pd.DataFrame(table).T.round(3).to_string())
