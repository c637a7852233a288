"""What each step of ``skew`` is worth, and its speed: ``python -m benchmarks.skew``.

The networks here are drawn from a seed that played no part in the design.
"""

from benchmarks.timing import SHARED, cpu_seconds  # isort: skip

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

from benchmarks import published
from benchmarks.scoreboard import Answer, score, show
from bidsconn.models import skew
from bidsconn.simulate import balloon_bold

_NETWORKS, _SUBJECTS = 8, 10
_USUAL = {"volumes": 300, "tr": 2.0}
_CONDITIONS = {
    "300 volumes, TR 2 s": {},
    "60 volumes": {"volumes": 60},
    "600 volumes, TR 0.7 s": {"volumes": 600, "tr": 0.7},
    "noise as strong as the signal": {"noise": 1.0},
    "little saturation": {"drive": 0.2},
    "strong saturation": {"drive": 1.5},
    "delays of 1.5 s": {"delay": 1.5},
    "one-way high-pass at 0.01 Hz": {"filtered": (signal.sosfilt, 0.01, "highpass")},
    "band-pass, 0.01-0.08 Hz": {"filtered": (signal.sosfiltfilt, (0.01, 0.08), "bandpass")},
}


def _network(rng):
    """A tree of 6 to 10 regions, one more edge of either sign, and up to one two-cycle."""
    width = rng.integers(6, 11)
    links = np.zeros((width, width))
    for target in range(1, width):
        links[rng.integers(max(0, target - 3), target), target] = 1
    source, target = rng.choice(np.argwhere(links))
    links[target, source] = rng.choice([0, 1, -1])
    links[tuple(rng.choice(np.argwhere(np.abs(links + links.T * 2) + np.eye(width) == 0)))] = (
        rng.choice([1, -1])
    )
    weights = links * rng.uniform(0.3, 0.6, links.shape)
    return weights if np.linalg.eigvals(weights).real.max() < 0.8 else _network(rng)


def _simulations(filtered=None, **options):
    rng = np.random.default_rng(2026)
    for seed in range(_NETWORKS):
        weights = _network(rng)
        series = balloon_bold(weights, subjects=_SUBJECTS, seed=1000 + seed, **_USUAL | options)
        if filtered:
            apply, *band = filtered
            sos = signal.butter(2, *band, fs=1 / _USUAL["tr"], output="sos")
            series = apply(sos, stats.zscore(series, axis=1), axis=1)
        yield published.Simulation("", series, np.array([weights != 0] * _SUBJECTS), _SUBJECTS)


def _simple(series):
    """The best simple rule: sign(r) (E[g(x) y] - E[x g(y)]), with g = log cosh max(x, 0)."""
    x = stats.zscore(series)
    moments = np.log(np.cosh(x.clip(0))).T @ x
    lean = np.sign(x.T @ x) * (moments - moments.T)
    return Answer(lean != 0, lean > 0, lean)


def _ours(series, **options):
    found = skew(series, **options)
    return Answer(found.adjacent, found.selected, np.nan_to_num(found.score))


def _row(simulations):
    rules = {
        "Simple rule": _simple,
        "No phase step": partial(_ours, restore_phase=False),
        "skew": _ours,
    }
    rows = []
    for each in simulations:
        row = {
            name: score(list(map(rule, each.series)), each.truth)[2] for name, rule in rules.items()
        }
        pooled = score([_ours(each.series)], each.truth.mean(axis=0, keepdims=True) > 0.5)
        rows.append(
            row | dict(zip(["Pooled", "Arrow precision", "Arrow recall"], pooled[2:], strict=True))
        )
    return pd.DataFrame(rows).mean()


def main():
    """Print the share of one-way edges that are oriented rightly, then the times."""
    rows = {name: _row(_simulations(**options)) for name, options in _CONDITIONS.items()}
    if netsim := list(published.netsim(SHARED / "data")):
        rows["NetSim"] = _row(netsim)
    show("Direction in single subjects; then pooled", pd.DataFrame(rows).T)
    rng = np.random.default_rng(0)
    for shape in [(163, 14), (300, 400), (155, 163, 14)]:
        series = rng.exponential(size=shape) @ (np.eye(shape[-1]) + 0.4 * np.eye(shape[-1], k=1))
        seconds = cpu_seconds(partial(skew, series), warm_up=False)
        print(f"{' x '.join(map(str, shape))}: {seconds:.3g} s")


if __name__ == "__main__":
    main()
