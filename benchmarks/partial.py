"""Partial correlation of many regions: ``python -m benchmarks.partial [DATASET...]``.

Without a dataset, the error rates on networks with a known inverse covariance. With one, those on
regions from different people, and how well the estimate repeats between a scan's halves.
"""

import sys
from pathlib import Path

import benchmarks.timing  # noqa: F401

# isort: split
import numpy as np
from scipy import signal

from benchmarks.people import mixed, read
from bidsconn.models import correlation

SEED = 2026


def markov_network(regions, volumes, memory, generator):
    """Series whose inverse covariance has about six links a region; and those links.

    Every link is positive and the network is near its limit, so that unlinked pairs correlate.
    """
    links = np.triu(generator.random((regions, regions)) < 2 / regions, 1)
    links |= np.eye(regions, k=1, dtype=bool) | np.eye(regions, k=3, dtype=bool)
    links |= links.T
    precision = np.diag(1.05 * links.sum(axis=0)) - links
    white = generator.standard_normal((volumes + 200, regions))
    x = white @ np.linalg.inv(np.linalg.cholesky(precision))
    if memory == "band":
        return signal.filtfilt(*signal.butter(4, [0.04, 0.32], "band"), x, axis=0)[100:-100], links
    return signal.lfilter([1], [1, -memory], x, axis=0)[200:], links


def rates(series, links):
    """False positives at 5%, the false share of the selected pairs, and the share found."""
    fit = correlation(series, shrink="auto")
    false, selected = ~links & np.isfinite(fit.partial_p), fit.partial_p_fdr < 0.05
    wrong = selected[false].sum() / max(selected.sum(), 1)
    return np.mean(fit.partial_p[false] < 0.05), wrong, selected[links].mean()


def show(name, cases):
    level, wrong, power = np.mean([rates(*case) for case in cases], axis=0)
    print(f"| {name} | {level:.1%} | {wrong:.1%} | {power:.0%} |", flush=True)


def repeats(x, shrink):
    """The correlation between the partial correlations of a scan's two halves."""
    upper = np.triu_indices(x.shape[1], 1)
    halves = [correlation(half, shrink=shrink).partial[upper] for half in np.array_split(x, 2)]
    return np.corrcoef(halves)[0, 1]


def main(folders):
    generator = np.random.default_rng(SEED)
    for folder in folders:
        people, _ = read(folder)
        width = people[0].shape[1]
        each = -(-width // len(people)) if len(people) < 30 else 4
        show(folder.name, [mixed(people, width, each, generator) for _ in range(5)])
        plain, shrunk = (
            np.mean([repeats(x, way) for x in people[:5]]) for way in ("never", "auto")
        )
        print(f"  halves agree at r = {shrunk:.2f}; without shrinkage {plain:.2f}")
    sizes = [(30, 100, 0.7), (100, 200, 0.5), (100, 300, "band"), (400, 300, 0), (360, 1200, 0.7)]
    for size in [] if folders else sizes:
        show(size, [markov_network(*size, generator) for _ in range(1200 // size[0])])


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
