"""The white-noise tests against lavaan and statsmodels, and their false-alarm rates."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bidsconn.models import usem
from bidsconn.models.sem import whiteness
from bidsconn.simulate import usem_series


def covariances_of(residuals, lags=3):
    return whiteness.lagged_covariances(residuals, np.zeros(len(residuals)), lags)


@pytest.mark.parametrize("name", ["usem1", "usem1_wishart", "usem2", "usem2_wishart"])
def test_the_white_noise_model_agrees_with_lavaan(data_dir, name):
    case = json.loads((data_dir / "sem" / "lavaan.json").read_text())[f"d_white_{name}"]
    residuals = pd.read_csv(data_dir / "sem" / case["input"], sep="\t").to_numpy()
    covariances, _ = covariances_of(residuals)
    fit = whiteness.white_noise_fit(covariances, len(residuals), wishart="wishart" in name)

    for key in ("chisq", "df", "rmsea", "srmr", "cfi", "nnfi", "gfi", "agfi", "pgfi", "aic", "bic"):
        assert getattr(fit, key) == pytest.approx(case["fit"][key], abs=1e-3), key
    assert fit.good == name.startswith("usem2")
    for one, other, estimate in case["psi"]:  # names read roi<region>t<block>
        at = int(one[3]) - 1, int(other[3]) - 1
        assert covariances[0][at] == pytest.approx(estimate, abs=1e-5)
    indices = whiteness.white_noise_indices(covariances, len(residuals))
    assert ("mi" in case) == ("wishart" in name)
    for source, target, expected in case.get("mi", ()):
        at = int(target[5]) - int(source[5]), int(source[3]) - 1, int(target[3]) - 1
        assert indices[at] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("regions", "df"), [(3, 72), (4, 126), (7, 378)])
def test_degrees_of_freedom_are_the_papers(regions, df):
    noise = np.random.default_rng(0).standard_normal((160, regions))
    assert usem(noise).whiteness.indices.df == df


def test_the_portmanteau_test_agrees_with_statsmodels():
    from statsmodels.tsa.vector_ar.var_model import VAR

    fit = VAR(np.random.default_rng(1).standard_normal((150, 3))).fit(1)
    theirs = fit.test_whiteness(nlags=4, adjusted=True)
    ours = whiteness.portmanteau(*covariances_of(fit.resid, 4), lagged_paths=9)
    assert (ours.statistic, ours.df) == pytest.approx((theirs.test_statistic, theirs.df))
    assert ours.p == pytest.approx(theirs.pvalue)


def test_rows_of_different_stretches_are_never_paired():
    residuals = np.array([[1.0], [2.0], [-1.0], [-2.0]])
    covariances, pairs = whiteness.lagged_covariances(residuals, np.array([0, 0, 1, 1]), 2)
    assert covariances.ravel().tolist() == [10 / 4, 4 / 4, 0]
    assert pairs.tolist() == [4, 2, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("regions", "censored"), [(3, 0.0), (3, 0.1), (14, 0.0)])
def test_false_alarms_at_the_true_model(regions, censored):
    weights = np.stack([0.4 * np.eye(regions, k=1), 0.5 * np.eye(regions)])
    paths = [f"{i} -> {i + 1}" for i in range(regions - 1)]
    alarms = []
    for seed in range(300):
        series = usem_series(weights, volumes=200, seed=seed)
        series[np.random.default_rng([1, seed]).random(200) < censored] = np.nan
        tests = usem(series, paths=paths).whiteness
        alarms.append((tests.portmanteau.p < 0.05, tests.path_p < 0.05, not tests.white))
    portmanteau, path, verdict = np.mean(alarms, axis=0)
    assert 0.01 < portmanteau < 0.09  # 5%, give or take three standard errors
    assert 0.01 < path < 0.09
    assert verdict < 0.13  # the two-of-four rule adds its own


def unsteady(kind, rng, volumes=300, regions=5):
    """Series of a chain whose innovations are white, but not normal with one variance."""
    noise = rng.standard_normal((volumes, regions))
    if kind == "heavy tails":
        noise = rng.standard_t(3, noise.shape)
    elif kind == "shared bouts":
        noise *= np.exp(0.3 * lfilter([1], [1, -0.9], rng.standard_normal(volumes)))[:, None]
    elif kind == "own bouts":
        noise *= np.exp(0.3 * lfilter([1], [1, -0.9], rng.standard_normal(noise.shape), axis=0))
    else:
        noise[-volumes // 5 :] *= 4
    for i in range(regions):
        noise[:, i] = lfilter([1], [1, -0.5], noise[:, i] + (0.4 * noise[:, i - 1] if i else 0))
    return noise


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["heavy tails", "shared bouts", "own bouts", "a noisy end"])
def test_the_verdict_keeps_its_level_when_the_variance_is_unsteady(kind):
    rng, paths = np.random.default_rng(0), [f"{i} -> {i + 1}" for i in range(4)]
    data = [unsteady(kind, rng) for _ in range(200)]
    assert np.mean([not usem(own, paths=paths).whiteness.white for own in data]) < 0.1
    if kind != "heavy tails":
        hosking = [usem(own, paths=paths, whiteness="indices").whiteness for own in data[:50]]
        assert np.mean([own.portmanteau.p < 0.05 for own in hosking]) > 0.2


@pytest.mark.parametrize(("weight", "nearly"), [(0.1, True), (0.3, False)])
def test_the_structure_left_is_the_variance_that_the_missed_paths_explain(weight, nearly):
    weights = np.zeros((3, 4, 4))
    weights[2] = weight * np.roll(np.eye(4), 1, axis=1)
    found = usem(usem_series(weights, volumes=20_000), paths=[])
    tests, error = found.whiteness, 2 * weight / np.sqrt(4 * 20_000)  # of a mean of 4 squares
    squared = weight ** np.array([2, 4, 6])  # the ring is met again at lags 4 and 6
    expected = np.sum(squared / (1 + 2 * squared))  # E[u^2 v^2] is 1 + 2 r^2
    assert tests.structure_left == pytest.approx(expected, abs=4 * error)
    assert (tests.white, tests.nearly_white, bool(found.warnings)) == (False, nearly, not nearly)


def test_one_strong_missed_path_among_many_regions_is_not_nearly_white():
    weights = np.zeros((3, 12, 12))
    weights[2, 0, 1] = 0.5
    tests = usem(usem_series(weights, volumes=2000), paths=[]).whiteness
    assert tests.structure_left < 0.05 and not (tests.white or tests.nearly_white)


def test_the_highest_order_covers_six_seconds():
    weights = np.zeros((8, 3, 3))
    weights[7, 0, 1] = 0.5
    data = usem_series(weights, volumes=600)
    assert "0[t-7] -> 1" in usem(data, tr=0.8).paths
    for options in ({"tr": 2}, {"tr": 0.8, "max_order": 3}, {"tr": 0.8, "conventions": "lisrel"}):
        assert usem(data, **options).order <= 3


def test_a_slow_signal_under_noise_becomes_white_without_false_paths():
    rng = np.random.default_rng(0)
    slow = lfilter([1], [1, -0.93], rng.standard_normal((10, 1200, 6)), axis=1)
    found = [usem(own, tr=0.72) for own in slow + 2 * rng.standard_normal(slow.shape)]
    assert not any(own.validation["white"][0] for own in found)
    assert sum(own.whiteness.white for own in found) >= 8
    assert sum(len(own.edges.query("source != target")) for own in found) <= 3
