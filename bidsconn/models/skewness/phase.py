"""Undoing the phase shift of a high-pass filter that was run in one direction only.

Such a filter leads by about ``shift / f`` radians at f cycles a volume, far above its cutoff. That
smears each burst of activity over its neighbours and removes most of the skewness. An all-pass
filter gives it back. It is the same for every region, so it changes neither the correlations nor
who drives whom, and Gaussian series stay Gaussian.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bidsconn.models.skewness.sample import Sample, Subject, unit
from bidsconn.timeseries import Array

_SHIFTS = np.r_[0, 2.0 ** np.arange(-9.5, -3.4, 0.5)]
_LEAST_GAIN = 1.0  # standard errors


@dataclass(frozen=True, eq=False)
class Skewness:
    """``by_region`` is the skewness of the whitened series as given, and ``error`` is that of one.

    ``shift`` is the phase shift to undo, or 0; ``restored`` is the mean skewness after that.
    A missing region has NaN.
    """

    by_region: Array
    error: float
    shift: float
    restored: float


def restored(subject: Subject, shift: float) -> Subject:
    """The subject with the shift undone. Censored volumes count as the run's mean."""
    if not shift:
        return subject
    scores = np.empty_like(subject.scores)
    for rows, time in subject.runs():
        length = 2 * fft.next_fast_len(int(time[-1]) + 1, real=True)
        padded = np.zeros((length, scores.shape[1]))
        padded[time] = subject.scores[rows]
        lead = 4 * np.arctan2(shift / 4, fft.rfftfreq(length))  # bounded at f = 0
        spectrum = fft.rfft(padded, axis=0) * np.exp(-1j * lead)[:, None]
        scores[rows] = fft.irfft(spectrum, length, axis=0)[time]
    return replace(subject, scores=unit(scores))


def measure(sample: Sample, *, search: bool) -> Skewness:
    """The sample's skewness, and the shift whose undoing raises it most.

    Saturated regions are skewed to the left, and any shift raises their skewness towards 0. So a
    shift is taken only if it also leaves the regions' squared skewness larger.
    """
    shifts, counts = _SHIFTS if search else _SHIFTS[:1], np.diag(sample.volumes).clip(1)
    own, white = np.zeros((2, len(shifts), len(counts)))
    for subject in sample.subjects:
        whitener = subject.whitener()
        for i, shift in enumerate(shifts):
            scores = restored(subject, shift).scores
            for total, values in ((own, scores), (white, unit(scores @ whitener))):
                total[i, subject.columns] += (values * values * values).sum(axis=0)
    present = np.diag(sample.volumes) > 0
    given = np.where(present, white[0] / counts, np.nan)
    own, white = (own / counts)[:, present], (white / counts)[:, present]
    error = float(np.sqrt(6 / np.median(np.diag(sample.effective)[present])))
    mean, energy = white.mean(axis=1), (own**2).mean(axis=1)
    best = int(mean.argmax())
    if (
        energy[best] <= energy[0]
        or mean[best] - mean[0] < _LEAST_GAIN * error / present.sum() ** 0.5
    ):
        best = 0
    return Skewness(given, error, float(shifts[best]), float(mean[best]))
