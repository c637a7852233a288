"""BOLD series from a known directed network."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bidsconn.errors import UsageError
from bidsconn.models import hrf
from bidsconn.timeseries import Array

_STEPS = 8
_RATE = 2.0
_MEAN_ON, _MEAN_OFF = 2.5, 12.5


def network_bold(
    weights: ArrayLike,
    *,
    volumes: int,
    tr: float,
    noise: ArrayLike = 0.3,
    seed: int = 0,
    delay: ArrayLike = 0.0,
) -> Array:
    """Simulate skewed BOLD from linear neural dynamics.

    The activity follows dz/dt = 2 (W'z - z + u) per second. Each region's own input u switches on
    and off at random, for 2.5 s and 12.5 s on average, which makes the series positively skewed.
    The activity is convolved with the canonical response.

    Parameters
    ----------
    weights : (regions, regions) array
        W, indexed ``[source, target]``.
    noise
        Standard deviation of the white measurement noise, as a share of the signal's; one
        number, or one for each region.
    delay
        Seconds by which the response is later than the canonical one, from -2 to 4; likewise.

    Returns
    -------
    (volumes, regions) array
        The signal has mean 0 and standard deviation 1 before the noise is added.
    """
    coupling = np.atleast_1d(np.asarray(weights, dtype=float))
    if coupling.shape != (len(coupling),) * 2 or np.linalg.eigvals(coupling).real.max() >= 1:
        raise UsageError(
            "weights must be a square matrix whose eigenvalues have real parts under 1."
        )
    try:
        spread, late = (
            np.broadcast_to(np.asarray(x, float), len(coupling)) for x in (noise, delay)
        )
    except ValueError:
        raise UsageError("noise and delay must each be one number, or one a region.") from None
    if not (late >= -2).all() or late.max() > 4:
        raise UsageError(f"delay must lie between -2 and 4 seconds; got {delay!r}.")
    rng, dt = np.random.default_rng(seed), tr / _STEPS
    responses = hrf.double_gamma(np.arange(0, hrf.LENGTH, dt, dtype=np.float64) - late[:, None])
    steps = volumes * _STEPS + 2 * responses.shape[1]
    neural = neural_activity(coupling, rng.random((steps, len(coupling))), dt, _RATE, _MEAN_OFF)
    bold = np.column_stack(
        [np.convolve(*own, "valid") for own in zip(neural.T, responses, strict=True)]
    )
    sampled = bold[-volumes * _STEPS :: _STEPS]
    signal = (sampled - sampled.mean(axis=0)) / sampled.std(axis=0)
    return np.asarray(signal + spread * rng.standard_normal(signal.shape))


def neural_activity(coupling: Array, draws: Array, dt: float, rate: float, off: float) -> Array:
    """z under inputs that are ``off`` for so many seconds on average, in steps of ``dt``.

    It takes the place of the (steps, ..., regions) uniform ``draws``, which switch the inputs.
    """
    identity = np.eye(len(coupling))
    decay = linalg.expm(rate * (coupling - identity) * dt)
    gain = linalg.solve(coupling - identity, decay - identity)
    state, on = np.zeros(draws.shape[1:]), np.zeros(draws.shape[1:], bool)
    for step, chance in enumerate(draws):
        on ^= chance < dt / np.where(on, _MEAN_ON, off)
        draws[step] = state = state @ decay + on @ gain
    return draws
