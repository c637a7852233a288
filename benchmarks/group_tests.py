"""The speed of the group tests: the paper's design, nilearn's GLM, and a network of 100 regions."""

from benchmarks import timing  # isort: skip

import time
from functools import partial

import numpy as np
import scipy.stats

from bidsconn import stats
from bidsconn.stats.exchange import Nesting
from bidsconn.stats.linear import Model
from bidsconn.stats.network import Graph

#: WRS2 1.1-7's Qanova on one edge, three groups and 600 resamples: recorded, not rerun.
R_QANOVA_SECONDS = 5.84


def papers_design() -> None:
    """Every test on 155 subjects x 182 edges, in the 3 x 2 design."""
    rng = np.random.default_rng(0)
    age, sex = np.repeat([0, 1, 2], [65, 57, 33]), rng.integers(2, size=155)
    edges = rng.gamma(2, size=(155, 182))
    edges[:, :5] += age[:, None]
    ages = np.column_stack([age == 1, age == 2])
    terms = [(ages, sex), (sex, ages), (ages * sex[:, None], np.column_stack([ages, sex]))]
    work = {
        "kruskal": lambda: [stats.kruskal(edges, factor) for factor in (age, sex)],
        "qanova, age": lambda: stats.qanova(edges, age),
        "qanova, sex": lambda: stats.qanova(edges, sex),
        "med2way": lambda: stats.med2way(edges, age, sex),
        "glm, 3 terms": lambda: [stats.glm(edges, *term, variances="unequal") for term in terms],
    }
    seconds = {name: timing.cpu_seconds(test) for name, test in work.items()}
    for name, took in seconds.items():
        print(f"{name}: {took:.3f} s")
    print(f"all tests: {sum(seconds.values()):.2f} s")
    peer = timing.cpu_seconds(
        lambda: [
            scipy.stats.kruskal(*(edges[factor == level] for level in set(factor)))
            for factor in (age, sex)
        ]
    )
    print(f"kruskal against SciPy's: {peer / seconds['kruskal']:.0f} times")
    ratio = 182 * R_QANOVA_SECONDS / seconds["qanova, age"]
    print(f"qanova against R's recorded {R_QANOVA_SECONDS} s an edge: {ratio:,.0f} times")


def against_nilearn() -> None:
    """One regressor given three, 300 subjects x 2,000 edges, and 1,000 permutations."""
    from nilearn.mass_univariate import permuted_ols

    rng = np.random.default_rng(0)
    edges, x, z = rng.normal(size=(300, 2000)), rng.normal(size=(300, 1)), rng.normal(size=(300, 3))
    peer = timing.cpu_seconds(
        lambda: permuted_ols(x, edges, z, n_perm=1000, random_state=0, verbose=0)
    )
    for variances in ("unequal", "equal"):
        ours = timing.cpu_seconds(
            partial(stats.glm, edges, x, z, permutations=1000, variances=variances)
        )
        print(f"glm, {variances} variances: {ours:.2f} s, {ours / peer:.2f} of nilearn's time")


def whole_network() -> None:
    """5,000 permutations of 300 subjects x 9,900 edges, with the network's tests."""
    rng, graph = np.random.default_rng(0), Graph.of(*np.nonzero(~np.eye(100, dtype=bool)))
    x, z = 1.0 * (np.arange(300) < 100)[:, None], rng.normal(size=(300, 3))
    edges = rng.normal(size=(300, 9900)) * (1 + x)
    edges[:, :50] += x
    for name, clusters in (("independent", None), ("twins", np.arange(300) // 2)):
        start = time.process_time()
        Model(edges, x, z, Nesting.of(300, clusters=clusters)).permute(5000, 0, graph)
        print(f"100 regions, {name}: {time.process_time() - start:.0f} s")


def main() -> None:
    """Print the times."""
    papers_design()
    against_nilearn()
    whole_network()


if __name__ == "__main__":
    main()
