"""``bdcm`` and ``spdcm`` through the commands."""

import json
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import io

from benchmarks.bayesian_accuracy import DEFAULT_MODE
from bidsconn.cli import tools
from bidsconn.methods.bayesian.group import centred_design
from bidsconn.methods.options import make_settings
from bidsconn.models import bdcm, spdcm
from bidsconn.models.dcm import Model
from bidsconn.stats.bayesian import peb
from bidsconn.timeseries import Event
from bidsconn.workflow.selection import suitable
from tests.simulated_dcm import resting_bold, task_bold
from tests.spm_cases import load, places
from tests.studies import read, run, write_run

AGES = np.array([23, 61, 35, 44, 29, 52, 38, 47, 58, 26.0])
MODEL = Model(["A", "B"], connections="A -> B", drives="scene -> A", modulations="cue: A -> B")
EVENTS = [Event("scene", t, 10.0) for t in range(10, 280, 40)]
EVENTS += [Event("cue", t, 20.0) for t in range(10, 280, 80)]
TASK_TOML = """
[dcm]
regions = ["A", "B"]
connections = ["A -> B"]
drives = ["scene -> A"]
modulations = ["cue: A -> B"]
starts = 2
[bdcm.models]
plain = ["cue"]
"""


def dataset(folder, tables):
    for label, table in tables.items():
        write_run(folder, f"sub-{label}_task-go", table)
    (folder / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    people = pd.DataFrame({"participant_id": [f"sub-{i}" for i in range(10)], "age": AGES})
    people = people.assign(arm=list("xy") * 5)
    people[: len(tables)].to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


def record(folder, pattern):
    (path,) = folder.rglob(pattern)
    return json.loads(path.read_text())


@pytest.fixture(scope="module")
def rest(tmp_path_factory):
    """A -> B in all, and B -> C in arm y. The last subject lacks C."""
    root, rng, tables = tmp_path_factory.mktemp("rest"), np.random.default_rng(0), {}
    for i in range(10):
        weights = np.array([[0, 0.4, 0], [0, 0, 0.5 * (i % 2)], [0, 0, 0]])
        values = resting_bold(weights, rng, volumes=400, tr=2.0, noise=0.25)
        tables[i] = pd.DataFrame(values, columns=list("ABC"))
    tables[9]["C"] = np.nan
    assert run(dataset(root / "in", tables), root / "out", "participant", methods=["spdcm"]) == 0
    return root, tables


def group_level(rest, folder, *options):
    shutil.copytree(rest[0] / "out", folder / "out")
    quick = ["--set", "group.permutations=99", "--set", "group.tests=glm"]
    assert run(rest[0] / "in", folder / "out", "group", *quick, *options, methods=None) == 0
    return folder / "out" / "group"


def test_a_subjects_edges_are_the_posterior_means_from_source_to_target(rest):
    root, tables = rest
    edges = read(root / "out", "sub-1_*spdcm_edges.tsv").set_index(["source", "target"])
    weights = spdcm(tables[1], tr=2.0).weights
    assert edges.loc[[("A", "B"), ("C", "B")], "weight"].tolist() == pytest.approx(
        [weights[0, 1], weights[2, 1]]
    )
    assert edges.loc[("A", "B"), "selected"] == 1
    spectra = read(root / "out", "sub-1_*fit_spectra.tsv").query("first == 'A' and second == 'B'")
    assert (spectra[["observed_imaginary", "predicted_imaginary"]].sum() > 0).all()  # A leads


def test_the_group_model_takes_the_design_and_finds_the_effect(rest, tmp_path):
    models = ["--set", 'spdcm.peb_models={ ab = ["B -> C"], bc = ["A -> B"], both = [] }']
    design = ["--factors", "arm", "--covariates", "age", "--set", "spdcm.predict=arm"]
    group = group_level(rest, tmp_path, *design, *models)
    effects = read(group, "*peb_effects.tsv")
    sure = effects.query("probability > 0.95")[["covariate", "parameter"]].to_numpy().tolist()
    assert sure == [["mean", "A -> B"], ["mean", "B -> C"], ["arm[y]", "B -> C"]]

    fits = [spdcm(rest[1][i], tr=2.0).posterior for i in range(9)]
    columns = np.c_[np.arange(9) % 2, AGES[:9]]
    design = np.c_[np.ones(9), columns - columns.mean(axis=0)]
    expected = peb(fits, design, parameters=fits[0].names[:9]).posterior
    assert effects["mean"].to_numpy() == pytest.approx(expected.mean, abs=1e-6)
    assert read(group, "*subjects_fits.tsv")["in_group_model"].tolist() == [1] * 9 + [0]
    assert "lack a region: 9" in " ".join(record(group, "*spdcm_status.json")["Warnings"])

    best = read(group, "*peb_models.tsv").nlargest(1, "probability")
    assert best[["mean_model", "covariate_model"]].to_numpy().tolist() == [["both", "bc"]]
    predictions = read(group, "*peb_predictions.tsv")
    assert ((predictions["predicted"] > 0.5) == predictions["actual"].round()).all()
    tests = read(group, "*spdcm_desc-edges_stats.tsv").query("term == 'arm'")
    assert tests.nlargest(1, "statistic")[["source", "target"]].to_numpy().tolist() == [["B", "C"]]


def test_a_second_copy_of_each_scan_adds_no_certainty(rest, tmp_path):
    tables = {f"{i}_ses-{session}": rest[1][i] for i in range(4) for session in (1, 2)}
    source, out = dataset(tmp_path / "in", tables), tmp_path / "out"
    (source / "participants.tsv").unlink()
    assert run(source, out, "participant", methods=["spdcm"]) == 0
    assert run(source, out, "group", "--pool", "session", methods=None) == 0
    fits = [spdcm(rest[1][i], tr=2.0).posterior for i in range(4)]
    once = peb(fits, parameters=fits[0].names[:9]).posterior
    assert read(out, "*peb_effects.tsv")["sd"].to_numpy() == pytest.approx(once.sd, rel=1e-4)


def test_main_effects_are_averages_beside_an_interaction():
    plain = pd.DataFrame({"arm[y]": [0.0, 0, 1, 1], "sex[M]": [0.0, 1, 0, 1], "site[b]": 0.0})
    design = centred_design(plain.assign(**{"arm[y]:sex[M]": [0.0, 0, 0, 1]}))
    assert list(design) == ["mean", "arm[y]", "sex[M]", "arm[y]:sex[M]"]
    assert np.array_equal(design.T @ design, np.diag([4, 1, 1, 0.25]))


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("task"), np.random.default_rng(1)
    theta = np.r_[0, 0, 0.2, 0.5, 0.3, np.zeros(4)]
    series = [
        task_bold(MODEL, theta, EVENTS, rng, volumes=150, tr=2.0, noise=0.1) for _ in range(4)
    ]
    dataset(
        root / "in", {i: pd.DataFrame(s.values, columns=["A", "B"]) for i, s in enumerate(series)}
    )
    for path in (root / "in").rglob("*_events.tsv"):
        pd.DataFrame(EVENTS)[["onset", "duration", "trial_type"]].to_csv(
            path, sep="\t", index=False
        )
    (root / "model.toml").write_text(TASK_TOML)
    config = "--config", root / "model.toml"
    assert run(root / "in", root / "out", "participant", *config, methods=["bdcm"]) == 0
    assert run(root / "in", root / "out", "group", methods=None) == 0
    return root, series


def test_task_parameters_stand_beside_their_profile_verdicts(task):
    root, series = task
    rows = read(root / "out", "sub-0_*bdcm_parameters.tsv").set_index("parameter")
    assert rows["mean"].to_numpy() == pytest.approx(bdcm(series[0], MODEL).posterior.mean, abs=1e-6)
    assert rows.loc["cue: A -> B", "sign_from_data"] == 1
    assert rows["identifiability"].notna().tolist() == [True] * 5 + [False] * 4
    edges = read(root / "out", "sub-0_*bdcm_edges.tsv").set_index(["source", "target"])
    truth = {("A", "A"): -0.5, ("A", "B"): 0.2, ("cue: A", "B"): 0.3, ("scene", "A"): 0.5 / 16}
    assert edges.loc[list(truth), "weight"].tolist() == pytest.approx(list(truth.values()), rel=0.3)


def test_the_true_task_model_wins_and_the_group_model_is_that_of_python(task):
    root, series = task
    models = read(root / "out/group", "*bdcm_models.tsv").set_index("model")
    assert models["wins"].to_dict() == {"full": 4, "plain": 0}
    assert models.loc["full", "frequency"] == pytest.approx(5 / 6)
    effects = read(root / "out/group", "*peb_effects.tsv")
    expected = peb([bdcm(one, MODEL).posterior for one in series], parameters=effects["parameter"])
    assert effects["mean"].to_numpy() == pytest.approx(expected.posterior.mean, abs=1e-5)
    assert read(root / "out/group", "*bdcm_edges.tsv")["selected"].tolist() == [1, 1]


def test_neither_runs_unless_it_is_named():
    settings = make_settings(tomllib.loads(TASK_TOML))
    assert suitable(["dcm", "bdcm", "spdcm"], settings, ["A", "B"]) == ["dcm"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('bdcm.models.one=["B"]', "same regions"),
        ('bdcm.models.one=["B -> A"]', "no parameter"),
        ('dcm.modulations=["B: A -> B"]', "bilinear"),
        ("bdcm.offsets.V1=1", "V1"),
        ("bdcm.peb_parameters=D", "peb_parameters names 'D'"),
        ('spdcm.peb_models.one=["A -> C"]', "peb_models.one names"),
        ("spdcm.regions=A", "2 to 32 regions"),
        ("spdcm.band=[0.1, 0.01]", "rising"),
        ('spdcm.connections=["A - B"]', "Write it like"),
    ],
)
def test_wrong_settings_stop_before_any_work(task, tmp_path, capsys, setting, message):
    words = "--config", task[0] / "model.toml", "--set", setting
    assert run(task[0] / "in", tmp_path, "participant", *words, methods=["bdcm", "spdcm"]) == 64
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("sub-*"))


def test_an_imported_dcm_keeps_its_confounds_and_regional_delays(task, tmp_path):
    series, model = task[1][0], replace(MODEL, slices=16, delay=1.5)
    u, drift = np.zeros((2400, 2)), np.c_[np.ones(150), np.linspace(-1, 1, 150)]
    for event in EVENTS:
        u[
            int(8 * event.onset) : int(8 * (event.onset + event.duration)), int(event[0] == "cue")
        ] = 1
    b = np.zeros((2, 2, 2))
    b[1, 0, 1] = 1
    dcm = {"a": np.tril(np.ones((2, 2))), "b": b, "c": np.diag([1.0, 0]), "delays": [1.0, 2.0]}
    dcm["U"] = {"u": u, "dt": 0.125, "name": np.array(["scene", "cue"], object)}
    dcm["Y"] = {"y": series.values, "dt": 2.0, "X0": drift, "name": np.array(["A", "B"], object)}
    io.savemat(tmp_path / "DCM_1.mat", {"DCM": dcm})
    assert (
        tools.main(["import-spm", str(tmp_path / "DCM_{subject}.mat"), str(tmp_path / "in")]) == 0
    )
    words = ["--preset", "spm25", "--config", tmp_path / "in/code/dcm.toml"]
    words += ["--set", "bdcm.profiles=false"]
    assert run(tmp_path / "in", tmp_path / "out", "participant", *words, methods=["bdcm"]) == 0
    expected = bdcm(series, model, confounds=drift, offsets={"A": -0.5, "B": 0.5}, spm=True)
    found = record(tmp_path / "out", "*bdcm_status.json")["Results"]
    assert found["FreeEnergy"] == pytest.approx(expected.posterior.free_energy, abs=1e-3)


@pytest.mark.slow
def test_the_semantic_study_gives_spms_numbers_from_spms_files(shared, tmp_path):
    study = shared / "data/dcm_peb_semantic"
    specified, glms = "unestimated_DCM/sub-{subject}/DCM_full.mat", "GLM/sub-{subject}/SPM.mat"
    for pattern, folder in ((specified, "model"), (glms, "in")):
        assert tools.main(["import-spm", str(study / pattern), str(tmp_path / folder)]) == 0
    words = ["--preset", "spm25", "--config", tmp_path / "model/code/dcm.toml"]
    words += ["--set", "bdcm.profiles=false"]
    out = tmp_path / "out"
    assert run(tmp_path / "in", out, "participant", *words, methods=["bdcm"]) == 0
    for subject in ("01", "03", "04", "05", "06", "07", "09", "10"):
        case = load(shared, f"task/semantic_sub{subject}")
        rows = read(out, f"sub-{subject}_*bdcm_parameters.tsv")
        assert (
            abs(rows["mean"] - case["Ep"][places(case, rows["parameter"])]) < 0.1 * rows["sd"]
        ).all()
        energy = record(out, f"sub-{subject}_*bdcm_status.json")["Results"]["FreeEnergy"]
        assert energy == pytest.approx(case["F"], abs=0.5)
    assert run(tmp_path / "in", out, "group", methods=None) == 0
    assert read(out, "*peb_effects.tsv")["parameter"].nunique() == 20
    warnings = " ".join(record(out / "group", "*bdcm_status.json")["Warnings"])
    assert warnings.count("Set bdcm.estimator=calibrated") >= 2


@pytest.mark.slow
def test_the_default_mode_of_real_rest_links_the_angular_gyri(shared, tmp_path):
    data = np.load(shared / "data/hcp_aal2/series.npz")
    for i, own in enumerate(data["ts"][:8]):
        table = pd.DataFrame(own.astype(float), columns=data["regions"])[DEFAULT_MODE]
        table.to_csv(tmp_path / f"s{i}.tsv", sep="\t", index=False)
    words = ["import", str(tmp_path / "s{subject}.tsv"), str(tmp_path / "in"), "--tr", "0.72"]
    assert tools.main(words) == 0
    for level in ("participant", "group"):
        assert run(tmp_path / "in", tmp_path / "out", level, methods=["spdcm"]) == 0
    assert set(read(tmp_path / "out", "*subjects_fits.tsv")["status"]) == {"converged"}
    edges = read(tmp_path / "out/group", "*spdcm_edges.tsv").set_index(["source", "target"])
    assert edges.loc[[("Angular_L", "Angular_R"), ("Angular_R", "Angular_L")], "selected"].any()


@pytest.mark.slow
def test_the_pages_draw_every_figure(rest, task, tmp_path):
    words = [
        "--factors",
        "arm",
        "--set",
        "spdcm.predict=arm",
        "--set",
        "spdcm.peb_models.x=['A -> B']",
    ]
    studies = {"Each region&#39;s spectrum": (rest[0], words), "Named models": (task[0], [])}
    for figure, (root, options) in studies.items():
        out = shutil.copytree(root / "out", tmp_path / root.name)
        assert run(root / "in", out, "group", *options, methods=None, report=True) == 0
        subject, group = ((out / f"{name}.html").read_text() for name in ("sub-1", "group"))
        assert "could not be drawn" not in subject + group
        assert figure in subject and "Parametric empirical Bayes" in group
