"""One term of a linear model, and the sandwich estimate of its error (Bell and McCaffrey 2002).

With ``Q`` an orthonormal basis of the design, the tested directions first, ``b = Q'y`` and
``e = y - Qb``. Cluster ``g`` has the score ``A_g'e_g``, where ``A_g`` is its rows of the tested
directions times ``(I - Q_g Q_g')^(-1/2)``. The scores' squares sum to the covariance ``V`` of the
tested part of ``b``, and the statistic is ``b'V^-1 b`` over the term's rank. That is the square of
Welch's t for two groups, and of the paired t for two scans of each person.
"""

from dataclasses import dataclass

import numpy as np

from bidsconn.stats.exchange import Nesting, centred_by
from bidsconn.stats.outcomes import Index, sums_by
from bidsconn.timeseries import Array

#: A term of higher rank gets the mean of V's diagonal (Brown and Forsythe 1974): the whole of V
#: costs the cube of the rank.
MOST_WHITENED = 6

_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Term:
    """A design for the scans that have some outcome.

    Attributes
    ----------
    basis : (scans, regressors) orthonormal columns, the first ``rank`` of them tested
    absorbed : (scans,) labels that each have a mean of their own: people, or one for all
    scores : (scans, rank) the ``A_g``; 0 when the variances are taken as equal
    pooled : (rank, rank) what the scores leave of V, in units of the residual variance. It is
        all of V with equal variances, and otherwise the part of a group with one member.
    freedom : the residual degrees of freedom
    slope : what turns the first of ``b`` into the coefficient; NaN for several regressors
    """

    basis: Array
    rank: int
    nesting: Nesting
    absorbed: Index
    scores: Array
    pooled: Array
    freedom: int
    slope: float

    @classmethod
    def of(
        cls, x: Array, z: Array, nesting: Nesting, *, within: bool, robust: bool
    ) -> "Term | None":
        """None when ``z`` determines ``x``, or nothing is left to estimate the error from."""
        if len(x) < 3:
            return None
        absorbed = nesting.people if within else np.zeros(len(x), np.intp)
        others = orthonormal(centred_by(absorbed, unit_columns(z)))
        own = orthonormal(without(others, centred_by(absorbed, unit_columns(x))))
        rank, constant = own.shape[1], np.full((len(x), 0 if within else 1), len(x) ** -0.5)
        basis = np.hstack([own, others, constant])
        freedom = len(x) - rank - others.shape[1] - absorbed.max() - 1
        if not rank or freedom < 1 or nesting.clusters.max() <= rank:
            return None
        scores, pooled = np.zeros_like(own), np.eye(rank)
        if robust:
            scores, pooled = _adjusted(basis, rank, nesting.clusters)
        slope = 1 / float(own[:, 0] @ x[:, 0]) if x.shape[1] == 1 else np.nan
        return cls(basis, rank, nesting, absorbed, scores, pooled, int(freedom), slope)

    @property
    def entries(self) -> list[tuple[int, int]]:
        """The entries of V that are worked out; one that stands for the diagonal, or a triangle."""
        width = self.rank if self.rank <= MOST_WHITENED and self.scores.any() else 1
        return [(j, k) for j in range(width) for k in range(j, width)]

    def reduced(self, y: Array) -> Array:
        """The residuals of the model without the term."""
        return without(self.basis[:, self.rank :], centred_by(self.absorbed, y))

    def fitted(self, reduced: Array) -> tuple[Array, Array, Array]:
        """Each outcome's tested part of b, ``entries`` of V, and residual sum of squares."""
        b = self.basis[:, : self.rank].T @ reduced
        errors = reduced - self.basis[:, : self.rank] @ b
        scores = np.array(
            [sums_by(self.nesting.clusters, a[:, None] * errors) for a in self.scores.T]
        )
        v = self.products(scores, scores).sum(axis=1)
        squares = np.einsum("so,so->o", errors, errors)
        return b, v + np.outer(self.pooled_entries(), squares), squares

    def squares(self, reduced: Array, b: Array) -> Array:
        """The squared residuals, each enlarged by what fitting takes from its variance."""
        free = 1 - (self.basis**2).sum(axis=1)
        if self.absorbed.any():
            free -= 1 / np.bincount(self.absorbed)[self.absorbed]
        errors = reduced - self.basis[:, : self.rank] @ b
        return np.asarray(errors**2 / np.maximum(free, 0.1)[:, None])

    def products(self, left: Array, right: Array) -> Array:
        """(entries, ...) symmetric products of two (rank, ...) arrays."""
        if len(self.entries) == 1:
            return np.asarray((left * right).mean(axis=0, keepdims=True))
        return np.array([(left[j] * right[k] + left[k] * right[j]) / 2 for j, k in self.entries])

    def pooled_entries(self) -> Array:
        """What the residual sum of squares adds to each of the ``entries``."""
        if len(self.entries) == 1:
            return np.array([np.trace(self.pooled) / self.rank / self.freedom])
        return np.array([self.pooled[entry] for entry in self.entries]) / self.freedom

    def leverages(self) -> Array:
        """(rank, clusters, regressors) ``A_g'Q_g``."""
        clusters = self.nesting.clusters
        return np.array([sums_by(clusters, a[:, None] * self.basis) for a in self.scores.T])

    def satterthwaite(self) -> float:
        """The degrees of freedom of V, were the errors alike; the mean over tested directions."""
        own = sums_by(self.nesting.clusters, self.scores**2).T
        found = []
        for squares, shared, pooled in zip(
            own, self.leverages(), self.pooled.diagonal(), strict=True
        ):
            lost = (shared**2).sum(axis=1)
            spread = (squares * (squares - 2 * lost)).sum() + ((shared.T @ shared) ** 2).sum()
            found.append(
                ((squares - lost).sum() + pooled) ** 2 / (spread + pooled**2 / self.freedom)
            )
        return float(np.mean(found))


def wald(b: Array, v: Array, floor: float | Array) -> Array:
    """``b'V^-1 b`` over the rank, from (rank, ...) and (entries, ...), by Gaussian elimination.

    No pivot is under ``floor``, so groups that are all 0 neither differ nor divide by 0.
    """
    rank = len(b)
    if len(v) == 1:
        return np.asarray(np.einsum("k...,k...->...", b, b) / (rank * np.maximum(v[0], floor)))
    left, entry = list(b), dict(zip(zip(*np.triu_indices(rank), strict=True), v, strict=True))
    total = np.zeros(b.shape[1:])
    for i in np.arange(rank):
        pivot = np.maximum(entry[i, i], floor)
        total += left[i] ** 2 / pivot
        for j in np.arange(i + 1, rank):
            factor = entry[i, j] / pivot
            left[j] = left[j] - factor * left[i]
            for k in np.arange(j, rank):
                entry[j, k] = entry[j, k] - factor * entry[i, k]
    return total / rank


def unit_columns(matrix: Array) -> Array:
    """The columns that vary, centred and of unit length."""
    varying = matrix[:, np.ptp(matrix, axis=0) > 1e-12 * np.abs(matrix).max(axis=0)]
    varying = varying - varying.mean(axis=0)
    return np.asarray(varying / np.linalg.norm(varying, axis=0))


def without(basis: Array, matrix: Array) -> Array:
    """What an orthonormal basis leaves of some columns."""
    return matrix - basis @ (basis.T @ matrix)


def orthonormal(matrix: Array) -> Array:
    """An orthonormal basis of columns that had about unit length before any projection."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > _ROUNDING]


def members(clusters: Index) -> list[Index]:
    """For each size of cluster, the (clusters, size) rows of those that have it."""
    order = np.argsort(clusters, kind="stable")
    sizes = np.bincount(clusters)[clusters[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _adjusted(basis: Array, rank: int, clusters: Index) -> tuple[Array, Array]:
    scores, pooled = np.empty((len(basis), rank)), np.zeros((rank, rank))
    for rows in members(clusters):
        left, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
        free = 1 - singular[..., None] ** 2
        along = left.swapaxes(1, 2) @ basis[rows, :rank]
        scores[rows] = left @ (along * (free > _ROUNDING) / np.sqrt(np.maximum(free, _ROUNDING)))
        lost = (along * (free <= _ROUNDING)).reshape(-1, rank)
        pooled += lost.T @ lost
    return scores, pooled * (np.abs(pooled) > _ROUNDING)
