"""Series from a known uSEM, and the design of Beltz and Molenaar (2015)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_count
from bidsconn.timeseries import Array

_BURN_IN = 200


def beltz_weights(*, order: Literal[1, 2] = 2) -> Array:
    """The three-region design of the paper's Figure 1A, as ``[lag, source, target]`` weights.

    Every region has an own lag 1, and the third an own lag 2, which ``order=1`` leaves out. The
    third region drives the first at once, and the first drives the second at lag 1. The structure
    is the paper's; the weights are ours.
    """
    check_count("order", order, least=1, most=2)
    weights = np.zeros((3, 3, 3))
    weights[0, 2, 0] = 0.5
    weights[1] = np.diag([0.5, 0.5, 0.3])
    weights[1, 0, 1] = 0.4
    weights[2, 2, 2] = 0.4
    return weights[: order + 1]


def usem_series(
    weights: ArrayLike,
    *,
    volumes: int,
    task: ArrayLike = 0.0,
    direct: ArrayLike = 0.0,
    modulation: ArrayLike = 0.0,
    seed: int = 0,
) -> Array:
    """Simulate a uSEM, or with a task an euSEM, whose innovations are standard normal.

    Parameters
    ----------
    weights : (order + 1, regions, regions) array
        Unstandardised paths, ``[lag, source, target]``; lag 0 is contemporaneous.
    task : (volumes,) array
        The input, already convolved.
    direct : (regions,) array
        Its effect on each region at lag 0.
    modulation : (regions, regions) array
        ``[source, target]`` change of the lag-1 paths for each unit of the input at lag 1.

    Returns
    -------
    (volumes, regions) array
    """
    paths = np.asarray(weights, dtype=float)
    if paths.ndim != 3 or len(paths) < 2 or paths.shape[1] != paths.shape[2]:
        raise UsageError(
            f"weights must have the shape (order + 1, regions, regions); got {paths.shape}."
        )
    order, p = len(paths) - 1, paths.shape[1]
    try:
        total = np.linalg.inv(np.eye(p) - paths[0])
        u = np.r_[np.zeros(_BURN_IN), np.broadcast_to(np.asarray(task), volumes)]
        drive = np.outer(u, np.broadcast_to(np.asarray(direct), p))
        change = np.broadcast_to(np.asarray(modulation), (p, p))
    except ValueError as error:
        raise UsageError(f"The weights, task and effects do not make a model: {error}.") from error
    lagged = paths[1:].reshape(-1, p)
    companion = np.eye(order * p, k=p)
    companion[:, :p] = lagged @ total
    if np.abs(np.linalg.eigvals(companion)).max() >= 1:
        raise UsageError("These weights give a process that is not stationary. Make them smaller.")

    series = np.random.default_rng(seed).standard_normal(drive.shape) + drive
    for t in range(order, len(series)):
        past = series[t - order : t][::-1]
        series[t] = (series[t] + past.ravel() @ lagged + u[t - 1] * past[0] @ change) @ total
    return series[_BURN_IN:]
