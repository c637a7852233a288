"""The two-level problem that both estimators of parametric empirical Bayes solve."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.timeseries import Array

#: Subjects are expected to differ by the first-level prior's variance over this.
NARROWING = 16.0


class Hierarchy(NamedTuple):
    """The subjects' (subjects, k) means and (subjects, k, k) covariances, their prior, the design.

    Effects are ordered by covariate, then by parameter. ``clusters`` numbers the independent units.
    """

    means: Array
    covariances: Array
    prior_mean: Array
    prior_variance: Array
    design: Array
    clusters: NDArray[np.intp]

    @property
    def shares(self) -> Array:
        """(subjects,): a cluster counts as one subject, which its members share."""
        return np.asarray(1 / np.bincount(self.clusters)[self.clusters])

    def only(self, kept: NDArray[np.bool_]) -> "Hierarchy":
        """Some of the subjects."""
        own = ("means", "covariances", "design", "clusters")
        return self._replace(**{name: getattr(self, name)[kept] for name in own})

    @property
    def effect_mean(self) -> Array:
        """The first level's prior mean for the group's mean, and 0 for the other effects."""
        return np.pad(self.prior_mean, (0, len(self.prior_mean) * (self.design.shape[1] - 1)))

    @property
    def effect_variance(self) -> Array:
        """The first level's prior variance, for a covariate whose mean square is 1."""
        return np.outer(1 / np.mean(self.design**2, axis=0), self.prior_variance).ravel()

    def expected(self, effects: Array) -> Array:
        """(subjects, k): what the design predicts."""
        return self.design @ effects.reshape(self.design.shape[1], -1)

    def summed(self, weights: Array) -> Array:
        """The sum over subjects of ``kron(x x', weights)``, for (subjects, k, k) weights."""
        pairs = self.design[:, :, None] * self.design[:, None]
        blocks = np.asarray(np.tensordot(pairs, weights, (0, 0)), float).swapaxes(1, 2)
        return blocks.reshape(self.design.shape[1] * weights.shape[1], -1)


class Estimate(NamedTuple):
    """``free_energy`` is relative to the sum of the subjects' own."""

    effects: Array
    covariance: Array
    free_energy: float
    between: Array
    expected: Array
    iterations: int
    converged: bool


def times(matrices: Array, vectors: Array) -> Array:
    """Each subject's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def log_det(matrices: Array) -> Array:
    """Each matrix's log absolute determinant."""
    return np.asarray(np.linalg.slogdet(matrices)[1])
