"""One subject from the fixed paths to the final result: search, validation, and splitting."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bidsconn.errors import Excluded
from bidsconn.models.sem.design import Design, Subject
from bidsconn.models.sem.result import UsemResult, summarise
from bidsconn.models.sem.search import Log
from bidsconn.models.sem.terms import Path
from bidsconn.models.sem.validation import Attempt, search_paths, validate
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LOW_PASSED, step_for
from bidsconn.timeseries import TimeSeries

#: Seconds by which the BOLD response trails a block, when splitting by condition.
BLOCK_DELAY = 5.0


def first_design(subject: Subject, fixed: Mapping[Path, str]) -> Design:
    """The variables of the starting order. Raises ``Excluded`` when the data cannot bear it."""
    return subject.design(max(subject.terms.first_order, subject.terms.order_of(fixed)))


def fit_subject(
    subject: Subject,
    levels: Mapping[Path, str],
    *,
    tied: Collection[Path] = (),
    confirmatory: bool = False,
    whole: bool = True,
) -> UsemResult:
    """Search on top of the paths in ``levels``, which always stay, and validate the order.

    A ``confirmatory`` model is only fitted and tested. Only a ``whole`` series is split. ``tied``
    are the shared paths that the group's votes did not choose.
    """
    rules, fixed = subject.rules, tuple(levels)
    design, log = first_design(subject, levels), Log(subject.terms, "attempt 1")
    model = design.fit(fixed) if confirmatory else search_paths(design, fixed, log)
    if not model.ok:
        return UsemResult(subject.terms.regions, model.fit.status)
    revise = rules.revise and not confirmatory
    attempts = validate(subject, model, fixed, log, revise=revise)
    coloured = attempts[-1].tests.white is False
    cause = _likely_cause(subject, attempts[-1], revise) if coloured else None
    result = summarise(subject, attempts, levels, log.steps, cause, tied)
    if not (coloured and whole and rules.split):
        return result
    parts: dict[str, UsemResult | str] = {}
    for name, volumes in _parts(subject.series, rules.split):
        try:
            part = subject.part(volumes, with_inputs=rules.split != "conditions")
            parts[name] = fit_subject(
                part, levels, tied=tied, confirmatory=confirmatory, whole=False
            )
        except Excluded as reason:
            parts[name] = str(reason)
    return replace(result, parts=parts or {"all": f"There are no {rules.split} to split by."})


def _parts(series: TimeSeries, split: int | str) -> Iterator[tuple[str, np.ndarray]]:
    """Option (c): each part's name, and flags for its volumes."""
    if split == "runs":
        runs = np.unique(series.run)
        for number, run in enumerate(runs if len(runs) > 1 else ()):
            yield f"run {number + 1}", series.run == run
    elif split == "conditions":
        if series.tr is None:
            return
        first = np.array([np.argmax(series.run == run) for run in series.run])
        seconds = (np.arange(len(first)) - first) * series.tr - BLOCK_DELAY
        for name in sorted({event.trial_type for event in series.events}):
            blocks = [
                (series.run == e.run) & (seconds >= e.onset) & (seconds < e.onset + e.duration)
                for e in series.events
                if e.trial_type == name
            ]
            yield name, np.any(blocks, axis=0)
    else:
        share = (np.cumsum(series.valid) - 1) * int(split) // series.valid.sum()
        for number in range(int(split)):
            yield f"part {number + 1}", share == number


def _likely_cause(subject: Subject, last: Attempt, revised: bool) -> str:
    top, series = subject.terms.top_order, subject.series
    edge = low_pass_edge(series)
    if edge is not None and subject.rules.stepping == "keep":
        return LOW_PASSED
    if step_for(edge) > 1.5 * series.step:
        return "These series are low-passed more narrowly than the others'. Run them apart."
    if last.tests.nearly_white:
        return "Little is left, and no single path would explain much of it."
    if not revised:
        return "The model was not revised, and may lack a lagged path. Add the best absent path."
    if not subject.bears(top):
        return "There are too few usable volumes to try every order. Use fewer regions."
    if last.pointer and subject.terms.order_of([last.pointer[0]]) > top:
        return "A path of a still higher order would help. Raise max_order."
    if series.events and not subject.rules.inputs:
        return "The task is not in the model. Add its trial types to the inputs."
    return (
        "No revision helped enough. Check the series for an unmodelled task, drift, breathing, "
        "and connectivity that changes with time."
    )
