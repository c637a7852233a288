"""Small studies with known series, under the names that each producer writes."""

import json

import nibabel as nib
import numpy as np
import pandas as pd

from bidsconn.cli.app import main
from bidsconn.methods.options import make_settings
from bidsconn.signals import pipeline
from tests.dataset.trees import plan, runs_of, write

COUNT = 40
NAMES = ["A", "B", "C"]
AFFINE = np.diag([4.0, 4, 4, 1])
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def signal(seed=0, count=COUNT):
    return np.random.default_rng(seed).normal(size=(count, 3))


def voxels(values):
    """Region ``i`` is the slab ``[i]``."""
    return (100 + values.T[:, None, None] * np.ones((1, 4, 5, 1))).astype(np.float32)


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)
    return path


def bold(path, values=None, tr=2.0):
    image = nib.Nifti1Image(voxels(signal() if values is None else values), AFFINE)
    image.header["pixdim"][4] = tr
    return save(path, image)


def atlas(folder, name="mine"):
    labels = np.arange(1, 4, dtype=np.int16)[:, None, None] * np.ones((1, 4, 5), np.int16)
    write(folder / f"{name}.tsv", "index\tname\n1\tA\n2\tB\n3\tC\n")
    return str(save(folder / f"{name}.nii.gz", nib.Nifti1Image(labels, AFFINE)))


def tsv(path, values, columns=NAMES):
    return write(path, pd.DataFrame(values, columns=columns).to_csv(sep="\t", index=False))


def confounds(path, count=COUNT):
    values = np.random.default_rng(9).normal(size=(count, 8)) * 0.01
    return tsv(path, values, [*MOTION, "white_matter", "csf"])


def chosen(folder, **query):
    return write(folder / "filter.json", {"bold": query})


def extracted(root, **values):
    """Every run's extraction, by the route of the participant level."""
    settings, found = make_settings(values), []
    for run in runs_of(plan(root, **values)):
        regions = pipeline.load_regions(settings, run.kind)
        pipeline.region_names(run, regions, settings)
        found.append(pipeline.extract(run, regions, settings, cache=root))
    return found


def assert_series(extraction, values):
    series = extraction.series
    found, wanted = series.values[series.valid], values[series.valid]
    np.testing.assert_allclose(found - found.mean(0), wanted - wanted.mean(0), atol=1e-4)


def participant(root, out, *words):
    usual = ["--no-report", "--n_cpus", "1", "--methods", "correlation", "--min-volumes", "10"]
    return main([str(word) for word in (root, out, "participant", *usual, *words)])


def sidecar(out):
    (path,) = out.rglob("*desc-denoised_timeseries.json")
    return json.loads(path.read_text())
