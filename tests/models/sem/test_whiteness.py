"""The white-noise tests against lavaan and statsmodels, and their false-alarm rates."""

import json

import numpy as np
import pandas as pd
import pytest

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
