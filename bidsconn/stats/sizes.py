"""How large an effect is, with 95% intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsconn.stats.outcomes import Tested
from bidsconn.stats.sandwich import Term
from bidsconn.timeseries import Array

_UPPER = 0.975
_LARGEST_EXACT = 1000


@dataclass(frozen=True, eq=False)
class Estimate(Tested):
    """A term's size for each outcome. ``p`` is from the F distribution.

    ``effect`` is the coefficient of a single regressor, and ``size`` is that in residual standard
    deviations: of a scan, or within people of a change. For several regressors there is no
    ``effect``, and ``size`` is Cohen's f: the root of the test's noncentrality for each person.
    """

    effect: Array
    effect_low: Array
    effect_high: Array
    size: Array
    size_low: Array
    size_high: Array


def described(
    term: Term, b: Array, v: Array, f: Array, errors: Array, *, within: bool
) -> list[Array]:
    """The arrays of an :class:`Estimate`, without ``n``. ``errors`` is the sum of squares."""
    freedom, shrink = _reference(term)
    p = special.fdtrc(term.rank, freedom, f * shrink)
    if np.isnan(term.slope):
        people, unknown = term.nesting.people.max() + 1, np.full(len(f), np.nan)
        sizes = cohens_f(f * shrink, term.rank, freedom, people)
        return [f, p, unknown, unknown, unknown, *sizes]
    effect, error = b[0] * term.slope, np.sqrt(v[0]) * abs(term.slope)
    reach = special.stdtrit(freedom, _UPPER) * error
    sd = np.sqrt(errors / term.freedom * (2 if within else 1))
    sd = np.where(sd > 1e-9 * np.abs(effect), sd, np.nan)
    size = effect / sd
    # The standard deviation is estimated too (Hedges and Olkin 1985).
    wider = np.hypot(reach / sd, special.ndtri(_UPPER) * size / np.sqrt(2 * term.freedom))
    return [f, p, effect, effect - reach, effect + reach, size, size - wider, size + wider]


def cohens_f(f: Array, rank: int, freedom: float, people: int) -> list[Array]:
    """Cohen's f and the ends of its interval, from the noncentral F distribution (Steiger 2004)."""
    root = np.sqrt(rank * f)
    ends = []
    for level in (_UPPER, 1 - _UPPER):
        # Far from 0 the root of the noncentrality is normal, and the exact search is slow.
        end = root - special.ndtri(level) * np.sqrt(1 + root**2 / (2 * freedom))
        exact = root**2 < _LARGEST_EXACT
        above = exact & (special.fdtr(rank, freedom, f) > level)
        end[exact] = 0
        end[above] = np.sqrt(special.ncfdtrinc(rank, freedom, level, f[above]))
        ends.append(np.maximum(end, 0))
    return [own / np.sqrt(people) for own in (root, ends[0], np.maximum(ends[1], root))]


def f_bar(term: Term, p: float) -> float:
    """The statistic whose p from the F distribution is ``p``."""
    freedom, shrink = _reference(term)
    return float(special.fdtri(term.rank, freedom, 1 - p)) / shrink


def _reference(term: Term) -> tuple[float, float]:
    """The statistic times the second has about an F distribution, with the first as its freedom.

    A whole V makes it Hotelling's (Tipton and Pustejovsky 2015).
    """
    if not term.scores.any():
        return term.freedom, 1.0
    freedom = term.satterthwaite()
    if len(term.entries) == 1:
        return min(freedom * term.rank, term.freedom), 1.0
    fewer = max(freedom - term.rank + 1, 1.0)
    return fewer, fewer / (fewer + term.rank - 1)
