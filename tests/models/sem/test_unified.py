"""uSEM and euSEM on known models, and on bad input."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from bidsconn.errors import Excluded, UsageError
from bidsconn.methods.options import build, from_preset
from bidsconn.methods.usem.fit import model_options
from bidsconn.methods.usem.settings import UsemSettings
from bidsconn.models import hrf, usem
from bidsconn.models.sem.rules import Rules
from bidsconn.simulate import beltz_weights, usem_series
from bidsconn.timeseries import Event, TimeSeries

OWN_LAGS = {"A[t-1] -> A", "B[t-1] -> B", "C[t-1] -> C"}
FIRST = OWN_LAGS | {"C -> A", "A[t-1] -> B"}
SECOND = FIRST | {"C[t-2] -> C"}
PAPER = model_options(build(from_preset("beltz2015")))


def beltz(order=2, volumes=500, seed=0):
    series = usem_series(beltz_weights(order=order), volumes=volumes, seed=seed)
    return pd.DataFrame(series, columns=list("ABC"))


def test_validation_finds_the_second_order_and_records_how():
    found = usem(beltz())
    assert (set(found.paths), found.order, found.whiteness.white) == (SECOND, 2, True)
    assert found.validation[["option", "order", "white"]].to_numpy().tolist() == [
        ["start", 1, False],
        ["a", 2, True],
    ]
    assert found.validation["absent_path"][0] == "C[t-2] -> C"
    assert ("attempt 2", "add", "C[t-2] -> C") in {r[1:4] for r in found.steps.itertuples()}
    assert ((found.weights != 0) == (beltz_weights() != 0)).all()


def test_many_missing_paths_lead_to_a_new_search():
    weights = np.stack([np.zeros((5, 5)), 0.3 * np.eye(5), 0.4 * np.eye(5)])
    found = usem(usem_series(weights, volumes=500))
    assert found.validation["option"].tolist() == ["start", "b"]
    assert ((found.weights != 0) == (weights != 0)).all()


def test_the_papers_rules_start_from_nothing_and_trust_the_two_of_four_rule():
    found = usem(beltz(), **PAPER)
    assert set(found.edges["level"]) == {"individual"}
    assert found.steps["threshold"].to_numpy() == pytest.approx(3.8415, abs=1e-4)
    assert found.validation["white"].equals(found.validation["two_of_four"])
    assert "C[t-2] -> C" in found.paths


def test_a_direction_chosen_too_early_is_reversed():
    results = {turn: [usem(beltz(2, 200, s), reorient=turn) for s in range(20)] for turn in (0, 1)}
    right = [sum("C -> A" in found.paths for found in results[turn]) for turn in (0, 1)]
    assert right[1] > right[0]
    assert any("reverse" in set(found.steps["action"]) for found in results[1])


def test_a_confirmatory_model_is_least_squares_and_is_not_revised():
    import statsmodels.api as sm

    data = beltz()
    found = usem(data, paths=["C->A", " A [t - 1] -> B"])
    assert (set(found.paths), found.whiteness.white) == (FIRST, False)
    assert "not revised" in found.cause and found.whiteness.path == "C[t-2] -> C"
    predictors = pd.DataFrame({"A[t-1] -> A": data["A"].shift(), "C -> A": data["C"], "one": 1})
    ols = sm.OLS(data["A"], predictors, missing="drop").fit()
    edges = found.edges.set_index("path").loc[["A[t-1] -> A", "C -> A"]]
    np.testing.assert_allclose(edges["estimate"], ols.params[:2])
    np.testing.assert_allclose(found.residuals[1:, 0], ols.resid, atol=1e-10)
    assert np.isnan(found.residuals[0]).all()


def test_the_largest_root_is_the_reduced_forms():
    weights = np.array([[[0, 0.5], [-0.3, 0]], [[0.4, 0], [0.2, 0.3]], [[0, 0], [0, 0.3]]])
    paths = ["0 -> 1", "1 -> 0", "1[t-1] -> 0", "1[t-2] -> 1"]
    found = usem(usem_series(weights, volumes=20_000) * [1, 1e4], paths=paths)
    first, second = (weights[1:] @ np.linalg.inv(np.eye(2) - weights[0])).transpose(0, 2, 1)
    roots = np.linalg.eigvals(np.block([[first, second], [np.eye(2), np.zeros((2, 2))]]))
    assert found.largest_root == pytest.approx(abs(roots).max(), abs=0.02)
    assert found.loop_gain == pytest.approx(0.15**0.5, abs=0.05)


def test_an_explosive_series_is_reported():
    data = beltz(volumes=200)
    data["B"] += 1.04 ** np.arange(200)
    assert not usem(data, paths=[]).stationary


@pytest.mark.parametrize("options", [{}, PAPER])
def test_region_order_scale_and_offset_do_not_matter(options):
    for seed in range(5):
        data = beltz(volumes=200, seed=seed)
        moved = (data * [1e-4, 1, 1e4] + [1, -50, 1e6])[["C", "A", "B"]]
        one, other = (usem(d, **options).edges.set_index("path") for d in (data, moved))
        assert set(one.index) == set(other.index)
        np.testing.assert_allclose(one["weight"], other["weight"][one.index], atol=1e-6)


def test_no_lag_spans_a_censored_volume_or_a_run_boundary():
    data = beltz(order=1, volumes=300).to_numpy()
    run, valid = np.repeat([0, 1], 150), np.arange(300) != 40
    plain = usem(TimeSeries.from_array(data, run=run, valid=valid), paths=["2 -> 0"])
    assert np.flatnonzero(np.isnan(plain.residuals[:, 0])).tolist() == [0, 40, 41, 150]
    spoiled = data + 1000 * run[:, None] + 1e6 * ~valid[:, None]
    spoiled, valid = np.roll(spoiled, 150, axis=0), np.roll(valid, 150)
    other = usem(TimeSeries.from_array(spoiled, run=run, valid=valid), paths=["2 -> 0"])
    np.testing.assert_allclose(other.weights, plain.weights, atol=1e-9)
    assert other.whiteness.portmanteau.p == pytest.approx(plain.whiteness.portmanteau.p)


def task_series():
    events = [Event("go", onset, 30) for onset in range(20, 1600, 80)]
    empty = TimeSeries.from_array(np.zeros((800, 3)), regions="ABC", tr=2, events=events)
    task = hrf.task_regressors(empty, ["go"])[:, 0]
    modulation = np.zeros((3, 3))
    modulation[2, 1] = 0.6
    values = usem_series(
        beltz_weights(order=1), volumes=800, task=task, direct=[1, 0, 0], modulation=modulation
    )
    return dataclasses.replace(empty, values=values + 5000), task


def test_eusem_finds_a_direct_effect_and_a_modulation():
    series, task = task_series()
    found = usem(series, inputs=["go"], input_lags=[0])
    assert set(found.paths) == FIRST | {"go -> A", "go: C[t-1] -> B"}
    edges = found.edges.set_index("source")
    assert edges.loc["go: C", ["lag", "kind"]].tolist() == [1, "modulation"]
    assert edges.loc[["go", "go: C"], "estimate"].tolist() == pytest.approx([1, 0.6], abs=0.2)
    frame = pd.DataFrame(series.values, columns=list("ABC")).assign(go=task)
    pd.testing.assert_frame_equal(usem(frame, inputs="go", input_lags=0).edges, found.edges)


def test_an_input_and_its_path_may_have_different_lags():
    series, task = task_series()
    options = {"inputs": "go", "modulation_lags": [1, 2], "autoregressive": False}
    found = usem(series, paths=["go[t-2]: C[t-1] -> B"], **options)
    product = (series.values[1:-1, 2] - series.values[:, 2].mean()) * task[:-2]
    slope = np.polyfit(product, series.values[2:, 1], 1)[0]
    assert found.edges["estimate"].item() == pytest.approx(slope)


def test_required_and_forbidden_paths():
    found = usem(beltz(), required=["B[t-2] -> A"], forbidden=["C -> A", "B[t-1] -> B"])
    assert "B[t-2] -> A" in found.paths
    assert not {"C -> A", "B[t-1] -> B"} & set(found.paths)


def test_a_missing_region_leaves_the_other_paths():
    data = beltz()
    found = usem(data.assign(B=np.nan), required=["A[t-1] -> B"])
    assert found.paths == usem(data[["A", "C"]]).paths
    assert np.isnan(found.weights[:, 1]).all() and found.weights[0, 2, 0] > 0.3


def test_an_unidentified_model_has_a_status_and_no_numbers():
    found = usem(beltz(), paths=["A -> B", "B -> A"], autoregressive=False)
    assert (found.status, found.weights, found.fit) == ("unidentified", None, None)
    assert found.edges.empty


def test_a_direction_that_the_data_cannot_give_is_marked():
    edges = usem(beltz(), paths=["A -> B"], autoregressive=False).edges
    assert edges["reversible"].tolist() == [True]
    assert not usem(beltz()).edges["reversible"].any()


def test_white_noise_gives_an_empty_model():
    found = usem(np.random.default_rng(0).standard_normal((200, 3)), autoregressive=False)
    assert (found.paths, found.whiteness.white, found.stationary) == ((), True, True)


def test_a_model_that_stays_coloured_says_why():
    from scipy import signal

    assert "Raise max_order" in usem(beltz(), max_order=1).cause
    filtered = signal.sosfiltfilt(signal.butter(5, 0.4, output="sos"), beltz(), axis=0)
    found = usem(filtered, low_passed="keep")
    assert found.whiteness.white is False and "low-passed" in found.cause
    weights = np.stack([np.zeros((12, 12)), 0.1 * np.eye(12), 0.8 * np.eye(12)])
    assert "too few usable volumes" in usem(usem_series(weights, volumes=50)).cause


@pytest.mark.parametrize("split", [2, "runs", "conditions"])
def test_splitting_shows_what_changed(split):
    halves = []
    for seed, sign in enumerate([1, -1]):
        weights = beltz_weights()
        weights[1, 0, 1] *= sign
        halves.append(usem_series(weights, volumes=300, seed=seed))
    events = [Event("early", 0, 600, run=0), Event("late", 0, 600, run=1)]
    series = TimeSeries.from_array(
        np.vstack(halves), tr=2, run=np.repeat([0, 1], 300), events=events
    )
    found = usem(series, max_order=1, split=split)
    first, second = (part.weights[1, 0, 1] for part in found.parts.values())
    assert first > 0.3 and second < -0.3
    assert not usem(beltz(), split=split).parts


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda d: d[:25], "Too few usable volumes: 24 "),
        (lambda d: d.where(d.index.to_series() % 2 == 0, axis=0), "Too few usable volumes: 0 "),
        (lambda d: d.assign(D=d["A"] - 2 * d["C"]), "collinear: A, C, D"),
        (lambda d: d.assign(D=1234.567), "never vary within a run: D"),
        (lambda d: d.assign(D=np.arange(len(d))), r"collinear: D, D\[t-1\]"),
        (lambda d: d.assign(A=np.nan, B=np.nan), "needs 2 regions"),
    ],
)
def test_unusable_data_are_excluded(spoil, reason):
    with pytest.raises(Excluded, match=reason):
        usem(spoil(beltz()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_ordr": 2}, "Did you mean 'max_order'"),
        ({"order": 0}, "order must be"),
        ({"stop": "never"}, "stop must be one of"),
        ({"low_passed": "skip"}, "low_passed must be one of"),
        ({"split": 1}, "split"),
        ({"paths": ["A B"]}, "Write the path"),
        ({"paths": ["A -> Z"]}, "ends in no region"),
        ({"paths": ["A[t-4] -> B"]}, "beyond max_order"),
        ({"paths": ["A -> A"]}, "only at a lag"),
        ({"required": "A -> B", "forbidden": "A -> B"}, "both asked for and forbidden"),
        ({"modulated": ["Z"]}, "no region 'Z'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        usem(beltz(), **options)


def test_the_settings_and_the_function_have_the_same_defaults():
    settings = dataclasses.asdict(UsemSettings()) | {"low_passed": None}
    assert settings == dataclasses.asdict(Rules()) | {"paths": ()}


@pytest.mark.slow
def test_the_papers_design_is_recovered_in_nine_seeds_of_ten():
    found = [usem(beltz(volumes=200, seed=seed)) for seed in range(200)]
    assert np.mean([own.order == 2 and set(own.paths) >= SECOND for own in found]) >= 0.9


@pytest.mark.slow
def test_a_first_order_truth_rarely_gets_a_higher_order_or_a_false_path():
    found = [usem(beltz(order=1, volumes=200, seed=seed)) for seed in range(200)]
    assert np.mean([own.order > 1 for own in found]) <= 0.1
    assert np.mean([set(own.paths) != FIRST for own in found]) <= 0.15


@pytest.mark.slow
def test_independent_regions_get_a_path_at_the_stated_rate():
    weights = np.stack([np.zeros((5, 5)), 0.5 * np.eye(5)])
    found = (usem(usem_series(weights, volumes=160, seed=s), revise=False) for s in range(400))
    assert 0.015 < np.mean([len(own.paths) > 5 for own in found]) < 0.085
