"""uSEM on real cohorts and on band-passed simulations: false paths, true paths and whiteness.

python -m benchmarks.usem_real [--seed N]
"""

import argparse
from collections.abc import Iterator, Sequence

from benchmarks.timing import SHARED  # isort: skip

import numpy as np
import pandas as pd
from scipy import signal, stats

from bidsconn.models import usem
from bidsconn.models.sem.result import UsemResult
from bidsconn.simulate import usem_series

REGIONS = 8
#: Repetition time and band in Hz, as common pipelines have them.
FILTERS = [(2.0, 0.01, 0.08), (2.5, 0.01, 0.1), (0.8, 0.009, 0.08), (1.5, 0.01, 0.15)]


def cohorts() -> Iterator[tuple[str, list[np.ndarray], float]]:
    """Each real cohort's name, one (volumes, regions) array a person, and its TR."""
    files = sorted(SHARED.glob("data/cni_adhd/Training/*/timeseries_aal.csv"))
    if not files:
        return
    children = (pd.read_csv(path, header=None).to_numpy().T for path in files)
    yield "cni_adhd", [own for own in children if len(own) == 156], 2.5
    for name in ("stages_psychosis", "qtab_film", "hcp_aal2"):
        data = np.load(SHARED / "data" / name / "series.npz")
        _, first = np.unique(data["subjects"], return_index=True)
        yield name, list(data["ts"][first].astype(float)), float(data["tr"])


def strangers(people: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Each region from another person, so that no path between regions is true."""
    who = rng.choice(len(people), REGIONS, replace=False)
    where = rng.choice(people[0].shape[1], REGIONS, replace=False)
    return np.column_stack([people[k][:, i] for k, i in zip(who, where, strict=True)])


def band_passed(values: np.ndarray, tr: float, low: float, high: float) -> np.ndarray:
    """nilearn's filter: a Butterworth of order 5, both ways."""
    sos = signal.butter(5, [low, high], "band", fs=1 / tr, output="sos")
    return signal.sosfiltfilt(sos, values, axis=0)


def delayed_pairs(tr: float, seed: int, seconds: float = 600) -> np.ndarray:
    """Regions 0, 2 and 4 each drive the next about 4 s later; 6 and 7 are alone."""
    lag = round(4 / tr)
    weights = np.zeros((lag + 1, REGIONS, REGIONS))
    weights[1] = 0.3 * np.eye(REGIONS)
    weights[lag, [0, 2, 4], [1, 3, 5]] = 0.5
    return usem_series(weights, volumes=round(seconds / tr), seed=seed)


def between(found: UsemResult) -> set[tuple[str, str, bool]]:
    """The paths between regions, as source, target and whether they are lagged."""
    edges = found.edges.query("source != target")
    return set(zip(edges["source"], edges["target"], edges["lag"] > 0, strict=True))


def recovery(found: Sequence[UsemResult]) -> tuple[float, float]:
    """The share of :func:`delayed_pairs` found as lagged paths, and other pairs a subject."""
    true = {(str(i), str(i + 1), True) for i in (0, 2, 4)}
    pairs = {frozenset(path[:2]) for path in true}
    paths = [between(own) for own in found]
    false = [len({frozenset(path[:2]) for path in own} - pairs) for own in paths]
    return np.mean([len(own & true) / len(true) for own in paths]), np.mean(false)


def describe(what: str, found: Sequence[UsemResult]) -> None:
    """Print the paths between regions, and the validation."""
    paths = np.mean([(own.edges["source"] != own.edges["target"]).sum() for own in found])
    tests = [own.whiteness for own in found]
    print(
        f"{what}: steps {sorted({own.step for own in found})}; {paths:.2f} paths a subject; "
        f"white {np.mean([t.white for t in tests]):.0%}, "
        f"nearly {np.mean([t.nearly_white for t in tests]):.0%}; "
        f"median structure left {np.median([t.structure_left for t in tests]):.1%}; "
        f"median order {np.median([own.order for own in found]):g}; "
        f"warned {np.mean([bool(own.warnings) for own in found]):.0%}"
    )


def colour(data: Sequence[np.ndarray], tr: float) -> None:
    """What makes the errors of unconnected real regions white, or not."""
    own_lags_one_by_one = {"conventions": "lisrel", "max_order": 8}
    for what, options in ("order 3", {"max_order": 3}), ("single own lags", own_lags_one_by_one):
        found = [usem(own, tr=tr, **options) for own in data]
        describe(f"hcp_aal2, strangers, {what}", found)
    excess = np.median([stats.kurtosis(own.residuals, nan_policy="omit") for own in found])
    print(f"hcp_aal2, strangers: the errors have a median excess kurtosis of {excess:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7000)
    seed = parser.parse_args().seed
    rng = np.random.default_rng(seed)
    for name, people, tr in cohorts():
        chosen = [rng.choice(own.shape[1], REGIONS, replace=False) for own in people[:100]]
        real = [usem(own[:, at], tr=tr) for own, at in zip(people, chosen, strict=False)]
        describe(f"{name}, {len(real)} people", real)
        if name == "qtab_film":  # the film links strangers too
            continue
        data = [strangers(people, rng) for _ in range(100)]
        describe(f"{name}, strangers", [usem(own, tr=tr) for own in data])
        if name == "hcp_aal2":
            colour(data[:50], tr)
        else:
            kept = [usem(own, tr=tr, low_passed="keep") for own in data[:30]]
            describe(f"{name}, strangers, not stepped", kept)
    for tr, *band in FILTERS:
        data = [band_passed(delayed_pairs(tr, seed + i), tr, *band) for i in range(100)]
        right, false = recovery([usem(own, tr=tr) for own in data])
        print(
            f"simulated, TR {tr} s, {band[0]}-{band[1]} Hz: {right:.0%} of the lagged paths found, "
            f"and {false:.2f} false pairs a subject"
        )


if __name__ == "__main__":
    main()
