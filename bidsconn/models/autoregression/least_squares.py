"""Vector autoregressions of many sets of regions at once.

A conditional analysis has one set, of all regions; a pairwise one has a set for each pair. Sets
are the rows of a (sets, size) array of region numbers. Every equation has an intercept a run.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bidsconn.timeseries import Array, TimeSeries

Sets = NDArray[np.intp]

#: A column with a smaller share of its variance left, given the others, is a sum of them.
COLLINEAR = 1e-9

_RIDGE = 1e-13  # keeps a singular set from stopping the factorisation of all the others
_CHUNK = 2**18  # matrix cells at a time, which stay in the cache


@dataclass(frozen=True, eq=False)
class Fits:
    """Least-squares fits of one order.

    Attributes
    ----------
    coefficients : (sets, order, source, target) array
        NaN for a set whose lagged series are collinear.
    squares : (sets, size, size) array
        Residual sums of squares and products.
    inverse : (sets, source, order, order) array
        Each source's block of the inverse of X'X.
    freedom
        Residual degrees of freedom of one equation.
    """

    sets: Sets
    order: int
    coefficients: Array
    squares: Array
    inverse: Array
    freedom: int

    @property
    def residual_squares(self) -> Array:
        """(sets, target) residual sums of squares."""
        return np.einsum("sii->si", self.squares)

    @property
    def usable(self) -> NDArray[np.bool_]:
        """(sets,) flags: False where the lagged series are collinear."""
        return np.asarray(~np.isnan(self.coefficients[:, 0, 0, 0]))

    def t_values(self) -> Array:
        """The coefficients over their standard errors."""
        unscaled = np.einsum("sikk->ski", self.inverse)[..., None]
        variance = self.residual_squares[:, None, None] / self.freedom
        return np.asarray(self.coefficients / np.sqrt(unscaled * variance))

    def gain(self) -> Array:
        """(sets, source, target) rise in the residual sum of squares without the source's past.

        It is given as a share of that sum, and equals b' V^-1 b, so nothing is fitted again.
        """
        b = self.coefficients.transpose(0, 2, 1, 3)
        rise = (b * np.linalg.solve(self.inverse, b)).sum(axis=2)
        return np.asarray(rise / self.residual_squares[:, None])

    def companions(self) -> Array:
        """(sets, order x size, order x size) matrices that move the stacked past on by a volume."""
        count, order, size, _ = self.coefficients.shape
        matrices = np.tile(np.eye(order * size, k=-size), (count, 1, 1))
        matrices[:, :size] = self.coefficients.reshape(count, order * size, size).transpose(0, 2, 1)
        return matrices

    def take(self, chosen: NDArray[np.bool_]) -> "Fits":
        """The fits of some of the sets."""
        return replace(
            self,
            sets=self.sets[chosen],
            coefficients=self.coefficients[chosen],
            squares=self.squares[chosen],
            inverse=self.inverse[chosen],
        )


def sample_size(series: TimeSeries, order: int) -> tuple[int, int]:
    """The number of lagged rows less those that denoising spent, and of their runs."""
    rows = series.lag_rows(order)
    return len(rows) - series.spent(len(rows)), len(np.unique(series.run[rows]))


def design(series: TimeSeries, order: int) -> Array:
    """(rows, order + 1, regions) values at lags 1 ... order and then 0, centred in each run."""
    rows = np.roll(series.lagged(order), -1, axis=1)
    run = series.run[series.lag_rows(order)]
    for part in np.split(rows, np.flatnonzero(np.diff(run)) + 1):
        part -= part.mean(axis=0)
    return rows


def factors(series: TimeSeries, sets: Sets, order: int) -> Iterator[tuple[slice, Array]]:
    """Cholesky factors of the sets' cross-products, in the column order of :func:`design`.

    The series must be standardised. Yields a slice of the sets and their factors at a time.
    """
    rows = design(series, order)
    count, lags, width = rows.shape
    flat, cells = rows.reshape(count, -1), lags * sets.shape[1]
    shared = sets.size * sets.shape[1] > width**2 / 8
    products = flat.T @ flat if shared else None
    step = max(1, _CHUNK // cells**2 if shared else _CHUNK // (cells * count))
    for start in range(0, len(sets), step):
        part = slice(start, start + step)
        columns = (sets[part, None] + width * np.arange(lags)[:, None]).reshape(-1, cells)
        if products is None:
            own = flat.T[columns]
            moments = own @ own.transpose(0, 2, 1)
        else:
            moments = products.take(columns[:, :, None] * len(products) + columns[:, None])
        np.einsum("sii->si", moments)[...] += _RIDGE * count
        yield part, np.linalg.cholesky(moments)


def fit(series: TimeSeries, sets: Sets, orders: NDArray[np.intp]) -> Iterator[Fits]:
    """Fit each set at its own order, on all the rows that this order allows."""
    size = sets.shape[1]
    for order in np.unique(orders).tolist():
        own, past = sets[orders == order], order * size
        rows, runs = sample_size(series, order)
        for part, factor in factors(series, own, order):
            root = np.linalg.inv(factor[:, :past, :past])
            coefficients = (factor[:, past:, :past] @ root).transpose(0, 2, 1)
            left = np.einsum("sii->si", factor) ** 2
            coefficients[left.min(axis=1) < COLLINEAR * rows] = np.nan
            by_source = root.reshape(-1, past, order, size).transpose(0, 3, 2, 1)
            rest = factor[:, past:, past:]
            yield Fits(
                own[part],
                order,
                coefficients.reshape(-1, order, size, size),
                rest @ rest.transpose(0, 2, 1),
                by_source @ by_source.transpose(0, 1, 3, 2),
                rows - past - runs,
            )
