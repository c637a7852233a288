import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.bayesian_accuracy import PAIR, stable, task_subject
from bidsconn.errors import DataError, UsageError
from bidsconn.models.bayesian import Posterior, bdcm
from bidsconn.stats.bayesian import compare, leave_one_out, peb, reduce, search, select_model
from bidsconn.stats.bayesian.reduction import changes_singly
from tests.spm_cases import first_level, load

FILES = ["A_mean", "A_single", "B_all"]


def linear(x, y, mean, variance):
    """The exact posterior and evidence of a regression with unit noise."""
    prior = np.diag(variance)
    marginal = x @ prior @ x.T + np.eye(len(y))
    gain = prior @ x.T @ np.linalg.inv(marginal)
    evidence = stats.multivariate_normal(x @ mean, marginal).logpdf(y)
    moments = mean + gain @ (y - x @ mean), prior - gain @ x @ prior
    return Posterior(tuple("abcdefghijkl"[: len(mean)]), *moments, mean, prior, evidence)


def cohort(rng, effects, spread, count=16):
    """Subjects whose parameters are measured well or badly, with the design and the raw data."""
    size = effects.shape[1]
    design = np.c_[np.ones(count), rng.normal(size=(count, len(effects) - 1))]
    design[:, 1:] -= design[:, 1:].mean(axis=0)
    raw = []
    for theta in rng.normal(design @ effects, spread):
        x = rng.normal(size=(size + 2, size)) * rng.uniform(0.7, 3)
        raw.append((x, x @ theta + rng.normal(size=len(x))))
    return [linear(x, y, np.full(size, 0.01), np.ones(size)) for x, y in raw], design, raw


def test_reduction_equals_a_new_fit():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(12, 4)), rng.normal(size=12)
    full = linear(x, y, np.full(4, 0.1), np.array([1.0, 2, 3, 4]))
    for mean, variance in (([0, 0.5, 0.2, 0.1], [0, 0, 0.1, 9]), ([0] * 4, [0] * 4)):
        ours, exact = reduce(full, mean, variance), linear(x, y, np.array(mean), np.array(variance))
        assert ours.free_energy == pytest.approx(exact.free_energy)
        assert ours.mean == pytest.approx(exact.mean)
        assert ours.covariance == pytest.approx(exact.covariance)


def test_the_effects_are_those_of_the_whole_hierarchy_at_once():
    subjects, design, raw = cohort(np.random.default_rng(1), np.array([[1, 0], [0.5, 0]]), 0.4)
    group = peb(subjects, design)
    rows, values = [], []
    for own, (x, y) in zip(design, raw, strict=True):
        root = np.linalg.cholesky(x * group.between @ x.T + np.eye(len(y)))
        rows.append(np.linalg.solve(root, np.kron(own, x)))
        values.append(np.linalg.solve(root, y))
    prior = group.posterior.prior_mean, np.diag(group.posterior.prior_covariance)
    exact = linear(np.vstack(rows), np.concatenate(values), *prior)
    assert group.converged
    assert group.posterior.mean == pytest.approx(exact.mean)
    assert group.posterior.covariance == pytest.approx(exact.covariance)
    own = linear(*raw[3], group.expected[3], group.between)
    assert group.updated(3, subjects[3]).mean == pytest.approx(own.mean)


def test_the_variance_between_subjects_is_recovered():
    spread = np.array([0.25, 0.5, 1.0])
    subjects, design, _ = cohort(np.random.default_rng(2), np.zeros((1, 3)), spread, 400)
    assert np.sqrt(peb(subjects, design).between) == pytest.approx(spread, rel=0.2)


def test_a_copy_in_the_same_cluster_adds_no_certainty():
    subjects, design, _ = cohort(np.random.default_rng(10), np.eye(2), 0.3)
    once = peb(subjects, design).posterior
    twice = peb(subjects * 2, np.tile(design, (2, 1)), clusters=[*range(16)] * 2).posterior
    assert twice.mean == pytest.approx(once.mean)
    assert twice.sd == pytest.approx(once.sd)


def test_a_covariates_units_do_not_matter():
    subjects, design, _ = cohort(np.random.default_rng(3), np.eye(2, 5), 0.3)
    one, other = (search(peb(subjects, design * [1, unit])) for unit in (1, 1000))
    assert other.probability == pytest.approx(one.probability, abs=1e-6)
    assert other.mean[5:] * 1000 == pytest.approx(one.mean[5:], abs=1e-6)
    assert not search(peb(subjects, design * [1, 1000], spm=True), spm=True).probability[5:].any()


@pytest.mark.parametrize("spread", [0.25, 1.0])
def test_null_effects_seldom_pass_95_percent_and_intervals_cover(spread):
    rng, effects = np.random.default_rng(4), np.zeros((3, 5))
    effects[0, 0], effects[1, 1] = 1.5, 1.0
    sure, covered = [], []
    for _ in range(25):
        group = peb(*cohort(rng, effects, spread)[:2])
        sure.append(search(group).probability.reshape(3, 5) > 0.95)
        covered.append(np.abs(group.posterior.mean - effects.ravel()) < 1.645 * group.posterior.sd)
    assert np.mean(sure, axis=0)[effects == 0].mean() < 0.02
    assert np.mean(sure, axis=0)[effects != 0].mean() > 0.6
    assert 0.84 < np.mean(covered) < 0.96  # 375 intervals: 4 standard errors


@pytest.mark.slow
def test_weak_task_fits_do_not_bias_null_modulations():
    """Taken about each subject's own estimate, they do."""
    rng, scores, own_scores, sure = np.random.default_rng(11), [], [], 0
    for _ in range(5):
        series = [stable(lambda: task_subject(rng, PAIR, 0.5, 0.0)) for _ in range(30)]
        fits = [bdcm(one, PAIR, ar1=False).posterior for one in series]
        group = peb(fits, parameters=PAIR.modulations)
        own = peb([replace(fit, about=None) for fit in fits], parameters=PAIR.modulations)
        assert group.converged
        scores.append(group.posterior.mean / group.posterior.sd)
        own_scores.append(own.posterior.mean / own.posterior.sd)
        sure += (search(group).probability > 0.95).sum()
    assert abs(np.mean(scores)) < 3 / np.sqrt(20) < -np.mean(own_scores)
    assert sure <= stats.binom(20, 0.05).ppf(0.95)


def test_a_small_search_is_the_average_over_all_models():
    group = peb(*cohort(np.random.default_rng(5), np.array([[0.4, 0], [0, 0.2]]), 0.4)[:2])
    full, on = group.posterior, np.array(list(itertools.product([0, 1], repeat=4)))
    models = [reduce(full, full.prior_mean * o, np.diag(full.prior_covariance) * o) for o in on]
    weights, found = special.softmax([model.free_energy for model in models]), search(group)
    assert found.probability == pytest.approx(weights @ on)
    assert found.mean == pytest.approx(weights @ [model.mean for model in models], abs=1e-3)


def test_named_models_tell_where_each_effect_lies():
    group = peb(*cohort(np.random.default_rng(6), np.eye(2, 3), 0.2)[:2])
    found = compare(group, {"first": ["b", "c"], "second": ["a", "c"], "both": ["c"]})
    assert found.probabilities[0, 1] > 0.5
    assert (found.average.probability[[0, 4]] > 0.99).all()
    assert np.isnan(found.average.probability[[2, 5]]).all()
    with pytest.raises(UsageError, match="lacks"):
        compare(group, {"one": ["z"], "two": []})


def test_leaving_one_out_predicts_a_real_effect_and_never_sees_the_answer():
    subjects, design, _ = cohort(np.random.default_rng(7), np.array([[0, 0], [1.0, -1]]), 0.3)
    found = leave_one_out(subjects, design, "x", covariates=["mean", "x"])
    assert np.corrcoef(found["actual"], found["predicted"])[0, 1] > 0.8
    assert 0.5 < np.std((found["actual"] - found["predicted"]) / found["sd"]) < 1.6
    design[0, 1] += 5
    again = leave_one_out(subjects, design, "covariate 1")
    assert again["predicted"][0] == pytest.approx(found["predicted"][0])


def test_model_selection_has_its_closed_forms():
    found = select_model([[50, 0]] * 9 + [[0, 5000]] * 3)
    assert found.frequency == pytest.approx([10 / 14, 4 / 14])
    assert found.exceedance[0] == pytest.approx(stats.beta(10, 4).sf(0.5), abs=1e-4)
    assert found.omnibus_risk == pytest.approx(0.5**12 / (0.5**12 + special.beta(10, 4)))
    assert select_model(np.zeros((10, 3))).protected_exceedance == pytest.approx(1 / 3)


def test_equally_common_models_seldom_get_a_protected_exceedance_of_95_percent():
    rng = np.random.default_rng(8)
    found = [select_model(rng.normal(0, 5, (20, 3))).protected_exceedance.max() for _ in range(100)]
    assert np.mean(np.array(found) > 0.95) <= 0.02


def test_bad_designs_are_named():
    subjects, design, _ = cohort(np.random.default_rng(9), np.zeros((2, 2)), 0.3)
    with pytest.raises(UsageError, match="first column is ones"):
        peb(subjects, design[:, ::-1])
    with pytest.raises(DataError, match="same in every subject"):
        peb(subjects, design * [1, 0])
    with pytest.raises(UsageError, match="not a free parameter"):
        peb(subjects, parameters=["z"])


def spm_group(case):
    options = {"parameters": list(map(str, case["index"])), "components": str(case["components"])}
    return peb(first_level(case), case["X"], spm=True, **options)


@pytest.mark.parametrize("name", FILES)
def test_peb_and_its_search_match_spm(shared, name):
    case = load(shared, f"peb/{name}")
    group = spm_group(case)
    full, found = group.posterior, search(group, spm=True)
    assert full.mean == pytest.approx(case["Ep"], abs=1e-3)
    assert full.sd == pytest.approx(np.sqrt(np.diag(case["Cp"])), rel=1e-3)
    assert full.free_energy == pytest.approx(case["F"], abs=0.01)
    assert group.between == pytest.approx(np.diag(case["between_cov"]), rel=1e-3)
    assert changes_singly(full) == pytest.approx(case["drop_dF_iii"], rel=1e-3, abs=0.01)
    assert found.probability == pytest.approx(case["search_probability"], abs=0.01)
    assert (np.abs(found.mean - case["search_Ep"]) < 0.2 * full.sd).all()
    assert (np.abs(found.sd - np.sqrt(case["search_var"])) < 0.2 * full.sd).all()


def test_named_models_match_spm(shared):
    case = load(shared, "peb/B_all")
    group = spm_group(case)
    names = np.array(group.parameters)
    found = compare(group, {str(i): names[~on].tolist() for i, on in enumerate(case["models_on"])})
    assert found.log_bayes_factors == pytest.approx(case["models_dF_stable"], abs=0.01)
    expected = np.r_[case["models_p_mean"], case["models_p_covariate"]]
    assert found.average.probability == pytest.approx(expected, abs=0.05)
    assert (np.abs(found.average.mean - case["models_Ep"]) < 0.2 * group.posterior.sd).all()


def test_reduction_matches_spm(shared):
    case = load(shared, "peb/reduction_sub01")
    prior = case["prior_mean"], np.diag(case["prior_var"])
    full = Posterior(tuple(map(str, range(82))), case["Ep"], case["Cp"], *prior)
    for i, other in enumerate(zip(case["reduced_mean"], case["reduced_var"], strict=True)):
        found = reduce(full, *other)
        assert found.free_energy == pytest.approx(case["dF_i"][i], abs=0.01)
        assert found.mean == pytest.approx(case["reduced_Ep"][i], abs=1e-3)
        assert found.covariance == pytest.approx(case["reduced_Cp"][i], abs=1e-4)
