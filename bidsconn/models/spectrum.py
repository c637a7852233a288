"""The regions' mean spectrum, and the low-pass filter that it betrays."""

from dataclasses import replace

import numpy as np
from scipy import linalg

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
        rows = plain.lag_volumes(order)
        enough = len(rows) >= max(_ROWS_A_LAG * order, series.valid.sum() / 8)
        if enough and len(rows) * values.shape[1] >= _VALUES_A_LAG * order:
            break
    else:
        return None
    products = np.zeros((order + 1, len(values)))  # [lag, t]: summed over the regions
    for lag in range(order + 1):
        products[lag, lag:] = np.einsum("tr,tr->t", values[lag:], values[: len(values) - lag])
    sums, lags = products[:, rows].sum(axis=1), np.arange(order + 1)
    moments = sums[np.abs(lags - lags[:, None]), np.minimum(lags, lags[:, None])]
    moments = moments + moments[::-1, ::-1] + 2 * _FLOOR * moments[0, 0] * np.eye(order + 1)
    if not moments[0, 0] > 0:
        return None
    whitener = linalg.solve(moments, np.eye(order + 1)[0], assume_a="pos")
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
    first, last = np.searchsorted(CYCLES, _TOPS[:, None] / [_BROAD, 1]).T
    passed = np.array([np.sort(power[a:b])[(b - a) // 4] for a, b in zip(first, last, strict=True)])
    return any(
        (passed > fall * above[np.searchsorted(CYCLES, np.minimum(span * _TOPS, _LAST))]).any()
        for span, fall in _FALLS
    )


def _seen_edge(power: Array) -> float:
    """Where the power above the floor ends. Weighting by frequency keeps drift from deciding."""
    floor = np.median(power[CYCLES > _LAST])
    total = np.cumsum(CYCLES * np.where(power > 5 * floor, power, 0))
    return float(CYCLES[np.searchsorted(total, _PASSED * total[-1])])
