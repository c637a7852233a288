"""The regions' mean spectrum, and the low-pass filter that it betrays."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidsconn.models.effective import centred
from bidsconn.timeseries import Array, TimeSeries

#: The frequencies of :func:`mean_spectrum`, in cycles a volume.
CYCLES = (np.arange(2048) + 0.5) / 4096

_ORDERS = (40, 32, 24, 16, 12, 8, 6, 4)
_ROWS_A_LAG, _VALUES_A_LAG = 3, 20
_FLOOR = 1e-6  # white noise, as a share of the variance: what a filter left below it is rounding

#: A filter shows as a fall of the power by the second factor, within the first in frequency.
_FALLS = ((1.35, 25), (2, 300), (4, 3000))
_TOPS = np.geomspace(0.02, 0.44, 64)  # upper ends of the bands from which a fall is sought
_BROAD, _LAST = 1.5, 0.46
_BANDS = np.searchsorted(CYCLES, _TOPS[:, None] / [_BROAD, 1])
_BEYOND = [(np.searchsorted(CYCLES, np.minimum(span * _TOPS, _LAST)), by) for span, by in _FALLS]
_PASSED = 0.97
_FAR_BELOW = 0.7


def mean_spectrum(series: TimeSeries) -> Array | None:
    """Power at :data:`CYCLES`, with a mean of 1; None when the series are too short or constant.

    It is that of one long autoregression, fitted forwards and backwards to all the standardised
    regions. Unlike a periodogram it does not leak into an empty band, whatever is censored.
    """
    plain = replace(series, step=1)
    values = np.zeros(series.values.shape)
    values[series.valid] = np.nan_to_num(centred(series))
    spread = values.std(axis=0)
    size = np.abs(np.nan_to_num(series.values)).max(axis=0)
    values = values[:, spread > 1e-12 * size] / spread[spread > 1e-12 * size]
    for order in _ORDERS:
        rows = plain.lag_rows(order)
        enough = len(rows) >= max(_ROWS_A_LAG * order, series.valid.sum() / 8)
        if enough and len(rows) * values.shape[1] >= _VALUES_A_LAG * order:
            break
    else:
        return None
    lags, ends = np.arange(order + 1), np.zeros(len(values) + order)
    ends[rows] = 1
    past = sliding_window_view(
        np.vstack([np.zeros((order, values.shape[1])), values]), order + 1, 0
    )
    products = (values[:, None] @ past)[:, 0, ::-1]  # [t, lag]: summed over the regions
    sums = products.T @ sliding_window_view(ends, order + 1)  # [lag, k]: at k before each row
    moments = sums[np.abs(lags - lags[:, None]), np.minimum(lags, lags[:, None])]
    moments = moments + moments[::-1, ::-1] + 2 * _FLOOR * moments[0, 0] * np.eye(order + 1)
    if not moments[0, 0] > 0:
        return None
    whitener = np.linalg.solve(moments, lags == 0)
    power = np.abs(np.fft.rfft(whitener, 4 * len(CYCLES))[1::2]) ** -2
    return np.asarray(power / power.mean())


def low_pass_edge(series: TimeSeries) -> float | None:
    """The frequency, in cycles a volume, at which a low-pass filter cut the series; else None.

    A cutoff that the series state is taken, unless the spectrum ends far below it.
    """
    power = mean_spectrum(series)
    seen = _seen_edge(power) if power is not None and _falls(power) else None
    stated = series.low_pass * series.tr if series.low_pass and series.tr else np.inf
    return stated if stated < 0.5 and (seen is None or seen > _FAR_BELOW * stated) else seen


def _falls(power: Array) -> bool:
    """Whether the power drops as only a filter makes it, and stays down.

    Thermal noise puts a floor under unfiltered BOLD, drift falls off slowly, and the peak of a
    task is narrow. So a broad band must lie far above all that comes a little higher.
    """
    above = np.maximum.accumulate(power[::-1])[::-1]
    needed = np.min([fall * above[beyond] for beyond, fall in _BEYOND], axis=0)
    possible = above[_BANDS[:, 0]] > needed
    bands = zip(_BANDS[possible].tolist(), needed[possible], strict=True)
    return any(np.sort(power[a:b])[(b - a) // 4] > least for (a, b), least in bands)


def _seen_edge(power: Array) -> float:
    """Where the power above the floor ends. Weighting by frequency keeps drift from deciding."""
    floor = np.median(power[CYCLES > _LAST])
    total = np.cumsum(CYCLES * np.where(power > 5 * floor, power, 0))
    return float(CYCLES[np.searchsorted(total, _PASSED * total[-1])])
