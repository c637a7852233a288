"""Parametric empirical Bayes (Friston et al., 2016; Zeidman et al., 2019).

Subject s has the parameters theta_s ~ N(B' x_s, D), where x_s is its row of the design and D is
diagonal. Each subject's posterior over its prior is its likelihood, so an uncertain subject counts
for less. D is the first-level prior's variance over 16 exp(gamma).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bidsconn.errors import DataError, UsageError, listing, suggest
from bidsconn.models.arguments import check_choice
from bidsconn.models.bayesian.posterior import Posterior
from bidsconn.stats.bayesian import as_spm, marginal
from bidsconn.stats.bayesian.hierarchy import Hierarchy
from bidsconn.stats.bayesian.reduction import prior_variance, reduce
from bidsconn.timeseries import Array

Components = Literal["all", "single"]

# Each round moves part of the way, until no effect would move by a tenth of its deviation.
_MOST_ROUNDS, _REACH, _SETTLED = 30, 0.7, 0.1**2


@dataclass(frozen=True, eq=False)
class Peb:
    """A fitted group model.

    Attributes
    ----------
    posterior
        Over the effects, named ``"covariate | parameter"``: all of the first covariate's, then all
        of the next one's.
    between : (parameters,) array
        The variance between subjects that the design leaves.
    expected : (subjects, parameters) array
        What the design predicts for each subject.
    """

    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    posterior: Posterior
    between: Array
    expected: Array
    iterations: int
    converged: bool

    def updated(self, index: int, subject: Posterior) -> Posterior:
        """The posterior of the subject in this row of the design, with the group as its prior."""
        mean, variance = subject.prior_mean.copy(), prior_variance(subject).copy()
        chosen = [subject.names.index(name) for name in self.parameters]
        mean[chosen], variance[chosen] = self.expected[index], self.between
        return reduce(subject, mean, variance)


def peb(
    subjects: Sequence[Posterior],
    design: ArrayLike | None = None,
    *,
    parameters: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    clusters: ArrayLike | None = None,
    components: Components = "all",
    spm: bool = False,
) -> Peb:
    """Fit a linear model of the subjects' parameters.

    Parameters
    ----------
    design : (subjects, covariates) array or data frame
        Its first column is ones. Centre the others, so that the first effect is the group's mean.
        Without it, the mean alone is fitted.
    parameters
        Those to model, by name; without it, all that are free.
    covariates
        Names for the columns, if the design has none.
    clusters
        A label for each subject. Those who share one, such as twins or one person's scans, count
        as one subject together, which errs on the side of doubt. SPM cannot allow for them.
    components
        One variance between subjects for each parameter, or a ``single`` factor for all.
    spm
        Give SPM's numbers. Its prior holds the variance between subjects near a sixteenth of the
        first-level prior's, whatever the subjects show.

    Returns
    -------
    Peb
    """
    check_choice("components", components, ("all", "single"))
    problem, chosen, labels = pose(subjects, design, parameters, covariates, clusters, spm=spm)
    settled = True
    if not spm:
        subjects, settled = about_the_group(subjects, clusters)
        problem = pose(subjects, design, parameters, covariates, clusters, spm=spm)[0]
    estimate = (as_spm if spm else marginal).estimate(problem, single=components == "single")
    posterior = Posterior(
        tuple(f"{label} | {name}" for label in labels for name in chosen),
        estimate.effects,
        estimate.covariance,
        problem.effect_mean,
        np.diag(problem.effect_variance),
        estimate.free_energy + sum(subject.free_energy for subject in subjects),
    )
    between, expected, iterations, converged = estimate[3:]
    return Peb(chosen, labels, posterior, between, expected, iterations, converged and settled)


def about_the_group(
    subjects: Sequence[Posterior], clusters: ArrayLike | None
) -> tuple[Sequence[Posterior], bool]:
    """Task models taken as linear about the group's mean, and whether that settled.

    About its own estimate, a subject whose noise happened to raise the network's gain looks the
    most certain. Weighting by that certainty moves the group's mean, and makes modulations that
    are not there certain. A tangent that does not depend on the subject's noise has no such bias.
    Other posteriors come back as they are.
    """
    tangents = [subject.about for subject in subjects if subject.about]
    if len(tangents) < len(subjects):
        return subjects, True
    names, held = subjects[0].names, subjects[0].prior_mean
    free = prior_variance(subjects[0]) > 0
    aim = np.mean([subject.select(names).mean for subject in subjects], axis=0)
    found, reach, least = subjects, 1.0, np.inf
    for _ in range(_MOST_ROUNDS):
        tried = held + reach * (aim - held)
        linear = [
            tangent(tried[[names.index(name) for name in subject.names]])
            for tangent, subject in zip(tangents, subjects, strict=True)
        ]
        if None in linear:
            reach /= 2
            continue
        found, held, aim = [posterior for posterior in linear if posterior], tried, tried.copy()
        problem = pose(found, None, None, None, clusters, spm=False)[0]
        group = marginal.estimate(problem, single=False)
        aim[free] = group.effects
        if (distance := np.max((aim - held)[free] ** 2 / np.diagonal(group.covariance))) < _SETTLED:
            return found, True
        reach, least = (_REACH if distance < least else reach / 2), min(distance, least)
    return found, False


def pose(
    subjects: Sequence[Posterior],
    design: ArrayLike | None,
    parameters: Sequence[str] | None,
    covariates: Sequence[str] | None,
    clusters: ArrayLike | None,
    *,
    spm: bool,
) -> tuple[Hierarchy, tuple[str, ...], tuple[str, ...]]:
    """The checked problem, and the names of its parameters and covariates."""
    if not all(isinstance(subject, Posterior) for subject in subjects):
        raise UsageError("subjects must be a list of posteriors, each a fit's .posterior.")
    if clusters is not None and (spm or np.shape(clusters) != (len(subjects),)):
        raise UsageError("clusters takes one label for each subject, and does not go with spm.")
    units = np.arange(len(subjects)) if clusters is None else np.asarray(clusters)
    distinct, numbers = np.unique(units, return_inverse=True)
    if len(distinct) < 2:
        raise DataError(f"A group model needs 2 independent subjects; got {len(distinct)}.")
    first = subjects[0]
    free = [n for n, v in zip(first.names, prior_variance(first), strict=True) if v > 0]
    chosen = tuple(dict.fromkeys(free if parameters is None else parameters))
    if not chosen:
        raise UsageError("Name at least one parameter.")
    for name in chosen:
        if name not in free or any(name not in subject.names for subject in subjects):
            raise UsageError(f"{name!r} is not a free parameter of all. {suggest(name, free)}")
    own = [subject.select(chosen) for subject in subjects]
    mean, variance = own[0].prior_mean, prior_variance(own[0])
    for one in own:
        if not np.allclose([one.prior_mean, prior_variance(one)], [mean, variance], 1e-4, 1e-8):
            raise DataError("The subjects were fitted with different priors. Fit them alike.")
    x, labels = _design(design, covariates, len(subjects))
    means, covariances = np.array([o.mean for o in own]), np.array([o.covariance for o in own])
    return Hierarchy(means, covariances, mean, variance, x, numbers), chosen, labels


def _design(
    design: ArrayLike | None, covariates: Sequence[str] | None, count: int
) -> tuple[Array, tuple[str, ...]]:
    x = np.ones((count, 1)) if design is None else np.asarray(design, dtype=float)
    if x.ndim != 2 or len(x) != count or not np.isfinite(x).all() or (x[:, :1] != 1).any():
        raise UsageError(
            f"The design must be a ({count}, covariates) table of finite numbers whose first "
            "column is ones."
        )
    numbered = ["mean", *(f"covariate {i}" for i in range(1, x.shape[1]))]
    labels = tuple(map(str, covariates or getattr(design, "columns", numbered)))
    if len(set(labels)) != x.shape[1]:
        raise UsageError(f"The design needs {x.shape[1]} different names; got {listing(labels)}.")
    if constant := [labels[i] for i in range(1, x.shape[1]) if not np.ptp(x[:, i])]:
        raise DataError(f"These covariates are the same in every subject: {listing(constant)}.")
    return x, labels
