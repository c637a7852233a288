"""Which edges of a copula network are kept: by a test of independence, or by their local FDR."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.models.local_fdr import LocalFdr, empirical_lfdr, theoretical_lfdr
from bidsconn.timeseries import Array

Null = Literal["auto", "empirical", "theoretical"]

PAPER_THRESHOLD = 0.2
# An empirical null wants 200 values, and a pair gives four.
_FEWEST_REGIONS_FOR_NULL = 11
# The prior SD of a true atanh(rho), when the null is theoretical.
_EFFECT_SD = 0.4
_BINS = 30


class Rates(NamedTuple):
    """The ``[source, target]`` local FDR, the fit behind it, and what to doubt."""

    lfdr: Array
    null: Literal["empirical", "theoretical"]
    fit: LocalFdr
    mixture: Array
    warnings: tuple[str, ...]


def lfdr_threshold(null: Null, threshold: float | None) -> float | None:
    """The local FDR under which edges are kept, or None when the test selects them."""
    return PAPER_THRESHOLD if threshold is None and null != "auto" else threshold


def local_rates(rho2: Array, effective: Array, null: Null, *, selects: bool) -> Rates:
    """The local FDR of each ``atanh(rho)``, given the effective volumes of each pair.

    A fitted null that is far wider than chance has taken dependent pairs for null ones, and gives
    way to the theoretical one. If the rate ``selects``, it stays: subjects must share one rule.
    """
    known, enough = np.isfinite(rho2), len(rho2) >= _FEWEST_REGIONS_FOR_NULL
    z = np.arctanh(np.sqrt(np.minimum(rho2[known], 1 - 1e-12)))
    chance_sd = 1 / np.sqrt(np.maximum(effective[known] - 3, 1))
    fitted = null == "empirical" or (null == "auto" and enough)
    fit = empirical_lfdr(np.r_[z, -z]) if fitted else None
    wide = fit is not None and bool(fit.null_sd > 2 * np.median(chance_sd))
    doubts = tuple(_doubts(enough, wide)) if fitted and selects else ()
    kind: Literal["empirical", "theoretical"] = "empirical"
    if fit is None or (wide and not selects):
        kind, fit = "theoretical", theoretical_lfdr(z, chance_sd, effect_sd=_EFFECT_SD, copies=2)
    lfdr = np.full_like(rho2, np.nan)
    lfdr[known] = fit.lfdr[: len(z)]
    return Rates(lfdr, kind, fit, _mixture(z, fit), doubts)


def _mixture(z: Array, fit: LocalFdr) -> Array:
    """For each bin of z its centre, and its observed, null and alternative density."""
    observed, edges = np.histogram(z, _BINS, (0, max(1.05 * z.max(), 1e-6)), density=True)
    parts = -np.diff(fit.beyond(edges)) / np.diff(edges)
    return np.column_stack([(edges[:-1] + edges[1:]) / 2, observed, *np.maximum(parts, 0)])


def _doubts(enough: bool, wide: bool) -> Iterator[str]:
    remedy = "Set cdd.null to auto and give no cdd.threshold, so that a test selects them."
    if not enough:
        yield (
            f"With under {_FEWEST_REGIONS_FOR_NULL} regions the fitted null of the local FDR is "
            "unreliable, and so is the selection. Set cdd.null to auto."
        )
    elif wide:
        yield (
            "Most pairs are dependent, so the fitted null of the local FDR is over twice as wide "
            f"as chance, and it selects only edges that stand out from the rest. {remedy}"
        )
