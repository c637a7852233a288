"""Every group test on 155 subjects x 182 edges, in the paper's 3 x 2 design."""

from benchmarks import timing  # isort: skip

import numpy as np
import scipy.stats

from bidsconn import stats

#: WRS2 1.1-7's Qanova on one edge, three groups and 600 resamples: recorded, not rerun.
R_QANOVA_SECONDS = 5.84


def main() -> None:
    """Print the time of each test, and the total."""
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
        "glm, 3 terms": lambda: [stats.glm(edges, *term) for term in terms],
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


if __name__ == "__main__":
    main()
