"""What :func:`~bidsconn.models.granger` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidsconn.models.autoregression.signed import SetSummary, SignedPaths
from bidsconn.timeseries import Array


@dataclass(frozen=True, eq=False)
class Checks:
    """Tests of the assumptions. A matrix holds, for each pair, the value of the model it is in.

    Attributes
    ----------
    radius : (regions, regions) array
        Largest modulus of the model's roots; the model is stationary when it is under 1. NaN given
        the neighbours, where each pair has an equation and no system.
    whiteness_p : (regions, regions) array
        Portmanteau test that the residuals are white. Of more than 2,016 pairwise models (64
        regions), a sample gets this and ``radius``, and the others NaN. Given the neighbours, it
        tests the target's residuals.
    dickey_fuller : (regions,) array
        Augmented Dickey-Fuller statistic of each series.
    stationary : (regions,) array
        1 where that test rejects a unit root at 5%, else 0.
    """

    radius: Array
    whiteness_p: Array
    dickey_fuller: Array
    stationary: Array


@dataclass(frozen=True, eq=False)
class GrangerResult:
    """Matrices are (regions, regions), ``[source, target]``; NaN on the diagonal and if missing.

    Attributes
    ----------
    causality
        ln(residual variance without the source's past / with it).
    f, p, p_fdr
        The F test of that, and its p-value adjusted over all ordered pairs.
    selected
        True where ``p_fdr`` is under ``alpha``.
    delta
        ``causality`` less that of the reverse direction.
    order, freedom
        The order, and the residual degrees of freedom: those of the F tests. With
        ``order_per_pair``, of the commonest order; given the neighbours, the median.
    criteria
        By name, the criterion at orders 1, 2 ...; of pairwise models, its mean.
    checks
        Stationarity and whiteness.
    frequencies : (frequencies,) array
        In Hz, or in cycles a volume when the repetition time is unknown.
    spectrum : (regions, regions, frequencies) array
        Geweke's causality at those frequencies.
    warnings
        What to doubt, in whole sentences.
    pair_order, pair_freedom
        The order and the residual degrees of freedom of each pair's own test.
    chosen_by
        The criterion that chose the order; None when it was given.
    step
        The volumes in one lag: above 1 for low-passed series. Orders count such steps.
    given
        What the tests held fixed: ``"all"`` regions, the pair's ``"neighbours"``, or ``"none"``.
    """

    regions: tuple[str, ...]
    causality: Array
    f: Array
    p: Array
    p_fdr: Array
    selected: NDArray[np.bool_]
    delta: Array
    order: int
    freedom: int
    criteria: Mapping[str, Array]
    checks: Checks
    frequencies: Array
    spectrum: Array
    warnings: tuple[str, ...]
    _paths: Callable[[], SignedPaths] = field(repr=False)
    _by_size: Callable[[], tuple[SetSummary, ...]] = field(repr=False)
    pair_order: Array = field(default_factory=lambda: np.empty((0, 0)))
    pair_freedom: Array = field(default_factory=lambda: np.empty((0, 0)))
    chosen_by: str | None = None
    step: int = 1
    given: str = "all"

    @cached_property
    def paths(self) -> SignedPaths:
        """Order-1 signed path coefficients with their verdicts, computed on first use."""
        return self._paths()

    @cached_property
    def by_size(self) -> tuple[SetSummary, ...]:
        """Order and sign bias against the number of regions, computed on first use."""
        return self._by_size()
