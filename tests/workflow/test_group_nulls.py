"""Every group test's false-positive rate, when the effects that it does not test are there."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm

from benchmarks.group_nulls import CASES, NOISES, discoveries, groups, null_values, rates, visits
from bidsconn import stats
from bidsconn.derivatives import names
from bidsconn.settings.group import GroupSettings
from bidsconn.stats.ranks import signed_rank, spearman
from bidsconn.workflow.group.battery import SKEWED, Task, answers, run_task
from bidsconn.workflow.group.confounding import rank_correlation
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.modelling import Question
from bidsconn.workflow.group.whole import graph_of, network_tables

CELLS = {"Lee and Kim's": [34, 27, 18, 20, 19, 11], "confounded": [40, 10, 25, 25, 10, 40]}
OUTCOMES = 1000


def at_most(outcomes):
    return 0.05 + 3 * np.sqrt(0.05 * 0.95 / outcomes)


def study(sizes, effects, outcomes=OUTCOMES):
    """Skewed noise plus 2 SD for each step of the named terms; x goes with all the others."""
    rng = np.random.default_rng(0)
    age, sex = np.divmod(np.repeat(range(6), sizes), 2)
    cross = (age - 1) * (2 * sex - 1)
    x = age + sex + cross + rng.normal(size=len(age))
    terms = {"age": age, "sex": sex, "age:sex": cross, "x": x}
    y = (
        rng.gamma(4, 0.5, (len(age), outcomes))
        + 2 * sum((terms[name] for name in effects), 0 * x)[:, None]
    )
    table = pd.DataFrame({"age": pd.Categorical(age), "sex": pd.Categorical(sex), "x": x})
    return y, table


def run(test, y, table, term, **settings):
    design = Design(table, ("age", "sex"), pd.Series(dtype=float))
    task = Task(test, y, design, GroupSettings(permutations=199, resamples=200, **settings), 0)
    rows = pd.concat(run_task(task))
    return rows[rows["term"] == term]


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize(
    ("term", "present"),
    [
        ("age", ["sex", "x"]),
        ("sex", ["age", "x"]),
        ("x", ["age", "sex", "age:sex"]),
        ("age:sex", ["age", "sex", "x"]),
    ],
)
def test_glm_holds_its_level(cells, term, present, monkeypatch):
    monkeypatch.setattr("bidsconn.stats.linear._ENOUGH", 0)  # small p-values need no refining
    rate = np.mean(run("glm", *study(CELLS[cells], present), term)["p"] <= 0.05)
    assert 0.02 < rate < at_most(OUTCOMES)


@pytest.mark.parametrize("sizes", [*CELLS.values(), [5] * 6])
@pytest.mark.parametrize(
    ("term", "present"),
    [("age", ["sex", "age:sex"]), ("sex", ["age", "age:sex"]), ("age:sex", ["age", "sex"])],
)
def test_med2way_holds_its_level(sizes, term, present):
    rate = np.mean(run("med2way", *study(sizes, present), term)["p"] < 0.05)
    assert 0 < rate < at_most(OUTCOMES)


def test_med2way_finds_a_true_interaction():
    y, table = study(CELLS["Lee and Kim's"], ["age", "age:sex"], 50)
    assert (run("med2way", y, table, "age:sex")["p_fdr"] < 0.05).all()


def test_the_median_interaction_is_a_weighted_least_squares_misfit():
    """In a cell of three the interval is the range, so the weights follow the ranges."""
    y, table = study([3] * 6, ["age"], 1)
    cells = y.reshape(6, 3)
    variance = (np.ptp(cells, axis=1) / (2 * 1.1503493803760079)) ** 2  # z of 1 - 1/8
    additive = np.column_stack([np.repeat(np.eye(3), 2, axis=0), np.arange(6) % 2])
    fit = sm.WLS(np.median(cells, axis=1), additive, 1 / variance).fit()
    found = stats.med2way(y, table["age"], table["sex"]).interaction
    assert found.statistic[0] == pytest.approx(fit.ssr)


def test_the_false_interactions_of_wrs2_are_flagged_and_fail_the_check():
    y, table = study(CELLS["Lee and Kim's"], ["age", "sex"])
    rows = run("med2way", y, table, "age:sex", med2way="wrs2")
    assert np.mean(rows["p_fdr"] < 0.05) > 0.5
    assert rows["note"].str.contains("WRS2").all()
    assert not (rows["p_check"] < 0.05).any()


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("test", ["kruskal", "qanova"])
def test_one_way_tests_flag_what_another_factor_explains(cells, test):
    y, table = study(CELLS[cells], ["age"], 100)
    rows = run(test, y, table[["age", "sex"]], "sex").reindex(columns=["p", "note", "p_check"])
    assert np.mean((rows["p"] < 0.05) & (rows["note"] == "")) < at_most(100)
    assert not (rows["p_check"] < 0.05).any()


def test_a_true_one_way_effect_passes_the_check():
    y, table = study(CELLS["confounded"], ["age", "sex"], 50)
    assert (run("kruskal", y, table[["age", "sex"]], "sex")["p_check"] < 0.05).all()


def test_an_age_effect_is_not_taken_for_motion():
    y, table = study(CELLS["Lee and Kim's"], ["age", "sex"])
    motion = np.exp(np.random.default_rng(1).normal(-table["age"].astype(float)))
    others = Design(table, ("age", "sex"), pd.Series(motion)).nuisance(without="x")
    assert 0.02 < np.mean(spearman(y, motion, others).p < 0.05) < at_most(OUTCOMES)
    assert np.mean(spearman(y + np.log(motion)[:, None], motion, others).p < 0.05) > 0.95


@pytest.mark.parametrize("n", [6, 9, 30, 80])
def test_signed_rank_holds_its_level_when_groups_differ_in_spread(n):
    y = np.random.default_rng(n).standard_t(3, (n, 4000)) * (1 + 4 * (np.arange(n) % 2))[:, None]
    assert 0.02 < np.mean(signed_rank(y).p < 0.05) < at_most(4000)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("noise", "ratio"), [("skewed", 2), ("zero-heavy", 0.5)])
def test_every_design_holds_its_level_when_spreads_differ(case, noise, ratio):
    assert 0.035 < rates(case, noise, ratio, studies=20, seed=0)[0] < 0.065


@pytest.mark.slow
@pytest.mark.parametrize("case", ["122 and 33", "two visits: arm:session", "families", "sites"])
def test_the_tests_of_a_whole_network_hold_their_level(case):
    found = rates(case, "skewed", 2, studies=200, seed=0)[1:]
    assert (found[:2] > 0.01).all()  # a component passes two tests, and so errs less often
    assert (found < at_most(200)).all()


def test_a_small_group_that_misses_its_tail_does_not_pass_the_corrections():
    """The sandwich's F alone passes the FDR in over half of these studies."""
    assert (discoveries("zero-heavy", 2, studies=100, seed=0)[:2] < at_most(100)).all()


def test_a_difference_is_still_found_and_f_is_welchs_when_spreads_differ():
    rng, small = np.random.default_rng(0), np.arange(49) >= 35
    y = rng.normal(size=(49, 100)) * (1 + small)[:, None] + 4 * np.outer(small, np.arange(100) < 5)
    found = stats.glm(y, small, permutations=199, variances="unequal")
    welch = scipy.stats.ttest_ind(y[small], y[~small], equal_var=False)
    assert found.statistic == pytest.approx(welch.statistic**2)
    assert (found.p_fwe[:5] < 0.05).all()
    assert (stats.fdr(found.p)[:5] < 0.05).all()


def test_unequal_spreads_do_not_hide_a_difference_within_close_families():
    rng, family = np.random.default_rng(0), np.repeat(range(40), 2)
    second = np.arange(80) % 2
    y = 5 * rng.normal(size=(40, 60))[family] + rng.normal(size=(80, 60))
    y = y * (1 + (family >= 30))[:, None] + 2 * np.outer(second, np.arange(60) < 5)
    found = stats.glm(y, second, family >= 30, clusters=family, permutations=199)
    assert (stats.fdr(found.p)[:5] < 0.05).all()


@pytest.mark.parametrize(
    ("sizes", "noise", "flagged"),
    [
        ((35, 14), "skewed", True),
        ((35, 14), "zero-heavy", True),
        ((35, 14), "normal", False),
        ((150, 100), "skewed", False),
    ],
)
def test_findings_in_a_small_skewed_group_are_flagged(sizes, noise, flagged, monkeypatch):
    monkeypatch.setattr("bidsconn.stats.linear._ENOUGH", 0)  # small p-values need no refining
    rng = np.random.default_rng(0)
    layout = groups(rng, sizes)
    values = null_values(rng, layout, "group", NOISES[noise], 2, 132)
    values[:, :10] += 2 * layout.small[:, None]
    edges = pd.DataFrame(np.argwhere(~np.eye(12, dtype=bool)), columns=["source", "target"])
    settings, graph = GroupSettings(permutations=99), graph_of(edges, None)
    answer = answers(Task("glm", values, layout.design, settings, 0, graph))[0]
    rows = answer.rows.join(edges).assign(measure="weight")
    found = rows["p"] < 0.05
    assert (rows["note"][found] == SKEWED).mean() == pytest.approx(float(flagged), abs=0.15)
    assert (rows["note"][~found & (answer.network.component < 0)] == "").all()
    whole = network_tables([(rows, answer)], 0.05)[names.NETWORK_STATS].rows
    assert whole.query("component == 1")["note"].item() == SKEWED * flagged


@pytest.mark.slow
def test_the_mixed_model_holds_its_level_with_uneven_visits():
    rng = np.random.default_rng(0)
    layout = visits(rng)
    values = null_values(rng, layout, "group:session", NOISES["normal"], 1, 100)
    p = Question.of(layout.design, "group:session").mixed(values).p
    assert scipy.stats.kstest(p, "uniform").pvalue > 0.01


def test_motion_is_not_found_in_traits_by_counting_a_persons_scans_apart():
    rng, people = np.random.default_rng(0), np.repeat(range(40), 3)
    y, motion = (
        rng.normal(size=(40, k))[people] + 0.3 * rng.normal(size=(120, k)) for k in (OUTCOMES, 1)
    )
    design = Design(pd.DataFrame(index=[f"{p}_run-{i}" for i, p in enumerate(people)]), (), None)
    assert np.mean(spearman(y, motion[:, 0]).p < 0.05) > 0.15
    found = rank_correlation(y, motion[:, 0], np.empty((120, 0)), design)
    assert 0.02 < np.mean(found.p < 0.05) < at_most(OUTCOMES)
