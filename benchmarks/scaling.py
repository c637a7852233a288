"""How the command scales with processes and with subjects. Needs an idle machine.

The subjects are series of 14 regions x 168 volumes.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.command import bidsconn
from bidsconn.simulate.demo import shared_network
from bidsconn.simulate.network import network_bold

#: How many of the subjects differ.
DISTINCT = 50


def write_dataset(folder: Path, subjects: int) -> Path:
    """A time-series dataset in which the first simulated subjects recur."""
    rng = np.random.default_rng(0)
    tables = [
        pd.DataFrame(network_bold(shared_network(rng), volumes=168, tr=2, seed=seed))
        .add_prefix("R")
        .to_csv(sep="\t", index=False, float_format="%.5f")
        for seed in range(min(subjects, DISTINCT))
    ]
    labels = [f"sub-{number:05d}" for number in range(subjects)]
    for number, label in enumerate(labels):
        (folder / label / "func").mkdir(parents=True)
        (folder / label / "func" / f"{label}_task-rest_timeseries.tsv").write_text(
            tables[number % DISTINCT]
        )
    (folder / "task-rest_timeseries.json").write_text('{"RepetitionTime": 2}')
    groups = pd.DataFrame({"participant_id": labels, "group": rng.choice(["a", "b"], subjects)})
    groups.to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


def main() -> None:
    """Print each comparison."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        data = {n: write_dataset(scratch / f"in{n}", n) for n in (2, 200, 2000, 10_000)}
        out = scratch / "out"

        def participant(subjects: int, *options: object):
            shutil.rmtree(out, ignore_errors=True)
            return bidsconn(data[subjects], out, "participant", *options)

        participant(2, "--nprocs", 1)  # compiles the kernels
        for subjects in (2, 10_000):
            job = min(
                (
                    participant(subjects, "--participant-label", "00001", "--nprocs", 1)
                    for _ in range(3)
                ),
                key=lambda cost: cost.seconds,
            )
            print(f"One subject's job in a tree of {subjects:,}, default methods: {job}")
        one, two = (participant(200, "--nprocs", nprocs) for nprocs in (1, 2))
        print(f"200 subjects, default methods: 1 process {one}; 2 processes {two}")
        print(f"  {one.seconds / two.seconds:.2f} times (target 1.8)")
        for subjects in (200, 2000):
            first = two if subjects == 200 else participant(subjects, "--nprocs", 2)
            second = bidsconn(data[subjects], out, "group", "--factors", "group", "--nprocs", 2)
            files = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
            print(f"{subjects:,} subjects: participant {first}; group {second}")
            print(f"  a subject: {len(files) / subjects:.0f} files, {sum(files) / subjects:,.0f} B")


if __name__ == "__main__":
    main()
