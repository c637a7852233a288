import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import app, tools
from bidsconn.derivatives.tables import read_table
from bidsconn.methods.dcm.fit import summarise
from bidsconn.methods.dcm.plan.read import read_plan
from bidsconn.models.dcm import simulate
from bidsconn.models.dcm.design import Design, Scan
from bidsconn.timeseries import Event
from tests.dcm_cases import PAIR, PAIR_TOML, PAIR_VALUES, blocks
from tests.studies import run

PLAN = (
    PAIR_TOML
    + """
[design]
tr = 2
volumes = 52
snr = 8
onsets = { go = [4, 30, 56, 82], cue = [4, 56] }
durations = { go = 10, cue = 10 }
"""
)


def write_run(root, subject, run, events, *, fast=False, lacks=None):
    values = PAIR_VALUES | ({"X -> X": -600, "go -> X": 50} if fast else {})
    seed = int(subject) * 10 + run
    series = simulate(PAIR, values, blocks(160), tr=2.0, volumes=80, snr=6, seed=seed)
    table = pd.DataFrame(series.values, columns=["X", "Y"]).assign(Z=np.sin(np.arange(80)))
    table.loc[20] = np.nan
    if lacks:
        table[lacks] = np.nan
    stem = root / f"sub-{subject}/func/sub-{subject}_task-go_run-{run}"
    stem.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(f"{stem}_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    stem.with_name(f"{stem.name}_timeseries.json").write_text('{"RepetitionTime": 2}')
    if events:
        rows = pd.DataFrame(events)[["onset", "duration", "trial_type"]]
        rows.to_csv(f"{stem}_events.tsv", sep="\t", index=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Subjects 1 to 6 are plain; 7 is too fast to resolve, 8 lacks Y, and 1 has an unknown run."""
    root = tmp_path_factory.mktemp("dcm")
    for k in range(1, 9):
        write_run(root / "in", str(k), 1, blocks(160), fast=k == 7, lacks="Y" if k == 8 else None)
    write_run(root / "in", "1", 2, None)
    (root / "in/dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    (root / "model.toml").write_text(PAIR_TOML)
    folders = [str(root / "in"), str(root / "out")]
    options = ["--methods", "dcm", "--nprocs", "1"]
    config = ["--config", str(root / "model.toml"), "--no-report"]
    assert app.main([*folders, "participant", *options, *config]) == 0
    assert app.main([*folders, "group", *options]) == 0
    return root


def written(root, pattern):
    (path,) = root.glob(pattern)
    return read_table(path) if path.suffix == ".tsv" else json.loads(path.read_text())


def test_a_subject_gets_parameters_and_edges(study):
    parameters = written(study, "out/sub-1/func/*_model-dcm_parameters.tsv")
    assert list(parameters)[:5] == ["parameter", "estimate", "low", "high", "identifiability"]
    assert parameters["parameter"].tolist() == list(PAIR_VALUES)
    np.testing.assert_allclose(parameters["estimate"], list(PAIR_VALUES.values()), rtol=0.25)
    edges = written(study, "out/sub-1/func/*_model-dcm_edges.tsv")
    assert edges["source"].tolist() == ["X", "Y", "X", "go", "cue: X"]
    warnings = written(study, "out/sub-1/func/*_model-dcm_status.json")["Warnings"]
    assert "Runs with no events were left out." in warnings


def test_the_group_uses_only_identifiable_estimates_and_says_how_many(study):
    fast = written(study, "out/sub-7/func/*_model-dcm_edges.tsv")
    assert fast["weight"].isna().tolist() == [True, False, False, True, False]
    assert "needs Y" in written(study, "out/sub-8/func/*_model-dcm_status.json")["Reason"]
    group = written(study, "out/group/*_model-dcm_parameters.tsv")
    assert group["n"].tolist() == [6, 7, 7, 6, 7] and set(group["subjects"]) == {7}
    own = [written(study, f"out/sub-{k}/func/*_model-dcm_edges.tsv")["weight"] for k in range(1, 8)]
    edges = written(study, "out/group/*_model-dcm_edges.tsv")
    np.testing.assert_allclose(edges["weight"], np.nanmean(own, axis=0))
    assert edges["selected"].all()
    assert "share identifiable" in (study / "out/group.html").read_text()


def test_the_groups_methods_text_names_the_drift_cutoff_that_the_subjects_had(study, tmp_path):
    folders, some = (study / "in", tmp_path), ["--participant-label", "2", "3"]
    own = ["--config", study / "model.toml", "--high-pass", "0.01"]
    assert run(*folders, "participant", *some, *own, methods=["dcm"]) == 0
    assert run(*folders, "group", *some, methods=["dcm"]) == 0
    assert "drift up to 0.01 Hz" in (tmp_path / "logs/CITATION.md").read_text()


def test_the_group_test_holds_its_level_when_many_are_not_identifiable():
    rng = np.random.default_rng(0)
    estimates = rng.standard_t(3, 16 * 2000)
    rows = pd.DataFrame({"estimate": estimates, "low": -1.0, "high": 1.0}).assign(
        subject=np.repeat(np.arange(16), 2000), parameter=np.tile(np.arange(2000), 16)
    )
    rows["identifiability"] = np.where(np.arange(len(rows)) < 5 * 2000, "practical", "identifiable")
    rows.loc[rows["identifiability"] == "practical", "estimate"] = 99.0
    assert 0.03 < (summarise(rows)["p"] < 0.05).mean() < 0.065


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "dcm needs a model"),
        (["--preset", "arand2015"], "dcm.regions names 'V1'"),
        (["--set", "dcm.regions=X,Y", "dcm.drives=go -> X"], "no input reaches Y"),
    ],
)
def test_a_bad_model_stops_before_any_work(study, tmp_path, capsys, options, message):
    words = [str(study / "in"), str(tmp_path), "participant", "--methods", "dcm", *options]
    assert app.main(words) == 64
    assert message in capsys.readouterr().err


def plan(folder, text, *options):
    (folder / "plan.toml").write_text(text)
    words = ["dcm-plan", str(folder / "plan.toml"), str(folder / "out"), "--nprocs", "1"]
    return tools.main([*words, *options])


def test_a_plan_names_the_shortest_design_that_suffices(tmp_path, capsys):
    """In 12 volumes too little is left to fit; the cue first comes at 56 s, after volume 25."""
    text = PLAN.replace("cue = [4, 56]", "cue = [56]")
    assert (
        plan(tmp_path, text, "--volumes", "12", "25", "104", "--draws", "1", "--without", "cue")
        == 0
    )
    scenarios = read_table(tmp_path / "out/scenarios.tsv").set_index(["model", "volumes"])
    assert scenarios.index[scenarios["shortest"] == 1].tolist() == [
        ("full", 52),
        ("without cue", 25),
    ]
    assert "volumes' worth" in scenarios.loc[("full", 12), "problem"]
    assert scenarios.loc[("full", 25), "mci"] == np.inf
    said = capsys.readouterr()
    assert "identifiable is TR 2 s, 52 volumes: 1.7 minutes" in said.out
    assert "given typical ones" in said.err
    assert (tmp_path / "out/plan.html").read_text().count("<option") == 6

    again, first = (read_plan(str(tmp_path / name)) for name in ("out/resolved.toml", "plan.toml"))
    assert again.design == first.design and not again.warnings
    assert again.settings.design.values == first.settings.design.values


def test_a_scenario_does_not_depend_on_the_others(tmp_path):
    rows = []
    for options in (["--snr", "4"], ["--snr", "6", "4", "--tr", "2", "--combine"]):
        assert plan(tmp_path, PLAN, *options, "--draws", "1", "--no-report") == 0
        table = read_table(tmp_path / "out/parameters.tsv")
        rows.append(table[table["scenario"].str.endswith("SNR 4")].reset_index(drop=True))
    assert len(rows[0]) == 10
    pd.testing.assert_frame_equal(*rows)


def test_autocorrelated_noise_widens_the_intervals_and_a_cut_off_region_is_structural(tmp_path):
    widths = []
    for rho in (0, 0.5):
        options = ["--draws", "1", "--snr", "8", "--without", "X -> Y", "--no-report"]
        assert plan(tmp_path, PLAN, *options, "--set", f"design.autocorrelation={rho}") == 0
        widths.append(read_table(tmp_path / "out/scenarios.tsv")["mci_expected"][0])
    assert widths[0] < widths[1]
    cut_off = read_table(tmp_path / "out/parameters.tsv").iloc[10:13]
    assert cut_off["identifiability"].tolist() == ["identifiable", "structural", "identifiable"]


def test_designs_vary_as_documented():
    design = Design(Scan(2.0, 20, None, 1.0), (Event("go", 0, 5), Event("go", 10, 5)))
    alone = design.variants({"tr": [1], "volumes": [30], "snr": []}, combine=False)
    assert [scan[:2] for scan in alone] == [(2, 20), (1, 40), (2, 30)]
    both = design.variants({"tr": [1], "volumes": [30, 50]}, combine=True)
    assert [scan[:2] for scan in both] == [(2, 20), (1, 30), (1, 50)]
    events = design.events_for(Scan(2.0, 30, 12.0, 1.0))
    assert [event[1:3] for event in events] == [(0, 10), (10, 12), (40, 10), (50, 12)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr = 8", "snrr = 8", "Did you mean 'design.snr'"),
        ("tr = 2", "", "needs tr and volumes"),
        ("go = 10,", "go = [1, 2],", "needs 1 or 4 values for 'go'"),
        ('"go -> X"', '"Go -> X"', "The input 'Go' has no events"),
        ("snr = 8", 'values = { "X -> X" = 0.4 }', "No stable model"),
        ("snr = 8", 'values = { "X -> Z" = 0.4 }', "no parameter 'X -> Z'"),
    ],
)
def test_a_bad_plan_names_the_file_and_the_cause(tmp_path, capsys, old, new, message):
    assert plan(tmp_path, PLAN.replace(old, new)) == 64
    said = capsys.readouterr().err
    assert message in said and "plan.toml" in said


def test_the_examples_hold_the_papers_models():
    forward, backward = (read_plan(f"attention-{way}") for way in ("forward", "backward"))
    assert forward.design == backward.design and not forward.warnings + backward.warnings
    assert len(forward.design.events) == 20 + 16 + 8
    assert backward.models["full"].modulations[1] == "Attention: SPC -> V5"


def test_spm_files_make_plans(shared):
    estimated = read_plan(str(shared / "data/spm_attention/DCM_bilinear/DCM_2.mat"))
    example = read_plan("attention-forward")
    assert set(estimated.models["full"].parameters) == set(example.models["full"].parameters)
    assert sorted((e.trial_type, round(e.onset, 3)) for e in estimated.design.events) == sorted(
        (e.trial_type, round(e.onset, 3)) for e in example.design.events
    )
    specified = read_plan(str(shared / "data/dcm_peb_semantic/unestimated_DCM/sub-01/DCM_full.mat"))
    assert "24 of 24 parameters have no stated value" in specified.warnings[0]


@pytest.mark.slow
def test_the_trends_of_the_paper(tmp_path):
    options = ["--tr", "1", "6.44", "--volumes", "180", "--snr", "1", "--draws", "1"]
    assert tools.main(["dcm-plan", "attention-forward", str(tmp_path), *options, "--nprocs=1"]) == 0
    stated, fast, slow, short, noisy = read_table(tmp_path / "scenarios.tsv")["mci_expected"]
    assert fast < stated < min(slow, short, noisy)
    rows = read_table(tmp_path / "parameters.tsv").iloc[:10].set_index("parameter")
    assert set((rows["high"] - rows["low"]).nlargest(2).index) == {"V5 -> V5", "SPC -> V5"}


@pytest.mark.slow
def test_the_real_attention_series_fit_well_and_determine_only_the_two_parameters_of_spc(
    shared, tmp_path
):
    shutil.copy(shared / "data/spm_attention/DCM_bilinear/DCM_2.mat", tmp_path)
    assert (
        tools.main(["import-spm", str(tmp_path / "DCM_{subject}.mat"), str(tmp_path / "in")]) == 0
    )
    folders = [str(tmp_path / "in"), str(tmp_path / "out")]
    assert app.main([*folders, "participant", "--preset", "arand2015", "--nprocs", "1"]) == 0
    regions = written(tmp_path, "out/sub-2/func/*_desc-fit_regions.tsv")
    assert (regions["variance_explained"] >= [0.80, 0.55, 0.45]).all()
    rows = written(tmp_path, "out/sub-2/func/*dcm_parameters.tsv").set_index("parameter")
    assert set(rows.index[rows["identifiability"] == "identifiable"]) == {"SPC -> SPC", "V5 -> SPC"}
    assert rows["estimate"].isna().tolist() == rows.index.str.endswith("-> V5").tolist()
    assert written(tmp_path, "out/sub-2/func/*dcm_status.json")["Results"]["StartTimes"] == [3.22]
    assert "rise in chi-square" in (tmp_path / "out/sub-2.html").read_text()


@pytest.mark.slow
def test_twelve_real_subjects_run_through_both_levels(shared, tmp_path):
    pattern = str(shared / "data/dcm_peb_semantic/GLM/{subject}/SPM.mat")
    assert tools.main(["import-spm", pattern, str(tmp_path / "in")]) == 0
    model = ["dcm.regions=ldF,lvF", "dcm.drives=Task -> ldF", "dcm.connections=ldF -> lvF"]
    words = [str(tmp_path / "in"), str(tmp_path / "out"), "--methods", "dcm", "--nprocs", "1"]
    assert app.main([*words[:2], "participant", *words[2:], "--no-report", "--set", *model]) == 0
    assert app.main([*words[:2], "group", *words[2:]]) == 0
    assert written(tmp_path, "out/group/*dcm_parameters.tsv")["subjects"].tolist() == [12] * 4
