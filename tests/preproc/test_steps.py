import concurrent.futures
import importlib.util
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, UsageError
from bidsconn.formats.nifti import Grid, open_image, transform
from bidsconn.preproc import template, templateflow
from bidsconn.preproc.cache import cached
from bidsconn.preproc.pipeline import preprocess
from bidsconn.preproc.realign import count_dummies, realign, realigned
from bidsconn.preproc.timing import slice_timing
from bidsconn.preproc.tissues import compcor, standard_dvars
from bidsconn.preproc.volume import rigid, rigid_parameters
from bidsconn.settings import Settings
from bidsconn.signals import pipeline

GRID = Grid.of((26, 28, 22), nib.affines.from_matvec(np.diag([-4, 4, 4.5]), [50, -54, -47]))


def blobs(points):
    """A head in closed form, so that moving it needs no interpolation."""
    centres = np.random.default_rng(0).uniform(-28, 28, (25, 3, 1))
    return 300 * np.exp(-np.square(points - centres).sum(axis=1) / 128).sum(axis=0)


def test_realignment_recovers_known_motion(tmp_path):
    rng = np.random.default_rng(1)
    moves = np.array([rigid(p, np.zeros(3)) for p in rng.normal(0, [1.5] * 3 + [0.03] * 3, (8, 6))])
    points = GRID.millimetres()
    volumes = np.array([blobs(transform(np.linalg.inv(move), points)) for move in moves])
    volumes[0] *= 1.3
    data = (volumes + rng.normal(0, 2, volumes.shape)).T.reshape((*GRID.shape, 8), order="F")
    nib.Nifti1Image(data, GRID.affine).to_filename(tmp_path / "bold.nii")
    found = realign(image := open_image(tmp_path / "bold.nii"))
    assert found.dummies == 1
    head = np.flatnonzero(volumes[1] > 200)
    for ours, true in zip(found.movements, moves, strict=True):
        error = ours @ np.linalg.inv(found.movements[1]) - true @ np.linalg.inv(moves[1])
        assert np.linalg.norm(transform(error, points[:, head]), axis=0).max() < 0.1
    still = np.array(list(realigned(image, found.movements, head)))[1:]
    assert np.nanmean(still.std(axis=0)) < 3 < 10 < volumes[1:, head].std(axis=0).mean()


def test_rigid_parameters_undo_rigid():
    parameters, centre = np.array([1, -2, 3, 0.1, -0.2, 0.3]), np.array([5.0, 6, 7])
    assert_allclose(rigid_parameters(rigid(parameters, centre), centre), parameters)


def test_only_leading_bright_volumes_are_dummies():
    steady = np.random.default_rng(0).normal(100, 0.2, 60)
    assert count_dummies(steady) == 0
    assert count_dummies(steady * np.r_[1.2, 1.05, 1, 1.2, np.ones(56)]) == 2


@pytest.mark.parametrize("direction", ["k", "k-"])
def test_slices_are_moved_to_the_middle_of_the_volume(direction):
    grid, times = Grid.of((1, 1, 4), np.eye(4)), [0, 1, 0.5, 1.5]
    stated = {"SliceTiming": times[:: -1 if "-" in direction else 1]}
    timing = slice_timing(stated | {"SliceEncodingDirection": direction}, grid, 2.0, Path())
    starts, valid = 2.0 * np.arange(60), np.ones(60, bool)
    sums = np.sin(0.5 * (starts[:, None] + times)) @ timing.split(sparse.csr_array(np.eye(4))).T
    expected = np.sin(0.5 * (starts + 0.75))
    assert np.abs(timing.merge(sums, valid).T - expected)[:, 8:-8].max() < 0.005

    valid[30] = False
    before = timing.merge(sums, valid)
    sums[30] = 1e6
    assert_allclose(timing.merge(sums, valid), before, atol=1e-12)


@pytest.mark.parametrize(
    ("times", "message"),
    [([0, 1], "4 slices"), ([0, 500, 1000, 1500], "milliseconds"), ("up", "not a list")],
)
def test_impossible_slice_timing(times, message):
    with pytest.raises(DataError, match=message):
        slice_timing({"SliceTiming": times}, Grid.of((1, 1, 4), np.eye(4)), 2.0, Path())


def test_the_slice_axis_is_the_headers_when_the_sidecar_has_none(tmp_path):
    image = nib.Nifti1Image(np.ones((3, 3, 3, 2), np.float32), np.eye(4))
    image.header.set_dim_info(slice=1)
    image.to_filename(tmp_path / "coronal.nii")
    read, stated = open_image(tmp_path / "coronal.nii"), {"SliceTiming": [0, 0.5, 1]}
    for more, axis in (({}, 1), ({"SliceEncodingDirection": "i"}, 0)):
        timing = slice_timing(stated | more, read.grid, 2.0, read.path, read.slice_axis)
        assert (timing.group == read.grid.indices()[axis]).all()


def test_dvars_is_one_for_noise_and_compcor_finds_a_shared_source():
    rng = np.random.default_rng(0)
    noise, source = rng.normal(size=(200, 500)), np.sin(np.arange(200))
    assert np.nanmean(standard_dvars(noise)) == pytest.approx(1, abs=0.03)
    drift = 20 * np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    first = compcor(noise + (source + drift)[:, None], 2.0)[:, 0]
    assert abs(np.corrcoef(first, source)[0, 1]) > 0.99


def test_cache_is_reused_mended_and_safe_between_jobs(tmp_path):
    made = []

    def fetch(inputs=1):
        def make():
            made.append(inputs)
            return {"values": np.arange(50_000) * inputs}

        return cached(tmp_path, "step", (inputs,), make)["values"][-1]

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert set(pool.map(fetch, [1] * 8)) == {49_999}
    (path,) = tmp_path.iterdir()
    made.clear()
    assert (fetch(), fetch(2), made) == (49_999, 99_998, [2])
    path.write_bytes(path.read_bytes()[:100])
    assert (fetch(), made) == (49_999, [2, 1])


def test_templateflows_template_is_preferred_when_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    monkeypatch.setattr(template, "bundled_template", lambda: "bundled")
    for name in template.TEMPLATEFLOW_FILES:
        assert template.load_template() == "bundled"
        path = templateflow.location(template.TEMPLATEFLOW_SPACE, name)
        path.parent.mkdir(exist_ok=True)
        nib.Nifti1Image(np.ones(GRID.shape), GRID.affine).to_filename(path)
    found = template.load_template()
    assert found.space == "MNI152NLin2009cAsym"
    assert found.brain.sum() * 8 == pytest.approx(GRID.size * GRID.voxel_volume, rel=0.03)


@pytest.fixture
def slab(tmp_path):
    nib.Nifti1Image(np.ones((20, 20, 5, 3)), np.diag([4, 4, 6, 1])).to_filename(tmp_path / "a.nii")
    return Run({"sub": "01"}, "raw", tmp_path / "a.nii", 2.0)


def test_thin_slab_is_refused(slab, tmp_path):
    with pytest.raises(DataError, match="80 x 80 x 30 mm"):
        preprocess(slab, Settings().raw, tmp_path)


def test_absent_extra_is_named_before_any_work(slab, monkeypatch):
    regions = pipeline.load_regions(Settings(), "raw")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"pip install '\.\[raw\]'"):
        pipeline.region_names(slab, regions, Settings())
