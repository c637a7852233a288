import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bidsconn.dataset.confounds import read_confounds_file
from bidsconn.dataset.motion import DISPLACEMENT, MOTION
from bidsconn.dataset.pipelines.fmriprep import current_name
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError
from bidsconn.methods.options import make_settings
from bidsconn.signals.nuisance import find_nuisance
from tests.dataset.trees import write

MOVES = np.array([[0] * 6, [0.1, -0.2, 0.3, 0.001, 0.002, -0.003], [0.1, 0, 0.3, 0, 0.002, -0.003]])
IN_DEGREES = np.c_[MOVES[:, :3], np.degrees(MOVES[:, 3:])]


@pytest.mark.parametrize(
    "name",
    [
        "pynets/sub-997_ses-01_task-REST_run-01_bold_confounds.tsv",
        "nilearn/test_desc-confounds_regressors.tsv",
        "nilearn/test-v21_desc-confounds_timeseries.tsv",
    ],
)
def test_every_fmriprep_generation(shared, name):
    path = shared / "data" / "confounds" / name
    found = read_confounds_file(path)
    assert found.fmriprep
    assert {*MOTION, "white_matter", "std_dvars", "a_comp_cor_00", "cosine00"} <= set(found.frame)
    np.testing.assert_allclose(found.frame, pd.read_csv(path, sep="\t"), rtol=1e-12)


@pytest.mark.parametrize("name", ["pynets/*.tsv", "nilearn/test-v21*.tsv"])
def test_derived_displacement_is_fmripreps(shared, tmp_path, name):
    found = read_confounds_file(next((shared / "data" / "confounds").glob(name)))
    found.frame[list(MOTION)].to_csv(tmp_path / "motion.csv", index=False)
    derived = read_confounds_file(tmp_path / "motion.csv").frame[DISPLACEMENT]
    np.testing.assert_allclose(derived[1:], found.frame[DISPLACEMENT][1:], atol=1e-4)


def test_old_names():
    old = "X RotZ CSF WhiteMatter stdDVARS non-stdDVARS aCompCor03 NonSteadyStateOutlier00"
    new = "trans_x rot_z csf white_matter std_dvars dvars a_comp_cor_03 non_steady_state_outlier00"
    assert list(map(current_name, old.split())) == new.split()
    assert list(map(current_name, new.split())) == new.split()


def test_sidecar_follows_the_names(tmp_path):
    write(tmp_path / "s_bold_confounds.json", {"aCompCor00": {"Mask": "combined"}})
    found = read_confounds_file(write(tmp_path / "s_bold_confounds.tsv", "aCompCor00\tX\n1\t2\n"))
    assert found.metadata == {"a_comp_cor_00": {"Mask": "combined"}}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rp_arest.txt", MOVES),
        ("prefiltered_func_data_mcf.par", MOVES[:, [3, 4, 5, 0, 1, 2]]),
        ("Movement_Regressors.txt", IN_DEGREES),
        ("dfile.r01.1D", IN_DEGREES[:, [5, 3, 4, 2, 0, 1]]),
    ],
)
def test_motion_files(tmp_path, name, values):
    np.savetxt(tmp_path / name, values, fmt="%16.9e")
    found = read_confounds_file(tmp_path / name)
    assert not found.fmriprep and sorted(found.regressors) == sorted(MOTION)
    np.testing.assert_allclose(found.frame[list(MOTION)], MOVES, atol=1e-9)
    np.testing.assert_allclose(found.frame[DISPLACEMENT], [np.nan, 0.9, 0.25])


@pytest.mark.parametrize("version", ["5", "7.3", "text"])
def test_six_regressors_are_not_motion_and_spikes_are_outliers(tmp_path, version):
    values = np.c_[np.arange(9) == 4, np.random.default_rng(0).normal(size=(9, 5))]
    path = tmp_path / ("r.txt" if version == "text" else "r.mat")
    if version == "7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            file["R"] = values.T
    else:
        savemat(path, {"R": values, "n": 1}) if version == "5" else np.savetxt(path, values)
    found = read_confounds_file(path)
    np.testing.assert_array_equal(found.frame, values)
    assert found.frame.columns[0] == "motion_outlier00"
    assert len(found.regressors) == 5 and DISPLACEMENT not in found.frame


def test_rotations_that_must_be_degrees(tmp_path):
    np.savetxt(tmp_path / "rp_a.txt", IN_DEGREES * 10)
    assert "degrees" in read_confounds_file(tmp_path / "rp_a.txt").warnings[0]


def test_unusable_matlab_files(tmp_path):
    savemat(tmp_path / "r.mat", {"a": MOVES, "b": MOVES})
    with pytest.raises(DataError, match="no matrix R; it holds a, b"):
        read_confounds_file(tmp_path / "r.mat")
    with pytest.raises(DataError, match="not a MATLAB file"):
        read_confounds_file(write(tmp_path / "r.mat", "/NumWaves 4\n"))


DIPS = np.isin(np.arange(60), (30, 31, 50))


@pytest.mark.parametrize(
    ("name", "header", "column"),
    [
        ("censor_s01_combined_2.1D", "", ~DIPS),
        ("anything.txt", "", ~DIPS),
        ("c.tsv", "tmask", ~DIPS),
        ("c.tsv", "censor", ~DIPS),
        ("c.tsv", "censor", DIPS),
        ("outliers.txt", "", DIPS),
    ],
)
def test_a_censor_vector_censors_and_is_not_regressed(tmp_path, name, header, column):
    np.savetxt(tmp_path / name, column, "%d", header=header, comments="")
    confounds = read_confounds_file(tmp_path / name)
    assert not confounds.regressors and "read as a censor vector" in confounds.warnings[0]
    run = Run({}, "volume", tmp_path / "epi.nii", 2.0, {}, None)
    for strategy in ("none", "simple"):
        found = find_nuisance(run, confounds, make_settings({"denoise": strategy}), 60)
        assert (found.valid == ~DIPS).all()


def test_blocks_and_sticks_stay_regressors(tmp_path):
    columns = [np.arange(60) % 20 > 5, np.arange(60) < 58, DIPS, np.ones(60)]
    np.savetxt(tmp_path / "design.txt", np.transpose(columns), "%d")
    assert len(read_confounds_file(tmp_path / "design.txt").regressors) == 4
