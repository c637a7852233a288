"""uSEM and GIMME through the command line."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.usem_real import band_passed
from bidsconn.cli.app import main
from bidsconn.methods.usem.fit import subject_result
from bidsconn.models import gimme, hrf, usem
from bidsconn.simulate import beltz_weights, usem_series
from bidsconn.timeseries import Event, TimeSeries

ONSETS = range(20, 600, 80)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Six subjects with a task. The first three have a second lag, and the last lacks B."""
    root = tmp_path_factory.mktemp("study")
    description = {"Name": "uSEM", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    participants = {"participant_id": [f"sub-{i}" for i in range(6)], "kind": list("xxxyyy")}
    pd.DataFrame(participants).to_csv(root / "participants.tsv", sep="\t", index=False)
    events = [Event("go", onset, 30) for onset in ONSETS]
    timing = TimeSeries.from_array(np.zeros((300, 1)), tr=2, events=events)
    task = hrf.task_regressors(timing, ["go"])[:, 0]
    series = {}
    for i in range(6):
        weights = beltz_weights(order=2 if i < 3 else 1)
        values = usem_series(weights, volumes=300, task=task, direct=[1.5, 0, 0], seed=i)
        table = pd.DataFrame(values, columns=list("ABC"))
        table = table.assign(B=np.nan) if i == 5 else table
        stem = root / f"sub-{i}" / "func" / f"sub-{i}_task-go"
        stem.parent.mkdir(parents=True)
        table.to_csv(f"{stem}_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
        stem.with_name(f"{stem.name}_timeseries.json").write_text('{"RepetitionTime": 2}')
        blocks = pd.DataFrame({"onset": ONSETS, "duration": 30, "trial_type": "go"})
        blocks.to_csv(f"{stem}_events.tsv", sep="\t", index=False)
        series[str(i)] = TimeSeries.from_array(table, tr=2, events=events)
    return root, series


def run(root, out, *flags, levels=("participant", "group")):
    return [main([str(root), str(out), level, "--nprocs", "1", *flags]) for level in levels]


def table(out, pattern):
    (path,) = out.glob(pattern)
    return pd.read_csv(path, sep="\t")


def test_both_levels_with_a_task(study, tmp_path):
    root, series = study
    flags = ["--methods", "usem", "gimme", "--no-report", "--factors", "kind", "--set"]
    flags += ["usem.inputs=go", "usem.input_lags=0", "usem.required=A[t-1] -> B"]
    assert run(root, tmp_path, *flags) == [0, 0]

    expected = gimme(series, inputs="go", input_lags=0, required="A[t-1] -> B")
    for subject in "05":
        written = table(tmp_path, f"sub-{subject}/func/*model-gimme_edges.tsv")
        np.testing.assert_allclose(written["weight"], expected.subjects[subject].edges["weight"])
    assert " ".join(written).startswith("source target lag weight selected estimate se z ")
    assert "B" not in set(table(tmp_path, "sub-5/func/*model-usem_edges.tsv")["target"])

    edges = table(tmp_path, "group/*model-gimme_edges.tsv").set_index(["source", "target", "lag"])
    assert set(edges.query("level == 'group'").index) == {
        ("A", "B", 1),
        ("C", "A", 0),
        ("go", "A", 0),
    }
    mean = expected.edges.query("path == 'A[t-1] -> B'")["weight"].mean()
    assert edges.loc[("A", "B", 1), ["weight", "n"]].tolist() == pytest.approx([mean, 5])
    assert edges.loc[("C", "C", 2), ["selected", "share"]].tolist() == [0, 0.5]
    orders = table(tmp_path, "group/*model-gimme_desc-fit_subjects.tsv")["order"]
    assert orders.tolist() == [own.order for own in expected.subjects.values()]
    for method in ("usem", "gimme"):
        subjects = table(tmp_path, f"group/*model-{method}_desc-fit_subjects.tsv")
        shares = table(tmp_path, f"group/*model-{method}_desc-validation_orders.tsv")["share"]
        assert subjects["order"][:3].tolist() == [2, 2, 2]
        assert shares[1] == pytest.approx(len(subjects.query("order == 2 and white == 1")) / 6)
    assert "kind" in set(table(tmp_path, "group/*model-gimme_desc-edges_stats.tsv")["term"])


def test_a_run_without_events_does_not_pass_for_one_without_a_task(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "study")
    for path in list(root.glob("sub-0/func/*")):
        first = path.rename(path.with_name(path.name.replace("task-go", "task-go_run-1")))
        if "events" not in path.name:
            shutil.copy(first, first.with_name(first.name.replace("run-1", "run-2")))
    flags = ["--methods", "usem", "gimme", "--no-report", "--set", "usem.inputs=go"]
    assert run(study[0], tmp_path / "one", *flags) == run(root, tmp_path / "two", *flags) == [0, 0]
    for method in ("usem", "gimme"):
        name = f"sub-0/func/*model-{method}_edges.tsv"
        pd.testing.assert_frame_equal(table(tmp_path / "two", name), table(tmp_path / "one", name))
        (record,) = tmp_path.glob(f"two/sub-0/func/*model-{method}_status.json")
        assert "Runs with no events were left out." in json.loads(record.read_text())["Warnings"]


@pytest.mark.parametrize(("kinds", "code"), [("xxxyyy", 0), ("xxXyyy", 65)])
def test_given_subgroups_are_read_as_a_factor_is(study, tmp_path, capsys, kinds, code):
    root = shutil.copytree(study[0], tmp_path / "study")
    rows = table(root, "participants.tsv").assign(kind=list(kinds))
    rows.rename(columns={"kind": "Kind"}).to_csv(root / "participants.tsv", sep="\t", index=False)
    flags = ["--methods", "gimme", "--no-report", "--set", "gimme.subgroups=kind"]
    assert run(root, tmp_path / "out", *flags) == [0, code]
    if code:
        assert "spell them alike" in capsys.readouterr().err
    else:
        assert "".join(table(tmp_path, "out/group/*subgroups_subjects.tsv")["subgroup"]) == kinds


@pytest.mark.slow
def test_reports_with_given_subgroups_and_split_series(study, tmp_path):
    flags = ["--methods", "gimme", "--set", "gimme.subgroups=kind", "usem.max_order=1"]
    assert run(study[0], tmp_path, *flags, "usem.split=2") == [0, 0]
    members = table(tmp_path, "group/*desc-subgroups_subjects.tsv")
    assert "".join(members["subgroup"]) == "xxxyyy"
    assert "Who is in which subgroup" in (tmp_path / "group.html").read_text()
    page = (tmp_path / "sub-0.html").read_text()
    assert "Parts of the series" in page and "residuals are not white" in page


def test_residuals_that_only_the_papers_rule_accepts_get_a_warning():
    weights = np.stack([np.zeros((7, 7)), 0.3 * np.eye(7), 0.15 * np.eye(7)])
    found = usem(usem_series(weights, volumes=1000), whiteness="indices", max_order=1)
    assert found.whiteness.white
    assert any("portmanteau test clearly rejects" in w for w in subject_result(found).warnings)


def test_an_unidentified_model_is_excluded_and_writes_no_edges(study, tmp_path):
    flags = ["--methods", "usem", "--no-report", "--participant-label", "0", "--set"]
    flags += ["usem.autoregressive=false", 'usem.paths=["A -> C", "C -> A"]']
    run(study[0], tmp_path, *flags, levels=["participant"])
    (record,) = tmp_path.glob("sub-0/func/*model-usem_status.json")
    assert "is not identified" in json.loads(record.read_text())["Reason"]
    assert not list(tmp_path.glob("**/*_edges.tsv"))


def test_a_misspelt_path_stops_the_run_before_any_work(study, tmp_path):
    flags = ["--methods", "usem", "--set", "usem.forbidden=A -> Z"]
    assert run(study[0], tmp_path, *flags, levels=["participant"]) == [64]
    assert not list(tmp_path.glob("sub-*"))


def test_tied_paths_are_marked_at_both_levels_and_in_the_report(study, tmp_path):
    flags = ["--methods", "usem", "gimme", "--participant-label", "0", "1", "--set"]
    flags += ["usem.autoregressive=false", "usem.paths=A -> C", "usem.required=A -> C"]
    assert run(study[0], tmp_path, *flags, "gimme.cutoff=1") == [0, 0]
    for folder in ("sub-0/func", "group"):
        assert table(tmp_path, f"{folder}/*model-usem_edges.tsv")["tied"].tolist() == [1]
    edges = table(tmp_path, "group/*model-gimme_edges.tsv")
    assert edges["tied"].isin([0, 1]).all()
    for page in ("sub-0.html", "group.html"):
        assert "Arbitrary directions" in (tmp_path / page).read_text()


def test_low_passed_subjects_meet_at_one_lag_though_their_steps_differ(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "study")
    for i, path in enumerate(sorted(root.glob("sub-[0-2]/func/*_timeseries.tsv"))):
        values = band_passed(pd.read_csv(path, sep="\t"), 2, 0.01, 0.08 if i else 0.125)
        pd.DataFrame(values, columns=list("ABC")).to_csv(path, sep="\t", index=False)
    flags = ["--methods", "usem", "gimme", "--no-report", "--participant-label", "0", "1", "2"]
    out = tmp_path / "out"
    assert run(root, out, *flags) == [0, 0]
    assert table(out, "group/*usem_desc-fit_subjects.tsv")["step"].tolist() == [2, 3, 3]
    for method in ("usem", "gimme"):
        own = table(out, f"group/*model-{method}_edges.tsv").query("source == target")
        assert own.query("lag <= 3")[["lag", "share"]].to_numpy().tolist() == [[3, 1]] * 3
        (record,) = out.glob(f"group/*model-{method}_status.json")
        assert ("differ in their low-pass band" in record.read_text()) == (method == "usem")
