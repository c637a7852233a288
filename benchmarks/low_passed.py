"""Granger causality on low-passed series: ``python -m benchmarks.low_passed``.

Nothing connects regions that come from different people, so all that is found among them is false.
"""

from benchmarks.timing import SHARED  # isort: skip

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import signal

from bidsconn.errors import Excluded
from bidsconn.models import granger
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import step_for
from bidsconn.signals.denoise import clean
from bidsconn.simulate.confounds import confounds
from bidsconn.timeseries import TimeSeries

COHORTS = ("cni_adhd", "stages_psychosis", "qtab_film", "hcp_aal2", "hcp_glasser")
DRAWS, REGIONS, SEED = 200, 8, 2016


@cache
def cohort(name: str) -> list[np.ndarray]:
    """Each person's first scan, as (volumes, regions). The film's mean response is removed."""
    folder = SHARED / "data" / name
    if name == "cni_adhd":
        return [np.loadtxt(p, delimiter=",").T for p in sorted(folder.glob("Training/*/*aal.csv"))]
    with np.load(folder / "series.npz") as file:
        scans = file["ts"][np.unique(file["subjects"], return_index=True)[1]].astype(float)
    if name == "qtab_film":
        mean = scans.mean(axis=0)
        scans -= mean * (scans * mean).sum(axis=1, keepdims=True) / (mean**2).sum(axis=0)
    return list(scans)


def strangers(name: str, rng: np.random.Generator, regions: int = REGIONS) -> np.ndarray:
    """(volumes, regions) series in which each region is taken from another person."""
    scans = [cohort(name)[i] for i in rng.choice(len(cohort(name)), regions, replace=False)]
    columns, volumes = rng.choice(scans[0].shape[1], regions, replace=False), min(map(len, scans))
    return np.column_stack([s[:volumes, c] for s, c in zip(scans, columns, strict=True)])


def band_passed(values: np.ndarray, tr: float, cutoff: float, order: int | None = 5) -> np.ndarray:
    """From 0.01 Hz to ``cutoff``: Butterworth both ways, or without an order, an ideal filter."""
    if order:
        sections = signal.butter(order, [0.01, cutoff], "bandpass", fs=1 / tr, output="sos")
        return signal.sosfiltfilt(sections, values, axis=0)
    hertz = np.fft.rfftfreq(len(values), tr)[:, None]
    kept = np.fft.rfft(values, axis=0) * ((hertz >= 0.01) & (hertz <= cutoff))
    return np.fft.irfft(kept, len(values), axis=0)


def chain(rng: np.random.Generator, volumes: int, weight: float = 0.0, lag: int = 1) -> np.ndarray:
    """Autocorrelated regions, in which 0 drives 1, 2 drives 3 and so on, after ``lag`` volumes."""
    past = partial(signal.lfilter, [1], [1, -0.5], axis=0)
    values = past(rng.standard_normal((volumes + 50, REGIONS)))
    values[lag:, 1::2] += weight * past(values[:-lag, ::2])
    return values[50:]


def denoised(rng: np.random.Generator, volumes: int = 200) -> TimeSeries:
    """Unconnected regions at TR 2 s after the default denoising and ``--low-pass 0.08``."""
    table = confounds(volumes, 2, 0.15, rng)[0]
    regressors = table.filter(regex="^(trans|rot|cosine)|^(csf|white_matter)$").bfill().to_numpy()
    made = clean(chain(rng, volumes), regressors, np.ones(volumes, bool), band=0.32)
    return replace(TimeSeries.from_array(made.values, tr=2, low_pass=0.08), removed=made.removed)


def false_positives(draw: Callable, draws: int, low_passed: str = "step") -> float:
    """The share of p-values under 0.05."""
    rng, p = np.random.default_rng(SEED), []
    for _ in range(draws):
        try:
            p.append(granger(draw(rng), low_passed=low_passed, given="auto").p)
        except Excluded:
            if low_passed == "step":
                raise
    return float(np.mean(np.array(p)[np.isfinite(p)] < 0.05))


def found(lag: int, draws: int, *, filtered: bool = True) -> pd.Series:
    """The share of true, reversed and unrelated pairs that is selected, in 300 volumes at TR 2."""
    rng, true = np.random.default_rng(SEED), np.kron(np.eye(REGIONS // 2), np.eye(2, k=1)) == 1
    scans = [chain(rng, 300, 0.4, lag) for _ in range(draws)]
    share = np.mean(
        [granger(band_passed(x, 2, 0.08) if filtered else x).selected for x in scans], 0
    )
    kinds = {
        "true": true,
        "reversed": true.T,
        "others": ~(true | true.T | np.eye(REGIONS, dtype=bool)),
    }
    return pd.Series({kind: share[pairs].mean() for kind, pairs in kinds.items()})


def _nulls() -> Iterator[tuple[str, Callable]]:
    def hcp(every, volumes, cutoff, order, rng):
        values = strangers("hcp_aal2", rng)[::every][:volumes]
        return band_passed(values, 0.72 * every, cutoff, order)

    for name in COHORTS:
        yield name, partial(strangers, name)
    yield "cni_adhd, 20 regions", partial(strangers, "cni_adhd", regions=20)
    yield "stages_psychosis, 2 regions", partial(strangers, "stages_psychosis", regions=2)
    yield "hcp_aal2, Butterworth 2, 0.08 Hz", partial(hcp, 1, 1200, 0.08, 2)
    yield "hcp_aal2, ideal, 0.15 Hz, TR 1.44, 400 volumes", partial(hcp, 2, 400, 0.15, None)
    yield "hcp_aal2, Butterworth 4, 0.1 Hz, TR 2.88, 120 volumes", partial(hcp, 4, 120, 0.1, 4)
    yield "simulated, default denoising and --low-pass 0.08", denoised


def main() -> None:
    """Print the steps that the detector gives, the false positives, and the paths found."""
    for name in COHORTS:
        edges = (low_pass_edge(TimeSeries.from_array(scan)) for scan in cohort(name))
        print(f"{name}: subjects by step {dict(Counter(map(step_for, edges)))}")
    for name, draw in _nulls():
        draws = DRAWS * (5 if name.endswith(" 2 regions") else 1)
        step, keep = false_positives(draw, draws), false_positives(draw, draws // 5, "keep")
        print(f"{name}: false positives {step:.1%}; with keep {keep:.1%}", flush=True)
    table = {
        (f"lag {lag}", "band-passed" if filtered else "unfiltered"): found(
            lag, 50, filtered=filtered
        )
        for lag in (1, 2, 3)
        for filtered in (False, True)
    }
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
