"""The two-region autoregressions of Zhang et al. (2016)."""

from typing import Literal, get_args

import numpy as np

from bidsconn.models.arguments import check_choice, check_count
from bidsconn.timeseries import Array

Model = Literal["1", "1b", "2", "3"]

_BURN_IN = 500


def zhang_coefficients(model: Model, k: int) -> Array:
    """(lag - 1, source, target) coefficients of :func:`zhang_model`; region 0 is x and 1 is y."""
    check_choice("model", name := str(model), get_args(Model))
    check_count("k", k, least=1, most=20)
    lags = np.zeros((3, 2, 2))
    if name == "1":
        lags[1], lags[2, 1, 0] = [[0, -0.6], [0.6, 0]], -0.5 - 0.02 * k
    elif name == "1b":
        lags[0] = [[0.5, 0.186 + 0.005 * k], [-0.071 - 0.011 * k, 0.5]]
    elif name == "2":
        lags[0], lags[1], lags[2, 1, 0] = 0.18 * np.eye(2), [[0, -0.8], [0.8, 0]], -0.1 - 0.04 * k
    else:
        lags[0], lags[2, 1, 0] = [[0, -0.5], [0.5, 0]], -0.1 - 0.04 * k
    return lags


def zhang_model(model: Model, *, k: int = 10, volumes: int = 1000, seed: int = 0) -> Array:
    """Simulate a model on which Zhang et al. (2016) tried signed path coefficients.

    With unit Gaussian noise added to each equation::

        model  x(t)                                   y(t)                           c
        1      0.6 y(t-2) + c y(t-3)                  -0.6 x(t-2)                    -0.5 - 0.02k
        1b     0.5 x(t-1) - (0.071 + 0.011k) y(t-1)   0.5 y(t-1) + (0.186 + 0.005k) x(t-1)
        2      0.18 x(t-1) + 0.8 y(t-2) + c y(t-3)    0.18 y(t-1) - 0.8 x(t-2)       -0.1 - 0.04k
        3      0.5 y(t-1) + c y(t-3)                  -0.5 x(t-1)                    -0.1 - 0.04k

    An order-1 fit gives model 1 the same coefficients as model 1b, with the wrong signs.

    Parameters
    ----------
    k
        The step of the strength, from 1 to 20.

    Returns
    -------
    (volumes, 2) array
        The columns are x and y.
    """
    lags = zhang_coefficients(model, k)
    check_count("volumes", volumes, least=1)
    series = np.random.default_rng(seed).standard_normal((_BURN_IN + volumes, 2))
    oldest_first = lags[::-1].reshape(-1, 2)
    for t in range(len(lags), len(series)):
        series[t] += series[t - len(lags) : t].ravel() @ oldest_first
    return series[_BURN_IN:]
