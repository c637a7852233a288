"""Granger's false positives from 14 to 400 regions: ``python -m benchmarks.neighbours``.

``simulated`` has other paths and a shared signal present; ``real DATASET...`` takes regions from
different people.
"""

import sys
from pathlib import Path

import benchmarks.timing  # noqa: F401

# isort: split

import numpy as np
from scipy import signal

from benchmarks.people import mixed, read
from bidsconn.models import granger
from bidsconn.timeseries import TimeSeries

SEED = 2026
MODELS = {"default": {}, "pairwise": {"conditional": False, "permutations": 0}}


def sparse_network(regions, volumes, generator, *, memory=0.5, shared=0.0):
    """Series of a VAR in which most regions have two parents, at lag 1 or 2; and its links.

    Regions next to each other share innovations. All get a slow signal with ``shared`` weight.
    """
    weights, targets = np.zeros((2, regions, regions)), np.arange(2, regions)
    for _ in range(2):
        sources = (generator.random(len(targets)) * targets).astype(int)
        signs = generator.choice([-1, 1], len(targets))
        weights[generator.integers(2, size=len(targets)), sources, targets] = signs
    links = weights.any(axis=0)
    weights *= 0.5 * (1 - memory)
    weights[0] += memory * np.eye(regions)
    x = generator.standard_normal((volumes + 100, regions + 1))
    x = x[:, 1:] + 0.4 * x[:, :-1]
    for t in range(2, len(x)):
        x[t] += x[t - 1] @ weights[0] + x[t - 2] @ weights[1]
    slow = signal.lfilter([0.6], [1, -0.8], generator.standard_normal(len(x)))
    return (x + shared * np.outer(slow, generator.uniform(0.5, 1.5, regions)))[100:], links


def rates(found, links):
    """False positives at 5%, the false share of the selected edges, and the share found."""
    false = ~links & np.isfinite(found.p)
    wrong = found.selected[false].sum() / max(found.selected.sum(), 1)
    return np.mean(found.p[false] < 0.05), wrong, found.selected[links].sum() / max(links.sum(), 1)


def show(name, cases):
    """A row of the table, from (series, links) cases."""
    cells = []
    for options in MODELS.values():
        fits = [(granger(series, **{"given": "auto", **options}), links) for series, links in cases]
        level, wrong, power = np.mean([rates(*fit) for fit in fits], axis=0)
        cells.append(f"{level:.1%} | {wrong:.0%} | {power:.0%}")
        if not options:
            cells.insert(0, "/".join(sorted({fit.given for fit, _ in fits})))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def simulated():
    generator = np.random.default_rng(SEED)
    for regions, volumes, memory, shared in [
        (14, 163, 0.5, 0), (14, 120, 0.8, 0), (40, 163, 0.5, 0), (60, 300, 0.7, 0),
        (100, 60, 0.5, 0), (100, 200, 0.5, 0), (100, 200, 0.5, 1), (100, 200, 0.8, 0),
        (400, 200, 0.5, 1), (200, 1200, 0.5, 1),
    ]:  # fmt: skip
        draws = range(max(3, 1000 // regions))
        options = {"memory": memory, "shared": shared}
        cases = [sparse_network(regions, volumes, generator, **options) for _ in draws]
        show(f"{regions} x {volumes}, memory {memory}, shared {shared}", cases)


def real(folders):
    """Links are pairs within a person, so the last figure is the share of those selected."""
    generator = np.random.default_rng(SEED)
    for folder in folders:
        people, tr = read(folder)
        for regions in (40, 100, 360):
            each = max(2, -(-regions // len(people)))
            draws = [mixed(people, regions, each, generator) for _ in range(max(3, 800 // regions))]
            cases = [(TimeSeries.from_array(x, tr=tr), links) for x, links in draws]
            show(f"{folder.name}, {regions} regions", cases)


if __name__ == "__main__":
    real(map(Path, sys.argv[2:])) if "real" in sys.argv else simulated()
