"""uSEM and GIMME at the step that a band can carry."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.usem_real import band_passed, between, cohorts, delayed_pairs, recovery, strangers
from bidsconn.errors import Excluded
from bidsconn.models import gimme, hrf, usem
from bidsconn.timeseries import Event, TimeSeries

BAND = 2.0, 0.01, 0.08  # a step of 3


def pairs(seed=0, seconds=600):
    return band_passed(delayed_pairs(2.0, seed, seconds), *BAND)


def test_lags_and_orders_are_in_volumes_and_every_phase_is_used():
    data = pairs()
    found = usem(data, paths=["0[t-1] -> 1"], forbidden=["7[t-2] -> 7"])
    assert (found.step, found.order, found.n_obs) == (3, 3, 297)
    assert 75 < found.effective_rows < 105  # twice the bandwidth times the duration is 84
    assert set(found.edges["lag"]) == {3} and "7[t-3] -> 7" not in found.paths
    edge = found.edges.set_index("path").loc["0[t-3] -> 1"]
    past = np.column_stack([data[:-3, :2], np.ones(297)])
    assert edge["estimate"] == pytest.approx(np.linalg.lstsq(past, data[3:, 1])[0][0])
    assert found.weights[3, 0, 1] == edge["weight"] and not found.weights[1:3].any()
    assert usem(data, paths=found.paths).paths[-1] == "0[t-3] -> 1"


def test_the_sources_conventions_keep_the_series_as_they_are():
    for options in ({"low_passed": "keep"}, {"conventions": "rgimme"}, {"conventions": "lisrel"}):
        found = usem(pairs(), paths=[], **options)
        assert found.step == 1 and "low-passed" in found.warnings[0]
    assert usem(pairs(), paths=[], conventions="lisrel", low_passed="step").step == 3


def test_no_row_spans_a_censored_volume_or_a_run_boundary():
    run, valid = np.repeat([0, 1], 150), np.arange(300) != 60
    found = usem(TimeSeries.from_array(pairs(), run=run, valid=valid), paths=[])
    without = np.flatnonzero(np.isnan(found.residuals[:, 0])).tolist()
    assert without == [0, 1, 2, 60, 61, 62, 63, 150, 151, 152]


def test_region_order_and_scale_do_not_matter():
    data = pd.DataFrame(pairs(1))
    one, other = usem(data), usem((data * 10.0 ** np.arange(-4, 4)).iloc[:, ::-1])
    assert set(one.paths) == set(other.paths)
    assert one.whiteness.portmanteau.p == pytest.approx(other.whiteness.portmanteau.p)


def test_too_little_evidence_is_refused_in_volumes():
    with pytest.raises(Excluded, match=r"47 follow 3 .* worth \d+ after the low-pass filter"):
        usem(TimeSeries.from_array(pairs()[:50], tr=2, low_pass=0.08))


def test_gimme_shares_the_true_lagged_paths():
    found = gimme([pairs(seed, 1200) for seed in range(8)], tr=2)
    assert {f"{i}[t-3] -> {i + 1}" for i in (0, 2, 4)} <= set(found.group_paths)
    assert all(int(path[0]) // 2 == int(path[-1]) // 2 < 3 for path in found.group_paths)


def test_a_task_is_found_where_it_acts_and_its_tests_keep_their_level():
    events = [Event("go", onset, 20) for onset in range(10, 580, 50)]
    timing = TimeSeries.from_array(np.zeros((300, 1)), tr=2, events=events)
    task, rng, p = hrf.task_regressors(timing, ["go"]), np.random.default_rng(0), []
    paths = ["go -> 0", "go -> 1", "go[t-1] -> 2", "go: 0[t-1] -> 3", "0[t-1] -> 4"]
    for _ in range(100):
        values = band_passed(rng.standard_normal((300, 5)) + task * [1, 0, 0, 0, 0], *BAND)
        found = usem(TimeSeries.from_array(values, tr=2, events=events), inputs="go", paths=paths)
        p.append(found.edges["p"][-5:])
    assert found.paths[-3:-1] == ("go[t-3] -> 2", "go: 0[t-3] -> 3")
    rejected = np.mean(np.array(p) < 0.05, axis=0)
    assert rejected[0] > 0.9 and 0.015 < rejected[1:].mean() < 0.085


@pytest.mark.slow
@pytest.mark.parametrize("band", [BAND, (0.8, 0.009, 0.08)])
def test_true_lagged_paths_are_found_and_the_errors_are_white(band):
    found = [usem(band_passed(delayed_pairs(band[0], s), *band), tr=band[0]) for s in range(50)]
    right, false = recovery(found)
    assert right > 0.7 and false <= 0.3
    assert np.mean([own.whiteness.white for own in found]) > 0.85


def test_a_missed_path_still_colours_stepped_errors():
    assert not any(usem(pairs(seed, 1200), paths=[]).whiteness.white for seed in range(5))


@pytest.mark.slow
def test_regions_of_different_people_get_few_paths_and_white_errors(shared):
    rng = np.random.default_rng(0)
    for name, people, tr in cohorts():
        if name != "qtab_film":
            found = [usem(strangers(people, rng), tr=tr) for _ in range(30)]
            assert np.mean([len(between(own)) for own in found]) <= 0.3, name
            assert np.mean([own.whiteness.white for own in found]) > 0.75, name


def test_one_unusable_subject_does_not_stop_a_stepped_study():
    data = [pairs(seed) for seed in range(6)]
    data[0][:, 2], data[1][:], data[2][:, 3], data[3] = 1, np.nan, np.nan, data[3][:12]
    found = gimme(data, tr=2)
    assert (list(found.excluded), list(found.subjects)) == (["0", "1", "3"], ["2", "4", "5"])
    assert {own.step for own in found.subjects.values()} == {3}
