from dataclasses import replace

import numpy as np
import pytest

from benchmarks import bayesian_accuracy as accuracy
from bidsconn.errors import Excluded, UsageError
from bidsconn.models import spdcm
from bidsconn.models.bayesian import balloon
from bidsconn.models.bayesian.spectral import terms_between
from bidsconn.models.bayesian.spectral_model import SpectralModel, as_real
from bidsconn.timeseries import TimeSeries
from tests.simulated_dcm import resting_bold

CHAIN = np.array([[0, 0.4, 0], [0, 0, 0.4], [0, 0, 0]])
REGIONS, HZ = ["a", "b", "c"], np.linspace(1 / 128, 1 / 8, 32)


@pytest.fixture(scope="module")
def series():
    values = resting_bold(CHAIN, np.random.default_rng(0), volumes=600, tr=2.0, noise=0.25)
    return TimeSeries.from_array(values, regions=REGIONS, tr=2.0)


def test_derivatives_equal_central_differences():
    rng = np.random.default_rng(1)
    model = SpectralModel(REGIONS, terms_between(REGIONS, ["a -> b", "c -> a", "b -> a"]), HZ)
    theta, frame = 0.2 * rng.normal(size=18), rng.normal(size=(32, 3, 6)).view(complex)
    nudges = 1e-6 * np.eye(18)
    change = (model.spectra(theta + nudges) - model.spectra(theta - nudges)) / 2e-6
    expected = as_real(frame @ change @ frame.conj().mT).swapaxes(0, 1)
    assert model.slopes(theta, frame) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_the_transfer_function_is_that_of_the_task_models_state_equation():
    model = SpectralModel(REGIONS, terms_between(REGIONS, None), HZ)
    theta = 0.2 * np.random.default_rng(2).normal(size=21)
    parts, system = model.parts(theta), np.zeros((5, 3, 5, 3))
    system[0, :, 0] = parts.coupling
    for slope in balloon.slopes():
        factor = np.exp(slope.decay * parts.decay + slope.transit * parts.transit)[0]
        system[slope.row, :, slope.column] = np.diag(slope.value * factor)
    states = np.linalg.inv(2j * np.pi * HZ[:, None, None] * np.eye(15) - system.reshape(15, 15))
    by_v, by_q, _ = balloon.bold_slopes(0.0, 0.0, theta[-1])
    expected = (by_v * states[:, 9:12, :3] + by_q * states[:, 12:, :3]) / 16
    assert model.transfer(theta) == pytest.approx(expected)


def test_a_chain_is_found_and_reads_source_to_target(series):
    fit = spdcm(series)
    table = fit.posterior.table().set_index("parameter")
    assert fit.status == "converged"
    assert fit.weights[0, 1] == table.loc["a -> b", "mean"]
    assert (
        table.loc[["a -> b", "b -> c"], "low"] > table.loc[["b -> a", "c -> b"], "mean"].max()
    ).all()
    assert table.loc["a -> b", "prior_share"] < 0.5 < table.loc["transit: a", "prior_share"] <= 1


def test_the_true_model_has_more_evidence_than_its_reverse(series):
    right, wrong = (spdcm(series, connections=c) for c in (["a->b", "b->c"], ["b->a", "c->b"]))
    assert right.posterior.free_energy > wrong.posterior.free_energy + 3
    assert right.weights[1, 0] == 0


def test_region_order_units_and_baselines_do_not_matter(series):
    other = series.select(["c", "a", "b"])
    other = replace(other, values=1000 * other.values + [5, 9000, -3])
    assert spdcm(other).weights == pytest.approx(
        spdcm(series).weights[[2, 0, 1]][:, [2, 0, 1]], abs=1e-6
    )


@pytest.mark.parametrize("spm", [False, True])
@pytest.mark.parametrize("gap", ["censored", "runs"])
def test_no_lag_spans_a_gap(series, gap, spm):
    def joined(first, second):
        if gap == "runs":
            values, run = np.vstack([first, second + 50]), np.repeat([0, 1], 300)
            return TimeSeries.from_array(values, tr=2.0, run=run)
        values = np.vstack([first, np.full((1, 3), 1e6), second])
        return TimeSeries.from_array(values, tr=2.0, valid=np.arange(601) != 300)

    halves = np.split(series.values, 2)
    one, other = (spdcm(joined(*order), spm=spm) for order in (halves, halves[::-1]))
    assert one.rows == 600 - 2 * 8
    assert one.weights == pytest.approx(other.weights, abs=1e-5)


def test_low_passed_series_are_fitted_in_their_band(series):
    hz = np.fft.rfftfreq(600, 2.0)[:, None]
    kept = np.fft.irfft(np.fft.rfft(series.values, axis=0) * ((hz > 0.01) & (hz < 0.08)), axis=0)
    fit = spdcm(kept, tr=2.0)
    assert 0.01 < fit.frequencies[0] < 0.05 < fit.frequencies[-1] < 0.08
    assert fit.weights == pytest.approx(spdcm(series).weights, abs=0.1)
    assert spdcm(kept, tr=2.0, spm=True).frequencies[-1] == 0.125
    assert spdcm(series, band=(0.02, 0.1)).frequencies[[0, -1]].tolist() == [0.02, 0.1]


def test_intervals_cover_the_truth_nine_times_in_ten():
    rng, covered = np.random.default_rng(5), []
    for scenario in ["TR 2 s", "band-passed", "two runs, 5% censored"] * 8:
        truth, series = accuracy.stable(lambda scenario=scenario: accuracy.rest(rng, scenario))
        table = spdcm(series).posterior.table()[:25]
        covered += list((table["low"] < truth.ravel()) & (truth.ravel() < table["high"]))
    assert 0.85 < np.mean(covered) < 0.95  # 600 intervals: 4 standard errors


@pytest.mark.slow
def test_spm_confines_many_regions_to_eight_modes():
    values = resting_bold(np.zeros((9, 9)), np.random.default_rng(3), volumes=300, tr=2.0)
    posterior = spdcm(values, tr=2.0, spm=True).posterior
    weakest = np.linalg.svd(values - values.mean(axis=0))[2][-1]
    moved = (posterior.mean - posterior.prior_mean)[:81].reshape(9, 9)
    assert np.linalg.matrix_rank(posterior.prior_covariance[:81, :81]) == 64
    assert np.abs([moved @ weakest, weakest @ moved]).max() < 1e-10 < np.abs(moved).max()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda y: {"data": y, "tr": None}, UsageError, "repetition time"),
        (lambda y: {"data": y[:, :1]}, Excluded, "2 to 32 regions"),
        (lambda y: {"data": y[:25]}, Excluded, "Only 23 usable volumes"),
        (lambda y: {"data": y * [1, 0, 1]}, Excluded, "constant"),
        (lambda y: {"data": y[:, [0, 1, 1]]}, Excluded, "copy"),
        (lambda y: {"data": y, "band": (0.01, 0.3)}, UsageError, "Nyquist"),
        (lambda y: {"data": y, "connections": ["0 -> 7"]}, UsageError, "not among"),
    ],
)
def test_bad_input_is_named(series, change, error, message):
    with pytest.raises(error, match=message):
        spdcm(**{"tr": 2.0, **change(series.values)})
