"""Each test keeps its level on a true null while other paths, and a task, are present."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bidsconn.models import gimme, usem
from bidsconn.simulate import beltz_weights, usem_series

TRUE = ["2 -> 0", "0[t-1] -> 1"]


def at_most(level, trials):
    """The share that a test of this level exceeds once in a thousand simulations."""
    return stats.binom.ppf(0.999, trials, level) / trials


def chain(regions, weight=0.4):
    weights = np.stack([weight * np.eye(regions, k=1), (weight + 0.1) * np.eye(regions)])
    return weights, [f"{i} -> {i + 1}" for i in range(regions - 1)]


@pytest.mark.slow
def test_wald_tests_of_absent_paths_of_every_kind():
    task = np.sin(np.arange(200) / 5) ** 2
    absent = ["0 -> 2", "1[t-1] -> 0", "go -> 1", "go: 2[t-1] -> 1"]  # the first closes a loop
    p = []
    for seed in range(400):
        values = usem_series(
            beltz_weights(order=1), volumes=200, task=task, direct=[1, 0, 0], seed=seed
        )
        data, paths = pd.DataFrame(values).assign(go=task), [*TRUE, "go -> 0", *absent]
        found = usem(data, inputs="go", paths=paths)
        edges = found.edges[-len(absent) :]
        as_in_r = 2 * stats.norm.sf(abs(edges["weight"] / edges["weight_se"]))
        p.append([*edges["p"], *as_in_r])
    rates = np.mean(np.array(p) < 0.05, axis=0)
    assert (rates > 0.015).all() and (rates <= at_most(0.05, 400)).all()


@pytest.mark.slow
def test_the_search_adds_a_false_path_to_a_true_network_at_its_level():
    weights, paths = chain(6)
    data = (usem_series(weights, volumes=200, seed=seed) for seed in range(300))
    extra = [len(usem(own, required=paths, revise=False).paths) > 11 for own in data]
    assert 0.01 < np.mean(extra) <= at_most(0.05, 300)


@pytest.mark.slow
@pytest.mark.parametrize(("regions", "volumes", "weight"), [(3, 60, 0.15), (14, 60, 0.4)])
def test_true_models_of_short_series_are_not_called_poor(regions, volumes, weight):
    weights, paths = chain(regions, weight)
    found = [usem(usem_series(weights, volumes=volumes, seed=s), paths=paths) for s in range(200)]
    assert np.mean([not own.fit.good for own in found]) > 0.25
    assert np.mean([own.poor_fit for own in found]) <= at_most(0.05, 200)


def test_a_model_that_lacks_true_paths_is_called_poor():
    assert usem(usem_series(chain(5)[0], volumes=100), paths=[]).poor_fit


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "cutoff"), [(2, 0.75), (3, 0.3)])
def test_votes_carry_a_false_path_beside_true_ones_at_their_level(subjects, cutoff):
    weights, paths = chain(8)
    extra = []
    for first in range(0, 120 * subjects, subjects):
        data = [usem_series(weights, volumes=120, seed=first + i) for i in range(subjects)]
        extra.append(len(gimme(data, required=paths, cutoff=cutoff, revise=False).group_paths) > 7)
    assert np.mean(extra) <= at_most(0.05, 120)


def test_adding_subjects_loses_no_group_path_except_in_r():
    weights, paths = chain(3, 0.28)
    data = [usem_series(weights, volumes=160, seed=seed) for seed in range(20)]
    few, many = (gimme(study, revise=False).group_paths for study in (data, data * 10))
    assert sorted(few) == sorted(many) == paths
    assert len(gimme(data * 10, conventions="rgimme", revise=False).group_paths) < len(paths)


@pytest.mark.slow
def test_subgroups_of_like_subjects_get_no_paths_of_their_own():
    weights, paths = chain(4)
    own = []
    for first in range(0, 400, 10):
        data = [usem_series(weights, volumes=200, seed=first + i) for i in range(10)]
        own += gimme(data, required=paths, subgroups=True, revise=False).subgroup_paths.values()
    assert np.mean([bool(paths) for paths in own]) <= at_most(0.05, len(own))
