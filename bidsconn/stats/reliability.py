"""Test-retest reliability: the intraclass correlation (Shrout and Fleiss 1979)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.stats.exchange import centred_by
from bidsconn.stats.outcomes import Index, as_outcomes, level_codes, patterns
from bidsconn.stats.sandwich import orthonormal, without
from bidsconn.timeseries import Array


@dataclass(frozen=True, eq=False)
class Reliability:
    """ICC(3,1) with its 95% interval; ICC(2,1); and the people who have two scans."""

    icc: Array
    icc_low: Array
    icc_high: Array
    icc_agreement: Array
    n: Index


def icc(values: ArrayLike, people: Any, occasions: Any = None) -> Reliability:
    """The share of each outcome's variance that lies between people, for a single scan.

    ``icc`` ignores a change that everyone shares between ``occasions``, and ``icc_agreement``
    counts it as error. Without occasions both are ICC(1,1). People may miss an occasion: the
    variances come from fitting constants (Henderson 1953).
    """
    outcomes = as_outcomes(values)
    person = level_codes(people, len(outcomes))[0]
    occasion = 0 * person if occasions is None else level_codes(occasions, len(outcomes))[0]
    found, n = np.full((4, outcomes.shape[1]), np.nan), np.zeros(outcomes.shape[1], np.intp)
    for known, columns in patterns(outcomes):
        rows = known[np.bincount(person[known])[person[known]] > 1]
        n[columns] = count = len(set(person[rows]))
        if count > 2:
            labels = (np.unique(own[rows], return_inverse=True)[1] for own in (person, occasion))
            with np.errstate(invalid="ignore", divide="ignore"):
                found[:, columns] = _correlations(outcomes[np.ix_(rows, columns)], *labels)
    return Reliability(found[0], found[1], found[2], found[3], n)


def _correlations(y: Array, person: Index, occasion: Index) -> list[Array]:
    cells = np.zeros((person.max() + 1, occasion.max() + 1))
    np.add.at(cells, (person, occasion), 1)
    changes = orthonormal(centred_by(person, np.eye(cells.shape[1])[occasion]))
    within = centred_by(person, y)
    errors = (without(changes, within) ** 2).sum(axis=0)
    df_errors = len(y) - len(cells) - changes.shape[1]
    df_people = len(y) - cells.shape[1] - df_errors
    error = np.where(np.ptp(y, axis=0) > 0, errors / df_errors, np.nan)
    between = ((centred_by(occasion, y) ** 2).sum(axis=0) - errors) / df_people
    scans = (len(y) - (cells**2 / cells.sum(axis=0)).sum()) / df_people

    def ratio(mean_square: Array) -> Array:
        return (mean_square - error) / (mean_square + (scans - 1) * error)

    shift = np.zeros(len(error))
    if changes.size:
        excess = (within**2).sum(axis=0) - errors - changes.shape[1] * error
        shift = excess / (len(y) - (cells**2 / cells.sum(axis=1, keepdims=True)).sum())
    stable = (between - error) / scans
    ends = [ratio(between / special.fdtri(df_people, df_errors, q)) for q in (0.975, 0.025)]
    return [ratio(between), *ends, stable / (stable + shift + error)]
