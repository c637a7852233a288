from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.dcm import Model, fit, simulate
from bidsconn.models.dcm.design import with_noise
from bidsconn.models.dcm.forward import Forward
from bidsconn.models.dcm.noise import Timeline, Weights, estimate_noise
from bidsconn.models.hrf import task_regressors
from bidsconn.timeseries import Event, TimeSeries
from tests.dcm_cases import PAIR, PAIR_VALUES, blocks

SINGLE = Model(["X"], drives=["go -> X"], slices=8)


@pytest.fixture(scope="module")
def series():
    return simulate(PAIR, PAIR_VALUES, blocks(240), tr=2.0, volumes=120, snr=4, seed=1)


@pytest.fixture(scope="module")
def fitted(series):
    return fit(series, PAIR, starts=2)


def bounds(result, names=PAIR.parameters):
    return np.array([[(p := result.profiles[name]).low, p.estimate, p.high] for name in names])


def assert_same_intervals(found, expected):
    """The search ends within 0.005 of the threshold's root, 1.96: 0.13% of a width for each fit."""
    widths = expected[:, 2:] - expected[:, :1]
    np.testing.assert_allclose(found / widths, expected / widths, rtol=0, atol=2 * 0.005 / 3.92)


def test_a_linear_parameter_has_the_closed_form_interval():
    data = simulate(
        SINGLE, {"X -> X": -0.5, "go -> X": 2.0}, blocks(200), tr=2.0, volumes=100, snr=1
    )
    x = simulate(SINGLE, {"X -> X": -0.5, "go -> X": 1.0}, blocks(200), tr=2.0, volumes=100).values
    design = np.column_stack([x, np.cos(np.pi * np.outer(np.arange(100) + 0.5, range(4)) / 100)])
    beta, squares = np.linalg.lstsq(design, data.values[:, 0])[:2]
    error = np.sqrt(squares[0] / 95 * np.linalg.inv(design.T @ design)[0, 0])
    result = fit(data, SINGLE, fixed={"X -> X": -0.5}, ar1=False, confidence=0.9)
    expected = beta[0] + stats.norm.ppf([0.05, 0.5, 0.95]) * error
    # The descent ends within 1e-7 of the least chi-square, whose root is in standard errors.
    slack = 1e-7**0.5 * error
    np.testing.assert_allclose(bounds(result, ["go -> X"])[0], expected, rtol=0, atol=slack)
    assert result.mci == pytest.approx(expected[2] - expected[0], abs=2 * slack)


def test_least_squares_from_scipy_finds_the_threshold_at_every_bound(series):
    result = fit(series, PAIR, noise=0.012, high_pass=0, starts=2)
    forward, best = Forward(PAIR, series), bounds(result)[:, 1]

    def residuals(rest, i, value):
        misfit = series.values - forward(np.insert(rest, i, value))[:, :, 0].T
        return (misfit - misfit.mean(axis=0)).ravel() / 0.012

    for i, (low, estimate, high) in enumerate(bounds(result)):
        for value, rise in ((low, 3.8415), (estimate, 0), (high, 3.8415)):
            peer = optimize.least_squares(residuals, np.delete(best, i), args=(i, value))
            assert 2 * peer.cost - result.chi2 == pytest.approx(rise, abs=0.01)


def test_region_order_scale_and_drift_do_not_matter(series, fitted):
    drift = 50 + np.cos(np.pi * 2 * (np.arange(120) + 0.5) / 120)[:, None]
    changed = replace(series, values=(series.values + drift) * [1e4, 1e-2])
    other = fit(changed, replace(PAIR, regions=["Y", "X"]), starts=2)
    units = np.array([1, 1, 1e-6, 1e4, 1e-6])[:, None]
    assert_same_intervals(bounds(other) / units, bounds(fitted))


def test_a_diverging_start_needs_no_help(series, fitted):
    result = fit(series, PAIR, starts=1, start={"X -> X": 5.0, "Y -> Y": 3.0})
    assert_same_intervals(bounds(result), bounds(fitted))


def test_a_profile_that_finds_a_better_optimum_restarts_the_fit(series, fitted, monkeypatch):
    from bidsconn.models.dcm import identify

    polish, calls = identify._polish, []

    def stop_short(problem, x):
        calls.append(x)
        return (problem, problem.at(x * 1.03)) if len(calls) == 1 else polish(problem, x)

    monkeypatch.setattr(identify, "_polish", stop_short)
    monkeypatch.setattr(identify, "_revisit", lambda problem, _, x: problem.at(x * 1.5))
    result = fit(series, PAIR, starts=1)
    assert result.restarts >= 1
    assert_same_intervals(bounds(result), bounds(fitted))


def test_inputs_that_always_coincide_are_structurally_non_identifiable(series):
    twins = [
        event._replace(trial_type="twin") for event in series.events if event.trial_type == "go"
    ]
    model = replace(PAIR, drives=["go -> X", "twin -> X"])
    result = fit(series, model, events=[*series.events, *twins], starts=2)
    verdicts = {name: profile.identifiability for name, profile in result.profiles.items()}
    assert verdicts == dict.fromkeys(PAIR.parameters, "identifiable") | dict.fromkeys(
        model.drives, "structural"
    )
    flat = result.profiles["twin -> X"]
    assert np.abs(flat.delta_chi2).max() < 0.02 and np.ptp(flat.values) > 1
    assert (flat.low, flat.high, result.mci) == (-np.inf, np.inf, np.inf)
    assert np.isnan(flat.estimate) and not flat.excludes_zero


def test_a_region_with_no_time_constant_runs_away_and_has_no_estimate():
    axis = TimeSeries.from_array(np.zeros((120, 1)), regions=["X"], tr=2.0, events=blocks(240))
    early = replace(axis, events=[e._replace(onset=e.onset - 0.5) for e in axis.events])
    data = with_noise(replace(axis, values=task_regressors(early, ["go"])), np.array([0.1]), 0, 0)
    decay, drive = fit(data, SINGLE, starts=2).profiles.values()
    assert decay.identifiability == drive.identifiability == "practical"
    assert decay.low == -np.inf and decay.high < 0 < drive.low and drive.high == np.inf
    assert np.isnan([decay.estimate, drive.estimate]).all()
    assert drive.excludes_zero and not drive.unresolved


def test_a_search_that_gives_up_leaves_the_side_open_and_says_so(series):
    profiles = fit(series, PAIR, starts=1, effort=1).profiles.values()
    assert all(p.unresolved and p.identifiability == "practical" for p in profiles)


def test_censored_volumes_and_run_baselines_leave_the_truth(series):
    events = blocks(120) + blocks(100, run=1)
    clean = simulate(PAIR, PAIR_VALUES, events, tr=2.0, volumes=[60, 50], snr=300)
    values = clean.values + 10 * clean.run[:, None]
    values[[0, 7, 8, 59, 60, 90]] = np.nan
    data = TimeSeries.from_array(values, regions=["X", "Y"], tr=2.0, run=clean.run, events=events)
    result = fit(data, PAIR, starts=1)
    np.testing.assert_allclose(bounds(result)[:, 1], list(PAIR_VALUES.values()), rtol=0.01)
    assert (np.isnan(result.predicted) == np.isnan(values)).all()


def test_whitening_equals_generalised_least_squares_across_gaps_and_runs():
    rng = np.random.default_rng(0)
    valid, run = rng.random(70) > 0.2, np.arange(70) // 40
    data = TimeSeries.from_array(rng.normal(size=(70, 1)), tr=2.0, valid=valid, run=run)
    timeline, y = Timeline.of(data, 1 / 64), data.values[valid]
    covariance = 4 * linalg.toeplitz(0.6 ** np.arange(70)) * (run[:, None] == run)
    root = np.linalg.cholesky(covariance[np.ix_(valid, valid)])
    expected = np.linalg.lstsq(np.linalg.solve(root, timeline.drift), np.linalg.solve(root, y))[1]
    ours = Weights(timeline, np.array([2.0]), np.array([0.6]))(y[None])
    assert np.sum(ours**2) == pytest.approx(expected[0])


def test_the_autocorrelation_is_not_biased_by_the_drift():
    silence = TimeSeries.from_array(np.zeros((150, 80)), tr=3.0)
    noise = with_noise(silence, np.ones(80), 0.4, 0).values.T
    found = estimate_noise(Timeline.of(silence, 1 / 128), noise, np.zeros(80), ar1=True)
    assert found.ar1.mean() == pytest.approx(0.4, abs=0.03)
    assert found.sd.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("hemodynamics", ["canonical", "balloon"])
def test_a_nonlinear_model_is_recovered(hemodynamics):
    model = replace(PAIR, modulations=["X: X -> Y"], hemodynamics=hemodynamics)
    truth = dict(zip(model.parameters, [-0.6, -0.4, 0.2, 0.05, 2.0], strict=True))
    events = [Event("go", 30.0 * k, 14.0, size) for k, size in enumerate([1, 0.3, 0.6])]
    data = simulate(model, truth, events, tr=2.0, volumes=50, snr=200)
    low, estimate, high = bounds(fit(data, model, starts=1, ar1=False), truth).T
    np.testing.assert_allclose(estimate, list(truth.values()), rtol=0.05)
    assert (np.abs(estimate - list(truth.values())) < high - low).all()


def test_unusable_data_are_excluded_with_the_reason(series):
    with pytest.raises(Excluded, match="needs Y"):
        fit(replace(series, values=series.values * [1, np.nan]), PAIR)
    with pytest.raises(Excluded, match="Y hold only drift"):
        fit(replace(series, values=series.values * [1, 0] + 3), PAIR)
    with pytest.raises(Excluded, match="Lower the high-pass"):
        fit(series, PAIR, high_pass=0.24)
    with pytest.raises(Excluded, match="diverges from every start"):
        fit(series, PAIR, fixed={"X -> X": 2.0})
    with pytest.raises(UsageError, match="needs the repetition time"):
        fit(replace(series, tr=None), PAIR)


@pytest.mark.slow
def test_intervals_cover_the_truth_and_an_absent_effect_is_rarely_found():
    """The noise is autocorrelated and unknown to the fit; the second modulation is truly 0."""
    model = replace(PAIR, modulations=["cue: X -> Y", "cue: X -> X"])
    truth = PAIR_VALUES | {"cue: X -> X": 0.0}
    clean = simulate(model, truth, blocks(400), tr=2.0, volumes=200)
    covered = []
    for draw in range(300):
        data = with_noise(clean, clean.values.std(axis=0) / 4, 0.3, draw)
        low, _, high = bounds(fit(data, model, starts=1), truth).T
        covered.append((low <= list(truth.values())) & (list(truth.values()) <= high))
    shares = np.mean(covered, axis=0)
    print(dict(zip(truth, shares.round(3).tolist(), strict=True)), shares.mean())
    assert ((shares >= 0.92) & (shares <= 0.98)).all()
