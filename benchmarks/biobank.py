"""Whole brains and large cohorts: CPU time, memory and files of the whole command.

    python -m benchmarks.biobank [brain] [first] [group] [memory] [--before CHECKOUT]

``--before`` names a checkout of an earlier release, which then does the same jobs.
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.command import Cost, bidsconn
from benchmarks.scaling import DISTINCT, write_dataset
from benchmarks.timing import SHARED, show_ratio

ONE = ("--nprocs", 1)


def write_brains(folder: Path, subjects: int, *, jitter: float = 0) -> Path:
    """HCP's 360 regions. They come rounded to 1/16 SD; ``jitter`` gives them all their digits."""
    data, rng = np.load(SHARED / "data" / "hcp_glasser" / "series.npz"), np.random.default_rng(0)
    for number, series in enumerate(data["ts"][:subjects]):
        func = folder / f"sub-{number}" / "func"
        func.mkdir(parents=True)
        values = series + jitter * rng.uniform(-1, 1, series.shape)
        table = pd.DataFrame(values, columns=data["regions"])
        table.to_csv(func / f"sub-{number}_task-rest_timeseries.tsv", sep="\t", index=False)
    (folder / "task-rest_timeseries.json").write_text('{"RepetitionTime": 0.72}')
    return folder


def replicate(out: Path, subjects: int) -> None:
    """Fill an output folder up with copies of its first subjects; only the records are new."""
    for number in range(DISTINCT, subjects):
        old, new = f"sub-{number % DISTINCT:05d}", f"sub-{number:05d}"
        (out / new / "func").mkdir(parents=True)
        for path in (out / old / "func").iterdir():
            copy = out / new / "func" / path.name.replace(old, new)
            if path.name.endswith("_status.json"):
                text = path.read_text().replace(f'"sub": "{old[4:]}"', f'"sub": "{new[4:]}"')
                copy.write_text(text.replace(old, new))
            else:
                os.link(path, copy)


def group_level(scratch: Path, subjects: int, checkout: Path | None = None) -> Cost:
    """The group level with the default methods and one factor, without reports."""
    study, out = scratch / f"in{subjects}", Path(tempfile.mkdtemp(dir=scratch))
    if not study.exists():
        write_dataset(study, subjects)
    first = ("--participant-label", *(f"{number:05d}" for number in range(DISTINCT)))
    options = (*ONE, "--no-report")
    bidsconn(study, out, "participant", *first, *options, checkout=checkout)
    replicate(out, subjects)
    cost = bidsconn(study, out, "group", "--factors", "group", *options, checkout=checkout)
    shutil.rmtree(out)
    return cost


def _size(out: Path) -> str:
    sizes = [path.stat().st_size for path in out.rglob("sub-0*") if path.is_file()]
    return f"{len(sizes)} files, {sum(sizes) / 1e6:.1f} MB"


def brain(scratch: Path, before: Path | None) -> None:
    """A subject of 360 regions, with its page."""
    study = write_brains(scratch / "brains", 4)

    def each(checkout: Path | None) -> float:
        out = Path(tempfile.mkdtemp(dir=scratch))
        words = (study, out, "participant", *ONE, "--overwrite", "--methods", "correlation", "skew")
        one = [bidsconn(*words, "--participant-label", 0, checkout=checkout) for _ in range(2)]
        return (bidsconn(*words, checkout=checkout).cpu - one[1].cpu) / 3

    what, ours = "Each further subject, correlation and skew", each(None)
    if before:
        show_ratio(what, ours=ours, peer=each(before), peer_name="before", target=3)
    else:
        print(f"{what}: {ours:.2f} s")
    precise = write_brains(scratch / "precise", 1, jitter=1 / 32)
    for title, source, form in (
        ("full", study, "full"),
        ("compact", study, "compact"),
        ("compact, series of 12 digits", precise, "compact"),
    ):
        out = Path(tempfile.mkdtemp(dir=scratch))
        options = (*ONE, "--participant-label", 0, "--outputs", form)
        cost = bidsconn(source, out, "participant", *options)
        print(f"Default methods, {title}: {_size(out)}; {cost.cpu:.1f} s")


def first(scratch: Path, before: Path | None) -> None:
    """Three array jobs that start together on a fresh installation."""
    from concurrent.futures import ThreadPoolExecutor

    study = write_dataset(scratch / "three", 3)
    for title, checkout in [("now", None), *[("before", before)] * bool(before)]:
        os.environ["NUMBA_CACHE_DIR"] = out = tempfile.mkdtemp(dir=scratch)

        def job(number: int, out: str = out, checkout: Path | None = checkout) -> float:
            options = (*ONE, "--participant-label", f"{number:05d}", "--overwrite")
            return bidsconn(study, f"{out}-out", "participant", *options, checkout=checkout).cpu

        with ThreadPoolExecutor(3) as pool:
            cold = sum(pool.map(job, range(3)))
        print(f"Three first jobs, {title}: {cold:.1f} s; once compiled, {3 * job(0):.1f} s")
    del os.environ["NUMBA_CACHE_DIR"]


def group(scratch: Path, before: Path | None) -> None:
    """2,000 subjects of 14 regions."""
    ours = group_level(scratch, 2000)
    print(f"Group level of 2,000: {ours.cpu:.1f} s, {ours.megabytes:.0f} MB")
    if before:
        peer = group_level(scratch, 2000, before)
        name = f"before ({peer.megabytes:.0f} MB)"
        show_ratio("Group level", ours=ours.cpu, peer=peer.cpu, peer_name=name, target=4)


def memory(scratch: Path, before: Path | None) -> None:
    """The peak at 2,000 and 10,000 subjects, and where that line ends."""
    few, many = (group_level(scratch, subjects) for subjects in (2000, 10_000))
    peak = many.megabytes + (many.megabytes - few.megabytes) * 30_000 / 8000
    for subjects, cost in (("2,000", few), ("10,000", many)):
        print(f"Group level of {subjects}: {cost.cpu:.0f} s, {cost.megabytes:.0f} MB")
    print(f"  at 40,000: {peak / 1024:.1f} GB (target 4)")


def main() -> None:
    """Print the parts that are asked for; all without any."""
    parts = {part.__name__: part for part in (brain, first, group, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--before", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.parts or parts:
            parts[name](Path(scratch), args.before)


if __name__ == "__main__":
    main()
