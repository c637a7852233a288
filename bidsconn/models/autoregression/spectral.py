"""Granger causality by frequency (Geweke 1982, 1984)."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bidsconn.models.autoregression.checks import radius
from bidsconn.models.autoregression.least_squares import Fits
from bidsconn.timeseries import Array


def geweke(fits: Fits, cycles: Array) -> Array:
    """(sets, source, target, frequency) causality at ``cycles`` a volume; NaN unless stationary.

    It is -ln(1 - s), for the share s of the target's power that does not come from its own
    innovation. With more than two regions, the target is first replaced by its innovation in
    the model without the source.
    """
    count, order, size, _ = fits.coefficients.shape
    causality = np.full((count, size, size, len(cycles)), np.nan)
    usable = fits.usable
    usable[usable] = radius(fits.take(usable)) < 1
    fits, z = fits.take(usable), np.exp(2j * np.pi * cycles)
    delays = z[:, None] ** -np.arange(1.0, order + 1)
    transfer = np.linalg.inv(np.eye(size) - np.einsum("fk,skij->sfji", delays, fits.coefficients))
    noise = fits.squares / fits.freedom
    for source in range(size):
        others = np.delete(np.arange(size), source)
        response = transfer[:, :, others]
        if size > 2:
            for i, companion in enumerate(fits.companions()):
                response[i] = _whitener(companion, noise[i], others, z) @ response[i]
        loading = response @ noise[:, None]
        power = (loading * response.conj()).sum(axis=-1).real
        own = np.abs(loading[:, :, np.arange(size - 1), others]) ** 2
        ratio = power * noise[:, None, others, others] / own
        causality[np.flatnonzero(usable)[:, None], source, others] = np.log(ratio).swapaxes(1, 2)
    return causality.clip(0)


def _whitener(
    companion: Array, noise: Array, seen: NDArray[np.intp], z: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """(frequency, seen, seen) filter that turns some of a model's series into their innovations.

    Those series alone have no finite order. Their Kalman filter is exact, where a second fitted
    autoregression can give negative causality (Barnett and Seth 2015).
    """
    entry = np.eye(len(companion), len(noise))
    reading, cross, own = companion[seen], entry @ noise[:, seen], noise[np.ix_(seen, seen)]
    state = linalg.solve_discrete_are(companion.T, reading.T, entry @ noise @ entry.T, own, s=cross)
    innovation = reading @ state @ reading.T + own
    gain = np.linalg.solve(innovation, (companion @ state @ reading.T + cross).T).T
    closed = z[:, None, None] * np.eye(len(companion)) - (companion - gain @ reading)
    return np.asarray(np.eye(len(seen)) - reading @ np.linalg.solve(closed, gain[None]))
