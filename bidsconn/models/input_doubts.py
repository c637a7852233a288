"""What is odd about the arrays that a model gets from a notebook."""

import collections
import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from bidsconn import plausibility
from bidsconn.errors import BidsconnError, listing
from bidsconn.timeseries import TimeSeries, as_timeseries

#: BOLD series correlate more than this with themselves a volume later.
_SMOOTH = 0.1


def input_doubts(data: Any, regions: Collection[str] | None, inputs: Any) -> list[str]:
    """Warnings about one subject's series, or a cohort's: about ``regions``, less ``inputs``."""
    skipped = {inputs} if isinstance(inputs, str) else set(() if inputs is None else inputs)
    found = collections.defaultdict(list)
    for name, table in _named(data):
        with contextlib.suppress(BidsconnError):  # the model itself says what it cannot read
            series = as_timeseries(table)
            kept = [n for n in regions or series.regions if n not in skipped]
            for doubt in _doubts(series.select(kept)):
                found[doubt].append(name)
    return [
        doubt if names == [None] else f"Subjects {listing(names, 5)}: {doubt}"
        for doubt, names in found.items()
    ]


def _named(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    several = isinstance(data, list | tuple) and any(map(_is_table, data[:1]))
    return list(enumerate(data)) if several or getattr(data, "ndim", 0) == 3 else [(None, data)]


def _is_table(item: Any) -> bool:
    nested = isinstance(item, list | tuple) and any(map(np.iterable, item[:1]))
    return nested or isinstance(item, TimeSeries) or getattr(item, "ndim", 0) == 2


def _doubts(series: TimeSeries) -> Iterator[str]:
    values = series.values[series.valid]
    if len(values) < 2 or not series.present.any():
        return
    steps = np.diff(values, axis=0)[np.diff(series.run[series.valid]) == 0]
    moves = (np.abs(steps) > 0).any(axis=0)
    if constant := [series.regions[i] for i in np.flatnonzero(series.present & ~moves)]:
        yield (
            f"These regions are constant, and have no results: {listing(constant)}. Check that "
            "the scan covers them."
        )
    doubts = plausibility.doubts(series.values, series.regions)
    yield from doubts
    # Series without memory give no sign but their shape.
    wide = values.shape[1] > len(values) and moves.any()
    if wide and not doubts and plausibility.smoothness(values[:, moves]) < _SMOOTH:
        yield (
            f"The array has {values.shape[1]} columns and only {len(values)} rows, which do not "
            "follow one another as volumes do. Check that it is not transposed: it must be "
            "(volumes, regions)."
        )
