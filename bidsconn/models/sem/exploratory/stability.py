"""Whether the winner depends on who was scanned: leaving subjects out, and split halves."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bidsconn.models.sem.exploratory import kernel, scores
from bidsconn.models.sem.exploratory.base import Masks
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import criteria, shortlisted
from bidsconn.models.sem.exploratory.scores import Problem
from bidsconn.models.sem.exploratory.search import Mapper, Search
from bidsconn.models.sem.kernel import CONVERGED
from bidsconn.timeseries import Array

_CHUNK = 8192
_HALF_FIGURES = ("chisq", "df", "rmsea", "pclose", "srmr", "aic", "agfi", "pgfi", "min_t")


class _Subsets(NamedTuple):
    """Subsets ``first`` up to ``last`` that leave ``k`` out; drawn at random when seeded."""

    k: int
    first: int
    last: int
    seed: int | None


def borda_counts(
    pool: Pool,
    problem: Problem,
    masks: Masks,
    *,
    left_out: Sequence[int],
    max_subsets: int,
    sampled_subsets: int,
    seed: int,
    mapper: Mapper = map,
) -> pd.DataFrame:
    """Rank some models again in every subset that leaves k subjects out, for each k.

    The best of m models gets m points and the worst 1; tied models share theirs, and one that
    does not converge is last. With more than ``max_subsets``, ``sampled_subsets`` are drawn.
    """
    work = functools.partial(_points, pool, problem, masks, scores.estimate(problem, masks)[1])
    rows = []
    for k in left_out:
        exact = math.comb(len(pool.subjects), k) <= max_subsets
        count = math.comb(len(pool.subjects), k) if exact else sampled_subsets
        chunks = (
            _Subsets(k, first, min(first + _CHUNK, count), None if exact else seed)
            for first in range(0, count, _CHUNK)
        )
        points, wins = sum(mapper(work, chunks), np.zeros((2, len(masks)))) / count
        rows += [(k, count, exact, *row) for row in zip(masks, points, wins, strict=True)]
    columns = ["left_out", "subsets", "exact", "model", "mean_points", "share_first"]
    return pd.DataFrame(rows, columns=columns).astype({"model": np.int64})


def combinations(n: int, k: int, first: int, last: int) -> Masks:
    """(last - first, k) subsets of range(n), by their place in the combinatorial number system."""
    place, chosen = np.arange(first, last), []
    for size in range(k, 0, -1):
        counts = np.array([math.comb(i, size) for i in range(n)])
        chosen.append(np.searchsorted(counts, place, side="right") - 1)
        place = place - counts[chosen[-1]]
    return np.column_stack(chosen)


def _points(pool: Pool, problem: Problem, masks: Masks, starts: Array, subsets: _Subsets) -> Array:
    """(2, models): the sum of the Borda points, and of the first places."""
    n, (k, first, last, seed) = len(pool.subjects), subsets
    if seed is None:
        left_out = combinations(n, k, first, last)
    else:
        draws = np.random.default_rng([seed, k, first]).random((last - first, n), np.float32)
        left_out = np.argpartition(draws, k, axis=1)[:, :k]
    samples, n_obs = pool.without(left_out)
    keys = np.array(
        [_criteria(problem, *model, samples, n_obs) for model in zip(masks, starts, strict=True)]
    ).transpose(1, 0, 2)
    if problem.rules.ranking == "psi":
        keys = shortlisted(keys, problem.rules.shortlist)
    beats = np.zeros((len(masks), len(masks), len(samples)), bool)
    tied = ~beats
    for key in keys:
        beats |= tied & (key[:, None] < key[None])
        tied &= key[:, None] == key[None]
    points = beats.sum(axis=1) + (tied.sum(axis=1) + 1) / 2
    wins = ~beats.any(axis=0) / tied.sum(axis=1)
    return np.array([points.sum(axis=1), wins.sum(axis=1)])


def _criteria(
    problem: Problem, mask: int, start: Array, samples: Array, n_obs: Array
) -> list[Array]:
    base, rules, p = problem.base, problem.rules, len(problem.correlation)
    held = base.holds(mask)
    own = replace(base, sources=base.sources[held], targets=base.targets[held])
    status, beta, psi, deviance = kernel.refit(
        samples, own.sources, own.targets, start[held], rules.max_iterations
    )
    if rules.ranking == "bic":
        # Chi-square lacks a constant of each subset here, which no comparison needs.
        chisq = np.where(status == CONVERGED, (n_obs - 1) * deviance, np.nan)
        return criteria({"bic": scores.bic(chisq, p * (p - 1) // 2 - len(own), n_obs)}, "bic")
    whole = np.full(len(samples), 2 ** len(own) - 1)
    columns = scores.figures(own, whole, status, beta, psi, samples, n_obs)
    return criteria(columns | scores.derived(columns, p, n_obs, rules), "psi")


def split_halves(
    pool: Pool,
    whole: Search,
    search: Callable[[Problem], Search],
    *,
    splits: int,
    seed: int,
    mapper: Mapper = map,
) -> tuple[pd.DataFrame, Array]:
    """Search each half of random splits: a row a half, and its winner's (halves, paths) weights."""
    generator = np.random.default_rng([seed, len(pool.subjects)])

    def halves() -> Iterator[Problem]:
        for _ in range(splits):
            for rows in np.array_split(generator.permutation(len(pool.subjects)), 2):
                correlation, n_obs = pool.joined(rows)
                yield replace(whole.problem, correlation=correlation, n_obs=n_obs)

    equivalents = whole.equivalent_to_winner()
    found = list(mapper(functools.partial(_half, search, equivalents), halves()))
    columns = ["model", "same", "overlap", "winner_rank", *_HALF_FIGURES, "max_psi_t"]
    table = pd.DataFrame([row for row, _ in found], columns=columns).astype({"model": np.int64})
    table.insert(0, "split", np.arange(len(table)) // 2 + 1)
    table.insert(1, "half", np.arange(len(table)) % 2 + 1)
    return table, np.reshape([weights for _, weights in found], (-1, len(whole.problem.base)))


def _half(
    search: Callable[[Problem], Search], equivalents: Masks, problem: Problem
) -> tuple[dict[str, float], Array]:
    survivors = search(problem).survivors
    if survivors.empty:
        return {"model": 0, "same": 0}, np.zeros(len(problem.base))
    masks = survivors["model"].to_numpy()
    overlap = np.bitwise_count(equivalents & masks[0]) / np.bitwise_count(equivalents | masks[0])
    row = {
        **survivors.iloc[0],
        "model": int(masks[0]),
        "same": int(masks[0] in equivalents),
        "overlap": overlap.max(),
        "winner_rank": survivors.loc[np.isin(masks, equivalents), "rank"].min(),
    }
    return row, scores.estimate(problem, masks[:1].copy())[1][0]


def path_frequencies(whole: Search, top: Masks, halves: Masks) -> pd.DataFrame:
    """How often each path of the base model appears among the good models."""
    base, survivors = whole.problem.base, whole.survivors
    holds, bic = base.holds(survivors["model"]), survivors["bic"].to_numpy()

    def share(flags: NDArray[np.bool_], weights: Array | None = None) -> Array:
        return np.average(flags, 0, weights) if len(flags) else np.full(len(base), np.nan)

    return pd.DataFrame(base.pairs, columns=["source", "target"]).assign(
        in_winner=share(holds[:1]),
        share_top=share(base.holds(top)),
        share_surviving=share(holds),
        bic_weight=share(holds, np.exp((bic.min(initial=np.inf) - bic) / 2)),
        share_halves=share(base.holds(halves[halves > 0])),
    )
