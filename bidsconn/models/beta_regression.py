"""Beta regression of every column on every other, by maximum likelihood.

The model is ``v ~ Beta(mu phi, (1 - mu) phi)`` with ``logit mu = b0 + b1 u``. Its log-likelihood
is made of sums ``sum_t g(u_t)`` and ``sum_t g(u_t) logit v_t`` with g smooth on [0, 1]. Replacing g
by its polynomial through a few Chebyshev nodes turns each into a weighted sum over the nodes. One
matrix product gives the weights of all pairs, and a Newton step then costs the same however many
volumes there are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from bidsconn._jit import kernel
from bidsconn.timeseries import Array

# Enough for 1e-9 in rho squared at the steepest slope that untied ranks can give.
_NODES = 24
_POINTS = chebpts1(_NODES)
_TO_NODES = chebvander(_POINTS, _NODES - 1).T * np.r_[1, np.full(_NODES - 1, 2)][:, None] / _NODES
_MOST_STEPS = 60

Triple = tuple[float, float, float]
Information = tuple[float, float, float, float, float, float]  # the upper triangle, by rows


class BetaFits(NamedTuple):
    """``[source, target]`` results; NaN on the diagonal and where there is no maximum.

    ``parameters`` is (columns, columns, 3): intercept, slope and log precision. ``rho2`` is the
    variance of the fitted means over that of the target. ``sums`` are the sufficient statistics.
    """

    parameters: Array
    rho2: Array
    sums: tuple[Array, Array, Array]


def beta_regressions(u: Array, *, start: Array | None = None, tolerance: float = 1e-5) -> BetaFits:
    """Fit all ordered pairs of the columns of ``u``, (rows, columns) values inside (0, 1).

    Newton's method stops after a step under ``tolerance``, which leaves an error near its square.
    """
    sums = _sums(u)
    parameters = _moment_start(u) if start is None else start.copy()
    explained = _fit_all(*sums, parameters, tolerance)
    # The likelihood of a constant column has no maximum, though Newton's steps may come to rest.
    variance = np.where(np.ptp(u, axis=0) > 0, u.var(axis=0), np.nan)
    return BetaFits(parameters, explained / variance, sums)


def sensitivities(u: Array, fits: BetaFits) -> Array:
    """(columns, columns, 3) values k that say how ``rho2`` follows the pairing of u with v.

    While both columns keep their values, the change in rho2 is to first order that in
    ``sum_t mu_t ((k0 + k1 u_t) (1 - mu_t) + k2) logit v_t``, with the means mu held as fitted.
    """
    return np.asarray(_sensitivities(*fits.sums, fits.parameters) / u.var(axis=0)[:, None])


def _sums(u: Array) -> tuple[Array, Array, Array]:
    """The nodes' weights for each source, each target's sum of log(1 - v), and the nodes."""
    count, width = u.shape
    log_rest = np.log1p(-u)
    responses = np.column_stack([np.log(u) - log_rest, np.ones(count)])
    moments = _chebyshev(np.ascontiguousarray(u.T)).reshape(-1, count) @ responses
    weights = moments.reshape(width, _NODES, width + 1).transpose(0, 2, 1) @ _TO_NODES
    return weights, log_rest.sum(axis=0), (_POINTS + 1) / 2


def _moment_start(u: Array) -> Array:
    mean, covariance = u.mean(axis=0), np.cov(u.T, bias=True)
    variance = np.diag(covariance)
    shared = covariance**2 / np.outer(variance, variance)
    slope = covariance / variance[:, None] / (mean * (1 - mean)) * (1 + 0.3 * shared)
    intercept = np.log(mean / (1 - mean)) - slope * mean[:, None]
    precision = (mean * (1 - mean) / variance - 1) / (1 - 0.97 * shared)
    return np.stack([intercept, slope, np.log(precision)], axis=-1)


@kernel
def _chebyshev(u: Array) -> Array:
    """(columns, degrees, rows) Chebyshev polynomials on [0, 1] of (columns, rows) values."""
    width, count = u.shape
    basis = np.empty((width, _NODES, count))
    for i in range(width):
        for t in range(count):
            basis[i, 0, t] = 1.0
            basis[i, 1, t] = 2 * u[i, t] - 1
        for k in range(2, _NODES):
            for t in range(count):
                basis[i, k, t] = (4 * u[i, t] - 2) * basis[i, k - 1, t] - basis[i, k - 2, t]
    return basis


@kernel(fastmath={"contract", "arcp"})
def _polygammas(x: float) -> tuple[float, float, float]:
    """``(y, d, t)`` with digamma(x) = log(y) + d and trigamma(x) = t, to 1e-11.

    Six steps of the recurrence, paired so that each division serves two, then the asymptotic
    series. The logarithm is left to the caller, so that this vectorises.
    """
    s, q = 2 * x + 5, x * (x + 5)
    a, b, c = 1 / q, 1 / (q + 4), 1 / (q + 6)
    y = x + 6
    r = 1 / y
    z = r * r
    d = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z / 132))))
    t = r * z * (1 / 6 - z * (1 / 30 - z * (1 / 42 - z * (1 / 30 - z * 5 / 66))))
    digamma = -0.5 * r - d - s * (a + b + c)
    trigamma = r + 0.5 * z + t + s * s * (a * a + b * b + c * c) - 2 * (a + b + c)
    return y, digamma, trigamma


@kernel(fastmath={"contract", "arcp", "reassoc"})
def _derivatives(
    w: Array, y: Array, log_rest: float, nodes: Array, theta: Array, work: Array
) -> tuple[Triple, Information]:
    """The score and the information. ``w`` weighs 1, and ``y`` logit v; ``work[0]`` gets mu."""
    phi = math.exp(theta[2])
    for k in range(_NODES):
        work[0, k] = 1 / (1 + math.exp(-theta[0] - theta[1] * nodes[k]))
    for k in range(_NODES):
        work[1, k] = math.log(work[0, k] * phi + 6)
        work[2, k] = math.log((1 - work[0, k]) * phi + 6)
    shifted, digamma, trigamma = _polygammas(phi)
    digamma += math.log(shifted)
    g0 = g1 = h00 = h01 = h11 = h02 = h12 = h22 = c00 = c01 = c11 = 0.0
    g2 = phi * log_rest
    for k in range(_NODES):
        mu, x = work[0, k], nodes[k]
        a, b = mu * phi, (1 - mu) * phi
        _, da, ta = _polygammas(a)
        _, db, tb = _polygammas(b)
        db += work[2, k]
        residual = y[k] - w[k] * (da + work[1, k] - db)
        rate = a * (1 - mu)
        score = rate * residual
        curve = w[k] * rate * rate * (ta + tb)
        cross = w[k] * rate * (a * ta - b * tb)
        bend = score * (1 - 2 * mu)
        g0, g1 = g0 + score, g1 + score * x
        g2 += a * residual + w[k] * phi * (digamma - db)
        h00, h01, h11 = h00 + curve, h01 + curve * x, h11 + curve * x * x
        c00, c01, c11 = c00 + bend, c01 + bend * x, c11 + bend * x * x
        h02, h12 = h02 + cross, h12 + cross * x
        h22 += w[k] * (a * a * ta + b * b * tb - phi * phi * trigamma)
    # Far from the maximum the observed information may be indefinite; the expected never is.
    if abs(c00) < 0.2 * h00 and abs(c11) < 0.2 * h11 and abs(g2) + abs(g0) + abs(g1) < 0.3 * h22:
        h00, h01, h11, h02, h12, h22 = h00 - c00, h01 - c01, h11 - c11, h02 - g0, h12 - g1, h22 - g2
    return (g0, g1, g2), (h00, h01, h02, h11, h12, h22)


@kernel(fastmath={"contract", "arcp", "reassoc"})
def _solve(information: Information, right: Triple) -> Triple:
    (h00, h01, h02, h11, h12, h22), (g0, g1, g2) = information, right
    l1, l2 = h01 / h00, h02 / h00
    d1, e = h11 - l1 * h01, h12 - l1 * h02
    step2 = (g2 - l2 * g0 - e / d1 * (g1 - l1 * g0)) / (h22 - l2 * h02 - e * e / d1)
    step1 = (g1 - l1 * g0 - e * step2) / d1
    return g0 / h00 - l1 * step1 - l2 * step2, step1, step2


@kernel
def _newton_step(
    w: Array, y: Array, log_rest: float, nodes: Array, theta: Array, work: Array
) -> float:
    """Move ``theta`` by one step and return its size."""
    score, information = _derivatives(w, y, log_rest, nodes, theta, work)
    step0, step1, step2 = _solve(information, score)
    size = abs(step0) + abs(step0 + step1) + abs(step2)
    scale = 1.0 if size < 1 else 1 / size
    theta[0] += scale * step0
    theta[1] += scale * step1
    theta[2] += scale * step2
    return size


@kernel
def _fit_all(
    weights: Array, log_rest: Array, nodes: Array, parameters: Array, tolerance: float
) -> Array:
    """Refine ``parameters`` in place, and return the variances of the fitted means."""
    width = len(weights)
    explained, work = np.empty((width, width)), np.empty((3, _NODES))
    for i in range(width):
        w = weights[i, width]
        for j in range(width):
            theta, converged = parameters[i, j], False
            for _ in range(_MOST_STEPS if i != j else 0):
                if _newton_step(w, weights[i, j], log_rest[j], nodes, theta, work) < tolerance:
                    converged = True
                    break
            if not converged:
                theta[0] = theta[1] = theta[2] = np.nan
            count = first = second = 0.0
            for k in range(_NODES):
                mu = 1 / (1 + math.exp(-theta[0] - theta[1] * nodes[k])) - 0.5
                count, first, second = count + w[k], first + w[k] * mu, second + w[k] * mu * mu
            variance = second / count - (first / count) ** 2
            explained[i, j] = 0.0 if variance < 0 else variance
    return explained


@kernel
def _sensitivities(weights: Array, log_rest: Array, nodes: Array, parameters: Array) -> Array:
    """phi times the inverse information times the gradient of the fitted means' variance."""
    width = len(weights)
    found, work = np.empty((width, width, 3)), np.empty((3, _NODES))
    for i in range(width):
        w = weights[i, width]
        count = w.sum()
        for j in range(width):
            theta, mu = parameters[i, j], work[0]
            _, information = _derivatives(w, weights[i, j], log_rest[j], nodes, theta, work)
            mean = by_intercept = by_slope = 0.0
            for k in range(_NODES):
                mean += w[k] * mu[k] / count
            for k in range(_NODES):
                rate = 2 * w[k] * (mu[k] - mean) * mu[k] * (1 - mu[k]) / count
                by_intercept, by_slope = by_intercept + rate, by_slope + rate * nodes[k]
            for k, value in enumerate(_solve(information, (by_intercept, by_slope, 0.0))):
                found[i, j, k] = value * math.exp(theta[2])
    return found
