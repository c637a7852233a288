"""The group level, checked against SciPy and statsmodels on the subjects' own tables."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf

from tests.studies import MODELS, read, run, write_run, write_series

QUICK = ["--set", "group.permutations=500"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    study = write_series(folder / "study", 24, effect=0.9)
    write_run(study, "sub-01_task-rest", read(study, "sub-01*_timeseries.tsv").assign(A=np.nan))
    assert run(study, folder / "out", "participant") == 0
    return folder


@pytest.fixture
def folders(fitted, tmp_path):
    shutil.copytree(fitted, tmp_path / "copy")
    return tmp_path / "copy" / "study", tmp_path / "copy" / "out"


def weights(study, out, source, target):
    table = read(study, "participants.tsv")
    edges = (
        read(out / s, "*_edges.tsv").set_index(["source", "target"]) for s in table.participant_id
    )
    return table.assign(w=[e.loc[(source, target), "weight"] for e in edges]).dropna()


def edit_participants(study, change):
    change(read(study, "participants.tsv")).to_csv(
        study / "participants.tsv", sep="\t", index=False
    )


def test_the_tables_hold_the_right_subjects_in_the_right_groups(folders):
    study, out = folders
    edit_participants(study, lambda table: table.sample(frac=1, random_state=0))
    assert run(study, out, "group", "--factors", "GROUP", "sex", "--covariates", "age", *QUICK) == 0
    stats = read(out, "task-rest_model-correlation_desc-edges_stats.tsv")
    assert list(stats)[:9] == "source target lag measure term test statistic p p_fdr".split()  # noqa: SIM905
    assert set(stats["test"]) == {"kruskal", "qanova", "med2way", "glm"}
    assert set(stats["term"]) == {"group", "sex", "age", "group:sex"}
    stats = stats[stats["measure"] == "weight"].set_index(["source", "target", "term", "test"])
    network = read(out, "task-rest_model-correlation_edges.tsv").set_index(["source", "target"])

    for pair, n in ((("A", "B"), 23), (("D", "E"), 24)):
        data = weights(study, out, *pair)
        kruskal = scipy.stats.kruskal(*(part for _, part in data.groupby("group")["w"]))
        assert stats.loc[(*pair, "group", "kruskal"), "p"] == pytest.approx(kruskal.pvalue)
        fit = smf.ols("w ~ group + sex + age", data).fit(cov_type="HC2")
        row = stats.loc[(*pair, "group", "glm")]
        assert row["statistic"] == pytest.approx(fit.tvalues["group[T.b]"] ** 2)
        assert row["effect"] == pytest.approx(fit.params["group[T.b]"])
        assert row["n"] == n
        t = (
            smf.ols("w ~ group * sex + age", data)
            .fit(cov_type="HC2")
            .tvalues["group[T.b]:sex[T.M]"]
        )
        assert stats.loc[(*pair, "group:sex", "glm"), "statistic"] == pytest.approx(t**2)
        assert network.loc[pair, ["weight", "sd"]].tolist() == pytest.approx(
            [data.w.mean(), data.w.std()]
        )
    top = read(out, "*_desc-findings_summary.tsv").query("test == 'glm' and measure == 'weight'")
    assert top[["source", "target", "term"]].values.tolist() == [["D", "E", "group"]]


def test_the_papers_design_runs_on_ds000228s_participants(folders, shared):
    study, out = folders
    table = pd.read_csv(shared / "data/ds000228/participants.tsv", sep="\t", dtype=str)[3::6][:24]
    ages = table["Age"].astype(float)
    edit_participants(study, lambda old: table.assign(participant_id=old["participant_id"].values))
    bins = ["--set", "group.bins.Age=[6, 18]"]
    assert run(study, out, "group", "--factors", "Age", "Gender", *bins, *QUICK) == 0
    assert read(out, "*_subjects.tsv")["Age"].value_counts().to_dict() == {
        "under 6": (ages < 6).sum(),
        "6 to under 18": ages.between(6, 18).sum(),
        "18 and over": (ages > 18).sum(),
    }
    assert "Age:Gender" in set(read(out, "*edges_stats.tsv")["term"])


@pytest.mark.parametrize(
    ("change", "factors", "code", "message"),
    [
        (lambda t: t, ["age"], 64, "--covariates"),
        (lambda t: t, ["grup"], 64, "Did you mean 'group'"),
        (lambda t: t.assign(sex=["f", *t.sex[1:]]), ["sex"], 65, "spell them alike"),
        (lambda t: t.assign(sex="F"), ["sex", "group"], 0, "only the value F"),
        (lambda t: t.assign(sex=t.group), ["sex", "group"], 0, "cells that are empty"),
        (lambda t: t[2:], ["group"], 0, "2 subjects lack a value"),
        (lambda t: t.assign(group=t.group.replace("a", "None")), ["group"], 0, "terms: group"),
    ],
)
def test_an_awkward_design_is_explained(folders, capsys, change, factors, code, message):
    study, out = folders
    edit_participants(study, change)
    assert run(study, out, "group", "--factors", *factors, *QUICK) == code
    assert message in capsys.readouterr().err


def test_subjects_made_with_other_settings_are_named_and_refused(folders, capsys):
    study, out = folders
    run(study, out, "participant", "--participant-label", "07", "--high-pass", 0.02)
    capsys.readouterr()
    assert run(study, out, "group") == 65
    assert "high_pass = 0.02 for sub-07" in capsys.readouterr().err
    assert not (out / "group").exists()


def test_missing_damaged_and_incomplete_subjects_are_listed(folders):
    study, out = folders
    shutil.rmtree(out / "sub-05")
    next(out.rglob("sub-06*_edges.tsv")).write_text("")
    assert run(study, out, "group", "--set", "group.complete_only=true") == 65
    listed = read(out, "exclusions.tsv").set_index("participant_id")["status"].to_dict()
    assert listed == {"sub-01": "excluded", "sub-05": "missing", "sub-06": "failed"}
    assert set(read(out, "task-rest_model-correlation_edges.tsv")["n"]) == {21}


def test_a_region_that_nobody_has_gets_no_degree_and_no_path(tmp_path):
    study, out = write_series(tmp_path / "study", 2), tmp_path / "out"
    for subject, lacking in (("sub-01", "AB"), ("sub-02", "A")):
        table = read(study, f"{subject}*_timeseries.tsv").assign(**dict.fromkeys(lacking, np.nan))
        write_run(study, f"{subject}_task-rest", table)
    for level in ("participant", "group"):
        assert run(study, out, level, methods=["usem"]) == 0
    for tail in ("nodes", "desc-weightLag1_relmat"):
        table = read(out, f"task-rest_model-usem_{tail}.tsv")
        assert table.iloc[:, -1].isna().tolist() == [name == "A" for name in table.iloc[:, 0]]


def test_damaged_tables_of_one_subject_stop_no_group_fit(tmp_path):
    study, out, without = write_series(tmp_path / "study", 5), tmp_path / "out", tmp_path / "rest"
    (tmp_path / "models.toml").write_text(MODELS)
    methods = ["skew", "dcm", "gimme", "esem"]
    run(study, out, "participant", "--config", tmp_path / "models.toml", methods=methods)
    shutil.copytree(out, without, ignore=shutil.ignore_patterns("sub-01"))
    for path in (out / "sub-01").rglob("*.tsv"):
        path.write_text("")
    assert run(study, without, "group", methods=methods) == 0
    assert run(study, out, "group", methods=methods) == 65
    listed = read(out, "exclusions.tsv").query("participant_id == 'sub-01'")
    assert listed[["method", "status"]].values.tolist() == [[m, "failed"] for m in sorted(methods)]
    for method in methods:
        name = f"task-rest_model-{method}_edges.tsv"
        pd.testing.assert_frame_equal(read(out, name), read(without, name))


def test_bins_find_their_column_however_it_is_spaced(folders):
    study, out = folders
    edit_participants(study, lambda table: table.assign(**{"School Year": np.arange(24) % 6}))
    bins = ["--set", "group.bins.school_year=[3]"]
    assert run(study, out, "group", "--factors", "school_year", *bins, *QUICK) == 0
    assert set(read(out, "*_subjects.tsv")["School Year"]) == {"under 3", "3 and over"}


def test_tasks_are_analysed_apart_and_a_method_that_was_not_fitted_is_named(folders, capsys):
    study, out = folders
    write_series(study, 24, task="other", volumes=40)
    run(study, out, "participant", "--task-label", "other", "--participant-label", "02", "03")
    assert run(study, out, "group", methods=["correlation", "cdd"]) == 66
    assert "--methods cdd first" in capsys.readouterr().err
    assert set(read(out, "task-other_model-correlation_edges.tsv")["n"]) == {2}
    assert set(read(out, "task-rest_model-correlation_edges.tsv")["n"]) == {23, 24}


def test_a_participant_option_given_to_the_group_level_is_not_silently_ignored(folders, capsys):
    assert run(*folders, "group", "--low-pass", 0.1) == 0
    assert "low_pass = 0.1 has no effect" in capsys.readouterr().err


def test_a_header_in_another_letter_case_names_the_same_regions(folders):
    study, out = folders
    run(study, out, "group")
    expected = read(out, "task-rest_model-correlation_edges.tsv")
    write_run(
        study, "sub-02_task-rest", read(study, "sub-02*_timeseries.tsv").rename(columns=str.lower)
    )
    assert run(study, out, "participant") == run(study, out, "group") == 0
    pd.testing.assert_frame_equal(read(out, "task-rest_model-correlation_edges.tsv"), expected)
