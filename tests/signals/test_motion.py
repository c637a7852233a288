import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bidsconn.dataset.motion import MOTION
from bidsconn.errors import Excluded
from tests.studies import run, write_run, write_series

HEADERS = {"fmriprep": MOTION, "fmriprep 1.0": ["X", "Y", "Z", "RotX", "RotY", "RotZ"]}


def head(mm, degrees, volumes=40):
    """Translations and radians from a reference that is far from the first volume."""
    motion = np.tile([3.0, -2.0, 0.5, 0.04, -0.03, 0.02], (volumes, 1))
    motion[20:, :2] += [mm, -mm / 2]
    motion[30, 5] -= np.radians(degrees)
    return motion


def written(lab, motion, kind):
    in_degrees = motion * [1, 1, 1, *[180 / np.pi] * 3]
    name, values = {
        "spm": ("rp_bold.txt", motion),
        "fsl": ("bold.par", motion[:, [3, 4, 5, 0, 1, 2]]),
        "afni": ("dfile.r01.1D", in_degrees[:, [5, 3, 4, 2, 0, 1]]),
        "hcp": ("Movement_Regressors.txt", in_degrees),
    }.get(kind, ("sub-01_desc-confounds_timeseries.tsv", motion))
    header = "\t".join(HEADERS.get(kind, ()))
    np.savetxt(lab.folder / name, values, delimiter="\t", header=header, comments="")
    return lab.run(confounds=lab.folder / name)


@pytest.mark.parametrize("kind", [*HEADERS, "spm", "fsl", "afni", "hcp"])
def test_each_pipelines_motion_is_measured_in_mm_and_degrees(lab, kind):
    moved = written(lab, head(1.2, 1.4), kind)
    found = lab.extract(moved, max_translation=1.2, max_rotation=1.4).metadata
    assert (found["MaxTranslationMm"], found["MaxRotationDegrees"]) == pytest.approx((1.2, 1.4))
    assert "more than 1.2 mm or a rotation of more than 1.4 degrees" in found["MethodsText"]
    with pytest.raises(Excluded, match=r"translation reaches 1\.2 mm"):
        lab.extract(moved, max_translation=1)
    with pytest.raises(Excluded, match=r"rotation reaches 1\.4 degrees"):
        lab.extract(moved, max_translation=1.5, max_rotation=1.3)


def test_motion_during_the_dummy_scans_does_not_count(lab):
    motion = head(0.2, 0.2)
    motion[:3, 0] += 4
    moved = written(lab, motion, "spm")
    assert lab.extract(moved, max_translation=1, dummy_scans=3).series.valid.sum() == 37
    with pytest.raises(Excluded):
        lab.extract(moved, max_translation=1, dummy_scans=2)


def test_degrees_under_the_names_of_radians_are_pointed_out(lab):
    with pytest.raises(Excluded, match="read as radians"):
        lab.extract(written(lab, head(0, np.degrees(0.3)), "fmriprep"), max_rotation=1.5)


def test_a_limit_without_motion_parameters_is_said_and_not_claimed(lab):
    unknown = written(lab, head(5, 5), "spm")
    unknown = replace(unknown, confounds=unknown.confounds.rename(lab.folder / "regressors.txt"))
    for given in (unknown, lab.run()):
        found = lab.extract(given, max_rotation=1)
        assert "--max-rotation, since there are no known motion" in found.warnings[-1]
        assert "rotation" not in found.metadata["MethodsText"]


@pytest.mark.parametrize(("preset", "kept"), [("james2009", "13"), ("zhang2016", "12")])
def test_the_presets_exclude_by_their_papers_limits(tmp_path, preset, kept):
    study, out = write_series(tmp_path / "in", 4), tmp_path / "out"
    rng = np.random.default_rng(0)
    runs = {"01_task-rest": (0.9, 1.4), "02_task-rest": (1.4, 0), "03_task-rest": (0.5, 1.6)}
    runs |= {"04_task-rest": (1.6, 0), "05_task-rest_run-1": (2, 2), "05_task-rest_run-2": (0, 0)}
    for name, excursion in runs.items():
        write_run(study, f"sub-{name}", pd.DataFrame(rng.normal(size=(120, 5)), columns=[*"ABCDE"]))
        frame = pd.DataFrame(head(*excursion, 120), columns=MOTION)
        frame[["global_signal", "white_matter", "csf"]] = rng.normal(size=(120, 3))
        path = study / f"sub-{name[:2]}/func/sub-{name}_desc-confounds_timeseries.tsv"
        frame.to_csv(path, sep="\t", index=False)
    assert run(study, out, "participant", "--preset", preset) == 0
    made = sorted(path.name.split("_atlas")[0] for path in out.rglob("*_timeseries.tsv"))
    assert made == [*(f"sub-0{n}_task-rest" for n in kept), "sub-05_task-rest_run-2"]
    record = json.loads(next(out.glob("sub-04/func/*_status.json")).read_text())
    assert (record["Status"], "reaches 1.6 mm" in record["Reason"]) == ("excluded", True)
