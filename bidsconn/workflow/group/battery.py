"""Every test that a design allows, on one family of outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn import stats
from bidsconn.settings.group import GroupSettings, TestName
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
    for term, tested in run(task):
        note = np.where(np.isnan(tested.p), _UNDEFINED[task.test], "").astype(object)
        if task.test == "glm" and term in task.design.factors:
            note[
                (tested.p < task.settings.alpha) & _unequal(task.values, task.design.table[term])
            ] = _UNEQUAL
        if task.test == "med2way" and _smallest_cell(task.design) < SMALLEST_GROUP:
            note[np.isfinite(tested.p)] = _SMALL_CELL
        columns = {"term": term, "test": task.test, "p_fdr": stats.fdr(tested.p), "note": note}
        frames.append(pd.DataFrame(vars(tested) | columns))
    return frames


def _one_way(task: Task) -> Iterator[tuple[str, Tested]]:
    for factor in task.design.factors:
        codes = task.design.table[factor].cat.codes.to_numpy()
        values, groups = task.values[codes >= 0], codes[codes >= 0]
        if task.test == "kruskal":
            yield factor, stats.kruskal(values, groups)
        elif len(set(groups)) > 2 and values.shape[1] > MOST_QANOVA_OUTCOMES:
            undefined = np.full(values.shape[1], np.nan)
            yield factor, Tested(undefined, undefined, counts(values))
        else:
            quantile, resamples = task.settings.quantile, task.settings.resamples
            yield (
                factor,
                stats.qanova(
                    values, groups, quantile=quantile, resamples=resamples, seed=task.seed
                ),
            )


def _two_way(task: Task) -> Iterator[tuple[str, Tested]]:
    if len(task.design.factors) < 2:
        return
    first, second = task.design.factors[:2]
    a, b = (task.design.table[factor].cat.codes.to_numpy() for factor in (first, second))
    known = (a >= 0) & (b >= 0)
    result = stats.med2way(task.values[known], a[known], b[known])
    yield from zip((first, second, f"{first}:{second}"), vars(result).values(), strict=True)


def _linear(task: Task) -> Iterator[tuple[str, Tested]]:
    """Each term given the other terms, and then the interaction given them all."""
    known = task.design.table.notna().all(axis=1).to_numpy()
    terms = {name: regressors(column) for name, column in task.design.table[known].items()}
    tested = dict(terms)
    if len(task.design.factors) >= 2:
        first, second = task.design.factors[:2]
        products = np.einsum("si,sj->sij", terms[first], terms[second])
        tested[f"{first}:{second}"] = products.reshape(len(products), np.prod(products.shape[1:]))
    for name, own in tested.items():
        others = np.hstack([own[:, :0], *(block for term, block in terms.items() if term != name)])
        permutations = task.settings.permutations
        yield (
            name,
            stats.glm(task.values[known], own, others, permutations=permutations, seed=task.seed),
        )


def _smallest_cell(design: Design) -> int:
    return int(design.table.groupby(list(design.factors[:2]), observed=False).size().min())


def _unequal(values: Array, factor: pd.Series) -> np.ndarray:
    """Outcomes for which pooling the groups' variances understates the error by half or more."""
    groups = pd.DataFrame(values).groupby(factor.to_numpy(), observed=True)
    n, variance = groups.count(), groups.var()
    pooled = ((n - 1) * variance).sum() / (n - 1).sum()
    return np.asarray((variance / n).sum() > 2 * pooled * (1 / n).sum())
