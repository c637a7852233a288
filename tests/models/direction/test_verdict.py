"""The verdict against networks whose truth is known, in regions that differ in delay and noise."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import published
from benchmarks.verdict import real
from benchmarks.verdict.cohorts import (
    Scanning,
    cohort,
    one_way_network,
    parts_of_a_brain,
    symmetric_network,
)
from benchmarks.verdict.scoring import tally
from bidsconn.errors import DataError, Excluded, UsageError
from bidsconn.models import skew, verdict
from bidsconn.models.hrf import task_regressors
from bidsconn.models.skewness.alignment import pair_lags, wave_of
from bidsconn.models.skewness.cleaning import clean_runs
from bidsconn.models.skewness.robust import moment_terms, third_moments
from bidsconn.simulate import balloon_bold
from bidsconn.timeseries import Event, TimeSeries

CHAIN = 0.6 * np.eye(4, k=1)
RING = 0.33 * (np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1))
COLLIDER = np.array([[0, 0, 0.7, 0], [0, 0, 0.7, 0], [0, 0, 0, 0.7], [0, 0, 0, 0]])
GAUSSIAN = Scanning(bursts=False)
ALTERNATE = np.arange(6) % 2


def simulate(weights, scanning=None, subjects=30, seed=0, **regions):
    rng = np.random.default_rng(seed)
    return cohort(weights, subjects, scanning or Scanning(), rng, **regions)


def counted(network, scanning, seeds):
    total = 0
    for seed in seeds:
        weights = network(np.random.default_rng(seed))
        total += tally(verdict(simulate(weights, scanning, seed=seed), tr=2), weights)
    return total


@pytest.fixture(scope="module")
def chain():
    """Each source is slower than its target, or as slow, and the lags point the wrong way."""
    return simulate(CHAIN, peaks=np.array([6.0, 4, 6, 4]), noise=np.array([0.7, 0.23, 0.7, 0.23]))


def test_bursts_orient_a_chain_against_its_lags(chain):
    found = verdict(chain, tr=2)
    assert np.array_equal(found.supported, CHAIN > 0)
    assert set(found.edges["evidence"]) == {"third moments"}
    assert found.edges.query("source == '0'")["lag_seconds"].item() < -0.5
    assert np.array_equal(skew(chain).selected, CHAIN > 0)


def test_region_order_gain_and_offset_do_not_matter(chain):
    order, names = [2, 0, 3, 1], np.array(list("ABCD"))
    gains = np.array([1e-9, 1, 1e6, 3])
    plain = verdict([pd.DataFrame(s, columns=names) for s in chain], tr=2)
    moved = [pd.DataFrame(((s + 50) * gains)[:, order], columns=names[order]) for s in chain]
    # Series are stored in single precision, where one value may round the other way.
    pd.testing.assert_frame_equal(verdict(moved, tr=2).edges, plain.edges, rtol=1e-5, atol=1e-7)


def test_a_gaussian_collider_is_oriented_and_its_child_s_edge_is_not():
    found = verdict(simulate(COLLIDER, GAUSSIAN), tr=2, global_signal=False)
    assert set(zip(*np.nonzero(found.supported), strict=True)) == {(0, 2), (1, 2)}
    assert set(found.edges["evidence"][:2]) == {"collider with 0", "collider with 1"}
    assert not verdict(simulate(COLLIDER, GAUSSIAN), tr=2, global_signal=True).supported.any()


def test_unless_the_global_signal_is_known_a_collider_needs_distant_regions_at_zero():
    series = simulate(np.pad(COLLIDER, (0, 2)) + np.diag([0, 0, 0, 0, 0.7], k=1), GAUSSIAN)
    assert np.argwhere(verdict(series, tr=2).supported).tolist() == [[0, 2], [1, 2]]
    series[:, :, 5] = np.nan  # which leaves region 4 without a link
    found = verdict(series, tr=2, arrows={})
    assert not found.supported.any()
    unsure = found.edges[found.edges["evidence"].str.contains("a collider points this way")]
    assert sorted(unsure["source"] + unsure["target"]) == ["02", "12"]
    assert unsure["subjects_needed"].isna().all()
    assert "would orient 2 links" in found.summary[2]


def test_real_series_that_lost_their_grey_matter_signal_support_no_collider(shared):
    content = np.load(shared / "data" / "stages_psychosis" / "series.npz")
    series, people = content["ts"][:, :, :8].astype(float), content["subjects"]
    for stated, colliders in ((False, 2), (None, 0)):
        edges = verdict(series, tr=2, clusters=people, global_signal=stated).edges
        assert edges["evidence"].str.startswith("collider").sum() == colliders


@pytest.mark.slow
def test_an_unseen_removal_of_a_larger_brain_s_mean_gives_no_arrow():
    """A brain in whose parts the removal does imitate colliders; the benchmark has the rates."""
    arrows, rng = {False: 0, None: 0}, np.random.default_rng([7, 2])
    for _, series in parts_of_a_brain(30, Scanning(False, "shared input"), rng, parts=7):
        for stated in arrows:
            arrows[stated] += verdict(series, tr=2, global_signal=stated).supported.sum()
    assert arrows[False] > arrows[None] == 0


def test_a_stated_removal_leaves_pooled_negative_links_without_an_arrow():
    series = simulate(np.diag([0.7, -0.7], k=1), subjects=15)
    assert np.argwhere(skew(series).selected).tolist() == [[0, 1], [1, 2]]
    assert np.argwhere(skew(series, global_signal=True).selected).tolist() == [[0, 1]]


@pytest.mark.parametrize("scanning", [Scanning(), GAUSSIAN])
def test_inhibition_is_not_taken_for_a_removed_global_signal(scanning):
    weights = np.zeros((5, 5))
    weights[[0, 1], 2], weights[[2, 3], 4] = 0.6, -0.6
    found = verdict(simulate(weights, scanning), tr=2, global_signal=False)
    assert np.array_equal(found.supported, weights != 0)


def test_a_noisy_region_between_two_others_gives_them_no_arrow():
    strong = 0.9 * np.eye(5, k=1)
    series = simulate(strong, noise=np.array([0.2, 0.7, 0.2, 0.7, 0.2]))
    found = verdict(series, tr=2)
    assert (found.adjacent & ~(strong + strong.T > 0)).any()
    assert found.supported.any() and not found.supported[strong == 0].any()


def test_two_kinds_of_people_make_no_collider():
    first, second = np.zeros((2, 3, 3))
    first[1, 0] = second[1, 2] = 0.9
    series = [simulate(w, GAUSSIAN, peaks=np.full(3, 5.0), seed=1) for w in (first, second)]
    found = verdict(np.concatenate(series), tr=2)
    assert found.adjacent.sum() == 4
    assert not found.supported.any()


def test_a_delay_is_named_with_its_size():
    series = simulate(RING, GAUSSIAN, peaks=4.0 + 2 * ALTERNATE, noise=np.full(6, 0.3))
    edges = verdict(series, tr=2).edges
    assert list(edges["grade"]) == ["doubtful"] * 6
    assert set(edges["source"]) == {"0", "2", "4"}
    assert edges["lag_seconds"].between(1.6, 2.2).all()
    assert edges["explained_by"].str.match(r"a delay of (1\.[6-9]|2\.[0-2]) s").all()


def test_methods_that_agree_support_nothing_and_noise_is_named():
    series = simulate(RING, GAUSSIAN, peaks=np.full(6, 5.0), noise=0.23 + 0.47 * ALTERNATE)
    arrows = (RING > 0) & (ALTERNATE[:, None] == 0)
    found = verdict(series, tr=2, arrows=dict.fromkeys("abc", arrows))
    assert list(found.edges["grade"]) == ["doubtful"] * 6
    assert set(found.edges["methods"]) == {"a, b, c"}
    assert found.edges["explained_by"].str.contains("times the noise in the target").all()
    assert found.summary[1].startswith("No arrow is supported")
    true_share = np.array([0.23, 0.7]) ** 2 / (1 + np.array([0.23, 0.7]) ** 2)
    assert found.noise.mean(axis=0) == pytest.approx(true_share[ALTERNATE], abs=0.04)
    assert set(verdict(series, tr=2, arrows={}).edges["grade"]) == {"undirected"}


@pytest.mark.parametrize("differ", ["peaks", "noise"])
def test_a_symmetric_bursty_ring_runs_both_ways(differ):
    regions = {"peaks": np.full(6, 5.0), "noise": np.full(6, 0.3)}
    regions[differ] = {"peaks": 4.0 + 2 * ALTERNATE, "noise": 0.2 + 0.5 * ALTERNATE}[differ]
    series = simulate(RING, **regions)
    edges, pooled = verdict(series, tr=2).edges, skew(series).selected
    assert "supported" not in set(edges["grade"])
    assert edges["evidence"].str.startswith("runs both ways").sum() >= 4
    assert not (pooled & ~pooled.T).any()


def test_a_hub_that_saturates_is_no_target():
    star = np.zeros((5, 5))
    star[0, 1:] = star[1:, 0] = 0.38
    assert not verdict(balloon_bold(star, volumes=300, tr=2, subjects=30), tr=2).supported.any()


def test_bursts_that_go_down_reverse_no_arrow(chain):
    assert not verdict(-chain, tr=2).supported.any()


def test_a_task_that_differs_between_subjects_makes_no_link():
    rng, subjects = np.random.default_rng(0), []
    for own in simulate(np.zeros((3, 3)), GAUSSIAN, subjects=10):
        events = [Event("go", onset, 2.0) for onset in rng.uniform(0, 580, 25)]
        timing = TimeSeries.from_array(own, tr=2, events=events)
        evoked = task_regressors(timing, ["go"]) * [12, 6, 6]
        subjects.append(TimeSeries.from_array(own + evoked, tr=2, events=events))
    assert verdict(subjects).edges.empty
    assert not verdict([each.values for each in subjects], tr=2).edges.empty


def test_censoring_runs_missing_regions_and_a_useless_subject(chain):
    subjects = [
        TimeSeries.from_array(own, tr=2, valid=np.arange(300) % 17 > 0, run=np.arange(300) // 150)
        for own in chain[2:]
    ]
    lacking = np.where(np.arange(4) == 3, np.nan, chain[1])
    found = verdict([chain[0, :12], lacking, *subjects], tr=2)
    assert np.array_equal(found.supported, CHAIN > 0)
    assert np.isnan(found.delay[0]).all() and np.isnan(found.noise[1, 3])
    assert "Series 0 " in found.warnings[0]


def test_copies_of_few_people_count_as_few(chain):
    copies = np.repeat(chain[:4], 6, axis=0)
    found = verdict(copies, tr=2, clusters=np.arange(24) // 6)
    assert not found.supported.any()
    assert "at least 6 unrelated subjects, and there are 4" in found.summary[1]


def test_the_subjects_needed_do_settle_most_links():
    settled = []
    for seed in range(3):
        series = simulate(CHAIN, Scanning(volumes=80, pause=8), subjects=160, seed=seed)
        for row in verdict(series[:12], tr=2).edges.dropna(subset="subjects_needed").itertuples():
            later = verdict(series[: 12 + int(row.subjects_needed)], tr=2).supported
            settled.append((later | later.T)[int(row.source), int(row.target)])
    assert len(settled) >= 3
    assert np.mean(settled) > 0.5


def test_bad_arguments_are_named(chain):
    with pytest.raises(UsageError, match="needs tr"):
        verdict(chain)
    with pytest.raises(UsageError, match="global_signal must be True or False"):
        verdict(chain, tr=2, global_signal="kept")
    with pytest.raises(UsageError, match="3 labels for 30"):
        verdict(chain, tr=2, clusters=[1, 2, 3])
    with pytest.raises(UsageError, match="must be 4 x 4"):
        verdict(chain[:3], tr=2, arrows={"mine": np.eye(3)})
    with pytest.raises(DataError, match="other regions"):
        verdict([chain[0], chain[1, :, :3]], tr=2)
    with pytest.raises(Excluded, match="20 usable volumes"):
        verdict(chain[:, :10], tr=2)


@pytest.mark.slow
def test_the_moments_test_holds_its_level_with_delay_and_noise_present():
    pairs, p = np.array(np.nonzero(np.triu(RING))), []
    for seed in range(40):
        subjects = (TimeSeries.from_array(own, tr=2) for own in simulate(RING, None, 20, seed))
        waves = [wave_of(clean_runs(series, series.regions), 0) for series in subjects]
        p += list(third_moments(moment_terms(waves, pairs, *pair_lags(waves, pairs)), range(20)).p)
    assert np.mean(np.array(p) < 0.05) < 0.08  # 5% and two standard errors of 240 tests


@pytest.mark.slow
@pytest.mark.parametrize("artefact", ["", "band-pass", "global signal", "film", "spikes"])
@pytest.mark.parametrize("bursts", [False, True])
def test_symmetric_networks_get_next_to_no_support(bursts, artefact):
    counts = counted(symmetric_network, Scanning(bursts, artefact), range(200, 206))
    assert counts["links"] >= 20
    assert counts["supported"] <= 0.05 * counts["links"]


@pytest.mark.slow
def test_one_way_networks_are_oriented():
    bursty, gaussian = (
        counted(one_way_network, s, range(200, 208)) for s in (Scanning(), GAUSSIAN)
    )
    assert bursty["right"] >= 0.8 * bursty["one-way"]
    assert gaussian["right into a collider"] >= 0.5 * gaussian["into a collider"]
    assert bursty["reversed"] + gaussian["reversed"] == 0


def test_coupling_that_varies_gets_no_support(shared):
    offsets = published.netsim(shared / "data" / "dgm_offsets", "offset")
    changing = published.netsim(shared / "data" / "netsim", "sim22")
    for tr, simulation in [*((2, one) for one in offsets), (3, *changing)]:
        found = verdict(simulation.series, tr=tr)
        assert not found.supported.any()
        assert "coupling varies" in found.summary[1]
    assert not skew(simulation.series).selected.any()


def test_a_delay_of_a_second_is_measured_in_real_rest(shared):
    series = np.load(shared / "data" / "hcp_aal2" / "series.npz")["ts"][:, :, 46:52].astype(float)
    later = real.delayed(series, ALTERNATE, 1.0, 0.72)
    before, after = (verdict(each, tr=0.72) for each in (series, later))
    moved = (after.delay - before.delay).mean(axis=0)
    assert moved[1::2] - moved[::2] == pytest.approx(1.0, abs=0.1)
    assert np.array_equal(before.adjacent, after.adjacent)
    assert not (before.supported & after.supported.T).any()
