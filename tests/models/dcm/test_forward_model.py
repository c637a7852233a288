from dataclasses import replace

import numpy as np
import pytest

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.dcm import Model, simulate
from bidsconn.models.dcm.forward import Forward
from bidsconn.models.dcm.model import terms_of, unreached
from bidsconn.models.hrf import task_regressors
from bidsconn.timeseries import Event, TimeSeries
from tests.dcm_cases import PAIR, PAIR_VALUES, ballooned, blocks, convolved

LOOP = Model(
    ["A", "B", "C"],
    connections=["A -> B", "B -> A", "B -> C", "C -> B"],
    drives=["go -> A", "cue -> C"],
    modulations=["cue: A -> B", "go: C -> C"],
    slices=20,
)
GATED = replace(LOOP, modulations=[*LOOP.modulations, "C: A -> B"])
VALUES = dict(
    zip(
        GATED.parameters,
        [-0.7, -0.6, -0.5, 0.3, 0.2, 0.3, -0.2, 0.1, 0.03, 0.2, -0.3, 1.5],
        strict=True,
    )
)
EVENTS = [
    Event("go", -3.0, 8.3),
    Event("go", 20.1, 12.0, 0.7),
    Event("cue", 2.5, 1.3),
    Event("cue", 25.0, 14.2),
    Event("cue", 30.0, 2.0),
]
CASES = {
    "bilinear": LOOP,
    "nonlinear": GATED,
    "balloon": replace(GATED, hemodynamics="balloon"),
}


def values_of(model):
    return {name: VALUES[name] for name in model.parameters}


def rounding(series):
    """A thousand rounding errors a volume, at the series' size; a stable model only adds them."""
    return 1e3 * np.finfo(float).eps * np.abs(series).max() * len(series)


@pytest.mark.parametrize("case", CASES)
def test_the_simulation_equals_solve_ivp(case):
    model = CASES[case]
    solver = ballooned if case == "balloon" else convolved
    expected = solver(model, values_of(model), EVENTS, np.arange(30) * 2.0)
    ours = simulate(model, values_of(model), EVENTS, tr=2.0, volumes=30).values
    assert np.abs(ours - expected).max() < 1e-7 * np.abs(expected).max()


@pytest.mark.parametrize("case", CASES)
def test_the_sensitivities_equal_finite_differences(case):
    model = CASES[case]
    series = simulate(model, values_of(model), EVENTS, tr=2.0, volumes=30)
    forward, theta = Forward(model, series, terms_of(model)), np.array([*values_of(model).values()])
    analytic = forward(theta, tolerance=1e-10)[:, :, 1:]
    for p, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (forward(theta + sign * step, tolerance=1e-10)[:, :, 0] for sign in (1, -1))
        error = np.abs((up - down) / 2e-5 - analytic[:, :, p]).max()
        assert error < 1e-6 * np.abs(analytic[:, :, p]).max()


def test_a_very_fast_region_gives_the_glm_regressor_for_boxcars_and_sticks():
    model = Model(["X"], drives=["go -> X"], slices=1000)
    events = [Event("go", 3.0, 7.0), Event("go", 21.0, 0.0, 2.0), Event("go", 40.0, 0.0004, 500)]
    series = simulate(model, {"X -> X": -1e5, "go -> X": 1e5}, events, tr=1.0, volumes=70)
    np.testing.assert_allclose(series.values, task_regressors(series, ["go"]), atol=1e-4)


def test_each_run_starts_at_rest_with_its_own_events():
    second = [Event("go", 0.0, 6.0), Event("cue", 2.0, 30.0)]
    both = blocks(40) + [event._replace(run=1) for event in second]
    joined = simulate(PAIR, PAIR_VALUES, both, tr=2.0, volumes=[20, 15]).values
    apart = [
        simulate(PAIR, PAIR_VALUES, e, tr=2.0, volumes=n)
        for e, n in ((blocks(40), 20), (second, 15))
    ]
    np.testing.assert_allclose(
        joined, np.vstack([run.values for run in apart]), atol=rounding(joined)
    )


def test_a_delay_samples_later():
    late = simulate(replace(PAIR, delay=1.0), PAIR_VALUES, blocks(60), tr=2.0, volumes=30)
    fine = simulate(PAIR, PAIR_VALUES, blocks(60), tr=1.0, volumes=60)
    np.testing.assert_allclose(late.values, fine.values[1::2], atol=rounding(fine.values))


@pytest.mark.parametrize("centre", [False, True])
def test_a_delay_counts_once_whoever_states_it(centre):
    model = replace(PAIR, centre=centre)
    late = simulate(replace(model, delay=1.0), PAIR_VALUES, blocks(60), tr=2.0, volumes=30)
    theta = np.array(list(PAIR_VALUES.values()))
    for delay in (0.0, 1.0, 1.75):
        predicted = Forward(replace(model, delay=delay), late.timed(1.0))(theta)
        np.testing.assert_allclose(predicted[:, :, 0].T, late.values, atol=rounding(late.values))


def test_a_delay_applies_only_to_the_runs_of_unknown_timing():
    run = TimeSeries.from_array(np.ones((9, 1)), tr=2.0, events=[Event("go", 10.0, 1.0)])
    joined = TimeSeries.join([run.timed(0.0), run, run.timed(0.75)]).timed(1.0)
    assert [event.onset for event in joined.events] == [10, 9, 9.25]


def test_centred_inputs_give_a_series_with_no_mean():
    model = Model(["X"], drives=["go -> X"], centre=True)
    values = simulate(
        model, {"X -> X": -1, "go -> X": 1}, blocks(2600), tr=2.0, volumes=1300
    ).values
    assert abs(values.mean()) < 0.01 * values.std()


def test_noise_has_the_stated_ratio():
    clean, noisy = (
        simulate(PAIR, PAIR_VALUES, blocks(4000), tr=2.0, volumes=2000, snr=snr).values
        for snr in (None, 3)
    )
    np.testing.assert_allclose(clean.std(axis=0) / (noisy - clean).std(axis=0), 3, rtol=0.05)


def test_a_reduced_model_loses_what_depends_on_the_removed_part():
    assert GATED.without("C").parameters == (
        *("A -> A", "B -> B", "A -> B", "B -> A", "go -> A", "cue: A -> B"),
    )
    assert GATED.without("A->B").modulations == ("go: C -> C",)
    assert GATED.without("cue").inputs == ("go",)
    assert unreached(PAIR.without("X -> Y")) == ["Y"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"connections": ["X - Y"]}, "Write it like 'V1 -> V5'"),
        ({"connections": ["X -> y"]}, "Did you mean 'Y'"),
        ({"modulations": ["X -> Y"]}, "Motion: V1 -> V5"),
        ({"drives": ["X -> Y"]}, "Move it to connections"),
        ({"drives": []}, "silent without a driving input"),
        ({"regions": ["X", "Y", "X"]}, "each named once"),
    ],
)
def test_a_bad_model_says_what_to_write(options, message):
    with pytest.raises(UsageError, match=message):
        replace(PAIR, **options)


def test_a_simulation_refuses_what_it_cannot_do():
    options = {"tr": 2.0, "volumes": 100}
    with pytest.raises(UsageError, match="grows without bound"):
        simulate(PAIR, PAIR_VALUES | {"X -> X": 0.5}, blocks(200), **options)
    with pytest.raises(UsageError, match="add Y -> Y"):
        simulate(PAIR, {"X -> X": -1}, blocks(200), **options)
    with pytest.raises(Excluded, match="no events of trial type 'cue'"):
        simulate(PAIR, PAIR_VALUES, blocks(200)[:3], **options)
