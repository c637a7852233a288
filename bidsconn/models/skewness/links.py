"""Which regions are linked directly, once each is moved by its delay.

Left as they are, a late mediator would fail to explain the correlation that it carries.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bidsconn.models.skewness.adjacency import Flags, adjacencies, leaks
from bidsconn.models.skewness.alignment import Pairs, Wave, pair_lags, region_delays
from bidsconn.timeseries import Array

_NEIGHBOURS = 4  # by which a region's delay is first judged
_STRONG = 0.2
_MOST_NEGATIVE = 0.05  # of the pairs
_SINGULAR, _MANY = 0.1, 20
_RELIABLE = 2 / 3  # the least share of signal that is allowed for in a region between two others
_LEAST_SUM = 0.5  # variance of the regions' sum, as a share of that of independent ones
_LOPSIDED = 0.25  # asymmetry, beyond twice the correlation


#: The weakest conditional correlation that counts as a link, unless the caller says otherwise.
MIN_PARTIAL = 0.1
MIXED = "removing the mean of so few regions has mixed them"


class Search(NamedTuple):
    """A link's false discovery rate and weakest correlation; whether the global signal is gone."""

    alpha: float
    least: float
    centred: bool


@dataclass(frozen=True, eq=False)
class Links:
    """(regions, regions) matrices of the aligned series, and each region's ``delay`` in seconds.

    ``partial`` is the weakest conditional correlation, and ``p_fdr`` its test. ``centred`` says
    that a global signal was regressed out, as stated or by the look of them, and ``mixed`` that it
    was the mean of so few regions that each series now holds much of all the others.
    """

    delay: Array
    correlation: Array
    partial: Array
    p_fdr: Array
    adjacent: Flags
    centred: bool
    mixed: bool

    @property
    def pairs(self) -> Pairs:
        """The linked pairs, each once."""
        return np.array(np.nonzero(np.triu(self.adjacent)))

    def withheld(self, varying: Flags) -> np.ndarray:
        """Why each of ``pairs`` can have no arrow, or "". ``varying`` flags their coupling."""
        negative = self.centred & (self.correlation[*self.pairs] < 0)
        reasons: dict[str, Flags | bool] = {
            "the coupling varies over time": varying,
            MIXED: self.mixed,
            "removing the global signal can make a negative link": negative,
            "noise in a region between the two could make this link": self.relayed,
        }
        return np.select(list(reasons.values()), list(reasons), "")

    @property
    def relayed(self) -> Flags:
        """For each of ``pairs``, whether a noisy region between the two could have made it.

        Its noise raises their correlation above the product of their correlations with it.
        """
        first, second = self.pairs
        strength = np.where(self.adjacent, np.abs(self.partial), 0)
        between = np.minimum(strength[first], strength[second]) > strength[first, second, None]
        r = self.correlation
        through = between * r[first] * r[second] * np.sign(r[first, second, None])
        return np.asarray(np.abs(r[first, second]) * _RELIABLE < through.max(axis=1))

    @property
    def background(self) -> float:
        """The correlation that even the most distant pair has, as an input to all would give."""
        apart = self.correlation[np.triu(~self.adjacent, 1)]
        return max(float(apart.min()), 0.0) if len(apart) else 0.0


@dataclass(frozen=True, eq=False)
class _Pooled:
    """Mean correlations, mean E[x^2 y] - E[x y^2], and Bartlett's independent volumes."""

    correlation: Array
    asymmetry: Array
    effective: Array


def find_links(waves: Sequence[Wave], search: Search) -> Links:
    """Search by conditional independence.

    Series that sum to 0 have lost their own mean. That makes their negative correlations, and
    turns any conditioning on them against the true links, so only positive pairs are searched.
    """
    width, (alpha, least, centred) = len(waves[0].present), search
    given = _pooled(waves, np.zeros(width)).correlation
    delay = _delays(waves, given)
    pooled = _pooled(waves, delay)
    summed = bool(given.sum() < width and np.linalg.eigvalsh(given)[0] < _SINGULAR)
    adjacent, partial, p_fdr = adjacencies(
        pooled.correlation, pooled.effective, alpha=alpha, least=least, positive=summed
    )
    cancelling = _cancelling(pooled)
    strength = np.where(cancelling, 1, np.abs(partial))
    adjacent |= cancelling
    adjacent &= ~leaks(adjacent, strength)
    centred = (
        centred or summed or _pushed_down(pooled, np.where(strength > _STRONG, adjacent, False))
    )
    return Links(
        delay,
        pooled.correlation,
        partial,
        p_fdr,
        adjacent,
        centred,
        summed and width < _MANY,
    )


def _delays(waves: Sequence[Wave], correlation: Array) -> Array:
    width = len(correlation)
    strength = np.abs(correlation) - 2 * np.eye(width)
    near = strength >= np.sort(strength)[:, [-min(_NEIGHBOURS, width - 1)]]
    pairs = np.array(np.nonzero(np.triu(near | near.T, 1)))
    lag, peak = pair_lags(waves, pairs)
    return np.asarray(region_delays(pairs, peak, width) @ lag)


def _pooled(waves: Iterable[Wave], delay: Array) -> _Pooled:
    second, third, weights, variance = np.zeros((4, len(delay), len(delay)))
    for wave in waves:
        series, power = wave.earlier(slice(None), delay), np.abs(wave.spectrum.astype(complex)) ** 2
        weight = np.sqrt(series.shape[1])
        second += series @ series.T / weight
        third += (series * series) @ series.T / weight
        weights += weight * np.outer(wave.present, wave.present)
        variance += weight**2 * (power @ power.T) / (2 * wave.valid.mean())
    correlation = (second / weights.clip(1)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    effective = (weights**2 / variance.clip(1e-12)).clip(1)
    return _Pooled(correlation, (third - third.T) / weights.clip(1), effective)


def _cancelling(pooled: _Pooled) -> Flags:
    """Pairs whose two paths have opposite signs: no correlation to speak of, and much asymmetry.

    Their neighbours inherit some of it, so only a pair that has the most for both regions counts.
    """
    size = np.abs(pooled.asymmetry)
    bar = 2 * np.abs(pooled.correlation) + _LOPSIDED + 10 / np.sqrt(pooled.effective)
    most = size >= size.max(axis=0)
    return np.asarray((size > bar) & most & most.T)


def _pushed_down(pooled: _Pooled, strong: Flags) -> bool:
    """Negative pairs that no strong path explains, or regions whose sum hardly varies."""
    r, pairs = pooled.correlation, ~np.eye(len(strong), dtype=bool)
    negative = pairs & (r < -np.maximum(0.03, 3 / np.sqrt(pooled.effective)))
    unexplained = negative & (linalg.expm(np.where(strong, r, 0)) > -1e-9)
    return bool(
        unexplained.sum() > _MOST_NEGATIVE * pairs.sum()
        or (negative.any() and r.sum() < _LEAST_SUM * len(r))
    )
