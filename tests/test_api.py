"""The public functions as a notebook calls them."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import kruskal

from bidsconn import load, models, simulate, stats
from bidsconn.errors import BidsconnError, DataError, Excluded, UsageError
from bidsconn.models import dcm
from bidsconn.models.bayesian import Posterior
from bidsconn.stats import bayesian
from bidsconn.timeseries import Event, TimeSeries

CHAIN = np.diag([0.7, 0.7], 1)
TABLES = [
    pd.DataFrame(simulate.network_bold(CHAIN, volumes=100, tr=2.0, seed=s), columns=list("ABC"))
    for s in range(3)
]
EVENTS = pd.DataFrame({"onset": [10.0, 50, 90, 130], "duration": 15.0, "trial_type": "go"})
MODEL = dcm.Model(["A"], drives=["go -> A"])
VALUES = {"A -> A": -0.6, "go -> A": 0.4}
#: Each model on one subject's table, and the numbers of its result.
MODELS = {
    "correlation": (lambda t: models.correlation(t), lambda r: r.pearson),
    "cdd": (lambda t: models.cdd(t), lambda r: r.rho2),
    "granger": (lambda t: models.granger(t), lambda r: r.causality),
    "skew": (lambda t: models.skew(t), lambda r: r.partial),
    "usem": (lambda t: models.usem(t), lambda r: r.edges["weight"]),
    "gimme": (lambda t: models.gimme([t, t]), lambda r: r.subjects["0"].edges["weight"]),
    "esem": (lambda t: models.esem([t, t], [("0", "1"), ("1", "2")]), lambda r: r.edges["weight"]),
    "spdcm": (lambda t: models.spdcm(t, tr=2.0), lambda r: r.weights),
    "verdict": (lambda t: models.verdict({"a": t, "b": t}, tr=2.0), lambda r: r.noise),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_mask_and_pd_na_censor_as_nan_does(name):
    fit, numbers = MODELS[name]
    values = TABLES[0].to_numpy().copy()
    values[[5, 40], 1] = 9999
    masked = np.ma.masked_equal(values, 9999)
    frame = pd.DataFrame(values).convert_dtypes().mask(masked.mask)
    expected = numbers(fit(masked.filled(np.nan)))
    for given in (masked, list(masked), frame, frame.astype(object)):
        np.testing.assert_array_equal(numbers(fit(given)), expected)


@pytest.mark.parametrize("name", MODELS)
def test_a_constant_region_and_a_clock_are_named(name):
    fit, _ = MODELS[name]

    def said(values):
        try:
            return " ".join(fit(values).warnings)
        except Excluded as error:
            return str(error)

    clean = said(TABLES[0].to_numpy())
    assert "constant" not in clean and "no region" not in clean
    assert "constant, and have no results: 3" in said(np.c_[TABLES[0], np.ones(100)])
    assert "'3' counts volumes or time" in said(np.c_[TABLES[0], np.arange(100) * 2.0])


def test_a_transposed_array_is_named_and_a_wide_one_is_not():
    tall = simulate.network_bold(np.zeros((60, 60)), volumes=120, tr=2.0)
    white = np.random.default_rng(0).normal(size=(60, 120))
    for values in (tall.T, TimeSeries.from_array(tall.T), white):
        assert "(volumes, regions)" in models.correlation(values).warnings[-1]
    assert "(volumes, regions)" not in " ".join(models.correlation(tall[:50]).warnings)
    with pytest.raises(Excluded, match=r"\(volumes, regions\)"):
        models.granger(TABLES[0].T)


def test_a_task_input_is_no_odd_region():
    table = TABLES[0].assign(go=np.arange(100) // 10 % 2)
    assert "no region" not in " ".join(models.usem(table, inputs=["go"]).warnings)


def test_events_may_be_a_data_frame():
    listed = tuple(Event("go", onset, 15.0) for onset in EVENTS["onset"])
    untidy = pd.concat([EVENTS, EVENTS[:1].assign(trial_type=pd.NA)]).convert_dtypes()
    for given in (EVENTS, untidy, EVENTS.to_dict("records"), [tuple(e) for e in listed]):
        assert TimeSeries.from_array(TABLES[0], tr=2, events=given).events == listed
    made = [dcm.simulate(MODEL, VALUES, e, tr=2, volumes=90, snr=9) for e in (EVENTS, listed)]
    np.testing.assert_array_equal(made[0].values, made[1].values)
    fits = [
        dcm.fit(pd.DataFrame({"A": made[0].values[:, 0]}), MODEL, tr=2, events=e, starts=1)
        for e in (EVENTS, listed)
    ]
    assert fits[0].chi2 == fits[1].chi2


def test_events_in_a_frame_reach_their_own_run():
    def events(frame, run):
        return TimeSeries.from_array(TABLES[0], tr=2, run=run, events=frame).events

    two = np.repeat([1, 2], 50)
    placed = events(EVENTS.assign(run=[1, 1, 2, 2], modulation=0.5), two)
    assert [(e.run, e.amplitude) for e in placed] == [(1, 0.5), (1, 0.5), (2, 0.5), (2, 0.5)]
    assert {event.run for event in events(EVENTS, 3)} == {3}
    for frame in (EVENTS, EVENTS.assign(run=0), EVENTS.drop(columns="onset")):
        with pytest.raises(DataError, match="events"):
            events(frame, two)


def test_a_missing_flag_is_no_valid_volume_and_inputs_may_be_a_frame():
    valid = pd.array([pd.NA] + [True] * 99, "boolean")
    series = TimeSeries.from_array(TABLES[0], valid=valid, inputs=TABLES[1][["A"]])
    assert series.valid.sum() == 99 and list(series.inputs) == ["A"]


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    columns = {"group": list("ab" * 24), "site": list("xxyyzz" * 8), "age": rng.normal(size=48)}
    return pd.DataFrame(columns).assign(y=rng.normal(size=48))


def test_text_and_categories_are_factors_as_in_statsmodels(people):
    holed = people.assign(site=people["site"].mask(people.index < 3)).convert_dtypes()
    fitted = smf.ols("y ~ group + site + age", people[3:]).fit()
    found = stats.glm(holed["y"], list(holed["group"]), holed[["site", "age"]], permutations=20)
    assert found.n[0] == 45
    assert found.effect[0] == pytest.approx(fitted.params["group[T.b]"])
    coded = holed["site"].map({"x": 1, "y": 2, "z": 3}).astype("category")
    for site in (holed["site"], coded):
        found = stats.glm(holed["y"], site, holed[["group", "age"]], permutations=20)
        expected = fitted.f_test("site[T.y] = 0, site[T.z] = 0").fvalue
        assert found.statistic[0] == pytest.approx(expected)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "n/a", np.ma.masked])
def test_a_missing_label_is_no_group(people, gap):
    y, group, site = (people[name].to_numpy() for name in ("y", "group", "site"))
    holed = [*[gap] * 4, *group[4:]]
    if gap is np.ma.masked:
        holed = np.ma.array(group, mask=np.arange(48) < 4)
    expected = kruskal(y[4::2], y[5::2]).statistic
    assert stats.kruskal(y, holed).statistic[0] == pytest.approx(expected)
    for test in (stats.glm, stats.qanova, lambda v, g: stats.med2way(v, g, site[-len(g) :]).first):
        found, without = test(y, holed), test(y[4:], group[4:])
        assert (found.p[0], found.n[0]) == (without.p[0], 44)


def test_masked_outcomes_and_p_values_are_missing(people):
    masked = np.ma.array(people["y"], mask=np.arange(48) < 4)
    for values in (masked, people["y"].convert_dtypes().mask(masked.mask)):
        assert stats.kruskal(values, people["group"]).n[0] == 44
    for p in (np.ma.masked_equal([0.01, 9, 0.04], 9), pd.Series([0.01, pd.NA, 0.04])):
        np.testing.assert_allclose(stats.fdr(p), [0.02, np.nan, 0.04])


@pytest.mark.parametrize("p", [[2, 0.5], [-1, 0.5], [np.inf], ["low"]])
def test_what_is_no_p_value_is_refused(p):
    with pytest.raises(UsageError):
        stats.fdr(p)


Y, G = np.random.default_rng(0).normal(size=24), np.arange(24) % 2
POSTERIORS = [Posterior(("a",), y, np.eye(1) / 4, np.zeros(1), np.eye(1)) for y in Y[:4, None]]
#: A call that works, for every public function.
CALLS = {
    **dict.fromkeys((models.correlation, models.cdd, models.granger), (TABLES[0],)),
    **dict.fromkeys((models.skew, models.usem, TimeSeries.from_array), (TABLES[0],)),
    models.gimme: (TABLES,),
    models.esem: (TABLES, ["A -> B", "B -> C"]),
    models.verdict: (TABLES, {"tr": 2.0}),
    dcm.Model: (["A"], {"drives": ["go -> A"]}),
    dcm.simulate: (MODEL, VALUES, EVENTS, {"tr": 2.0, "volumes": 90}),
    dcm.fit: (TABLES[0], MODEL, {"tr": 2.0, "events": EVENTS, "starts": 1, "effort": 1}),
    models.bdcm: (TABLES[0], MODEL, {"tr": 2.0, "events": EVENTS, "ar1": False}),
    models.spdcm: (TABLES[0], {"tr": 2.0}),
    bayesian.peb: (POSTERIORS, {}),
    bayesian.leave_one_out: (POSTERIORS, np.c_[np.ones(4), Y[:4]], "covariate 1"),
    bayesian.search: (bayesian.peb(POSTERIORS), {}),
    bayesian.compare: (bayesian.peb(POSTERIORS), {"on": [], "off": ["a"]}, {}),
    bayesian.reduce: (POSTERIORS[0], [0], [0.5]),
    bayesian.select_model: (Y.reshape(-1, 2), {}),
    stats.glm: (Y, G, {"permutations": 20}),
    stats.kruskal: (Y, G),
    stats.qanova: (Y, G),
    stats.med2way: (Y, G, np.arange(24) // 12),
    stats.fdr: ([0.5],),
    simulate.network_bold: (CHAIN, {"volumes": 30, "tr": 2.0}),
    simulate.balloon_bold: (CHAIN, {"volumes": 5, "tr": 2.0}),
    simulate.lee_copula: ({"minutes": 1},),
    simulate.lee_var: ({"steps": 50},),
    simulate.usem_series: (simulate.beltz_weights(), {"volumes": 30}),
    simulate.beltz_weights: ({},),
    simulate.path_model: ({("A", "B"): 0.5}, {"subjects": 1}),
    simulate.zhang_model: ("1", {"volumes": 30}),
}


@pytest.mark.slow
@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_a_wrong_type_in_any_argument_raises_our_own_error(function):
    signature, words = inspect.signature(function), list(CALLS[function])
    options = words.pop() if isinstance(words[-1], dict) else {}
    good = signature.bind(*words, **options).arguments
    function(**good)
    names = [name for name in signature.parameters if name != "options"]
    names += ["order", "alpha", "inputs", "required", "split"] * ("options" in signature.parameters)
    foreign = []
    for name in names:
        for wrong in ("text", None, 2.5, [None], {"a": "b"}):
            try:
                function(**good | {name: wrong})
            except BidsconnError:
                pass
            except Exception as error:
                foreign.append((name, wrong, error))
    assert not foreign


def test_wrong_types_are_named_and_the_functions_still_pickle():
    with pytest.raises(UsageError, match="conditional must be True or False; got 'False'"):
        models.granger(TABLES[0], conditional="False")
    with pytest.raises(UsageError, match="volumes must be a whole number"):
        simulate.zhang_model("1", volumes="many")
    with pytest.raises(DataError, match="column 'who'"):
        models.correlation(TABLES[0].assign(who="me"))
    with pytest.raises(UsageError, match="folder must be"):
        load(None)
    for function in (models.usem, stats.glm, dcm.fit, simulate.network_bold):
        assert pickle.loads(pickle.dumps(function)) is function
