"""Variational Laplace: a Gaussian posterior and the free energy (Friston et al., 2007).

A model comes as a function from the unknowns p, whose priors are independent and centred on 0, to
its :class:`Misfit`. The noise has components m, each with a precision exp(h_m) to be estimated.
The free energy, a bound on the log evidence, is

    F = log p(y | p, h) + log p(p) + log p(h) + the entropies of their Laplace posteriors.

Three schemes climb it. ``spm12`` and ``spm25`` take SPM's steps one for one. They keep a step that
raises F, although the gradient is that of the log joint alone, and so can stop short of the mode at
a point that rounding decides. ``mode`` keeps a step that raises the log joint, and goes on until
the gradient vanishes.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from bidsconn.errors import Excluded
from bidsconn.models.dcm.inputs import Indices
from bidsconn.timeseries import Array

Scheme = Literal["mode", "spm12", "spm25"]
Ending = Literal["converged", "stalled", "not converged"]

#: The step of SPM's one-sided differences.
DIFFERENCE = float(np.exp(-8))

_MOST_ITERATIONS = {"mode": 512, "spm12": 128, "spm25": 128}
_FIRST_RATE = -4.0
_RETRIES = 4
_TURN = 1 / 8
# Squared distances from the mode, in posterior standard deviations.
_AT_MODE, _NEAR_MODE = 1e-4, 1.0


class Misfit(NamedTuple):
    """With residuals e, their derivative -G and each component's weights Q.

    Attributes
    ----------
    squares : (components,) array
        e'Qe, or any other deviance.
    gradient : (components, own unknowns) array
        G'Qe.
    curvature : (components, own unknowns, own unknowns) array
        G'QG.
    own : (components, own unknowns) int array
        The unknowns that each component depends on; None when it depends on all.
    """

    squares: Array
    gradient: Array
    curvature: Array
    own: Indices | None = None

    @classmethod
    def of(cls, residuals: Array, derivative: Array, own: Indices | None = None) -> "Misfit":
        """From whitened (components, data) residuals and (components, data, unknowns) slopes."""
        gradient = (derivative.mT @ residuals[:, :, None])[:, :, 0]
        return cls((residuals**2).sum(axis=1), gradient, derivative.mT @ derivative, own)

    def weighted(self, weights: Array, size: int) -> tuple[Array, Array]:
        """The gradient and curvature over all unknowns, summed over the components."""
        if self.own is None:
            return weights @ self.gradient, np.einsum("m,mij->ij", weights, self.curvature)
        cells = self.own[:, :, None] * size + self.own[:, None]
        gradient = np.bincount(self.own.ravel(), (weights[:, None] * self.gradient).ravel(), size)
        terms = weights[:, None, None] * self.curvature
        curvature = np.bincount(cells.ravel(), terms.ravel(), size**2).reshape(size, size)
        return np.asarray(gradient, float), np.asarray(curvature, float)

    def expected(self, covariance: Array) -> Array:
        """Each component's squares, on average over the posterior."""
        if self.own is not None:
            covariance = covariance[self.own[:, :, None], self.own[:, None]]
        return np.asarray(self.squares + (self.curvature * covariance).sum(axis=(1, 2)))

    @property
    def sound(self) -> bool:
        """False where the model has diverged."""
        sizes = np.r_[self.squares, np.einsum("mkk->m", self.curvature)]
        return bool((np.abs(sizes) < np.exp(64)).all())


class Noise(NamedTuple):
    """The number of data in each component, the prior of h, and log det Q.

    With an infinite ``precision``, h is known.
    """

    counts: Array
    mean: float = 0.0
    precision: float = np.inf
    log_det: float = 0.0


class Point(NamedTuple):
    """The posterior at one p. ``joint`` is the log joint, less the terms that lack p."""

    p: Array
    h: Array
    covariance: Array
    free_energy: float
    joint: float
    gradient: Array
    precision: Array

    @property
    def distance(self) -> float:
        """The squared length of Newton's step, in posterior standard deviations."""
        return float(self.gradient @ self.covariance @ self.gradient)


class Solution(NamedTuple):
    """Where the search ended, and which of its iterations were kept."""

    point: Point
    accepted: tuple[bool, ...]
    ending: Ending


def invert(
    model: Callable[[Array], Misfit | None],
    prior_precision: Array,
    noise: Noise,
    scheme: Scheme,
    start: Array | None = None,
) -> Solution:
    """Fit a model, which returns None wherever it has no prediction."""
    p = np.zeros(len(prior_precision)) if start is None else start
    if (misfit := _sound(model(p))) is None:
        raise Excluded("The model diverges at its prior mean. Check the inputs' amplitudes.")
    h = np.full(len(noise.counts), noise.mean)
    kept = _posterior(misfit, p, h, prior_precision, noise, scheme)
    climb = _to_mode if scheme == "mode" else _as_spm
    return climb(_Landscape(model, prior_precision, noise, scheme), kept)


def linearised(
    model: Callable[[Array], Misfit | None],
    prior_precision: Array,
    noise: Noise,
    p: Array,
    h: Array,
) -> Point | None:
    """The exact posterior of the model's tangent at p, with known noise."""
    if (misfit := _sound(model(p))) is None:
        return None
    at = _posterior(misfit, p, h, prior_precision, noise._replace(precision=np.inf), "mode")
    return at._replace(
        p=p + at.covariance @ at.gradient, free_energy=at.free_energy + at.distance / 2
    )


def damped_step(precision: Array, gradient: Array, rate: float, *, turn: bool = False) -> Array:
    """Follow the gradient flow of a quadratic for the time exp(rate) / |det precision|^(1/k).

    The longer the time, the nearer it is to Newton's step. ``turn`` adds SPM 25's flow along the
    contours.
    """
    size = len(gradient)
    log_time = rate - np.linalg.slogdet(precision)[1] / size
    if log_time > 16:
        return np.asarray(np.linalg.solve(precision, gradient))
    if not turn:
        values, vectors = np.linalg.eigh(precision)
        gains = -np.expm1(np.minimum(-np.exp(log_time) * values, 300)) / values
        return np.asarray(vectors @ (gains * (gradient @ vectors)))
    skew = np.tril(precision) - np.triu(precision)
    mixer = np.eye(size) + skew * (_TURN / (np.linalg.norm(skew, 2) or 1))
    flow = np.zeros((size + 1, size + 1))
    flow[:size] = mixer @ np.column_stack([-precision, gradient])
    return np.asarray(linalg.expm(np.exp(log_time) * flow)[:size, size])


class _Landscape(NamedTuple):
    model: Callable[[Array], Misfit | None]
    prior: Array
    noise: Noise
    scheme: Scheme

    def point(self, misfit: Misfit, p: Array, h: Array) -> Point:
        return _posterior(misfit, p, h, self.prior, self.noise, self.scheme)


def _to_mode(land: _Landscape, kept: Point) -> Solution:
    accepted, rate = [True], _FIRST_RATE
    while kept.distance > _AT_MODE and rate > -24 and len(accepted) < _MOST_ITERATIONS["mode"]:
        step = damped_step(kept.precision, kept.gradient, rate)
        misfit = _sound(land.model(p := kept.p + step))
        gain = -np.inf if misfit is None else _joint(misfit, p, kept.h, land.prior) - kept.joint
        promised = step @ (kept.gradient - kept.precision @ step / 2)
        rate = min(rate + (1 if gain > promised / 2 else -0.5 if gain > 0 else -2), 8)
        accepted.append(bool(gain > 0))
        if misfit is not None and gain > 0:
            kept = land.point(misfit, p, kept.h)
    ending: Ending = "converged" if kept.distance < 100 * _AT_MODE else "not converged"
    return Solution(kept, tuple(accepted), ending)


def _as_spm(land: _Landscape, kept: Point) -> Solution:
    accepted, rate, quiet = [True], _FIRST_RATE + 0.5, 0
    turn = land.scheme == "spm25"
    while True:
        step = damped_step(kept.precision, kept.gradient, rate, turn=turn)
        quiet = quiet + 1 if kept.gradient @ step < 0.1 else 0
        if quiet == 4:
            ending: Ending = "converged" if kept.distance < _NEAR_MODE else "stalled"
            return Solution(kept, tuple(accepted), ending)
        if len(accepted) == _MOST_ITERATIONS[land.scheme]:
            return Solution(kept, tuple(accepted), "not converged")
        misfit = _sound(land.model(kept.p + step))
        for _ in range(_RETRIES):
            if misfit is None:
                rate = min(rate - 2, _FIRST_RATE)
                step = damped_step(kept.precision, kept.gradient, rate, turn=turn)
                misfit = _sound(land.model(kept.p + step))
        if misfit is None:
            return Solution(kept, tuple(accepted), "not converged")
        point = land.point(misfit, kept.p + step, kept.h)
        accepted.append(point.free_energy > kept.free_energy or len(accepted) == 1)
        if accepted[-1]:
            kept, rate = point, min(rate + 0.5, 4)
        else:
            rate = min(rate - 2, _FIRST_RATE)


def _sound(misfit: Misfit | None) -> Misfit | None:
    return misfit if misfit is not None and misfit.sound else None


def _joint(misfit: Misfit, p: Array, h: Array, prior: Array) -> float:
    return float(-(np.exp(h) @ misfit.squares + prior @ p**2) / 2)


def _posterior(
    misfit: Misfit, p: Array, h: Array, prior: Array, noise: Noise, scheme: Scheme
) -> Point:
    """Estimate the noise at p. SPM reports the h of one update later than all the rest."""
    rounds, enough = (32, 1e-6) if scheme == "mode" else (8, 0.01)
    complexity = 0.0
    for _ in range(rounds):
        used = h
        gradient, precision = misfit.weighted(np.exp(h), len(p))
        precision += np.diag(prior)
        covariance, log_det = invert_definite(precision)
        if np.isinf(noise.precision):
            break
        pull = (noise.counts - np.exp(h) * misfit.expected(covariance)) / 2
        slope = pull - noise.precision * (h - noise.mean)
        bend = noise.counts / 2 + noise.precision - (0 if scheme == "spm12" else pull)
        complexity = np.sum(
            np.log(bend / noise.precision) + noise.precision * (h - noise.mean) ** 2
        )
        change = np.clip(damped_step(np.diag(bend), slope, 4), -1, 1)
        h = h + change
        if slope @ change < enough:
            break
    joint = _joint(misfit, p, used, prior)
    constant = noise.counts @ (used - np.log(2 * np.pi)) + noise.log_det
    free_energy = joint + (constant + np.log(prior).sum() - log_det - complexity) / 2
    h = used if scheme == "mode" else h
    return Point(p, h, covariance, float(free_energy), joint, gradient - prior * p, precision)


def invert_definite(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the matrix's log determinant."""
    root, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if failed:  # definite only up to rounding
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(values, 1e-15 * values[-1])
        return (vectors / values) @ vectors.T, float(np.log(values).sum())
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, float(2 * np.log(np.diagonal(root)).sum())
