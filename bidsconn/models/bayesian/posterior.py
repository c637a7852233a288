"""What a Bayesian fit knows about its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bidsconn.models.arguments import check_level
from bidsconn.models.bayesian.laplace import Ending, Point
from bidsconn.models.bayesian.priors import Prior
from bidsconn.timeseries import Array

Status = Literal["converged", "stalled", "not converged", "poor fit"]

#: The share of variance under which a model is commonly taken not to fit (Zeidman et al., 2019).
POOR_FIT = 0.1
#: What to doubt in a fit of each status.
WARNINGS: dict[Status, tuple[str, ...]] = {
    "converged": (),
    "stalled": (
        "SPM's rule stopped the fit short of the mode, so rounding can move the estimates.",
    ),
    "not converged": ("The fit did not converge, so its estimates are not the posterior's.",),
    "poor fit": (
        "The model explains under 10% of the variance, so the estimates mostly repeat the priors.",
    ),
}


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian posterior, with its prior and the free energy.

    Attributes
    ----------
    names : tuple of str
    mean, prior_mean : (parameters,) arrays
    covariance, prior_covariance : (parameters, parameters) arrays
    free_energy
        The approximate log evidence. It compares models of the same data only.
    about
        For a task model, what the group model calls to get the posterior under the model's tangent
        at other parameters; it gives None where the model diverges.
    """

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    prior_mean: Array
    prior_covariance: Array
    free_energy: float = 0.0
    about: "Callable[[Array], Posterior | None] | None" = field(default=None, repr=False)

    @property
    def sd(self) -> Array:
        """Posterior standard deviations."""
        return np.sqrt(np.maximum(np.diagonal(self.covariance), 0))

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """One row a parameter.

        ``low`` and ``high`` bound the credible interval. ``probability`` is that of the mean's
        sign. ``prior_share`` is the prior's part of the posterior precision: at 1, the data have
        said nothing about this parameter.
        """
        check_level("level", level)
        sd, prior_sd = self.sd, np.sqrt(np.diagonal(self.prior_covariance))
        reach, known = special.ndtri((1 + level) / 2) * sd, np.where(sd > 0, sd, np.nan)
        columns = {
            "parameter": self.names,
            "mean": self.mean,
            "sd": sd,
            "low": self.mean - reach,
            "high": self.mean + reach,
            "probability": special.ndtr(np.abs(self.mean) / known),
            "prior_mean": self.prior_mean,
            "prior_sd": prior_sd,
            "prior_share": (known / prior_sd) ** 2,
        }
        return pd.DataFrame(columns)

    def select(self, names: Sequence[str]) -> "Posterior":
        """The marginal over the named parameters."""
        index = [self.names.index(name) for name in names]
        block = np.ix_(index, index)
        return Posterior(
            tuple(names),
            self.mean[index],
            self.covariance[block],
            self.prior_mean[index],
            self.prior_covariance[block],
            self.free_energy,
        )


def posterior_of(prior: Prior, point: Point) -> Posterior:
    """Unknowns after those of the prior, such as confounds, are marginalised out."""
    size = len(prior.precision)
    return Posterior(
        tuple(parameter.name for parameter in prior.parameters),
        prior.mean + prior.basis @ point.p[:size],
        prior.basis @ point.covariance[:size, :size] @ prior.basis.T,
        prior.mean,
        prior.covariance,
        point.free_energy,
    )


def status_of(ending: Ending, variance_explained: float) -> Status:
    """The most serious thing that is true of a fit."""
    poor = not variance_explained >= POOR_FIT and ending != "not converged"
    return "poor fit" if poor else ending


def explained(predicted: NDArray[Any], residuals: NDArray[Any], axis: int | None = None) -> Any:
    """SPM's share of variance: the prediction's sum of squares over that plus the residuals'."""
    signal, rest = (np.sum(np.abs(x) ** 2, axis) for x in (predicted, residuals))
    return signal / (signal + rest)
