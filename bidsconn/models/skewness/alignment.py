"""Series that can be moved in time by any fraction of a volume, and the lags that align them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bidsconn.models.skewness.cleaning import Run
from bidsconn.models.skewness.phase import all_pass
from bidsconn.models.skewness.sample import unit
from bidsconn.timeseries import Array

#: (2, pairs) region numbers.
Pairs = NDArray[np.intp]

#: Taken for series that come without one. It sets only the smoothing and the longest lag.
USUAL_TR = 2.0

_LAGS = np.linspace(-4, 4, 81)  # seconds
_CUTOFF, _HIGHEST = 0.15, 0.25  # Hz: BOLD has little above the first, and nothing above the second
_GAP = 32  # volumes between runs


@dataclass(frozen=True, eq=False)
class Wave:
    """One subject's low-passed runs, end to end, as a (regions, frequencies) spectrum.

    ``omega`` is in radians a second, and ``valid`` marks the usable samples of its inverse. It is
    stored in single precision, and worked on in double.
    """

    spectrum: NDArray[np.complex64]
    omega: Array
    valid: NDArray[np.bool_]
    present: NDArray[np.bool_]

    def earlier(self, regions: NDArray[np.intp] | slice, seconds: Array) -> Array:
        """(regions, usable samples) standardised series, each moved earlier by its ``seconds``."""
        moved = self.spectrum[regions] * self.turns(seconds)
        return unit(fft.irfft(moved, len(self.valid)).compress(self.valid, axis=1).T).T

    def turns(self, seconds: Array) -> NDArray[np.complex128]:
        """exp(i omega t) for each time t, by repeated products, which are faster than sines."""
        steps = np.repeat(np.exp(1j * self.omega[1] * seconds)[:, None], len(self.omega), axis=1)
        steps[:, 0] = 1
        return np.cumprod(steps, axis=1)

    def cross(self, pairs: Pairs) -> NDArray[np.complex128]:
        """(pairs, frequencies) cross-spectra; each sums to the pair's correlation."""
        return np.asarray(self.spectrum[pairs[0]].astype(complex).conj() * self.spectrum[pairs[1]])


def wave_of(runs: Sequence[Run], shift: float) -> Wave:
    """A subject's runs with the phase ``shift`` undone, and thinned where the TR is short."""
    tr = runs[0].tr or USUAL_TR
    every = max(1, int(1 / (2 * _HIGHEST * tr)))
    starts = np.cumsum([0, *(len(run.valid) + _GAP for run in runs)])
    half = fft.next_fast_len(-(-int(starts[-1]) // (2 * every)), real=True)
    values = np.zeros((runs[0].values.shape[1], 2 * half * every))
    valid = np.zeros(values.shape[1], bool)
    for start, run in zip(starts, runs, strict=False):
        values[:, start : start + len(run.valid)] = run.values.T
        valid[start : start + len(run.valid)] = run.valid
    frequency = fft.rfftfreq(len(valid))[: half + 1]
    response = all_pass(shift, frequency) / (1 + (frequency / tr / _CUTOFF) ** 6)
    spectrum = fft.rfft(values)[:, : half + 1] * response
    size = np.linalg.norm(spectrum, axis=1)
    scaled = (spectrum / size.clip(1e-12)[:, None]).astype(np.complex64)
    return Wave(scaled, 2 * np.pi * frequency / tr, valid[::every], size > 0)


def pair_lags(waves: Sequence[Wave], pairs: Pairs) -> tuple[Array, Array]:
    """Seconds by which each pair's second region follows its first, and their correlation then.

    It is the peak of the subjects' mean cross-correlation, on the side of its value near 0.
    """
    pooled: dict[bytes, np.ndarray] = {}
    counts = np.zeros(pairs.shape[1])
    for wave in waves:
        key = wave.omega.tobytes()
        pooled[key] = pooled.get(key, 0) + wave.cross(pairs)
        counts += wave.present[pairs].all(axis=0)
    curves = (
        sum(
            (cross @ np.exp(1j * np.outer(np.frombuffer(key), _LAGS))).real
            for key, cross in pooled.items()
        )
        / counts.clip(1)[:, None]
    )
    sign = np.where(curves @ np.hanning(len(_LAGS)) < 0, -1, 1)
    peak = (sign[:, None] * curves).argmax(axis=1).clip(1, len(_LAGS) - 2)
    before, at, after = (curves[np.arange(len(peak)), peak + step] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    offset = np.divide(before - after, 2 * bend, out=np.zeros_like(at), where=sign * bend < 0)
    return _LAGS[peak] + offset.clip(-1, 1) * (_LAGS[1] - _LAGS[0]), at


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


def region_delays(pairs: Pairs, correlation: Array, width: int) -> Array:
    """The (regions, pairs) map from pairs' lags to the regions' delays that fit them best.

    The delays of a connected set of regions have mean 0. A weak pair's lag is noise, and hardly
    counts.
    """
    steps = np.zeros((width, pairs.shape[1]))
    steps[pairs, np.arange(pairs.shape[1])] = [[-1], [1]]
    weighted = steps * correlation**4
    return np.asarray(np.linalg.solve(weighted @ steps.T + 1e-6 * np.eye(width), weighted))
