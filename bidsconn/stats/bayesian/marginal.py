"""Parametric empirical Bayes with the effects integrated out.

Given gamma everything is Gaussian, so the effects' posterior and the evidence are exact. gamma is
found by Fisher scoring on that evidence, as in restricted maximum likelihood. Its prior is broad:
all parameters share a log factor of variance 4, and each has one of its own of variance 1.
"""

from typing import NamedTuple

import numpy as np

from bidsconn.models.bayesian.laplace import invert_definite
from bidsconn.stats.bayesian.hierarchy import NARROWING, Estimate, Hierarchy, log_det, times
from bidsconn.timeseries import Array

_SHARED_VARIANCE, _OWN_VARIANCE = 4.0, 1.0
_MOST_ITERATIONS = 256
_AT_MODE = 1e-6


class Likelihoods(NamedTuple):
    """Each subject's ``exp(constant + linear . theta - theta' precision theta / 2)``."""

    precision: Array
    linear: Array
    constant: Array

    @classmethod
    def of(cls, problem: Hierarchy) -> "Likelihoods":
        """Posterior over prior. Rounding must not leave a posterior wider than its prior."""
        precision, prior = (
            np.asarray(np.linalg.inv(problem.covariances), float),
            1 / problem.prior_variance,
        )
        pulls = times(precision, problem.means)
        own = np.log(prior).sum() - prior @ problem.prior_mean**2
        constant = log_det(precision) - np.sum(pulls * problem.means, axis=1) - own
        values, axes = np.linalg.eigh(precision - np.diag(prior))
        information = (axes * np.maximum(values, 0)[:, None]) @ axes.mT
        return cls(information, pulls - prior * problem.prior_mean, constant / 2)

    def blurred(self, variance: Array) -> "Likelihoods":
        """As a function of m, when theta ~ N(m, variance) is integrated out."""
        shrink = np.eye(self.linear.shape[1]) + self.precision @ variance
        both = np.linalg.solve(shrink, np.concatenate([self.precision, self.linear[..., None]], 2))
        gained = np.sum(times(variance, self.linear) * both[..., -1], axis=1) - log_det(shrink)
        return Likelihoods(both[..., :-1], both[..., -1], self.constant + gained / 2)


class _Given(NamedTuple):
    """The posterior at one gamma, and the slope and information of the log evidence by gamma."""

    effects: Array
    covariance: Array
    evidence: float
    slope: Array
    information: Array


def estimate(problem: Hierarchy, *, single: bool) -> Estimate:
    """With ``single``, only the shared factor is estimated."""
    size, likelihoods = len(problem.prior_mean), Likelihoods.of(problem)
    # gamma = loadings @ unknowns, each of which has the prior N(0, 1).
    loadings = np.full((size, 1), np.sqrt(_SHARED_VARIANCE))
    if not single:
        loadings = np.column_stack([loadings, np.sqrt(_OWN_VARIANCE) * np.eye(size)])

    def between(unknowns: Array) -> Array:
        return np.asarray(problem.prior_variance / NARROWING * np.exp(-loadings @ unknowns))

    unknowns, reach, iterations = np.zeros(loadings.shape[1]), 1.0, 0
    kept = _given(problem, likelihoods, between(unknowns))
    while True:
        slope = kept.slope @ loadings - unknowns
        spread, log_information = invert_definite(
            loadings.T @ kept.information @ loadings + np.eye(len(unknowns))
        )
        step, height = spread @ slope, kept.evidence - unknowns @ unknowns / 2
        iterations += 1
        if slope @ step < _AT_MODE or iterations == _MOST_ITERATIONS or reach < 1e-6:
            break
        tried = unknowns + reach * step / max(np.abs(loadings @ step).max(), 1)
        found = _given(problem, likelihoods, between(tried))
        if found.evidence - tried @ tried / 2 > height:
            unknowns, kept, reach = tried, found, min(1.5 * reach, 1)
        else:
            reach /= 2
    return Estimate(
        kept.effects,
        kept.covariance,
        float(height - log_information / 2),
        between(unknowns),
        problem.expected(kept.effects),
        iterations,
        bool(slope @ step < 1e3 * _AT_MODE),
    )


def _given(problem: Hierarchy, likelihoods: Likelihoods, between: Array) -> _Given:
    own, shares = likelihoods.blurred(np.diag(between)), problem.shares[:, None]
    weights, linear = own.precision * shares[..., None], own.linear * shares
    x, mean, variance = problem.design, problem.effect_mean, problem.effect_variance
    covariance, log_precision = invert_definite(problem.summed(weights) + np.diag(1 / variance))
    pull = (x.T @ linear).ravel() + mean / variance
    effects = covariance @ pull
    prior = np.sum(np.log(variance) + mean**2 / variance)
    evidence = problem.shares @ own.constant + (pull @ effects - log_precision - prior) / 2

    residuals = linear - times(weights, problem.expected(effects))
    blocks = covariance.reshape(x.shape[1], len(between), x.shape[1], -1)
    doubt = np.tensordot(x[:, :, None] * x[:, None], blocks, ((1, 2), (0, 2)))
    left = np.einsum("sii->si", weights) - np.sum(weights @ doubt * own.precision, axis=2)
    slope = -between * np.sum(residuals**2 / shares - left, axis=0) / 2
    information = np.outer(between, between) * np.sum(weights * own.precision, axis=0) / 2
    return _Given(effects, covariance, float(evidence), slope, information)
