"""GIMME against R gimme 10.0, against known truth, and on real data."""

import pickle

import numpy as np
import pandas as pd
import pytest

from bidsconn.errors import DataError, Excluded, UsageError
from bidsconn.methods.options import build, from_preset
from bidsconn.methods.usem.fit import model_options
from bidsconn.models import gimme
from bidsconn.models.sem import group
from bidsconn.models.sem.design import Subject
from bidsconn.models.sem.rules import Rules
from bidsconn.models.sem.search import Log
from bidsconn.models.sem.shared_paths import SharedPaths
from bidsconn.models.sem.terms import Terms
from bidsconn.simulate import beltz_weights, usem_series
from bidsconn.timeseries import TimeSeries

RGIMME = model_options(build(from_preset("rgimme")))
SHARED = {"2 -> 0", "0[t-1] -> 1"}


def read(path):
    return pd.read_csv(path, sep="\t")


def labels(table):
    sources = table["source"].replace("V4_by_V5", "V5: V4") + np.where(table["lag"], "[t-1]", "")
    return sources + " -> " + table["target"]


def individual(table):
    own = table[table["level"] == "individual"] if "level" in table else table
    return set(zip(own["subject"], labels(own), strict=True))


def cohort(weights, subjects=8, first_seed=0):
    return [usem_series(weights, volumes=250, seed=first_seed + i) for i in range(subjects)]


@pytest.fixture(scope="module")
def sim30(data_dir):
    values = np.load(data_dir / "sem" / "sim30.npz")["thousandths"] / 1000
    columns = [f"V{i + 1}" for i in range(10)]
    return {f"sub-{i + 1:02}": pd.DataFrame(own, columns=columns) for i, own in enumerate(values)}


def test_the_rgimme_preset_gives_rs_paths(sim30, data_dir):
    found = gimme(sim30, **RGIMME)
    assert list(found.group_paths) == labels(read(data_dir / "sem" / "sim30_r_group.tsv")).tolist()
    theirs = read(data_dir / "sem" / "sim30_r_paths.tsv")
    assert individual(found.edges) == individual(theirs)
    both = theirs.merge(found.edges, how="left")
    np.testing.assert_allclose(both["weight"], both["est_std"], atol=1e-3)  # the data are rounded


def test_the_defaults_find_most_individual_paths(sim30, data_dir):
    found = gimme(sim30)
    assert set(found.group_paths) == set(labels(read(data_dir / "sem" / "sim30_r_group.tsv")))
    ours = individual(found.edges)
    true = individual(read(data_dir / "sem" / "sim30_true_individual.tsv"))
    assert len(ours & true) >= 48  # R finds 24 of the 60
    assert len(ours - true) <= 0.05 * len(ours)


@pytest.mark.parametrize(
    ("run", "options"),
    [
        ("ts", {}),
        ("ts_standard", {"stop": "either"}),
        ("ex01", {}),
        ("sim30", {}),
        ("simData", {}),
        ("simData_standard", {"stop": "either"}),
        ("simData_subgroup", {"subgroups": True}),
        ("HRFsim", {"inputs": ["V5"], "modulation_lags": [0], "modulated": ["V4"]}),
    ],
)
def test_every_saved_run_of_r_is_matched(shared, run, options):
    inputs, results = (shared / "reference" / "gimme" / part for part in ("inputs", f"runs/{run}"))
    name = run.partition("_")[0]
    subjects = read(inputs / f"{name}_subjects.tsv")["subject"]
    data = {subject: read(inputs / name / f"{subject}.tsv") for subject in subjects}
    if run == "HRFsim":
        for subject, own in read(results / "response_estimates.tsv").groupby("subject"):
            data[subject]["V5"] = np.convolve(data[subject]["V5"], own["response"])[:500]
    found = gimme(data, **RGIMME | options)

    entered = read(results / "group_paths.tsv")
    added = found.steps.query("stage == 'group' and action == 'add'")
    assert added["path"].tolist() == labels(entered).tolist()
    assert list(found.group_paths) == labels(entered.query("in_final_model == 1")).tolist()
    theirs = read(results / "paths.tsv")
    theirs = theirs.assign(path=labels(theirs))
    both = found.edges.merge(theirs, how="outer", on=["subject", "path", "level"])
    assert len(both) == len(theirs) == len(found.edges)
    np.testing.assert_allclose(both[["estimate", "se_x"]], both[["est", "se_y"]], atol=1e-5)
    # R's own z is only within 0.011% of a tightly converged fit.
    np.testing.assert_allclose(both["z"], both["z_std"], rtol=1.2e-4)
    for row in read(results / "fit.tsv").itertuples():
        fit = found.subjects[row.subject].fit
        ours = fit.df, fit.rmsea, fit.srmr, fit.cfi, fit.nnfi
        assert ours == pytest.approx((row.df, row.rmsea, row.srmr, row.cfi, row.nnfi), abs=1e-3)
    if "subgroups" in options:
        members = read(results / "subgroups.tsv").set_index("subject")["subgroup"]
        assert (
            len({(members[s], found.subgroups[s]) for s in data}) == 2 == len(found.subgroup_paths)
        )
        matrix = read(results / "similarity.tsv").select_dtypes("number")
        np.testing.assert_array_equal(found.similarity, matrix)


def test_a_second_lag_is_individual_unless_the_group_may_have_it():
    data = cohort(beltz_weights())
    found = gimme(data)
    assert set(found.group_paths) == SHARED
    assert found.edges.query("path == '2[t-2] -> 2'")["level"].unique().tolist() == ["individual"]
    assert sum(own.order == 2 for own in found.subjects.values()) >= 6
    assert set(gimme(data, group_order=2).group_paths) == SHARED | {"2[t-2] -> 2"}


def two_kinds():
    one = np.stack([np.zeros((5, 5)), 0.5 * np.eye(5)])
    one[0, 0, 1] = 0.6
    other = one.copy()
    one[1, 2, 3], other[1, 4, 2] = 0.5, -0.5
    return cohort(one, 6) + cohort(other, 6, first_seed=6)


@pytest.mark.parametrize("subgroups", [True, [1] * 6 + [2] * 6])
def test_subgroups_get_their_own_paths(subgroups):
    found = gimme(two_kinds(), subgroups=subgroups)
    assert found.group_paths == ("0 -> 1",)
    assert list(found.subgroups.values()) == ["1"] * 6 + ["2"] * 6
    assert found.subgroup_paths == {"1": ("2[t-1] -> 3",), "2": ("4[t-1] -> 2",)}


def test_a_subject_without_a_label_has_only_group_and_individual_paths():
    found = gimme(two_kinds(), subgroups=[None] + ["a"] * 5 + ["b"] * 6)
    levels = found.edges.query("path == '2[t-1] -> 3'")["level"]
    assert levels.tolist() == ["individual"] + ["subgroup"] * 5


def test_the_cutoff_is_reached_by_three_of_four_but_r_needs_more():
    data = two_kinds()[:8]
    assert "2[t-1] -> 3" in gimme(data).group_paths
    assert "2[t-1] -> 3" not in gimme(data, **RGIMME).group_paths
    assert "2[t-1] -> 3" not in gimme(data, cutoff=0.8).group_paths


@pytest.mark.parametrize(("conventions", "left"), [("standard", 1), ("rgimme", 0)])
def test_paths_that_most_subjects_reach_are_promoted(conventions, left):
    terms = Terms("01234", Rules(conventions=conventions))
    series = [TimeSeries.from_array(own) for own in two_kinds()[:8]]
    designs = {str(i): Subject(own, terms).design(1) for i, own in enumerate(series)}
    common, rare, single = terms.parse(["0 -> 1", "2 -> 3", "3 -> 4"])
    held = {name: {common} for name in "0123"} | {name: {rare} for name in "4567"}
    held["4"] = held["5"] = {common, rare, single}
    membership = dict(zip(designs, "aaaabbbb", strict=True))
    shared = SharedPaths(terms, designs, 0.75, 0.75, Log(terms, ""), (), membership)
    shared.subgroup = {"a": (), "b": ()}
    shared.promote(lambda: held)
    assert (shared.group, shared.subgroup) == ((common,), {"a": (), "b": (rare,) * left})


def test_required_and_forbidden_paths():
    found = gimme(cohort(beltz_weights(order=1)), required="1 -> 2", forbidden="0[t-1] -> 1")
    assert found.group_paths[0] == "1 -> 2"
    assert (found.edges["path"] == "1 -> 2").sum() == 8
    assert "0[t-1] -> 1" not in set(found.edges["path"])


def test_subjects_who_lack_a_region_or_volumes():
    data = cohort(beltz_weights(order=1))
    for own in data[:3]:
        own[:, 1] = np.nan
    found = gimme([*data, data[-1][:20]])
    assert set(found.group_paths) == SHARED
    assert set(found.subjects["0"].paths) == {"0[t-1] -> 0", "2[t-1] -> 2", "2 -> 0"}
    assert list(found.excluded) == ["8"] and "Too few usable volumes" in found.excluded["8"]


def test_order_scale_and_processes_do_not_matter(sim30, monkeypatch):
    data = dict(list(sim30.items())[:8])
    rng = np.random.default_rng(0)
    moved = {
        name: (own * 10 ** rng.uniform(-3, 3, 10))[rng.permutation(own.columns)]
        for name, own in reversed(data.items())
    }
    sent = []

    def through_pickle(work, jobs):
        for job in jobs:
            sent.append(job)
            function, copy = pickle.loads(pickle.dumps((work, job)))
            yield pickle.loads(pickle.dumps(function(copy)))

    one = gimme(data, map=through_pickle)
    assert not sent
    monkeypatch.setattr(group, "_WORTH_SPREADING", 0)
    other = gimme(moved, map=through_pickle)
    assert len(sent) == 8 and one.group_paths == other.group_paths
    first, second = (f.edges.set_index(["subject", "path"]).sort_index() for f in (one, other))
    pd.testing.assert_series_equal(first["weight"], second["weight"], atol=1e-7)


def test_bad_input_is_refused():
    data = cohort(beltz_weights(), 3)
    with pytest.raises(UsageError, match="one table a subject"):
        gimme(data[0])
    with pytest.raises(Excluded, match="at least 2 subjects"):
        gimme(data[:1])
    with pytest.raises(Excluded, match=r"has 0 of 3.*Too few usable volumes"):
        gimme([own[:20] for own in data])
    with pytest.raises(DataError, match="differ in the regions 2"):
        gimme([data[0], data[1][:, :2]])
    with pytest.raises(UsageError, match="one label a subject"):
        gimme(data, subgroups=["a", "b"])
    with pytest.raises(UsageError, match="cutoff"):
        gimme(data, cutoff=75)


@pytest.mark.slow
def test_independent_regions_get_no_group_path():
    weights = np.stack([np.zeros((4, 4)), 0.5 * np.eye(4)])
    for first_seed in range(0, 250, 5):
        assert gimme(cohort(weights, 5, first_seed), revise=False).group_paths == ()


@pytest.mark.slow
def test_a_real_task_drives_the_visual_cortex(shared):
    files = sorted((shared / "data" / "rhyme_ds000003").glob("*.txt"))
    found = gimme([read(path) for path in files], inputs=["I"])
    assert [own.status for own in found.subjects.values()] == ["converged"] * 9
    driven = found.edges.query("kind == 'input'")["target"].value_counts()
    assert driven.index[0] in ("LOCC", "ROCC")


@pytest.mark.slow
def test_band_passed_real_data_are_stepped_and_validated(shared):
    files = sorted((shared / "data" / "cni_adhd").glob("Training/*/timeseries_aal.csv"))
    found = gimme([pd.read_csv(path, header=None, nrows=10).T for path in files])
    assert len(found.subjects) == 200
    assert set(found.edges["lag"]) <= {0, 2, 4}
    assert np.mean([own.whiteness.white for own in found.subjects.values()]) > 0.7
    assert np.mean([bool(own.warnings) for own in found.subjects.values()]) < 0.05
    assert np.isfinite(found.edges[["weight", "se", "z"]]).all(axis=None)
