"""The usable volumes, and how much evidence they hold after autocorrelation and denoising."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bidsconn.errors import Excluded
from bidsconn.timeseries import Array, TimeSeries

#: A band that is nearly all gone holds mostly leakage from its neighbours.
_MOST_REMOVED = 0.9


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

    Confounds that take a share f of a band from both series scale that band's part of the sum by
    (1 - f)^2, and the true variance only by 1 - f. So each band's part is divided by 1 - f.
    """
    count = len(values)
    longest = np.unique(series.run, return_counts=True)[1].max()
    scaled = autocorrelations(series, series.lag_rows(0), values, longest // 5)
    inflation = 1 + 2 * scaled.T @ scaled
    if series.removed.any():
        inflation += _lost_to_confounds(scaled, series.removed)
    return np.asarray(count / np.maximum(inflation, 1))


def autocorrelations(series: TimeSeries, rows: NDArray[np.intp], values: Array, lags: int) -> Array:
    """(lags, columns) terms ``a(k) sqrt(N_k / N)`` of Bartlett's formula, from lag 1 on.

    ``values`` is (rows, columns), with mean 0, at the volumes ``rows`` of the series.
    """
    columns = np.zeros((len(series.valid), values.shape[1] + 1))
    columns[rows] = np.column_stack([np.ones(len(rows)), values])
    runs = np.split(columns, np.flatnonzero(np.diff(series.run)) + 1)
    longest = max(len(run) for run in runs)
    points = fft.next_fast_len(longest + min(lags, longest), real=True)
    power = sum(z.real**2 + z.imag**2 for z in (fft.rfft(run, points, axis=0) for run in runs))
    products = fft.irfft(power, points, axis=0)[: min(lags + 1, longest)]
    pairs = np.maximum(products[1:, :1].round(), 1)
    energy = np.where(products[0, 1:] > 0, products[0, 1:], np.inf)
    return np.asarray(products[1:, 1:] / energy * np.sqrt(len(rows) / pairs))


def _lost_to_confounds(autocorrelation: Array, removed: Array) -> Array:
    """The mean over frequencies of the product of two spectra times f / (1 - f)."""
    points = len(removed) * (1 + len(autocorrelation) // len(removed))
    frequencies = np.pi * (np.arange(points) + 0.5) / points
    waves = np.cos(np.outer(frequencies, np.arange(1, len(autocorrelation) + 1)))
    spectra = np.maximum(1 + 2 * waves @ autocorrelation, 0)
    share = np.repeat(np.minimum(removed, _MOST_REMOVED), points // len(removed))
    return np.asarray((spectra.T * (share / (1 - share))) @ spectra / points)


def portmanteau_inflation(removed: Array, rows: int, regions: int, lags: range) -> float:
    """The factor by which confound regression raises a portmanteau statistic of white noise.

    It leaves the noise with the spectrum 1 - f. That raises the variance of every lagged
    correlation by Bartlett's formula, and gives each region an autocorrelation at the tested lags.
    """
    if not removed.any():
        return 1.0
    spectrum = (1 - removed) / (1 - removed).mean()
    edges, lag = np.linspace(0, np.pi, len(removed) + 1), np.array(lags)[:, None]
    autocorrelation = np.diff(np.sin(lag * edges)) / (np.pi * lag) @ spectrum
    return float(np.mean(spectrum**2) + rows * np.mean(autocorrelation**2) / regions)


def spread(matrix: Array, kept: TimeSeries, series: TimeSeries) -> Array:
    """A matrix of the ``kept`` regions among all; NaN on the diagonal and for the others."""
    index = np.flatnonzero(np.isin(series.regions, kept.regions))
    full = np.full((len(series.regions),) * 2, np.nan)
    full[np.ix_(index, index)] = matrix
    np.fill_diagonal(full, np.nan)
    return full
