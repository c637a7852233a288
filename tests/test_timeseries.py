import numpy as np
import pandas as pd
import pytest

from bidsconn.errors import DataError, UsageError
from bidsconn.timeseries import Event, TimeSeries


@pytest.mark.parametrize("order", [0, 1, 3])
def test_no_lagged_row_spans_a_censored_volume_or_a_run_boundary(order):
    rng = np.random.default_rng(order)
    valid, run = rng.random(200) > 0.15, np.repeat([0, 1, 2], [70, 2, 128])
    series = TimeSeries.from_array(np.arange(200.0)[:, None], valid=valid, run=run)
    expected = [
        list(range(t, t - order - 1, -1))
        for t in range(order, 200)
        if valid[t - order : t + 1].all() and run[t - order] == run[t]
    ]
    assert series.lagged(order)[:, :, 0].tolist() == expected


def test_an_empty_column_is_a_missing_region_and_a_gap_censors_its_row():
    frame = pd.DataFrame({"a": [1, 2, 3.0], "b": np.nan, "c": [1, np.nan, 2]})
    series = TimeSeries.from_array(frame)
    assert series.valid.tolist() == [True, False, True]
    assert series.drop_missing().regions == ("a", "c")


def test_joined_runs_keep_their_events_and_lose_a_region_that_one_lacks():
    whole = TimeSeries.from_array(np.ones((4, 2)), tr=2)
    partial = TimeSeries.from_array([[1, np.nan]] * 3, tr=2, events=[Event("go", 1, 2)])
    joined = TimeSeries.join([whole, partial])
    assert joined.valid.all()
    assert joined.present.tolist() == [True, False]
    assert joined.events == (Event("go", 1, 2, run=1),)
    assert joined.lag_rows(1).tolist() == [1, 2, 3, 5, 6]


def test_runs_with_different_repetition_times_are_not_joined():
    with pytest.raises(DataError, match="--per-run"):
        TimeSeries.join([TimeSeries.from_array(np.ones((4, 2)), tr=tr) for tr in (2, 3)])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2, 3], {}, "shape"),
        ([["a", "b"]], {}, "numbers"),
        ([[1, np.inf]], {}, "infinite"),
        ([[1, 2]], {"regions": ["a", "a"]}, "doubled: a"),
        ([[1]] * 3, {"run": [0, 1, 0]}, "adjacent"),
        ([[1]] * 3, {"tr": 0}, "positive"),
    ],
)
def test_bad_series_are_refused(data, options, message):
    with pytest.raises((DataError, UsageError), match=message):
        TimeSeries.from_array(data, **options)
