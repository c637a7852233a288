"""A posteriori validation of a model's temporal order (Beltz and Molenaar 2015, Figure 2).

While the prediction errors are not white: (a) free a few paths that the modification indices
point to; failing that, (b) search afresh at a higher order from the fixed paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.models.effective import autocorrelations, portmanteau_inflation
from bidsconn.models.sem import whiteness
from bidsconn.models.sem.design import Design, Model, Subject
from bidsconn.models.sem.indices import FitIndices, chisq_p
from bidsconn.models.sem.rgimme import search_like_r
from bidsconn.models.sem.search import Log, admissible, largest, search, tidy
from bidsconn.models.sem.terms import Path
from bidsconn.models.sem.whiteness import Portmanteau
from bidsconn.timeseries import Array

#: Option (a) frees at most this many paths; a need for more is no clear pattern.
FEW = 3

#: Errors are nearly white when the past predicts less than this share of their variance.
LITTLE = 0.05

Option = Literal["start", "a", "b"]


@dataclass(frozen=True)
class Whiteness:
    """The tests of one model's prediction errors.

    Attributes
    ----------
    white
        The verdict; None when no test could be made.
    indices
        Fit of the white-noise model; ``indices.good`` is the two-of-four rule. None when there
        are fewer than 6 rows a region.
    path, modification_index, path_p
        The absent lagged path that would help most, and its Bonferroni-adjusted p-value.
    structure_left
        The share of the errors' variance that their past predicts beyond chance, as a mean over
        regions: the portmanteau statistic less its degrees of freedom, over rows times regions.
    nearly_white
        Not white, but that share is under 5%, and no absent path explains 5% of a region's errors.
        The paper's rule knows no such grade.
    """

    white: bool | None
    indices: FitIndices | None
    portmanteau: Portmanteau
    path: str | None
    modification_index: float
    path_p: float
    structure_left: float = np.nan
    nearly_white: bool = False


class Attempt(NamedTuple):
    """A model on the way, and its tests.

    ``pointer`` is the path that they point to, with its index and the critical value. ``few`` says
    that the significant indices concern few enough regions for option (a).
    """

    option: Option
    model: Model
    tests: Whiteness
    pointer: tuple[Path, float, float] | None
    few: bool


def search_paths(design: Design, fixed: Sequence[Path], log: Log) -> Model:
    """The individual search that the conventions call for."""
    return (search_like_r if design.terms.rules.like_r else search)(design, fixed, log)


def validate(
    subject: Subject, first: Model, fixed: Sequence[Path], log: Log, *, revise: bool
) -> list[Attempt]:
    """Every model that was tested, in order; the last is kept. The log counts them from 1."""
    attempts = [current := assess(subject, first, "start")]
    lowest = order = first.design.order
    while revise and current.tests.white is False:
        for _ in range(FEW):
            log.stage = f"attempt {len(attempts) + 1}"
            if (freed := _free_pointer(subject, current, fixed, lowest, log)) is None:
                break
            attempts.append(current := assess(subject, freed, "a"))
            if current.tests.white is not False:
                return attempts
        if (higher := _next_order(subject, order)) is None:
            break
        order = higher
        log.stage = f"attempt {len(attempts) + 1}"
        known = len(log.steps)
        fresh = _search_afresh(subject.design(order), fixed, log)
        if fresh.ok:
            attempts.append(current := assess(subject, _settled(subject, fresh, lowest), "b"))
        else:
            del log.steps[known:]
    return attempts


def _next_order(subject: Subject, order: int) -> int | None:
    """The order of the next search. It doubles where unneeded lags are trimmed again."""
    wanted = 2 * order if subject.rules.own_memory else order + 1
    return next(filter(subject.bears, range(min(wanted, subject.terms.top_order), order, -1)), None)


def _search_afresh(design: Design, fixed: Sequence[Path], log: Log) -> Model:
    """Option (b).

    Noise on top of a slow signal spreads a region's memory over many small own lags, which a
    search for single paths misses. So they are all free at its start.
    """
    if not design.terms.rules.own_memory:
        return search_paths(design, fixed, log)
    return search(design, fixed, log, start=design.terms.memory(design.order))


def assess(subject: Subject, model: Model, option: Option) -> Attempt:
    """Test a model's prediction errors."""
    design, rules, terms = model.design, subject.rules, subject.terms
    n, by_indices = design.sample.n_obs, rules.whiteness == "indices"
    errors, stretch = model.residuals, design.rows - np.arange(len(design.rows))
    covariances, _ = whiteness.lagged_covariances(errors, stretch, whiteness.LAGS, terms.step)
    indices = whiteness.white_noise_fit(covariances, n, wishart=design.sample.wishart)
    overall = _portmanteau(subject, model, errors, stretch)
    of_residuals = whiteness.white_noise_indices(covariances, n) if by_indices else None
    probe, absent = _absent_paths(subject, model, of_residuals)
    path, index, _ = largest(probe, absent) or (None, np.nan, None)
    tests = int(np.isfinite(absent).sum())
    path_p = min(tests * float(chisq_p(index, 1)), 1.0)
    left = min(max((overall.statistic - overall.df) / (n * len(design.regions)), 0.0), 1.0)

    if by_indices:
        white = None if indices is None else indices.good
        critical = rules.critical(tests)
    else:
        # The two p-values share alpha, so that together they keep its level.
        white = not (overall.p < rules.alpha / 2 or path_p < rules.alpha / 2)
        critical = rules.critical(2 * tests)
    nearly = not (white or by_indices or left >= LITTLE or index >= LITTLE * n)
    label = None if path is None else terms.label(path)
    pointer = (path, index, critical) if path is not None and index >= critical else None
    few = np.any(absent >= critical, axis=0).sum() <= FEW
    verdict = Whiteness(white, indices, overall, label, index, path_p, left, nearly)
    return Attempt(option, model, verdict, pointer, bool(few))


def _portmanteau(subject: Subject, model: Model, errors: Array, stretch: np.ndarray) -> Portmanteau:
    """The robust test, over the same lags for every attempt; Hosking's beside the paper's rule."""
    design, terms, series = model.design, subject.terms, subject.series
    p, by_indices = len(design.regions), subject.rules.whiteness == "indices"
    lags = (design.order if by_indices else terms.top_order) + whiteness.LAGS
    lagged = [path for path in model.paths if terms.of_region[path[0]] and terms.lags[path[0]]]
    inflation = portmanteau_inflation(series.removed, design.sample.n_obs, p, range(1, lags + 1))
    if by_indices:
        covariances, pairs = whiteness.lagged_covariances(errors, stretch, lags, terms.step)
        return whiteness.portmanteau(covariances, pairs, len(lagged), inflation * series.redundancy)
    squares = whiteness.robust_terms(errors, stretch, lags, terms.step)
    if subject.filtered:
        # A band-pass leaves every region an autocorrelation that no order removes. So only the
        # terms between regions count, each over its variance by Bartlett's formula, which holds
        # the colour that denoising left as well.
        own = autocorrelations(series, design.rows, errors, lags * terms.step)
        squares = (squares / np.maximum(1 + 2 * own.T @ own, 1))[:, ~np.eye(p, dtype=bool)]
        lagged, inflation = [path for path in lagged if path not in terms.every_own_lag], 1.0
    statistic = float(squares.sum() / inflation)
    return Portmanteau.of(statistic, squares.size - len(lagged), len(squares))


def _absent_paths(
    subject: Subject, model: Model, of_residuals: Array | None
) -> tuple[Design, Array]:
    """A design of a higher order, and in it the modification indices of the absent lagged paths.

    The indices are ``of_residuals`` when given. Otherwise they are the model's own, from a refit
    among variables of a higher order; these have more power against a single missed path.
    """
    order = model.design.order
    highest = max(subject.terms.top_order, order + 1)
    design = subject.design(next(k for k in range(highest, order - 1, -1) if subject.bears(k)))
    terms, p = subject.terms, len(design.regions)
    lagged = (terms.of_region & (terms.lags > 0))[design.columns, None] & design.allowed
    if subject.filtered and design.order > terms.top_order:  # own lags there are the filter's
        np.fill_diagonal(lagged[design.order * p :], False)
    if of_residuals is None:
        probe = model if design is model.design else design.fit(model.paths)
        if not probe.ok:
            return design, np.full(lagged.shape, np.nan)
        indices = np.where(lagged, probe.solution.modification_indices, np.nan)
        return design, _deflated(probe, indices)
    indices = np.full(lagged.shape, np.nan)
    shared = min(design.order + 1, len(of_residuals)) * p
    indices[:shared] = of_residuals.reshape(-1, p)[:shared]
    indices[~lagged] = np.nan
    for source, target in model.paths:
        indices[design.position[source], design.position[target]] = np.nan
    return design, indices


def _deflated(model: Model, indices: Array) -> Array:
    """The indices, with those that could be significant corrected for changing variance."""
    sources, targets = np.nonzero(indices >= model.design.terms.rules.critical(1))
    unexplained = model.unexplained(sources, targets)
    indices[sources, targets] /= whiteness.score_inflation(model.residuals[:, targets], unexplained)
    return indices


def _free_pointer(
    subject: Subject, attempt: Attempt, fixed: Sequence[Path], lowest: int, log: Log
) -> Model | None:
    """Option (a) for one path; None when no path is pointed to, or freeing it gives nothing."""
    if attempt.pointer is None or not attempt.few:
        return None
    path, model = attempt.pointer[0], attempt.model
    order = max(model.design.order, subject.terms.order_of([path]))
    if order > subject.terms.top_order:
        return None
    design = subject.design(order)
    larger = design.fit((*model.paths, path))
    trial = Log(log.terms, log.stage)
    trial.note("add", *attempt.pointer)
    if not admissible(larger, model):
        return None
    trimmed = tidy(larger, fixed, subject.rules.critical(design.candidates), trial)
    if path not in trimmed.paths:
        return None
    log.steps += trial.steps
    return _settled(subject, trimmed, lowest)


def _settled(subject: Subject, model: Model, lowest: int) -> Model:
    """The same paths at the lowest order that holds them, which has the most rows."""
    order = max(lowest, subject.terms.order_of(model.paths))
    if order == model.design.order:
        return model
    lower = subject.design(order).fit(model.paths)
    return lower if admissible(lower, model) else model
