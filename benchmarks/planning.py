"""Time to plan an fMRIPrep folder, against its size and against pybids' full index."""

from benchmarks.timing import cpu_seconds, show_ratio  # isort: skip

import functools
import os
import re
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from bids import BIDSLayout, BIDSLayoutIndexer

from bidsconn.dataset.discover import discover
from bidsconn.settings import Settings

VOLUMES, CONFOUNDS = 168, 200
GRID = "space-MNI152NLin2009cAsym_res-2"


def make_files(folder: Path) -> dict[str, Path]:
    """One run's files, by the end of their names. Planning reads no voxel, so there are few."""
    tails = ("desc-preproc_bold.nii.gz", "desc-brain_mask.nii.gz", "desc-preproc_bold.json")
    names = [*(f"{GRID}_{tail}" for tail in tails), "desc-confounds_timeseries.tsv"]
    bold, mask, sidecar, confounds = (folder / name for name in names)
    nibabel.save(nibabel.Nifti1Image(np.ones((4, 4, 4, VOLUMES), np.float32), np.eye(4)), bold)
    nibabel.save(nibabel.Nifti1Image(np.ones((4, 4, 4), np.uint8), np.eye(4)), mask)
    sidecar.write_text('{"RepetitionTime": 1}')
    header = "\t".join(f"a_comp_cor_{i:02d}" for i in range(CONFOUNDS))
    values = np.random.default_rng(0).normal(size=(VOLUMES, CONFOUNDS))
    np.savetxt(confounds, values, "%.10f", "\t", header=header, comments="")
    return {name: folder / name for name in names}


def grow(root: Path, files: dict[str, Path], subjects: range) -> None:
    """Add subjects whose files are hard links."""
    for subject in subjects:
        folder = root / f"sub-{subject}" / "func"
        folder.mkdir(parents=True)
        for tail, path in files.items():
            os.link(path, folder / f"sub-{subject}_task-rest_{tail}")


def plan(root: Path, *labels: str) -> None:
    """Plan, and insist that the runs pass."""
    found = discover(root, Settings(participant_label=labels))
    assert found.units and not found.problems


def main() -> None:
    """Print the times for one subject and for all, as the tree grows."""
    with tempfile.TemporaryDirectory() as scratch:
        root, files, size = Path(scratch) / "study", make_files(Path(scratch)), 0
        for subjects in (10, 200, 2_000, 10_000):
            grow(root, files, range(size, subjects))
            size = subjects
            one = cpu_seconds(functools.partial(plan, root, "7"), repeats=20)
            print(f"one subject of {subjects:,}: {1000 * one:.1f} ms")
            if subjects in (200, 2_000):
                everyone = cpu_seconds(functools.partial(plan, root), repeats=1, warm_up=False)
                print(
                    f"all {subjects:,}: {everyone:.2f} s, {1000 * everyone / subjects:.2f} ms each"
                )
            if subjects == 200:
                index = functools.partial(BIDSLayout, root, validate=False)
                peer = cpu_seconds(index, repeats=1, warm_up=False)
                show_ratio(
                    "finding and checking 200",
                    ours=everyone,
                    peer=peer,
                    peer_name="pybids' index",
                    target=1,
                )
        others = BIDSLayoutIndexer(ignore=[re.compile(r"^/sub-(?!7(/|$))")])
        index = functools.partial(BIDSLayout, root, validate=False, indexer=others)
        peer_name = "pybids from the top, ignoring the others"
        peer = cpu_seconds(index, repeats=1)
        show_ratio(f"one of {size:,}", ours=one, peer=peer, peer_name=peer_name, target=1)


if __name__ == "__main__":
    main()
