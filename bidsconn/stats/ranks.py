"""Tests on ranks, with exact p-values where the large-sample formulas fail."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from bidsconn.stats import exact
from bidsconn.stats.outcomes import Tested, as_outcomes, counts, level_codes, patterns
from bidsconn.stats.sandwich import without
from bidsconn.timeseries import Array

# The sizes up to which a p-value comes from the statistic's own distribution.
_SMALL_SAMPLE = 20
_SMALL_SIGNED_SAMPLE = 50
# Cochran's rule for chi-square: this many values off the commonest are expected in each group.
_FEWEST_EXPECTED = 5
_ROUNDING = 1e-8


def kruskal(values: ArrayLike, groups: Any) -> Tested:
    """Kruskal-Wallis test, with midranks and the correction for ties.

    Parameters
    ----------
    values : (subjects, outcomes) array
    groups : (subjects,) labels

    Returns
    -------
    Tested
        ``statistic`` is H. ``p`` comes from chi-square, or from rearranging the ranks where that
        is poor: up to 20 subjects, or when a group expects under 5 values besides the commonest.
    """
    outcomes = as_outcomes(values)
    codes, _ = level_codes(groups, len(outcomes))
    h, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        members = (codes[rows] == np.unique(codes[rows])[:, None]).astype(float)
        if not 2 <= len(members) < len(rows):
            continue
        ranks, sizes = _unit_ranks(outcomes[np.ix_(rows, columns)]), members.sum(axis=1)
        share = ((members @ ranks) ** 2 / sizes[:, None]).sum(axis=0)
        h[columns] = (len(rows) - 1) * share
        p[columns] = special.chdtrc(len(members) - 1, h[columns])
        expected = sizes.min() * (ranks != np.median(ranks, axis=0)).mean(axis=0)
        few = (expected < _FEWEST_EXPECTED) | (len(rows) <= _SMALL_SAMPLE)
        p[columns[few]] = exact.rearranged_p(share[few], ranks[:, few], np.diag(sizes**-0.5), sizes)
    return Tested(h, p, counts(outcomes))


def spearman(values: ArrayLike, covariate: Array, nuisance: Array | None = None) -> Tested:
    """Spearman's correlation of each outcome with one covariate, and its two-sided test.

    With (subjects, regressors) ``nuisance`` it is the partial correlation of the ranks. ``p`` comes
    from t, or for a plain correlation of up to 20 subjects from rearranging the ranks.
    """
    others = np.empty((len(covariate), 0)) if nuisance is None else nuisance
    unknown = np.isnan(covariate) | np.isnan(others).any(axis=1)
    outcomes = np.where(unknown[:, None], np.nan, as_outcomes(values))
    rho, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        if len(rows) <= 3:
            continue
        basis = linalg.orth(np.nan_to_num(_unit_ranks(others[rows])), rcond=_ROUNDING)
        if (freedom := len(rows) - 2 - basis.shape[1]) < 2:
            continue
        x = _beyond(basis, _unit_ranks(covariate[rows]))
        y = _beyond(basis, _unit_ranks(outcomes[np.ix_(rows, columns)]))
        rho[columns] = r = x @ y
        if len(rows) <= _SMALL_SAMPLE and not basis.size and np.isfinite(x).all():
            scores, sizes = np.unique(x, return_counts=True)
            p[columns] = exact.rearranged_p(r**2, y, scores[:, None], sizes)
        else:
            by_t = special.betainc(freedom / 2, 0.5, np.clip(1 - r**2, 0, 1))
            p[columns] = np.maximum(by_t, 2 / special.factorial(freedom + 2))
    return Tested(rho, p, counts(outcomes))


def signed_rank(values: ArrayLike) -> Tested:
    """Wilcoxon's test that each outcome is symmetric about 0. Zeros are dropped.

    ``statistic`` is z. ``p`` is exact for up to 50 values, ties included, and normal beyond.
    """
    from scipy.stats import wilcoxon

    outcomes = as_outcomes(values)
    z, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, same in patterns(outcomes):
        columns = same[outcomes[np.ix_(rows, same)].any(axis=0)]
        if len(rows) > 1 and len(columns):
            block = outcomes[np.ix_(rows, columns)]
            z[columns] = wilcoxon(block, alternative="greater", method="approx").zstatistic
            p[columns] = special.erfc(np.abs(z[columns]) / np.sqrt(2))
            few = np.count_nonzero(block, axis=0) <= _SMALL_SIGNED_SAMPLE
            small = block[:, few]
            signed = np.sign(small) * (_midranks(np.abs(small)) - (small == 0).sum(axis=0))
            p[columns[few]] = exact.sign_flipped_p(signed)
    return Tested(z, p, counts(outcomes))


def _beyond(basis: Array, unit: Array) -> Array:
    """What an orthonormal basis leaves of unit columns, at unit length; NaN if that is nothing."""
    left = without(basis, unit)
    length = np.linalg.norm(left, axis=0)
    return np.asarray(left / np.where(length > _ROUNDING, length, np.nan))


def _midranks(block: Array) -> Array:
    from scipy.stats import rankdata

    return np.asarray(rankdata(block, axis=0))


def _unit_ranks(block: Array) -> Array:
    """Centred midranks of unit length; NaN for a constant column."""
    centred = _midranks(block) - (len(block) + 1) / 2
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(axis=0))
