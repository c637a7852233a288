"""The tests keep their level after confounds were regressed out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from benchmarks.denoising import false_positives
from bidsconn.errors import DataError
from bidsconn.models import correlation, granger
from bidsconn.timeseries import TimeSeries
from tests.studies import read, run, write_images


@pytest.mark.parametrize("memory", [0.3, 0.7])
def test_false_positive_rates(memory):
    rates = false_positives(memory, 30)
    assert rates[["Pearson", "partial", "Granger"]].between(0.03, 0.07).all()
    assert rates["uSEM not white"] < 0.25


def test_uncounted_confounds_would_double_them():
    assert false_positives(0.7, 10, counted=False)["Pearson"] > 0.1


def test_white_series_lose_one_degree_of_freedom_a_regressor():
    rng = np.random.default_rng(0)
    values, confounds = rng.normal(size=(2000, 10)), rng.normal(size=(2000, 500))
    left = sm.OLS(values, sm.add_constant(confounds)).fit().resid
    series = TimeSeries.from_array(left, confounds=confounds)
    assert series.spent(2000) == 500
    assert granger(series, order=1).freedom == granger(left, order=1).freedom - 500
    assert np.nanmedian(correlation(series).effective_volumes) == pytest.approx(1500, rel=0.02)


def test_cosines_take_only_their_own_band():
    cosines = np.cos(np.pi * np.outer(np.arange(320) + 0.5, np.arange(1, 20)) / 320)
    removed = TimeSeries.from_array(cosines[:, :2], confounds=cosines).removed
    assert removed[0] > 0.9
    assert removed[2:].max() < 0.01
    with pytest.raises(DataError, match="confounds must have"):
        TimeSeries.from_array(cosines, confounds=cosines[1:])


def test_the_loss_reaches_the_methods_and_survives_a_second_pass(tmp_path):
    study, first, second = write_images(tmp_path / "study", 1), tmp_path / "a", tmp_path / "b"
    order = ["--set", "granger.order=1"]
    assert run(study, first, "participant", *order, methods=["granger"]) == 0
    assert run(first, second, "participant", *order, methods=["granger"]) == 0
    counted = read(first, "*granger_edges.tsv")
    pd.testing.assert_frame_equal(counted, read(second, "*granger_edges.tsv"))
    run(first, second, "participant", *order, "granger.count_confounds=false", methods=["granger"])
    nominal = read(second, "*granger_edges.tsv")
    rows, lagged, regressors = 166, 14 + 1, 24 + 2 + 4
    np.testing.assert_allclose(nominal["weight"], counted["weight"])
    np.testing.assert_allclose(counted["f"] / nominal["f"], 1 - regressors / (rows - lagged))
