"""The limit of stability, which a fit without priors often runs into.

Past it, chi-square explodes within a step too small for any descent to find, so the limit is kept
as a constraint. Under each combination of inputs, activity may grow at most 150-fold while that
combination lasts, and an oscillation too fast for the haemodynamic response must die out.
"""

import numpy as np

from bidsconn.models.dcm.forward import Forward
from bidsconn.timeseries import Array

_GROWTH = 5.0
_VISIBLE_FREQUENCY = 2.0  # radians a second
_DAMPING_RATIO = 0.1


class Stability:
    """How far the coupling matrix of each input combination is beyond the limit, in Hz."""

    def __init__(self, forward: Forward) -> None:
        tick, levels, segments, _ = forward.schedule
        regions, inputs = forward.model.regions, forward.model.inputs
        # entries[combination, target, source, parameter]: its factor in that entry of A + u B.
        entries = np.zeros((len(levels), len(regions), len(regions), len(forward.terms)))
        for p, term in enumerate(forward.terms):
            if term.source and not term.gate:
                factor = levels[:, inputs.index(term.input)] if term.input else 1.0
                entries[:, regions.index(term.target), regions.index(term.source), p] = factor
        self._entries, kind = np.unique(entries, axis=0, return_inverse=True)
        kinds = kind.ravel()[segments[:, 0]]
        firsts = np.flatnonzero(np.r_[True, kinds[1:] != kinds[:-1]] | (segments[:, 3] == 1))
        longest = np.zeros(len(self._entries))
        np.maximum.at(longest, kinds[firsts], tick * np.add.reduceat(segments[:, 1], firsts))
        self._allowed = _GROWTH / longest

    def growth(self, theta: Array) -> float:
        """The fastest rate at which activity grows under any combination; negative if it decays."""
        return float(np.linalg.eigvals(self._entries @ theta).real.max())

    def excess(self, theta: Array) -> Array:
        """(combinations,) positive where the limit is broken."""
        return _rates(np.linalg.eigvals(self._entries @ theta)).max(axis=1) - self._allowed

    def linearised(self, theta: Array) -> tuple[Array, Array]:
        """:meth:`excess`, and its (combinations, parameters) derivatives."""
        values, right = np.linalg.eig(self._entries @ theta)
        rows, worst = np.arange(len(values)), _rates(values).argmax(axis=1)
        left, frequency = np.linalg.pinv(right)[rows, worst], values[rows, worst].imag
        change = np.einsum("ci,cijp,cj->cp", left, self._entries, right[rows, :, worst])
        fast = np.sign(frequency) * (np.abs(frequency) > _VISIBLE_FREQUENCY)
        slopes = change.real + _DAMPING_RATIO * fast[:, None] * change.imag
        return _rates(values).max(axis=1) - self._allowed, slopes


def _rates(values: np.ndarray) -> Array:
    return values.real + _DAMPING_RATIO * np.maximum(np.abs(values.imag) - _VISIBLE_FREQUENCY, 0)
