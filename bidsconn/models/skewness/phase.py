"""Undoing the phase shift of a high-pass filter that was run in one direction only.

Such a filter leads by about ``shift / f`` radians at f cycles a volume, far above its cutoff. That
smears each burst of activity over its neighbours and removes most of the skewness. An all-pass
filter gives it back. It is the same for every region, so it changes neither the correlations nor
who drives whom, and Gaussian series stay Gaussian.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bidsconn.models.skewness.sample import Subject, pool, unit
from bidsconn.timeseries import Array

_SHIFTS = (0.0, *(2.0 ** np.arange(-9.5, -3.4, 0.5)).tolist())
_SEARCHED_VALUES = 10**6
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
    undone = next(_undone(subject, subject.precise().scores.T, [shift]))
    return replace(subject, scores=unit(undone.T).astype(subject.scores.dtype))


def measure(subjects: Sequence[Subject], width: int, *, search: bool) -> Skewness:
    """The subjects' skewness, and the shift whose undoing raises it most.

    Saturated regions are skewed to the left, and any shift raises their skewness towards 0. So a
    shift is taken only if it also leaves the regions' squared skewness larger.
    """
    given = _skewness(subjects, width, [0.0], lambda s: s.white)[0]
    present = np.isfinite(given)
    error = float(np.sqrt(6 / np.median(np.diag(pool(subjects, width).effective)[present])))
    kept = Skewness(given, error, 0.0, float(given[present].mean()))
    needed = max(_LEAST_GAIN, error / np.sqrt(present.sum()))
    if not search or not (shift := _best_shift(subjects, width, needed / 2)):
        return kept
    mean = float(np.nanmean(_skewness(subjects, width, [shift], lambda s: s.white)))
    before, after = np.nanmean(_skewness(subjects, width, [0, shift], lambda s: s.scores.T) ** 2, 1)
    if after <= before or mean - kept.restored < needed:
        return kept
    return replace(kept, shift=shift, restored=mean)


def _best_shift(subjects: Sequence[Subject], width: int, least_gain: float) -> float:
    """A rough search: in single precision, and of a large cohort in evenly spaced subjects.

    The gain changes slowly with the shift, so every third one shows whether there is any.
    """
    some = subjects[:: 1 + sum(subject.scores.size for subject in subjects) // _SEARCHED_VALUES]
    for shifts, least in (((0.0, *_SHIFTS[2::3]), least_gain / 2), (_SHIFTS, least_gain)):
        mean = np.nanmean(_skewness(some, width, shifts, lambda s: s.white.astype(np.float32)), 1)
        if mean.max() - mean[0] < least:
            return 0.0
    return float(_SHIFTS[mean.argmax()])


def _skewness(
    subjects: Sequence[Subject],
    width: int,
    shifts: Sequence[float],
    series_of: Callable[[Subject], np.ndarray],
) -> Array:
    """(shifts, regions) skewness, as a mean over all volumes; NaN for a region that nobody has."""
    total, counts = np.zeros((len(shifts), width)), np.zeros(width)
    for subject in map(Subject.precise, subjects):
        undone = _undone(subject, series_of(subject), shifts)
        total[:, subject.columns] += [_cubes(series) for series in undone]
        counts[subject.columns] += len(subject.scores)
    return total / np.where(counts, counts, np.nan)


def _undone(subject: Subject, series: np.ndarray, shifts: Sequence[float]) -> Iterator[np.ndarray]:
    """The (regions, usable volumes) series with each shift undone.

    A censored volume counts as the mean.
    """
    spectra = []
    for rows, time in subject.runs() if any(shifts) else ():
        length = 2 * fft.next_fast_len(int(time[-1]) + 1, real=True)
        padded = np.zeros((len(series), length), series.dtype)
        padded[:, time] = series[:, rows]
        spectra.append((fft.rfft(padded), fft.rfftfreq(length), time))
    for shift in shifts:
        parts = (
            fft.irfft(spectrum * all_pass(shift, frequency).astype(spectrum.dtype)).take(time, 1)
            for spectrum, frequency, time in spectra
        )
        yield np.concatenate(list(parts), axis=1) if shift else series


def _cubes(values: np.ndarray) -> Array:
    """Each row's skewness times length, with the tails drawn in so that no spike decides."""
    tame, count = np.array(values, order="C"), values.shape[1]
    tame.sort()
    cut = int(np.ceil(_TAIL * count))
    tame[:, :cut], tame[:, -cut:] = tame[:, [cut]], tame[:, [-1 - cut]]
    tame -= tame.mean(axis=1, keepdims=True)
    squares = tame * tame
    return np.asarray(np.vecdot(squares, tame) / squares.mean(axis=1).clip(1e-12) ** 1.5)
