"""Subjects who share a same-volume path model, as exploratory SEM assumes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_count


def path_model(
    weights: Mapping[tuple[str, str], float],
    *,
    subjects: int = 46,
    volumes: int = 210,
    autocorrelation: float = 0.0,
    seed: int = 0,
) -> list[pd.DataFrame]:
    """Simulate ``x = B x + noise`` at equilibrium; feedback loops are allowed.

    Parameters
    ----------
    weights
        The weight of each ``(source, target)`` path. A weight of 0 only names its regions.
    autocorrelation
        Lag-1 autocorrelation of the independent, unit Gaussian noise.

    Returns
    -------
    list of (volumes, regions) data frames, one a subject
    """
    check_count("subjects", subjects, least=1)
    check_count("volumes", volumes, least=1)
    if not abs(autocorrelation) < 1:
        raise UsageError(f"autocorrelation must lie between -1 and 1; got {autocorrelation!r}.")
    regions = sorted({name for pair in weights for name in pair})
    paths = np.zeros((len(regions),) * 2)
    for (source, target), weight in weights.items():
        paths[regions.index(source), regions.index(target)] = weight
    if not regions or np.abs(np.linalg.eigvals(paths)).max() >= 1:
        raise UsageError("weights must hold some paths, and their loops must have a gain under 1.")
    noise = np.random.default_rng(seed).standard_normal((subjects, volumes, len(regions)))
    for t in range(1, volumes):
        noise[:, t] = (
            autocorrelation * noise[:, t - 1] + np.sqrt(1 - autocorrelation**2) * noise[:, t]
        )
    series = noise @ np.linalg.inv(np.eye(len(regions)) - paths)
    return [pd.DataFrame(values, columns=regions) for values in series]
