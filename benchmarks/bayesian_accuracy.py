"""Whether Bayesian DCM is as sure as it should be, by default and as SPM has it.

python -m benchmarks.bayesian_accuracy [spectral] [task] [peb] [task-peb] [unconnected] [--seed N]
"""

from benchmarks.timing import SHARED  # isort: skip

import argparse
import contextlib
from dataclasses import replace

import numpy as np
from scipy import signal

from bidsconn.errors import UsageError
from bidsconn.models.bayesian import bdcm, spdcm
from bidsconn.models.bayesian.task_problem import prior_of
from bidsconn.models.dcm import Model
from bidsconn.stats.bayesian import peb, search
from bidsconn.timeseries import Event, TimeSeries
from tests.simulated_dcm import resting_bold, task_bold

ESTIMATORS = {"default": False, "spm25": True}
#: The graph of NetSim's first simulation.
RING = ([0, 1, 2, 3, 0], [1, 2, 3, 4, 4])
DEFAULT_MODE = [
    *("Cingulate_Post_L", "Precuneus_L", "Frontal_Med_Orb_L"),
    *("Frontal_Sup_Medial_L", "Angular_L", "Angular_R"),
]
TASK = Model(
    ["V1", "V5", "SPC"],
    connections=["V1 -> V5", "V5 -> V1", "V5 -> SPC", "SPC -> V5"],
    drives=["Photic -> V1"],
    modulations=["Motion: V1 -> V5", "Attention: V5 -> V5"],
    slices=16,
    delay=2.0,
)
BLOCKS = [
    Event(name, 10.0 + 40 * block, 20.0)
    for block in range(15)
    for name in ("Photic", "Motion", "Attention")[: 1 + block % 3]
]


def stable(draw):
    while True:
        with contextlib.suppress(UsageError):
            return draw()


def rest(rng, scenario):
    """True connections, and series. Except in the ring, the truth is drawn from the prior."""
    volumes, tr = {"ring": (512, 2), "TR 0.72 s": (1200, 0.72)}.get(scenario, (300, 2))
    truth, vessels = rng.normal(0, 1 / 8, (5, 5)), rng.normal(0, 1 / 16, 7)
    noise = rng.uniform(0.4, 1, 5) if scenario == "TR 0.72 s" else 0.4
    if scenario == "ring":
        truth, vessels, noise = np.zeros((5, 5)), 0, 0.25
        truth[RING] = rng.normal(0.4, 0.05, 5)
    values = resting_bold(truth, rng, volumes=volumes, tr=tr, noise=noise, haemodynamics=vessels)
    if scenario == "band-passed":
        band = signal.butter(5, [0.01, 0.08], "band", fs=1 / tr, output="sos")
        values = signal.sosfiltfilt(band, values, axis=0)
    if scenario == "two runs, 5% censored":
        values[rng.random(volumes) < 0.05] = np.nan
        return truth, TimeSeries.from_array(values, tr=tr, run=np.arange(volumes) // 150)
    return truth, TimeSeries.from_array(values, tr=tr)


def spectral(rng, sets=40):
    print("| spdcm | estimator | 90% intervals cover | error (Hz) | stronger direction found |")
    between = ~np.eye(5, dtype=bool)
    for scenario in ("TR 2 s", "TR 0.72 s", "band-passed", "two runs, 5% censored", "ring"):
        cases = [stable(lambda scenario=scenario: rest(rng, scenario)) for _ in range(sets)]
        truth = np.array([case[0] for case in cases])
        for label, spm in ESTIMATORS.items():
            fits = [spdcm(series, spm=spm).posterior for _, series in cases]
            mean, sd = (np.reshape([getattr(f, a)[:25] for f in fits], truth.shape) for a in SPREAD)
            right = (abs(mean) > abs(mean.mT))[abs(truth) > abs(truth.mT) + 0.1].mean()
            row = recovery((mean - truth)[:, between], sd[:, between])
            print(f"| {scenario} | {label} | {row} | {right:.0%} |", flush=True)


SPREAD = ("mean", "sd")


def recovery(errors, sd):
    return f"{np.mean(abs(errors) < 1.6449 * sd):.0%} | {np.sqrt(np.mean(errors**2)):.3f}"


def task(rng, sets=60):
    print("| bdcm | estimator | 90% intervals cover | error of A and B |")
    prior, kept = prior_of(TASK, {}), [not name.startswith("Photic") for name in TASK.parameters]
    kept = np.flatnonzero(kept)

    def draw(noise, ar1):
        theta = prior.mean + rng.normal(size=len(prior.mean)) / np.sqrt(prior.precision)
        series = task_bold(TASK, theta, BLOCKS, rng, volumes=300, tr=2.0, noise=noise, ar1=ar1)
        if np.ptp(series.values) > 4:
            raise UsageError("Both estimators would rescale these series.")
        return theta, series

    for noise, ar1 in ((0.05, 0.0), (0.4, 0.0), (0.4, 0.4)):
        cases = [stable(lambda n=noise, r=ar1: draw(n, r)) for _ in range(sets)]
        for label, spm in ESTIMATORS.items():
            fits = [bdcm(series, TASK, spm=spm).posterior for _, series in cases]
            mean, sd = (np.array([getattr(fit, name) for fit in fits]) for name in SPREAD)
            row = recovery((mean - [theta for theta, _ in cases])[:, kept], sd[:, kept])
            print(f"| noise {noise}%, AR(1) {ar1} | {label} | {row} |", flush=True)


def group(rng, cohorts=20, subjects=20):
    """A chain of 4 regions whose first link differs between two groups; a third column is noise."""
    print("| PEB | estimator | null means | null covariates | true means | true difference |")
    effects = np.zeros((3, 4, 4))
    effects[0, [0, 1, 2], [1, 2, 3]], effects[1, 0, 1] = 0.3, 0.15
    between = ~np.eye(4, dtype=bool)
    for spread in (0.03, 0.1):
        found = {label: [] for label in ESTIMATORS}
        for _ in range(cohorts):
            age = rng.normal(size=subjects)
            design = np.c_[np.ones(subjects), np.resize([-1, 1], subjects), age - age.mean()]
            means = np.tensordot(design, effects, 1)
            series = [stable(lambda m=m, s=spread: subject(rng, m, s)) for m in means]
            for label, spm in ESTIMATORS.items():
                fits = [spdcm(values, tr=2.0, spm=spm).posterior for values in series]
                kind = "single" if spm else "all"
                fitted = peb(fits, design, parameters=fits[0].names[:16], components=kind, spm=spm)
                found[label].append(search(fitted, spm=spm).probability.reshape(3, 4, 4) > 0.95)
        null, first = (effects == 0) & between, np.arange(3)[:, None, None] == 0
        sets = null & first, null & ~first, (effects != 0) & first, (effects != 0) & ~first
        for label, flags in found.items():
            rates = " | ".join(f"{np.array(flags)[:, chosen].mean():.1%}" for chosen in sets)
            print(f"| subjects differ by {spread} Hz | {label} | {rates} |", flush=True)


def subject(rng, mean, spread):
    own, vessels = rng.normal(mean, spread), rng.normal(0, 1 / 16, 6)
    return resting_bold(own, rng, volumes=300, tr=2.0, haemodynamics=vessels)


SELVES = [f"{name}: {link}" for name in ("Motion", "Attention") for link in ("a -> a", "b -> b")]
#: Two linked regions that are driven alike. Of the modulations only the first is real.
PAIR = Model(
    ["a", "b"],
    connections=["a -> b", "b -> a"],
    drives=["Photic -> a", "Photic -> b"],
    modulations=SELVES,
    slices=16,
    centre=True,
)
#: Here the real one, of a -> b, is nearly the same to the data as that of b -> b.
ENTANGLED = replace(PAIR, modulations=["Motion: a -> b", *SELVES])


def task_subject(rng, model, noise, modulation):
    count = len(model.modulations)
    mean = np.r_[0, 0, 0.15, 0.15, 0.12, 0.12, modulation, np.zeros(count + 3)]
    theta = rng.normal(mean, np.repeat([0.05, 0.03, 0.15, 0.06], [4, 2, count, 4]))
    return task_bold(model, theta, BLOCKS, rng, volumes=200, tr=3.0, noise=noise)


def task_group(rng, cohorts=15, subjects=20):
    """The covariate is noise."""
    print("| PEB of bdcm | estimator | null means | null covariates | true mean |")
    scenarios = {
        "noise 0.15%": (PAIR, 0.15, 0.5),
        "noise 0.5%": (PAIR, 0.5, 0.5),
        "entangled, noise 0.15%": (ENTANGLED, 0.15, 0.3),
    }
    for scenario, truth in scenarios.items():
        found, model = {label: [] for label in ESTIMATORS}, truth[0]
        for _ in range(cohorts):
            age = rng.normal(size=subjects)
            design = np.c_[np.ones(subjects), age - age.mean()]
            series = [stable(lambda truth=truth: task_subject(rng, *truth)) for _ in age]
            for label, spm in ESTIMATORS.items():
                fits = [bdcm(one, model, ar1=False, spm=spm).posterior for one in series]
                kind = "single" if spm else "all"
                fitted = peb(fits, design, parameters=model.modulations, components=kind, spm=spm)
                found[label].append(search(fitted, spm=spm).probability.reshape(2, -1) > 0.95)
        for label, flags in found.items():
            means, covariates = np.moveaxis(flags, 1, 0)
            rates = " | ".join(f"{x.mean():.1%}" for x in (means[:, 1:], covariates, means[:, 0]))
            print(f"| {scenario} | {label} | {rates} |", flush=True)


def unconnected(_rng):
    """Real rest, with each region taken from another person."""
    with np.load(SHARED / "data" / "hcp_aal2" / "series.npz") as file:
        columns = [file["regions"].tolist().index(name) for name in DEFAULT_MODE]
        people = file["ts"][:, :, columns].astype(float)
    mixed = np.stack([np.roll(people[:, :, i], -2 * i, axis=0) for i in range(6)], axis=2)
    for label, spm in ESTIMATORS.items():
        tables = [spdcm(values, tr=0.72, spm=spm).posterior.table()[:36] for values in mixed]
        sure = np.reshape([t["probability"] > 0.95 for t in tables], (-1, 6, 6))
        print(
            f"{label}: 0 is outside {sure[:, ~np.eye(6, dtype=bool)].mean():.0%} of the intervals"
        )


PARTS = {
    "spectral": spectral,
    "task": task,
    "peb": group,
    "task-peb": task_group,
    "unconnected": unconnected,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](np.random.default_rng(arguments.seed))
