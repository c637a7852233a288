"""The general linear model, tested by permutation (Freedman and Lane 1983; Winkler et al. 2014)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.errors import UsageError
from bidsconn.stats.outcomes import Index, Tested, as_outcomes, counts, patterns
from bidsconn.timeseries import Array

_BATCH = 500
_BLOCK = 1000
_ENOUGH = 20
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Permuted(Tested):
    """``statistic`` is F. ``effect`` is the coefficient, when one regressor is tested."""

    p_fwe: Array
    effect: Array


def glm(
    values: ArrayLike,
    tested: ArrayLike,
    nuisance: ArrayLike | None = None,
    *,
    permutations: int = 5000,
    seed: int = 0,
) -> Permuted:
    """F test of some regressors, adjusted for an intercept and for others.

    The residuals of the model without ``tested`` are permuted. ``p_fwe`` compares each F with the
    largest F over all outcomes in each permutation. An outcome that fewer than 20 permutations
    reached gets more of them, so that ``p`` is fine enough to be corrected: up to 100 for each
    outcome in ``values``, and between 50,000 and 500,000.

    Parameters
    ----------
    values : (subjects, outcomes) array
    tested, nuisance : (subjects, regressors) arrays
    """
    outcomes = as_outcomes(values)
    subjects, width = outcomes.shape
    x = _regressors(tested, subjects)
    z = np.ones((subjects, 1))
    if nuisance is not None:
        z = np.hstack([z, _regressors(nuisance, subjects)])
    f, effect = np.full((2, width), np.nan)
    fits = []
    for rows, same in patterns(outcomes):
        for columns in np.array_split(same, len(same) // _BLOCK + 1):
            if fit := _Fit.of(outcomes, x, z, rows, columns):
                f[fit.columns] = fit.f(np.arange(subjects)[None])[0]
                effect[fit.columns] = fit.effect
                fits.append(fit)
    p, p_fwe = _permute(fits, f, subjects, permutations, np.random.default_rng(seed))
    return Permuted(f, p, counts(outcomes), p_fwe, effect)


def residuals(values: Array, nuisance: Array) -> Array:
    """What an intercept and (subjects, regressors) leave of each outcome; NaN where either is."""
    outcomes = np.where(np.isnan(nuisance).any(axis=1, keepdims=True), np.nan, as_outcomes(values))
    for rows, columns in patterns(outcomes):
        if len(rows):
            y, z = outcomes[np.ix_(rows, columns)], nuisance[rows]
            left = _remove(_basis(_scaled(z - z.mean(axis=0))), y - y.mean(axis=0))
            scale = np.abs(y).max(axis=0) + np.finfo(float).tiny
            outcomes[np.ix_(rows, columns)] = np.round(left / scale, 10) * scale  # ties stay ties
    return outcomes


@dataclass(frozen=True, eq=False)
class _Fit:
    """Outcomes known for the same subjects, reduced to unit residuals of the nuisance model."""

    rows: Index
    columns: Index
    residuals: Array
    basis: Array  # orthonormal: the tested directions, then the nuisance ones
    rank: int
    effect: Array

    @classmethod
    def of(cls, outcomes: Array, x: Array, z: Array, rows: Index, columns: Index) -> "_Fit | None":
        if len(rows) < 3:
            return None
        others = _basis(_scaled(z[rows] - z[rows].mean(axis=0)))
        others = np.hstack([np.full((len(rows), 1), len(rows) ** -0.5), others])
        centred = x[rows] - x[rows].mean(axis=0)
        own = _basis(_remove(others, _scaled(centred)))
        if not own.shape[1] or own.shape[1] + others.shape[1] >= len(rows):
            return None
        y = outcomes[np.ix_(rows, columns)]
        residuals = _remove(others, y)
        length = np.linalg.norm(residuals, axis=0)
        varies = length > _TOLERANCE * np.linalg.norm(y, axis=0)
        effect = np.full(len(columns), np.nan)
        if x.shape[1] == 1:
            direction = _remove(others, centred)[:, 0]
            effect = direction @ residuals / (direction @ direction)
        unit = residuals[:, varies] / length[varies]
        basis = np.hstack([own, others[:, 1:]])  # a permuted residual still sums to 0
        return cls(rows, columns[varies], unit, basis, own.shape[1], effect[varies])

    def f(self, orders: Index, wanted: np.ndarray | slice = slice(None)) -> Array:
        """(permutations, outcomes) F for (permutations, subjects) orders of all subjects."""
        n, regressors = self.basis.shape
        moved = self.basis.T[:, self._among_rows(orders)].reshape(-1, n)
        squares = (moved @ self.residuals[:, wanted]).reshape(regressors, len(orders), -1) ** 2
        error = np.maximum(1 - squares.sum(axis=0), np.finfo(float).eps) / (n - regressors - 1)
        return np.asarray(squares[: self.rank].sum(axis=0) / self.rank / error)

    def _among_rows(self, orders: Index) -> Index:
        """Skip absent subjects along each cycle: still uniform, and alike for every outcome."""
        if len(self.rows) == orders.shape[1]:
            return orders
        position = np.full(orders.shape[1], -1)
        position[self.rows] = np.arange(len(self.rows))
        landed = orders[:, self.rows]
        draw, slot = np.nonzero(position[landed] < 0)
        while len(draw):
            landed[draw, slot] = orders[draw, landed[draw, slot]]
            absent = position[landed[draw, slot]] < 0
            draw, slot = draw[absent], slot[absent]
        return position[landed]


def _permute(
    fits: list[_Fit], f: Array, subjects: int, permutations: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    def orders(count: int) -> Index:
        return rng.permuted(np.tile(np.arange(subjects), (count, 1)), axis=1)

    bar = f * (1 - _TOLERANCE) - _TOLERANCE  # a tie counts, whatever the rounding
    reached, drawn = np.zeros(len(f)), np.full(len(f), permutations)
    largest = np.zeros(permutations)
    for start in range(0, permutations, _BATCH):
        maxima = largest[start : start + _BATCH]
        batch = orders(len(maxima))
        for fit in fits:
            null = fit.f(batch)
            reached[fit.columns] += (null >= bar[fit.columns]).sum(axis=0)
            np.maximum(maxima, null.max(axis=1, initial=0), out=maxima)
    beyond = permutations - np.searchsorted(np.sort(largest), bar)

    for _ in range(permutations, int(np.clip(100 * len(f), 50_000, 500_000)), _BATCH):
        unsettled = [(fit, reached[fit.columns] < _ENOUGH) for fit in fits]
        fits = [fit for fit, wanted in unsettled if wanted.any()]
        if not fits:
            break
        batch = orders(_BATCH)
        for fit, wanted in unsettled:
            if wanted.any():
                columns = fit.columns[wanted]
                reached[columns] += (fit.f(batch, wanted) >= bar[columns]).sum(axis=0)
                drawn[columns] += _BATCH
    p = np.where(np.isnan(f), np.nan, (reached + 1) / (drawn + 1))
    return p, np.maximum(p, (beyond + 1) / (permutations + 1))


def _regressors(given: ArrayLike, subjects: int) -> Array:
    matrix = as_outcomes(given)
    if len(matrix) != subjects or np.isnan(matrix).any():
        raise UsageError(f"Regressors need a finite value for each of the {subjects} subjects.")
    return matrix


def _scaled(matrix: Array) -> Array:
    varying = matrix[:, np.ptp(matrix, axis=0) > 0]
    return varying / np.linalg.norm(varying, axis=0)


def _remove(basis: Array, matrix: Array) -> Array:
    return matrix - basis @ (basis.T @ matrix)


def _basis(matrix: Array) -> Array:
    """An orthonormal basis of columns that had unit length before any projection."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > 1e-8]
