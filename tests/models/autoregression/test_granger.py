import contextlib
import io
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, signal
from scipy.stats import zscore
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import VAR
from statsmodels.tsa.ar_model import ar_select_order
from statsmodels.tsa.stattools import adfuller, grangercausalitytests

from bidsconn.errors import Excluded, UsageError
from bidsconn.models import granger
from bidsconn.models.stepping import LOW_PASSED
from bidsconn.simulate import zhang_model
from bidsconn.timeseries import TimeSeries

# Standardised, these designs have condition numbers under 30. The normal equations square that,
# and the ridge of 1e-13 acts like rounding of that size: 30^2 x 1e-13, and ten times as a margin.
# statsmodels inverts X'X as given, so it gets standardised series. In the units of ``coupled`` its
# condition number is 5e5, and its F loses six digits.
RELATIVE = 1e-9


def close(expected, scale=1.0):
    """Equal but for rounding. ``scale`` is the size of the terms whose difference it may be."""
    return pytest.approx(expected, rel=RELATIVE, abs=RELATIVE * scale)


def close_p(expected, statistic):
    """A tail probability's relative error is at most about its statistic's absolute one."""
    return pytest.approx(expected, rel=RELATIVE * max(statistic, 1), abs=0)


def independent(seed, volumes, regions, memory=0.5):
    noise = np.random.default_rng(seed).standard_normal((volumes + 50, regions))
    return signal.lfilter([1], [1, -memory], noise, axis=0)[50:]


def coupled(seed=0, volumes=300):
    """0 -> 1 at lag 1 and 1 -> 2 at lag 2, with correlated noise and unequal units."""
    x = np.random.default_rng(seed).standard_normal((volumes, 4)) @ (np.eye(4) + 0.15)
    for t in range(2, volumes):
        x[t] += 0.3 * x[t - 1] + [0, 0.5 * x[t - 1, 0], -0.8 * x[t - 2, 1], 0]
    return x * [1, 30, 0.01, 2] + [500, 0, -3, 10]


def test_f_equals_exact_rational_arithmetic_in_awkward_units():
    x = coupled(volumes=60)
    exact = np.vectorize(Fraction)(np.column_stack([np.ones(58), x[1:-1], x[:-2], x[2:, 1]]))

    def residual_squares(columns):
        moments = columns.T @ columns
        while len(moments) > 1:
            moments = moments[1:, 1:] - np.outer(moments[1:, 0], moments[0, 1:]) / moments[0, 0]
        return moments.item()

    gain = residual_squares(np.delete(exact, [1, 5], axis=1)) / residual_squares(exact) - 1
    assert granger(x, order=2).f[0, 1] == close(float(gain * (58 - 9) / 2))


def test_conditional_f_order_and_checks_equal_statsmodels():
    found, x = granger(coupled(), order="bic", max_order=6), zscore(coupled())
    assert found.order == VAR(x).select_order(6).bic == 2
    peer_bic = np.array(VAR(x).select_order(6).ics["bic"][1:])
    assert np.diff(found.criteria["bic"]) / 294 == close(np.diff(peer_bic))
    peer = VAR(x).fit(2)
    for source, target in np.argwhere(~np.eye(4, dtype=bool)).tolist():
        expected = peer.test_causality(target, source).test_statistic
        assert found.f[source, target] == close(expected)
    white = peer.test_whiteness(7, adjusted=True)
    assert found.checks.whiteness_p[0, 1] == close_p(white.pvalue, white.test_statistic)
    assert found.checks.radius[0, 1] == close(1 / np.abs(peer.roots).min())
    off = ~np.eye(4, dtype=bool)
    first, sd = VAR(x).fit(1).coefs[0].T, coupled().std(axis=0)
    assert (found.paths.coefficient * sd[:, None] / sd)[off] == close(first[off])
    assert np.argwhere(found.selected).tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize("own", [False, True])
def test_pairwise_gives_each_pair_what_statsmodels_gives_it(own):
    x, bic = zscore(coupled()), []
    found = granger(coupled(), order="bic", conditional=False, order_per_pair=own)
    for source, target in np.argwhere(~np.eye(4, dtype=bool)):
        pair = x[:, [target, source]]
        bic.append(VAR(pair).select_order(8).ics["bic"][1:])
        order = int(np.argmin(bic[-1]) + 1) if own else found.order
        with contextlib.redirect_stdout(io.StringIO()):
            tests, (restricted, full, _) = grangercausalitytests(pair, [order])[order]
        assert found.paths.order[source, target] == np.argmin(bic[-1]) + 1
        f, p, freedom, _ = tests["ssr_ftest"]
        ours = (found.f, found.causality, found.pair_order, found.pair_freedom)
        expected = [f, np.log(restricted.ssr / full.ssr), order, freedom]
        assert [m[source, target] for m in ours] == close(expected)
        assert found.p[source, target] == close_p(p, f * order)
    if own:
        assert np.nanmin(found.pair_order) < np.nanmax(found.pair_order)
        assert "has no effect" in " ".join(granger(x, order_per_pair=True).warnings)
    else:
        assert found.order == np.argmin(np.mean(bic, axis=0)) + 1


def test_censored_volumes_and_runs_equal_least_squares_on_the_unbroken_rows():
    x, run = coupled(), np.repeat([0, 1], 150)
    x[150:] += 40
    x[[20, 21, 90, 200]] = np.nan
    found = granger(TimeSeries.from_array(x, run=run), max_order=4)
    for part in (x[:150], x[150:]):
        part -= np.nanmean(part, axis=0)
    x /= np.nanstd(x, axis=0)

    def regressors(order, history):
        t = [t for t in range(history, 300) if np.isfinite(x[t - history : t + 1]).all()]
        t = np.array([i for i in t if run[i - history] == run[i]])
        return x[t], np.column_stack([x[t - k - 1] for k in range(order)] + [np.eye(2)[run[t]]])

    aicc = []
    for order in range(1, 5):
        y, past = regressors(order, 4)
        left, (t, m) = y - past @ np.linalg.lstsq(past, y)[0], past.shape
        aicc.append(t * np.linalg.slogdet(left.T @ left / t)[1] + 4 * t * (t + m) / (t - m - 5))
    assert found.order == np.argmin(aicc) + 1 == 2
    assert np.diff(found.criteria["aicc"]) == close(np.diff(aicc), scale=4 * 300)
    y, past = regressors(2, 2)
    for source, target in np.argwhere(~np.eye(4, dtype=bool)):
        full = OLS(y[:, target], past).fit()
        restricted = OLS(y[:, target], np.delete(past, [source, source + 4], axis=1)).fit()
        f, p, _ = full.compare_f_test(restricted)
        assert found.f[source, target] == close(f)
        assert found.p[source, target] == close_p(p, 2 * f)
        assert found.causality[source, target] == close(np.log(restricted.ssr / full.ssr))


def test_the_papers_aicc_is_its_formula_and_says_when_it_is_undefined():
    found = granger(coupled(), max_order=3)
    t, k = 297, 16 * np.arange(1, 4)
    penalty = found.criteria["aicc-zhang"] - found.criteria["bic"] + k * np.log(t)
    assert penalty == close(2 * k + 2 * k * (k + 1) / (t - k - 1))
    second_order = signal.lfilter([1], [1, 0, -0.6], independent(0, 890, 32, 0), axis=0)
    wide = granger(second_order, order="aicc-zhang", max_order=3, permutations=0, given="all")
    assert (wide.order, wide.chosen_by) == (2, "aicc")
    assert np.isnan(wide.paths.order).all()
    np.testing.assert_equal(np.round([row.order for row in wide.by_size]), [2, 2, 2, 2, np.nan])
    assert any("undefined at every order" in text for text in wide.warnings)


@pytest.mark.filterwarnings("ignore:adfuller:FutureWarning")
def test_dickey_fuller_equals_statsmodels_and_flags_a_random_walk():
    x = independent(1, 300, 3)
    x[:, 2] = np.cumsum(np.random.default_rng(1).standard_normal(300))
    found = granger(x)
    lags = [ar_select_order(column, 8).ar_lags[-1] - 1 for column in x.T]
    expected = [adfuller(c, maxlag=k, autolag=None)[0] for c, k in zip(x.T, lags, strict=True)]
    assert found.checks.dickey_fuller == close(expected)
    assert found.checks.stationary.tolist() == [1, 1, 0]
    assert any("unit root" in text for text in found.warnings)


def test_an_explosive_model_is_reported_and_gets_no_spectrum():
    found = granger(independent(0, 200, 2, memory=1.02), frequencies=4)
    assert any("not stationary" in text for text in found.warnings)
    assert np.isnan(found.spectrum).all()


@pytest.mark.parametrize("memory", [0.3, 0.6])
@pytest.mark.parametrize("conditional", [True, False])
def test_false_positives_on_independent_autocorrelated_series(memory, conditional):
    options = {"conditional": conditional, "permutations": 0}
    p = np.array([granger(independent(s, 163, 14, memory), **options).p for s in range(20)])
    assert 0.03 <= np.mean(p[np.isfinite(p)] < 0.05) <= 0.07


def test_series_too_persistent_for_the_f_test_are_warned_about():
    assert "at their autocorrelation" in " ".join(
        granger(independent(0, 163, 14, 0.9), given="all").warnings
    )
    assert granger(independent(0, 163, 14, 0.5)).warnings == ()


@pytest.mark.slow
def test_whiteness_and_permutation_tests_keep_their_level():
    fits = [granger(independent(s, 163, 6, 0.0), order=1, permutations=99) for s in range(150)]
    assert 0.015 <= np.mean([f.checks.whiteness_p[0, 1] < 0.05 for f in fits]) <= 0.09
    p = np.array([f.paths.p for f in fits])
    assert 0.035 <= np.mean(p[np.isfinite(p)] <= 0.05) <= 0.065


def test_too_low_an_order_is_noticed():
    warnings = " ".join(granger(zhang_model("1"), order=1).warnings)
    assert "not white" in warnings
    assert "AICc chooses a higher order" in warnings
    assert "Raise granger.max_order" in " ".join(granger(zhang_model("1"), max_order=2).warnings)


@pytest.mark.parametrize("model", ["1", "2", "3"])
@pytest.mark.parametrize("criterion", ["aicc", "bic", "aicc-zhang"])
def test_the_chosen_order_is_at_least_three_at_the_stronger_values(model, criterion):
    for k in (10, 15, 20):
        assert granger(zhang_model(model, k=k, seed=k), order=criterion).order >= 3


@pytest.mark.parametrize("k", [1, 10, 20])
def test_the_verdict_flags_models_1_and_2_and_passes_1b(k):
    def verdicts(model, **options):
        fits = [
            granger(zhang_model(model, k=k, seed=s), permutations=0, **options) for s in range(10)
        ]
        return np.array([[f.paths.verdict[0, 1], f.paths.verdict[1, 0]] for f in fits])

    assert (verdicts("1")[:, 0] == "contradicted").all()
    assert "consistent" not in verdicts("1", order=1)
    assert "consistent" not in verdicts("2")
    assert np.mean(verdicts("1b") == "consistent") >= 0.9


def test_model_3_has_the_right_sign_where_it_has_one():
    paths = granger(zhang_model("3")).paths
    assert paths.verdict.tolist() == [["", "underfitted"], ["mixed", ""]]
    assert (paths.adequate[0, 1], paths.sign_agrees[0, 1], paths.sign_agrees[1, 0]) == (0, 1, 0)
    assert paths.p[0, 1] == paths.p[1, 0] == 0.001


def test_the_permutation_test_equals_refitting_shuffled_series():
    x, rng = coupled(), np.random.default_rng(0)
    paths, null = granger(x, permutations=2000).paths, []
    for _ in range(2000):
        shuffled = rng.permutation(x - x.mean(axis=0))
        null.append(np.linalg.lstsq(shuffled[:-1], shuffled[1:])[0])
    expected = np.mean(np.abs(null) >= np.abs(paths.coefficient), axis=0)
    assert np.nanmax(np.abs(paths.p - expected)) < 0.05  # three standard errors at p = 0.5


def test_pairwise_permutations_equal_those_of_the_pair_alone():
    x = coupled()
    alone, among = granger(x[:, [0, 3]]).paths, granger(x, conditional=False).paths
    assert among.p[[0, 3], [3, 0]] == pytest.approx(alone.p[[0, 1], [1, 0]])


def test_order_and_sign_bias_by_size_equal_separate_fits():
    x = np.column_stack([coupled(), zhang_model("2", volumes=300)])
    by_size = granger(x).by_size
    assert [(row.regions, row.sets) for row in by_size] == [(2, 6), (4, 6), (6, 1)]
    sets = [x[:, (k + np.arange(4)) % 6] for k in range(6)]
    paths = np.array([VAR(s).fit(1).coefs[0][~np.eye(4, dtype=bool)] for s in sets])
    assert by_size[1].sign_bias == pytest.approx(((paths > 0).sum() - (paths < 0).sum()) / 72)
    assert by_size[1].order_bic == pytest.approx(
        np.mean([VAR(s).select_order(8).bic for s in sets])
    )


def test_the_spectrum_of_a_pair_is_gewekes_closed_form():
    x = zhang_model("2")
    found, peer = granger(x, order=3, frequencies=8, tr=2.0), VAR(x).fit(3)
    assert found.frequencies == pytest.approx((np.arange(8) + 0.5) / 32)
    s = peer.sigma_u
    for hertz, ours in zip(found.frequencies, found.spectrum[0, 1], strict=True):
        delays = np.exp(-2j * np.pi * hertz * 2.0 * np.arange(1, 4))
        h = np.linalg.inv(np.eye(2) - np.tensordot(delays, peer.coefs, 1))
        power = (h @ s @ h.conj().T)[1, 1].real
        caused = (s[0, 0] - s[0, 1] ** 2 / s[1, 1]) * abs(h[1, 0]) ** 2
        assert ours == close(-np.log(1 - caused / power))


def test_the_conditional_spectrum_averages_to_the_causality_of_the_fitted_model():
    x = zscore(coupled())
    found, peer = granger(x, order=2, frequencies=128), VAR(x).fit(2)
    covariances = peer.acf(60)
    for source in range(4):  # Yule-Walker without the source, at an order as good as infinite
        rest = np.delete(np.arange(4), source)
        c = covariances[:, rest][:, :, rest]
        past = np.block(
            [[c[j - i] if j >= i else c[i - j].T for j in range(60)] for i in range(60)]
        )
        cross = np.hstack(c[1:])
        left = np.diag(c[0] - cross @ linalg.solve(past, cross.T))
        expected = np.log(left / np.diag(peer.sigma_u)[rest])
        assert found.spectrum[source, rest].mean(axis=1) == close(expected)


@pytest.mark.parametrize("conditional", [True, False])
def test_region_order_units_and_missing_regions_do_not_matter(conditional):
    x, shuffle = coupled(), [2, 0, 3, 1]
    other = np.column_stack([np.full(300, np.nan), 1e6 * x[:, shuffle] + 7, np.ones(300)])
    a, b = (granger(data, conditional=conditional, frequencies=3) for data in (x, other))
    for ours, moved in [(a.f, b.f), (a.paths.p, b.paths.p), (a.spectrum, b.spectrum)]:
        # A mean of 300 SD, as in region 2, leaves 13 digits, which is as many as the ridge does.
        np.testing.assert_allclose(moved[1:5, 1:5], ours[shuffle][:, shuffle], RELATIVE, RELATIVE)
        assert np.isnan(moved[[0, 5]]).all()
    np.testing.assert_allclose(a.delta, -a.delta.T)


def test_low_passed_series_are_warned_about_only_when_kept():
    x = independent(0, 168, 4)
    filtered = signal.sosfiltfilt(signal.butter(5, 0.08, fs=0.5, output="sos"), x, axis=0)
    assert LOW_PASSED in granger(filtered, low_passed="keep").warnings
    assert granger(filtered).warnings == granger(x, low_passed="keep").warnings == ()


def test_too_many_parameters_are_refused_with_a_way_out_that_works():
    x = independent(0, 120, 90)
    with pytest.raises(Excluded, match=r"given=auto.*at most 57 regions"):
        granger(x, given="all")
    assert np.isfinite(granger(x, given="auto").f).sum() == 90 * 89
    assert granger(x[:, :57], given="all", permutations=0).paths.verdict[0, 1] == "unchecked"
    assert np.isfinite(granger(x, conditional=False).f).sum() == 90 * 89
    with pytest.raises(Excluded, match=r"lower granger\.order"):
        granger(x[:, :10], order=9, given="all")
    x[::2] = np.nan
    with pytest.raises(Excluded, match="censor less"):
        granger(x[:, :3])


def test_a_doubled_region_spoils_only_its_own_pair():
    x = coupled()[:, [0, 1, 2, 0]]
    with pytest.raises(Excluded, match="collinear"):
        granger(x)
    found = granger(x, conditional=False, frequencies=2)
    assert np.argwhere(np.isnan(found.f) & ~np.eye(4, dtype=bool)).tolist() == [[0, 3], [3, 0]]
    assert np.isnan(found.paths.order[0, 3])
    assert any("doubles another" in text for text in found.warnings)


@pytest.mark.parametrize(
    "options", [{"order": "aic"}, {"order": 0}, {"order": 1.5}, {"alpha": 5}, {"frequencies": -1}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        granger(coupled(), **options)
