"""Direction from third moments, in a form that delay, gain, noise and saturation cannot give.

For a pair that is aligned in time and standardised, let a, b, c and d be the means of x^3, x^2 y,
x y^2 and y^3, and r the correlation. If x drives y and has skewness k, then b - c = k (r - r^2).
If each drives the other alike, b = c. Two things unbalance such a pair, and each shows in a and d:

- Gaussian noise has no third moment, but shrinks a region's signal. The two signals' scales are
  then in the ratio g = cbrt(a / d), and b / sqrt(g) - c sqrt(g) is 0 again.
- A response that saturates lowers the skewness. To first order,
  b - c - (a - d) (2 r - r^2) / 3 is 0 again.

A direction must hold under both readings.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.alignment import Pairs, Wave
from bidsconn.models.skewness.sample import mean_product, unit
from bidsconn.timeseries import Array

#: The least share of a one-way path's asymmetry that counts as a direction.
MARGIN = 0.45

_MOST_FOLDS = 40
_MOST_SCALE = 1.6  # of one region's signal to another's: noise of 0 against 1.25 times the signal
_LEAST_SKEWNESS = 0.2
_OPPOSED = -0.2  # a subject's correlation, against the cohort's sign
_VARYING, _ALL_VARYING = (
    0.15,
    0.06,
)  # correlation of the amplitudes, in a pair and in the median one
_CANCELLING = 4.0  # times a one-way path's asymmetry
_CHUNK = 2**15

# The rows of the moments. Those of odd order in y are taken with the sign of the coupling.
_A, _B, _C, _D, _R, _ONE_WAY, _BENT, _REST_X, _REST_Y, *_SWINGS = range(12)


class Terms(NamedTuple):
    """(subjects, blocks, rows, pairs) ``values``, and their (subjects, blocks, pairs) weights."""

    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Folds:
    """(folds, ..., pairs) ``sums`` of subjects' values, and the (folds, pairs) ``weights`` summed.

    The folds are independent. The even ones are one half of the cohort, the odd ones the other.
    """

    sums: Array
    weights: Array

    @classmethod
    def of(cls, terms: Terms, units: Sequence[int]) -> "Folds":
        """``units`` numbers the subjects' independent units from 0. Each block counts as one."""
        _, blocks, *shape = terms.values.shape
        count = min((max(units) + 1) * blocks, _MOST_FOLDS)
        sums, weights = np.zeros((count, *shape)), np.zeros((count, shape[-1]))
        for number, values, weight in zip(units, terms.values, terms.weights, strict=True):
            for block in range(blocks):
                sums[(number * blocks + block) % count] += values[block] * weight[block]
                weights[(number * blocks + block) % count] += weight[block]
        return cls(sums, weights)

    @property
    def freedom(self) -> Array:
        """Degrees of freedom of each pair's standard errors."""
        return np.asarray(((self.weights > 0).sum(axis=0) - 1).clip(1))

    def mean(self, folds: slice = slice(None)) -> Array:
        """(rows, pairs) means over some folds."""
        return np.asarray(self.sums[folds].sum(0) / self.weights[folds].sum(0).clip(1e-12))

    def halves(self) -> tuple[Array, Array]:
        """The means in each half."""
        return self.mean(slice(0, None, 2)), self.mean(slice(1, None, 2))

    def error(self, statistic: Callable[[Array], Array]) -> Array:
        """The jackknife error of a function of the means; infinite with fewer than 3 folds."""
        rest = (self.weights.sum(axis=0) - self.weights).clip(1e-12)
        without = statistic((self.sums.sum(axis=0) - self.sums).swapaxes(0, 1) / rest)
        count, squares = self.freedom + 1, (without - statistic(self.mean())) ** 2
        error = np.sqrt(squares.sum(axis=0) * self.freedom / count)
        return np.where((count > 2) & (error > 1e-9), error, np.inf)

    def t(self, statistic: Callable[[Array], Array]) -> Array:
        """A function of the means over its error."""
        return np.asarray(statistic(self.mean()) / self.error(statistic))

    def p_above(self, t: Array) -> Array:
        """One-sided p-values."""
        return np.asarray(special.stdtr(self.freedom, -t))


@dataclass(frozen=True, eq=False)
class Moments:
    """What third moments say of each pair; all are (pairs,) arrays.

    Attributes
    ----------
    value, error, freedom
        The asymmetry as corrected for noise, its standard error, and that one's degrees of freedom.
    sign
        1 where the first region looks like the source, else -1. What follows is for that direction.
    size
        The asymmetry, as a share of what a one-way path would give.
    t, p
        Its test, under the less favourable reading; two-sided.
    repeats
        Each half of the cohort has at least half the margin.
    skewed
        The pair has bursts that go up, as the rule needs.
    varying
        The two have their large swings together, as when the coupling comes and goes.
    both_ways
        The pair is skewed enough to show a one-way path, and shows two.
    """

    value: Array
    error: Array
    freedom: Array
    sign: Array
    size: Array
    t: Array
    p: Array
    repeats: Flags
    skewed: Flags
    varying: Flags
    both_ways: Flags

    @property
    def leaning(self) -> Flags:
        """Pairs that would have a direction if the test and the halves bore it out."""
        return np.asarray(self.skewed & ~self.varying & ~self.both_ways & (self.size > MARGIN))

    def directed(self, alpha: float) -> Flags:
        """Pairs whose direction holds, at this false discovery rate."""
        return np.asarray(self.leaning & self.repeats & (fdr(self.p) < alpha))


def moment_terms(
    waves: Sequence[Wave], pairs: Pairs, lag: Array, peak: Array, blocks: int = 1
) -> Terms:
    """The moments of each subject, or of so many ``blocks`` of their series.

    The pairs are aligned by their ``lag``, at which the cohort's correlation is ``peak``.
    """
    values = np.empty((len(waves), blocks, _SWINGS[-1] + 1, len(lag)))
    weights = np.empty((len(waves), blocks, len(lag)))
    for own, weight, wave in zip(values, weights, waves, strict=True):
        for part, block, x, y in _aligned(wave, pairs, lag, blocks):
            own[block, :, part] = _moments(x, y, peak[part])
            weight[block, part] = wave.present[pairs[:, part]].all(axis=0) * np.sqrt(len(x))
    return Terms(values, weights)


def third_moments(terms: Terms, units: Sequence[int]) -> Moments:
    """The evidence on each pair. ``units`` numbers the independent subjects or families from 0."""
    folds = Folds.of(terms, units)
    mean = folds.mean()
    sign = np.where(_despite_noise(mean) < 0, -1.0, 1.0)
    t = np.minimum(sign * folds.t(_despite_noise), sign * folds.t(_despite_saturation))
    expected = _expected(mean)
    repeats = [
        (sign * _despite_noise(half) > MARGIN / 2 * expected)
        & (sign * _despite_saturation(half) > 0)
        for half in folds.halves()
    ]
    size = sign * _despite_noise(mean) / expected
    skewed, varying = _bursts_go_up(folds, sign), _varying(folds, sign, size)
    return Moments(
        value=_despite_noise(mean),
        error=folds.error(_despite_noise),
        freedom=folds.freedom,
        sign=sign,
        size=size,
        t=t,
        p=np.minimum(2 * folds.p_above(t), 1),
        repeats=repeats[0] & repeats[1],
        skewed=skewed,
        varying=varying,
        both_ways=~varying & (_balanced(folds, sign) | (skewed & _cancelling(folds, sign))),
    )


def _aligned(
    wave: Wave, pairs: Pairs, lag: Array, blocks: int
) -> Iterator[tuple[slice, int, Array, Array]]:
    """(samples, pairs) series x and y, for some pairs and one block at a time."""
    step = max(1, _CHUNK // len(wave.valid))
    for part in (slice(start, start + step) for start in range(0, len(lag), step)):
        x = wave.earlier(pairs[0, part], -lag[part] / 2).T
        y = wave.earlier(pairs[1, part], lag[part] / 2).T
        if blocks == 1:
            yield part, 0, x, y
            continue
        pieces = zip(np.array_split(x, blocks), np.array_split(y, blocks), strict=True)
        for block, (own_x, own_y) in enumerate(pieces):
            yield part, block, unit(own_x), unit(own_y)


def _moments(x: np.ndarray, y: np.ndarray, pooled_r: Array) -> Array:
    xx, yy, r = x * x, y * y, mean_product(x, y).clip(-0.999, 0.999)
    a, b, c, d = mean_product(xx, x), mean_product(xx, y), mean_product(yy, x), mean_product(yy, y)
    side = np.where(pooled_r < 0, -1, 1)
    side = np.where(side * r < _OPPOSED, -side, side)
    rest_x, rest_y = x - r * y, y - r * x
    even = r / (1 + np.sqrt(1 - r * r))
    unmixed = ((x, rest_y), (y, rest_x), (x - even * y, y - even * x))
    return np.array(
        [
            *(a, side * b, side * c, d, r),
            side * (r - r * r),
            side * (a - d) * (2 * r - r * r) / 3,
            (a - 3 * r * b + 3 * r * r * c - r**3 * d) / (1 - r * r) ** 1.5,
            (d - 3 * r * c + 3 * r * r * b - r**3 * a) / (1 - r * r) ** 1.5,
            *(mean_product(unit(np.abs(u)), unit(np.abs(v))) for u, v in unmixed),
        ]
    )


def _despite_noise(m: Array) -> Array:
    """The scales' ratio is kept to what noise can do, and is at its limit where a or d is not
    positive."""
    ratio = np.cbrt(m[_A].clip(1e-3) / m[_D].clip(1e-3))
    root = np.sqrt(ratio.clip(1 / _MOST_SCALE, _MOST_SCALE))
    return np.asarray(m[_B] / root - m[_C] * root)


def _despite_saturation(m: Array) -> Array:
    return np.asarray(m[_B] - m[_C] - m[_BENT])


def _expected(m: Array) -> Array:
    """The asymmetry of a one-way path with this correlation and skewness."""
    skewness = np.maximum(np.abs(m[_A]), np.abs(m[_D])).clip(_LEAST_SKEWNESS)
    return np.asarray(skewness * m[_ONE_WAY].clip(0.02))


def _bursts_go_up(folds: Folds, sign: Array) -> Flags:
    """The source, or the target's own part, is skewed to the right. Else the rule is reversed."""
    source = folds.t(lambda m: np.where(sign > 0, m[_A], m[_D]))
    own = folds.t(lambda m: np.where(sign > 0, m[_REST_Y], m[_REST_X]))
    return np.asarray(fdr(folds.p_above(np.maximum(source, own))) < 0.01)


def _varying(folds: Folds, sign: Array, size: Array) -> Flags:
    """Amplitudes that go together, where steady coupling would leave independent parts.

    A pair that leans is unmixed as its direction says, and any other as suits it best.
    """

    def best(m: Array) -> Array:
        return np.asarray(m[_SWINGS].min(axis=0))

    def own(m: Array) -> Array:
        return np.where(size > MARGIN, np.where(sign > 0, m[_SWINGS[0]], m[_SWINGS[1]]), best(m))

    clear = folds.t(own) > 2
    everywhere = clear.any() and np.median(clear * best(folds.mean())) > _ALL_VARYING
    return np.asarray(clear & (own(folds.mean()) > _VARYING) | everywhere)


def _balanced(folds: Folds, sign: Array) -> Flags:
    """Both regions and both mixed moments are skewed, and the asymmetry is under the margin."""
    skewed = folds.t(lambda m: np.minimum(m[_A], m[_D])) > 3
    carried = folds.t(lambda m: np.minimum(m[_B], m[_C])) > 3
    own = folds.t(lambda m: np.minimum(m[_REST_X], m[_REST_Y])) > 3

    def short(m: Array) -> Array:
        return np.asarray(
            MARGIN * np.minimum(m[_A], m[_D]) * m[_ONE_WAY] - sign * _despite_noise(m)
        )

    return np.asarray(skewed & carried & own & (folds.p_above(folds.t(short)) < 0.05))


def _cancelling(folds: Folds, sign: Array) -> Flags:
    """Far more asymmetry than the correlation allows: two paths of opposite sign."""

    def excess(m: Array) -> Array:
        skewness = np.maximum(np.maximum(m[_A], m[_D]), 0.5)
        return np.asarray(sign * _despite_noise(m) - _CANCELLING * skewness * np.abs(m[_ONE_WAY]))

    return np.asarray(folds.p_above(folds.t(excess)) < 0.01)
