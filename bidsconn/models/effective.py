"""What the models without lags share: the usable volumes, and how many of them are independent."""

import numpy as np

from bidsconn.errors import Excluded
from bidsconn.timeseries import Array, TimeSeries


def varying(series: TimeSeries, *, volumes: int) -> TimeSeries:
    """The regions that have values and are not constant, if enough of them and of ``volumes``."""
    usable = int(series.valid.sum())
    if usable < volumes:
        raise Excluded(f"There are {usable} usable volumes, and this method needs {volumes}.")
    values = series.values[series.valid]
    within_run = np.diff(series.run[series.valid]) == 0
    moves = (np.abs(np.diff(values, axis=0)[within_run]) > 0).any(axis=0)
    if moves.sum() < 2:
        raise Excluded(f"This method needs 2 regions whose series vary; there are {moves.sum()}.")
    return series.select(name for name, kept in zip(series.regions, moves, strict=True) if kept)


def centred(series: TimeSeries) -> Array:
    """(usable volumes, regions) values less each run's mean, which would pass for covariance."""
    values, run = series.values[series.valid], series.run[series.valid]
    for number in np.unique(run):
        values[run == number] -= values[run == number].mean(axis=0)
    return values


def standardised(series: TimeSeries) -> Array:
    """:func:`centred` values with a mean square of 1 in each region."""
    values = centred(series)
    return np.asarray(values / np.sqrt(np.mean(values**2, axis=0)))


def effective_volumes(series: TimeSeries, values: Array) -> Array:
    """(regions, regions) numbers of independent volumes behind each correlation (Bartlett 1935).

    ``values`` is (usable volumes, regions), with mean 0. The variance of the correlation of two
    independent series is ``sum_k N_k a(k) b(k) / N^2``, for autocorrelations a and b and ``N_k``
    pairs of usable volumes that lie k apart in one run. The sum stops at a fifth of the longest
    run (Pyper and Peterman 1998). The result is at most N.
    """
    count = len(values)
    columns = np.zeros((len(series.valid), values.shape[1] + 1))
    columns[series.valid] = np.column_stack([np.ones(count), values])
    runs = np.split(columns, np.flatnonzero(np.diff(series.run)) + 1)
    longest = max(len(run) for run in runs)
    power = sum(np.abs(np.fft.rfft(run, 2 * longest, axis=0)) ** 2 for run in runs)
    products = np.fft.irfft(power, axis=0)[: longest // 5 + 1]
    pairs = np.maximum(products[1:, :1].round(), 1)
    scaled = products[1:, 1:] / products[0, 1:] * np.sqrt(count / pairs)
    return np.asarray(count / np.maximum(1 + 2 * scaled.T @ scaled, 1))


def spread(matrix: Array, kept: TimeSeries, series: TimeSeries) -> Array:
    """A matrix of the ``kept`` regions among all; NaN on the diagonal and for the others."""
    index = np.flatnonzero(np.isin(series.regions, kept.regions))
    full = np.full((len(series.regions),) * 2, np.nan)
    full[np.ix_(index, index)] = matrix
    np.fill_diagonal(full, np.nan)
    return full
