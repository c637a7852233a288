import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import OLS

from benchmarks.neighbours import rates, sparse_network
from bidsconn.errors import UsageError
from bidsconn.models import granger
from bidsconn.models.autoregression.neighbours import nearest, neighbourhoods
from bidsconn.simulate import zhang_model
from bidsconn.timeseries import TimeSeries


def network(regions, volumes, seed=0, **options):
    return sparse_network(regions, volumes, np.random.default_rng(seed), **options)


def test_each_test_is_that_of_least_squares_with_censoring_and_two_runs():
    x = stats.zscore(network(30, 600, shared=1)[0])
    x[[50, 51, 400]] = np.nan
    series = TimeSeries.from_array(x, run=np.repeat([0, 1], 300))
    held = neighbourhoods(series, nearest(series, 2)[0], 0.0, order=2, own_order=3, lags=3)
    tests, rows = held.tests(2, 3), series.lag_rows(3)
    assert held.components.shape[1] and max(map(len, held.parents)) > 1
    target = int(np.argmax([len(own) for own in held.parents]))
    for source in set(range(30)) - {target}:
        others = list({*held.parents[target], *held.nearest[source]} - {source, target})
        fixed = np.column_stack([x[:, others], x @ held.components])
        design = np.column_stack(
            [x[rows - k, source] for k in (1, 2)]
            + [x[rows - k, target] for k in (1, 2, 3)]
            + [fixed[rows - 1], fixed[rows - 2], np.eye(2)[series.run[rows]]]
        )
        full, without = (OLS(x[rows, target], part).fit() for part in (design, design[:, 2:]))
        at = source, target
        # The ridge of 1e-10 acts like rounding of that size, on condition numbers under 100.
        assert tests.gain[at] == pytest.approx(without.ssr / full.ssr - 1, abs=1e-7)
        assert tests.freedom[at] == full.df_resid
        assert tests.coefficients[at] == pytest.approx(full.params[:2], abs=1e-6)
        assert tests.t[at] == pytest.approx(full.tvalues[:2], abs=1e-5)


def test_indirect_paths_and_a_shared_signal_give_no_edges():
    x, links = network(80, 800, seed=1, shared=1)
    found = granger(x, given="auto")
    level, wrong, power = rates(found, links)
    assert (found.given, found.order) == ("neighbours", 2)
    assert 0.04 < level < 0.065
    assert wrong < 0.12
    assert power > 0.9
    assert rates(granger(x, conditional=False), links)[1] > 0.5


@pytest.mark.parametrize("kind", ["short", "persistent", "band-passed"])
def test_false_positives_among_many_independent_regions(kind):
    x = np.random.default_rng(2).standard_normal((400, 90))
    if kind == "band-passed":
        x = signal.filtfilt(*signal.butter(4, [0.04, 0.32], "band"), x, axis=0)[100:-100]
    else:
        x = signal.lfilter([1], [1, -0.5 if kind == "short" else -0.8], x, axis=0)
        x = x[-50:] if kind == "short" else x[-200:]
    found = granger(x, given="auto")
    assert 0.035 < np.mean(found.p[~np.eye(90, dtype=bool)] < 0.05) < 0.065
    assert found.warnings == ()


def test_region_order_units_and_missing_regions_do_not_matter():
    x, order = network(24, 300, shared=1)[0], np.random.default_rng(0).permutation(24)
    other = np.column_stack([x[:, order] * np.geomspace(1e-3, 1e3, 24), np.full(300, np.nan)])
    a, b = (granger(data, given="neighbours") for data in (x, other))
    np.testing.assert_allclose(b.f[:24, :24], a.f[order][:, order], atol=1e-5)
    assert (b.paths.verdict[:24, :24] == a.paths.verdict[order][:, order]).all()
    assert np.isnan(b.f[24]).all()


def test_two_regions_get_the_paths_of_their_one_model():
    x = np.asarray(zhang_model("1", k=10)) * [1, 30]
    own, whole = (granger(x, given=given, max_order=3) for given in ("neighbours", "all"))
    assert own.paths.verdict[0, 1] == whole.paths.verdict[0, 1] == "contradicted"
    # The order-1 model loses the few rows that the chosen order needs.
    np.testing.assert_allclose(own.paths.coefficient, whole.paths.coefficient, 0.1)
    np.testing.assert_allclose(own.causality, whole.causality, 1e-6)


def test_residuals_are_tested_for_each_target():
    x = np.random.default_rng(3).standard_normal((500, 70))
    x[:, 0] = signal.lfilter([1], [1, 0, 0, 0, -0.5], x[:, 0])
    white = granger(x, max_order=1, given="auto").checks.whiteness_p
    assert white[1, 0] < 1e-6
    assert np.mean(white[0, 1:] < 0.05) < 0.15


def test_a_doubled_region_spoils_only_the_edges_that_leave_it():
    x = network(70, 200)[0]
    found = granger(np.column_stack([x, x[:, 0]]), given="auto")
    assert np.flatnonzero(np.isnan(found.f).sum(axis=1) > 1).tolist() == [0, 70]
    assert any("doubles another" in text for text in found.warnings)


def test_auto_takes_all_regions_where_the_series_carry_them_or_a_spectrum_needs_them():
    x, slow = network(24, 200)[0], network(24, 200, memory=0.8)[0]
    chosen = [granger(data, given="auto").given for data in (x, x[:45], slow, network(25, 900)[0])]
    assert chosen == ["all", "neighbours", "neighbours", "neighbours"]
    assert {
        granger(slow, given="auto", **own).given
        for own in ({"frequencies": 2}, {"permutations": 9})
    } == {"all"}
    assert granger(network(25, 900)[0]).given == "all"
    with pytest.raises(UsageError, match="given=all"):
        granger(x, given="neighbours", frequencies=2)
