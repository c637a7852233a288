"""The search over submodels: exhaustive, or bounded and stochastic. Its memory is bounded."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.models.arguments import Mapper
from bidsconn.models.sem.exploratory import ranking
from bidsconn.models.sem.exploratory.base import Base, Masks
from bidsconn.models.sem.exploratory.scores import REASONS, Problem, Rules, score

#: Models that are held for each of: the lowest BIC of all, and the two rankings of the survivors.
KEPT = 2**17
#: Independent runs of the stochastic search.
RESTARTS = 8

_CHUNK = 2**17
_SECONDS_A_MODEL = 30e-6
_EXPANDED = 12
_MOST_REVERSALS = 14


@dataclass(frozen=True, eq=False)
class Search:
    """``models`` are the rows that were kept, from :func:`ranking.ranked`.

    ``tally`` counts, over all ``tried`` models, the survivors and then each reason. A stochastic
    search also has the masks that it ``visited``, and the winner of each of its ``restarts``.
    """

    problem: Problem
    models: pd.DataFrame
    tried: int
    tally: Masks
    visited: Masks | None = None
    restarts: tuple[int, ...] = ()

    @property
    def survivors(self) -> pd.DataFrame:
        """The ranked models, the winner first."""
        return self.models[self.models["rank"].notna()]

    def equivalent_to_winner(self) -> Masks:
        """The winner and every model that fits as it does, excluded or not; none without one."""
        rows = (self.models["fit_class"] == 1) & (len(self.survivors) > 0)
        return np.asarray(self.models.loc[rows, "model"])

    def every_model(self, mapper: Mapper = map) -> Iterator[pd.DataFrame]:
        """The kept rows, then the others, which are fitted again rather than held."""
        for first in range(0, len(self.models), _CHUNK):
            yield self.models.iloc[first : first + _CHUNK]
        if len(self.models) < self.tried:
            kept = np.sort(self.models["model"].to_numpy())
            rest = (masks[~np.isin(masks, kept)] for masks in _chunks(self.tried, self.visited))
            work = functools.partial(score, self.problem)
            for rows in mapper(work, (masks for masks in rest if len(masks))):
                yield rows.reindex(columns=self.models.columns)


def cost(paths: int) -> str:
    """Roughly what it takes to enumerate a base model, in a sentence."""
    amount, unit = max(2**paths * _SECONDS_A_MODEL, 1.0), "s"
    for larger, size in (("minutes", 60), ("hours", 60), ("days", 24), ("years", 365)):
        if amount < 2 * size:
            break
        amount, unit = amount / size, larger
    return (
        f"The {paths} paths have {2**paths:,} submodels, and one full search takes about "
        f"{amount:,.0f} {unit} of one core."
    )


def search(
    problem: Problem, *, max_models: int, budget: int, seed: int, mapper: Mapper = map
) -> Search:
    """Fit every submodel if there are at most ``max_models``, and else about ``budget``."""
    count = 2 ** len(problem.base)
    if count > max_models:
        return _stochastic(problem, budget, seed, mapper)
    pool, tally = _gathered(
        mapper(functools.partial(score, problem), _chunks(count)), problem.rules
    )
    if len(pool) < count:
        pool = pd.concat([pool, *_near_winner(problem, pool, pool["model"].to_numpy())])
    return Search(problem, ranking.ranked(pool, problem.rules, KEPT), count, tally)


def _chunks(count: int, visited: Masks | None = None) -> Iterator[Masks]:
    for first in range(0, count, _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, count))
        yield rows if visited is None else visited[rows]


def _gathered(chunks: Iterable[pd.DataFrame], rules: Rules) -> tuple[pd.DataFrame, Masks]:
    """The models worth keeping, and the tally of all."""
    held: list[pd.DataFrame] = []
    tally, waiting = np.zeros(1 + len(REASONS), np.int64), 0
    for rows in chunks:
        tally += _tally(rows)
        held, waiting = [*held, rows], waiting + len(rows)
        if waiting > KEPT:
            held, waiting = [_trimmed(pd.concat(held), rules)], 0
    return _trimmed(pd.concat(held), rules), tally


def _tally(rows: pd.DataFrame) -> Masks:
    reasons = rows["reasons"].to_numpy()
    counts = (np.count_nonzero(reasons & 1 << bit) for bit in range(len(REASONS)))
    return np.array([np.count_nonzero(reasons == 0), *counts])


def _trimmed(models: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    if len(models) <= KEPT:
        return models
    keep = np.zeros(len(models), bool)
    keep[np.argpartition(models["bic"].to_numpy(), KEPT)[:KEPT]] = True
    for rows in ranking.by_each_ranking(models, rules, KEPT).values():
        keep[rows] = True
    return models[keep]


def _near_winner(problem: Problem, pool: pd.DataFrame, known: Masks) -> Iterator[pd.DataFrame]:
    """The winner with any paths reversed, or one or two changed: likely equivalents or betters."""
    for winner in pool["model"].to_numpy()[ranking.best_survivors(pool, problem.rules, 1)]:
        masks, both = np.array([winner]), problem.base.reversals
        for flip in both[np.bitwise_count(both & winner) == 1][:_MOST_REVERSALS]:
            masks = np.r_[masks, masks ^ flip]
        single = np.r_[0, 1 << np.arange(len(problem.base))]
        changed = winner ^ (single[:, None] | single).ravel()
        if len(masks := np.setdiff1d(np.r_[masks, changed], known)):
            yield score(problem, masks)


def _stochastic(problem: Problem, budget: int, seed: int, mapper: Mapper) -> Search:
    visited, winners = np.zeros(0, np.int64), []

    def new_rows() -> Iterator[pd.DataFrame]:
        nonlocal visited
        if problem.rules.ranking == "psi":  # it can favour one small loop, far from any good BIC
            visited = _smallest(len(problem.base))
            yield score(problem, visited)
        run = functools.partial(_best_first, problem, budget // RESTARTS, seed)
        for rows in mapper(run, range(RESTARTS)):
            masks = rows["model"].to_numpy()
            winners.extend(masks[ranking.best_survivors(rows, problem.rules, 1)].tolist())
            yield rows[~np.isin(masks, visited)]
            visited = np.union1d(visited, masks)

    pool, tally = _gathered(new_rows(), problem.rules)
    while more := list(_near_winner(problem, pool, visited)):
        pool, tally = pd.concat([pool, *more]), tally + _tally(more[0])
        visited = np.union1d(visited, more[0]["model"])
    models = ranking.ranked(pool, problem.rules, KEPT)
    return Search(problem, models, len(visited), tally, visited, tuple(winners))


def _smallest(paths: int) -> Masks:
    """Every model of up to three paths."""
    single = 1 << np.arange(paths)
    return np.unique(single[:, None, None] | single[:, None] | single)


def _best_first(problem: Problem, budget: int, seed: int, restart: int) -> pd.DataFrame:
    """From random models, keep fitting the neighbours of the best that are not yet expanded.

    Half of those are the best by BIC, excluded or not, which lets the search cross excluded
    models. The others are the best survivors by the ranking in use.
    """
    generator, base = np.random.default_rng([seed, restart]), problem.base
    density = generator.uniform(0.5, 2, (_EXPANDED, 1)) * len(base.regions) / len(base)
    chosen = generator.random((_EXPANDED, len(base))) < np.minimum(density, 0.7)
    masks = np.unique(chosen @ (1 << np.arange(len(base))))
    width = int(np.clip(budget // (50 * len(base)), 2, _EXPANDED))  # leaves 20 rounds or so
    parts, seen, frontier = [], np.zeros(0, np.int64), None
    while len(masks := masks[: budget - len(seen)]):
        parts.append(score(problem, masks))
        seen = np.r_[seen, masks]
        frontier = pd.concat([frontier, parts[-1]], ignore_index=True)
        masks = masks[:0]
        while len(frontier) and not len(masks):
            by_bic = np.argsort(frontier["bic"].to_numpy(), kind="stable")
            survivors = ranking.best_survivors(frontier, problem.rules, 50 * _EXPANDED)
            best = pd.unique(np.r_[survivors[: width // 2], by_bic])[:width]
            near = _neighbours(frontier["model"].to_numpy()[best], base, generator)
            masks = generator.permutation(np.setdiff1d(near, seen))
            frontier = frontier.iloc[np.setdiff1d(np.r_[survivors, by_bic[:2000]], best)]
    return pd.concat(parts, ignore_index=True)


def _neighbours(masks: Masks, base: Base, generator: np.random.Generator) -> Masks:
    """Each model with a path added, dropped or reversed, and with some random two changed."""
    single = 1 << np.arange(len(base))
    moves = np.tile(np.r_[single, base.reversals], (len(masks), 1))
    held = np.argmax(generator.random((len(base), len(masks), len(base))) * base.holds(masks), 2)
    swaps = single[held.T] ^ generator.choice(single, held.T.shape)
    return np.asarray(masks[:, None] ^ np.hstack([moves, swaps])).ravel()
