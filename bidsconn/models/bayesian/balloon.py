"""The balloon model about rest, with SPM's free constants (Stephan et al., 2007).

The states of a region are its activity z, the vasodilatory signal s, and the logarithms of flow,
volume and deoxyhaemoglobin. ``decay``, ``transit`` and ``epsilon`` are log factors on the constants
that :mod:`bidsconn.models.dcm` holds fixed.
"""

from typing import NamedTuple

import numpy as np

from bidsconn.models.bayesian.cross_spectra import Complex
from bidsconn.models.dcm.kernels import (
    _DECAY,
    _EXTRACTION,
    _FEEDBACK,
    _K1,
    _K2,
    _STIFFNESS,
    _TRANSIT,
    _VOLUME,
)
from bidsconn.timeseries import Array

ACTIVITY, SIGNAL, FLOW, VOLUME, DEOXY = range(5)

_SUPPLY = 1 + (1 - _EXTRACTION) * np.log(1 - _EXTRACTION) / _EXTRACTION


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

    extracted = 1 - (1 - _EXTRACTION) ** np.exp(-step)
    supply = (np.exp(step) * extracted / _EXTRACTION - 1) / step if step else _SUPPLY
    vessels = [
        (VOLUME, FLOW, rise(1)),
        (VOLUME, VOLUME, rise(-1) - rise(1 / _STIFFNESS - 1)),
        (DEOXY, FLOW, supply),
        (DEOXY, VOLUME, -rise(1 / _STIFFNESS - 1)),
        (DEOXY, DEOXY, rise(-1)),
    ]
    return [
        Slope(SIGNAL, ACTIVITY, 1.0),
        Slope(SIGNAL, SIGNAL, -_DECAY, decay=1),
        Slope(SIGNAL, FLOW, -_FEEDBACK * rise(1)),
        Slope(FLOW, SIGNAL, 1.0),
        *(Slope(row, column, value / _TRANSIT, transit=-1) for row, column, value in vessels),
    ]


def bold(log_v: Array, log_q: Array, epsilon: Array) -> Array:
    """Percent signal change."""
    ratio = np.exp(epsilon)
    mixed = _K1 * np.expm1(log_q) + _K2 * ratio * np.expm1(log_q - log_v)
    return np.asarray(-_VOLUME * (mixed + (1 - ratio) * np.expm1(log_v)))


def bold_slopes(log_v: Array, log_q: Array, epsilon: Array) -> tuple[Array, Array, Array]:
    """The derivatives of :func:`bold` by its three arguments."""
    ratio, v, q = np.exp(epsilon), np.exp(log_v), np.exp(log_q)
    inside = _K2 * ratio * q / v
    return (
        _VOLUME * (inside - (1 - ratio) * v),
        -_VOLUME * (_K1 * q + inside),
        _VOLUME * (ratio * (v - 1 + _K2) - inside),
    )


def response(s: Complex, transit: Array, decay: Array, epsilon: Array) -> Complex:
    """The Laplace transform, at s, of BOLD's response to a region's own activity."""
    return _response(s, transit, decay, epsilon)[0]


def response_slopes(s: Complex, transit: Array, decay: Array, epsilon: Array) -> Complex:
    """The derivatives of the response's logarithm by transit, decay and epsilon, stacked."""
    whole, flow, volume, deoxy = _response(s, transit, decay, epsilon)
    lag, ratio = _TRANSIT * np.exp(transit) * s, np.exp(epsilon)
    d_volume = -volume * lag / (lag + 1 / _STIFFNESS)
    d_deoxy = -((1 / _STIFFNESS - 1) * d_volume + lag * deoxy) / (lag + 1)
    by_transit = _signal(d_volume, d_deoxy, ratio) / whole
    by_epsilon = _VOLUME * ratio * ((_K2 + 1) * volume - _K2 * deoxy) / whole
    return np.stack(np.broadcast_arrays(by_transit, -_DECAY * np.exp(decay) * s * flow, by_epsilon))


def _response(s: Complex, transit: Array, decay: Array, epsilon: Array) -> tuple[Complex, ...]:
    lag = _TRANSIT * np.exp(transit) * s
    flow = 1 / (s**2 + _DECAY * np.exp(decay) * s + _FEEDBACK)
    volume = flow / (lag + 1 / _STIFFNESS)
    deoxy = (_SUPPLY * flow - (1 / _STIFFNESS - 1) * volume) / (lag + 1)
    return _signal(volume, deoxy, np.exp(epsilon)), flow, volume, deoxy


def _signal(volume: Complex, deoxy: Complex, ratio: Array) -> Complex:
    return _VOLUME * (((_K2 + 1) * ratio - 1) * volume - (_K1 + _K2 * ratio) * deoxy)
