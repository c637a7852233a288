"""The two kinds of axis of a chart: numbers, and named categories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsconn.report.figures import svg


@dataclass(frozen=True)
class Axis:
    """Values from ``low`` to ``high``, and the label of each tick."""

    low: float
    high: float
    ticks: dict[float, str]

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1."""
        return (np.asarray(values, float) - self.low) / (self.high - self.low)


def numeric(
    values: np.ndarray, *, limits: tuple[float, float] | None = None, from_zero: bool = False
) -> Axis:
    """An axis that holds the finite values with a margin; whole numbers get whole ticks."""
    values = values[np.isfinite(values)]
    if limits and np.isfinite(limits).all() and limits[0] < limits[1]:
        low, high, whole = *limits, False
    else:
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        low, high = (min(low, 0), max(high, 0)) if from_zero else (low, high)
        flat = high - low <= 1e-9 * abs(high)
        margin = (abs(high) / 2 or 1) if flat else 0.05 * (high - low)
        whole = (from_zero or high - low > 1) and high > low and not (values % 1).any()
        low, high = low - margin * (not from_zero or low < 0), high + margin
    ticks = [tick for tick in svg.ticks(low, high) if not whole or tick % 1 == 0]
    return Axis(float(low), float(high), {tick: svg.tick_label(tick) for tick in ticks})


def categorical(names: Sequence[str], *, most: int) -> Axis:
    """An axis with category ``i`` at ``i``, of which at most ``most`` are named."""
    named = range(0, len(names), -(-len(names) // most))
    return Axis(-0.5, len(names) - 0.5, {i: svg.shortened(names[i], 28) for i in named})
