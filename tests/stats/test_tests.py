"""The group tests against SciPy and statsmodels, under the null, and on awkward input."""

import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

from bidsconn import stats
from bidsconn.errors import UsageError
from bidsconn.stats import exchange, quantile
from bidsconn.stats.ranks import signed_rank, spearman

AGE = np.repeat([0, 1, 2], [65, 57, 33])
SEX = np.arange(155) % 2
DUMMIES = np.column_stack([AGE == 1, AGE == 2])

TESTS = {
    "kruskal": lambda y: stats.kruskal(y, AGE),
    "qanova, two groups": lambda y: stats.qanova(y, SEX),
    "qanova, three groups": lambda y: stats.qanova(y, AGE, resamples=200),
    "med2way, first": lambda y: stats.med2way(y, AGE, SEX).first,
    "med2way, second": lambda y: stats.med2way(y, AGE, SEX).second,
    "med2way, interaction": lambda y: stats.med2way(y, AGE, SEX).interaction,
    "glm": lambda y: stats.glm(y, DUMMIES, SEX, permutations=500),
    "spearman": lambda y: spearman(y, np.arange(155.0)),
}
each_test = pytest.mark.parametrize("name", TESTS)


@each_test
def test_false_positive_rate(name):
    rate = np.mean(TESTS[name](np.random.default_rng(0).gamma(3, size=(155, 1200))).p < 0.05)
    assert 0.02 < rate < 0.075


def test_false_positive_rate_of_the_signed_rank_test():
    rate = np.mean(signed_rank(np.random.default_rng(0).standard_t(3, (30, 3000))).p < 0.05)
    assert 0.035 < rate < 0.065


@each_test
def test_units_and_the_order_of_outcomes_do_not_matter(name):
    y = np.random.default_rng(1).gamma(3, size=(155, 6))
    assert TESTS[name](1e-6 * y[:, ::-1] + 1e-3).p[::-1] == pytest.approx(TESTS[name](y).p)


@each_test
def test_a_constant_or_empty_outcome_is_undefined(name):
    y = np.column_stack([np.full(155, 0.1), np.full(155, np.nan)])
    result = TESTS[name](y)
    assert np.isnan(result.p).all()
    assert list(result.n) == [155, 0]


def test_rank_tests_equal_scipy_with_ties_and_gaps():
    rng = np.random.default_rng(2)
    y, x = rng.poisson(3, 155) - 3.0, rng.normal(size=155)
    y[::7] = np.nan
    known = ~np.isnan(y)
    groups = [y[known & (level == AGE)] for level in range(3)]
    assert stats.kruskal(y, AGE).p[0] == pytest.approx(scipy.stats.kruskal(*groups).pvalue)
    assert spearman(y, x).p[0] == pytest.approx(scipy.stats.spearmanr(y[known], x[known]).pvalue)
    wilcoxon = scipy.stats.wilcoxon(y[known], method="approx")
    assert signed_rank(y).p[0] == pytest.approx(wilcoxon.pvalue)


def test_fdr_equals_statsmodels_and_ignores_gaps():
    p = np.random.default_rng(3).beta(0.3, 1, 50)
    adjusted = stats.fdr(np.r_[np.nan, p])
    assert np.isnan(adjusted[0])
    assert adjusted[1:] == pytest.approx(multipletests(p, method="fdr_bh")[1])


def test_glm_equals_statsmodels():
    rng = np.random.default_rng(4)
    z = rng.normal(size=(155, 2)) + AGE[:, None]
    y = z @ [[1.0], [2.0]] + 0.3 * SEX[:, None] + rng.normal(size=(155, 3))
    y[:20, 1] = np.nan
    single, joint = stats.glm(y, SEX, z), stats.glm(y, DUMMIES, z)
    for i in range(3):
        fit = sm.OLS(y[:, i], np.column_stack([SEX, z, np.ones(155)]), missing="drop").fit()
        assert single.statistic[i] == pytest.approx(fit.tvalues[0] ** 2)
        assert single.effect[i] == pytest.approx(fit.params[0])
        assert single.p[i] == pytest.approx(fit.pvalues[0], abs=0.02)
        fit = sm.OLS(y[:, i], np.column_stack([DUMMIES, z, np.ones(155)]), missing="drop").fit()
        assert joint.statistic[i] == pytest.approx(float(fit.f_test(np.eye(5)[:2]).fvalue))


def test_family_wise_error_with_a_confound_and_gaps():
    rng, alarms = np.random.default_rng(5), []
    for seed in range(400):
        confound = rng.normal(size=30)
        y = 2 * confound[:, None] + rng.normal(size=(30, 1)) + rng.exponential(size=(30, 8))
        y[:4, :3] = np.nan
        x = confound + rng.normal(size=30)
        alarms.append(stats.glm(y, x, confound, permutations=199, seed=seed).p_fwe.min() <= 0.05)
    assert 0.025 < np.mean(alarms) < 0.08


@pytest.mark.parametrize("name", ["glm", "qanova, three groups"])
def test_one_effect_among_182_can_survive_fdr(name):
    y = np.random.default_rng(6).normal(size=(155, 182))
    y[:, 7] += AGE
    assert list(np.flatnonzero(stats.fdr(TESTS[name](y).p) < 0.05)) == [7]


def test_a_term_that_the_others_determine_is_undefined():
    y = np.random.default_rng(7).normal(size=155)
    assert np.isnan(stats.glm(y, AGE == 2, DUMMIES).p[0])


def test_med2way_is_undefined_for_a_tied_or_empty_cell():
    y = np.random.default_rng(8).normal(size=155)
    y[(AGE == 0) & (SEX == 0)] = 1
    result = stats.med2way(y, AGE, SEX)
    assert np.isnan(result.interaction.p[0])
    assert np.isfinite(result.first.p[0])
    assert np.isnan(stats.med2way(y, AGE, AGE == 2).first.p[0])


def test_labels_that_are_all_missing_are_refused():
    with pytest.raises(UsageError, match="No subject has a value"):
        stats.kruskal([1, 2, 3], [None] * 3)


@pytest.mark.parametrize("share", [0.5, 0.02, 0.9])
def test_a_large_groups_bootstrap_has_the_distribution_of_whole_resamples(share):
    rng = np.random.default_rng(0)
    sample = np.sort(rng.exponential(size=400))
    whole = np.sort(rng.choice(sample, (4000, 400))) @ quantile.harrell_davis_weights(400, share)
    (ours,) = quantile._estimates(sample[:, None], share, 4000, 0, 0)
    assert scipy.stats.ks_2samp(ours, whole).pvalue > 0.001


def test_qanova_holds_its_level_in_large_groups():
    values = np.random.default_rng(1).exponential(size=(700, 1000))
    p = quantile.qanova(values, np.arange(700) < 300).p
    assert 0.03 < np.mean(p < 0.05) < 0.07


def test_permutations_that_are_kept_for_the_next_test_change_no_p_value(monkeypatch):
    rng = np.random.default_rng(0)
    values, age = rng.normal(size=(40, 3)), rng.normal(size=40)
    values[:, 0] += 0.6 * age  # few permutations reach this one, so more are drawn

    def p_values(room):
        monkeypatch.setattr(exchange, "_MOST_KEPT_BYTES", room)
        exchange._kept.cache_clear()
        return [stats.glm(values, age, permutations=1200, seed=s).p for s in (1, 1, 2)]

    np.testing.assert_array_equal(p_values(0), p_values(70_000))
