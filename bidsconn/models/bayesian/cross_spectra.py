"""The data of a spectral DCM: cross-spectra, through an autoregression.

Cross-spectra are (frequencies, regions, regions) arrays of one-sided densities.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.timeseries import Array

Complex = NDArray[np.inexact]

_VAGUE = 0.001
_MOST_PASSES = 32


class Autoregression(NamedTuple):
    """``weights`` is (lags, source, target), and ``noise`` the covariance of the innovations."""

    weights: Array
    noise: Array

    def spectra(self, hz: Array, interval: float) -> Complex:
        """Cross-spectra, when a lag is ``interval`` seconds. Leading axes are kept."""
        *batch, lags, count, _ = self.weights.shape
        turns = np.exp(-2j * np.pi * interval * np.outer(hz, np.arange(1, lags + 1)))
        summed = turns @ self.weights.reshape(*batch, lags, -1)
        gain = np.linalg.inv(np.eye(count) - summed.reshape(*batch, -1, count, count))
        return np.asarray(gain.mT @ (2 * interval * self.noise[..., None, :, :]) @ gain.conj())


def shrunken(rows: Array, *, spm: bool = False) -> Autoregression:
    """A Bayesian autoregression of (rows, 1 + lags, regions) values (Penny and Roberts, 2002).

    The weights share one Gaussian prior, whose precision is learned. Their posterior precision is
    a Kronecker product plus a ridge, so it is diagonal in the eigenvectors of the two factors. With
    ``spm``, the noise is that of least squares, and not that which the shrunken weights leave.
    """
    present, past = rows[:, 0], rows[:, 1:].reshape(len(rows), -1)
    volumes, count = len(rows) + rows.shape[1] - 1, rows.shape[2]
    left, singular, right = np.linalg.svd(past, full_matrices=False)
    held = singular > singular[0] * np.finfo(float).eps * max(past.shape)
    power = np.where(held, singular, 0) ** 2
    plain = left.T @ present / np.where(held, singular, np.inf)[:, None]
    design, unseen = left * singular, (past.shape[1] - len(singular)) * count

    def squares(weights: Array) -> Array:
        residuals = present - design @ weights
        return np.asarray(residuals.T @ residuals)

    noise = squares(plain) / volumes
    weights = before = plain
    spread, doubt = np.trace(noise) * (1 / power[held]).sum(), noise * held.sum()
    size = past.shape[1] * count
    for done in range(_MOST_PASSES):
        if done >= 2 and np.linalg.norm(weights - before) / size < 1e-4:
            break
        ridge = (size / 2 + _VAGUE) / (((weights**2).sum() + spread) / 2 + _VAGUE)
        variances, axes = np.linalg.eigh((squares(weights) + doubt) / volumes)
        evidence = power[:, None] / np.maximum(variances, 1e-16 * variances[-1])
        variance = 1 / (evidence + ridge)
        before, weights = weights, (plain @ axes * evidence * variance) @ axes.T
        spread, doubt = variance.sum() + unseen / ridge, (axes * (power @ variance)) @ axes.T
    if not spm:
        noise = squares(weights) / len(rows)
    return Autoregression((right.T @ weights).reshape(-1, count, count), noise)


def through_autoregression(spectra: Complex, hz: Array, lags: int = 7) -> Complex:
    """What SPM makes of predicted (..., frequencies, regions, regions) spectra before it fits them.

    It is meant to smooth them as the data were. It takes the frequencies for whole harmonics, which
    they are not, and uses the weights of the reversed process, transposed.
    """
    *batch, _, count, _ = spectra.shape
    spacing = hz[1] - hz[0]
    top, first = np.ceil(hz[-1] / spacing), np.ceil(hz[0] / spacing)
    angles = 2j * np.pi * np.outer(np.arange(lags + 1), first + np.arange(len(hz))) / (2 * top + 1)
    summed = (np.exp(angles) @ spectra.reshape(*batch, len(hz), -1)).real
    moments = summed.reshape(*batch, -1, count, count) * (2 * top * spacing / (2 * top + 1))
    both_ways = np.concatenate([moments[..., :0:-1, :, :].mT, moments], axis=-3)
    blocks = both_ways[..., lags + np.subtract.outer(range(lags), range(lags)), :, :]
    toeplitz = blocks.swapaxes(-3, -2).reshape(*batch, lags * count, -1)
    later = moments[..., 1:, :, :].reshape(*batch, -1, count)
    solved = np.linalg.solve(toeplitz, later)
    weights = solved.reshape(*batch, lags, count, count).mT
    noise = moments[..., 0, :, :] - later.mT @ solved
    return Autoregression(weights, noise).spectra(hz, 1 / (2 * hz[-1]))
