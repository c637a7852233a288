"""Fit indices of covariance models, as lavaan defines them.

The formulas take numbers or arrays. ``n`` is the multiplier of chi-square: the sample size N, or
N - 1 under the Wishart convention. Matrices may be stacked along leading axes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import lapack

from bidsconn.timeseries import Array

#: The RMSEA and SRMR at most, and the CFI and NNFI at least, that count as excellent (Brown 2006).
CLOSE, HIGH = 0.05, 0.95


@dataclass(frozen=True)
class FitIndices:
    """How well a model fits. ``aic`` and ``bic`` are -2 log L plus their penalties."""

    chisq: float
    df: int
    p: float
    rmsea: float
    pclose: float
    srmr: float
    cfi: float
    nnfi: float
    gfi: float
    agfi: float
    pgfi: float
    log_likelihood: float
    aic: float
    bic: float
    parameters: int

    @property
    def good(self) -> bool:
        """The two-of-four rule: at least two of RMSEA, SRMR, CFI and NNFI are excellent."""
        met = (self.rmsea <= CLOSE, self.srmr <= CLOSE, self.cfi >= HIGH, self.nnfi >= HIGH)
        return sum(met) >= 2


def _ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float) -> Any:
    """``top / bottom``, or ``otherwise`` where ``bottom`` is 0."""
    if isinstance(top, int | float) and isinstance(bottom, int | float):  # a search's inner loop
        return top / bottom if bottom else otherwise
    zero = np.equal(bottom, 0)
    return np.where(zero, otherwise, np.divide(top, np.where(zero, 1.0, bottom)))[()]


def _positive(df: Any) -> Any:
    return (df if df > 0 else np.nan) if isinstance(df, int) else np.where(df > 0, df, np.nan)


def chisq_p(chisq: Any, df: Any) -> Any:
    """Upper tail of chi-square; NaN for a saturated model."""
    return special.chdtrc(_positive(df), np.maximum(chisq, 0))


def rmsea(chisq: Any, df: Any, n: Any) -> Any:
    """Root mean square error of approximation; 0 for a saturated model."""
    return np.sqrt(_ratio(np.maximum(chisq - df, 0), df * n, 0.0))


def pclose(chisq: Any, df: Any, n: Any) -> Any:
    """P-value of the hypothesis that the RMSEA is at most 0.05; NaN for a saturated model."""
    df = _positive(df)
    return 1 - special.chndtr(np.maximum(chisq, 0), df, CLOSE**2 * n * df)


def cfi(chisq: Any, df: Any, baseline_chisq: Any, baseline_df: Any) -> Any:
    """Comparative fit index."""
    excess = np.maximum(chisq - df, 0)
    return 1 - _ratio(excess, np.maximum(excess, baseline_chisq - baseline_df), 0.0)


def nnfi(chisq: Any, df: Any, baseline_chisq: Any, baseline_df: Any) -> Any:
    """Non-normed fit index (Tucker-Lewis). It can exceed 1, and is 1 for a saturated model."""
    return 1 - _ratio((chisq - df) * baseline_df, (baseline_chisq - baseline_df) * df, 0.0)


def srmr(sample: Array, implied: Array, moments: Any = None) -> Any:
    """Standardised root mean square residual, over ``moments`` (default q (q + 1) / 2)."""
    q = sample.shape[-1]
    sd = np.sqrt(np.diagonal(sample, axis1=-2, axis2=-1))
    squares = ((sample - implied) / (sd[..., :, None] * sd[..., None, :])) ** 2
    lower = (squares.sum(axis=(-2, -1)) + squares.trace(axis1=-2, axis2=-1)) / 2
    return np.sqrt(lower / (q * (q + 1) / 2 if moments is None else moments))


def gfi(sample: Array, implied: Array) -> Any:
    """Goodness-of-fit index."""
    precision = np.linalg.inv(implied)
    return 1 - _size(precision, sample - implied) / _size(precision, sample)


def agfi(gfi: Any, df: Any, moments: Any) -> Any:
    """GFI adjusted for the degrees of freedom; 1 for a saturated model."""
    return 1 - _ratio(moments * (1 - gfi), df, 0.0)


def pgfi(gfi: Any, df: Any, moments: Any) -> Any:
    """Parsimony GFI."""
    return gfi * df / moments


def _size(precision: np.ndarray, matrix: Array) -> Any:
    scaled = precision @ matrix
    return np.einsum("...ij,...ji->...", scaled, scaled)


def _log_det(matrix: Array) -> float:
    """Of a covariance matrix; rounding can leave a nearly singular one without a factor."""
    if not matrix.size:
        return 0.0
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    return float(np.linalg.slogdet(matrix)[1] if failed else 2 * np.log(factor.diagonal()).sum())


def _inverse(matrix: Array) -> Array:
    """Of a covariance matrix, in a third of the time that a general inverse takes."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        return np.asarray(np.linalg.inv(matrix), np.float64)
    half, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    return np.asarray(half.T @ half)


def fit_indices(
    sample: Array,
    implied: Array,
    *,
    n_obs: int,
    parameters: int,
    wishart: bool = False,
    means: Array | None = None,
    fixed: int = 0,
) -> FitIndices:
    """Every index of one model. The baseline model has all variables uncorrelated.

    Parameters
    ----------
    sample, implied : (q, q) arrays
    parameters
        Distinct parameters of the covariance structure, those of fixed variables included.
    means
        Sample means, when they count as moments; they always fit exactly.
    fixed
        The last so many variables are conditioned on, as with lavaan's ``fixed.x``.
    """
    q, n = len(sample), n_obs - wishart
    moments = q * (q + 1) // 2
    df = moments - parameters
    precision, log_det = _inverse(implied), _log_det(sample)
    deviance = _log_det(implied) + float(np.vdot(precision, sample))
    chisq = max(n * (deviance - log_det - q), 0.0)

    given = slice(q - fixed, q)
    given_log_det = _log_det(sample[given, given])
    baseline = n * (np.log(sample.diagonal()[: q - fixed]).sum() + given_log_det - log_det)
    baseline_df = (q * (q - 1) - fixed * (fixed - 1)) // 2
    parameters -= fixed * (fixed + 1) // 2
    modelled = sample.copy()
    modelled[given, given] = 0
    size = _size(precision, modelled)
    if means is not None:
        moments, parameters = moments + q, parameters + q - fixed
        size += 2 * means @ precision @ means
    goodness = 1 - _size(precision, sample - implied) / size
    log_l = -n_obs / 2 * ((q - fixed) * np.log(2 * np.pi) + deviance - given_log_det - fixed)
    return FitIndices(
        chisq=chisq,
        df=df,
        p=float(chisq_p(chisq, df)),
        rmsea=float(rmsea(chisq, df, n)),
        pclose=float(pclose(chisq, df, n)),
        srmr=float(srmr(sample, implied, moments)),
        cfi=float(cfi(chisq, df, baseline, baseline_df)),
        nnfi=float(nnfi(chisq, df, baseline, baseline_df)),
        gfi=float(goodness),
        agfi=float(agfi(goodness, df, moments)),
        pgfi=float(pgfi(goodness, df, moments)),
        log_likelihood=float(log_l),
        aic=float(2 * parameters - 2 * log_l),
        bic=float(parameters * np.log(n_obs) - 2 * log_l),
        parameters=parameters,
    )
