"""Removing nuisance from region series without moving them on the time axis.

Drifts and confounds leave in one regression, fitted to the valid volumes alone. A low-pass filter
comes before it and is applied to the regressors too, so that they bring nothing back.
"""

from dataclasses import dataclass

import numpy as np

from bidsconn.preproc.timing import bridge
from bidsconn.signals.placement import Flags
from bidsconn.timeseries import BANDS, Array, band_shares, orthonormal

BUTTERWORTH_ORDER = 5


@dataclass(frozen=True, eq=False)
class Cleaned:
    """``values`` is NaN at censored volumes; ``freedom`` is the degrees of freedom that remain.

    ``removed`` is as in :class:`~bidsconn.timeseries.TimeSeries`.
    """

    values: Array
    freedom: int
    removed: Array


def clean(values: Array, regressors: Array, valid: Flags, *, band: float = 1.0) -> Cleaned:
    """Filter and regress; with no regressors the series keep their means.

    Parameters
    ----------
    values : (volumes, regions) array
    regressors : (volumes, regressors) array
        Neither is read at a volume that is not ``valid``.
    band
        The low-pass cutoff as a share of the Nyquist frequency; 1 is no filter.
    """
    varying = np.ptp(regressors[valid], axis=0) > 0
    both = np.column_stack([values, regressors[:, varying]])
    kept = _low_pass(both, valid, band) if band < 1 else both[valid]
    series, design = np.hsplit(kept, [values.shape[1]])
    spent, removed = 0, np.zeros(BANDS)
    if regressors.shape[1]:
        basis = orthonormal(design)
        series = series - series.mean(axis=0)
        series -= basis @ (basis.T @ series)
        spent, removed = 1 + basis.shape[1], band_shares(basis, valid)
    cleaned = np.full(values.shape, np.nan)
    cleaned[valid] = series
    return Cleaned(cleaned, max(0, int(valid.sum() * band) - spent), removed)


def _low_pass(values: Array, valid: Flags, band: float) -> Array:
    """The valid rows after a zero-phase Butterworth filter, with the gaps bridged by lines."""
    from scipy import signal

    times = np.flatnonzero(valid)
    span = slice(times[0], times[-1] + 1)
    bridged = bridge(values[span], valid[span])
    sections = signal.butter(BUTTERWORTH_ORDER, band, output="sos")
    padding = min(3 * (BUTTERWORTH_ORDER + 1), len(bridged) - 1)
    return np.asarray(signal.sosfiltfilt(sections, bridged, axis=0, padlen=padding)[valid[span]])
