"""Choosing the order: every candidate is fitted to the same rows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.models.autoregression.least_squares import COLLINEAR, Sets, factors, sample_size
from bidsconn.timeseries import Array, TimeSeries

Criterion = Literal["aicc", "bic", "aicc-zhang"]

_FEWEST_FREEDOM = 10


@dataclass(frozen=True, eq=False)
class Candidates:
    """Orders 1, 2 ... of sets of ``size`` regions, on ``rows`` common rows from ``runs`` runs.

    ``log_det`` is (sets, orders): ln|Sigma| of the maximum-likelihood residual covariance, and
    infinite where the lagged series are collinear.
    """

    log_det: Array
    size: int
    rows: int
    runs: int

    @property
    def highest(self) -> int:
        """The highest order that was tried."""
        return int(self.log_det.shape[1])

    def score(self, criterion: Criterion) -> Array:
        """(sets, orders) values of T ln|Sigma| plus a penalty; infinite where that is undefined.

        With n regions, m regressors an equation and K = order x n^2, the penalties are::

            aicc        T n (T + m) / (T - m - n - 1)    (Hurvich and Tsai 1993)
            aicc-zhang  2K + 2K (K + 1) / (T - K - 1)    (Hurvich and Tsai 1989)
            bic         K ln T
        """
        t, n, order = self.rows, self.size, np.arange(1.0, self.highest + 1)
        k, m = order * n**2, order * n + self.runs
        with np.errstate(divide="ignore"):
            penalty = {
                "aicc": t * n * (t + m) / np.maximum(t - m - n - 1, 0),
                "aicc-zhang": 2 * k + 2 * k * (k + 1) / np.maximum(t - k - 1, 0),
                "bic": k * np.log(t),
            }[criterion]
        return np.asarray(t * self.log_det + penalty)

    def best(self, criterion: Criterion) -> Array:
        """Each set's order with the least score; NaN where no order has one."""
        score = self.score(criterion)
        return np.where(np.isfinite(score).any(axis=1), score.argmin(axis=1) + 1, np.nan)

    def to_fit(self, criterion: Criterion) -> NDArray[np.intp]:
        """:meth:`best`, or else the multivariate AICc's choice.

        That lacks only for a collinear set, which gets order 1 and from it no coefficients.
        """
        best = self.best(criterion)
        if np.isnan(best).any():
            best = np.where(np.isnan(best), self.best("aicc"), best)
        return np.nan_to_num(best, nan=1).astype(np.intp)

    def pooled(self) -> "Candidates":
        """The sets as one, whose criteria are the means of theirs. Collinear sets are left out."""
        finite = np.isfinite(self.log_det)
        counted = finite.sum(axis=1) >= np.median(finite.sum(axis=1))
        return replace(self, log_det=self.log_det[counted].mean(axis=0, keepdims=True))

    def first_order_p(self, orders: NDArray[np.intp]) -> Array:
        """Each set's p-value for order 1 against its order in ``orders``, or 2 if that is 1.

        This is the likelihood-ratio test with Bartlett's small-sample factor. NaN where the data
        do not carry the second order.
        """
        if self.highest < 2:
            return np.full(len(orders), np.nan)
        n, against = self.size, np.maximum(orders, 2)
        extra, freedom = (against - 1) * n, self.rows - against * n - self.runs
        fuller = self.log_det[np.arange(len(orders)), against - 1]
        fall = self.log_det[:, 0] - np.where(np.isfinite(fuller), fuller, np.nan)
        return np.asarray(special.chdtrc(extra * n, (freedom - (n - extra + 1) / 2) * fall.clip(0)))


def rows_needed(size: int, order: int, runs: int) -> int:
    """The rows that a model needs: over two a parameter of one equation, and 10 to spare."""
    parameters = size * order + max(runs, 1)
    return parameters + max(parameters + 2, _FEWEST_FREEDOM)


def highest_order(series: TimeSeries, size: int, limit: int) -> int:
    """The highest order up to ``limit`` worth trying; 0 when the data do not carry order 1.

    Each censored volume costs as many common rows as the highest order, so that order must keep
    half of the rows of order 1.
    """
    first = sample_size(series, 1)[0]
    for order in range(1, limit + 1):
        rows, runs = sample_size(series, order)
        if rows < max(rows_needed(size, order, runs), first / 2):
            return order - 1
    return limit


def candidates(series: TimeSeries, sets: Sets, highest: int) -> Candidates:
    """Fit orders 1 to ``highest``. They are nested, so one factorisation a set serves all."""
    size = sets.shape[1]
    rows, runs = sample_size(series, highest)
    log_det = np.empty((len(sets), highest))
    for part, factor in factors(series, sets, highest):
        # Block k of the last rows holds what lag k + 1 explains; the last, what no lag does.
        blocks = factor[:, -size:].reshape(-1, size, highest + 1, size).transpose(0, 2, 1, 3)[:, 1:]
        left = np.cumsum((blocks @ blocks.transpose(0, 1, 3, 2))[:, ::-1], axis=1)[:, ::-1]
        pivots = _pivots(left / rows)
        past = np.einsum("sii->si", factor)[:, :-size].reshape(-1, highest, size) ** 2 / rows
        least = np.minimum.accumulate(np.minimum(past, pivots).min(axis=2), axis=1)
        log_det[part] = np.where(least < COLLINEAR, np.inf, np.log(pivots).sum(axis=2))
    return Candidates(log_det, size, rows, runs)


def _pivots(covariance: Array) -> Array:
    """The variance of each variable given those before it; their product is the determinant."""
    if covariance.shape[-1] != 2:
        return np.asarray(np.einsum("...ii->...i", np.linalg.cholesky(covariance)) ** 2)
    # Pairs come by the hundred thousand, and a LAPACK call for each would be most of their time.
    a, b, c = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    return np.stack([a, np.maximum(c - b * b / a, 1e-300)], axis=-1)
