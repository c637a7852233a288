"""Beta regression beside statsmodels, the cost of a subject, and the error rates.

python -m benchmarks.cdd [--calibration | --selection] [DATASET...]
"""

import sys
from pathlib import Path

from benchmarks.timing import cpu_seconds, show_ratio

# isort: split
import numpy as np
from scipy import signal, stats
from statsmodels.othermod.betareg import BetaModel

from benchmarks.people import read
from bidsconn.models import cdd
from bidsconn.models.beta_regression import beta_regressions

VOLUMES = 163
RULES = {"default": {}, "empirical": {"null": "empirical"}, "theoretical": {"null": "theoretical"}}


def network(regions, generator, volumes=VOLUMES):
    """Series with three common sources, so that pairs range from independent to close."""
    sources = generator.standard_normal((volumes, 3))
    return sources @ generator.normal(0, 0.6, (3, regions)) + generator.normal(
        size=(volumes, regions)
    )


def symmetric_pairs(pairs, r, memory, generator):
    """(volumes, 2 pairs) Gaussian series; ``memory`` is a lag-1 autocorrelation, or "band"."""
    noise = generator.standard_normal((VOLUMES + 200, 2 * pairs))
    noise[:, 1::2] = r * noise[:, ::2] + np.sqrt(1 - r**2) * noise[:, 1::2]
    if memory == "band":  # 0.01-0.08 Hz at a TR of 2 s
        return signal.filtfilt(*signal.butter(4, [0.04, 0.32], "band"), noise, axis=0)[100:-100]
    return signal.lfilter([1], [1, -memory], noise, axis=0)[200:]


def share_directed(pairs, r, memory, **options):
    """The share of symmetric pairs that get a direction, fitted five pairs to a subject."""
    generator, called = np.random.default_rng(2019), 0.0
    for seed in range(pairs // 5):
        favoured = cdd(symmetric_pairs(5, r, memory, generator), seed=seed, **options).favoured
        called += np.diag(favoured + favoured.T, 1)[::2].sum()
    return called / pairs


def speed():
    generator = np.random.default_rng(0)
    series = network(14, generator)
    u = stats.rankdata(series, axis=0) / (VOLUMES + 1)
    pairs = [(i, j) for i in range(14) for j in range(14) if i != j]

    def peer():
        for i, j in pairs:
            BetaModel(u[:, j], np.column_stack([np.ones(VOLUMES), u[:, i]])).fit(disp=False)

    show_ratio(
        "182 beta regressions of 163 volumes, from cold starts",
        ours=cpu_seconds(lambda: [beta_regressions(u) for _ in range(50)]) / 50,
        peer=cpu_seconds(peer, repeats=2, warm_up=False),
        peer_name="statsmodels BetaModel",
        target=300,
    )
    fit = cpu_seconds(peer, repeats=1, warm_up=False) / len(pairs)
    data = network(100, generator, volumes=200)
    show_ratio(
        "100 regions of 200 volumes, with intervals",
        ours=cpu_seconds(lambda: cdd(data)),
        peer=100 * fit,
        peer_name="100 BetaModel fits",
        target=1,
    )
    refits = cpu_seconds(lambda: cdd(data, interval="jackknife"), repeats=1, warm_up=False)
    print(f"The same with the jackknife: {refits:.2f} s, or {refits / fit:.0f} such fits")
    for regions, volumes in [(14, 163), (400, 200), (400, 1200)]:
        data = network(regions, generator, volumes)
        seconds = cpu_seconds(lambda data=data: cdd(data), repeats=1, warm_up=False)
        print(f"{regions} regions of {volumes} volumes: {seconds:.3f} s")


def real_calibration(folder):
    """Symmetric pairs of real series: a + c and b + c, for one region of three people.

    Swapping a and b would leave the cohort of pairs as it is, though not a single pair.
    """
    people, generator = read(folder)[0], np.random.default_rng(2019)
    length, pairs = min(map(len, people)), []
    for _ in range(400):
        region = generator.integers(people[0].shape[1])
        a, b, c = (
            np.roll(stats.zscore(people[who][:length, region]), generator.integers(length))
            for who in generator.choice(len(people), 3, replace=False)
        )
        pairs.append(np.column_stack([a + c, b + c]))
    for interval in ("influence", "jackknife"):
        share = np.mean([np.nansum(cdd(pair, interval=interval).favoured) for pair in pairs])
        print(f"{folder.name}, {interval}: a direction in {share:.1%} of 400 pairs", flush=True)


def calibration(folders):
    for folder in folders:
        real_calibration(Path(folder))
    if folders:
        return
    for r, memory in [(0.5, 0), (0.5, 0.7), (0.5, "band"), (0.2, 0.7), (0.9, 0.7)]:
        shares = (
            f"{name} {share_directed(pairs, r, memory, interval=name):.1%} of {pairs}"
            for name, pairs in (("influence", 2000), ("jackknife", 400), ("bootstrap", 400))
        )
        print(f"r = {r}, autocorrelation {memory}: {', '.join(shares)}", flush=True)
    authors = {"transform": "interpolated", "interval": "subsample_mean", "replicates": 100}
    print(f"The authors' interval, r = 0.5: {share_directed(100, 0.5, 0, **authors):.1%} of 100")


def noise(subjects, regions, memory, generator):
    """Subjects whose regions are independent."""
    return (symmetric_pairs(regions // 2, 0, memory, generator) for _ in range(subjects))


def shares_selected(subjects, **options):
    """For each subject, the share of edges that are selected."""
    return np.array([np.nanmean(cdd(x, **options).selected) for x in subjects])


def on_noise():
    for regions, memory in [(6, 0.7), (14, 0), (14, 0.7), (14, "band"), (50, "band")]:
        count = 500 if regions < 50 else 100
        subjects = list(noise(count, regions, memory, np.random.default_rng(13)))
        rates = (f"{k} {np.mean(shares_selected(subjects, **o) > 0):.1%}" for k, o in RULES.items())
        print(f"{regions} regions, autocorrelation {memory}: {', '.join(rates)}", flush=True)


def on_dataset(folder):
    """14 random regions of each subject; and 14 of different people, as they are and shifted."""
    people = read(folder)[0]
    generator, length = np.random.default_rng(13), min(map(len, people))
    real = [x[:, generator.choice(x.shape[1], 14, replace=False)] for x in people]
    draws = (generator.choice(len(real), 14, replace=False) for _ in range(300))
    mixed = [np.column_stack([real[who][:length, i] for i, who in enumerate(d)]) for d in draws]
    shifted = [np.array([np.roll(y, generator.integers(length)) for y in x.T]).T for x in mixed]
    for name in ("default", "empirical"):
        own, *false = (shares_selected(x, **RULES[name]) for x in (real, mixed, shifted))
        print(
            f"{folder.name}, {name}: an edge in {np.sum(own > 0)} of {len(own)}, median "
            f"{np.median(own):.0%} of edges; people mixed, in {np.mean(false[0] > 0):.1%}; "
            f"and shifted in time, in {np.mean(false[1] > 0):.1%}"
        )


def selection(folders):
    """How many subjects get an edge: in these time-series datasets, or else in pure noise."""
    for folder in folders:
        on_dataset(Path(folder))
    if not folders:
        on_noise()


if __name__ == "__main__":
    if "--selection" in sys.argv:
        selection(sys.argv[2:])
    else:
        calibration(sys.argv[2:]) if "--calibration" in sys.argv else speed()
