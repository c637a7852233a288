"""The data-driven search for one subject's paths (Gates et al. 2010).

Free the path with the largest modification index while that is significant, then trim the paths
that the Wald test no longer supports. We add one step: a contemporaneous path is turned round when
that fits better, since its direction was chosen while the model still lacked other paths.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.models.sem.design import Design, Model
from bidsconn.models.sem.terms import Path, Terms
from bidsconn.timeseries import Array

Action = Literal["add", "remove", "reverse", "refuse", "roll back", "promote"]

#: Statistics this close, relatively, belong to equivalent models.
TIE = 1e-6

_LEAST_GAIN = 1e-4  # in chi-square; equivalent models differ by rounding


class Step(NamedTuple):
    """One decision of a search."""

    stage: str
    action: Action
    path: str
    statistic: float
    threshold: float
    tied_with: str | None = None


class Choice(NamedTuple):
    """The best path, and a ``rival`` that is exactly as good, if there is one."""

    path: Path
    statistic: float
    rival: Path | None = None


@dataclass
class Log:
    """The decisions so far, and the stage that the next belong to."""

    terms: Terms
    stage: str
    steps: list[Step] = field(default_factory=list)

    def note(
        self, action: Action, path: Path, statistic: float = np.nan, threshold: float = np.nan
    ) -> None:
        self.steps.append(Step(self.stage, action, self.terms.label(path), statistic, threshold))

    def chose(self, action: Action, choice: Choice, threshold: float) -> None:
        path, statistic, rival = choice
        tied_with = None if rival is None else self.terms.label(rival)
        label = self.terms.label(path)
        self.steps.append(Step(self.stage, action, label, statistic, threshold, tied_with))


def by_name(terms: Terms, tied: Iterable[Path], statistic: float) -> Choice:
    """One of equally good paths. Names decide, so that the order of the regions does not."""
    path, *others = sorted(tied, key=terms.label)
    return Choice(path, statistic, min(others, key=lambda p: p == path[::-1], default=None))


def largest(design: Design, indices: Array, barred: Iterable[Path] = ()) -> Choice | None:
    """The path with the largest of (columns, regions) indices, in which NaN means no candidate."""
    values = np.where(np.isnan(indices), -1.0, indices)
    for source, target in filter(design.has, barred):
        values[design.position[source], design.position[target]] = -1.0
    top = float(values.max())
    if top < 0:
        return None
    rows, columns = np.nonzero(values >= top * (1 - TIE))
    tied = zip(design.columns[rows].tolist(), design.regions[columns].tolist(), strict=True)
    return by_name(design.terms, tied, top)


def next_path(model: Model, barred: Iterable[Path], critical: float) -> Choice | None:
    """The path to free next with its modification index, or None when the stopping rule is met."""
    stop = model.design.terms.rules.stop
    if stop != "significance" and model.solution.indices.good:
        return None
    best = largest(model.design, model.candidate_indices(), barred)
    return best if best is None or stop == "fit" or best.statistic >= critical else None


def weakest(model: Model, fixed: Collection[Path]) -> tuple[Path, float] | None:
    """The removable path with the smallest squared Wald statistic, and that statistic."""
    tests = [(z**2, path) for path, z in model.z.items() if path not in fixed]
    return min(tests)[::-1] if tests else None


def admissible(new: Model, old: Model) -> bool:
    """Whether a step leads to an identified model, and not from damped to runaway feedback."""
    return new.ok and (new.damped or not old.damped)


def search(design: Design, fixed: Sequence[Path], log: Log, start: Sequence[Path] = ()) -> Model:
    """Grow and tidy until neither changes the model. ``fixed`` paths stay; ``start`` may go."""
    model = design.fit((*fixed, *start))
    for path in model.paths:
        if path not in fixed:
            log.note("add", path)
    critical = design.terms.rules.critical(design.candidates)
    barred: set[Path] = set()
    least = 0.0
    while model.ok:
        grown = _grow(model, barred, least, critical, log)
        least = critical  # chasing good fit again would only undo the trimming
        model = tidy(grown, fixed, critical, log)
        if model is grown:
            break
        barred |= set(grown.paths) - set(model.paths)
    return model


def tidy(model: Model, fixed: Collection[Path], critical: float, log: Log) -> Model:
    """Trim, then take the best reversal of a path while one improves the model."""

    def cost(candidate: Model) -> float:
        prices = _prices(candidate, critical)
        return candidate.solution.deviance + sum(prices.values())

    model = _trim(model, fixed, critical, log)
    while model.design.terms.rules.reorient:
        options, before = [], cost(model)
        for path, turned in _reversals(model, fixed, critical):
            trial = Log(log.terms, log.stage)
            trimmed = _trim(turned, fixed, critical, trial)
            if path[::-1] in trimmed.paths:
                options.append((before - cost(trimmed), path, trimmed, trial))
        best = max(options, key=lambda option: option[0], default=None)
        if best is None or best[0] < _LEAST_GAIN:
            break
        gain, path, model, trial = best
        log.note("reverse", path, gain, 0.0)
        log.steps += trial.steps
    return model


def _reversals(model: Model, fixed: Collection[Path], slack: float) -> Iterator[tuple[Path, Model]]:
    """Each arrow that can be turned round for under ``slack`` in chi-square, and that model."""
    terms = model.design.terms
    for at, path in enumerate(model.paths):
        back = path[::-1]
        if path[0] >= len(terms.regions) or path in fixed or back in model.paths:
            continue
        turned = model.turned(at, model.solution.deviance + slack) if terms.allowed[back] else None
        if turned is not None and admissible(turned, model):
            yield path, turned


def _prices(model: Model, critical: float) -> dict[Path, float]:
    """The chi-square that each path must be worth.

    A region's own lags are no finding, and many small ones colour its errors. So they stay when
    they are significant without a correction.
    """
    terms = model.design.terms
    own = terms.rules.critical(1) if terms.rules.own_memory else critical
    return {path: own if path in terms.every_own_lag else critical for path in model.paths}


def _trim(model: Model, fixed: Iterable[Path], critical: float, log: Log) -> Model:
    """Remove the weakest path that is not significant, unless a loop's fit rests on it."""
    kept, price = set(fixed), _prices(model, critical)
    while weak := [(z**2, p) for p, z in model.z.items() if z**2 < price[p] and p not in kept]:
        statistic, path = min(weak)
        smaller = model.minus(path)
        if admissible(smaller, model):
            log.note("remove", path, statistic, price[path])
            model = smaller
        else:
            kept.add(path)
    return model


def _grow(model: Model, barred: set[Path], least: float, critical: float, log: Log) -> Model:
    while (best := next_path(model, barred, critical)) and best.statistic >= least:
        larger = model.plus(best.path)
        if admissible(larger, model) and larger.solution.deviance <= model.solution.deviance:
            log.chose("add", best, critical)
            model = larger
        else:
            log.chose("refuse", best, critical)
            barred.add(best.path)
    return model
