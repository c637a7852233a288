"""Whether an autoregression's assumptions hold: stationary series and white residuals."""

import numpy as np
from scipy import special

from bidsconn.models.autoregression.least_squares import Fits, design, fit
from bidsconn.models.autoregression.order import candidates, highest_order
from bidsconn.models.effective import autocorrelations, portmanteau_inflation
from bidsconn.timeseries import Array, TimeSeries

_EXTRA_LAGS = 5
_DICKEY_FULLER = (-40.04, -4.234, -2.8903, -2.86154)  # 5% point in powers of 1/T (MacKinnon 2010)


def radius(fits: Fits) -> Array:
    """(sets,) largest moduli of the companion eigenvalues; under 1 for a stationary model."""
    return np.asarray(np.abs(np.linalg.eigvals(fits.companions())).max(axis=1))


def whiteness(series: TimeSeries, fits: Fits) -> Array:
    """(sets,) p-values of Hosking's (1980) portmanteau test, up to 5 lags past the order.

    Q = sum_k tr(C_k' C_0^-1 C_k C_0^-1) / N_k, where C_k sums the products of the N_k pairs of
    residuals that lie k apart in one run, and C_0 is their covariance.
    """
    count, order, size, _ = fits.coefficients.shape
    data = design(series, order)[:, :, fits.sets].transpose(2, 0, 1, 3)
    past = data[:, :, :-1].reshape(count, -1, order * size)
    residuals = data[:, :, -1] - past @ fits.coefficients.reshape(count, -1, size)
    rows = series.lag_rows(order)
    root = np.linalg.inv(np.linalg.cholesky(fits.squares / len(rows)))
    white = np.zeros((count, len(series.valid), size))
    white[:, rows] = residuals @ root.transpose(0, 2, 1)
    statistic, lags = np.zeros(count), 0
    for lag in range(1, order + _EXTRA_LAGS + 1):
        apart = lag * series.step
        later = rows[np.isin(rows - apart, rows)]
        later = later[series.run[later] == series.run[later - apart]]
        if len(later):
            products = white[:, later].transpose(0, 2, 1) @ white[:, later - apart]
            statistic += (products**2).sum(axis=(1, 2)) / len(later)
            lags += 1
    tested = range(order + 1, order + _EXTRA_LAGS + 1)
    statistic /= series.redundancy * portmanteau_inflation(
        series.removed, round(len(rows) / series.redundancy), size, tested
    )
    return np.asarray(
        special.chdtrc(size**2 * (lags - order) if lags > order else np.nan, statistic)
    )


def own_whiteness(series: TimeSeries, lags: int, residuals: Array, order: int) -> Array:
    """(columns,) p-values of the same test for each column alone, at the rows of ``lags`` lags."""
    rows, tested = series.lag_rows(lags), range(order + 1, order + _EXTRA_LAGS + 1)
    own = autocorrelations(series, rows, residuals, tested[-1] * series.step)
    count = len(rows) / series.redundancy
    statistic = count * (own[series.step - 1 :: series.step] ** 2).sum(axis=0)
    inflation = portmanteau_inflation(series.removed, round(count), 1, tested)
    return np.asarray(special.chdtrc(_EXTRA_LAGS, statistic / inflation))


def unit_roots(series: TimeSeries, max_order: int) -> Array:
    """(regions, 2): the augmented Dickey-Fuller statistic, and its 5% point.

    A statistic under that point rejects a unit root. Each region's order is chosen by BIC.
    """
    sets = np.arange(len(series.regions))[:, None]
    orders = candidates(series, sets, highest_order(series, 1, max_order)).to_fit("bic")
    found = np.empty((len(sets), 2))
    for fits in fit(series, sets, orders):
        variance = fits.inverse.sum(axis=(1, 2, 3)) * fits.squares[:, 0, 0] / fits.freedom
        found[fits.sets[:, 0], 0] = (fits.coefficients.sum(axis=(1, 2, 3)) - 1) / np.sqrt(variance)
        rows = len(series.lag_rows(fits.order))
        found[fits.sets[:, 0], 1] = np.polyval(_DICKEY_FULLER, series.redundancy / rows)
    return found
