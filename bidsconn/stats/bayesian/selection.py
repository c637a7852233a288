"""Random-effects model selection: subjects may differ in which model made their data.

The models' frequencies in the population have a flat Dirichlet prior, and a variational Dirichlet
posterior (Stephan et al., 2009; Rigoux et al., 2014).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.errors import UsageError
from bidsconn.timeseries import Array

_MOST_ITERATIONS = 100_000
_NODES = 2000


@dataclass(frozen=True, eq=False)
class Selection:
    """How common each model is.

    Attributes
    ----------
    frequency : (models,) array
        The expected share of the population.
    exceedance, protected_exceedance : (models,) arrays
        The probability of being the most common model; and the same, allowing that all may be
        equally common.
    omnibus_risk
        The probability that all models are equally common.
    attribution : (subjects, models) array
        The probability that a subject's data came from a model.
    """

    frequency: Array
    exceedance: Array
    protected_exceedance: Array
    omnibus_risk: float
    attribution: Array


def select_model(free_energies: ArrayLike) -> Selection:
    """Compare models by their (subjects, models) log evidences."""
    logs = np.asarray(free_energies, dtype=float)
    if logs.ndim != 2 or not len(logs) or logs.shape[1] < 2 or not np.isfinite(logs).all():
        raise UsageError("Give a (subjects, models) table of finite numbers, for 2 models or more.")
    logs, count = logs - logs.max(axis=1, keepdims=True), logs.shape[1]
    alpha = np.ones(count)
    for _ in range(_MOST_ITERATIONS):
        attribution = special.softmax(logs + special.digamma(alpha), axis=1)
        before, alpha = alpha, 1 + attribution.sum(axis=0)
        if np.abs(alpha - before).max() < 1e-10:
            break
    counts = special.gammaln(alpha).sum() - special.gammaln(alpha.sum()) + special.gammaln(count)
    differing = np.sum(attribution * logs + special.entr(attribution)) + counts
    equal = np.sum(special.logsumexp(logs, axis=1) - np.log(count))
    risk, exceedance = float(special.expit(equal - differing)), _exceedance(alpha)
    protected = (1 - risk) * exceedance + risk / count
    return Selection(alpha / alpha.sum(), exceedance, protected, risk, attribution)


def _exceedance(alpha: Array) -> Array:
    """A Dirichlet is made of gamma variables: integrate each one's chance of being the largest."""
    draws = special.gammaincinv(alpha[:, None], (np.arange(_NODES) + 0.5) / _NODES)
    below = special.gammainc(alpha[:, None, None], draws)
    below[np.diag_indices(len(alpha))] = 1
    chances = below.prod(axis=0).mean(axis=1)
    return np.asarray(chances / chances.sum())
