"""Two-way ANOVA on medians (Wilcox 2012)."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.models.arguments import check_choice
from bidsconn.stats.outcomes import Tested, as_outcomes, counts, level_codes, patterns
from bidsconn.timeseries import Array

Form = Literal["additive", "wrs2"]

_Z = float(special.ndtri(0.995))
_DENOMINATOR_DF = 9_999_999  # the stand-in for infinity that published results were made with


@dataclass(frozen=True, eq=False)
class TwoWay:
    """The tests of the first factor, the second, and their interaction."""

    first: Tested
    second: Tested
    interaction: Tested


def med2way(values: ArrayLike, first: Any, second: Any, *, form: Form = "additive") -> TwoWay:
    """Compare the medians of the cells of a two-way design.

    Each median has the McKean-Schrader variance. A test is NaN when a cell has fewer than two
    subjects, or when ties make a variance that it divides by zero.

    Parameters
    ----------
    values : (subjects, outcomes) array
    first, second : (subjects,) labels
    form
        ``"additive"`` tests the interaction by the distance of the medians from their weighted
        additive fit. ``"wrs2"`` gives the numbers of R's WRS2, whose interaction test rejects far
        too often when either factor has a main effect.
    """
    check_choice("form", form, get_args(Form))
    interaction = _interaction if form == "additive" else _wrs2_interaction
    outcomes = as_outcomes(values)
    a, height = level_codes(first, len(outcomes))
    b, width = level_codes(second, len(outcomes))
    found = np.full((3, 2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        cell = (a * width + b)[rows]
        sizes = np.bincount(cell, minlength=height * width)
        if min(height, width) < 2 or sizes.min() < 2:
            continue
        cells = [
            _median(outcomes[np.ix_(rows[cell == i], columns)], form) for i in range(len(sizes))
        ]
        medians, variances = np.stack(cells, axis=1).reshape(2, height, width, -1)
        n = sizes.reshape(height, width, 1).astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            found[:, :, columns] = (
                _main_effect(medians, variances, n),
                _main_effect(*(array.swapaxes(0, 1) for array in (medians, variances, n))),
                interaction(medians, variances),
            )
    return TwoWay(*(Tested(statistic, p, counts(outcomes)) for statistic, p in found))


def _median(cell: Array, form: Form) -> tuple[Array, Array]:
    """The median, and its variance from the width of its 99% interval."""
    ordered, n = np.sort(cell, axis=0), len(cell)
    k = max(round((n + 1) / 2 - _Z * np.sqrt(n / 4)), 1)
    # The whole range of a small cell covers less than 99%, so it spans fewer standard errors.
    z = _Z if form == "wrs2" else min(_Z, -float(special.ndtri(0.5**n)))
    return np.median(ordered, axis=0), ((ordered[n - k] - ordered[k - 1]) / (2 * z)) ** 2


def _main_effect(medians: Array, variances: Array, n: Array) -> tuple[Array, Array]:
    """Welch's test of the row sums; the arrays are (rows, columns, outcomes)."""
    levels = len(medians)
    sums, weights = medians.sum(axis=1), 1 / variances.sum(axis=1)
    df = variances.sum(axis=1) ** 2 / (variances**2 / (n - 1)).sum(axis=1)
    shares = weights / weights.sum(axis=0)
    excess = ((1 - shares) ** 2 / df).sum(axis=0)
    spread = (weights * (sums - (shares * sums).sum(axis=0)) ** 2).sum(axis=0)
    q = spread / ((levels - 1) * (1 + 2 * (levels - 2) * excess / (levels**2 - 1)))
    return q, special.fdtrc(levels - 1, _DENOMINATOR_DF, q)


def _interaction(medians: Array, variances: Array) -> tuple[Array, Array]:
    """Wald's test of the interaction contrasts: the weighted squares about the additive fit."""
    contrasts = np.kron(*(np.diff(np.eye(levels), axis=0) for levels in medians.shape[:2]))
    medians, variances = (array.reshape(contrasts.shape[1], -1).T for array in (medians, variances))
    defined = (variances > 0).all(axis=1)
    sizes = (medians[defined] @ contrasts.T)[..., None]
    covariance = (contrasts * variances[defined, None]) @ contrasts.T
    q = np.full(len(medians), np.nan)
    q[defined] = (sizes * (np.linalg.pinv(covariance, hermitian=True) @ sizes)).sum(axis=(1, 2))
    return q, special.chdtrc(len(contrasts), q)


def _wrs2_interaction(medians: Array, variances: Array) -> tuple[Array, Array]:
    """Row and column means stand for the additive fit, which they are only for equal weights."""

    def mean(axis: int | tuple[int, int]) -> Array:
        total = (medians / variances).sum(axis=axis, keepdims=True)
        return np.asarray(total / (1 / variances).sum(axis=axis, keepdims=True))

    additive = mean(1) + mean(0) - mean((0, 1))
    q = ((medians - additive) ** 2 / variances).sum(axis=(0, 1))
    return q, special.chdtrc((medians.shape[0] - 1) * (medians.shape[1] - 1), q)
