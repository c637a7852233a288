from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.bayesian_accuracy import BLOCKS, TASK
from bidsconn.errors import DataError, UsageError
from bidsconn.models import bdcm, dcm
from bidsconn.models.bayesian.task_model import TaskModel
from bidsconn.timeseries import TimeSeries
from tests.simulated_dcm import task_bold

THETA = np.array([0.1, -0.1, 0, 0.2, 0.05, 0.25, -0.1, 0.8, 0.3, 0.6, 0.05, -0.05, 0, 0.03, -0.04])


def noisy(seed=0, **options):
    settings = {"volumes": 300, "tr": 2.0, "noise": 0.2, **options}
    return task_bold(TASK, THETA, BLOCKS, np.random.default_rng(seed), **settings)


@pytest.fixture(scope="module")
def series():
    return noisy()


@pytest.fixture(scope="module")
def fit(series):
    return bdcm(series, TASK)


def test_sensitivities_equal_central_differences(series):
    model = TaskModel(replace(TASK, centre=True), series, offsets={"V5": -0.75})
    both, nudges = model.with_slopes(THETA, np.eye(15)), 1e-5 * np.eye(15)
    expected = (model.predict(THETA + nudges) - model.predict(THETA - nudges)) / 2e-5
    assert both[..., 0] == pytest.approx(model.predict(THETA[None])[..., 0], abs=1e-10)
    assert both[..., 1:] == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_a_weak_response_is_that_of_the_full_balloon_model(series):
    theta = np.r_[THETA[:7], 1e-3, THETA[8:10], np.zeros(5)]
    model = TaskModel(TASK, series)
    rates = dict(zip(TASK.parameters, model.rates(theta), strict=True))
    full = dcm.simulate(replace(TASK, hemodynamics="balloon"), rates, BLOCKS, tr=2.0, volumes=300)
    ours = model.predict(theta[None])[..., 0].T
    assert ours == pytest.approx(full.values, abs=2e-3 * np.abs(ours).max())


def test_an_offset_delays_one_region_alone(series):
    def bold(model, **options):
        return TaskModel(model, series, **options).predict(THETA[None])

    mixed = bold(TASK, offsets={"V5": -1.0})
    assert mixed[1] == pytest.approx(bold(replace(TASK, delay=1.0))[1], abs=1e-10)
    assert mixed[0] == pytest.approx(bold(TASK)[0], abs=1e-10)


def test_spm_samples_a_centred_model_at_rest_when_the_delay_is_0(series):
    model = TaskModel(replace(TASK, delay=0.0, centre=True), series, spm=True)
    bold = model.predict(THETA[None])
    assert not bold[:, 0].any()
    assert bold[0, 2, 0] < 0


def test_the_truth_and_the_noise_are_recovered(fit):
    assert fit.status == "converged"
    assert (np.abs(fit.posterior.mean - THETA) < 3 * fit.posterior.sd).all()
    assert fit.noise / fit.scale == pytest.approx(0.2, rel=0.15)
    assert bdcm(noisy(ar1=0.5), TASK).ar1 == pytest.approx(0.5, abs=0.15)


def test_rates_are_the_posterior_in_hz(fit, series):
    posterior = fit.posterior
    draws = np.random.default_rng(0).multivariate_normal(
        posterior.mean, posterior.covariance, 40000
    )
    rates = TaskModel(TASK, series).rates(draws)
    expected = np.c_[rates.mean(axis=0), rates.std(axis=0), np.quantile(rates, [0.05, 0.95], 0).T]
    found = fit.rates[["mean", "sd", "low", "high"]].to_numpy()
    assert (np.abs(found - expected) < 0.05 * expected[:, 1:2]).all()


def test_the_true_model_has_the_most_evidence(fit, series):
    lacking = bdcm(series, TASK.without("Motion: V1 -> V5"))
    assert fit.posterior.free_energy > lacking.posterior.free_energy + 3


def test_region_order_does_not_matter(fit, series):
    other = bdcm(series, replace(TASK, regions=["SPC", "V1", "V5"])).posterior
    assert other.select(fit.posterior.names).mean == pytest.approx(fit.posterior.mean, abs=1e-4)


def test_censored_volumes_are_not_read_and_runs_add_their_evidence(fit, series):
    values, valid = series.values.copy(), np.arange(300) % 17 != 0
    values[~valid] = 1e3
    censored = TimeSeries.from_array(values + 7, regions=TASK.regions, tr=2.0, valid=valid)
    both = bdcm(TimeSeries.join([replace(censored, events=series.events), noisy(1)]), TASK)
    assert (np.abs(both.posterior.mean - THETA) < 3 * both.posterior.sd).all()
    two, one = (np.linalg.inv(each.posterior.covariance)[8, 8] for each in (both, fit))
    assert two / one == pytest.approx(2, rel=0.3)
    assert np.isnan(both.observed[:300][~valid]).all()


def test_a_low_pass_filter_adds_no_certainty(fit, series):
    smooth = signal.sosfiltfilt(signal.butter(5, 0.08, fs=0.5, output="sos"), series.values, axis=0)
    filtered = bdcm(replace(series, values=smooth), TASK)
    assert filtered.step == 3
    assert filtered.posterior.sd == pytest.approx(fit.posterior.sd, rel=0.2)


def test_noise_is_a_poor_fit_whose_connections_are_mostly_the_priors(fit, series):
    found = bdcm(replace(series, values=np.random.default_rng(2).normal(size=(300, 3))), TASK)
    assert found.status == "poor fit"
    noise, real = (each.posterior.table()["prior_share"][3:7] for each in (found, fit))
    assert real.max() < 0.5 < noise.min()


def test_fixed_rates_are_held(series):
    rates = bdcm(series, TASK, fixed={"V1 -> V1": -0.6, "V5 -> V1": 0.05}).rates
    held = rates.set_index("parameter").loc[["V1 -> V1", "V5 -> V1"]]
    assert held[["mean", "low"]].to_numpy() == pytest.approx(np.array([[-0.6] * 2, [0.05] * 2]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": replace(TASK, modulations=["SPC: V1 -> V5"])}, UsageError, "bilinear"),
        ({"fixed": {"Photic -> V1": 0.1}}, UsageError, "other units"),
        ({"offsets": {"V4": 1.0}}, UsageError, "V4"),
        ({"confounds": np.ones((7, 1))}, DataError, "shape"),
        ({"high_pass": 0.25}, DataError, "high-pass"),
    ],
)
def test_bad_input_is_named(series, options, error, message):
    with pytest.raises(error, match=message):
        bdcm(series, **{"model": TASK, **options})
