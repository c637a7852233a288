"""Local false discovery rates: the probability that a value comes from the null."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bidsconn.timeseries import Array

_EPSILON = 2.0**-52
_SURE = 600.0  # a log Bayes factor that leaves no doubt, and does not overflow
_MOST_NULLS = 5000  # behind the drawn density
_NORMAL_IQR = 2 * special.ndtri(0.75)


class LocalFdr(NamedTuple):
    """Each value's rate, the share of null values, and the standard deviation of the null.

    ``beyond`` gives the fitted (null and other, sizes) shares of all values that exceed some sizes.
    """

    lfdr: Array
    null_share: float
    null_sd: float
    beyond: Callable[[Array], Array]


def empirical_lfdr(z: Array) -> LocalFdr:
    """Strimmer's (2008) rates, with a normal null that is fitted to the values near 0.

    It takes most values to be null, and wants about 200 of them.
    """
    size = np.abs(z)
    cutoff = _cutoff(z)
    central = z[size <= cutoff]
    sd = _truncated_sd(central, cutoff)
    share = min(1.0, len(central) / len(z) / _mass_within(cutoff, sd))
    p = _p_values(size, sd)
    knots, slopes = _grenander(p, share)
    segment = np.searchsorted(knots, np.where(p > _EPSILON, p, 0.0), side="right") - 1
    density = np.maximum(slopes[np.minimum(segment, len(slopes) - 1)], _EPSILON)

    def beyond(sizes: Array) -> Array:
        tail = _p_values(sizes, sd)
        total = np.interp(tail, knots, np.r_[0, np.cumsum(slopes * np.diff(knots))])
        return np.array([share * tail, total - share * tail])

    return LocalFdr(np.minimum(1.0, share / density), share, sd, beyond)


def theoretical_lfdr(z: Array, null_sd: Array, *, effect_sd: float, copies: int) -> LocalFdr:
    """Rates for values whose null is known: sound for few values, and when none is null.

    A value is N(0, null_sd^2), or else has a N(0, effect_sd^2) effect added. The share of nulls
    has a uniform prior and is integrated out, which allows for the number of values (Scott and
    Berger 2006). Each piece of evidence stands ``copies`` times among the values.
    """
    wide = null_sd**2 + effect_sd**2
    log_factor = 0.5 * (np.log(null_sd**2 / wide) + z**2 * (1 / null_sd**2 - 1 / wide))
    shares = (np.arange(200) + 0.5) / 200
    factor = np.exp(np.minimum(log_factor, _SURE))
    log_likelihood = np.array([np.log(s + (1 - s) * factor).sum() / copies for s in shares])
    posterior = special.softmax(log_likelihood)
    lfdr = np.zeros(len(z))
    for share, weight in zip(shares, posterior, strict=True):
        if weight > _EPSILON:
            lfdr += weight * special.expit(special.logit(share) - log_factor)
    mean_share = float(posterior @ shares)

    def beyond(sizes: Array) -> Array:
        usual = np.sort(null_sd)[:: 1 + len(z) // _MOST_NULLS] ** 2
        variances = usual, usual + effect_sd**2
        tails = [special.erfc(sizes[:, None] / np.sqrt(2 * v)).mean(1) for v in variances]
        return np.array([mean_share * tails[0], (1 - mean_share) * tails[1]])

    return LocalFdr(np.minimum(lfdr, 1.0), mean_share, float(np.median(null_sd)), beyond)


def _robust_sd(z: Array) -> float:
    low, high = np.quantile(z, [0.25, 0.75])
    return max(float(high - low) / _NORMAL_IQR, _EPSILON)


def _mass_within(cutoff: float, sd: float) -> float:
    return float(special.erf(cutoff / sd / np.sqrt(2)))


def _p_values(size: Array, sd: float) -> Array:
    return np.asarray(np.maximum(2 - 2 * special.ndtr(size / sd), _EPSILON))


def _cutoff(z: Array) -> float:
    """The bound on the null values: lowered while that lowers the false non-discovery rate."""
    size, sd = np.abs(z), _robust_sd(z)
    p = _p_values(size, sd)
    shares = [min(1.0, np.mean(p >= level) / (1 - level)) for level in np.arange(19) * 0.05]
    share = float(np.quantile(shares, 0.1))

    def missed(cutoff: float) -> float:
        below = float(np.mean(size < cutoff))
        return max(0.0, 1 - share * _mass_within(cutoff, sd) / below) if below else 0.0

    cutoff = float(np.quantile(size, min(0.99, share)))
    while missed(0.9 * cutoff) < missed(cutoff):
        cutoff *= 0.9
    return max(cutoff, float(size.min()), _EPSILON)


def _truncated_sd(central: Array, cutoff: float) -> float:
    """The maximum-likelihood SD of a centred normal that is cut off at plus and minus cutoff.

    It is the SD that gives the values' mean square. That root is found to the last digits, whereas
    the top of the likelihood is flat, and moves with a CPU's rounding.
    """
    square, guess = float(np.mean(central**2)), np.log(_robust_sd(central))

    def excess(log_sd: float) -> float:
        variance = np.exp(2 * log_sd)
        kept, mass = special.gammainc([1.5, 0.5], cutoff**2 / (2 * variance))
        return float(variance * kept / mass - square)

    low, high = guess - np.log(1000), guess + np.log(1000)
    if excess(low) >= 0:
        return float(np.exp(low))
    if excess(high) <= 0:
        return float(np.exp(high))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-14)))


def _grenander(p: Array, share: float) -> tuple[Array, Array]:
    """Knots, and between them the decreasing density of p-values of which a share is uniform."""
    x, counts = np.unique(p, return_counts=True)
    y = np.maximum(np.minimum(np.cumsum(counts) / len(p), 1 - share * (1 - x)), share * x)
    x, y = np.r_[0.0, x[x < 1], 1.0], np.r_[0.0, y[x < 1], 1.0]
    y[-2] = 1 - share * (1 - x[-2])
    widths = np.diff(x)
    slopes = optimize.isotonic_regression(np.diff(y) / widths, weights=widths, increasing=False).x
    return x, slopes
