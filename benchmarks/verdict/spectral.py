"""Spectral DCM's group arrows, put through the verdict's tests of delay and noise.

``python -m benchmarks.verdict.spectral``. An arrow is a connection whose probability in the group
model is over 0.95 while that of its reverse is not.
"""

from benchmarks.timing import SHARED  # isort: skip

import argparse

import numpy as np
import pandas as pd

from benchmarks.bayesian_accuracy import DEFAULT_MODE
from benchmarks.scoreboard import show
from benchmarks.verdict import cohorts, real
from benchmarks.verdict.__main__ import FIRST_SEED
from bidsconn.models import spdcm
from bidsconn.stats.bayesian import peb, search

SUBJECTS = 30


def arrows(series: np.ndarray, tr: float) -> np.ndarray:
    """``[source, target]`` flags for (subjects, volumes, regions) series."""
    count, fits = series.shape[2], [spdcm(one, tr=tr).posterior for one in series]
    found = search(peb(fits, parameters=fits[0].names[: count**2]))
    sure = found.probability.reshape(count, count) > 0.95
    return sure & ~sure.T


def simulated(seeds: int) -> None:
    """Regions differ in gain throughout, and in nothing else, or one thing, or both."""
    rows = {}
    for differing in ("nothing else", "delay", "noise", "delay and noise"):
        counts = np.zeros(5)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            rng = np.random.default_rng(seed)
            even, one_way = cohorts.symmetric_network(rng), cohorts.one_way_network(rng)
            false, found = (_arrows_of(weights, differing, rng) for weights in (even, one_way))
            linked, true = even > 0, one_way > 0
            counts += [
                m.sum()
                for m in (false & linked, np.triu(linked), found & true, found.T & true, true)
            ]
        rows[differing] = {
            "symmetric links with an arrow": f"{counts[0] / counts[1]:.0%} of {counts[1]:.0f}",
            "one-way edges: right": f"{counts[2] / counts[4]:.0%} of {counts[4]:.0f}",
            "reversed": f"{counts[3] / counts[4]:.0%}",
        }
    show("To pass: at most 5%, at least 80%, at most 2%", pd.DataFrame(rows).T)


def _arrows_of(weights: np.ndarray, differing: str, rng: np.random.Generator) -> np.ndarray:
    alike, scanning = np.ones(len(weights)), cohorts.Scanning()
    peaks = None if "delay" in differing else 5 * alike
    noise = None if "noise" in differing else 0.4 * alike
    series = cohorts.cohort(weights, SUBJECTS, scanning, rng, peaks=peaks, noise=noise)
    return arrows(series, scanning.tr)


def on_real() -> None:
    """Six default-mode regions at rest, as they are and disturbed in 8 ways."""
    with np.load(SHARED / "data" / "hcp_aal2" / "series.npz") as file:
        columns = [file["regions"].tolist().index(name) for name in DEFAULT_MODE]
        series, tr = file["ts"][:, :, columns].astype(float), float(file["tr"])
    plain = arrows(series, tr)
    changed = real.disturbed(series, tr, 2, np.random.default_rng(FIRST_SEED))
    ever = np.any([plain, *(arrows(each, tr) for each in changed)], axis=0)
    print(
        f"hcp_aal2: {plain.sum()} arrows. Disturbed, {(ever & ever.T).sum() // 2} of 15 pairs get "
        "an arrow in each direction (to pass: none)."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    simulated(parser.parse_args().seeds)
    if SHARED.is_dir():
        on_real()
