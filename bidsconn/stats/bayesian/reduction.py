"""Bayesian model reduction: the posterior and evidence under another prior, without a new fit.

A Gaussian posterior over its prior is the likelihood, up to the evidence (Friston et al., 2016). To
hold a parameter at a value is the limit of a narrow prior, and is taken exactly: the evidence then
changes by the posterior's density there over the prior's.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsconn.errors import UsageError
from bidsconn.models.bayesian.laplace import invert_definite
from bidsconn.models.bayesian.posterior import Posterior
from bidsconn.timeseries import Array

Flags = NDArray[np.bool_]


def reduce(full: Posterior, mean: ArrayLike, variance: ArrayLike) -> Posterior:
    """The posterior under another independent prior; a variance of 0 holds a parameter there.

    Its ``free_energy`` less that of ``full`` is the log Bayes factor. A parameter that the full
    model holds stays as it is.
    """
    centre, spread = np.asarray(mean, dtype=float), np.asarray(variance, dtype=float)
    if not centre.shape == spread.shape == full.mean.shape or not (spread >= 0).all():
        raise UsageError(f"Give {len(full.mean)} prior means, and as many variances of 0 or more.")
    held = hold(full, (spread == 0) & (prior_variance(full) > 0), centre)
    free = prior_variance(held) > 0
    block, old = np.ix_(free, free), prior_variance(held)[free]
    if not free.any():
        return held
    precision, log_det = invert_definite(held.covariance[block])
    # In deviations from the posterior mean, which keeps the quadratic forms small.
    was, now = (held.prior_mean - held.mean)[free], (centre - held.mean)[free]
    covariance, new_log_det = invert_definite(precision + np.diag(1 / spread[free] - 1 / old))
    pull = now / spread[free] - was / old
    squares = now**2 @ (1 / spread[free]) - was**2 @ (1 / old) - pull @ covariance @ pull
    change = -(np.log(spread[free] / old).sum() + log_det + new_log_det + squares) / 2
    whole, moved = np.zeros_like(full.covariance), held.mean.copy()
    whole[block] = covariance
    moved[free] += covariance @ pull
    prior = np.where(free, centre, held.prior_mean), np.diag(np.where(free, spread, 0))
    return Posterior(full.names, moved, whole, *prior, held.free_energy + float(change))


def hold(full: Posterior, which: Flags, values: Array | float = 0.0) -> Posterior:
    """The model in which some free parameters are held at values, by default switched off."""
    if not which.any():
        return full
    target = np.where(which, values, full.prior_mean)
    gain = np.linalg.solve(full.covariance[np.ix_(which, which)], full.covariance[which]).T
    mean = np.where(which, target, full.mean + gain @ (target - full.mean)[which])
    others = np.outer(~which, ~which)
    covariance = (full.covariance - gain @ full.covariance[which]) * others
    energy = full.free_energy + change_without(full, which, values)
    return Posterior(full.names, mean, covariance, target, full.prior_covariance * others, energy)


def change_without(full: Posterior, which: Flags, values: Array | float = 0.0) -> float:
    """The log Bayes factor for holding some free parameters, against the full model."""
    if not which.any():
        return 0.0
    precision, log_det = invert_definite(full.covariance[np.ix_(which, which)])
    after, before = (values - full.mean)[which], (values - full.prior_mean)[which]
    variance = np.diagonal(full.prior_covariance)[which]
    prior = np.sum(np.log(variance) + before**2 / variance)
    return float(prior - log_det - after @ precision @ after) / 2


def changes_singly(full: Posterior) -> Array:
    """The log Bayes factor for switching each parameter off alone; NaN where it is held."""
    before = np.diagonal(full.prior_covariance)
    before, after = (np.where(before > 0, v, np.nan) for v in (before, full.sd**2))
    squares = full.prior_mean**2 / before - full.mean**2 / after
    return np.asarray((np.log(before / after) + squares) / 2)


def prior_variance(posterior: Posterior) -> Array:
    """The prior's variances, which must be all there is to it."""
    variance = np.diagonal(posterior.prior_covariance)
    if np.count_nonzero(posterior.prior_covariance) > np.count_nonzero(variance):
        raise UsageError(
            "These parameters' priors are not independent, as SPM's are not with more than 8 "
            "regions. Fit the subjects without SPM's preset."
        )
    return variance
