"""The studentised GLM, its permutations, the network's tests and the ICC, by other routes."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

from bidsconn import stats
from bidsconn.models.fdr import holm
from bidsconn.stats.exchange import Exchange, Nesting, among
from bidsconn.stats.linear import Model
from bidsconn.stats.mixed import mixed
from bidsconn.stats.network import Graph
from bidsconn.stats.reliability import icc
from bidsconn.stats.sandwich import Term, wald
from bidsconn.stats.shuffled import Shuffled

NONE = np.zeros((60, 0))
PEOPLE = np.repeat(np.arange(30), np.tile([1, 2, 3], 10))
FAMILIES = PEOPLE // 2
SITES = FAMILIES % 2


def test_two_groups_give_welchs_t_and_covariates_give_statsmodels_hc2():
    rng, level = np.random.default_rng(0), np.repeat([0, 1, 2], [35, 15, 10])
    y, z = rng.normal(size=60) * (1 + level), rng.normal(size=60)
    options = {"permutations": 19, "variances": "unequal"}
    welch = scipy.stats.ttest_ind(y[level > 0], y[level == 0], equal_var=False)
    assert stats.glm(y, level > 0, **options).statistic[0] == pytest.approx(welch.statistic**2)
    x = np.eye(3)[level, 1:]
    fit = sm.OLS(y, np.column_stack([x, z, np.ones(60)])).fit(cov_type="HC2")
    assert stats.glm(y, x, z, **options).statistic[0] == pytest.approx(
        fit.f_test(np.eye(4)[:2]).fvalue
    )


def test_the_cluster_statistic_is_bell_and_mccaffreys_written_out():
    rng = np.random.default_rng(1)
    design, y = np.column_stack([rng.normal(size=(60, 3)), np.ones(60)]), rng.normal(size=60)
    inverse, meat = np.linalg.inv(design.T @ design), np.zeros((4, 4))
    beta = inverse @ design.T @ y
    for rows in (family == FAMILIES for family in range(15)):
        root = scipy.linalg.sqrtm(np.eye(rows.sum()) - design[rows] @ inverse @ design[rows].T)
        score = design[rows].T @ np.linalg.solve(root, (y - design @ beta)[rows])
        meat += np.outer(score, score)
    expected = beta[:2] @ np.linalg.solve((inverse @ meat @ inverse)[:2, :2], beta[:2]) / 2
    found = stats.glm(y, design[:, :2], design[:, 2], clusters=FAMILIES, permutations=19)
    assert found.statistic[0] == pytest.approx(expected)


def test_permutations_keep_people_and_families_together_and_scans_at_their_site():
    exchange = Exchange(Nesting.of(60, PEOPLE, FAMILIES, SITES))
    draws = exchange.draw(300, np.random.default_rng(2))
    rows = np.delete(np.arange(60), [0, 17])
    whole = exchange.whole(rows)
    for kept, slots in (
        (np.arange(60), draws.slots),
        (rows, among(draws, rows, whole, ~whole).slots),
    ):
        assert (np.sort(slots) == np.arange(len(kept))).all()
        assert (SITES[kept][slots] == SITES[kept]).all()
        for labels in (PEOPLE[kept], FAMILIES[kept]):
            moved = labels[slots]
            assert ((moved[:, :, None] == moved[:, None]) == (labels[:, None] == labels)).all()
    for scan, reached in enumerate(draws.slots.T):
        assert set(reached) == set(np.flatnonzero(exchange.orbits == exchange.orbits[scan]))


@pytest.mark.parametrize("outcomes", [1, 120])
@pytest.mark.parametrize("rank", [1, 3, 7])
@pytest.mark.parametrize("design", ["free", "a lone level", "sites", "families", "within"])
def test_each_permutations_statistic_is_that_of_the_permuted_data(design, rank, outcomes):
    rng = np.random.default_rng(3)
    labels = {"sites": (None, None, SITES), "families": (PEOPLE, FAMILIES), "within": (PEOPLE,)}
    nesting = Nesting.of(60, *labels.get(design, ()))
    x, z = rng.normal(size=(60, rank)), np.column_stack([rng.normal(size=60), SITES])
    if design == "a lone level":
        x[:, 0] = np.arange(60) == 0
    term = Term.of(x, z, nesting, within=design == "within", robust=True)
    reduced, exchange = term.reduced(rng.gamma(2, size=(60, outcomes))), Exchange(nesting)
    null, draws = Shuffled(term, reduced, np.arange(60), exchange, None), exchange.draw(3, rng)
    ((_, _, b, v),) = null.blocks(draws)
    for i, slots in enumerate(draws.slots):
        moved = np.empty_like(reduced)
        moved[slots] = reduced * (draws.signs[i, :, None] if null._flipped.any() else 1)
        assert wald(b, v, 0)[i] == pytest.approx(wald(*term.fitted(term.reduced(moved))[:2], 0))


def test_a_few_pairs_get_the_exact_p_of_changing_signs():
    y = np.random.default_rng(4).normal(size=(7, 2)) + np.array([0, 0.8])
    exact = scipy.stats.permutation_test([y[:, 1] - y[:, 0]], np.mean, permutation_type="samples")
    found = stats.glm(y.ravel(), np.arange(14) % 2, people=np.arange(14) // 2, within=True)
    assert found.p[0] == pytest.approx(exact.pvalue, abs=4 * np.sqrt(exact.pvalue / 5000))


def test_a_term_that_goes_with_the_size_of_families_can_be_found():
    twins = np.arange(60) < 30
    families = np.where(twins, np.arange(60) // 2, np.arange(60))
    y = np.random.default_rng(5).normal(size=60) + 2 * twins
    assert stats.glm(y, twins, clusters=families, permutations=199).p[0] < 0.01


@pytest.mark.parametrize(
    ("returned", "rate", "rise"),
    [((6, 36), 0.05, 0), ((6, 36), 0.03, 1), ((1, 36), 0.1, 0)],
    ids=["permuted", "with a change over time", "signs changed"],
)
def test_rare_outcomes_keep_their_level_when_one_arm_drops_out(returned, rate, rise):
    people = np.r_[:50, : returned[0], 10 : 10 + returned[1]]
    arm, session = (people < 10)[:, None] * 1.0, (np.arange(len(people)) >= 50)[:, None] * 1.0
    y = np.random.default_rng(12).random((len(people), 400)) < rate * (1 + rise * session)
    p = stats.glm(y, arm, session, people=people, permutations=500).p
    for level in (0.05, 0.01):
        assert (p <= level).sum() <= scipy.stats.binom.ppf(0.999, np.isfinite(p).sum(), level)


@pytest.mark.parametrize("small", [4, 8])
def test_a_rare_outcome_that_rises_in_both_arms_has_no_interaction(small):
    people = np.tile(np.arange(40), 2)
    arm, later = people < small, np.arange(80) >= 40
    y = np.random.default_rng(13).random((80, 400)) < np.where(later, 0.2, 0.02)[:, None]
    p = stats.glm(y, arm & later, np.c_[arm, later], people=people, within=True, permutations=500).p
    assert (p <= 0.05).sum() <= scipy.stats.binom.ppf(0.999, len(p), 0.05)


def test_a_component_is_found_whichever_way_its_edges_point():
    source, target = np.nonzero(~np.eye(12, dtype=bool))
    rng, group = np.random.default_rng(6), np.arange(60.0) % 2
    chain = [(0, 1), (2, 1), (2, 3), (4, 3), (4, 5)]
    planted = np.array([edge in chain for edge in zip(source, target, strict=True)])
    y = rng.normal(size=(60, len(source))) + 1.6 * np.outer(group, planted)
    model = Model(y, group[:, None], NONE, Nesting.of(60))
    edges, network = model.permute(199, 0, Graph.of(source, target, 1e-3))
    assert ((network.component == 0) == planted).all()
    assert network.mass[0] == pytest.approx(np.sqrt(edges.statistic[planted]).sum())
    assert max(network.p_fwe[0], network.p) < 0.02
    a, b = y[group == 0], y[group == 1]
    errors = (a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / 30
    assert network.statistic == pytest.approx(((a.mean(0) - b.mean(0)) ** 2).sum() / errors.sum())


def test_intervals_cover_the_true_sizes():
    rng, level = np.random.default_rng(7), np.arange(60) % 3
    y = rng.normal(size=(60, 1500)) + 0.8 * (level == 1)[:, None]
    x = np.eye(3)[level, 1:]
    one, both = (
        Model(y, a, b, Nesting.of(60)).estimate() for a, b in ((x[:, :1], x[:, 1:]), (x, NONE))
    )
    for low, high, truth in (
        (one.effect_low, one.effect_high, 0.8),
        (one.size_low, one.size_high, 0.8),
        (both.size_low, both.size_high, 0.8 * np.sqrt(2 / 9)),
    ):
        assert 0.93 < np.mean((low < truth) & (truth < high)) < 0.97


def test_the_icc_of_shrout_and_fleisss_example():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    targets, judges = np.divmod(np.arange(24), 4)
    found = icc(np.ravel(ratings), targets, judges)
    assert [found.icc[0], found.icc_agreement[0]] == pytest.approx([0.71, 0.29], abs=0.005)
    assert icc(np.ravel(ratings), targets).icc[0] == pytest.approx(0.17, abs=0.005)


def test_the_iccs_interval_covers_the_truth_when_people_miss_a_visit():
    rng, visit = np.random.default_rng(8), np.arange(60) - np.searchsorted(PEOPLE, PEOPLE)
    y = rng.normal(size=(30, 1500))[PEOPLE] + rng.normal(size=(60, 1500)) + 3 * visit[:, None]
    found = icc(y, PEOPLE, visit)
    assert 0.93 < np.mean((found.icc_low < 0.5) & (found.icc_high > 0.5)) < 0.97
    assert set(found.n) == {20}


def test_holm_equals_statsmodels_and_ignores_gaps():
    p = np.random.default_rng(9).beta(0.3, 1, 6)
    found = holm(np.r_[np.nan, p][:, None])[:, 0]
    assert np.isnan(found[0])
    assert found[1:] == pytest.approx(multipletests(p, method="holm")[1])


def test_the_mixed_model_nests_people_in_families_as_statsmodels_formula_does():
    rng = np.random.default_rng(10)
    data = pd.DataFrame({"person": PEOPLE, "family": FAMILIES, "x": rng.normal(size=60)})
    data["y"] = (
        2 * rng.normal(size=15)[FAMILIES] + rng.normal(size=30)[PEOPLE] + rng.normal(size=60)
    )
    nested = {"re_formula": "1", "vc_formula": {"person": "0 + C(person)"}}
    fit = smf.mixedlm("y ~ x", data, groups="family", **nested).fit()
    found = mixed(
        data[["y"]].to_numpy(), data[["x"]].to_numpy(), NONE, Nesting.of(60, PEOPLE, FAMILIES)
    )
    assert found.effect[0] == pytest.approx(fit.params["x"], rel=1e-2)
    assert found.statistic[0] == pytest.approx(fit.tvalues["x"] ** 2, rel=1e-2)
