"""Tiny files and trees for the tests of discovery."""

import functools
import gzip
import json

import nibabel
import numpy as np

from bidsconn.dataset.discover import discover
from bidsconn.methods.options import make_settings

MNI = "MNI152NLin2009cAsym"
VOLUMES = 6


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@functools.cache
def nifti_bytes(volumes=VOLUMES, tr=2.0, unit="sec"):
    shape = (4, 4, 4, volumes) if volumes else (4, 4, 4)
    made = nibabel.Nifti1Image(np.random.default_rng(0).random(shape, np.float32), np.eye(4))
    made.header.set_xyzt_units("mm", unit)
    made.header["pixdim"][4] = tr
    return made.to_bytes()


def image(path, volumes=VOLUMES, **header):
    content = nifti_bytes(volumes, **header)
    return write(path, gzip.compress(content, 1) if path.suffix == ".gz" else content)


def cifti(path, volumes=VOLUMES):
    axes = (
        nibabel.cifti2.SeriesAxis(0, 2, volumes),
        nibabel.cifti2.BrainModelAxis.from_mask(np.ones(5), "CortexLeft"),
    )
    return write(path, nibabel.Cifti2Image(np.ones((volumes, 5), np.float32), axes).to_bytes())


def table(path, rows=VOLUMES, names=("A", "B")):
    values = np.random.default_rng(rows).normal(size=(rows, len(names))).round(4)
    return write(path, "".join("\t".join(map(str, row)) + "\n" for row in [names, *values]))


def func(root, scan):
    """The folder of a scan such as ``sub-01_ses-1_task-a``."""
    return root.joinpath(*(p for p in scan.split("_") if p[:4] in ("sub-", "ses-")), "func")


def fmriprep(root, scan="sub-01_task-a", spaces=(f"space-{MNI}",), tr=2.0):
    """One run as fMRIPrep writes it; returns the first image."""
    folder = func(root, scan)
    table(folder / f"{scan}_desc-confounds_timeseries.tsv", names=("csf", "white_matter"))
    images = []
    for space in spaces:
        stem = f"{scan}_{space}".rstrip("_")
        images.append(image(folder / f"{stem}_desc-preproc_bold.nii.gz", tr=tr))
        image(folder / f"{stem}_desc-brain_mask.nii.gz", 0)
        write(folder / f"{stem}_desc-preproc_bold.json", {"RepetitionTime": tr})
    return images[0]


def raw(root, scan="sub-01_task-a", **sidecar):
    write(func(root, scan) / f"{scan}_bold.json", {"RepetitionTime": 2, **sidecar})
    return image(func(root, scan) / f"{scan}_bold.nii.gz")


def series(root, stem="sub-01_task-a", rows=VOLUMES, names=("A", "B"), sidecar=None):
    write(func(root, stem) / f"{stem}_timeseries.json", sidecar or {"RepetitionTime": 2})
    return table(func(root, stem) / f"{stem}_timeseries.tsv", rows, names)


def rebuild(root, names, volumes=VOLUMES):
    """A tree from a list of names, with the smallest valid content in each file."""
    for name in names:
        path = root / name
        if name.endswith("bold.nii.gz"):
            image(path, volumes)
        elif name.endswith(".nii.gz"):
            image(path, 0)
        elif name.endswith(".dtseries.nii"):
            cifti(path, volumes)
        elif name.endswith(".tsv"):
            table(path, volumes)
        elif "." in path.name:
            write(path, "{}")


def plan(root, output_dir=None, **values):
    return discover(root, make_settings(values), output_dir=output_dir)


def runs_of(found):
    assert not found.problems
    return [run for unit in found.units for run in unit.runs]


def the_run(root, **values):
    (run,) = runs_of(plan(root, **values))
    return run


def the_problem(root, **values):
    (problem,) = plan(root, **values).problems
    return problem.error
