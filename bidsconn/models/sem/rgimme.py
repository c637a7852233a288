"""The individual search as R gimme 10.0 runs it, for ``conventions="rgimme"``.

It grows without looking at stability, rolls back from an unstable model, prunes, and grows again.
As in R, the model that the last growth reaches is not checked when nothing was pruned before it.
"""

from collections.abc import Sequence

import numpy as np

from bidsconn.models.sem.design import Design, Model
from bidsconn.models.sem.search import Log, next_path, weakest
from bidsconn.models.sem.terms import Path


def search_like_r(design: Design, fixed: Sequence[Path], log: Log) -> Model:
    """One subject's final model, from the ``fixed`` paths."""
    rules = design.terms.rules
    entry = rules.critical(design.candidates)
    one_sided = rules.critical(design.candidates / 2)
    barred: set[Path] = set()
    model = _grow(design.fit(fixed), barred, entry, log)
    may_prune = True
    while True:
        if not _individual(model, fixed) and _bad(model):
            return model
        while _individual(model, fixed) and _bad(model):
            log.note("roll back", model.paths[-1])
            barred.add(model.paths[-1])
            model = model.minus(model.paths[-1])
        pruned = False
        while may_prune and model.ok and (test := weakest(model, fixed)) and test[1] < one_sided:
            log.note("remove", *test, one_sided)
            model, pruned = model.minus(test[0]), True
            if rules.stop != "fit":
                barred.add(test[0])
        may_prune = rules.stop != "fit"
        model = _grow(model, barred, entry, log)
        if model.ok and not pruned:
            return model


def _grow(model: Model, barred: set[Path], critical: float, log: Log) -> Model:
    while model.ok and (best := next_path(model, barred, critical)):
        log.chose("add", best, critical)
        model = model.plus(best.path)
    return model


def _individual(model: Model, fixed: Sequence[Path]) -> bool:
    return bool(model.paths) and model.paths[-1] not in fixed


def _bad(model: Model) -> bool:
    """Failed, or unstable by R's check of each matrix alone, which is not stationarity."""
    if not model.ok:
        return True
    matrices = model.weights(model.solution.standardized).round(4)
    return bool((np.linalg.eigvals(matrices).real >= 1).any())
