"""Maximum-likelihood path models of observed variables, cyclic or acyclic.

The model is v = B v + zeta. Endogenous variables have uncorrelated residuals with variances psi;
exogenous variables covary freely. A fit minimises

    F = log|Sigma| - log|S| + tr(S inv(Sigma)) - q.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.sem import kernel
from bidsconn.models.sem.indices import FitIndices, fit_indices
from bidsconn.models.sem.kernel import Indices
from bidsconn.timeseries import Array

Status = Literal["converged", "not converged", "unidentified"]

#: By the kernel's status code.
STATUSES: tuple[Status, ...] = ("converged", "not converged", "unidentified")

#: A correlation matrix with a smaller eigenvalue is collinear.
COLLINEAR = 1e-9

_ITERATIONS = 240
_LEAST_SQUARES = np.zeros(0)


def definite(matrix: Array, least: float) -> bool:
    """Whether every eigenvalue of a symmetric matrix is above ``least``."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] -= least
    return bool(lapack.dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)[1] == 0)


@dataclass(frozen=True, eq=False)
class Sample:
    """What models are fitted to, and the conventions. Build it with :meth:`of`."""

    correlation: Array
    sd: Array
    n_obs: int
    endogenous: int
    wishart: bool
    information: Literal["expected", "observed"]
    means: Array | None
    fixed_x: bool

    @classmethod
    def of(
        cls,
        covariance: ArrayLike,
        n_obs: int,
        *,
        endogenous: int | None = None,
        wishart: bool = False,
        information: Literal["expected", "observed"] = "expected",
        means: Array | None = None,
        fixed_x: bool = False,
    ) -> "Sample":
        """Check a covariance or correlation matrix once, for any number of fits.

        Parameters
        ----------
        covariance : (q, q) array
            Used as it is: give it the divisor N, or N - 1 with ``wishart``.
        endogenous
            The first so many variables are endogenous (default: all), the rest exogenous.
        wishart
            LISREL's convention: chi-square and standard errors use N - 1.
        information
            For standard errors. Modification indices always use expected information.
        means
            Count the means as moments, which changes SRMR, GFI and the information criteria.
        fixed_x
            Condition on the exogenous variables, as lavaan's ``sem`` does.
        """
        matrix = np.array(covariance, dtype=np.float64, order="C")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise UsageError(f"A covariance matrix must be square; got the shape {matrix.shape}.")
        p = len(matrix) if endogenous is None else endogenous
        if not 0 < p <= len(matrix) or n_obs < 2:
            raise UsageError(
                f"endogenous must be from 1 to {len(matrix)} and n_obs at least 2; "
                f"got {p} and {n_obs}."
            )
        if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
            raise Excluded("A variable is constant or has no values. Leave it out.")
        sd = np.sqrt(matrix.diagonal())
        correlation = matrix / (sd[:, None] * sd)
        if (correlation - correlation.T).max() > 1e-8:
            raise UsageError("A covariance matrix must be symmetric.")
        if not definite(correlation, COLLINEAR):
            raise Excluded("The variables are collinear. Leave one of them out.")
        return cls(correlation, sd, int(n_obs), int(p), wishart, information, means, fixed_x)

    @property
    def multiplier(self) -> int:
        """N, or N - 1 under the Wishart convention."""
        return self.n_obs - self.wishart


@dataclass(frozen=True, eq=False)
class Solution:
    """A converged, identified model. Each quantity is computed when it is first read.

    Vectors follow the order of the paths, and are in the units of the covariance matrix. The
    fields are the kernel's, on the scale of the correlation matrix.
    """

    sample: Sample
    sources: Indices
    targets: Indices
    beta: Array
    psi: Array
    total: Array
    log_det: float
    sigma: Array
    expected_covariance: Array

    @property
    def estimates(self) -> Array:
        """Path coefficients."""
        return self.beta * self._units

    @property
    def z(self) -> Array:
        """Wald statistics: estimate over standard error."""
        return self.beta / np.sqrt(self._covariance.diagonal())

    @property
    def se(self) -> Array:
        """Standard errors of the estimates."""
        return np.sqrt(self._covariance.diagonal()) * self._units

    @property
    def residual_variances(self) -> Array:
        """(endogenous,) psi."""
        return self.psi * self.sample.sd[: len(self.psi)] ** 2

    @property
    def residual_variance_se(self) -> Array:
        """(endogenous,) standard errors of psi."""
        relative = self._delta_variance(np.zeros(self._psi_slopes.shape), np.eye(len(self.psi)))
        return self.residual_variances * np.sqrt(relative)

    @property
    def implied(self) -> Array:
        """(q, q) covariance that the model implies."""
        return self.sigma * np.outer(self.sample.sd, self.sample.sd)

    @cached_property
    def standardized(self) -> Array:
        """Paths in standard deviations, as the model implies them."""
        return self.beta * self._sd_ratio

    @cached_property
    def standardized_se(self) -> Array:
        """Delta-method standard errors of :attr:`standardized`, over all free parameters."""
        p, q, j, i = len(self.psi), len(self.sigma), self.sources, self.targets
        variance = self.sigma.diagonal()
        effect = np.vstack([self.total, np.zeros((q - p, p))])
        # Derivatives of each variable's log variance by the paths and by log psi.
        by_path = 2 * effect[:, i] * self.sigma[:, j] / variance[:, None]
        by_psi = effect**2 * self.psi / variance[:, None]
        half = self.standardized[:, None] / 2
        spread = self._delta_variance(
            np.diag(self._sd_ratio) + half * (by_path[j] - by_path[i]),
            half * (by_psi[j] - by_psi[i]),
        )
        if not self.sample.fixed_x:
            driven = self.sigma - (effect * self.psi) @ effect.T
            share = driven**2 / np.outer(variance, variance)
            exogenous = share[j, j] + share[i, i] - 2 * share[i, j]
            spread += self.standardized**2 * exogenous / (2 * self.sample.multiplier)
        return np.sqrt(spread)

    @property
    def modification_indices(self) -> Array:
        """(q, endogenous) ``[source, target]`` score tests of the absent paths.

        NaN for a path that is free or would not be identified. As in lavaan, they are
        multiplied by N under both conventions.
        """
        return self.sample.n_obs * self._scores[0]

    @property
    def expected_changes(self) -> Array:
        """(q, endogenous) ``[source, target]`` estimate that each absent path would get."""
        sd = self.sample.sd
        return self._scores[1] * sd[: len(self.psi)] / sd[:, None]

    @cached_property
    def deviance(self) -> float:
        """Chi-square, less a constant of the sample: enough to compare its models."""
        return self.sample.multiplier * float(np.log(self.psi).sum() - 2 * self.log_det)

    @cached_property
    def indices(self) -> FitIndices:
        """Chi-square and the fit indices."""
        sample = self.sample
        exogenous = len(sample.sd) - sample.endogenous
        return fit_indices(
            sample.correlation * np.outer(sample.sd, sample.sd),
            self.implied,
            n_obs=sample.n_obs,
            parameters=len(self.beta) + len(self.psi) + exogenous * (exogenous + 1) // 2,
            wishart=sample.wishart,
            means=sample.means,
            fixed=exogenous if sample.fixed_x else 0,
        )

    @cached_property
    def _units(self) -> Array:
        return self.sample.sd[self.targets] / self.sample.sd[self.sources]

    @cached_property
    def _sd_ratio(self) -> Array:
        variance = self.sigma.diagonal()
        return np.sqrt(variance[self.sources] / variance[self.targets])

    @cached_property
    def _covariance(self) -> Array:
        covariance = self.expected_covariance
        if self.sample.information == "observed":
            model = self.sources, self.targets, self.psi, self.total
            definite, observed = kernel.path_covariance(self.sample.correlation, *model)
            covariance = observed if definite else np.full_like(observed, np.nan)
        return covariance / self.sample.multiplier

    @cached_property
    def _psi_slopes(self) -> Array:
        """(endogenous, paths) derivative of log psi by each path; 0 outside feedback loops."""
        slopes = np.zeros((len(self.psi), len(self.beta)))
        inner = np.flatnonzero(self.sources < len(self.psi))
        j, i = self.sources[inner], self.targets[inner]
        slopes[i, inner] = -2 * self.total[j, i]
        return slopes

    def _delta_variance(self, by_path: Array, by_log_psi: Array) -> Array:
        """Sampling variance of the quantities whose derivatives are the rows."""
        slopes = by_path + by_log_psi @ self._psi_slopes
        own = 2 * np.sum(by_log_psi**2, axis=1) / self.sample.multiplier
        return np.sum((slopes @ self._covariance) * slopes, axis=1) + own

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        model = self.sources, self.targets, self.beta, self.psi, self.total
        return kernel.score_tests(
            self.sample.correlation, self.sigma, *model, self.expected_covariance
        )


@dataclass(frozen=True, eq=False)
class PathFit:
    """The outcome of a fit. ``solution`` is None unless ``status`` is ``"converged"``."""

    status: Status
    solution: Solution | None = None


def fit_paths(
    sample: Sample,
    paths: Sequence[tuple[int, int]] | Indices,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = _ITERATIONS,
) -> PathFit:
    """Fit a path model by maximum likelihood.

    Parameters
    ----------
    paths
        ``(source, target)`` positions in the covariance matrix. Targets are endogenous.
    start
        Starting estimates, one a path; least squares by default. Only a model with feedback
        loops depends on them, and it can have several optima.
    """
    sources, targets = _checked(paths, len(sample.sd), sample.endogenous)
    first = _LEAST_SQUARES
    if start is not None:
        first = np.asarray(start, dtype=np.float64)
        if first.shape != sources.shape:
            raise UsageError(f"start must have one value a path; got the shape {first.shape}.")
        first = first * sample.sd[sources] / sample.sd[targets]
    return fit_unchecked(sample, sources, targets, first, max_iterations)


def fit_unchecked(
    sample: Sample,
    sources: Indices,
    targets: Indices,
    start: Array = _LEAST_SQUARES,
    max_iterations: int = _ITERATIONS,
) -> PathFit:
    """:func:`fit_paths` for a search, whose paths are valid; the arguments are the kernel's."""
    r, p = sample.correlation, sample.endogenous
    code, beta, psi = kernel.solve_paths(r, p, sources, targets, start, max_iterations)
    if code != kernel.CONVERGED:
        return PathFit(STATUSES[code])
    total = np.empty((p, p))
    log_det = kernel.total_effects(sources, targets, beta, total)
    sigma = kernel.implied_covariance(r, sources, targets, beta, psi, total)
    identified, covariance = kernel.path_covariance(sigma, sources, targets, psi, total)
    if not identified:
        return PathFit("unidentified")
    solution = Solution(sample, sources, targets, beta, psi, total, log_det, sigma, covariance)
    return PathFit("converged", solution)


def deviance_of(sample: Sample, sources: Indices, targets: Indices) -> float:
    """:attr:`Solution.deviance` alone, which is far quicker; infinite without convergence."""
    r, p = sample.correlation, sample.endogenous
    code, beta, psi = kernel.solve_paths(r, p, sources, targets, _LEAST_SQUARES, _ITERATIONS)
    if code != kernel.CONVERGED:
        return np.inf
    log_det = kernel.total_effects(sources, targets, beta, np.empty((p, p)))
    return sample.multiplier * float(np.log(psi).sum() - 2 * log_det)


def _checked(paths: Sequence[tuple[int, int]] | Indices, q: int, p: int) -> tuple[Indices, Indices]:
    possible = {(j, i) for j, i in paths if 0 <= j < q and 0 <= i < p and j != i}
    if len(possible) < len(paths):
        raise UsageError(
            f"Each path must be listed once, and lead from one of the {q} variables to another "
            f"among the first {p}."
        )
    return np.array([j for j, _ in paths], np.int64), np.array([i for _, i in paths], np.int64)
