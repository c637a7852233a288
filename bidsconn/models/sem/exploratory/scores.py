"""Fitting submodels to a correlation matrix: their indices, and the reasons to exclude them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bidsconn.models.sem import indices
from bidsconn.models.sem.exploratory import kernel
from bidsconn.models.sem.exploratory.base import Base, Masks
from bidsconn.models.sem.kernel import CONVERGED, NOT_CONVERGED, UNIDENTIFIED
from bidsconn.timeseries import Array

Ranking = Literal["bic", "psi"]
Freedom = Literal["true", "paper"]

#: Why a model is excluded. Bit i of ``reasons`` stands for the i-th.
REASONS = (
    *("no paths", "not converged", "unidentified"),
    *("pgfi", "weak path", "r squared", "pclose", "diagonal"),
)
#: The bits of the reasons that leave a model without figures.
UNFITTED = 0b111

_BATCH = 4096
_MISFIT = 0.05


@dataclass(frozen=True)
class Rules:
    """The conventions and thresholds of a search; :func:`esem` describes them.

    A limit of None is the paper's where its conventions need it. Elsewhere it is no limit, since
    each of these can exclude a true model, and BIC weighs fit and parsimony itself.
    """

    ranking: Ranking = "bic"
    df: Freedom = "true"
    max_iterations: int = 240
    min_pgfi: float | None = None
    min_t: float = 1.64
    max_r2: float | None = None
    min_pclose: float | None = None
    diagonal_tolerance: float | None = None
    shortlist: int = 0

    @property
    def limits(self) -> dict[str, float]:
        """The limits in force, by the reason that they give."""
        by_psi = self.ranking == "psi"
        given_usual_needed = {
            "pgfi": (self.min_pgfi, 0.10, self.df == "paper"),
            "weak path": (self.min_t, self.min_t, True),
            "r squared": (self.max_r2, 1.0, True),
            "pclose": (self.min_pclose, _MISFIT, by_psi),
            "diagonal": (self.diagonal_tolerance, 0.05, by_psi),
        }
        return {
            reason: usual if given is None else given
            for reason, (given, usual, needed) in given_usual_needed.items()
            if given is not None or needed
        }

    @property
    def spares_stable_loops(self) -> bool:
        """Whether R squared, which negative feedback can take below -1, needs a gain of 1 too."""
        return self.max_r2 is None and self.ranking == "bic"

    @property
    def misfit(self) -> float:
        """The PCLOSE at or below which a model does not fit closely."""
        return _MISFIT if self.min_pclose is None else self.min_pclose

    def freedom(self, regions: Any, paths: Any) -> Any:
        """Degrees of freedom. The paper also counts each region's mean, which is fixed at 0."""
        return regions * (regions - 1) // 2 - paths + regions * (self.df == "paper")


@dataclass(frozen=True, eq=False)
class Problem:
    """A base model, the rules, and a correlation matrix of ``n_obs`` observations."""

    base: Base
    rules: Rules
    correlation: Array
    n_obs: float


def estimate(problem: Problem, masks: Masks) -> tuple[Masks, Array, Array]:
    """Status, (models, base paths) estimates and (models, regions) residual variances."""
    base, p = problem.base, len(problem.correlation)
    keys = kernel.component_keys(masks, p, base.sources, base.targets)
    which, distinct = pd.factorize(keys.ravel())
    status, beta, psi = kernel.fit_components(
        distinct, problem.correlation, base.sources, base.targets, problem.rules.max_iterations
    )
    which = which.reshape(keys.shape)
    return (
        status[which].max(axis=1),
        np.ascontiguousarray(beta[which[:, base.targets], np.arange(len(base))]),
        np.ascontiguousarray(psi[which, np.arange(p)]),
    )


def score(problem: Problem, masks: Masks) -> pd.DataFrame:
    """One row a submodel, in the order given: its figures, and the bits of its ``reasons``."""
    status, beta, psi = estimate(problem, masks)
    parts = []
    for first in range(0, len(masks), _BATCH):
        rows = slice(first, first + _BATCH)
        fit = status[rows], beta[rows], psi[rows]
        parts.append(figures(problem.base, masks[rows], *fit, problem.correlation, problem.n_obs))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns |= derived(columns, len(problem.correlation), problem.n_obs, problem.rules)
    columns["pclose"] = indices.pclose(columns["chisq"], columns["df"], problem.n_obs - 1)
    reasons = _reasons(columns, status, beta, problem)
    return pd.DataFrame({"model": masks, **columns, "reasons": reasons})


def figures(
    base: Base, masks: Masks, status: Masks, beta: Array, psi: Array, r: Array, n_obs: Any
) -> dict[str, Array]:
    """What follows from the estimates. ``r`` and ``n_obs`` are one for all, or one a model.

    ``status`` is updated for the unidentified models. ``chisq``, ``srmr`` and ``gfi`` cover the
    regions that have a path; ``chisq_all`` covers all, those without one as independent.
    """
    sigma, found = kernel.describe(masks, base.sources, base.targets, status, beta, psi)
    fitted = (status == CONVERGED) & (masks != 0)
    deviance, path_t2, psi_t2 = np.where(fitted, found.T, np.nan)
    holds, p, n = base.holds(masks), psi.shape[1], n_obs - 1
    active = np.bitwise_or.reduce(holds * (1 << base.sources | 1 << base.targets), axis=1)
    log_det, srmr, gfi = np.full((3, len(masks)), np.nan)
    for regions in np.unique(active[fitted]):
        rows = np.flatnonzero(fitted & (active == regions))
        own = np.flatnonzero(regions >> np.arange(p) & 1)
        sample, implied = _block(r if r.ndim == 2 else r[rows], own), _block(sigma[rows], own)
        log_det[rows] = np.linalg.slogdet(sample)[1]
        srmr[rows], gfi[rows] = indices.srmr(sample, implied), indices.gfi(sample, implied)
    variance = np.where(fitted[:, None], np.diagonal(sigma, axis1=1, axis2=2), np.nan)
    return {
        "n_paths": np.bitwise_count(masks).astype(np.int64),
        "n_regions": np.bitwise_count(active).astype(np.int64),
        "chisq": np.maximum(n * (deviance - log_det), 0),
        "chisq_all": np.maximum(n * (deviance - np.linalg.slogdet(r)[1]), 0),
        "srmr": srmr,
        "gfi": gfi,
        "min_t": np.sqrt(n * path_t2),
        "max_psi_t": np.sqrt(n * psi_t2),
        "max_r2": np.abs(1 - psi / variance).max(axis=1),
        "diagonal_error": np.abs(variance - 1).max(axis=1),
        # Any fixed, irregular mix of the implied covariances tells two different fits apart.
        "signature": sigma.reshape(len(masks), -1) @ np.sin(np.arange(1.0, p * p + 1) ** 2),
    }


def derived(columns: Mapping[str, Any], p: int, n_obs: Any, rules: Rules) -> dict[str, Any]:
    """The indices that follow from chi-square and GFI. AIC is LISREL's."""
    paths, regions, chisq = columns["n_paths"], columns["n_regions"], columns["chisq"]
    moments = regions * (regions + 1) // 2
    df = rules.freedom(regions, paths)
    df_all = p * (p - 1) // 2 - paths
    return {
        "df": df,
        "df_all": df_all,
        "rmsea": np.where(np.isnan(chisq), np.nan, indices.rmsea(chisq, np.abs(df), n_obs - 1)),
        "agfi": np.where(np.isnan(chisq), np.nan, indices.agfi(columns["gfi"], df, moments)),
        "pgfi": indices.pgfi(columns["gfi"], df, np.maximum(moments, 1)),
        "aic": chisq + 2 * (paths + regions),
        "bic": bic(columns["chisq_all"], df_all, n_obs),
    }


def bic(chisq: Any, df: Any, n_obs: Any) -> Any:
    """BIC less that of the saturated model (Raftery 1995)."""
    return chisq - df * np.log(n_obs)


def loop_gains(base: Base, beta: Array) -> Array:
    """The spectral radius of (models, base paths) estimates. From 1 on, there is no equilibrium."""
    matrices = np.zeros((len(beta), len(base.regions), len(base.regions)))
    matrices[:, base.sources, base.targets] = beta
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))


def spell_reasons(reasons: Masks) -> list[str]:
    """Bits of reasons as ``pgfi; pclose``; empty for a model that survives."""
    spelled = {
        bits: "; ".join(reason for i, reason in enumerate(REASONS) if bits >> i & 1)
        for bits in np.unique(reasons).tolist()
    }
    return [spelled[bits] for bits in reasons.tolist()]


def _block(matrices: Array, own: Masks) -> Array:
    return matrices if len(own) == matrices.shape[-1] else matrices[..., own[:, None], own]


def _reasons(columns: Mapping[str, Array], status: Masks, beta: Array, problem: Problem) -> Masks:
    limits = dict.fromkeys(REASONS, np.nan) | problem.rules.limits  # nothing is beyond NaN
    wild = columns["max_r2"] > limits["r squared"]
    if problem.rules.spares_stable_loops:
        wild[wild] = loop_gains(problem.base, beta[wild]) >= 1
    failed = (
        columns["n_paths"] == 0,
        status == NOT_CONVERGED,
        status == UNIDENTIFIED,
        columns["pgfi"] <= limits["pgfi"],
        columns["min_t"] <= limits["weak path"],
        wild,
        columns["pclose"] <= limits["pclose"],
        columns["diagonal_error"] > limits["diagonal"],
    )
    return np.asarray(sum(flags.astype(np.int64) << bit for bit, flags in enumerate(failed)))
