"""A term's statistic for many permutations and outcomes at once, as matrix products.

V is quadratic in the data. It is a weighted sum of the products of a cluster's values, less ``b``
times some linear sums, so no permutation's residuals are ever formed.
"""

import functools
from collections.abc import Iterator

import numpy as np

from bidsconn.stats.exchange import Draws, Exchange, among, centred_by
from bidsconn.stats.outcomes import Index
from bidsconn.stats.pooled import evened
from bidsconn.stats.sandwich import Term, members
from bidsconn.timeseries import Array

#: Clusters also change sign when permutation alone cannot move this share of the tested term:
#: when they have many sizes, or their size goes with the term.
_MOST_FIXED = 0.2
_SUMS, _BLOCK, _MOST_VALUES = 1024, 512, 2_000_000


def rare(raw: Array, reduced: Array) -> np.ndarray:
    """Flags for outcomes that rest on a minority of scans: most ``raw`` values are near 0.

    Their residuals must not be permuted among clusters of several sizes. If a nuisance regressor
    goes with the size, as the session does when people drop out, the error of its fitted effect
    shifts every permuted b alike. That is lost in the spread of an ordinary outcome's F. But a
    rare one has nearly the same F in many permutations, and after the shift none reaches the
    observed F, even if that is 1. The values themselves hold no fitted effect, and keep the ties.
    """
    return np.asarray(np.median(np.abs(raw), axis=0) <= np.median(np.abs(reduced), axis=0) / 4)


class Shuffled:
    """The null distribution of some outcomes that are known for the same scans.

    ``spread`` is each scan's standard deviation, up to a factor. A residual is divided by its own,
    and multiplied by that of the place that it goes to. The ``raw`` values of :func:`rare` outcomes
    are moved as they are, in place of the residuals, unless clusters must change sign.
    """

    def __init__(
        self,
        term: Term,
        reduced: Array,
        rows: Index,
        exchange: Exchange,
        spread: Array | None,
        raw: Array | None = None,
    ) -> None:
        self._term, self._rows, self._whole = term, rows, exchange.whole(rows)
        orbits, tested = exchange.orbits[rows], term.basis[:, : term.rank]
        fixed = 1 - np.linalg.svd(centred_by(orbits, tested), compute_uv=False).min() ** 2
        self._flipped = ~self._whole | (fixed > _MOST_FIXED and not exchange.nesting.independent)
        if raw is not None and not self._flipped.all():
            reduced, spread = raw, None
        scale = np.ones((len(rows), 1)) if spread is None else spread[rows, None]
        self._data = reduced if spread is None else evened(term, reduced, spread[rows])
        self._squares = np.einsum("s,so,so->o", scale[:, 0] ** 2, self._data, self._data)
        self._scores = (scale * term.scores).T
        self._pairs = _pairs(term.nesting.clusters) if term.scores.any() else None

        turn = np.eye(term.basis.shape[1])
        if spread is None and raw is None and not self._flipped.any():
            turn = _movable(term, orbits)
        self._regressors = turn.shape[1]
        sums = [scale * term.basis @ turn, *(scale * own @ turn for own in _corrections(term))]
        self._own = slice(term.rank)
        if spread is not None and not self._flipped.all():
            self._own = slice(-term.rank, None)
            sums.append(_recentred(scale * tested, orbits))
        self._sums, self._mix = _fewest(np.hstack(sums))

    def blocks(
        self, draws: Draws, wanted: Index | None = None
    ) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Some draws, some of the ``wanted`` outcomes, and their b and V.

        b is (rank, draws, outcomes), and V is (entries, draws, outcomes).
        """
        slots, signs = among(draws, self._rows, self._whole, self._flipped)
        data = self._data if wanted is None else self._data[:, wanted]
        squares = self._squares if wanted is None else self._squares[wanted]
        longest = len(data) if self._pairs is None else len(self._pairs[0])
        weights = len(self._sums) + 3 * len(self._term.entries) * (self._pairs is not None)
        alone = longest == len(data)  # then the weights of V are only looked up
        few = data.shape[1] < (weights - 2 * len(self._term.entries) * alone) / 2
        moved = data.shape[1] if few else weights
        step = max(min(_SUMS // moved, _MOST_VALUES // (moved * longest)), 8)
        width = int(np.clip(_MOST_VALUES // longest, 32, _BLOCK))
        for start in range(0, len(slots), step):
            some = slice(start, start + step)
            part = Draws(slots[some], None if signs is None else signs[some])
            sums = self._moving_data(part, data) if few else self._moving_design(part, data, width)
            for columns, linear, quadratic in sums:
                yield some, columns, *self._moments(linear, quadratic, squares[columns])

    def _moving_design(
        self, draws: Draws, data: Array, width: int
    ) -> Iterator[tuple[slice, Array, Array | None]]:
        linear = np.take(self._sums, draws.slots, axis=1)
        if draws.signs is not None:
            linear *= draws.signs
        alone = self._pairs is not None and len(self._pairs[0]) == len(data)
        if self._pairs is not None and alone:
            weights = np.take(self._unmoved, draws.slots, axis=1)
        elif self._pairs is not None:
            weights = self._weights(*(draws.slots[:, ends] for ends in self._pairs))
        for start in range(0, data.shape[1], width):
            columns, quadratic = slice(start, start + width), None
            block = data[:, columns]
            if self._pairs is not None:
                products = block**2 if alone else block[self._pairs[0]] * block[self._pairs[1]]
                quadratic = _times(weights, products)
            yield columns, _times(linear, block), quadratic

    def _moving_data(
        self, draws: Draws, data: Array
    ) -> Iterator[tuple[slice, Array, Array | None]]:
        """The same sums; faster when there are fewer outcomes than sums."""
        count, scans = draws.slots.shape
        moved = np.empty((scans, count, data.shape[1]))
        signs = 1.0 if draws.signs is None else draws.signs[..., None]
        moved[draws.slots, np.arange(count)[:, None]] = signs * data
        quadratic = None
        if self._pairs is not None:
            first, second = self._pairs
            quadratic = _mixed(self._unmoved, moved[first] * moved[second])
        yield slice(None), _mixed(self._sums, moved), quadratic

    @functools.cached_property
    def _unmoved(self) -> Array:
        assert self._pairs is not None
        return self._weights(*self._pairs)

    def _weights(self, first: Index, second: Index) -> Array:
        left, right = (np.take(self._scores, ends, axis=1) for ends in (first, second))
        return self._term.products(left, right) * np.where(first == second, 1.0, 2.0)

    def _moments(self, sums: Array, v: Array | None, squares: Array) -> tuple[Array, Array]:
        if self._mix is not None:
            sums = _mixed(self._mix, sums)
        b = sums[: self._regressors]
        if v is not None:
            corrections = sums[len(b) : len(b) * (1 + len(v))].reshape(len(v), *b.shape)
            v -= np.einsum("eqdo,qdo->edo", corrections, b)
        if v is None or self._term.pooled.any():
            errors = squares - np.einsum("qdo,qdo->do", b, b)
            pooled = self._term.pooled_entries()[:, None, None] * errors
            v = pooled if v is None else v + pooled
        return sums[self._own], v


def _mixed(weights: Array, stack: Array) -> Array:
    return np.asarray(np.tensordot(weights, stack, 1), np.float64)


def _times(weights: Array, block: Array) -> Array:
    return (weights.reshape(-1, len(block)) @ block).reshape(*weights.shape[:2], -1)


def _pairs(clusters: Index) -> tuple[Index, Index]:
    """Each scan with itself, in order, and then each two scans of a cluster."""
    found = [np.tile(np.arange(len(clusters)), (2, 1))]
    for rows in members(clusters):
        found.append(
            np.array([rows[:, ends].ravel() for ends in np.triu_indices(rows.shape[1], 1)])
        )
    first, second = np.hstack(found)
    return first, second


def _corrections(term: Term) -> list[Array]:
    """For each entry of V, the (scans, regressors) ``L`` whose ``b'L'y`` fitting takes away."""
    if not term.scores.any():
        return []
    shared = term.leverages()
    crossed = 2 * term.products(term.scores.T[..., None], shared[:, term.nesting.clusters])
    if len(term.entries) == 1:
        squares = [np.tensordot(shared, shared, ([0, 1], [0, 1])) / term.rank]
    else:
        squares = [shared[j].T @ shared[k] for j, k in term.entries]
    return [own - term.basis @ square for own, square in zip(crossed, squares, strict=True)]


def _movable(term: Term, orbits: Index) -> Array:
    """A rotation of the basis that drops what is 0 in every permutation, such as sites' means."""
    _, singular, right = np.linalg.svd(centred_by(orbits, term.basis[:, term.rank :]), False)
    kept = right[singular > 1e-8].T
    turn = np.eye(term.basis.shape[1], term.rank + kept.shape[1])
    turn[term.rank :, term.rank :] = kept
    return turn


def _recentred(tested: Array, orbits: Index) -> Array:
    """Weights that keep their variance, but lose the part that no permutation moves."""
    centred = centred_by(orbits, tested)
    lower = np.linalg.cholesky(tested.T @ tested)
    whitened = np.linalg.solve(lower, centred.T).T
    left, _, right = np.linalg.svd(whitened, full_matrices=False)
    return np.asarray(left @ right @ lower.T)


def _fewest(weights: Array) -> tuple[Array, Array | None]:
    """(sums, scans) weights; far fewer, and how to mix them, in a design with few cells."""
    left, singular, right = np.linalg.svd(weights, full_matrices=False)
    kept = singular > 1e-13 * singular[0]
    if kept.sum() * (len(weights) + 2 * weights.shape[1]) > 0.7 * weights.size:
        return np.ascontiguousarray(weights.T), None
    return np.ascontiguousarray(left[:, kept].T), right[kept].T * singular[kept]
