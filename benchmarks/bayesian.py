"""Bayesian DCM: the time of a fit beside SPM's, and its growth with the regions.

SPM's times are recorded baselines, taken in Octave 7.3 on one thread of an Intel Xeon.
"""

from benchmarks.timing import SHARED, cpu_seconds, show_ratio  # isort: skip

import itertools
import time
from functools import partial

import numpy as np

from benchmarks.bayesian_accuracy import BLOCKS, ESTIMATORS, stable
from bidsconn.models import bdcm, spdcm
from bidsconn.models.bayesian.task_problem import prior_of
from bidsconn.models.dcm import Model
from tests.simulated_dcm import resting_bold, task_bold
from tests.spm_cases import load, task_problem

RECORDED = {"nitime_dmn4": 28.6, "attention_forward": 75.0}


def against_spm():
    rest, task = load(SHARED, "spectral/nitime_dmn4_spm25"), load(SHARED, "task/attention_forward")
    model, series = task_problem(task)
    fits = {
        "nitime_dmn4": partial(spdcm, rest["y"], tr=float(rest["tr"])),
        "attention_forward": partial(bdcm, series, model, confounds=task["X0"]),
    }
    for (name, fit), (label, spm) in itertools.product(fits.items(), ESTIMATORS.items()):
        ours, peer = cpu_seconds(partial(fit, spm=spm)), RECORDED[name]
        show_ratio(f"{name}, {label}", ours=ours, peer=peer, peer_name="SPM, recorded", target=100)


def chain(count):
    """Neighbours are linked both ways, and one input modulates every self-connection."""
    regions = [f"r{i}" for i in range(count)]
    links = [f"{a} -> {b}" for ends in itertools.pairwise(regions) for a, b in (ends, ends[::-1])]
    drives, modulations = (
        [f"Photic -> {r}" for r in regions],
        [f"Motion: {r} -> {r}" for r in regions],
    )
    return Model(regions, connections=links, drives=drives, modulations=modulations, slices=16)


def growth(count):
    rng, model = np.random.default_rng(count), chain(count)
    prior, scan = prior_of(model, {}), {"volumes": 300, "tr": 2.0}
    values = stable(lambda: resting_bold(rng.normal(0, 0.1, (count, count)), rng, **scan))
    spread = 0.5 / np.sqrt(prior.precision)
    series = stable(
        lambda: task_bold(model, rng.normal(prior.mean, spread), BLOCKS, rng, noise=0.3, **scan)
    )
    fits = {"spdcm": partial(spdcm, values, tr=2.0), "bdcm": partial(bdcm, series, model)}
    for (name, fit), (label, spm) in itertools.product(fits.items(), ESTIMATORS.items()):
        start = time.process_time()
        status, seconds = fit(spm=spm).status, time.process_time() - start
        print(f"{name}, {count} regions, {label}: {seconds:.2f} s, {status}", flush=True)


if __name__ == "__main__":
    if SHARED.is_dir():
        against_spm()
    growth(2)  # compiles the kernel
    for regions in (4, 8, 12, 16):
        growth(regions)
