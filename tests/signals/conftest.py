import nibabel as nib
import numpy as np
import pytest

from bidsconn.dataset.runs import Run
from bidsconn.methods.options import make_settings
from bidsconn.preproc import templateflow
from bidsconn.signals import pipeline


class Lab:
    """Writes small inputs, and extracts series from them."""

    affine = nib.affines.from_matvec(2 * np.eye(3), [-12, -12, -12])

    def __init__(self, folder):
        self.folder = folder
        self.data = np.random.default_rng(0).normal(100, 5, (12, 12, 12, 40))
        self.labels = np.zeros((12, 12, 12))
        self.labels[1:5, 2:6, 2:6], self.labels[6:10, 2:6, 2:6] = 1, 2
        self.labels[2:6, 7:11, 7:11] = 7

    def image(self, name, values, affine=None):
        affine = self.affine if affine is None else affine
        nib.Nifti1Image(values, affine).to_filename(self.folder / name)
        return self.folder / name

    def text(self, name, content):
        (self.folder / name).write_text(content)
        return self.folder / name

    def run(self, data=None, *, affine=None, space="MNI152NLin2009cAsym", **files):
        path = self.image("bold.nii.gz", self.data if data is None else data, affine)
        return Run({"sub": "01", "space": space}, "volume", path, 2.0, **files)

    def regions(self, given, **values):
        return pipeline.load_regions(make_settings({"regions": str(given), **values}), "volume")

    def extract(self, run, regions=None, *, inputs=(), **values):
        if run.kind != "table":
            values["regions"] = str(regions or self.image("atlas.nii.gz", self.labels))
        settings = make_settings({"denoise": "none", **values})
        found = pipeline.load_regions(settings, run.kind)
        pipeline.region_names(run, found, settings)
        return pipeline.extract(run, found, settings, inputs=inputs, cache=self.folder / "cache")


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.fixture(autouse=True)
def downloads(tmp_path, monkeypatch):
    """An empty TemplateFlow cache and no network; lists the files that were asked for."""
    asked = []

    def refuse(path):
        asked.append(path)
        raise ConnectionError

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setattr(templateflow, "download", refuse)
    return asked
