"""Integration of a DCM together with its sensitivities.

A state has the shape (1 + free parameters, regions, stages). Layer 0 is the state itself and layer
p its derivative by parameter p - 1. Stage 0 is the neuronal activity z and the rest are
haemodynamic, all 0 at rest.

A gamma density of whole shape k and rate 1 is the impulse response of k first-order stages in a
row. So the canonical response is read off stages 6 and 16 of such a chain, and a bilinear model
with its convolution is one linear system, which a matrix exponential solves exactly.

``terms`` has a row for each parameter: target, source, input and gate, with -1 for none. The free
parameters come first. A result is (regions, volumes, layers); it holds NaN after a divergence.
"""

import math

import numpy as np

from bidsconn._jit import kernel
from bidsconn.models.dcm.inputs import Indices
from bidsconn.timeseries import Array

_PEAK, _UNDERSHOOT, _RATIO = 6, 16, 1 / 6
CHAIN_STAGES = _UNDERSHOOT + 1
BALLOON_STAGES = 5

# The balloon model of Stephan et al. (2007), with SPM12's constants at an echo time of 40 ms.
DECAY, FEEDBACK, TRANSIT, STIFFNESS, EXTRACTION = 0.64, 0.32, 2.0, 0.32, 0.4
RESTING_VOLUME, K1, K2 = 4.0, 4.3 * 40.3 * EXTRACTION * 0.04, 25 * EXTRACTION * 0.04

_TAYLOR_TERMS, _TAYLOR_NORM = 14, 0.5
_SMALLEST_STEP = 1e-7
_MOST_STEPS_A_SECOND = 400

# Dormand and Prince (1980). The last row gives the fifth-order solution.
_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])

_summing = kernel(fastmath={"contract", "reassoc"})


@_summing
def _rates(state: Array, one: float, theta: Array, terms: Indices, u: Array, out: Array) -> None:
    """The time derivative of a state. ``one`` scales the drives."""
    layers, regions, stages = state.shape
    if stages == CHAIN_STAGES:
        flat, flat_out = state.ravel(), out.ravel()
        for k in range(flat.size - 1):
            flat_out[k + 1] = flat[k] - flat[k + 1]
    else:
        _balloon_rates(state, out)
    for q in range(layers):
        for i in range(regions):
            out[q, i, 0] = 0.0
    for p in range(len(theta)):
        target, source, cause, gate = terms[p, 0], terms[p, 1], terms[p, 2], terms[p, 3]
        z = state[0, source, 0] if source >= 0 else one
        factor = u[cause] if cause >= 0 else state[0, gate, 0] if gate >= 0 else 1.0
        out[0, target, 0] += theta[p] * factor * z
        if p + 1 < layers:
            out[p + 1, target, 0] += factor * z
        if source >= 0:
            for q in range(1, layers):
                out[q, target, 0] += theta[p] * factor * state[q, source, 0]
        if gate >= 0:
            for q in range(1, layers):
                out[q, target, 0] += theta[p] * z * state[q, gate, 0]


@_summing
def _balloon_rates(state: Array, out: Array) -> None:
    """Stages 1 to 4: dilatory signal, then inflow, volume and deoxyhaemoglobin, each less 1."""
    for i in range(state.shape[1]):
        f, v, q = 1 + state[0, i, 2], 1 + state[0, i, 3], 1 + state[0, i, 4]
        if f <= 0 or v <= 0:
            f = v = math.nan
        drain = math.exp(math.log(v) * (1 / STIFFNESS - 1))
        left = math.exp(math.log(1 - EXTRACTION) / f)
        supply_slope = (1 - left + left * math.log(1 - EXTRACTION) / f) / EXTRACTION
        for k in range(state.shape[0]):
            ds, df, dv, dq = state[k, i, 1], state[k, i, 2], state[k, i, 3], state[k, i, 4]
            out[k, i, 1] = state[k, i, 0] - DECAY * ds - FEEDBACK * df
            out[k, i, 2] = ds
            out[k, i, 3] = (df - drain * dv / STIFFNESS) / TRANSIT
            washout = drain * (dq + (1 / STIFFNESS - 1) * q * dv / v)
            out[k, i, 4] = (supply_slope * df - washout) / TRANSIT
        out[0, i, 3] = (f - drain * v) / TRANSIT
        out[0, i, 4] = (f * (1 - left) / EXTRACTION - drain * q) / TRANSIT


@kernel
def _observe(state: Array, row: int, bold: Array) -> None:
    for i in range(state.shape[1]):
        if state.shape[2] == CHAIN_STAGES:
            for k in range(state.shape[0]):
                mixed = state[k, i, _PEAK] - _RATIO * state[k, i, _UNDERSHOOT]
                bold[i, row, k] = mixed / (1 - _RATIO)
        else:
            v, q = 1 + state[0, i, 3], 1 + state[0, i, 4]
            bold[i, row, 0] = RESTING_VOLUME * (K1 * (1 - q) + K2 * (1 - q / v))
            for k in range(1, state.shape[0]):
                dv, dq = state[k, i, 3], state[k, i, 4]
                bold[i, row, k] = -RESTING_VOLUME * (K1 * dq + K2 * (dq - q * dv / v) / v)


@_summing
def _add(factor: float, source: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] += factor * source[k]


@_summing
def _copy(factor: float, source: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = factor * source[k]


@kernel
def _chain_decay(seconds: float, out: Array) -> None:
    """What a stage of the chain passes to the one that is 0, 1, ... later: Poisson weights."""
    weight = math.exp(-seconds)
    for distance in range(_UNDERSHOOT):
        out[distance] = weight
        weight *= seconds / (distance + 1)


@_summing
def _advance(propagator: Array, decay: Array, state: Array, one: float, out: Array) -> None:
    """Move a flat state on. A propagator's rows are where each unit z, and rest, end up."""
    regions = len(propagator) - 1
    width = regions * CHAIN_STAGES
    # Unsigned indices spare the test for negative ones, which would keep loops from vectorising.
    for chain in range(0, len(state), CHAIN_STAGES):
        for stage in range(CHAIN_STAGES):
            total = 0.0
            for distance in range(stage):
                total += decay[distance] * state[np.uint64(chain + stage - distance)]
            out[np.uint64(chain + stage)] = total
    for i in range(regions + 1):
        weight = state[i * CHAIN_STAGES] if i < regions else one
        for k in range(len(out)):
            out[k] += weight * propagator[i, k]
    for layer in range(width, len(state), width):
        for i in range(regions):
            weight = state[layer + i * CHAIN_STAGES]
            for k in range(width):
                out[np.uint64(layer + k)] += weight * propagator[i, k]


@kernel
def _exponential(theta: Array, terms: Indices, u: Array, seconds: float, out: Array) -> None:
    """The propagator for constant inputs: a Taylor series over a short time, then squarings."""
    regions = len(out) - 1
    norm = 2.0
    for p in range(len(theta)):
        if terms[p, 1] >= 0:
            norm += abs(theta[p] * (u[terms[p, 2]] if terms[p, 2] >= 0 else 1.0))
    squarings = 0
    while norm * seconds > _TAYLOR_NORM and squarings < 64:
        seconds, squarings = seconds / 2, squarings + 1

    term = np.zeros((out.shape[1] // (regions * CHAIN_STAGES), regions, CHAIN_STAGES))
    rate = np.zeros(term.shape)
    for i in range(regions + 1):
        for k in range(out.shape[1]):
            out[i, k] = 1.0 if i < regions and k == i * CHAIN_STAGES else 0.0
        _copy(1.0, out[i], term.ravel())
        for order in range(1, _TAYLOR_TERMS + 1):
            _rates(term, 1.0 if i == regions and order == 1 else 0.0, theta, terms, u, rate)
            _copy(seconds / order, rate.ravel(), term.ravel())
            _add(1.0, term.ravel(), out[i])

    half, decay = np.zeros(out.shape), np.zeros(_UNDERSHOOT)
    for _ in range(squarings):
        _copy(1.0, out.ravel(), half.ravel())
        _chain_decay(seconds, decay)
        for i in range(regions + 1):
            _advance(half, decay, half[i], 1.0 if i == regions else 0.0, out[i])
        seconds *= 2


@kernel
def propagate(
    theta: Array,
    terms: Indices,
    tick: float,
    levels: Array,
    recipes: Indices,
    steps: Indices,
    bold: Array,
) -> None:
    """Fill ``bold`` for a bilinear model with the canonical response, exactly."""
    regions, _, layers = bold.shape
    size = layers * regions * CHAIN_STAGES
    propagators = np.zeros((len(recipes), regions + 1, size))
    decays = np.zeros((len(recipes), _UNDERSHOOT))
    for k in range(len(recipes)):
        level, ticks, first, second = recipes[k, 0], recipes[k, 1], recipes[k, 2], recipes[k, 3]
        _chain_decay(ticks * tick, decays[k])
        if first < 0:
            _exponential(theta, terms, levels[level], tick, propagators[k])
            continue
        for i in range(regions + 1):
            start, one = propagators[first, i], 1.0 if i == regions else 0.0
            _advance(propagators[second], decays[second], start, one, propagators[k, i])

    state, after = np.zeros(size), np.zeros(size)
    for k in range(len(steps)):
        if steps[k, 2]:
            state = np.zeros(size)
        _advance(propagators[steps[k, 0]], decays[steps[k, 0]], state, 1.0, after)
        state, after = after, state
        if steps[k, 1] >= 0:
            _observe(state.reshape(layers, regions, CHAIN_STAGES), steps[k, 1], bold)


@kernel
def _try_step(
    state: Array, step: float, theta: Array, terms: Indices, u: Array, slopes: Array, after: Array
) -> float:
    """One step from ``state``, whose rates are ``slopes[0]``. Returns the error of layer 0."""
    flat = slopes.reshape(len(slopes), state.size)
    for stage in range(6):
        _copy(1.0, state.ravel(), after.ravel())
        for k in range(stage + 1):
            _add(step * _STAGES[stage, k], flat[k], after.ravel())
        _rates(after, 1.0, theta, terms, u, slopes[stage + 1])
    squares = 0.0
    for j in range(state.size // len(state)):
        error = 0.0
        for k in range(7):
            error += step * _ERROR[k] * flat[k, j]
        squares += error * error
    return math.sqrt(squares)


@kernel
def integrate(
    theta: Array,
    terms: Indices,
    tick: float,
    levels: Array,
    segments: Indices,
    stages: int,
    tolerance: float,
    bold: Array,
) -> None:
    """Fill ``bold`` for any model, by adaptive Runge-Kutta steps that never span a change.

    A step's error is held below ``tolerance`` times the largest activity so far.
    """
    regions, _, layers = bold.shape
    state, after = np.zeros((layers, regions, stages)), np.zeros((layers, regions, stages))
    slopes = np.zeros((7, layers, regions, stages))
    proposed, peak, allowed = tick, 1e-6 if stages == BALLOON_STAGES else 1e-300, 1000.0
    for k in range(len(segments)):
        if segments[k, 3]:
            state = np.zeros(state.shape)
        u, left = levels[segments[k, 0]], segments[k, 1] * tick
        allowed += _MOST_STEPS_A_SECOND * left
        _rates(state, 1.0, theta, terms, u, slopes[0])
        while left > 0:
            allowed -= 1
            if proposed < _SMALLEST_STEP or allowed < 0:
                return
            step = left / math.ceil(left / proposed)
            error, size = _try_step(state, step, theta, terms, u, slopes, after), peak
            for i in range(regions):
                size = max(size, abs(after[0, i, 0]))
            excess = error / (tolerance * size)
            if excess <= 1:
                state, after, left, peak = after, state, left - step, size
                _copy(1.0, slopes[6].ravel(), slopes[0].ravel())
            proposed = step * (min(5.0, 0.9 * (excess + 1e-9) ** -0.2) if excess < 1e3 else 0.2)
        if segments[k, 2] >= 0:
            _observe(state, segments[k, 2], bold)
