"""The forward models and the fits, beside SPM's own."""

import numpy as np
import pytest

from bidsconn.models.bayesian import bdcm, spdcm
from bidsconn.models.bayesian.cross_spectra import shrunken, through_autoregression
from bidsconn.models.bayesian.spectral import prior_of, terms_between
from bidsconn.models.bayesian.spectral_model import SpectralModel
from bidsconn.models.bayesian.task_model import TaskModel
from bidsconn.models.bayesian.task_problem import prior_of as task_prior
from bidsconn.timeseries import TimeSeries
from tests.spm_cases import load, places, task_problem

SPECTRAL = ["nitime_dmn4", "cni044_dmn4", "cni046_dmn4", "netsim1_s01", "netsim1_s02"]


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


def off_peak(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("release", ["spm12", "spm25"])
@pytest.mark.parametrize("name", SPECTRAL)
def test_spectral_features_and_predictions_match(shared, name, release):
    case = load(shared, f"spectral/{name}_{release}")
    regions, hz = case["regions"].tolist(), case["hz"]
    series = TimeSeries.from_array(case["scale"] * (case["y"] - case["y"].mean(axis=0)))
    sample = shrunken(series.lagged(8), spm=True).spectra(hz, float(case["tr"]))
    assert off_peak(sample, case["csd"]) < (1e-4 if name.startswith("cni") else 1e-8)

    terms = terms_between(regions, None)
    order = places(case, [p.name for p in prior_of(regions, terms, spm=True).parameters])
    model = SpectralModel(regions, terms, hz)
    for point, key in (("prior_mean", "prior"), ("Ep", "post")):
        theta = case[point][order]
        assert off_peak(model.transfer(theta, capped=True), case[f"transfer_{key}"]) < 1e-8
        predicted = through_autoregression(model.spectra(theta, capped=True), hz)
        assert off_peak(predicted, case[f"csd_{key}"]) < 1e-8


@pytest.mark.parametrize("name", [*SPECTRAL, *slow("nitime_8")])
def test_spectral_fits_match_spm25(shared, name):
    case = load(shared, f"spectral/{name}_spm25")
    series = TimeSeries.from_array(case["y"], regions=case["regions"], tr=float(case["tr"]))
    fit = spdcm(series, spm=True)
    posterior, order = fit.posterior, places(case, fit.posterior.names)
    assert posterior.mean == pytest.approx(case["Ep"][order], abs=0.005)
    assert posterior.sd == pytest.approx(np.sqrt(np.diag(case["Cp"]))[order], rel=0.01)
    assert posterior.free_energy == pytest.approx(case["F"], abs=0.1)
    between = ~np.eye(len(fit.regions), dtype=bool)
    assert fit.weights[between] == pytest.approx(case["A"].T[between], abs=0.005)


@pytest.mark.parametrize(("spm", "tolerance"), [(True, 1e-8), (False, 2e-3)])
@pytest.mark.parametrize("name", ["attention_forward", "attention_backward", "semantic_sub02"])
def test_predicted_bold_matches(shared, name, spm, tolerance):
    case = load(shared, f"task/{name}")
    model, series = task_problem(case)
    order = places(case, [p.name for p in task_prior(model, {}).parameters])
    if not spm:  # SPM samples a tick early
        series = series.timed(model.delay - float(case["u_dt"]))
    thetas = np.array([case["theta_test"], case["Ep"]])[:, order]
    bold = TaskModel(model, series, spm=spm).predict(thetas).T
    assert off_peak(bold[0], case["bold_test"]) < tolerance
    assert off_peak(bold[1], case["bold_post"]) < tolerance


@pytest.mark.parametrize(
    "name",
    [
        "attention_forward",
        "semantic_sub01",
        *slow("attention_backward", *(f"semantic_sub{n:02}" for n in (3, 4, 5, 6, 7, 9, 10))),
    ],
)
def test_stable_task_fits_match(shared, name):
    case = load(shared, f"task/{name}")
    model, series = task_problem(case)
    fit = bdcm(series, model, confounds=case["X0"], spm=True)
    order = places(case, fit.posterior.names)
    sd = np.sqrt(np.diag(case["Cp"]))[order]
    assert (np.abs(fit.posterior.mean - case["Ep"][order]) < np.minimum(0.1 * sd, 0.01)).all()
    assert fit.posterior.sd == pytest.approx(sd, rel=0.01)
    assert fit.posterior.free_energy == pytest.approx(case["F"], abs=0.5)
    assert -2 * np.log(fit.noise) == pytest.approx(case["h"], abs=0.01)
    assert fit.scale == pytest.approx(case["scale"])
    if name == "attention_forward":
        assert (fit.status, round(fit.variance_explained, 3)) == ("stalled", 0.853)
