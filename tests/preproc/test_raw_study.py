import json
import shutil

import numpy as np
import pytest

from benchmarks.raw import score
from bidsconn.cli.app import main
from bidsconn.dataset.runs import Run
from bidsconn.formats.nifti import Grid, transform
from bidsconn.preproc import engine, register
from bidsconn.preproc.pipeline import preprocess
from bidsconn.preproc.volume import Volume, rigid
from bidsconn.settings.raw import RawSettings
from tests.simulated_raw import RawProtocol

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def bundled_template(tmp_path, monkeypatch):
    pytest.importorskip("ants")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "empty"))


def test_ants_finds_a_known_shift_and_the_same_one_every_time():
    grid = Grid.of((30, 30, 30), np.diag([2, 2, 2, 1]))
    centres, shift = np.random.default_rng(0).uniform(15, 45, (12, 3, 1)), [[3], [-2], [1]]
    fixed, moving = (
        Volume(
            np.exp(-np.square(p - centres).sum(1) / 40).sum(0).reshape(grid.shape, order="F"), grid
        )
        for p in (grid.millimetres(), grid.millimetres() - shift)
    )
    stages = [
        engine.Stage("Rigid[0.1]", "Mattes[32,Regular,0.25]", (50, 50)),
        engine.Stage("SyN[0.1,3,0]", "Mattes[32]", (3,)),
    ]
    masks = (Volume(np.ones(grid.shape), grid),) * 2
    first, second = (
        engine.register(fixed, moving, stages, start=np.eye(4), masks=masks) for _ in range(2)
    )
    points = centres[:, :, 0].T
    assert np.array_equal(first.to_moving(points), second.to_moving(points))
    assert np.abs(first.to_moving(points) - points - shift).max() < 0.5
    assert np.abs(first.to_fixed(first.to_moving(points)) - points).max() < 0.1


def test_simulated_subject_is_recovered(tmp_path):
    protocol = RawProtocol(shape=(48, 48, 28), voxel=(4, 4, 4), t1w_voxel=2)
    found = score(tmp_path, protocol, volumes=60, seed=1)
    assert found["motion error, worst volume (mm)"] < 0.2
    assert found["registration error, mean (mm)"] < 2
    assert found["least r, plain means"] > 0.9
    assert found["brain volume over the true one"] == pytest.approx(1, abs=0.05)
    assert found["dummy scans found"] == protocol.dummies
    assert len([path for path in (tmp_path / "study").rglob("*") if path.is_file()]) == 5


def test_real_run_goes_from_raw_to_a_report(shared, tmp_path):
    (source,) = (shared / "data" / "bold" / "ds000205").glob("*volreg.nii.gz")
    study, out = tmp_path / "study", tmp_path / "out"
    bold = study / "sub-03" / "func" / "sub-03_task-loc_bold.nii.gz"
    bold.parent.mkdir(parents=True)
    shutil.copy(source, bold)
    (study / "dataset_description.json").write_text('{"Name": "a", "BIDSVersion": "1.9.0"}')
    (study / "task-loc_bold.json").write_text('{"RepetitionTime": 2.2}')
    options = ["--methods", "correlation", "--nprocs", "1"]
    assert main([str(study), str(out), "participant", *options]) == 0
    (sidecar,) = out.rglob("*desc-denoised_timeseries.json")
    assert json.loads(sidecar.read_text())["RegistrationQuality"] > 0.7
    assert "poor" not in sidecar.read_text()
    assert list(out.rglob("*desc-registration_figure.png"))
    assert "image/png" in (out / "sub-03.html").read_text()

    (cache,) = {path.parent.parent for path in out.rglob("motion_*.npz")}
    raw = preprocess(Run({"sub": "03"}, "raw", bold, 2.2), RawSettings(min_quality=0.99), cache)
    assert "is poor" in raw.warnings[0]
    for slip in ([0, 0, 10, 0, 0, 0], [0, 0, 0, 0.35, 0, 0], [0, 0, 0, 0, 0, np.pi]):
        points = transform(rigid(slip, np.array([0, -20, 10])), raw.points)
        quality = register.quality(raw.views["BOLD"][0], points, raw.template)
        assert quality < RawSettings().min_quality
