"""The models' CPU time on real series, beside that of an earlier release.

python -m benchmarks.real_series [--before CHECKOUT]
"""

import argparse
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.timing import SHARED, cpu_seconds  # isort: skip

import numpy as np

import bidsconn.models
from bidsconn.timeseries import TimeSeries

#: Model, cohort, subjects, regions, and whether the model takes the subjects together.
JOBS = [
    ("usem", "qtab_film", 12, 22, False),
    ("gimme", "qtab_film", 12, 22, True),
    ("usem", "hcp_aal2", 3, 20, False),
    ("correlation", "hcp_glasser", 3, 360, False),
    ("skew", "hcp_glasser", 3, 360, False),
    ("skew", "hcp_glasser", 10, 360, True),
]


def seconds_a_subject(name, cohort, subjects, regions, together):
    """With evenly spaced regions, after a small fit that loads the kernels."""
    data, model = np.load(SHARED / "data" / cohort / "series.npz"), getattr(bidsconn.models, name)
    values = data["ts"][:subjects].astype(float)
    values = values[..., :: values.shape[2] // regions][..., :regions]
    people = [TimeSeries.from_array(own, tr=float(data["tr"])) for own in values]
    few = [own.select(own.regions[: 5 if regions < 30 else 25]) for own in people[:2]]

    def fit(given):
        return model(given) if together else [model(own) for own in given]

    fit(few)
    return cpu_seconds(partial(fit, people), repeats=1, warm_up=False) / subjects


def earlier(checkout, job):
    """The same, in a process that imports the other checkout's bidsconn and our benchmarks."""
    code = (
        f"import sys, bidsconn; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); "
        f"from benchmarks.real_series import seconds_a_subject; print(seconds_a_subject(*{job}))"
    )
    paths = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=paths)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path)
    before = parser.parse_args().before
    for job in JOBS:
        ours = seconds_a_subject(*job)
        line = f"{job[0]}{', pooled' * job[4]}, {job[1]}, {job[3]} regions: {ours:.3g} s a subject"
        if before:
            peer = earlier(before, job)
            line += f"; before: {peer:.3g} s; {peer / ours:.1f} times"
        print(line, flush=True)


if __name__ == "__main__":
    main()
