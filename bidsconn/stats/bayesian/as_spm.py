"""Parametric empirical Bayes as SPM estimates it, step for step.

It climbs the free energy in the effects and gamma together. Among its ways: it first narrows each
subject's posterior a little; it charges the effects for their distance from 0, and not from their
prior mean; and after a failed step it moves on with that step's gradient.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bidsconn.models.bayesian.laplace import damped_step
from bidsconn.stats.bayesian.hierarchy import NARROWING, Estimate, Hierarchy, log_det, times
from bidsconn.timeseries import Array

_GAMMA_PRECISION = 16.0
_RIDGE = 1e-8
_MOST_ITERATIONS = 256


class _Point(NamedTuple):
    """``precision`` is minus the joint curvature, effects first."""

    free_energy: float
    gradient: Array
    precision: Array
    between: Array


def estimate(problem: Hierarchy, *, single: bool) -> Estimate:
    """With ``single``, one gamma serves all parameters."""
    size, prior = len(problem.effect_mean), 1 / problem.prior_variance
    narrowed = np.linalg.inv(np.linalg.inv(problem.covariances) + np.diag(prior / NARROWING))
    precisions = _inverse(narrowed)
    components = NARROWING * (prior[None] if single else np.diag(prior))
    now = np.r_[problem.effect_mean, np.zeros(len(components))]
    best, rate = -np.inf, -4.0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        point = _at(problem, precisions, components, now[:size], now[size:])
        if iteration == 1 or point.free_energy >= best:
            gain = 0.0 if iteration == 1 else point.free_energy - best
            best, kept, rate = point.free_energy, now, min(rate + 0.25, 2)
            blocks = point.precision[:size, :size], point.precision[size:, size:]
        else:
            rate = max(rate - 1, -4)
        move = damped_step(point.precision, point.gradient, rate)
        if not np.abs(move).sum() < 8:
            move = damped_step(linalg.block_diag(*blocks), point.gradient, rate)
        now = kept + np.r_[move[:size], np.tanh(move[size:])]
        if done := iteration >= 5 and (rate <= -4 or gain < 1e-4):
            break
    covariance, expected = linalg.inv(blocks[0]), problem.expected(kept[:size])
    return Estimate(
        now[:size], covariance, point.free_energy, point.between, expected, iteration, done
    )


def _at(
    problem: Hierarchy, precisions: Array, components: Array, effects: Array, gamma: Array
) -> _Point:
    scaled = np.exp(gamma)[:, None] * components
    tightness = np.exp(-8) * components.sum(axis=0) + scaled.sum(axis=0)
    x, between, expected = problem.design, 1 / tightness, problem.expected(effects)
    change, means, covariances = _reduced(problem, precisions, expected, between)
    off, effect_precision = means - expected, 1 / problem.effect_variance

    pulls = scaled @ np.sum(between - np.einsum("sii->si", covariances) - off**2, axis=0) / 2
    by_effects = (x.T @ off * tightness).ravel() - effect_precision * (
        effects - problem.effect_mean
    )
    passed = np.eye(len(between)) - tightness[:, None] * covariances
    effects_block = np.diag(effect_precision) + problem.summed(passed * tightness)
    mixed = -np.tensordot(x, passed * off[:, None], (0, 0)).reshape(len(effects), -1) @ scaled.T
    inner = np.sum(covariances * (covariances / 2 + off[:, :, None] * off[:, None]), axis=0)
    inner -= np.diag(len(x) * between**2 / 2)
    gamma_block = np.diag(_GAMMA_PRECISION - pulls) - scaled @ inner @ scaled.T
    precision = np.block([[effects_block, mixed], [mixed.T, gamma_block]])

    prior = np.r_[effect_precision, np.full(len(gamma), _GAMMA_PRECISION)]
    cost = prior @ np.r_[effects, gamma] ** 2 - np.log(prior).sum() + log_det(precision)
    gradient = np.r_[by_effects, pulls - _GAMMA_PRECISION * gamma]
    return _Point(float(change - cost / 2), gradient, precision, between)


def _reduced(
    problem: Hierarchy, precisions: Array, expected: Array, between: Array
) -> tuple[float, Array, Array]:
    """The subjects under the group's prior: their summed change in evidence, and posteriors."""
    old, new = 1 / (problem.prior_variance + _RIDGE), 1 / (between + _RIDGE)
    covariances = _inverse(precisions + np.diag(new - old))
    own = times(precisions, problem.means)
    pulls = own + new * expected - old * problem.prior_mean
    means = times(covariances, pulls)
    logs = np.sum(log_det(precisions) + log_det(covariances) + np.log(new / old).sum())
    squares = own * problem.means + new * expected**2 - old * problem.prior_mean**2 - pulls * means
    return float(logs - squares.sum()) / 2, means, covariances


def _inverse(matrices: Array) -> Array:
    return np.asarray(np.linalg.inv(matrices + _RIDGE * np.eye(matrices.shape[-1])))
