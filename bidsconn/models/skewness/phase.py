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
_TAIL = 0.01
_SATURATED = -0.2  # simulated networks that saturate stay above -0.1
_LEAST_GAIN = 0.1  # of skewness; a one-way filter costs twice that or more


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

    @property
    def leftward(self) -> bool:
        """Whether the series are skewed further to the left than saturation explains."""
        known = self.by_region[np.isfinite(self.by_region)]
        return bool(known.mean() + 2 * self.error / np.sqrt(len(known)) < _SATURATED)


def all_pass(shift: Array | float, frequency: Array) -> np.ndarray:
    """The response that undoes a shift, at frequencies in cycles a volume; bounded at 0."""
    return np.asarray(np.exp(-4j * np.arctan2(shift / 4, frequency)))


def restored(subject: Subject, shift: float) -> Subject:
    """The subject with the shift undone."""
    if not shift:
        return subject
    return replace(subject, scores=unit(_undone(subject, np.array([shift]))[0].T))


def measure(sample: Sample, *, search: bool) -> Skewness:
    """The sample's skewness, and the shift whose undoing raises it most.

    Saturated regions are skewed to the left, and any shift raises their skewness towards 0. So a
    shift is taken only if it also leaves the regions' squared skewness larger.
    """
    shifts, counts = _SHIFTS if search else _SHIFTS[:1], np.diag(sample.volumes).clip(1)
    own, white = np.zeros((2, len(shifts), len(counts)))
    for subject in sample.subjects:
        scores = _undone(subject, shifts)
        own[:, subject.columns] += _cubes(scores)
        white[:, subject.columns] += _cubes(subject.whitener() @ scores)
    present = np.diag(sample.volumes) > 0
    given = np.where(present, white[0] / counts, np.nan)
    own, white = (own / counts)[:, present], (white / counts)[:, present]
    error = float(np.sqrt(6 / np.median(np.diag(sample.effective)[present])))
    mean, energy = white.mean(axis=1), (own**2).mean(axis=1)
    best, needed = int(mean.argmax()), max(_LEAST_GAIN, error / np.sqrt(present.sum()))
    if energy[best] <= energy[0] or mean[best] - mean[0] < needed:
        best = 0
    return Skewness(given, error, float(shifts[best]), float(mean[best]))


def _undone(subject: Subject, shifts: Array) -> Array:
    """(shifts, regions, usable volumes) filtered scores. A censored volume counts as the mean."""
    parts = []
    for rows, time in subject.runs():
        length = 2 * fft.next_fast_len(int(time[-1]) + 1, real=True)
        padded = np.zeros((len(subject.columns), length))
        padded[:, time] = subject.scores[rows].T
        undo = all_pass(shifts[:, None, None], fft.rfftfreq(length))
        parts.append(fft.irfft(fft.rfft(padded) * undo, length).take(time, axis=-1))
    return np.concatenate(parts, axis=-1)


def _cubes(values: Array) -> Array:
    """Skewness times length along the last axis, with the tails drawn in so no spike decides."""
    tame, count = np.sort(values), values.shape[-1]
    cut = int(np.ceil(_TAIL * count))
    tame[..., :cut], tame[..., -cut:] = tame[..., [cut]], tame[..., [-1 - cut]]
    tame -= tame.mean(axis=-1, keepdims=True)
    squares = tame * tame
    return np.asarray(np.vecdot(squares, tame) / squares.mean(axis=-1).clip(1e-12) ** 1.5)
