from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from bidsconn.cli.tools import main
from bidsconn.errors import DataError, MissingInputError
from bidsconn.importers.spm_mat import read_dcm, read_glm
from bidsconn.methods import options
from bidsconn.methods.dcm.tables import model_of
from bidsconn.models.dcm import simulate
from bidsconn.timeseries import Event
from tests.dataset.trees import plan, runs_of


def save_v5(path, name, content):
    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list) and isinstance(value[0], dict):
            rows = [tuple(plain(item).values()) for item in value]
            return np.array(rows, dtype=[(key, object) for key in value[0]])
        return np.array(value, dtype=object) if isinstance(value, list) else value

    io.savemat(path, {name: plain(content)})


def save_v73(path, name, content):
    """MATLAB's HDF5 layout: transposed arrays, UTF-16 text, and references into #refs#."""

    def references(values):
        refs = file.require_group("#refs#")
        made = [put(refs, str(next(names)), value).ref for value in values]
        return np.array(made, dtype=h5py.ref_dtype)[:, None]

    def put(parent, key, value):
        kind = "double"
        if isinstance(value, dict):
            item, kind = parent.create_group(key), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif isinstance(value, list) and isinstance(value[0], dict):
            item, kind = parent.create_group(key), "struct"
            for field in value[0]:
                item[field] = references([element[field] for element in value])
        elif isinstance(value, list):
            item, kind = parent.create_dataset(key, data=references(value)), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            item, kind = parent.create_dataset(key, data=codes), "char"
        elif sparse.issparse(value):
            item = parent.create_group(key)
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["data"] = value.data
            item["ir"], item["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
        elif not np.size(value):
            item = parent.create_dataset(key, data=np.array(value.shape, "u8"))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = parent.create_dataset(key, data=np.atleast_2d(value).T.astype(float))
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    names = iter(range(10_000))
    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, name, content)


@pytest.fixture(params=[save_v5, save_v73], ids=["v5", "v7.3"])
def save(request):
    return request.param


def a_dcm(**changes):
    u = np.zeros((160, 2))
    u[8:25, 0] += 1
    u[24:41, 0] += 1
    u[100, 1] = 2.0
    b = np.zeros((2, 2, 2))
    b[1, 0, 1] = 1
    return {
        "a": np.array([[1.0, 0], [1, 1]]),
        "b": b,
        "c": np.array([[1.0, 0], [0, 0]]),
        "d": np.zeros((2, 2, 0)),
        "U": {"u": sparse.csc_array(u), "dt": 0.5, "name": ["go", "Flüster"]},
        "Y": {"y": np.arange(80.0).reshape(40, 2), "dt": 2.0, "name": ["X", "Y"]},
        "delays": np.array([1.0, 1.0]),
        "options": {"centre": 0.0, "two_state": 0.0},
        "Ep": {"A": np.array([[0.2, 0], [0.4, -0.1]]), "B": b * 0.3, "C": np.eye(2) * 0.8},
    } | changes


def test_an_estimated_dcm_gives_its_model_events_and_rates(tmp_path, save):
    save(tmp_path / "DCM.mat", "DCM", a_dcm())
    dcm = read_dcm(tmp_path / "DCM.mat")
    assert dcm.values == pytest.approx(
        {
            "X -> X": -0.5 * np.exp(0.2),
            "Y -> Y": -0.5 * np.exp(-0.1),
            "X -> Y": 0.4,
            "go -> X": 0.05,
            "Flüster: X -> Y": 0.3,
        }
    )
    assert dcm.series.events == (Event("go", 4, 8.5), Event("go", 12, 8.5), Event("Flüster", 50, 0))
    assert (dcm.settings["dcm.slices"], dcm.settings["dcm.delay"], dcm.series.tr) == (4, 1, 2)
    np.testing.assert_array_equal(dcm.series.values, a_dcm()["Y"]["y"])


def test_gates_and_the_rates_of_older_versions_are_read(tmp_path, save):
    d = np.zeros((2, 2, 2))
    d[1, 0, 1] = 1
    old = a_dcm(d=d, M={"pE": {"A": -0.5 * np.eye(2)}})
    old["Ep"] |= {"A": np.array([[-0.7, 0], [0.4, -0.6]]), "D": d * 0.9}
    save(tmp_path / "DCM.mat", "DCM", old)
    values = read_dcm(tmp_path / "DCM.mat").values
    assert (values["X -> X"], values["Y: X -> Y"]) == (-0.7, 0.9)


def a_glm(folder, save):
    folder.mkdir(parents=True)
    u = np.zeros((32 + 160, 2))
    u[32 + 8 : 32 + 16] = [1, -0.5]
    go = {
        "name": ["go", "goxRT^1"],
        "ons": np.array([2.0]),
        "dur": np.array([2.0]),
        "u": u,
        "dt": 0.5,
    }
    cue = go | {"name": ["cue"], "ons": np.array([1.0, 5.0]), "dur": np.array([0.0]), "u": u[:, :1]}
    sessions = [{"U": [go, cue]}, {"U": [cue]}]
    save(
        folder / "SPM.mat",
        "SPM",
        {"Sess": sessions, "xY": {"RT": 2.0}, "xBF": {"UNITS": "scans", "T": 4.0, "T0": 3.0}},
    )
    for session in (1, 2):
        for name in "XY":
            voi = {"name": name, "Sess": float(session), "u": np.arange(40.0)[:, None] * session}
            save(folder / f"VOI_{name}_{session}.mat", "xY", voi)


def test_a_glm_imports_each_session_as_a_run(tmp_path, save):
    a_glm(tmp_path / "s1", save)
    assert main(["import-spm", str(tmp_path / "s{subject}/SPM.mat"), str(tmp_path / "out")]) == 0
    stem = str(tmp_path / "out/sub-1/func/sub-1_task-spm_run-")
    assert pd.read_csv(f"{stem}1_events.tsv", sep="\t").to_numpy().tolist() == [
        [4, 4, "go", 1],
        [4, 4, "goxRT^1", -0.5],
        [2, 0, "cue", 1],
        [10, 0, "cue", 1],
    ]
    assert pd.read_csv(f"{stem}2_timeseries.tsv", sep="\t").iloc[3].to_dict() == {"X": 6, "Y": 6}
    # The third of four bins starts 1 s into the volume.
    assert {run.start.seconds for run in runs_of(plan(tmp_path / "out"))} == {1.0}


def test_an_imported_dcm_brings_its_model_as_a_settings_file(tmp_path):
    save_v5(tmp_path / "DCM_01.mat", "DCM", a_dcm())
    (tmp_path / "DCM_02.mat").write_text("not MATLAB")
    assert main(["import-spm", str(tmp_path / "DCM_{subject}.mat"), str(tmp_path / "out")]) == 65
    section = options.build(options.from_file(tmp_path / "out/code/dcm.toml")).dcm
    assert section.modulations == ("Flüster: X -> Y",)
    assert [path.name for path in (tmp_path / "out").glob("sub-*")] == ["sub-01"]


def test_each_imported_dcm_keeps_its_own_delay(tmp_path):
    for label, delay in (("01", 1.0), ("02", 2.0)):
        save_v5(tmp_path / f"DCM_{label}.mat", "DCM", a_dcm(delays=np.full(2, delay)))
    assert main(["import-spm", str(tmp_path / "DCM_{subject}.mat"), str(tmp_path / "out")]) == 0
    assert [run.start.seconds for run in runs_of(plan(tmp_path / "out"))] == [1, 2]


def test_other_files_are_refused_by_name(tmp_path):
    path = tmp_path / "DCM.mat"
    for content, message in (
        (a_dcm(options={"two_state": 1}), "DCM.mat is a two-state DCM"),
        ({"a": np.eye(2)}, "DCM.mat is not a DCM for fMRI: it has no field 'Y'"),
    ):
        save_v5(path, "DCM", content)
        with pytest.raises(DataError, match=message):
            read_dcm(path)
    save_v5(path, "SPM", {"xY": {"RT": 2}})
    with pytest.raises(MissingInputError, match="No VOI"):
        read_glm(path)


@pytest.mark.parametrize("number", [1, 2])
def test_imported_estimates_reproduce_the_prediction_that_spm_stored(shared, number):
    """Only the haemodynamic constants, which SPM also estimated, and its integrator differ."""
    path = shared / f"data/spm_attention/DCM_bilinear/DCM_{number}.mat"
    dcm = read_dcm(path)
    model = replace(model_of(options.make_settings(dcm.settings).dcm), hemodynamics="balloon")
    ours = simulate(model, dcm.values, dcm.series.events, tr=3.22, volumes=360).values
    theirs = io.loadmat(path, simplify_cells=True)["DCM"]["y"]
    assert np.corrcoef(ours.T, theirs.T).diagonal(3).min() > 0.98
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("subject", ["01", "02", "03"])
def test_a_specified_dcm_agrees_with_its_glm(shared, subject):
    study = shared / "data/dcm_peb_semantic"
    dcm = read_dcm(study / f"unestimated_DCM/sub-{subject}/DCM_full.mat")
    (glm,) = read_glm(study / f"GLM/sub-{subject}/SPM.mat")[0].values()
    assert not dcm.values and dcm.settings["dcm.centre"]
    assert len(model_of(options.make_settings(dcm.settings).dcm).parameters) == 24
    assert sorted(glm.events) == sorted(dcm.series.events)
    np.testing.assert_allclose(glm.select(dcm.series.regions).values, dcm.series.values)
