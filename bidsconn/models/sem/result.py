"""One subject's final uSEM, as the public functions return it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.models.sem import ties
from bidsconn.models.sem.design import Model, Subject
from bidsconn.models.sem.engine import Status
from bidsconn.models.sem.indices import FitIndices
from bidsconn.models.sem.search import Step
from bidsconn.models.sem.terms import Path
from bidsconn.models.sem.validation import Attempt, Whiteness
from bidsconn.models.stepping import LOW_PASSED
from bidsconn.timeseries import Array

_CLEARLY = 0.001
_SHOWN = ("chisq", "df", "rmsea", "srmr", "cfi", "nnfi")


class Edge(NamedTuple):
    """A row of :attr:`UsemResult.edges`."""

    source: str
    target: str
    lag: int
    weight: float
    weight_se: float
    estimate: float
    se: float
    z: float
    p: float
    kind: str
    level: str
    reversible: bool
    path: str
    tied: bool


@dataclass(frozen=True, eq=False, repr=False)
class UsemResult:
    """One subject's model. Unless ``status`` is ``"converged"``, it holds no numbers.

    Attributes
    ----------
    status
        ``"converged"``, ``"not converged"`` or ``"unidentified"``.
    order
        The highest lag among the variables of the final model, in volumes.
    step
        The volumes between its lags: more than 1 for low-passed series.
    n_obs, effective_rows
        Rows that it was fitted to, and what they count for after filtering and denoising.
    weights : (order + 1, regions, regions) array
        Standardised paths, ``[lag, source, target]``: 0 when absent, NaN for a missing region.
    residuals : (volumes, regions) array
        One-step-ahead prediction errors; NaN where there is none.
    fit
        Chi-square and fit indices; ``fit.good`` is the two-of-four rule.
    whiteness
        The tests of the residuals, with ``whiteness.white`` and ``whiteness.structure_left``.
    cause
        When the residuals are not white, the likely reason.
    largest_root, loop_gain
        Spectral radii of the reduced-form autoregression and of the contemporaneous paths.
    parts
        With ``split``, and residuals that stay coloured: each part's model, or why it has none.
    poor_fit
        The model fails the two-of-four rule. True models often do, so the standard conventions
        also ask that its chi-square, corrected for the length of the series, be significant.
    """

    regions: tuple[str, ...]
    status: Status
    order: int | None = None
    n_obs: int | None = None
    weights: Array | None = None
    residuals: Array | None = None
    fit: FitIndices | None = None
    whiteness: Whiteness | None = None
    cause: str | None = None
    largest_root: float = np.nan
    loop_gain: float = np.nan
    parts: Mapping[str, "UsemResult | str"] = field(default_factory=dict)
    _edges: Sequence[Edge] = ()
    _steps: Sequence[Step] = ()
    _attempts: Sequence[Mapping[str, Any]] = ()
    poor_fit: bool = False
    step: int = 1
    effective_rows: int | None = None

    @property
    def stationary(self) -> bool:
        """Whether the fitted process is stationary, with the inputs at 0."""
        return self.largest_root < 1

    @property
    def revision(self) -> str | None:
        """The step of validation that gave the model: ``"start"``, ``"a"`` or ``"b"``."""
        return self._attempts[-1]["option"] if self._attempts else None

    @property
    def paths(self) -> tuple[str, ...]:
        """The freed paths, written as the options ``paths`` and ``required`` take them."""
        return tuple(edge.path for edge in self._edges)

    @property
    def tied_paths(self) -> tuple[str, ...]:
        """The paths whose direction is arbitrary, because another path was exactly as good."""
        return tuple(edge.path for edge in self._edges if edge.tied)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to doubt, in whole sentences."""
        return tuple(_doubts(self))

    @cached_property
    def edges(self) -> pd.DataFrame:
        """One row a freed path, in order of entry. ``weight`` is the standardised path."""
        return pd.DataFrame(list(self._edges), columns=Edge._fields)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """Every decision of the search and of the revisions."""
        return pd.DataFrame(list(self._steps), columns=Step._fields)

    @cached_property
    def validation(self) -> pd.DataFrame:
        """One row for each model that was tested for white residuals; the last is kept."""
        return pd.DataFrame(list(self._attempts))

    def __repr__(self) -> str:
        if self.whiteness is None:
            return f"UsemResult({self.status})"
        return (
            f"UsemResult(order {self.order}, {len(self._edges)} paths, "
            f"white={self.whiteness.white}, stationary={self.stationary})"
        )


def _doubts(found: UsemResult) -> Iterator[str]:
    if found.whiteness is None or found.fit is None:
        problem = "is not identified" if found.status == "unidentified" else "did not converge"
        yield (
            f"The model of the paths that must stay {problem}, so it has no estimates. Each region "
            "in a feedback loop needs a strong predictor of its own; forbid one path of the loop."
        )
        return
    tests = found.whiteness
    clearly = tests.portmanteau.p < _CLEARLY or tests.path_p < _CLEARLY
    if found.cause == LOW_PASSED:
        yield LOW_PASSED
    elif found.cause and clearly and not tests.nearly_white:
        yield f"The residuals are not white, so paths may be biased or false. {found.cause}"
    if tests.white is None:
        yield (
            "There are too few volumes for the white-noise test, so the order is not validated. "
            "Use fewer regions."
        )
    if tests.white and tests.portmanteau.p < _CLEARLY:
        yield (
            "The residuals count as white, but the portmanteau test clearly rejects that, so the "
            "order may be too low. Set whiteness to all."
        )
    if not found.stationary:
        yield "The fitted process is not stationary. Check the series for drift or a jump."
    if found.loop_gain >= 1:
        yield (
            "A contemporaneous loop has a gain of 1 or more, so its weights mean nothing. Add one "
            "of its paths to the forbidden ones."
        )


def summarise(
    subject: Subject,
    attempts: Sequence[Attempt],
    levels: Mapping[Path, str],
    steps: Sequence[Step],
    cause: str | None,
    tied: Collection[Path],
) -> UsemResult:
    """The result of the last attempt. ``levels`` names the paths that were fixed beforehand."""
    model, regions = attempts[-1].model, subject.terms.regions
    design, present, step = model.design, subject.present, subject.terms.step
    weights = np.full((design.order * step + 1, len(regions), len(regions)), np.nan)
    weights[:, present[:, None], present] = 0
    weights[::step, present[:, None], present] = model.weights(model.solution.standardized)
    residuals = np.full(subject.series.values.shape, np.nan)
    residuals[design.rows[:, None], present] = model.residuals
    return UsemResult(
        regions=regions,
        status="converged",
        order=design.order * step,
        step=step,
        effective_rows=design.sample.n_obs,
        n_obs=len(design.rows),
        weights=weights,
        residuals=residuals,
        fit=model.solution.indices,
        whiteness=attempts[-1].tests,
        cause=cause,
        largest_root=model.largest_root(),
        loop_gain=model.loop_gain,
        poor_fit=_fits_poorly(model),
        _edges=_edges(model, levels, steps, tied),
        _steps=tuple(steps),
        _attempts=[_attempt_row(i + 1, attempt) for i, attempt in enumerate(attempts)],
    )


def _fits_poorly(model: Model) -> bool:
    rules = model.design.terms.rules
    if model.solution.indices.good:
        return False
    return rules.conventions != "standard" or model.misfit_p() < rules.alpha


def _edges(
    model: Model, levels: Mapping[Path, str], steps: Sequence[Step], tied_in_group: Collection[Path]
) -> list[Edge]:
    terms, fit = model.design.terms, model.solution
    reversible = ties.reversible(model.paths, len(terms.regions))
    reoriented = terms.rules.reorient and not terms.rules.like_r
    tied_alone = ties.tied(terms, model.paths, steps, reoriented=reoriented)
    z = np.array(list(model.z.values()))
    p = 2 * special.ndtr(-np.abs(z))
    numbers = np.array([fit.standardized, fit.standardized_se, fit.estimates, fit.se, z, p]).T
    edges = []
    for path, row in zip(model.paths, numbers.tolist(), strict=True):
        term, level = terms.items[path[0]], levels.get(path, "individual")
        tied = path in (tied_in_group if level in ("group", "subgroup") else tied_alone)
        cells = (term.source, terms.regions[path[1]], term.lag * terms.step, *row, term.kind, level)
        edges.append(Edge._make((*cells, path in reversible, terms.label(path), tied)))
    return edges


def _attempt_row(number: int, attempt: Attempt) -> dict[str, Any]:
    model, tests = attempt.model, attempt.tests
    fit, noise = model.solution.indices, tests.indices
    return {
        "attempt": number,
        "option": attempt.option,
        "order": model.design.order * model.design.terms.step,
        "paths": len(model.paths),
        "white": tests.white,
        **{name: getattr(fit, name) for name in _SHOWN},
        "good_fit": fit.good,
        **{f"noise_{name}": getattr(noise, name, np.nan) for name in _SHOWN},
        "two_of_four": None if noise is None else noise.good,
        "portmanteau": tests.portmanteau.statistic,
        "portmanteau_df": tests.portmanteau.df,
        "portmanteau_p": tests.portmanteau.p,
        "absent_path": tests.path,
        "absent_mi": tests.modification_index,
        "absent_p": tests.path_p,
        "structure_left": tests.structure_left,
    }
