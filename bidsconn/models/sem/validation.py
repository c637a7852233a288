"""A posteriori validation of a model's temporal order (Beltz and Molenaar 2015, Figure 2).

While the prediction errors are not white: (a) free a few paths that the modification indices
point to; failing that, (b) search afresh at the next order from the fixed paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.models.effective import portmanteau_inflation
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
    """

    white: bool | None
    indices: FitIndices | None
    portmanteau: Portmanteau
    path: str | None
    modification_index: float
    path_p: float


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
        order += 1
        if order > subject.rules.top_order or not subject.bears(order):
            break
        log.stage = f"attempt {len(attempts) + 1}"
        known = len(log.steps)
        fresh = search_paths(subject.design(order), fixed, log)
        if fresh.ok:
            attempts.append(current := assess(subject, _settled(subject, fresh, lowest), "b"))
        else:
            del log.steps[known:]
    return attempts


def assess(subject: Subject, model: Model, option: Option) -> Attempt:
    """Test a model's prediction errors."""
    design, rules, terms = model.design, subject.rules, subject.terms
    n, by_indices = design.sample.n_obs, rules.whiteness == "indices"
    stretch = np.cumsum(np.diff(design.rows, prepend=0) != 1)
    covariances, pairs = whiteness.lagged_covariances(
        model.residuals(), stretch, design.order + whiteness.LAGS
    )
    indices = whiteness.white_noise_fit(covariances, n, wishart=design.sample.wishart)
    lagged = sum(terms.items[s].kind == "region" and terms.items[s].lag > 0 for s, _ in model.paths)
    tested = range(1, len(covariances))
    inflation = portmanteau_inflation(subject.series.removed, n, len(design.regions), tested)
    overall = whiteness.portmanteau(covariances, pairs, lagged, inflation)
    of_residuals = whiteness.white_noise_indices(covariances, n) if by_indices else None
    probe, absent = _absent_paths(subject, model, of_residuals)
    path, index, _ = largest(probe, absent) or (None, np.nan, None)
    tests = int(np.isfinite(absent).sum())
    path_p = float(np.minimum(tests * chisq_p(index, 1), 1))

    if by_indices:
        white = None if indices is None else indices.good
        critical = rules.critical(tests)
    else:
        # The two p-values share alpha, so that together they keep its level.
        white = not (overall.p < rules.alpha / 2 or path_p < rules.alpha / 2)
        critical = rules.critical(2 * tests)
    label = None if path is None else terms.label(path)
    pointer = (path, index, critical) if path is not None and index >= critical else None
    few = np.any(absent >= critical, axis=0).sum() <= FEW
    verdict = Whiteness(white, indices, overall, label, index, path_p)
    return Attempt(option, model, verdict, pointer, bool(few))


def _absent_paths(
    subject: Subject, model: Model, of_residuals: Array | None
) -> tuple[Design, Array]:
    """A design of a higher order, and in it the modification indices of the absent lagged paths.

    The indices are ``of_residuals`` when given. Otherwise they are the model's own, from a refit
    among variables of a higher order; these have more power against a single missed path.
    """
    order = model.design.order
    highest = max(subject.rules.top_order, order + 1)
    design = subject.design(next(k for k in range(highest, order - 1, -1) if subject.bears(k)))
    terms, p = subject.terms, len(design.regions)
    if of_residuals is None:
        probe = model if design is model.design else design.fit(model.paths)
        if not probe.ok:
            return design, np.full(design.allowed.shape, np.nan)
        indices = probe.candidate_indices()
    else:
        indices = np.full(design.allowed.shape, np.nan)
        shared = min(design.order + 1, len(of_residuals)) * p
        indices[:shared] = of_residuals.reshape(-1, p)[:shared]
        indices[~design.allowed] = np.nan
    indices[~(terms.of_region & (terms.lags > 0))[design.columns]] = np.nan
    for source, target in model.paths:
        indices[design.position[source], design.position[target]] = np.nan
    return design, indices


def _free_pointer(
    subject: Subject, attempt: Attempt, fixed: Sequence[Path], lowest: int, log: Log
) -> Model | None:
    """Option (a) for one path; None when no path is pointed to, or freeing it gives nothing."""
    if attempt.pointer is None or not attempt.few:
        return None
    path, model = attempt.pointer[0], attempt.model
    order = max(model.design.order, subject.terms.order_of([path]))
    if order > subject.rules.top_order:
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
