"""Each subject's delay and noise in each region."""

from collections.abc import Sequence

import numpy as np

from bidsconn.models.skewness.alignment import Pairs, Wave
from bidsconn.models.skewness.cleaning import Run
from bidsconn.timeseries import Array

_BANDS = 32
_EMPTY_BAND = 0.005  # of the strongest band's power


def subject_lags(waves: Sequence[Wave], pairs: Pairs, lag: Array) -> Array:
    """(subjects, pairs) lags: one Newton step from the cohort's, with the cohort's curvature.

    A subject's own peak is too noisy, and would be anywhere in someone who lacks the link.
    """
    slopes, (bend, height) = np.full((len(waves), len(lag)), np.nan), np.zeros((2, len(lag)))
    for slope, wave in zip(slopes, waves, strict=True):
        cross, has = wave.cross(pairs) * wave.turns(lag), wave.present[pairs].all(axis=0)
        slope[has] = -(cross.imag @ wave.omega)[has]
        bend += cross.real @ wave.omega**2
        height += cross.real.sum(axis=1)
    steps = slopes * np.isfinite(slopes).sum(axis=0) / np.where(bend, bend, np.inf)
    omega = np.sqrt(np.abs(bend / np.where(height, height, np.inf))).clip(1e-3)
    return np.asarray(lag + np.arctan(omega * steps) / omega)  # on a cosine, the step is a tangent


def noise_shares(subjects: Sequence[list[Run]]) -> Array:
    """(subjects, regions) shares of variance for noise as strong as the fastest third of the band.

    In low-passed series that third holds signal too, so only the shares' differences mean much.
    """
    power = np.array([sum(_band_power(run) for run in runs) for runs in subjects])
    usual = power.mean(axis=(0, 2))
    top = np.flatnonzero(usual > _EMPTY_BAND * usual[1:].max())[-1] + 1
    total = power.sum(axis=1)
    return np.asarray(top * power[:, 2 * top // 3 : top].mean(1) / np.where(total, total, np.nan))


def _band_power(run: Run) -> np.ndarray:
    points = -(-len(run.values) // (2 * _BANDS)) * 2 * _BANDS
    power = np.abs(np.fft.rfft(run.values.astype(float), points, axis=0)[1:]) ** 2
    return np.asarray(power.reshape(_BANDS, -1, power.shape[1]).mean(axis=1))
