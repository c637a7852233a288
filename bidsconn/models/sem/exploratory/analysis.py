"""The whole analysis: pool, search, rank, check the winner's stability, and fit it to everyone."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_choice, check_count
from bidsconn.models.sem.exploratory import doubts, stability
from bidsconn.models.sem.exploratory.base import Base, Masks
from bidsconn.models.sem.exploratory.confirm import EDGE_COLUMNS, SUBJECT_COLUMNS, Winner
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import nearest
from bidsconn.models.sem.exploratory.scores import (
    REASONS,
    Freedom,
    Problem,
    Ranking,
    Rules,
    estimate,
    spell_reasons,
)
from bidsconn.models.sem.exploratory.search import RESTARTS, Mapper, Search, search
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

_MODEL_COLUMNS = (
    *("paths", "chisq", "df", "n_paths", "n_regions", "rmsea", "pclose", "srmr", "gfi", "agfi"),
    *("pgfi", "aic", "min_t", "max_psi_t", "max_r2", "diagonal_error", "chisq_all", "df_all"),
    *("bic", "recursive", "fit_class", "equivalents", "rank_bic", "rank_psi", "excluded", "rank"),
)
_BEST = 20


@dataclass(frozen=True, eq=False)
class EsemResult:
    """The tables of an exploratory SEM. When no model survives, those of the winner are empty.

    Attributes
    ----------
    regions
        Those that the base model names.
    edges
        The winner's paths. ``oriented`` is 0 for one that an equivalent model lacks or reverses,
        even if that model is outside the base.
    best
        The first 20 survivors; when there is none, the models that break the fewest rules.
    equivalents
        The winner, and every model that fits identically.
    top_paths
        Path estimates of the top models and of each half's winner.
    borda, halves, frequencies
        The stability checks: subjects left out, split halves, and how often each path appears.
    subjects, subject_edges
        The winner's fit to each subject, and by subject its paths.
    excluded
        By subject, why they did not enter the analysis.
    exhaustive, tried, surviving, reasons
        Whether every submodel was fitted, how many were, how many no rule excludes, and how many
        each rule does.
    volumes, effective_volumes
        Of all subjects, and the number of independent volumes that they are worth, given their
        autocorrelation and the differences between subjects.
    warnings, notes
        In whole sentences: what to act on, and what the data leave open.
    """

    regions: tuple[str, ...]
    edges: pd.DataFrame
    best: pd.DataFrame
    equivalents: pd.DataFrame
    top_paths: pd.DataFrame
    borda: pd.DataFrame
    halves: pd.DataFrame
    frequencies: pd.DataFrame
    subjects: pd.DataFrame
    subject_edges: Mapping[str, pd.DataFrame]
    excluded: Mapping[str, str]
    exhaustive: bool
    tried: int
    surviving: int
    reasons: Mapping[str, int]
    volumes: int
    effective_volumes: int
    warnings: tuple[str, ...]
    _search: Search = field(repr=False)
    notes: tuple[str, ...] = ()

    def models(self, *, map: Mapper = map) -> Iterator[pd.DataFrame]:
        """Every submodel that was fitted, the ranked ones first, in frames of bounded size."""
        base = self._search.problem.base
        return (_model_table(base, rows) for rows in self._search.every_model(map))


def esem(
    subjects: Mapping[str, Any] | Sequence[Any],
    paths: Iterable[str | tuple[str, str]],
    *,
    ranking: Ranking = "bic",
    df: Freedom = "true",
    shortlist: int = 0,
    effective_n: bool = True,
    max_iterations: int = 240,
    min_pgfi: float | None = None,
    min_t: float = 1.64,
    max_r2: float | None = None,
    min_pclose: float | None = None,
    diagonal_tolerance: float | None = None,
    max_models: int = 2**22,
    budget: int = 200_000,
    top: int = 5,
    leave_out: int = 5,
    max_subsets: int = 200_000,
    sampled_subsets: int = 10_000,
    splits: int = 10,
    seed: int = 0,
    map: Mapper = map,
) -> EsemResult:
    """Exploratory structural equation modelling (James et al. 2009).

    Each subject is z-scored, and every subset of the base model's paths is fitted by maximum
    likelihood to the correlation matrix of all subjects, with uncorrelated residuals.

    Parameters
    ----------
    subjects
        Each subject's (volumes, regions) array, data frame or TimeSeries; a list, or by name.
    paths
        The base model: ``"A -> B"``, ``"A <-> B"`` or ``(source, target)`` entries.
    ranking
        ``"bic"`` over all regions of the base model, or the paper's ``"psi"``: the greatest Psi
        t-score, then the number of regions, SRMR, AGFI and PGFI.
    df
        ``"paper"`` adds one degree of freedom a region. BIC always uses the true number.
    shortlist
        So many models that are best by Psi are sorted again by the later criteria alone. The paper
        took 10.
    effective_n
        Count the independent volumes that autocorrelation and the differences between subjects
        leave, and not all.
    max_iterations, min_pgfi, min_t, max_r2, min_pclose, diagonal_tolerance
        A model is excluded when it needs more iterations; when its PGFI, a path's absolute t or
        its PCLOSE is at most the bound; when an R squared is larger in magnitude; or when an
        implied variance is further from 1. Without a bound, PGFI has 0.10 under the paper's
        ``df``, PCLOSE and the variances have 0.05 under ``"psi"``, and otherwise these have none.
        R squared has 1, which under ``"bic"`` spares a model whose loops have a gain under 1.
    max_models, budget
        With more submodels than ``max_models``, a stochastic search fits about ``budget``.
    top, leave_out, max_subsets, sampled_subsets
        The ``top`` models are ranked again with 1 to ``leave_out`` subjects left out: in every
        subset up to ``max_subsets``, and else in ``sampled_subsets`` random ones.
    splits
        Random splits into halves, each half with a search of its own.
    seed, map
        The seed of every draw, and a parallel ``map`` to spread the work with.

    Returns
    -------
    EsemResult
    """
    limits = min_pgfi, min_t, max_r2, min_pclose, diagonal_tolerance
    rules = Rules(ranking, df, max_iterations, *limits, shortlist)
    _check_rules(rules)
    _check_counts(1, max_models=max_models, top=top, sampled_subsets=sampled_subsets)
    _check_counts(0, leave_out=leave_out, max_subsets=max_subsets, splits=splits, seed=seed)
    _check_counts(100 * RESTARTS, budget=budget)
    series, known = _by_subject(subjects)
    base = Base.of(paths, known)
    pool = Pool.of(series, base.regions, effective=effective_n)

    find = functools.partial(search, max_models=max_models, budget=budget, seed=seed)
    whole = find(Problem(base, rules, *pool.joined()), mapper=map)
    survivors, same = whole.survivors, whole.equivalent_to_winner()
    rivals = survivors.drop_duplicates("fit_class")[:top]
    masks = rivals["model"].to_numpy(copy=True)

    most = min(leave_out, len(pool.subjects) // 2) if len(masks) > 1 else 0
    borda = stability.borda_counts(
        *(pool, whole.problem, masks),
        left_out=range(1, most + 1),
        max_subsets=max_subsets,
        sampled_subsets=sampled_subsets,
        seed=seed,
        mapper=map,
    )
    splits *= len(masks) > 0 and len(pool.subjects) > 1
    halves, weights = stability.split_halves(
        pool, whole, find, splits=splits, seed=seed, mapper=map
    )

    edges, winner = pd.DataFrame(columns=[*EDGE_COLUMNS, "oriented"]), None
    fits, subject_edges = pd.DataFrame(columns=list(SUBJECT_COLUMNS)), dict[str, pd.DataFrame]()
    if len(masks):
        winner = Winner(whole.problem, masks[0])
        oriented = base.holds(np.bitwise_and.reduce(same))[base.holds(masks[0])]
        oriented &= ~np.array(winner.reversible())
        edges = winner.group_edges().assign(oriented=oriented.astype(int))
        fits, subject_edges = winner.in_subjects(pool)
    borda.insert(3, "rank", borda["model"].map(dict(zip(masks, rivals["rank"], strict=True))))
    return EsemResult(
        regions=base.regions,
        edges=edges,
        best=_model_table(base, survivors[:_BEST] if len(masks) else nearest(whole.models, _BEST)),
        equivalents=_model_table(base, whole.models[whole.models["model"].isin(same)]),
        top_paths=_top_paths(whole.problem, rivals, halves, weights),
        borda=_spelled(base, borda),
        halves=_spelled(base, halves),
        frequencies=stability.path_frequencies(whole, masks, halves["model"].to_numpy()),
        subjects=fits,
        subject_edges=subject_edges,
        excluded=pool.excluded,
        exhaustive=whole.visited is None,
        tried=whole.tried,
        surviving=int(whole.tally[0]),
        reasons=dict(zip(REASONS, whole.tally[1:].tolist(), strict=True)),
        volumes=int(pool.volumes.sum()),
        effective_volumes=int(pool.effective),
        warnings=(
            *doubts.of_search(whole),
            *doubts.of_conventions(whole.problem, pool),
            *(doubts.of_winner(whole, winner) if winner else ()),
            *doubts.of_checks(halves, subject_edges),
        ),
        _search=whole,
        notes=tuple(doubts.left_open(whole, edges, borda)) if winner else (),
    )


def _by_subject(subjects: Any) -> tuple[Mapping[Any, Any], tuple[str, ...]]:
    if isinstance(subjects, TimeSeries | pd.DataFrame) or getattr(subjects, "ndim", 3) != 3:
        raise UsageError("subjects must hold one table a subject; put a single table in a list.")
    series = subjects if isinstance(subjects, Mapping) else dict(enumerate(subjects))
    if not series:
        raise UsageError("subjects is empty; give at least one table of series.")
    return series, as_timeseries(next(iter(series.values()))).regions


def _check_rules(rules: Rules) -> None:
    check_choice("ranking", rules.ranking, get_args(Ranking))
    check_choice("df", rules.df, get_args(Freedom))
    check_count("max_iterations", rules.max_iterations, least=1)
    check_count("shortlist", rules.shortlist, least=0)
    for name in ("min_pgfi", "min_t", "max_r2", "min_pclose", "diagonal_tolerance"):
        if (value := getattr(rules, name)) is None and name != "min_t":
            continue
        if not isinstance(value, int | float) or np.isnan(value):
            raise UsageError(f"{name} must be a number; got {value!r}.")


def _check_counts(least: int, **counts: int) -> None:
    for name, value in counts.items():
        check_count(name, value, least=least)


def _model_table(base: Base, rows: pd.DataFrame) -> pd.DataFrame:
    named = _spelled(base, rows).assign(excluded=spell_reasons(rows["reasons"].to_numpy()))
    named["recursive"] = base.recursive(rows["model"]).astype(int)
    return named[list(_MODEL_COLUMNS)].reset_index(drop=True)


def _spelled(base: Base, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(model=base.spell(rows["model"])).rename(columns={"model": "paths"})


def _top_paths(
    problem: Problem, rivals: pd.DataFrame, halves: pd.DataFrame, half_weights: Array
) -> pd.DataFrame:
    top: Masks = rivals["model"].to_numpy(copy=True)
    labels = [f"rank {rank:.0f}" for rank in rivals["rank"]]
    labels += [f"split {s}, half {h}" for s, h in zip(halves["split"], halves["half"], strict=True)]
    weights = np.vstack([estimate(problem, top)[1], half_weights])
    held = np.argwhere(problem.base.holds(np.r_[top, halves["model"]]))
    rows = [(labels[n], *problem.base.pairs[a], weights[n, a]) for n, a in held]
    return pd.DataFrame(rows, columns=["model", "source", "target", "estimate"])
