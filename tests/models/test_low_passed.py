"""Low-passed series: finding the band, and lagged models at its step."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import signal

from benchmarks import low_passed as bench
from bidsconn.dataset.passband import stated_low_pass
from bidsconn.errors import Excluded, UsageError
from bidsconn.models import granger
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import at_common_step, at_step, step_for
from bidsconn.simulate import zhang_model
from bidsconn.timeseries import TimeSeries


def filtered(rng, volumes=240, tr=2, cutoff=0.08, order=5):
    return bench.band_passed(bench.chain(rng, volumes), tr, cutoff, order)


def edge(values, **known):
    return low_pass_edge(TimeSeries.from_array(values, **known))


@pytest.mark.parametrize("order", [2, 5, None])
@pytest.mark.parametrize(("tr", "cutoff"), [(0.5, 0.1), (2, 0.08), (3, 0.1)])
def test_the_cutoff_is_found_despite_rounding_offsets_and_gaps(order, tr, cutoff):
    x = filtered(np.random.default_rng(0), 500, tr, cutoff, order)
    x = np.round(16 * x / x.std(axis=0)) + 1000
    x[[50, 51, 130, 300, 420]] = np.nan
    # The power ends where the filter's gain does: order 2 still passes 3% at 1.5 times the cutoff.
    assert 0.8 < edge(x) / tr / cutoff < (1.5 if order == 2 else 1.2)


def test_drift_a_task_and_an_oscillation_are_no_filter():
    x, time = bench.chain(np.random.default_rng(0), 300), np.arange(300)[:, None]
    for values in (x.cumsum(axis=0), x + time, x + 8 * np.sin(time / 3), zhang_model("2", k=20)):
        assert edge(values) is None
    assert edge(x[:5]) is edge(np.ones((100, 3))) is None


def test_a_stated_cutoff_holds_unless_the_spectrum_ends_far_below_it():
    x = filtered(np.random.default_rng(0))
    assert edge(x, tr=2, low_pass=0.09) == 0.18
    assert edge(x, tr=2, low_pass=0.2) == edge(x)
    assert edge(bench.chain(np.random.default_rng(0), 200), tr=2, low_pass=0.3) is None
    with pytest.raises(UsageError, match="with tr"):
        edge(x, low_pass=0.08)


@pytest.mark.parametrize(
    ("filters", "hertz"),
    [
        ({"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08, "High-pass cutoff (Hz)": 0.01}}, 0.08),
        ({"Low-pass filter": {"cutoff (Hz)": 0.1, "Filter order": 2}}, 0.1),
        ({"High-pass filter": {"cutoff (Hz)": 0.01, "Filter order": 2}}, None),
        ({"band_pass": {"low cutoff (Hz)": "0.01", "high cutoff (Hz)": "0.09 Hz"}}, 0.09),
        ({"Butterworth": {"HighPass": 0.01, "LowPass": 0.12, "LowPassOrder": 0.05}}, 0.12),
        ({"Bandpass": [0.008, 0.09], "Motion low-pass filter": {"cutoff (Hz)": 0.05}}, 0.09),
        ({"Low-pass filter": {"cutoff (Hz)": 0}, "lowpass": True, "bandpass": None}, None),
        ("n/a", None),
    ],
)
def test_sidecars_state_the_cutoff_in_many_ways(filters, hertz):
    assert stated_low_pass({"SoftwareFilters": filters, "HighPassHz": 0.01}) == hertz
    assert stated_low_pass({"SoftwareFilters": filters, "LowPassHz": 0.06}) == 0.06


def test_stepped_rows_use_all_phases_and_span_no_gap_or_run():
    values = np.arange(20.0)[:, None]
    series = TimeSeries.from_array(values, valid=values[:, 0] != 5, run=values[:, 0] >= 12)
    rows = replace(series, step=3).lagged(1)[..., 0]
    assert rows.tolist() == [[t, t - 3] for t in (3, 4, 9, 10, 11, 15, 16, 17, 18, 19)]


def test_interpolating_a_series_adds_no_evidence():
    coarse = bench.chain(np.random.default_rng(0), 400, weight=0.3)
    alone = granger(coarse, order=1, frequencies=2, tr=3)
    fine = granger(signal.resample(coarse, 1200), order=1, frequencies=2, tr=1)
    assert fine.step == 3
    assert fine.freedom == pytest.approx(alone.freedom, rel=0.05)
    assert fine.f[alone.selected] == pytest.approx(alone.f[alone.selected], rel=0.1)
    assert fine.frequencies == pytest.approx(alone.frequencies)


@pytest.mark.parametrize(
    "draw",
    [
        partial(filtered, volumes=150, tr=2.5, cutoff=0.1, order=None),
        partial(filtered, volumes=600, tr=0.8, order=2),
        partial(filtered, cutoff=0.2, order=None),
        lambda rng: filtered(rng) @ (np.eye(8) + 0.5),  # linked, but only within a volume
        bench.denoised,
    ],
)
def test_false_positives_keep_their_level(draw):
    assert 0.03 <= bench.false_positives(draw, 40) <= 0.08


def test_kept_series_do_not():
    assert bench.false_positives(filtered, 5, "keep") > 0.2


def test_the_permutation_test_counts_the_evidence_once():
    rng = np.random.default_rng(0)
    scans = [bench.band_passed(rng.standard_normal((300, 6)), 2, 0.08) for _ in range(40)]
    p = np.array([granger(x, permutations=99).paths.p for x in scans])
    assert 0.025 <= np.mean(p[np.isfinite(p)] <= 0.05) <= 0.08


def test_true_lagged_paths_are_still_found():
    shares = bench.found(2, 10)
    assert shares["true"] >= 0.9
    assert shares["others"] <= 0.02


def test_region_order_scale_and_missing_regions_do_not_change_the_step():
    x = filtered(np.random.default_rng(0))
    other = np.column_stack(
        [x[:, ::-1] * np.logspace(-4, 4, 8) + 3, np.full(240, np.nan), x[:, 0] * 0]
    )
    a, b = (at_step(TimeSeries.from_array(values)) for values in (x, other))
    assert (a.step, a.redundancy) == (b.step, pytest.approx(b.redundancy))


def test_a_cohort_gets_one_step_that_serves_its_narrowest_band():
    x = bench.chain(np.random.default_rng(0), 100)
    plain, wide, narrow = (TimeSeries.from_array(x, tr=2, low_pass=f) for f in (None, 0.08, 0.07))

    def cohort_step(cohort, *how):
        return at_common_step(dict(enumerate(cohort)), *how)[1]

    assert cohort_step([plain] * 3) == cohort_step([wide], "keep") == 1
    assert cohort_step([wide] * 19 + [narrow]) == cohort_step([plain] * 19 + [wide]) == 3
    assert cohort_step([wide, narrow]) == 4


def test_too_little_evidence_is_explained():
    with pytest.raises(Excluded, match=r"low-passed, \d+\.\d count as one"):
        granger(filtered(np.random.default_rng(0), 100, 0.72))
    with pytest.raises(UsageError, match="low_passed"):
        granger(filtered(np.random.default_rng(0)), low_passed="drop")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "step"), list(zip(bench.COHORTS, (2, 3, 5, 1, 1), strict=True)))
def test_real_cohorts_get_their_step_and_keep_the_level(shared, name, step):
    edges = [edge(scan) for scan in bench.cohort(name)]
    assert {found is None for found in edges} == {step == 1}
    assert np.quantile([step_for(found) for found in edges], [0.05, 0.95]).tolist() == [step] * 2
    assert 0.03 <= bench.false_positives(partial(bench.strangers, name), 60) <= 0.08
