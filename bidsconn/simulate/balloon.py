"""BOLD series through the nonlinear balloon model, in the manner of Smith et al. (2011)."""

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_count
from bidsconn.simulate.network import neural_activity
from bidsconn.timeseries import Array

_STEP, _BURN_IN = 0.1, 40.0  # seconds
_NEURAL_RATE = 20.0
_MEAN_OFF = 10.0
_DECAY, _FEEDBACK, _TRANSIT, _STIFFNESS, _EXTRACTION = 0.65, 0.41, 0.98, 0.32, 0.34
_LEAST_FLOW = 0.05


def balloon_bold(
    weights: ArrayLike,
    *,
    volumes: int,
    tr: float,
    subjects: int = 1,
    noise: float = 0.4,
    drive: float = 0.8,
    delay: float = 0.5,
    seed: int = 0,
) -> Array:
    """Simulate BOLD that is skewed by its inputs and saturates in its vessels.

    The activity follows dz/dt = 20 (W'z - z + u) per second. Each region's own input u switches
    between 0 and ``drive`` at random, on for 2.5 s and off for 10 s on average. The activity
    drives the balloon model with the constants of Friston et al. (2003).

    Parameters
    ----------
    weights : (regions, regions) array
        W, indexed ``[source, target]``.
    tr
        Repetition time in seconds, rounded to a tenth.
    noise
        Standard deviation of the white measurement noise, as a share of the signal's.
    drive
        The stronger it is, the more the response saturates.
    delay
        Standard deviation, in seconds, of the response's delay over regions and subjects.

    Returns
    -------
    (subjects, volumes, regions) array
        Per cent signal change.
    """
    coupling = np.atleast_1d(np.asarray(weights, dtype=float))
    if coupling.shape != (len(coupling),) * 2 or np.linalg.eigvals(coupling).real.max() >= 1:
        raise UsageError("weights must be square, with eigenvalues whose real parts are under 1.")
    check_count("volumes", volumes, least=2)
    check_count("subjects", subjects, least=1)
    if not tr >= _STEP or min(noise, delay) < 0 or not 0 < drive <= 2:
        raise UsageError("tr must be 0.1 or more, noise and delay 0 or more, and drive 0 to 2.")
    rng, shape = np.random.default_rng(seed), (subjects, len(coupling))
    late = np.rint(rng.normal(0, delay, shape) / _STEP).astype(int)
    times = round(_BURN_IN / _STEP) + round(tr / _STEP) * np.arange(volumes)
    sampled = times[:, None, None] + late.max() - late
    chances = rng.random((sampled.max() + 1, *shape))
    bold = _balloon(neural_activity(coupling, chances, _STEP, _NEURAL_RATE, _MEAN_OFF) * drive)
    signal = np.take_along_axis(bold, sampled, axis=0).transpose(1, 0, 2)
    return np.asarray(signal + rng.normal(0, noise * signal.std(axis=1).mean(), signal.shape))


def _balloon(activity: Array) -> Array:
    """Flow f, volume v and deoxyhaemoglobin q by Euler steps; inhibition cannot stop the flow."""
    signal, (f, v, q) = np.zeros(activity.shape[1:]), np.ones((3, *activity.shape[1:]))
    bold, e, rate = np.empty_like(activity), _EXTRACTION, _STEP / _TRANSIT
    for step, z in enumerate(activity):
        signal += _STEP * (z - _DECAY * signal - _FEEDBACK * (f - 1))
        f = np.maximum(f + _STEP * signal, _LEAST_FLOW)
        outflow = v ** (1 / _STIFFNESS - 1)  # for each unit of volume; taken implicitly
        q = (q + rate * f * (1 - (1 - e) ** (1 / f)) / e) / (1 + rate * outflow)
        v = v + rate * (f - v * outflow) / (1 + rate * outflow / _STIFFNESS)
        bold[step] = 2 * (7 * e * (1 - q) + 2 * (1 - q / v) + (2 * e - 0.2) * (1 - v))
    return bold
