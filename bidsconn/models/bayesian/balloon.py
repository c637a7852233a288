"""The balloon model about rest, with SPM's free constants (Stephan et al., 2007).

The states of a region are its activity z, the vasodilatory signal s, and the logarithms of flow,
volume and deoxyhaemoglobin. ``decay``, ``transit`` and ``epsilon`` are log factors on the constants
that :mod:`bidsconn.models.dcm` holds fixed.
"""

from typing import NamedTuple

import numpy as np

from bidsconn.models.bayesian.cross_spectra import Complex
from bidsconn.models.dcm.kernels import (
    DECAY,
    EXTRACTION,
    FEEDBACK,
    K1,
    K2,
    RESTING_VOLUME,
    STIFFNESS,
    TRANSIT,
)
from bidsconn.timeseries import Array

ACTIVITY, SIGNAL, FLOW, VOLUME, DEOXY = range(5)

_SUPPLY = 1 + (1 - EXTRACTION) * np.log(1 - EXTRACTION) / EXTRACTION


class Slope(NamedTuple):
    """An entry of a region's Jacobian. It is ``value * exp(decay * d + transit * t)``."""

    row: int
    column: int
    value: float
    decay: int = 0
    transit: int = 0


def slopes(step: float = 0.0) -> list[Slope]:
    """The Jacobian at rest: exact, or by one-sided differences of ``step`` in each state."""

    def rise(power: float) -> float:
        return float(np.expm1(power * step) / step) if step else power

    extracted = 1 - (1 - EXTRACTION) ** np.exp(-step)
    supply = (np.exp(step) * extracted / EXTRACTION - 1) / step if step else _SUPPLY
    vessels = [
        (VOLUME, FLOW, rise(1)),
        (VOLUME, VOLUME, rise(-1) - rise(1 / STIFFNESS - 1)),
        (DEOXY, FLOW, supply),
        (DEOXY, VOLUME, -rise(1 / STIFFNESS - 1)),
        (DEOXY, DEOXY, rise(-1)),
    ]
    return [
        Slope(SIGNAL, ACTIVITY, 1.0),
        Slope(SIGNAL, SIGNAL, -DECAY, decay=1),
        Slope(SIGNAL, FLOW, -FEEDBACK * rise(1)),
        Slope(FLOW, SIGNAL, 1.0),
        *(Slope(row, column, value / TRANSIT, transit=-1) for row, column, value in vessels),
    ]


def bold(log_v: Array, log_q: Array, epsilon: Array) -> Array:
    """Percent signal change."""
    ratio = np.exp(epsilon)
    mixed = K1 * np.expm1(log_q) + K2 * ratio * np.expm1(log_q - log_v)
    return np.asarray(-RESTING_VOLUME * (mixed + (1 - ratio) * np.expm1(log_v)))


def bold_slopes(log_v: Array, log_q: Array, epsilon: Array) -> tuple[Array, Array, Array]:
    """The derivatives of :func:`bold` by its three arguments."""
    ratio, v, q = np.exp(epsilon), np.exp(log_v), np.exp(log_q)
    inside = K2 * ratio * q / v
    return (
        RESTING_VOLUME * (inside - (1 - ratio) * v),
        -RESTING_VOLUME * (K1 * q + inside),
        RESTING_VOLUME * (ratio * (v - 1 + K2) - inside),
    )


def response(s: Complex, transit: Array, decay: Array, epsilon: Array) -> Complex:
    """The Laplace transform, at s, of BOLD's response to a region's own activity."""
    return _response(s, transit, decay, epsilon)[0]


def response_slopes(s: Complex, transit: Array, decay: Array, epsilon: Array) -> Complex:
    """The derivatives of the response's logarithm by transit, decay and epsilon, stacked."""
    whole, flow, volume, deoxy = _response(s, transit, decay, epsilon)
    lag, ratio = TRANSIT * np.exp(transit) * s, np.exp(epsilon)
    d_volume = -volume * lag / (lag + 1 / STIFFNESS)
    d_deoxy = -((1 / STIFFNESS - 1) * d_volume + lag * deoxy) / (lag + 1)
    by_transit = _signal(d_volume, d_deoxy, ratio) / whole
    by_epsilon = RESTING_VOLUME * ratio * ((K2 + 1) * volume - K2 * deoxy) / whole
    return np.stack(np.broadcast_arrays(by_transit, -DECAY * np.exp(decay) * s * flow, by_epsilon))


def _response(s: Complex, transit: Array, decay: Array, epsilon: Array) -> tuple[Complex, ...]:
    lag = TRANSIT * np.exp(transit) * s
    flow = 1 / (s**2 + DECAY * np.exp(decay) * s + FEEDBACK)
    volume = flow / (lag + 1 / STIFFNESS)
    deoxy = (_SUPPLY * flow - (1 / STIFFNESS - 1) * volume) / (lag + 1)
    return _signal(volume, deoxy, np.exp(epsilon)), flow, volume, deoxy


def _signal(volume: Complex, deoxy: Complex, ratio: Array) -> Complex:
    return RESTING_VOLUME * (((K2 + 1) * ratio - 1) * volume - (K1 + K2 * ratio) * deoxy)
