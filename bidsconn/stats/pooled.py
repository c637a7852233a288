"""A second F for groups that differ in spread, whose variance comes from all the scans.

A small skewed group that misses its tail has an extreme mean and a tiny variance at once. The
sandwich's F is then larger than permuted residuals can make it. This F takes each outcome to be as
uneven as the rest, so it does not shrink with one group's variance. A finding must pass both.
So must a rare outcome of dependent scans, which a small group can miss altogether.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsconn.stats.outcomes import Index
from bidsconn.stats.sandwich import Term, orthonormal, without
from bidsconn.timeseries import Array

#: A permutation p may be this share of the pooled F's p. The two differ a little by chance, and
#: the bound is for those that differ by orders of magnitude.
_LEAST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Pooled:
    """The pooled F of some outcomes that are known for the same scans.

    Attributes
    ----------
    whitener : (rank, rank) what gives the tested part of b the variance of one evened residual
    squares : (outcomes,) the evened residuals' sum of squares, which no permutation changes
    dependence : the factor by which dependent scans change the variance of b
    """

    term: Term
    whitener: Array
    squares: Array
    dependence: float = 1.0

    @classmethod
    def of(cls, term: Term, reduced: Array, spread: Array) -> "Pooled":
        """From the residuals without the term, and their scans' spreads."""
        tested, data = spread[:, None] * term.basis[:, : term.rank], evened(term, reduced, spread)
        whitener = np.linalg.inv(np.linalg.cholesky(tested.T @ tested))
        return cls(term, whitener, np.einsum("so,so->o", data, data))

    def f(self, b: Array, outcomes: slice | Index = slice(None)) -> Array:
        """From the (rank, ..., outcomes) b."""
        explained, left = self._split(b, outcomes)
        return np.asarray(explained / left * (self.term.freedom / len(b) / self.dependence))

    def least_p(self, b: Array) -> Array:
        """The bound on each outcome's p."""
        return np.asarray(_LEAST_SHARE * special.fdtrc(len(b), self.term.freedom, self.f(b)))

    def excess(self, b: Array, v: Array) -> Array:
        """Each outcome's sandwich variance over the one that independent scans would give."""
        own = v[[j == k for j, k in self.term.entries]].mean(axis=0)
        unit = (np.linalg.inv(self.whitener) ** 2).sum() / len(b) / self.term.freedom
        return np.asarray(own / (unit * self._split(b, slice(None))[1]))

    def _split(self, b: Array, outcomes: slice | Index) -> tuple[Array, Array]:
        white = np.tensordot(self.whitener, b, 1)
        explained, total = np.einsum("k...,k...->...", white, white), self.squares[outcomes]
        return explained, np.maximum(total - explained, 1e-7 * total)


def evened(term: Term, reduced: Array, spread: Array) -> Array:
    """The residuals of the weighted model without the term, each over its scan's spread."""
    scale = spread[:, None]
    return without(orthonormal(term.basis[:, term.rank :] / scale), reduced / scale)
