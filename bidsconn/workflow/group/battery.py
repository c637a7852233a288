"""Every test that a design allows, on one family of outcomes."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bidsconn import stats
from bidsconn.settings.group import GroupSettings, TestName
from bidsconn.stats.linear import residuals
from bidsconn.stats.outcomes import Tested, counts
from bidsconn.stats.quantile import SMALLEST_GROUP
from bidsconn.timeseries import Array
from bidsconn.workflow.group.design import Design, regressors

COLUMNS = {
    "measure": "The column that is tested",
    "term": "Factor, covariate, or interaction (A:B) of the first two factors",
    "test": "kruskal (Kruskal-Wallis), qanova (quantile ANOVA), med2way (two-way ANOVA on "
    "medians) or glm (permutation F test, adjusted for the other terms)",
    "statistic": "H for kruskal, the projection distance for qanova, Q for med2way, F for glm",
    "p": "Uncorrected p-value",
    "p_fdr": "Benjamini-Hochberg adjusted p, among the rows with this measure, term and test",
    "p_fwe": "For glm, the family-wise p among those rows, from the largest F",
    "effect": "For glm, the slope of a covariate, or the second of two levels minus the first",
    "n": "Subjects in the test",
    "note": "Why the test is n/a, or why it should be doubted",
    "p_check": "The p_fdr of a sounder test, which an effect must pass to lead the report: for "
    "kruskal and qanova with the other terms regressed out, for WRS2's interaction the valid one",
}

#: With three or more groups, qanova takes milliseconds an outcome, and is skipped beyond this.
MOST_QANOVA_OUTCOMES = 20_000

_UNDEFINED = {
    "kruskal": "Undefined: the values are all equal, or fewer than two groups have them",
    "qanova": f"Undefined: a group has fewer than {SMALLEST_GROUP} subjects, the values are tied, "
    f"or there are over {MOST_QANOVA_OUTCOMES} outcomes and more than two groups",
    "med2way": "Undefined: ties make a cell's variance zero, or a cell has fewer than 2 subjects",
    "glm": "Undefined: the values are all equal, there are too few subjects, or the other terms "
    "determine this one",
}
_SMALL_CELL = f"A cell has fewer than {SMALLEST_GROUP} subjects, so p may be too small"
_UNEQUAL = "A small group varies much more than the rest, so p may be too small"
_UNADJUSTED = "The other terms may explain this: it is gone once they are regressed out"
_WRS2 = "WRS2's interaction test, which also rejects for a main effect: read p_check instead"

#: A term's name, its test, and more columns.
_Term = tuple[str, Tested, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Task:
    """One test of every term, on (subjects, outcomes) values."""

    test: TestName
    values: Array
    design: Design
    settings: GroupSettings
    seed: int


def run_task(task: Task) -> list[pd.DataFrame]:
    """For each term a frame with a row an outcome."""
    run = {"kruskal": _one_way, "qanova": _one_way, "med2way": _two_way, "glm": _linear}[task.test]
    frames = []
    for term, tested, extra in run(task):
        frame = pd.DataFrame({"note": "", **vars(tested), "term": term, "test": task.test, **extra})
        frame.loc[frame["p"].isna(), "note"] = _UNDEFINED[task.test]
        frames.append(frame.assign(p_fdr=stats.fdr(tested.p)))
    return frames


def _one_way(task: Task) -> Iterator[_Term]:
    """Each factor alone. What it finds is tested again with the other terms regressed out."""
    alpha = task.settings.alpha
    for factor in task.design.factors:
        codes = task.design.table[factor].cat.codes.to_numpy()
        tested = _compare(task, task.values[codes >= 0], codes[codes >= 0])
        others = task.design.nuisance(without=factor)
        if not others.size or not (found := tested.p < alpha).any():
            yield factor, tested, {}
            continue
        again = tested.p.copy()
        rest = residuals(task.values[codes >= 0][:, found], others[codes >= 0])
        again[found] = np.nan_to_num(_compare(task, rest, codes[codes >= 0]).p, nan=1.0)
        note = np.where(found & (again >= alpha), _UNADJUSTED, "")
        check = np.where(found, stats.fdr(again), np.nan)
        yield factor, tested, {"p_check": check, "note": note}


def _compare(task: Task, values: Array, groups: np.ndarray) -> Tested:
    if task.test == "kruskal":
        return stats.kruskal(values, groups)
    if len(set(groups)) > 2 and values.shape[1] > MOST_QANOVA_OUTCOMES:
        undefined = np.full(values.shape[1], np.nan)
        return Tested(undefined, undefined, counts(values))
    quantile, resamples = task.settings.quantile, task.settings.resamples
    return stats.qanova(values, groups, quantile=quantile, resamples=resamples, seed=task.seed)


def _two_way(task: Task) -> Iterator[_Term]:
    if len(task.design.factors) < 2:
        return
    first, second = task.design.factors[:2]
    a, b = (task.design.table[factor].cat.codes.to_numpy() for factor in (first, second))
    known = (a >= 0) & (b >= 0)
    test = functools.partial(stats.med2way, task.values[known], a[known], b[known])
    result = test(form=task.settings.med2way)
    main: dict[str, Any] = {}
    both: dict[str, Any] = {}
    if task.settings.med2way == "wrs2":
        main = {"note": _SMALL_CELL} if _smallest_cell(task.design) < SMALLEST_GROUP else {}
        both = {"note": _WRS2, "p_check": stats.fdr(test().interaction.p)}
    yield first, result.first, main
    yield second, result.second, main
    yield f"{first}:{second}", result.interaction, both


def _linear(task: Task) -> Iterator[_Term]:
    """Each term given all others, but for the interaction that it is part of."""
    known = task.design.table.notna().all(axis=1).to_numpy()
    terms = {name: regressors(column) for name, column in task.design.table[known].items()}
    crossed = task.design.factors[:2] if len(task.design.factors) >= 2 else ()
    if crossed:
        products = np.einsum("si,sj->sij", *(terms[factor] for factor in crossed))
        terms[":".join(crossed)] = products.reshape(len(products), np.prod(products.shape[1:]))
    for name, own in terms.items():
        skipped = (name, ":".join(crossed)) if name in crossed else (name,)
        others = np.hstack([own[:, :0], *(x for term, x in terms.items() if term not in skipped)])
        permutations = task.settings.permutations
        tested = stats.glm(
            task.values[known], own, others, permutations=permutations, seed=task.seed
        )
        doubted = (tested.p < task.settings.alpha) & (
            name in task.design.factors and _unequal(task.values, task.design.table[name])
        )
        yield name, tested, {"note": np.where(doubted, _UNEQUAL, "")}


def _smallest_cell(design: Design) -> int:
    return int(design.table.groupby(list(design.factors[:2]), observed=False).size().min())


def _unequal(values: Array, factor: pd.Series) -> np.ndarray:
    """Outcomes for which pooling the groups' variances understates the error by half or more."""
    groups = pd.DataFrame(values).groupby(factor.to_numpy(), observed=True)
    n, variance = groups.count(), groups.var()
    pooled = ((n - 1) * variance).sum() / (n - 1).sum()
    return np.asarray((variance / n).sum() > 2 * pooled * (1 / n).sum())
