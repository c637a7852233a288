"""Order-1 signed path coefficients (Chen et al. 2009), each with a verdict on its sign."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn.models.autoregression.least_squares import Fits, Sets, design, fit
from bidsconn.models.autoregression.order import Criterion, candidates, highest_order
from bidsconn.timeseries import Array, TimeSeries

#: What each verdict says, from the best to the worst.
VERDICTS = {
    "consistent": "order 1 is adequate, and the chosen-order model has the same sign",
    "unchecked": "the data are too few to try a second order",
    "underfitted": "order 1 is not adequate, although the chosen-order model has the same sign",
    "mixed": "order 1 is not adequate, and the chosen-order model has lags of both signs",
    "contradicted": "the strongest lag of the chosen-order model has the opposite sign",
}

#: Level of the tests behind a verdict. The order was chosen first, which makes 5% too lenient.
VERDICT_LEVEL = 0.01

_SET_SIZES = (2, 4, 8, 16, 32)
_FEW_SETS, _MOST_SETS = 15, 90
_BATCH = 2**16


@dataclass(frozen=True, eq=False)
class SignedPaths:
    """(regions, regions) matrices, ``[source, target]``. A sign says nothing about synapses.

    Attributes
    ----------
    coefficient
        The order-1 coefficient, in units of the target for each unit of the source.
    standardised
        The same in standard deviations.
    p, p_fdr
        Two-sided permutation test, and its adjusted value; NaN without permutations.
    order
        The order that the criterion chooses for the model that holds the pair; NaN where it is
        undefined at every order. The verdict then rests on the multivariate AICc's.
    adequate
        1 when order 1 is not rejected against the chosen order, else 0; NaN when unchecked.
    sign_agrees
        1 when the chosen-order model has this sign and no other, else 0.
    verdict
        ``consistent``, ``unchecked``, ``underfitted``, ``mixed`` or ``contradicted``; empty where
        there is no coefficient.
    permutations
        How many were drawn.
    """

    coefficient: Array
    standardised: Array
    p: Array
    p_fdr: Array
    order: Array
    adequate: Array
    sign_agrees: Array
    verdict: NDArray[np.str_]
    permutations: int


@dataclass(frozen=True)
class SetSummary:
    """Means over ``sets`` sets of ``regions`` neighbouring regions.

    ``order`` is by the analysis's criterion and ``order_bic`` by BIC, both at most
    ``highest_order``, and NaN where the criterion is undefined at every order. ``sign_bias`` is
    (A+ - A-) / (A+ + A-), for the numbers of positive and negative order-1 coefficients between
    regions; ``mean_path`` is their standardised mean.
    """

    regions: int
    sets: int
    order: float
    order_bic: float
    highest_order: int
    sign_bias: float
    mean_path: float


def lag_signs(fits: Fits) -> Array:
    """(sets, source, target, 2): the strongest lag's sign, and 1 if lags of both signs count."""
    return signs_of(fits.t_values().swapaxes(0, 1), fits.freedom)


def signs_of(t: Array, freedom: float) -> Array:
    """The same from t values that have the lags on their first axis."""
    limit = special.stdtrit(freedom, 1 - VERDICT_LEVEL / 2)
    high, low = t.max(axis=0), t.min(axis=0)
    return np.stack([np.sign(high + low), (high > limit) & (low < -limit)], axis=-1)


def judge(path: Array, signs: Array, adequate: Array) -> tuple[Array, NDArray[np.str_]]:
    """Whether each sign agrees with :func:`lag_signs` of the chosen order, and the verdict."""
    unknown = np.isnan(path * signs[..., 0])
    opposite, mixed = path * signs[..., 0] < 0, (signs[..., 1] == 1) & (adequate == 0)
    verdict = np.select(
        [np.isnan(path), opposite, mixed, adequate == 0, np.isnan(adequate) | unknown],
        ["", "contradicted", "mixed", "underfitted", "unchecked"],
        "consistent",
    )
    return np.where(unknown, np.nan, ~opposite & ~mixed), verdict


def permutation_p(
    series: TimeSeries, path: Array, *, conditional: bool, permutations: int, seed: int
) -> Array:
    """The paper's test of standardised order-1 coefficients: shuffle the order of the volumes.

    The volumes to be predicted are shuffled whole and within their run. Their predictors stay in
    place, so that one inverse serves every shuffle.
    """
    if not permutations:
        return np.full(path.shape, np.nan)
    rng, (past, now) = np.random.default_rng(seed), design(series, 1).transpose(1, 0, 2).copy()
    (count, width), squares = past.shape, past.T @ past
    runs = np.split(np.arange(count), np.flatnonzero(np.diff(series.run[series.lag_rows(1)])) + 1)
    weights = np.linalg.solve(squares, past.T) if conditional else past.T
    own, step = np.diag(squares), max(1, _BATCH // (width * max(width, count)))
    # Without conditioning, a coefficient is a numerator over its pair's determinant.
    observed = np.abs(path if conditional else path * (np.outer(own, own) - squares**2))
    observed /= np.sqrt(series.redundancy)  # shuffled rows do not repeat one another
    shuffles = np.hstack([rng.permuted(np.tile(run, (permutations, 1)), axis=1) for run in runs])
    beyond = np.zeros(path.shape)
    for start in range(0, permutations, step):
        null = weights @ now.take(shuffles[start : start + step], axis=0)
        if not conditional:
            null = own * null - squares * np.einsum("sii->si", null)[:, None]
        beyond += (np.abs(null) >= observed).sum(axis=0)
    return np.where(np.isnan(path), np.nan, (beyond + 1) / (permutations + 1))


def by_set_size(
    series: TimeSeries, criterion: Criterion, max_order: int, *, few: bool = False
) -> tuple[SetSummary, ...]:
    """Figures 1 to 4 of Zhang et al. (2016): order and sign bias against the number of regions.

    As there, a set is regions k, k + 1 ... around the end of the list, for up to 90 values of k;
    or for a ``few``, 15.
    """
    width = len(series.regions)
    sizes = sorted({min(size, width) for size in _SET_SIZES})
    count = min(width, _FEW_SETS if few else _MOST_SETS)
    starts = np.linspace(0, width, count, endpoint=False).astype(np.intp)
    summaries = []
    for size in sizes:
        sets = (starts[: 1 if size == width else None, None] + np.arange(size)) % width
        highest = highest_order(series, size, max_order)
        if highest and (summary := _summary(series, sets, criterion, highest)):
            summaries.append(summary)
    return tuple(summaries)


def _summary(
    series: TimeSeries, sets: Sets, criterion: Criterion, highest: int
) -> SetSummary | None:
    count, size = sets.shape
    first = np.concatenate([f.coefficients for f in fit(series, sets, np.ones(count, np.intp))])
    paths = first[:, 0, ~np.eye(size, dtype=bool)]
    usable = ~np.isnan(paths).any(axis=1)
    if not usable.any():
        return None
    tried = candidates(series, sets[usable], highest)
    return SetSummary(
        regions=size,
        sets=int(usable.sum()),
        order=_mean(tried.best(criterion)),
        order_bic=_mean(tried.best("bic")),
        highest_order=highest,
        sign_bias=float(np.sign(paths[usable]).mean()),
        mean_path=float(paths[usable].mean()),
    )


def _mean(orders: Array) -> float:
    return float(np.nanmean(orders)) if np.isfinite(orders).any() else np.nan
