import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bidsconn.cli.tools import main
from bidsconn.dataset.timeseries import read_series
from tests.dataset.trees import plan, runs_of

VALUES = np.random.default_rng(0).normal(size=(60, 3))
REGIONS = ("atlas.FP r (Frontal Pole Right)", "atlas.PC", "networks.DefaultMode.MPFC (1,55,-3)")


def imported(root, pattern, *flags):
    code = main(["import", str(root / pattern), str(root / "out"), "--tr", "2", *flags])
    return code or [read_series(run).series for run in runs_of(plan(root / "out"))]


def cell(*items):
    array = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        array[0, i] = item
    return array


def conn(path, **more):
    noise = np.random.default_rng(1).normal(size=(60, 16))
    data = {"Grey Matter": noise[:, :1], "White Matter": noise, "CSF": noise}
    data |= dict(zip(REGIONS, np.hsplit(VALUES, 3), strict=True))
    data |= {"realignment": noise[:, :6], "scrubbing": np.eye(60)[:, [7]], "pulse": noise[:, 9:10]}
    xyz = cell(*[np.array([1.0, 55, -3])] * 6, *[np.zeros((0, 0))] * 3)
    savemat(path, {"data": cell(*data.values()), "names": cell(*data), "xyz": xyz, **more})


def test_conn_gives_its_regions_and_a_run_for_each_session(tmp_path):
    conn(tmp_path / "ROI_Subject001_Condition000.mat", data_sessions=np.repeat([[1], [2]], 30, 0))
    first, second = imported(tmp_path, "ROI_Subject{subject}_Condition000.mat")
    assert first.regions == second.regions == REGIONS
    assert np.flatnonzero(~first.valid).tolist() == [7]
    assert (first.values[8:] == VALUES[8:30]).all() and (second.values == VALUES[30:]).all()


def test_conn_censors_what_lies_outside_the_condition(tmp_path, caplog):
    weights = cell(np.repeat([[0.0], [0.9]], 30, 0))
    conn(tmp_path / "ROI_Subject001_Condition002.mat", conditionweights=weights)
    (found,) = imported(tmp_path, "ROI_Subject{subject}_Condition002.mat")
    assert found.valid.tolist() == [False] * 30 + [True] * 30
    assert "where a session ends" in caplog.text


def test_dparsf_in_both_versions_and_as_text(tmp_path):
    savemat(tmp_path / "ROISignals_S1-1-0001.mat", {"ROISignals": VALUES})
    with h5py.File(tmp_path / "ROISignals_S1-1-0002.mat", "w", userblock_size=512) as file:
        file["ROISignals"] = VALUES.T
    np.savetxt(tmp_path / "ROISignals_S1-1-0003.txt", VALUES, "%24.16e", "\t", "\t\n")
    found = imported(tmp_path, "ROISignals_{subject}.*")
    assert len(found) == 3 and all((series.values == VALUES).all() for series in found)


def test_one_matrix_with_a_list_of_names(tmp_path):
    savemat(tmp_path / "a.mat", {"ts": VALUES.T, "labels": cell("A", "B", "C"), "TR": 2.0})
    assert imported(tmp_path, "{subject}.mat") == 65
    (found,) = imported(tmp_path, "{subject}.mat", "--regions-in-rows")
    assert found.regions == ("A", "B", "C") and (found.values == VALUES).all()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"ROICorrelation": np.corrcoef(VALUES.T)}, "symmetric matrix"),
        ({"a": VALUES, "b": VALUES}, "not just one matrix"),
        ({"data": cell(VALUES, VALUES[:9]), "names": cell("A", "B")}, "one series of one length"),
    ],
)
def test_files_that_hold_no_series(tmp_path, caplog, variables, message):
    savemat(tmp_path / "a.mat", variables)
    assert imported(tmp_path, "{subject}.mat") == 65 and message in caplog.text
