"""Tests on ranks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.stats.outcomes import Tested, as_outcomes, counts, level_codes, patterns
from bidsconn.timeseries import Array


def kruskal(values: ArrayLike, groups: Any) -> Tested:
    """Kruskal-Wallis test, with midranks and the correction for ties.

    Parameters
    ----------
    values : (subjects, outcomes) array
    groups : (subjects,) labels

    Returns
    -------
    Tested
        ``statistic`` is H, and ``p`` comes from chi-square.
    """
    outcomes = as_outcomes(values)
    codes, _ = level_codes(groups, len(outcomes))
    h, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        members = (codes[rows] == np.unique(codes[rows])[:, None]).astype(float)
        if not 2 <= len(members) < len(rows):
            continue
        sums = members @ _unit_ranks(outcomes[np.ix_(rows, columns)])
        h[columns] = (len(rows) - 1) * (sums**2 / members.sum(axis=1)[:, None]).sum(axis=0)
        p[columns] = special.chdtrc(len(members) - 1, h[columns])
    return Tested(h, p, counts(outcomes))


def spearman(values: ArrayLike, covariate: Array) -> Tested:
    """Spearman's correlation of each outcome with one covariate, and its two-sided t test."""
    outcomes = np.where(np.isnan(covariate)[:, None], np.nan, as_outcomes(values))
    rho, p = np.full((2, outcomes.shape[1]), np.nan)
    for rows, columns in patterns(outcomes):
        if len(rows) > 3:
            r = _unit_ranks(covariate[rows]) @ _unit_ranks(outcomes[np.ix_(rows, columns)])
            rho[columns] = r
            p[columns] = special.betainc((len(rows) - 2) / 2, 0.5, np.clip(1 - r**2, 0, 1))
    return Tested(rho, p, counts(outcomes))


def signed_rank(values: ArrayLike) -> Tested:
    """Wilcoxon's test that each outcome is symmetric about 0, by the normal approximation."""
    outcomes = as_outcomes(values)
    z = np.full(outcomes.shape[1], np.nan)
    for rows, columns in patterns(outcomes):
        if len(rows) > 1:
            block = outcomes[np.ix_(rows, columns)]
            signed = np.sign(block) * (_midranks(np.abs(block)) - (block == 0).sum(axis=0))
            with np.errstate(invalid="ignore"):
                z[columns] = signed.sum(axis=0) / np.sqrt((signed**2).sum(axis=0))
    return Tested(z, special.erfc(np.abs(z) / np.sqrt(2)), counts(outcomes))


def _midranks(block: Array) -> Array:
    from scipy.stats import rankdata

    return np.asarray(rankdata(block, axis=0))


def _unit_ranks(block: Array) -> Array:
    """Centred midranks of unit length; NaN for a constant column."""
    centred = _midranks(block) - (len(block) + 1) / 2
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(axis=0))
