"""Series from the generative models of Bayesian and spectral DCM."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from bidsconn.errors import UsageError
from bidsconn.models.bayesian.spectral import terms_between
from bidsconn.models.bayesian.spectral_model import SpectralModel
from bidsconn.models.bayesian.task_model import TaskModel
from bidsconn.models.dcm import Model
from bidsconn.timeseries import Array, Event, TimeSeries

#: Below this frequency, in Hz, the fluctuations' power stops rising.
_PLATEAU = 1 / 256


def resting_bold(
    connections: ArrayLike,
    rng: np.random.Generator,
    *,
    volumes: int,
    tr: float,
    noise: ArrayLike = 0.4,
    haemodynamics: ArrayLike = 0.0,
) -> Array:
    """(volumes, regions) BOLD of a linear network under 1/f fluctuations, with white noise.

    ``connections`` is ``[source, target]`` in Hz, with log factors on -0.5 Hz on its diagonal.
    ``noise`` is a share of the signal's standard deviation over all regions. ``haemodynamics``
    holds each region's transit, decay and epsilon.
    """
    matrix = np.asarray(connections, dtype=float)
    count, length = len(matrix), 4 * volumes
    regions, hz = [str(i) for i in range(count)], np.arange(1, length // 2 + 1) / (length * tr)
    model = SpectralModel(regions, terms_between(regions, None), hz)
    theta = np.r_[matrix.ravel(), np.zeros(4 + count), np.broadcast_to(haemodynamics, count + 2)]
    if not model.growth(theta) < 0:
        raise UsageError("This network is not stable. Make its connections weaker.")
    drive = rng.normal(size=(len(hz), count, 2)).view(complex)
    waves = (model.transfer(theta) @ drive)[..., 0] / np.sqrt(np.maximum(hz, _PLATEAU))[:, None]
    bold = np.fft.irfft(np.vstack([np.zeros(count), waves]), length, axis=0)[:volumes]
    return np.asarray(bold / bold.std() + np.asarray(noise) * rng.normal(size=bold.shape))


def task_bold(
    model: Model,
    theta: Array,
    events: Iterable[Event],
    rng: np.random.Generator,
    *,
    volumes: int,
    tr: float,
    noise: float,
    ar1: float = 0.0,
) -> TimeSeries:
    """One run in percent signal change, with AR(1) noise of this standard deviation.

    ``theta`` holds the model's parameters in SPM's units, each region's transit, decay and epsilon.
    """
    empty = np.zeros((volumes, len(model.regions)))
    axis = TimeSeries.from_array(empty, regions=model.regions, tr=tr, events=events)
    bold = TaskModel(model, axis).predict(theta[None])
    if bold is None or not np.abs(bold).max() < 100:
        raise UsageError("This network is not stable. Make its connections weaker.")
    shocks = rng.normal(size=empty.shape) * noise
    shocks[1:] *= np.sqrt(1 - ar1**2)
    return replace(axis, values=bold[..., 0].T + signal.lfilter([1], [1, -ar1], shocks, axis=0))
