"""The exact solution of a sparse bilinear system, in many layers at once.

Entry e adds ``u[cause] * (values[e, k] * x[column, k] + slopes[e, k] * x[column, 0])`` to the rate
of ``x[row, k]``. With equal values in all layers, and their derivatives as slopes, layer k > 0 is a
sensitivity of layer 0. With no slopes, each layer is a model of its own. The last state is the
constant 1, which carries the drives.
"""

import math

import numpy as np

from bidsconn._jit import kernel
from bidsconn.models.dcm.inputs import Indices
from bidsconn.timeseries import Array

_LONGEST_STEP = 8.0  # times the matrix's norm
_TRUNCATION = 1e-12
_FASTEST = 500.0  # Hz
_LARGEST_STATE = 1e6


@kernel(fastmath={"contract"})
def propagate(
    entries: Indices,
    values: Array,
    slopes: Array,
    rest: Array,
    tick: float,
    levels: Array,
    segments: Indices,
    seen: Indices,
    out: Array,
) -> bool:
    """Follow a schedule by Taylor series, and say whether the system stayed bounded.

    ``entries`` has a row, a column and a cause (-1 for none) for each. ``rest`` is the (states,
    layers) start of a run. ``out`` gets the states in ``seen``, as (volumes, seen, layers).
    """
    states, layers = rest.shape
    x, term, rate = np.empty_like(rest), np.empty_like(rest), np.empty_like(rest)
    factors, sums = np.empty(len(entries)), np.empty(states)
    for segment in range(len(segments)):
        level, volume = segments[segment, 0], segments[segment, 2]
        for i in range(states):
            sums[i] = 0.0
            for k in range(layers if segments[segment, 3] else 0):
                x[i, k] = rest[i, k]
        norm = 1.0
        for e in range(len(entries)):
            factors[e] = levels[level, entries[e, 2]] if entries[e, 2] >= 0 else 1.0
            if entries[e, 1] < states - 1:
                sums[entries[e, 0]] += abs(factors[e] * values[e, 0])
                norm = max(norm, sums[entries[e, 0]])
        seconds = tick * segments[segment, 1]
        if not norm * tick < _FASTEST:
            return False
        steps = math.ceil(norm * seconds / _LONGEST_STEP)
        for _ in range(steps):
            for i in range(states):
                for k in range(layers):
                    term[i, k], rate[i, k] = x[i, k], 0.0
            order, bound = 0, norm * seconds / steps + 1
            while bound > _TRUNCATION:
                order += 1
                share = seconds / steps / order
                bound *= norm * share
                for e in range(len(entries)):
                    row, column = np.uint64(entries[e, 0]), np.uint64(entries[e, 1])
                    factor, first = factors[e] * share, term[column, 0]
                    for k in range(layers if factor else 0):
                        rate[row, k] += factor * (
                            values[e, k] * term[column, k] + slopes[e, k] * first
                        )
                for i in range(states):
                    for k in range(layers):
                        x[i, k] += rate[i, k]
                        term[i, k], rate[i, k] = rate[i, k], 0.0
        size = 0.0
        for i in range(states):
            size += abs(x[i, 0])
        if not size < _LARGEST_STATE:
            return False
        for i in range(len(seen) if volume >= 0 else 0):
            for k in range(layers):
                out[volume, i, k] = x[seen[i], k]
    return True
