"""GIMME beside R gimme's recorded time, and its growth with the size of the study.

python -m benchmarks.gimme [--large]
"""

import argparse
import functools
import resource
from pathlib import Path

from benchmarks.timing import SHARED, cpu_seconds, show_ratio  # isort: skip

import numpy as np
import pandas as pd

from bidsconn.methods.options import build, from_preset
from bidsconn.methods.usem.fit import model_options
from bidsconn.models import gimme
from bidsconn.simulate import usem_series

#: CPU seconds of gimme 10.0 on sim30: recorded on an Intel Xeon, where the preset took 0.21 s.
R_SECONDS = 538.0

_SIM30 = Path(__file__).resolve().parents[1] / "tests" / "data" / "sem" / "sim30.npz"


def study(subjects: int, regions: int, volumes: int) -> tuple[list[np.ndarray], set[str]]:
    """Subjects with a shared tree of paths and two lagged paths of their own; and that tree."""
    rng = np.random.default_rng(0)
    tree = [(int(rng.integers(max(0, i - 3), i)), i) for i in range(1, regions)]
    series = []
    for seed in range(subjects):
        weights = np.stack([np.zeros((regions, regions)), 0.4 * np.eye(regions)])
        for source, target in tree:
            weights[0, source, target] = rng.uniform(0.35, 0.5)
        for _ in range(2):
            source, target = np.sort(rng.choice(regions, 2, replace=False))
            weights[1, source, target] = -0.3
        series.append(usem_series(weights, volumes=volumes, seed=seed))
    return series, {f"{source} -> {target}" for source, target in tree}


def growth(what: str, series: list[np.ndarray], truth: set[str] | None = None) -> None:
    """Time one run with the defaults."""
    results = []
    seconds = cpu_seconds(lambda: results.append(gimme(series)), repeats=1, warm_up=False)
    found = set(results[0].group_paths)
    right = "" if truth is None else f", {len(found & truth)} of the {len(truth)} true ones"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{what}: {seconds:.3g} s; {len(found)} group paths{right}; peak so far {peak:.0f} MB")


def recovery(name: str, found: pd.DataFrame) -> None:
    """Count sim30's individual paths in an edge table."""
    true = pd.read_csv(_SIM30.with_name("sim30_true_individual.tsv"), sep="\t")
    own = found[found["level"] == "individual"]
    right = len(own.merge(true))
    print(f"sim30, {name}: {right} of {len(true)} individual paths, and {len(own) - right} false")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add 50 regions, and real data")
    large = parser.parse_args().large
    sim30 = {
        f"sub-{i + 1:02}": pd.DataFrame(own / 1000, columns=[f"V{k + 1}" for k in range(10)])
        for i, own in enumerate(np.load(_SIM30)["thousandths"])
    }
    like_r = model_options(build(from_preset("rgimme")))
    for name, options in (("rgimme preset", like_r), ("defaults", {})):
        ours = cpu_seconds(functools.partial(gimme, sim30, **options), repeats=15)
        peer = "R gimme 10.0, recorded"
        show_ratio(f"sim30, {name}", ours=ours, peer=R_SECONDS, peer_name=peer, target=1000)
        recovery(name, gimme(sim30, **options).edges)
    for shape in [(155, 14, 163), *[(100, 50, 1000)] * large]:
        growth("{} subjects x {} regions x {} volumes".format(*shape), *study(*shape))
    if large and (files := sorted(SHARED.glob("data/cni_adhd/Training/*/timeseries_aal.csv"))):
        series = [pd.read_csv(path, header=None, nrows=10).to_numpy().T for path in files]
        growth(f"cni_adhd, {len(series)} subjects x 10 regions, band-passed", series)
        film = np.load(SHARED / "data" / "qtab_film" / "series.npz")["ts"].astype(float)
        growth(f"qtab_film, {len(film)} subjects x 22 regions, band-passed", list(film))


if __name__ == "__main__":
    main()
