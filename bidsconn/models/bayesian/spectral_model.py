"""The cross-spectra that a network predicts (Friston et al., 2014; Novelli et al., 2024).

    H(f) = diag(h(s)) (sI - E)^-1 / 16,    s = 2 pi i f
    G(f) = exp(a0) w(f; exp(a1)) H H* + w(f; exp(b1) / 2) (exp(b0) 11' + diag(exp(c)))

E holds the connections, with -exp(A) / 2 on its diagonal; h is the balloon's response; and
w(f; b) is f^-b over its sum. Inside this module a matrix is [target, source].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bidsconn.models.bayesian import balloon
from bidsconn.models.bayesian.cross_spectra import Complex
from bidsconn.models.bayesian.priors import INPUT_GAIN, SELF_RATE
from bidsconn.models.dcm.model import Term
from bidsconn.timeseries import Array

#: SPM lets no pole decay more slowly than this, in Hz.
_SLOWEST = -1 / 32


class Parts(NamedTuple):
    """The parameters by name, each with the same leading axes."""

    coupling: Array
    a0: Array
    a1: Array
    b0: Array
    b1: Array
    c: Array
    transit: Array
    decay: Array
    epsilon: Array


class SpectralModel:
    """A network on some frequencies.

    The parameters are the ``terms``, a0, a1, b0, b1, each region's c, each region's transit, decay
    and epsilon. A method that takes ``theta`` keeps its leading axes, unless it says otherwise.
    """

    def __init__(self, regions: Sequence[str], terms: Sequence[Term], hz: Array) -> None:
        self.hz, self.count = hz, len(regions)
        self._s = 2j * np.pi * hz[:, None]
        self._targets = np.array([regions.index(term.target) for term in terms])
        self._sources = np.array([regions.index(str(term.source)) for term in terms])
        self._cuts = np.cumsum([len(terms), 1, 1, 1, 1, self.count, self.count, 1])

    def parts(self, theta: Array) -> Parts:
        """Split the parameters; all but the coupling get an axis for the frequencies."""
        links, *rest = np.split(theta, self._cuts, axis=-1)
        coupling = np.zeros((*theta.shape[:-1], self.count, self.count))
        coupling[..., self._targets, self._sources] = links
        own = np.arange(self.count)
        coupling[..., own, own] = SELF_RATE * np.exp(coupling[..., own, own])
        return Parts(coupling, *(part[..., None, :] for part in rest))

    def growth(self, theta: Array) -> float:
        """The largest real part among the network's poles; it is stable below 0."""
        return float(np.linalg.eigvals(self.parts(theta).coupling).real.max())

    def transfer(self, theta: Array, *, capped: bool = False) -> Complex:
        """H. With ``capped``, slow and unstable poles are moved as SPM moves them."""
        parts = self.parts(theta)
        vessels = parts.transit, parts.decay, parts.epsilon
        transfer = balloon.response(self._s, *vessels)[..., None] * self._resolvent(parts)
        if capped and np.linalg.eigvals(parts.coupling).real.max() > _SLOWEST:
            poles, right = np.linalg.eig(parts.coupling.astype(complex))
            moved = np.minimum(poles.real, _SLOWEST) + 1j * poles.imag
            shift = 1 / (self._s - moved[..., None, :]) - 1 / (self._s - poles[..., None, :])
            seen = balloon.response(poles[..., None], *vessels).mT * right
            left = np.linalg.inv(right)[..., None, :, :]
            transfer += (seen[..., None, :, :] * shift[..., None, :]) @ left
        return np.asarray(transfer * INPUT_GAIN)

    def spectra(self, theta: Array, *, capped: bool = False) -> Complex:
        """G."""
        parts, transfer = self.parts(theta), self.transfer(theta, capped=capped)
        drive, noise = self._powers(parts)
        mixing = np.exp(parts.b0)[..., None] + np.exp(parts.c)[..., None] * np.eye(self.count)
        neural = drive[..., None] * (transfer @ transfer.conj().mT)
        return np.asarray(neural + noise[..., None] * mixing)

    def slopes(self, theta: Array, frame: Complex, chosen: slice = slice(None)) -> Array:
        """The derivatives of K G K* at one theta, as (frequencies, parameters, regions^2) reals.

        ``frame`` holds K for every frequency, and ``chosen`` picks the frequencies. Most of the
        derivatives have the form x y* + y x*, so K is applied to vectors and not to matrices.
        """
        parts, frame, s = self.parts(theta), frame[chosen], self._s[chosen]
        vessels = parts.transit, parts.decay, parts.epsilon
        drive, noise = (power[chosen, :, None] for power in self._powers(parts))
        resolvent = self._resolvent(parts)[chosen]
        transfer = balloon.response(s, *vessels)[..., None] * resolvent * INPUT_GAIN
        seen = frame @ transfer
        onward = drive * seen @ resolvent.conj().mT
        by_region = drive * seen @ transfer.conj().mT

        rates = np.where(
            self._targets == self._sources, parts.coupling.diagonal()[self._targets], 1
        )
        links = _pairs(seen[..., self._targets] * rates, onward[..., self._sources])
        transit, decay, epsilon = (
            _pairs(frame * slope[:, None, :], by_region)
            for slope in balloon.response_slopes(s, *vessels)
        )
        own = _pairs(frame * noise * np.exp(parts.c) / 2, frame)
        summed = frame.sum(axis=2, keepdims=True)
        common = _pairs(summed * noise * np.exp(parts.b0) / 2, summed)
        neural = as_real(drive * seen @ seen.conj().mT)[:, None]
        tilts = [self._tilt(power)[chosen, :, None] for power in self._exponents(parts)]
        return np.concatenate(
            [
                links,
                neural,
                neural * tilts[0],
                common,
                (common + own.sum(axis=1, keepdims=True)) * tilts[1],
                own,
                transit,
                decay.sum(axis=1, keepdims=True),
                epsilon.sum(axis=1, keepdims=True),
            ],
            axis=1,
        )

    def _resolvent(self, parts: Parts) -> Complex:
        shifted = self._s[..., None] * np.eye(self.count) - parts.coupling[..., None, :, :]
        return np.asarray(np.linalg.inv(shifted))

    def _exponents(self, parts: Parts) -> tuple[Array, Array]:
        return np.exp(parts.a1), np.exp(parts.b1) / 2

    def _powers(self, parts: Parts) -> tuple[Array, Array]:
        drive, noise = (self._law(exponent) for exponent in self._exponents(parts))
        return np.exp(parts.a0) * drive, noise

    def _law(self, exponent: Array) -> Array:
        power = (self.hz[:, None] / self.hz[0]) ** -exponent
        return np.asarray(power / power.sum(axis=-2, keepdims=True))

    def _tilt(self, exponent: Array) -> Array:
        """The derivative of log w by the exponent's logarithm."""
        logs = np.log(self.hz[:, None])
        return np.asarray(exponent * ((self._law(exponent) * logs).sum() - logs))


def as_real(hermitian: Complex) -> Array:
    """Hermitian (..., n, n) matrices as (..., n^2) real vectors with the same inner products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def _pairs(x: Complex, y: Complex) -> Array:
    """``as_real`` of x y* + y x*, for each column of two (frequencies, regions, columns) arrays."""
    x, y = x.mT, y.mT
    left = np.stack([x.real, x.imag, y.real, y.imag], axis=-1)
    right = np.stack([y.real - y.imag, y.real + y.imag, x.real - x.imag, x.real + x.imag], axis=-2)
    return (left @ right).reshape(*x.shape[:2], -1)
