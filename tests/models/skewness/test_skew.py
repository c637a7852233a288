import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from bidsconn.errors import DataError, Excluded, UsageError
from bidsconn.models import skew
from bidsconn.models.skewness.adjacency import adjacencies
from bidsconn.simulate import balloon_bold
from bidsconn.timeseries import TimeSeries


def network(width, *edges):
    weights = np.zeros((width, width))
    for source, target, weight in edges:
        weights[source, target] = weight
    return weights


CHAIN = network(5, (0, 1, 0.5), (1, 2, 0.5), (2, 3, -0.5), (4, 2, 0.5))


def mixed(inputs, weights=CHAIN):
    return inputs @ np.linalg.inv(np.eye(len(weights)) - weights)


def bursts(seed, volumes=2000, width=5):
    return np.random.default_rng(seed).exponential(size=(volumes, width))


def smooth(seed, shape, memory):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return signal.lfilter([1], [1, -memory], noise, axis=-2)


@pytest.fixture(scope="module")
def bold():
    return balloon_bold(np.abs(CHAIN), volumes=200, tr=3, subjects=20, seed=1)


def test_a_linear_network_is_recovered_with_its_negative_edge():
    found = skew(mixed(bursts(0)))
    assert np.array_equal(found.selected, CHAIN != 0)
    assert (found.confidence[CHAIN != 0] > 0.999).all()
    assert not found.abstained.any()
    assert (found.phase_shift, found.warnings) == (0, ())


def test_the_score_is_the_third_moment_statistic_of_whitened_ranks():
    x = mixed(bursts(0, 20_000, 2), network(2, (0, 1, 0.5)))
    ranks = stats.zscore(stats.rankdata(x, axis=0))
    total, difference = stats.zscore(ranks @ [1, 1]), stats.zscore(ranks @ [1, -1])
    a, b = (total + difference) / 2**0.5, (total - difference) / 2**0.5
    assert skew(x).score[0, 1] == pytest.approx(np.mean(a * a * b - a * b * b), abs=1e-3)


@pytest.mark.parametrize("back", [0.5, -0.5])
def test_two_cycles_are_found_even_when_their_paths_cancel(back):
    weights = network(
        6, (0, 1, 0.5), (1, 2, 0.5), (2, 3, 0.5), (3, 2, back), (3, 4, 0.5), (4, 5, 0.5)
    )
    found = skew(balloon_bold(weights, volumes=500, tr=1.2, subjects=10))
    assert np.argwhere(found.two_cycle).tolist() == [[2, 3], [3, 2]]
    assert found.selected[weights != 0].all()
    assert found.selected[weights == 0].sum() <= 1


def test_the_phase_of_a_one_way_filter_is_undone_and_only_then(bold):
    sos = signal.butter(4, 1 / 200, "highpass", fs=1 / 3, output="sos")
    one_way = signal.sosfilt(sos, bold - bold.mean(axis=1, keepdims=True), axis=1)

    def accuracy(**options):
        return np.mean([skew(x, **options).score[CHAIN != 0] > 0 for x in one_way])

    assert accuracy() >= 0.95 > accuracy(restore_phase=False)
    lead = 2.613 * 3 / 200  # of a fourth-order Butterworth filter
    assert lead / 1.7 < skew(one_way).phase_shift < lead * 1.7
    assert skew(signal.sosfiltfilt(sos, bold, axis=1)).phase_shift == 0


@pytest.mark.parametrize("memory", [pytest.param(0.0, marks=pytest.mark.slow), 0.8])
def test_it_abstains_on_gaussian_series_and_its_confidence_is_calibrated(memory):
    fits = [skew(x) for x in mixed(smooth(0, (100, 300, 5), memory))]
    assert sum(f.abstained.sum() for f in fits) >= 0.95 * sum(f.adjacent.sum() for f in fits) > 400
    assert 0.02 <= np.mean([f.confidence[CHAIN != 0] > 0.95 for f in fits]) <= 0.08
    assert "not skewed enough" in fits[0].warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("subjects", [3, 10])
def test_pooled_confidence_is_calibrated(subjects):
    fits = [skew(mixed(smooth(s, (subjects, 120, 5), 0.6))) for s in range(120)]
    assert 0.02 <= np.mean([f.confidence[CHAIN != 0] > 0.95 for f in fits]) <= 0.08
    assert np.mean([f.selected.any() for f in fits]) <= 0.1


@pytest.mark.parametrize("memory", [pytest.param(0.0, marks=pytest.mark.slow), 0.9])
def test_independent_autocorrelated_series_are_seldom_linked(memory):
    fits = [skew(x, restore_phase=False) for x in smooth(1, (150, 300, 5), memory)]
    assert np.mean([f.adjacent.any() for f in fits]) <= 0.1  # two tests at 5% can each link a pair


def test_the_search_gives_the_exact_conditional_correlations():
    mixing = np.linalg.inv(
        np.eye(4) - network(4, (0, 1, 0.6), (0, 2, 0.6), (1, 3, 0.6), (2, 3, 0.6))
    )
    scaled = mixing / np.linalg.norm(mixing, axis=0)
    adjacent, weakest, _ = adjacencies(scaled.T @ scaled, np.full((4, 4), 1e4), alpha=0.05, least=0)
    assert np.argwhere(np.triu(adjacent)).tolist() == [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert [weakest[0, 3], weakest[1, 2]] == pytest.approx([0, 0], abs=1e-12)


def test_subjects_who_disagree_give_no_pooled_arrow():
    forward = network(2, (0, 1, 0.5))
    cohort = [mixed(bursts(s, 500, 2), forward if s < 7 else forward.T) for s in range(12)]
    assert skew(cohort[:7]).selected[0, 1]
    assert skew(cohort).abstained[0, 1]


def test_left_skewed_series_get_a_warning_instead_of_reversed_arrows():
    found = skew(-mixed(bursts(0)))
    assert not found.selected.any()
    assert "skewed to the left" in found.warnings[0]


def test_coupling_that_comes_and_goes_is_warned_about():
    x, y = bursts(0, width=2).T - 1
    y = 0.3 * y + x * (np.arange(2000) // 10 % 2)
    assert "comes and goes" in skew(np.column_stack([x, y])).warnings[-1]


def test_a_few_spikes_neither_make_nor_break_arrows():
    plain, skewed = mixed(smooth(0, (600, 5), 0.3)), mixed(bursts(0, 600))
    for x in (plain, skewed):
        x[[50, 300, 450], :3] += 25
    assert not skew(plain).selected.any()
    assert skew(skewed).selected[CHAIN != 0].all()


def test_region_order_units_and_subject_order_do_not_matter(bold):
    order, gain = [3, 0, 4, 2, 1], np.random.default_rng(0).uniform(0.01, 100, (20, 1, 5))
    a, b = skew(bold), skew(list((bold * gain + 50)[::-1, :, order]))
    for name in ("score", "error", "partial", "selected", "two_cycle"):
        np.testing.assert_allclose(getattr(b, name), getattr(a, name)[order][:, order], atol=1e-9)
    np.testing.assert_allclose(a.score, -a.score.T)
    assert np.array_equal(a.selected, CHAIN != 0)


def test_clusters_may_have_any_labels_and_one_without_is_its_own(bold):
    pairs = skew(bold, clusters=[("family", n // 2) for n in range(20)]).error
    np.testing.assert_array_equal(pairs, skew(bold, clusters=np.arange(20) // 2).error)
    np.testing.assert_array_equal(skew(bold, clusters=[None] * 20).error, skew(bold).error)


def test_frames_are_matched_by_name_and_regions_may_be_missing(bold):
    frames = [pd.DataFrame(x, columns=list("abcde")).assign(f=np.nan) for x in bold]
    frames[0], frames[1] = frames[0].assign(a=np.nan), frames[1].iloc[:, ::-1]
    found = skew(frames)
    assert np.array_equal(found.selected[:5, :5], CHAIN != 0)
    assert np.isnan(found.score[5]).all()
    assert found.score[2, 3] == pytest.approx(skew(bold).score[2, 3], abs=0.01)


def test_censored_values_and_each_runs_level_are_ignored():
    x, run = mixed(bursts(0, 600)), np.repeat([0, 1], 300)
    valid = np.arange(600) % 17 > 0
    spoiled = np.where(valid[:, None], x, 1e3) + 40 * run[:, None]
    a, b = (skew(TimeSeries.from_array(v, valid=valid, run=run)) for v in (x, spoiled))
    np.testing.assert_allclose(a.score, b.score, atol=1e-9)
    assert a.volumes == valid.sum()


def test_more_regions_than_volumes_and_a_doubled_region_still_give_numbers():
    x = smooth(0, (40, 60), 0.2)
    x[:, 1] = x[:, 0]
    found = skew(x)
    assert np.isfinite(found.score).sum() == 60 * 59
    assert found.abstained[0, 1]


def test_bad_input_is_named():
    with pytest.raises(Excluded, match=r"Series 1 of the list.*needs 20"):
        skew([bursts(0), bursts(1, 10)])
    with pytest.raises(DataError, match="other regions"):
        skew([bursts(0), bursts(1, width=4)])
    with pytest.raises(DataError, match="empty"):
        skew([])
    with pytest.raises(UsageError, match="min_partial"):
        skew(bursts(0), min_partial=1)
