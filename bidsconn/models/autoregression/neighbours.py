"""Granger tests given a few well-chosen series, for more regions than one model can carry.

The test of a source holds fixed the target's own past and that of:

- the leading principal components, which carry what many regions share;
- the target's parents: the regions that predict it beyond doubt, found one at a time;
- the source's nearest neighbours, for which it could otherwise stand in.

Choosing series for both ends follows the double selection of Belloni, Chernozhukov and Hansen
(2014): a series must be missed twice before it biases a test.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bidsconn.models.autoregression.least_squares import COLLINEAR, Sets, design, sample_size
from bidsconn.models.autoregression.order import rows_needed
from bidsconn.timeseries import Array, TimeSeries, orthonormal

MOST_COMPONENTS, MOST_PARENTS, NEAREST = 6, 8, 2

_REGIONS_A_COMPONENT = 10
_FALSE_PARENTS = 0.05  # expected for each target
_LOAD = 0.04  # of a whole model, as in Problem.load
_MOST_PERSISTENCE = 0.03  # of the rows, for each series; beyond that lies drift
_RIDGE = 1e-10  # leaves a series that is in a model twice a pivot, and nothing to explain


class Tests(NamedTuple):
    """``[source, target]`` results; NaN where the source is a sum of what is held fixed.

    ``gain`` is the rise in the residual sum of ``squares`` without the source's past, as a share
    of that sum. ``coefficients`` and ``t`` have a last axis for the source's lags.
    """

    gain: Array
    squares: Array
    freedom: Array
    coefficients: Array
    t: Array


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """What the tests hold fixed, and the rows that they all use.

    Attributes
    ----------
    past : (rows, lags, regions) array
        Lags 1, 2 ... of the series; ``now`` is (rows, regions).
    components : (regions, components) array
    nearest : (regions, neighbours) array
    parents
        For each target, in order of entry.
    evidence
        Independent rows, less one for each run.
    persistence
        The rows that a series in a model costs beyond its parameters: 2 a^2 / (1 - a^2) at
        autocorrelation a, by Bartlett's formula. Uncounted, they make the F test too liberal.
    """

    past: Array
    now: Array
    components: Array
    nearest: Sets
    parents: tuple[tuple[int, ...], ...]
    evidence: int
    persistence: float

    def tests(self, order: int, own_order: int) -> Tests:
        """Test every source at this order."""
        equations = _Equations(self, order, own_order)
        columns = [equations.test(*each) for each in enumerate(self.parents)]
        return Tests(*(np.stack(parts, axis=1) for parts in zip(*columns, strict=True)))

    def residuals(self, order: int, own_order: int) -> Array:
        """(rows, targets) errors of predicting from the own past, components and parents."""
        past, now = _without_components(self, order, own_order)
        for target, parents in enumerate(self.parents):
            others = past[:order, parents].reshape(-1, now.shape[1])
            given = np.vstack([past[:, target], others])
            weights = np.linalg.solve(_ridged(given @ given.T, now.shape[1]), given @ now[target])
            now[target] -= weights @ given
        return now.T


def nearest(series: TimeSeries, lags: int) -> tuple[Sets, Sets]:
    """For each region, the two that correlate with it most at any lag; and the two that lead it.

    The second are judged by what the regions' own past leaves unexplained.
    """
    rows = design(series, lags).transpose(1, 2, 0).copy()
    closeness = np.abs(rows @ rows[-1].T).max(axis=0)
    past, now = rows[:-1].swapaxes(0, 1), rows[-1][..., None]
    weights = np.linalg.solve(_ridged(past @ past.mT, now.shape[1]), past @ now)
    errors = np.zeros(series.values.shape)
    errors[series.lag_rows(lags)] = (now - past.mT @ weights)[..., 0].T
    fresh = series.lagged(lags, errors / errors.std(axis=0).clip(_RIDGE)).transpose(1, 2, 0).copy()
    leads = np.abs(fresh[0] @ fresh[1:].mT).max(axis=0)
    return _best(np.maximum(closeness, closeness.T)), _best(leads)


def _best(scores: Array) -> Sets:
    np.fill_diagonal(scores, -1)
    return np.argsort(-scores, axis=1)[:, : min(NEAREST, len(scores) - 1)]


def neighbourhoods(
    series: TimeSeries, near: Sets, load: float, order: int, own_order: int, lags: int
) -> Neighbourhoods:
    """Choose what to hold fixed, on the rows that have ``lags`` lags.

    Each further series adds ``load``, and makes the F test a little too liberal. So short and
    persistent series get fewer components and neighbours.
    """
    data, (rows, runs) = design(series, lags), sample_size(series, lags)
    sizes = range(2, 3 + MOST_COMPONENTS + MOST_PARENTS + NEAREST)
    spare = sum(rows_needed(size, order, runs + own_order - order) <= rows for size in sizes[1:])
    fixed = int(min(spare / 2, max(_LOAD / max(load, 1e-9) - 2, 2)))
    components = _components(data[:, -1], load, (fixed + 1) // 2)
    near = near[:, : fixed - components.shape[1]]
    most = min(MOST_PARENTS, spare - components.shape[1] - near.shape[1])
    persistence = min(2 * load, _MOST_PERSISTENCE) * rows
    found = Neighbourhoods(
        data[:, :-1], data[:, -1], components, near, (), rows - runs, persistence
    )
    equations = _Equations(found, order, own_order)
    return replace(found, parents=tuple(equations.parents(j, most) for j in range(len(near))))


def _components(values: Array, load: float, most: int) -> Array:
    """The leading eigenvectors that independent series would not give (Marchenko-Pastur)."""
    count, width = values.shape
    sizes, vectors = np.linalg.eigh(values.T @ values / count)
    noise = (1 + np.sqrt(width * (1 / count + 2 * load))) ** 2
    kept = min(int((sizes > noise).sum()), most, MOST_COMPONENTS, width // _REGIONS_A_COMPONENT)
    return vectors[:, width - kept :]


def _without_components(given: Neighbourhoods, order: int, own_order: int) -> tuple[Array, Array]:
    """(lags, regions, rows) past and (regions, rows) present, less their fit to the components."""
    count, _, width = given.past.shape
    basis = orthonormal((given.past[:, :order] @ given.components).reshape(count, -1))
    flat = np.vstack([given.past[:, :own_order].reshape(count, -1).T, given.now.T])
    flat -= (flat @ basis) @ basis.T
    return flat[:-width].reshape(own_order, width, count), flat[-width:]


def _ridged(products: Array, rows: int) -> Array:
    return products + _RIDGE * rows * np.eye(products.shape[-1])


class _Equations:
    """Cross-products from which any target's equation is solved without going back to the rows.

    Column ``lag x regions + region`` is a source's lag, and the last one is the target now. What
    is held fixed is a (series held, columns) ``root``, whose products are what it explains.
    """

    def __init__(self, given: Neighbourhoods, order: int, own_order: int) -> None:
        past, now = _without_components(given, order, own_order)
        width, self.rows = now.shape
        sources = past[:order].reshape(-1, self.rows)
        own = np.concatenate([past, now[None]]).transpose(1, 0, 2)
        self.products, self.own = sources @ sources.T, _ridged(own @ own.mT, self.rows)
        later = np.vstack([*past[order:], now]) @ sources.T
        self.with_own = np.vstack([self.products, later]).reshape(own_order + 1, width, -1)
        self.columns = np.arange(order) * width + np.arange(width)[:, None]
        self.wider = self.columns[np.column_stack([given.nearest, np.arange(width)])]
        self.wider = self.wider.reshape(width, -1)
        self.blocks = self._blocks(self.wider)
        self.evidence, self.persistence = given.evidence, given.persistence
        self.components, self.own_order = given.components.shape[1], own_order

    def parents(self, target: int, most: int) -> tuple[int, ...]:
        """Add the best predictor while it passes Bonferroni's test."""
        (width, order), found = self.columns.shape, list[int]()
        root = self._own_root(target)
        left = self._left(self.blocks[:, -order - 1 :, -order - 1 :], self.columns, target, root)
        while len(found) < most:
            factors = np.linalg.cholesky(left)
            gain = np.nan_to_num(self._gain(np.asarray(factors, np.float64)))
            best, freedom = int(gain.argmax()), self._freedom(len(root))
            if special.fdtrc(order, freedom, gain[best] * freedom / order) > _FALSE_PARENTS / width:
                break
            found.append(best)
            root = self._holding(root, self.columns[best], target)
            left -= self._explained(root[-order:], self.columns)
        return tuple(found)

    def test(self, target: int, parents: tuple[int, ...]) -> Tests:
        """(sources,) tests. A parent is tested given the other parents."""
        root = self._own_root(target)
        own = len(root)
        if parents:
            root = self._holding(root, self.columns[list(parents)].ravel(), target)
        factors, held = self._factors(self._left(self.blocks, self.wider, target, root))
        held += len(root)
        if parents:
            others = [[p for p in parents if p != source] for source in parents]
            columns = np.hstack(
                [self.columns[np.array(others, np.intp)].reshape(len(parents), -1),
                 self.wider[list(parents)]]
            )  # fmt: skip
            left = self._left(self._blocks(columns), columns, target, root[:own])
            factors[list(parents)], held[list(parents)] = self._factors(left)
            held[list(parents)] += own
        gain, squares = self._gain(factors), factors[:, -1, -1] ** 2
        freedom = np.where(np.isnan(gain), np.nan, self._freedom(held))
        inverse = np.linalg.inv(factors[:, :-1, :-1])
        b = np.where(np.isnan(gain)[:, None], np.nan, (factors[:, -1:, :-1] @ inverse)[:, 0])
        variance = (inverse**2).sum(axis=1) * (squares / freedom)[:, None]
        return Tests(gain, squares, freedom, b, b / np.sqrt(variance))

    def _freedom(self, held: Array | int) -> Array:
        """Residual degrees of freedom, with so many columns held fixed beside the components."""
        order = self.columns.shape[1]
        others = (held - self.own_order) / order + self.components + 1
        left = self.evidence - self.own_order - others * order - (others + 1) * self.persistence
        return np.asarray(np.maximum(np.round(left), 1))

    def _own_root(self, target: int) -> Array:
        own = self.own[target]
        products = np.column_stack([self.with_own[:-1, target], own[:-1, -1]])
        return np.asarray(np.linalg.inv(np.linalg.cholesky(own[:-1, :-1])) @ products)

    def _holding(self, root: Array, columns: Sets, target: int) -> Array:
        """The root with more columns held fixed."""
        products = np.column_stack([self.products[columns], self.with_own[-1, target, columns]])
        products -= root[:, columns].T @ root
        factor = np.linalg.cholesky(_ridged(products[:, columns], self.rows))
        return np.vstack([root, np.linalg.inv(factor) @ products])

    def _blocks(self, columns: Sets) -> Array:
        """For each row of columns their cross-products, with room for those of the target."""
        blocks = np.zeros((len(columns), columns.shape[1] + 1, columns.shape[1] + 1))
        blocks[:, :-1, :-1] = self.products[columns[:, :, None], columns[:, None]]
        return _ridged(blocks, self.rows)

    def _left(self, blocks: Array, columns: Sets, target: int, root: Array) -> Array:
        """The lower triangles of the blocks with the target's row, less what the root explains."""
        left = blocks - self._explained(root, columns)
        left[:, -1, :-1] += self.with_own[-1, target][columns]
        left[:, -1, -1] += self.own[target, -1, -1]
        return left

    @staticmethod
    def _explained(root: Array, columns: Sets) -> Array:
        parts = root.T.copy()[np.column_stack([columns, np.full(len(columns), -1)])]
        return np.asarray(parts @ parts.mT.copy())

    def _factors(self, left: Array) -> tuple[Array, np.ndarray]:
        """Cholesky factors of the source and target, and how many other columns counted."""
        factors, last = np.linalg.cholesky(left), self.columns.shape[1] + 1
        counted = np.einsum("sii->si", factors)[:, :-last] ** 2 > COLLINEAR * self.rows
        return np.asarray(factors[:, -last:, -last:], np.float64), counted.sum(axis=1)

    def _gain(self, factors: Array) -> Array:
        pivots = np.einsum("sii->si", factors) ** 2
        gain = (factors[:, -1, :-1] ** 2).sum(axis=1) / pivots[:, -1]
        return np.where(pivots.min(axis=1) > COLLINEAR * self.rows, gain, np.nan)
