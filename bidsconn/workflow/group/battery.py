"""Every test that a design allows, on one family of outcomes."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bidsconn import stats
from bidsconn.models.fdr import holm
from bidsconn.settings.group import GroupSettings, TestName
from bidsconn.stats.linear import residuals
from bidsconn.stats.network import Graph, NetworkTests
from bidsconn.stats.outcomes import Tested, counts
from bidsconn.stats.quantile import SMALLEST_GROUP
from bidsconn.timeseries import Array
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.modelling import SIZES, Question, contrasts

COLUMNS = {
    "measure": "The column that is tested",
    "term": "Factor, covariate, or interaction (A:B)",
    "test": "kruskal (Kruskal-Wallis), qanova (quantile ANOVA), med2way (two-way ANOVA on "
    "medians), glm (permutation F test, adjusted for the other terms) or mixed (mixed model)",
    "statistic": "H for kruskal, the projection distance for qanova, Q for med2way, F for glm and "
    "mixed",
    "p": "Uncorrected p-value",
    "p_fdr": "Benjamini-Hochberg adjusted p, among the rows with this measure, term and test",
    "p_fwe": "For glm, the family-wise p among those rows, from the largest F",
    "effect": "For glm and mixed, the slope of a covariate, or the second of two levels minus the "
    "first",
    "n": "Subjects in the test",
    "note": "Why the test is n/a, or why it should be doubted",
    "p_check": "The p_fdr of a sounder test, which an effect must pass to lead the report: for "
    "kruskal and qanova with the other terms regressed out, for WRS2's interaction the valid one",
    **SIZES,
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
    "mixed": "Undefined: the fit did not converge, or the other terms determine this one",
}
_SMALL_CELL = f"A cell has fewer than {SMALLEST_GROUP} subjects, so p may be too small"
_UNEQUAL = "A small group varies much more than the rest, so p may be too small"
SKEWED = (
    "A small group's values are skewed and differ in spread, so corrected p-values may be too "
    "small. Report a difference in distribution, not in mean, unless a larger sample confirms it"
)
_UNADJUSTED = "The other terms may explain this: it is gone once they are regressed out"
_WRS2 = "WRS2's interaction test, which also rejects for a main effect: read p_check instead"


class Answer(NamedTuple):
    """One test of one term: a row an outcome; the network's tests; and the contrasts of its levels.

    The index of ``pairs`` is the outcome's number.
    """

    term: str
    rows: pd.DataFrame
    network: NetworkTests | None
    pairs: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """One test of every term, on (scans, outcomes) values, which may be the edges of a graph."""

    test: TestName
    values: Array
    design: Design
    settings: GroupSettings
    seed: int
    graph: Graph | None = None


def run_task(task: Task) -> list[pd.DataFrame]:
    """For each term a frame with a row an outcome."""
    return [answer.rows for answer in _terms(task)]


def answers(task: Task) -> list[Answer]:
    """For each term, those rows and what follows from them."""
    return [own._replace(pairs=_pairs(task, own.term, own.rows)) for own in _terms(task)]


def _terms(task: Task) -> Iterator[Answer]:
    others = {"glm": _linear, "mixed": _mixed, "med2way": _two_way}
    return others.get(task.test, _one_way)(task)


def _answer(
    task: Task, term: str, tested: Tested, more: dict[str, Any], network: NetworkTests | None = None
) -> Answer:
    frame = pd.DataFrame({"note": "", **vars(tested), "term": term, "test": task.test, **more})
    frame.loc[frame["p"].isna(), "note"] = _UNDEFINED[task.test]
    return Answer(term, frame.assign(p_fdr=stats.fdr(tested.p)), network)


def _pairs(task: Task, term: str, rows: pd.DataFrame) -> pd.DataFrame | None:
    """The contrasts of a factor of three or more levels, for the outcomes on which it passes."""
    design, passed = task.design, np.flatnonzero(rows["p_fdr"] < task.settings.alpha)
    if task.test != "glm" or term not in design.factors or not len(passed):
        return None
    if design.blocks[term].shape[1] < 2:
        return None
    values = task.values[np.ix_(design.known, passed)]
    parts = list(contrasts(design, term, values, task.settings, task.seed))
    adjusted = holm(np.array([part["p"] for part in parts])).ravel()
    pairs = pd.concat(part.set_axis(passed) for part in parts)
    return pairs.assign(p_holm=adjusted).sort_index(kind="stable")


def _sizes(task: Task, factors: Sequence[str], term: str, p: Array) -> dict[str, Any]:
    """For what another test finds, the standardised effect in a linear model of its factors."""
    if not (found := p < task.settings.alpha).any():
        return {}
    design = task.design.only(factors)
    question = Question.of(design, term)
    model = question.model(task.values[np.ix_(design.known, found)], task.settings)
    sizes = pd.DataFrame(question.sizes(model.estimate(), of_changes=False), np.flatnonzero(found))
    return dict(sizes.drop(columns=["effect_low", "effect_high"]).reindex(range(len(p))).items())


def _one_way(task: Task) -> Iterator[Answer]:
    """Each factor alone. What it finds is tested again with the other terms regressed out."""
    alpha = task.settings.alpha
    for factor in task.design.factors:
        codes = task.design.table[factor].cat.codes.to_numpy()
        tested = _compare(task, task.values[codes >= 0], codes[codes >= 0])
        others = task.design.nuisance(without=factor)
        sizes = _sizes(task, [factor], factor, tested.p)
        if not others.size or not (found := tested.p < alpha).any():
            yield _answer(task, factor, tested, sizes)
            continue
        again = tested.p.copy()
        rest = residuals(task.values[codes >= 0][:, found], others[codes >= 0])
        again[found] = np.nan_to_num(_compare(task, rest, codes[codes >= 0]).p, nan=1.0)
        note = np.where(found & (again >= alpha), _UNADJUSTED, "")
        check = np.where(found, stats.fdr(again), np.nan)
        yield _answer(task, factor, tested, {"p_check": check, "note": note, **sizes})


def _compare(task: Task, values: Array, groups: np.ndarray) -> Tested:
    if task.test == "kruskal":
        return stats.kruskal(values, groups)
    if len(set(groups)) > 2 and values.shape[1] > MOST_QANOVA_OUTCOMES:
        undefined = np.full(values.shape[1], np.nan)
        return Tested(undefined, undefined, counts(values))
    quantile, resamples = task.settings.quantile, task.settings.resamples
    return stats.qanova(values, groups, quantile=quantile, resamples=resamples, seed=task.seed)


def _two_way(task: Task) -> Iterator[Answer]:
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
    for term, tested, extra in (
        (first, result.first, main),
        (second, result.second, main),
        (f"{first}:{second}", result.interaction, both),
    ):
        yield _answer(task, term, tested, extra | _sizes(task, [first, second], term, tested.p))


def _linear(task: Task) -> Iterator[Answer]:
    """Each term given all others, but for the interactions that it is part of."""
    design, settings = task.design, task.settings
    values = task.values if design.known.all() else task.values[design.known]
    pooled = settings.variances == "equal" and design.independent
    for name in design.terms:
        question = Question.of(design, name)
        model = question.model(values, settings)
        tested, network = model.permute(settings.permutations, task.seed, task.graph)
        columns = question.sizes(model.estimate(), of_changes=question.within)
        found = tested.p < settings.alpha
        listed = found if network is None else found | (network.component >= 0)
        skewed = np.array(f"{question.note}. {SKEWED}" if question.note else SKEWED, object)
        columns["note"] = np.where(listed & model.fragile(), skewed, question.note)
        if pooled and name in design.factors:
            doubted = found & _unequal(task.values, design.table[name])
            columns["note"] = np.where(doubted, _UNEQUAL, "")
        yield _answer(task, name, tested, columns, network)


def _mixed(task: Task) -> Iterator[Answer]:
    for name in task.design.terms:
        question = Question.of(task.design, name)
        found = question.mixed(task.values[task.design.known])
        columns = {"effect": found.effect, **question.sizes(found, of_changes=False)}
        yield _answer(task, name, Tested(found.statistic, found.p, found.n), columns)


def _smallest_cell(design: Design) -> int:
    return int(design.table.groupby(list(design.factors[:2]), observed=False).size().min())


def _unequal(values: Array, factor: pd.Series) -> np.ndarray:
    """Outcomes for which pooling the groups' variances understates the error by half or more."""
    groups = pd.DataFrame(values).groupby(factor.to_numpy(), observed=True)
    n, variance = groups.count(), groups.var()
    pooled = ((n - 1) * variance).sum() / (n - 1).sum()
    return np.asarray((variance / n).sum() > 2 * pooled * (1 / n).sum())
