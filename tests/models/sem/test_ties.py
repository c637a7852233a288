"""Directions that the data did not choose are marked."""

import itertools

import numpy as np
import pandas as pd
import pytest

from bidsconn.models import gimme, usem
from bidsconn.models.sem.engine import Sample, fit_paths
from bidsconn.models.sem.ties import reversible
from bidsconn.simulate import beltz_weights, usem_series

FROM_NOTHING = {"autoregressive": False, "reorient": False}


def beltz(seed, names="ABC"):
    values = usem_series(beltz_weights(order=1), volumes=400, seed=seed)
    return pd.DataFrame(values, columns=list(names))


def test_reversible_paths_are_those_that_some_equally_good_model_turns():
    rng = np.random.default_rng(0)
    sample = Sample.of(np.cov(rng.normal(size=(6, 12))), 100, endogenous=4)
    for _ in range(40):
        arrows = [pair for pair in itertools.combinations(range(4), 2) if rng.random() < 0.6]
        lagged = [(u, i) for u in (4, 5) for i in range(4) if rng.random() < 0.15]
        deviance, expected = fit_paths(sample, arrows + lagged).solution.deviance, set()
        for rank in itertools.permutations(range(4)):
            turned = {(a, b) for a, b in arrows if rank[a] > rank[b]}
            paths = [path[::-1] if path in turned else path for path in arrows] + lagged
            if fit_paths(sample, paths).solution.deviance == pytest.approx(deviance, abs=1e-8):
                expected |= turned
        assert reversible(arrows + lagged, 4) == expected


def test_every_arrow_of_a_chain_is_marked_and_none_of_a_collider():
    chain = usem(beltz(0), paths=["A -> B", "B -> C"], autoregressive=False)
    collider = usem(beltz(0), paths=["A -> B", "C -> B"], autoregressive=False)
    assert (chain.tied_paths, collider.tied_paths) == (chain.paths, ())


def test_a_direction_that_follows_the_names_is_marked_though_later_paths_fix_it():
    weights = np.array([[[0, 0.9, 0], [0, 0, 0], [0, 0, 0]], 0.3 * np.eye(3)])
    values = usem_series(weights, volumes=400)
    for names in ("ABC", "BAC"):
        found = usem(pd.DataFrame(values, columns=list(names)), **FROM_NOTHING)
        assert found.steps.loc[0, ["path", "tied_with"]].tolist() == ["A -> B", "B -> A"]
        assert found.edges.loc[0, ["path", "tied"]].tolist() == ["A -> B", True]
    right = usem(pd.DataFrame(values, columns=list("ABC")), **FROM_NOTHING)
    assert not right.edges["reversible"].any()
    assert usem(values).tied_paths == usem(values, autoregressive=False).tied_paths == ()


@pytest.mark.parametrize("conventions", ["standard", "rgimme"])
def test_a_tied_vote_is_marked_for_the_group_and_for_every_subject(conventions):
    data = [beltz(seed) for seed in range(5)]
    for own in data:
        own["A"] += 2 * own["C"]
    found = gimme(data, conventions=conventions, revise=False, **FROM_NOTHING)
    assert "A -> C" in found.tied_paths
    assert found.edges.query("path == 'A -> C'")["tied"].tolist() == [True] * 5
    assert not found.edges.query("source == target")["tied"].all()
    assert gimme(data, conventions=conventions).tied_paths == ()


def test_forbidding_the_reverse_settles_the_direction():
    found = usem(beltz(0), paths=["A -> B"], forbidden=["B -> A"], autoregressive=False)
    assert found.edges[["reversible", "tied"]].to_numpy().tolist() == [[True, False]]
