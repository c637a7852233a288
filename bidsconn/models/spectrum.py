"""Detecting low-passed input, which makes lagged models find influence where there is none."""

import numpy as np

from bidsconn.timeseries import TimeSeries

_SHORTEST_STRETCH = 32
_STOP_BAND = 0.01
_NARROWEST_STOP_BAND = 0.15
_BANDS = 16


def low_pass_edge(series: TimeSeries) -> float | None:
    """The frequency, in cycles a volume, above which the series hold no power; else None.

    Thermal noise keeps the spectrum of unfiltered BOLD from vanishing. A series counts as
    low-passed when at least the top 15% of its band lies below 1% of the strongest band.
    """
    values = series.values[:, series.present]
    rows = np.flatnonzero(series.valid)
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(series.run[rows]) != 0)) + 1
    total, count = np.zeros(_BANDS), np.zeros(_BANDS)
    for stretch in np.split(rows, breaks):
        if len(stretch) < _SHORTEST_STRETCH:
            continue
        taper = np.hanning(len(stretch) + 1)[:-1, None]
        centred = values[stretch] - values[stretch].mean(axis=0)
        power = np.abs(np.fft.rfft(taper * centred, axis=0)) ** 2
        frequency = np.fft.rfftfreq(len(stretch))
        mean_power = power.mean(axis=0)
        if not (mean_power > 0).any():
            continue
        shape = np.median(power[1:, mean_power > 0] / mean_power[mean_power > 0], axis=1)
        band = np.minimum(np.ceil(frequency[1:] * 2 * _BANDS).astype(int) - 1, _BANDS - 1)
        total += np.bincount(band, shape, _BANDS)
        count += np.bincount(band, minlength=_BANDS)
    if not count.all():
        return None
    level = total / count
    edge = (np.flatnonzero(level >= _STOP_BAND * level.max())[-1] + 1) / _BANDS
    return float(edge / 2) if edge <= 1 - _NARROWEST_STOP_BAND else None
