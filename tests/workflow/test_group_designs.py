"""Repeated scans, sites, families, formulas and named analyses, through the commands."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf

from tests.studies import MODELS, digests, read, run, write_run, write_series

QUICK = ["--set", "group.permutations=199", "--set", "group.verdict=false"]
REGIONS = ["Vis_1", "Vis_2", "Default_1", "Default_2"]
EDGE = ("Vis_1", "Vis_2")
PEOPLE = 18


@pytest.fixture(autouse=True)
def few_refinements(monkeypatch):
    monkeypatch.setattr("bidsconn.stats.linear._MOST_DRAWS", (2000, 2000))


def write_scan(folder, name, coupling, rng, trait=0.0):
    values = rng.normal(size=(150, 4))
    values[:, 1] += coupling * values[:, 0]
    values[:, 3] += trait * values[:, 2]
    write_run(folder, name, pd.DataFrame(values, columns=REGIONS))


def save(table, path):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(table).to_csv(path, sep="\t", index=False, na_rep="n/a")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A trial: the first edge rises in the drug arm, and the last is a trait. Two drop out."""
    folder, rng = tmp_path_factory.mktemp("trial"), np.random.default_rng(0)
    study = write_series(folder / "study", 0)
    rows = []
    for i in range(1, PEOPLE + 1):
        arm, trait = ("drug", "control")[i % 2], rng.normal(0, 0.6)
        for session in ("pre", "post")[: 1 + (i > 2)]:
            coupling = 0.8 * (arm == "drug" and session == "post") + 0.3 * (i % 3)
            write_scan(study, f"sub-{i:02}_ses-{session}_task-rest", coupling, rng, trait)
        rows.append((f"sub-{i:02}", arm, "abc"[i % 3], f"f{(i - 1) // 2}", 20 + i * 7 % 31))
    columns = ["participant_id", "arm", "kind", "family_id", "age"]
    save(pd.DataFrame(rows, columns=columns), study / "participants.tsv")
    assert run(study, folder / "out", "participant") == 0
    return folder


@pytest.fixture
def trial(fitted, tmp_path):
    shutil.copytree(fitted, tmp_path / "copy")
    return tmp_path / "copy" / "study", tmp_path / "copy" / "out"


def group(study, out, *options, **more):
    return run(study, out, "group", *options, *QUICK, **more)


def scans(study, out, edge=EDGE):
    rows = [
        (
            *path.parts[-4:-2],
            pd.read_csv(path, sep="\t").set_index(["source", "target"]).weight[edge],
        )
        for path in sorted(out.glob("sub-*/ses-*/func/*correlation_edges.tsv"))
    ]
    table = pd.DataFrame(rows, columns=["participant_id", "session_id", "w"])
    return table.merge(read(study, "participants.tsv"))


def glm_rows(folder, pattern="*correlation_desc-edges_stats.tsv", test="glm"):
    rows = read(folder, pattern).query("measure == 'weight' and test == @test")
    return rows[(rows.source == EDGE[0]) & (rows.target == EDGE[1])].set_index("term")


def status(out, name="task-rest_status.json"):
    return json.loads((out / "group" / name).read_text())


def test_a_trial_with_drop_outs_equals_the_paired_and_welch_tests(trial):
    study, out = trial
    assert group(study, out, "--within", "session", "--factors", "arm", report=True) == 0
    rows, data = glm_rows(out), scans(study, out)
    assert list(rows.index) == ["arm", "session", "arm:session"]
    assert rows["n"].tolist() == [PEOPLE, PEOPLE - 2, PEOPLE - 2]
    wide = data.pivot(index=["arm", "participant_id"], columns="session_id", values="w").dropna()
    change = wide["ses-post"] - wide["ses-pre"]
    paired = scipy.stats.ttest_rel(wide["ses-post"], wide["ses-pre"])
    columns = ["statistic", "effect", "effect_low", "effect_high", "effect_size"]
    assert rows.loc["session", columns].tolist() == pytest.approx(
        [
            paired.statistic**2,
            change.mean(),
            *paired.confidence_interval(),
            change.mean() / change.std(),
        ],
        rel=1e-4,
    )
    welch = scipy.stats.ttest_ind(change["drug"], change["control"], equal_var=False)
    assert rows.loc["arm:session", "statistic"] == pytest.approx(welch.statistic**2, rel=1e-4)
    assert rows.loc["arm:session", "p_fdr"] < 0.05

    assert set(read(out, "*correlation_desc-edges_stats.tsv")["test"]) == {"glm"}
    assert read(out / "group", "*correlation_edges.tsv")["n"].max() == PEOPLE
    icc = read(out, "*_icc.tsv").query("measure == 'weight'").set_index("source")["icc"]
    assert icc["Default_1"] > 0.8
    page = (out / "group.html").read_text()
    for words in (
        "one person&#39;s scans",
        "Reliability",
        "16 of 18 subjects had every level",
        "d_z = ",
    ):
        assert words in page
    assert "rises over session in drug against control" in page


@pytest.mark.parametrize("where", ["participants", "sessions", "phenotype"])
def test_a_covariate_may_differ_between_scans(trial, where):
    study, out = trial
    data = scans(study, out)
    data["dose"] = np.random.default_rng(1).normal(size=len(data)).round(2)
    own = data[["participant_id", "session_id", "dose"]].sample(frac=1, random_state=0)
    if where == "participants":
        arms = data["arm"].where(data["session_id"] == "ses-pre")  # written once a person
        save(own.assign(arm=arms), study / "participants.tsv")
    elif where == "phenotype":
        save(own.assign(session_id=own["session_id"].str[4:]), study / "phenotype" / "drugs.tsv")
    else:
        for subject, rows in own.groupby("participant_id"):
            save(rows.iloc[:, 1:], study / subject / f"{subject}_sessions.tsv")
    assert group(study, out, "--within", "session", "--factors", "arm", "--covariates", "dose") == 0
    fit = smf.ols(
        "w ~ participant_id + dose + post", data.assign(post=1 * (data.session_id == "ses-post"))
    ).fit()
    assert glm_rows(out).loc["session", "effect"] == pytest.approx(fit.params["post"], rel=1e-4)

    assert group(study, out, "--covariates", "dose", "--session-label", "post") == 0
    fit = smf.ols("w ~ dose", data.query("session_id == 'ses-post'")).fit()
    assert glm_rows(out).loc["dose", "effect"] == pytest.approx(fit.params["dose"], rel=1e-4)


def test_an_age_that_session_determines_within_people_is_still_adjusted_for(trial):
    study, out = trial
    data = scans(study, out).eval("age = age + (session_id == 'ses-post')")
    save(data[["participant_id", "session_id", "age"]], study / "participants.tsv")
    assert group(study, out, "--within", "session", "--covariates", "age") == 0
    row, fit = glm_rows(out).loc["session"], smf.ols("w ~ session_id + age", data).fit()
    assert row["effect"] == pytest.approx(-fit.params["session_id[T.ses-pre]"], rel=1e-4)
    assert "between them" in row["note"]


def test_a_formula_with_families_equals_statsmodels_and_gives_contrasts(trial):
    study, out = trial
    formula = "C(kind, Treatment('b')) + arm * AGE + I(age**2)"
    options = ["--formula", formula, "--clusters", "family_id", "--session-label", "pre"]
    assert group(study, out, *options, "--set", "group.alpha=0.2") == 0
    rows, data = glm_rows(out), scans(study, out).query("session_id == 'ses-pre'")
    assert list(rows.index) == ["kind", "arm", "age", "I(age ** 2)", "arm:age"]
    fit = smf.ols("w ~ kind + arm * age + I(age**2)", data).fit()
    assert rows.loc["arm:age", "effect"] == pytest.approx(fit.params["arm[T.drug]:age"], rel=1e-3)
    pairs = read(out, "*_contrasts.tsv").query("measure == 'weight' and target == 'Vis_2'")
    assert pairs[["first", "second"]].sum(axis=1).tolist() == ["ba", "bc", "ac"]
    assert pairs["effect"].iloc[2] == pytest.approx(fit.params["kind[T.c]"], rel=1e-3)
    text = status(out, "ses-pre_task-rest_status.json")["StatisticsText"]
    assert "18 subjects in 9 clusters" in text


def test_the_mixed_model_equals_statsmodels(trial):
    study, out = trial
    options = ["--within", "session", "--set", "group.tests=[mixed]"]
    assert group(study, out, *options) == 0
    fit = smf.mixedlm("w ~ session_id", scans(study, out), groups="participant_id").fit()
    row = glm_rows(out, test="mixed").loc["session"]
    assert row["effect"] == pytest.approx(-fit.params["session_id[T.ses-pre]"], rel=1e-2)
    assert row["statistic"] == pytest.approx(fit.tvalues["session_id[T.ses-pre]"] ** 2, rel=1e-2)


def test_the_means_of_networks_are_tested_like_edges(trial, tmp_path):
    study, out = trial
    options = ["--session-label", "post", "--factors", "arm", "--set", "group.tests=[glm]"]
    assert group(study, out, *options) == 0
    rows = read(out, "*networkmeans_stats.tsv").query("measure == 'weight'")
    assert rows[["source", "target", "edges"]].values.tolist() == [
        ["Vis", "Vis", 1],
        ["Vis", "Default", 4],
        ["Default", "Default", 1],
    ]
    assert rows["statistic"].iloc[0] == pytest.approx(glm_rows(out).loc["arm", "statistic"])
    assert set(read(out, "*network_summary.tsv")["test"]) == {"omnibus", "nbs", "means"}

    save({"name": REGIONS[:3], "network": ["one", "two", "two"]}, tmp_path / "networks.tsv")
    assert group(study, out, *options, "--set", f"group.networks={tmp_path / 'networks.tsv'}") == 0
    both = [
        scans(study, out, ("Vis_1", end)).query("session_id == 'ses-post'")["w"]
        for end in REGIONS[1:3]
    ]
    means = read(out, "*networkmeans_means.tsv").query("measure == 'weight' and source == 'one'")
    assert means["mean"].item() == pytest.approx(np.mean(both), rel=1e-4)


def test_pooled_scans_of_one_person_count_once(trial, capsys):
    study, out = trial
    assert group(study, out, "--pool", "session", "task", "--factors", "arm") == 0
    assert glm_rows(out).loc["arm", "n"] == PEOPLE
    assert status(out, "status.json")["Subjects"] == PEOPLE
    assert "Add --clusters family_id" in capsys.readouterr().err


def test_sessions_that_are_sites_are_pooled(tmp_path, capsys):
    study, out, rng = (
        write_series(tmp_path / "study", 0),
        tmp_path / "out",
        np.random.default_rng(2),
    )
    site, ill = np.repeat(["A", "B"], 12), np.r_[np.arange(12) < 3, np.arange(12) < 9]
    for i in range(24):
        write_scan(study, f"sub-{i:02}_ses-{site[i]}_task-rest", 0.9 * (site[i] == "B"), rng)
    ids = [f"sub-{i:02}" for i in range(24)]
    save({"participant_id": ids, "dx": np.where(ill, "ill", "well")}, study / "participants.tsv")
    assert run(study, out, "participant") == group(study, out) == 0
    assert "Add --pool session" in capsys.readouterr().err
    assert read(out, "exclusions.tsv").empty
    assert group(study, out, "--within", "session") == 64
    assert "use --pool session" in capsys.readouterr().err

    options = ["--pool", "session", "--factors", "dx", "--set", "group.tests=[glm]"]
    assert group(study, out, *options) == 0
    assert "dx is confounded with session" in capsys.readouterr().err
    assert not list((out / "group").glob("ses-*"))
    assert glm_rows(out).loc["dx", "n"] == 24
    assert glm_rows(out).loc["dx", "p"] < 0.05  # the sites' difference
    assert group(study, out, *options, "--covariates", "session") == 0
    assert glm_rows(out).loc["dx", "p"] > 0.05 > glm_rows(out).loc["session", "p"]
    assert "permuted within each session" in status(out)["StatisticsText"]


def test_named_analyses_stand_side_by_side(trial, capsys):
    study, out = trial
    first = ["--session-label", "pre", "--covariates", "age"]
    assert group(study, out, *first, "--analysis", "age") == 0
    kept = digests(out / "group" / "age")
    assert group(study, out, *first) == 0
    assert "replaced" not in capsys.readouterr().err
    assert group(study, out, "--within", "session") == 0
    assert (
        "had --covariates age, and is replaced by one with --within session"
        in capsys.readouterr().err
    )
    assert digests(out / "group" / "age") == kept
    assert {"exclusions.tsv", "CITATION.md", "ses-pre_task-rest_status.json"} < set(kept)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--analysis", "../sub-01"], "cannot name a folder"),
        (["--within", "run"], "--per-run"),
        (["--within", "session", "--pool", "session"], "Keep one"),
        (["--formula", "log(arm)"], "holds groups"),
        (["--formula", "agee + arm"], "'age'"),
        (["--formula", "C(arm, Treatment('none'))"], "has no level"),
        (["--formula", "log(age - 30)"], "not a finite number"),
        (["--formula", "arm + open('x', 'w')"], "open is not a function"),
    ],
)
def test_a_design_that_cannot_be_is_refused_before_anything_is_written(
    fitted, options, words, capsys
):
    assert group(fitted / "study", fitted / "out", *options) == 64
    assert words in capsys.readouterr().err
    assert not (fitted / "out" / "group").exists()


@pytest.mark.slow
def test_every_method_takes_repeated_scans_and_a_copied_scan_adds_no_evidence(tmp_path):
    study, out, config = write_series(tmp_path / "study", 10), tmp_path / "out", tmp_path / "m.toml"
    config.write_text(MODELS)
    for i in range(1, 11):
        table = read(study, f"sub-{i:02}_task-rest_timeseries.tsv")
        write_run(study, f"sub-{i:02}_task-again", table)
    assert run(study, out, "participant", "--config", config, methods=()) == 0
    options = ["--factors", "group", "--set", "group.permutations=99", "--set", "group.tests=[glm]"]
    for name, own in (("once", ["--task-label", "rest"]), ("twice", ["--within", "task"])):
        assert run(study, out, "group", *options, *own, "--analysis", name, methods=()) == 0
    once, twice = out / "group" / "once", out / "group" / "twice"
    for method in ("correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem"):
        rows = read(twice, f"*model-{method}_desc-edges_stats.tsv")
        assert set(rows["term"]) == {"group", "task", "group:task"}
        assert rows["n"].max() <= 10
    for pattern, column in (
        ("*granger_desc-edges_stats.tsv", "statistic"),
        ("*granger_edges.tsv", "delta_p"),
        ("*granger_desc-signed_paths.tsv", "p"),
        ("*dcm_edges.tsv", "p"),
    ):
        tables = (read(folder, pattern) for folder in (once, twice))
        a, b = (t[t["term"] == "group"] if "term" in t else t for t in tables)
        assert b[column].tolist() == pytest.approx(a[column].tolist(), rel=1e-4, nan_ok=True)
    errors = [
        read(folder, "*skew_edges.tsv").query("adjacent == 1")["se"].median()
        for folder in (once, twice)
    ]
    assert errors[1] > 0.85 * errors[0]  # 0.71, were the copies independent
