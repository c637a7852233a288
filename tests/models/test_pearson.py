import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from benchmarks.partial import markov_network, rates
from bidsconn.errors import Excluded
from bidsconn.models import correlation
from bidsconn.models.effective import centred, effective_volumes
from bidsconn.timeseries import TimeSeries


def noise(volumes, regions, memory=0.0, seed=0):
    white = np.random.default_rng(seed).standard_normal((volumes + 100, regions))
    if memory == "band":
        return signal.filtfilt(*signal.butter(4, [0.04, 0.32], "band"), white, axis=0)[50:-50]
    return signal.lfilter([1], [1, -memory], white, axis=0)[100:]


def test_both_correlations_equal_their_definitions():
    x = noise(200, 5) @ noise(5, 5, seed=1)
    fit = correlation(x)
    assert fit.pearson[1, 3] == pytest.approx(stats.pearsonr(x[:, 1], x[:, 3]).statistic)
    left = [sm.OLS(x[:, i], sm.add_constant(x[:, 2:])).fit().resid for i in (0, 1)]
    assert fit.partial[0, 1] == pytest.approx(np.corrcoef(left)[0, 1])
    upper = np.triu_indices(5, 1)
    np.testing.assert_allclose(fit.p_fdr[upper], stats.false_discovery_control(fit.p[upper]))


def test_effective_volumes_of_an_autoregression_have_the_closed_form():
    series = TimeSeries.from_array(noise(4000, 12, 0.7))
    found = effective_volumes(series, centred(series))[np.triu_indices(12, 1)]
    assert found.mean() == pytest.approx(4000 * (1 - 0.49) / (1 + 0.49), rel=0.05)


@pytest.mark.parametrize("censored", [0.0, 0.25])
@pytest.mark.parametrize("memory", [0.0, 0.7, "band"])
def test_false_positive_rate(memory, censored):
    valid, upper = np.random.default_rng(9).random(163) >= censored, np.triu_indices(10, 1)
    fits = [
        correlation(TimeSeries.from_array(noise(163, 10, memory, seed), valid=valid))
        for seed in range(80)
    ]
    assert 0.03 < np.mean([fit.p[upper] < 0.05 for fit in fits]) < 0.07
    assert 0.02 < np.mean([fit.partial_p[upper] < 0.05 for fit in fits]) < 0.07


def test_order_scale_and_run_means_do_not_matter():
    x, run, order = noise(120, 4, 0.5), np.repeat([0, 1], 60), [2, 0, 3, 1]
    fit = correlation(TimeSeries.from_array(x, run=run))
    moved = x[:, order] * [1e-3, 5, 1e4, 1] + 50 * run[:, None]
    other = correlation(TimeSeries.from_array(moved, run=run))
    # An offset of 50 on a scale of 1e-3 costs 5 digits, and a small r or p several more.
    for name in ("pearson", "partial", "p", "partial_p"):
        np.testing.assert_allclose(getattr(other, name), getattr(fit, name)[order][:, order], 1e-6)


@pytest.mark.parametrize(
    ("x", "words"),
    [(noise(20, 19), "too few volumes"), (noise(99, 3)[:, [0, 1, 2, 0]], "sum of others")],
)
def test_partial_says_why_it_is_missing(x, words):
    fit = correlation(x, shrink="never")
    assert np.isnan(fit.partial).all()
    assert np.isfinite(fit.p[0, 1])
    assert words in fit.warnings[0]


def test_few_independent_volumes_are_a_warning_only_without_shrinkage():
    assert "too few independent" in correlation(noise(150, 40, 0.8), shrink="never").warnings[0]
    for x, shrunk in [(noise(150, 40, 0.8), True), (noise(20, 19), True), (noise(150, 14), False)]:
        fit = correlation(x, shrink="auto")
        assert (fit.shrunk, fit.warnings) == (shrunk, ())
        assert np.isfinite(fit.partial + fit.partial_p).sum() == x.shape[1] * (x.shape[1] - 1)


def test_the_shrunk_estimate_is_that_of_ledoit_and_wolf_and_nearer_the_truth():
    x, links = markov_network(60, 100, 0, np.random.default_rng(0))
    z, upper = stats.zscore(x), np.triu_indices(60, 1)
    s = z.T @ z / 100
    share = (np.mean((z**2).sum(1) ** 2) - (s**2).sum()) / 100 / ((s - np.eye(60)) ** 2).sum()

    def partial(precision):
        return -(precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[upper]

    shrunk, plain = (correlation(x, shrink=way).partial[upper] for way in ("auto", "never"))
    np.testing.assert_allclose(shrunk, partial(np.linalg.inv(s + share * (np.eye(60) - s))), 1e-6)
    truth = partial(np.diag(1.05 * links.sum(axis=0)) - links)
    assert np.std(shrunk - truth) < 0.6 * np.std(plain - truth)


@pytest.mark.parametrize(("volumes", "memory", "power"), [(150, 0, 0.1), (250, "band", 0)])
def test_partial_selection_of_many_regions_holds_its_rate_among_indirect_paths(
    volumes, memory, power
):
    generator = np.random.default_rng(1)
    found = [rates(*markov_network(100, volumes, memory, generator)) for _ in range(20)]
    level, wrong, right = np.mean(found, axis=0)
    assert level < 0.05
    assert wrong < 0.1
    assert right > power


def test_order_and_scale_do_not_matter_to_many_regions_and_a_double_spoils_nothing():
    generator = np.random.default_rng(2)
    x, order = markov_network(40, 70, 0.3, generator)[0], generator.permutation(40)
    scaled = x[:, order] * generator.uniform(1, 99, 40)
    fit, other = correlation(x, shrink="auto"), correlation(scaled, shrink="auto")
    for name in ("partial", "partial_p"):
        np.testing.assert_allclose(getattr(other, name), getattr(fit, name)[order][:, order], 1e-6)
    assert np.isfinite(correlation(np.c_[x, x[:, 0]], shrink="auto").partial_p[1, 2:40]).all()


def test_missing_and_constant_regions_are_nan():
    x = noise(60, 4)
    x[:, 1], x[:, 3] = np.nan, 7.0
    fit = correlation(x)
    assert np.argwhere(np.isfinite(fit.pearson)).tolist() == [[0, 2], [2, 0]]
    with pytest.raises(Excluded, match="2 regions"):
        correlation(x[:, :2])
