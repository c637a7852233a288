import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.othermod.betareg import BetaModel

from benchmarks.cdd import network, noise, share_directed, shares_selected
from bidsconn.errors import Excluded, UsageError
from bidsconn.models import cdd
from bidsconn.models.beta_regression import beta_regressions
from bidsconn.models.copula import interpolated_cdf, pseudo_observations, subsample_mean_interval
from bidsconn.models.copula_influence import delta_sd
from bidsconn.models.local_fdr import empirical_lfdr
from bidsconn.timeseries import TimeSeries

# Our Newton steps end within 1e-9 of the maximum on any CPU. The peers use quasi-Newton searches,
# which stop where the likelihood is flat to rounding: within about sqrt(1e-14) of it. fdrtool finds
# its null's SD to 1e-4 only.
SEARCH, FDRTOOL = 1e-6, 1e-3


def read(path):
    return pd.read_csv(path, sep="\t")


def test_beta_regressions_equal_gcmr(data_dir):
    series, expected = read(data_dir / "cdd/input.tsv"), read(data_dir / "cdd/gcmr.tsv")
    fits = beta_regressions(pseudo_observations(TimeSeries.from_array(series), "interpolated"))
    at = tuple(series.columns.get_indexer(expected[end]) for end in ("source", "target"))
    np.testing.assert_allclose(fits.rho2[at], expected["rho2"], atol=SEARCH / 10, rtol=0)
    np.testing.assert_allclose(
        fits.parameters[at][:, :2], expected[["intercept", "slope"]], atol=SEARCH
    )
    np.testing.assert_allclose(np.exp(fits.parameters[at][:, 2]), expected["precision"], SEARCH)


@pytest.mark.parametrize(("r", "volumes"), [(0.0, 20), (-0.7, 163), (0.99, 163), (0.9999, 2000)])
def test_rho2_equals_statsmodels_up_to_the_steepest_slopes(r, volumes):
    x = np.random.default_rng(1).multivariate_normal([0, 0], [[1, r], [r, 1]], volumes).round(2)
    u, v = (stats.rankdata(x, axis=0) / (volumes + 1)).T
    model = BetaModel(v, np.column_stack([np.ones(volumes), u]))
    rough = model.fit(disp=False, maxiter=500)  # where this search stops depends on the CPU
    peer = model.fit(rough.params, method="newton", disp=False)
    assert cdd(x, replicates=10).rho2[0, 1] == pytest.approx(
        peer.predict().var() / v.var(), abs=1e-8
    )


def test_the_authors_transform_with_ties_and_round_extremes(data_dir):
    for _, case in read(data_dir / "cdd/transform_cases.tsv").groupby("case"):
        np.testing.assert_allclose(interpolated_cdf(case["x"].to_numpy()), case["u"], atol=1e-10)
    x = np.random.default_rng(0).random((40, 2))
    with pytest.raises(Excluded, match="multiple of 100"):
        cdd(x - x.min(axis=0), transform="interpolated")


@pytest.mark.parametrize("name", ["cdd", "null"])
def test_local_fdr_equals_fdrtool(data_dir, name):
    expected = read(data_dir / f"cdd/fdrtool_{name}.tsv")
    found = empirical_lfdr(expected["z"].to_numpy()).lfdr
    np.testing.assert_allclose(found, expected["lfdr"], atol=FDRTOOL, rtol=0)


def test_local_fdr_does_not_magnify_rounding():
    rng = np.random.default_rng(0)
    for _ in range(100):
        z = np.abs(np.r_[rng.normal(0, 0.1, 160), rng.normal(0.6, 0.2, 22)])
        rounded = z * (1 + 1e-14 * rng.normal(size=len(z)))
        first, second = (empirical_lfdr(np.r_[v, -v]) for v in (z, rounded))
        assert first.null_sd == pytest.approx(second.null_sd, rel=1e-10)


def test_the_whole_reference(shared):
    folder = shared / "reference"
    series = read(folder / "cdd/input.tsv")
    fit = cdd(series, transform="interpolated", replicates=10, shared_lfdr=True)
    expected = read(folder / "cdd/beta_regressions_pairwise.tsv")
    at = tuple(series.columns.get_indexer(expected[end]) for end in ("source", "target"))
    np.testing.assert_allclose(fit.rho2[at], expected["rho2"], atol=SEARCH, rtol=0)
    stronger = read(folder / "fdr/cdd.tsv").query("block == 'stronger_plus'")
    for lfdr in (fit.lfdr, fit.lfdr.T):
        found = lfdr[stronger["node_from"] - 1, stronger["node_to"] - 1]
        np.testing.assert_allclose(found, stronger["lfdr"], atol=FDRTOOL, rtol=0)
    mixture = read(folder / "fdr/mixture.tsv")
    np.testing.assert_allclose(
        empirical_lfdr(mixture["z"].to_numpy()).lfdr, mixture["lfdr"], atol=FDRTOOL
    )

    u = read(folder / "cdd/pseudo_observations.tsv")[["roi01", "roi14"]].to_numpy()
    draws = read(folder / "cdd/interval_subsample_rows.tsv").to_numpy() - 1
    subsets = (np.isin(np.arange(len(u)), rows) for rows in draws)
    low, high, bias, sd = subsample_mean_interval(u, beta_regressions(u), subsets)
    example = json.loads((folder / "cdd/interval_example.json").read_text())
    ends = example["dd_diff_lb"], example["dd_diff_ub"]
    assert (low[0, 1], high[0, 1]) == pytest.approx(ends, abs=SEARCH)
    assert sd[0, 1] == pytest.approx(np.diff(ends)[0] / 2 * 10 / stats.t.ppf(0.975, 99), rel=1e-4)
    rho2 = beta_regressions(u).rho2
    assert bias[0, 1] == pytest.approx(np.mean(ends) - rho2[0, 1] + rho2[1, 0], abs=SEARCH)


def test_the_interval_and_the_sd_match_the_sampling_error():
    generator = np.random.default_rng(3)
    pairs = generator.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (300, 163))
    u = stats.rankdata(pairs, axis=1) / 164
    deltas = [np.diff(beta_regressions(pair).rho2[[0, 1], [1, 0]]) for pair in u]
    fits = [cdd(x, replicates=40) for x in pairs[:20]]
    margins = [fit.delta_high[0, 1] - fit.delta[0, 1] for fit in fits]
    assert np.mean(margins) == pytest.approx(1.96 * np.std(deltas), rel=0.2)
    assert np.mean([fit.delta_sd[0, 1] for fit in fits]) == pytest.approx(np.std(deltas), rel=0.2)
    assert abs(np.mean([fit.delta_bias[0, 1] for fit in fits])) < 0.5 * np.std(deltas)


def test_the_influence_gives_the_error_of_leaving_each_volume_out():
    x = network(4, np.random.default_rng(1), volumes=120)
    x[:, 2] += x[:, 0] ** 2
    x[:, 3] = np.round(8 * x[:, 3])

    def ranks(values):
        return stats.rankdata(values, axis=0) / (len(values) + 1)

    left_out = np.array([beta_regressions(ranks(np.delete(x, t, 0))).rho2 for t in range(120)])
    expected = (left_out - left_out.mT).std(axis=0) * np.sqrt(119)
    # They differ in the second order, and the error of either is itself uncertain by about 15%.
    np.testing.assert_allclose(delta_sd(ranks(x), beta_regressions(ranks(x)), 1), expected, 0.15)


def test_the_default_interval_needs_no_seed_and_refits_only_when_it_must():
    x = network(3, np.random.default_rng(0))
    fit, other = cdd(x), cdd(np.exp(x[:, ::-1]), seed=1)
    np.testing.assert_allclose(other.delta_low, fit.delta_low[::-1, ::-1], atol=1e-8)
    assert (fit.interval, cdd(x, replicates=10).interval) == ("influence", "jackknife")
    x[:, 0] = x[:, 0].clip(0)
    assert cdd(x).interval == "jackknife"
    assert np.isnan(cdd(x, interval="influence").favoured[0]).all()


@pytest.mark.parametrize("interval", ["auto", pytest.param("jackknife", marks=pytest.mark.slow)])
@pytest.mark.parametrize("memory", [0, 0.7])
def test_symmetric_pairs_get_a_direction_at_the_nominal_rate(memory, interval):
    assert 0.02 <= share_directed(400, 0.5, memory, interval=interval) <= 0.075


@pytest.mark.slow
def test_the_bootstrap_holds_its_level_for_independent_volumes():
    assert 0.01 <= share_directed(300, 0.5, 0, interval="bootstrap") <= 0.075


def test_the_authors_interval_calls_most_symmetric_pairs_and_warns():
    assert share_directed(30, 0.5, 0, interval="subsample_mean", replicates=100) > 0.7
    x = network(3, np.random.default_rng(0))
    assert "not a test" in cdd(x, interval="subsample_mean", replicates=10).warnings[0]


def test_order_and_monotone_changes_do_not_matter():
    x, order = network(12, np.random.default_rng(4)), np.random.default_rng(5).permutation(12)
    fit, other = cdd(x, replicates=20), cdd(np.exp(x[:, order]) * 1e3 + 7, replicates=20)
    for name in ("rho2", "delta_low", "lfdr", "selected"):
        np.testing.assert_allclose(
            getattr(other, name), getattr(fit, name)[order][:, order], atol=SEARCH
        )
    np.testing.assert_allclose(fit.delta_low, -fit.delta_high.T, atol=1e-12)


def test_few_regions_use_the_theoretical_null():
    generator = np.random.default_rng(6)
    x = generator.standard_normal((163, 4)) + generator.standard_normal((163, 1)) * [1, 1, 1, 0]
    fit = cdd(x, replicates=10)
    assert np.nansum(fit.selected[:3, :3]) == np.nansum(fit.selected) == 6
    assert (fit.null, fit.warnings) == ("theoretical", ())
    assert np.nansum(cdd(x[:, :2], replicates=10).selected) == 2
    assert "unreliable" in cdd(x[:, :2], replicates=10, null="empirical").warnings[0]


@pytest.mark.parametrize("regions", [2, 6, 14])
def test_independent_autocorrelated_regions_are_seldom_selected(regions):
    white = np.random.default_rng(regions).standard_normal((120 // regions, 166, regions))
    series = white[:, 3:] + white[:, 2:-1] + white[:, 1:-2] + white[:, :-3]
    assert np.mean(shares_selected(series, threshold=0.2)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, 0.7, "band"])
def test_pure_noise_gets_an_edge_in_one_subject_of_twenty(memory):
    rate = np.mean(shares_selected(noise(300, 14, memory, np.random.default_rng(0))) > 0)
    assert rate < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_unlinked_pairs_keep_their_level_beside_linked_ones():
    subjects = noise(30, 12, 0.7, np.random.default_rng(1))
    fits = [cdd(x + x[:, [0]] * (np.arange(12) < 6) * 2, replicates=10) for x in subjects]
    assert np.nanmean([fit.selected[:6, :6] for fit in fits]) == 1
    assert 0.02 < np.nanmean([np.where(f.p > 0, f.p < 0.05, np.nan)[6:] for f in fits]) < 0.07
    assert (
        np.mean([np.nansum(np.tril(f.selected)[6:]) / np.nansum(f.selected) * 2 for f in fits])
        < 0.07
    )


def test_a_network_without_null_edges_is_selected_unless_the_papers_rule_is_asked_for():
    generator = np.random.default_rng(7)
    x = generator.standard_normal((163, 12)) + generator.standard_normal((163, 1))
    fit = cdd(x, replicates=10)
    assert (np.nanmin(fit.selected), np.nanmax(fit.lfdr) < 0.2, fit.warnings) == (1, True, ())
    assert np.nanmin(cdd(x, replicates=10, null="theoretical").selected) == 1
    for rule in ({"null": "empirical"}, {"threshold": 0.2}):
        paper = cdd(x, replicates=10, **rule)
        assert np.array_equal(paper.selected == 1, paper.lfdr < 0.2)
        assert "Most pairs are dependent" in paper.warnings[0]


@pytest.mark.parametrize("null", ["empirical", "theoretical"])
def test_the_mixture_is_a_density_with_a_normal_null(null):
    fit = cdd(network(14, np.random.default_rng(0)), replicates=10, null=null)
    z, observed, of_null, other = fit.mixture.T
    assert (observed.sum() * 2 * z[0]) == pytest.approx(1)
    assert 0.85 < (of_null + other).sum() * 2 * z[0] < 1 + 1e-9  # the rest lies past the last bin
    half_normal = fit.null_share * stats.halfnorm.pdf(z, scale=fit.null_sd)
    np.testing.assert_allclose(of_null, half_normal, atol=0.05 * half_normal[0])


def test_missing_regions_censored_volumes_and_series_with_two_values():
    x = network(5, np.random.default_rng(8))
    whole = cdd(np.delete(x, [3, 4], axis=0)[:, :2], replicates=10)
    x[:, 2], x[:, 3], x[3:5] = np.nan, x[:, 4] > 0, np.nan
    x[:, 4] = x[:, 3]
    fit = cdd(x, replicates=10)
    assert fit.rho2[0, 1] == pytest.approx(whole.rho2[0, 1])
    assert np.isnan([fit.rho2[2, 0], fit.selected[3, 4], fit.favoured[3, 4]]).all()
    assert "no maximum" in fit.warnings[0]


def test_a_region_that_is_constant_in_a_subsample_gets_no_direction():
    x = np.random.default_rng(2).normal(size=(150, 4))
    x[:, 3] = np.arange(150) == 40
    fit = cdd(x)
    assert np.isnan([fit.delta_low[3], fit.delta_high[3], fit.favoured[3]]).all()
    assert np.isfinite(fit.delta_low[0, 1])


def test_bad_input():
    x = special.ndtri(np.random.default_rng(0).random((30, 2)))
    with pytest.raises(Excluded, match="needs 20"):
        cdd(x[:19])
    for wrong in ({"transform": "rank"}, {"replicates": 2.5}, {"threshold": 0}, {"null": "x"}):
        with pytest.raises(UsageError, match=next(iter(wrong))):
            cdd(x, **wrong)
