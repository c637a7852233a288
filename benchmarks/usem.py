"""How often uSEM recovers a known model, and how long a subject takes.

python -m benchmarks.usem [--first-seed N]
"""

import argparse
import time

from benchmarks.timing import SHARED  # isort: skip

import numpy as np

from bidsconn.methods.options import build, from_preset
from bidsconn.methods.usem.fit import MOST_REGIONS, model_options
from bidsconn.models import gimme, usem
from bidsconn.simulate import beltz_weights, usem_series


def recovery(name: str, options: dict, order: int, seeds: range) -> None:
    """The three-region design of Beltz and Molenaar (2015), 200 volumes."""
    weights = beltz_weights(order=order)
    data = [usem_series(weights, volumes=200, seed=seed) for seed in seeds]
    usem(data[0], **options)
    start = time.process_time()
    results = [usem(series, **options) for series in data]
    each = (time.process_time() - start) / len(data)
    true = set(map(tuple, np.argwhere(weights)))
    counts = np.zeros(3)
    for own in results:
        found, right = set(map(tuple, np.argwhere(own.weights))), own.order == order
        counts += right, right and found >= true, found == true
    right, every, exact = counts / len(data)
    print(
        f"{name}, order {order}: right order {right:.1%}; and every true path {every:.1%}; "
        f"and no other {exact:.1%}; {1000 * each:.1f} ms a subject"
    )


def false_alarms(regions: int, seeds: range) -> None:
    """How often each test rejects the residuals of the true model, a chain of regions."""
    weights = np.stack([0.4 * np.eye(regions, k=1), 0.5 * np.eye(regions)])
    paths = [f"{i} -> {i + 1}" for i in range(regions - 1)]
    tests = (usem(usem_series(weights, volumes=200, seed=s), paths=paths).whiteness for s in seeds)
    alarms = [
        (not t.indices.good, t.portmanteau.p < 0.05, t.path_p < 0.05, not t.white) for t in tests
    ]
    print(
        "false alarms, {} regions: two of four {:.1%}; portmanteau {:.1%}; absent path {:.1%}; "
        "verdict {:.1%}".format(regions, *np.mean(alarms, axis=0))
    )


def netsim() -> None:
    """Directions in simulated BOLD (Smith et al. 2011), which no uSEM generated."""
    right: dict[str, list[float]] = {"usem": [], "gimme": []}
    for path in sorted((SHARED / "data" / "netsim").glob("sim*.npz")):
        data = np.load(path)
        series, regions = data["ts"], data["net"].shape[1]
        if regions > MOST_REGIONS:
            continue
        true = (data["net"][0] != 0) & ~np.eye(regions, dtype=bool)
        for name, results in (
            ("usem", map(usem, series)),
            ("gimme", gimme(series).subjects.values()),
        ):
            found = np.array([own.weights[0] != 0 for own in results])
            one_way = (found ^ found.transpose(0, 2, 1))[:, true]
            right[name].append(found[:, true][one_way].mean())
    for name, shares in right.items():
        print(
            f"{len(shares)} NetSim simulations, {name}: arrows at lag 0 on true links point the "
            f"right way: median {np.median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000)
    first = parser.parse_args().first_seed
    paper = model_options(build(from_preset("beltz2015")))
    for name, options in (("defaults", {}), ("beltz2015", paper)):
        for order in (2, 1):
            recovery(name, options, order, range(first, first + 200))
    for regions in (3, 14):
        false_alarms(regions, range(first, first + 400))
    if (SHARED / "data" / "netsim").is_dir():
        netsim()


if __name__ == "__main__":
    main()
