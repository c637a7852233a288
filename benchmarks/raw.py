"""A raw simulated subject on ds000228's grid, against its truth: python -m benchmarks.raw [N]."""

import benchmarks.timing  # noqa: F401  # isort: skip

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bidsconn.dataset.discover import discover
from bidsconn.formats.nifti import transform
from bidsconn.methods.options import make_settings
from bidsconn.preproc.pipeline import preprocess
from bidsconn.preproc.template import bundled_template
from bidsconn.signals import pipeline
from bidsconn.signals.denoise import clean
from bidsconn.signals.nuisance import find_nuisance
from bidsconn.simulate.demo import shared_network
from bidsconn.simulate.network import network_bold
from tests.simulated_raw import RawProtocol, write_raw_study, write_raw_subject


def score(folder: Path, protocol: RawProtocol, volumes: int, seed: int) -> dict[str, float]:
    """Simulate a subject in ``folder``, preprocess it, and measure how far the result is off."""
    weights = shared_network(np.random.default_rng(seed))
    planted = network_bold(weights, volumes=volumes, tr=protocol.tr, seed=seed)
    write_raw_study(folder / "study", ["01"], protocol)
    truth = write_raw_subject(folder / "study", "01", planted, protocol, seed=seed)
    settings, cache = make_settings({}), folder / "cache"
    (run,) = discover(folder / "study", settings, output_dir=folder / "out").units[0].runs

    bundled_template.cache_clear()
    start = time.process_time()
    extraction = pipeline.extract(
        run, pipeline.load_regions(settings, "raw"), settings, cache=cache
    )
    seconds = time.process_time() - start

    raw = preprocess(run, settings.raw, cache)
    # The mean image has a pose of its own, so movements are compared from the mean pose.
    to_rest = np.mean(np.linalg.inv(truth.movements) @ raw.motion.movements, axis=0)
    grid = raw.image.grid
    brain = grid.millimetres(np.flatnonzero(raw.brain)[::20])
    errors = np.array(
        [
            np.linalg.norm(transform(found - true @ to_rest, brain), axis=0)
            for found, true in zip(raw.motion.movements, truth.movements, strict=True)
        ]
    )
    # And the mean pose is that of the truth to within the shift that is taken off here.
    at_rest = transform(np.linalg.inv(to_rest), grid.millimetres(np.flatnonzero(raw.brain)))
    misplaced = np.linalg.norm(raw.warp.to_fixed(at_rest) - truth.points[:, raw.brain], axis=0)

    series, valid = extraction.series, extraction.series.valid
    found = series.values[valid]
    nuisance = find_nuisance(run, raw.confounds, settings, volumes).regressors.to_numpy()
    plain = make_settings({"denoise": "none"})
    means = pipeline.extract(run, pipeline.load_regions(plain, "raw"), plain, cache=cache).series
    pairs = np.triu_indices(len(weights), 1)
    connected = (weights + weights.T)[pairs] != 0
    strongest = np.argsort(np.linalg.inv(np.cov(found.T))[pairs])[: connected.sum()]
    return {
        "CPU seconds": seconds,
        "motion error, mean (mm)": errors.mean(),
        "motion error, worst volume (mm)": errors.mean(axis=1).max(),
        "motion error, worst voxel (mm)": errors.max(),
        "registration error, mean (mm)": misplaced.mean(),
        "registration quality": extraction.metadata["RegistrationQuality"],
        "brain volume over the true one": raw.brain_volume / truth.brain_volume,
        "dummy scans found": raw.motion.dummies,
        "least r, plain means": _least(means.values[valid], planted[valid]),
        "least r, denoised": _least(found, planted[valid]),
        "least r, both denoised": _least(found, clean(planted, nuisance, valid).values[valid]),
        "edges": connected.sum(),
        "edges among as many strongest pairs": connected[strongest].sum(),
    }


def _least(found: np.ndarray, truth: np.ndarray) -> float:
    return min(np.corrcoef(a, b)[0, 1] for a, b in zip(found.T, truth.T, strict=True))


def main() -> None:
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 1):
        with tempfile.TemporaryDirectory() as folder:
            for what, value in score(Path(folder), RawProtocol(), 168, seed).items():
                print(f"subject {seed + 1}, {what}: {value:.3g}", flush=True)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print("targets: motion within 0.2 mm, r above 0.9, about 120 CPU seconds or less")


if __name__ == "__main__":
    main()
