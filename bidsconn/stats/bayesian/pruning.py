"""Which effects of a group model are there: an automatic search, or named reduced models."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bidsconn.errors import UsageError, suggest
from bidsconn.models.bayesian.posterior import Posterior
from bidsconn.stats.bayesian.empirical import Peb
from bidsconn.stats.bayesian.reduction import Flags, change_without, changes_singly, hold
from bidsconn.timeseries import Array

#: Models within so much log evidence of the best are averaged.
_WINDOW = 8.0
#: All on/off patterns of so many effects are tried.
_EXHAUSTIVE = 8


@dataclass(frozen=True, eq=False)
class Average:
    """The effects, averaged over reduced models by their evidence.

    Attributes
    ----------
    mean, sd : (effects,) arrays
        In the order of the group model's posterior.
    probability : (effects,) array
        That the effect is there: of the models with it, against those without.
    """

    mean: Array
    sd: Array
    probability: Array


@dataclass(frozen=True, eq=False)
class Comparison:
    """Named models, each applied to the first covariate (rows) and the second (columns).

    Attributes
    ----------
    log_bayes_factors, probabilities : (models, models) arrays
        Against the full model, and among all pairs. With the mean alone there is one column.
    average
        A probability is NaN unless some of the models have the effect and some lack it.
    """

    models: tuple[str, ...]
    log_bayes_factors: Array
    probabilities: Array
    average: Average


def search(group: Peb, *, spm: bool = False) -> Average:
    """Switch off, in rounds, the effects that the evidence does not need (Friston et al., 2016).

    The last round tries every pattern of the 8 weakest effects, and its models are averaged. Any
    other effect's probability is that of the best model with it, against the same model without.

    With ``spm`` those probabilities are 0 and 1, an effect that the best model lacks averages to
    0, and the effects of a covariate in large units are off from the start.
    """
    full = group.posterior
    variance = np.diagonal(full.prior_covariance)
    model = hold(full, (variance < variance.mean() / 1024) & spm)
    while True:
        on = np.flatnonzero(np.diagonal(model.prior_covariance))
        most = max(_EXHAUSTIVE, len(on) // 4)
        last = len(on) <= most
        weakest = on if last else on[np.argsort(-changes_singly(model)[on], kind="stable")[:most]]
        together = np.isin(np.arange(len(variance)), weakest)
        if not last and change_without(model, together) > most:
            model = hold(model, together)
            continue
        tried = weakest[:_EXHAUSTIVE]
        patterns = np.zeros((2 ** len(tried), len(variance)), bool)
        patterns[:, tried] = list(itertools.product([False, True], repeat=len(tried)))
        changes = np.array([change_without(model, off) for off in patterns])
        winner = patterns[changes.argmax()]
        if last or not winner.any():
            break
        model = hold(model, winner)

    probability = np.isin(np.arange(len(variance)), on).astype(float)
    if not spm:
        probability = _singly(full, hold(model, winner))
    probability[tried] = special.softmax(changes) @ ~patterns[:, tried]
    near = patterns[changes > changes.max() - _WINDOW]
    return Average(*_averaged(model, near | winner if spm else near), probability)


def compare(group: Peb, models: Mapping[str, Collection[str]]) -> Comparison:
    """Compare reduced models, each given by the parameters that it switches off.

    Every pair is scored: one model for the group's mean, and one for the second covariate. Further
    covariates keep all their effects (Zeidman et al., 2019).
    """
    for label, names in models.items():
        for name in set(names) - set(group.parameters):
            raise UsageError(
                f"The model {label!r} switches off {name!r}, which the group model lacks. "
                f"{suggest(name, group.parameters)}"
            )
    off = np.array([[name in names for name in group.parameters] for names in models.values()])
    if len(models) < 2 or len(np.unique(off, axis=0)) < len(off):
        raise UsageError("Give at least two models, no two of which switch off the same.")
    full, varied = group.posterior, min(len(group.covariates), 2)
    patterns = np.zeros((len(off) ** varied, len(full.mean)), bool)
    pairs = np.array(list(itertools.product(off, repeat=varied))).reshape(len(patterns), -1)
    patterns[:, : pairs.shape[1]] = pairs
    changes = np.array([change_without(full, pattern) for pattern in patterns])
    table = special.softmax(changes).reshape(len(off), -1)

    probability = np.full((len(group.covariates), len(group.parameters)), np.nan)
    for row, mass in enumerate([table.sum(axis=1), table.sum(axis=0)][:varied]):
        with np.errstate(invalid="ignore"):
            having, lacking = (mass @ flags / flags.sum(axis=0) for flags in (~off, off))
        probability[row] = having / (having + lacking)
    mean, sd = _averaged(full, patterns[changes > changes.max() - _WINDOW])
    average = Average(mean, sd, probability.ravel())
    return Comparison(tuple(models), changes.reshape(table.shape), table, average)


def _singly(full: Posterior, best: Posterior) -> Array:
    """Each effect's probability, with all others on or off as in the best model."""
    off = np.diagonal(best.prior_covariance) == 0
    against = changes_singly(best)
    if off.any():
        # An effect's distribution, given that the others that are off are 0.
        precision = np.linalg.inv(full.covariance[np.ix_(off, off)])
        mean, variance = full.mean.copy(), full.sd**2
        variance[off] = 1 / np.diagonal(precision)
        mean[off] = variance[off] * (precision @ full.mean[off])
        against[off] = changes_singly(replace(full, mean=mean, covariance=np.diag(variance)))[off]
    return np.asarray(special.expit(-against))


def _averaged(full: Posterior, patterns: Flags) -> tuple[Array, Array]:
    """The mean and standard deviation of the mixture of these reduced models."""
    rows = [(m.free_energy, m.mean, m.sd) for m in (hold(full, off) for off in patterns)]
    energies, means, sds = map(np.array, zip(*rows, strict=True))
    weights = special.softmax(energies)
    mean = weights @ means
    return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
