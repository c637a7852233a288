"""The two simulations of Lee and Kim (2019)."""

from typing import Literal, get_args

import numpy as np
from scipy import ndimage, special

from bidsconn.errors import UsageError
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.timeseries import Array

Noise = Literal["independent", "symmetric", "asymmetric"]

#: ``[source, target]`` coefficients of :func:`lee_var`: 2 -> 1, 3 -> 2 and 1 -> 3.
VAR_PATHS = np.array([[0, 0, 0.5], [0.5, 0, 0], [0, 0.5, 0]])

_ODDS = (5000.0, 5.0)
_STEP = 0.1  # seconds between neural samples
_HRF_FWHM = 4.0
_BURN_IN = 100


def plackett(count: int, odds: float, generator: np.random.Generator) -> Array:
    """(count, 2) draws from a Plackett copula, by inverting its conditional distribution."""
    u, t = generator.random((2, count))
    a = t * (1 - t)
    centre = 2 * a * (u * odds**2 + 1 - u) + odds * (1 - 2 * a)
    root = np.sqrt(odds * (odds + 4 * a * u * (1 - u) * (1 - odds) ** 2))
    return np.column_stack([u, (centre - (1 - 2 * t) * root) / (2 * (odds + a * (odds - 1) ** 2))])


def asymmetric_copula(count: int, beta: float, generator: np.random.Generator) -> Array:
    """(count, 2) draws from ``A1(u^a, v^b) A2(u^(1-a), v^(1-b))``, with b = beta and a = 1 - b.

    A1 and A2 are Plackett copulas. A product of distribution functions is that of the maximum.
    """
    powers = np.array([1 - beta, beta])
    strong, weak = (plackett(count, odds, generator) for odds in _ODDS)
    return np.asarray(np.maximum(strong ** (1 / powers), weak ** (1 / (1 - powers))))


def lee_copula(*, beta: float = 0.1, minutes: float = 15, tr: float = 2.0, seed: int = 0) -> Array:
    """Two regions whose neural activity follows an asymmetric copula, seen through an HRF.

    Ten draws a second get normal margins, are convolved with a Gaussian response of 4 s full
    width at half maximum, and are sampled every ``tr`` seconds. The response averages so many
    draws that the result is close to Gaussian, and little of the asymmetry is left.

    Parameters
    ----------
    beta
        Between 0 and 1; the copula is symmetric at 0.5.

    Returns
    -------
    (volumes, 2) array, with a variance of about 1
    """
    check_level("beta", beta)
    if not _STEP <= tr <= 60 * minutes:
        raise UsageError(f"tr must be from {_STEP} s to the length of the run; got {tr!r}.")
    draws = asymmetric_copula(round(60 * minutes / _STEP), beta, np.random.default_rng(seed))
    width = _HRF_FWHM / _STEP / np.sqrt(8 * np.log(2))
    bold = ndimage.gaussian_filter1d(special.ndtri(draws), width, axis=0, mode="wrap")
    sampled = (np.arange(int(60 * minutes / tr)) * tr / _STEP + 0.5).astype(int)
    return np.asarray(bold[sampled] * np.sqrt(2 * np.sqrt(np.pi) * width))


def lee_var(
    noise: Noise = "independent", *, steps: int = 10_000, every: int = 5, seed: int = 0
) -> Array:
    """A three-region autoregression that slow sampling turns around.

    The regions drive each other as 2 -> 1, 3 -> 2 and 1 -> 3, each with a weight of 0.5. Seen at
    every 2nd, 5th, 8th ... step, all three lagged paths are reversed.

    Parameters
    ----------
    noise
        The noise of regions 1 and 2, each standard normal: independent, correlated at 0.56, or
        from the asymmetric copula with beta = 0.3.

    Returns
    -------
    (steps // every, 3) array
    """
    check_choice("noise", noise, get_args(Noise))
    check_count("every", every, least=1)
    check_count("steps", steps, least=every)
    generator = np.random.default_rng(seed)
    series = generator.standard_normal((_BURN_IN + steps, 3))
    if noise == "symmetric":
        series[:, 1] = 0.56 * series[:, 0] + np.sqrt(1 - 0.56**2) * series[:, 1]
    elif noise == "asymmetric":
        series[:, :2] = special.ndtri(asymmetric_copula(len(series), 0.3, generator))
    for t in range(1, len(series)):
        series[t] += series[t - 1] @ VAR_PATHS
    return series[_BURN_IN + every - 1 :: every]
