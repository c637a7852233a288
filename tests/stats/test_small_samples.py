"""Exact p-values of the rank tests, against SciPy's enumerations and counting by hand."""

import numpy as np
import pytest
import scipy.stats

from bidsconn import stats
from bidsconn.stats.ranks import signed_rank, spearman


def enumerated(samples, statistic, kind, alternative="two-sided"):
    return scipy.stats.permutation_test(
        samples, statistic, permutation_type=kind, n_resamples=np.inf, alternative=alternative
    ).pvalue


def test_the_most_extreme_sample_has_the_least_possible_p():
    assert signed_rank([1, 2, 3, 4, 5]).p[0] == 2 / 2**5
    assert stats.kruskal(range(6), list("aaabbb")).p[0] == 2 / 20
    assert stats.kruskal(range(6), list("aabbcc")).p[0] == 6 / 90
    assert spearman(range(4), np.arange(4.0)).p[0] == 2 / 24


@pytest.mark.parametrize("n", [2, 6, 23, 50])
def test_signed_rank_equals_scipys_exact_test(n):
    y = np.random.default_rng(n).normal(0.4, size=(n, 5))
    assert signed_rank(y).p == pytest.approx(scipy.stats.wilcoxon(y, method="exact").pvalue)


def test_signed_rank_is_exact_with_ties_and_zeros():
    y = np.array([1, 1, -1, 2, 2, 3, -3, 4, 4.0])
    exact = enumerated([y], lambda x: np.sign(x) @ scipy.stats.rankdata(abs(x)), "samples")
    assert signed_rank(np.r_[y, np.zeros(60)]).p[0] == pytest.approx(exact)


def test_kruskal_and_spearman_are_exact_with_ties():
    y, groups = np.array([0, 0, 1, 0, 2, 2, 5.0]), np.array([0, 0, 0, 1, 1, 2, 2])
    samples = [y[groups == level] for level in range(3)]
    exact = enumerated(samples, lambda *s: scipy.stats.kruskal(*s)[0], "independent", "greater")
    assert stats.kruskal(y, groups).p[0] == pytest.approx(exact)
    a, b = (scipy.stats.rankdata(x) - 4 for x in (y, groups))
    exact = enumerated([a], lambda x, axis: abs(x @ b), "pairings", "greater")
    assert spearman(y, groups * 1.0).p[0] == pytest.approx(exact)


def test_one_subject_with_a_rare_path_is_no_group_difference():
    """Chi-square gives 0.003; the path falls in the small group 12 times in 120."""
    p = stats.kruskal(np.arange(120) == 0, np.arange(120) < 12).p[0]
    assert p == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 20_000))
