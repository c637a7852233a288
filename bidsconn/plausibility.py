"""Telling series from what is stored with them: counters, labels, summaries and filled volumes.

Every function takes a plain (volumes, regions) array with NaN where there is no value, and changes
nothing. Each test asks for a pattern that measured signals do not have.
"""

import collections
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn.errors import listing
from bidsconn.timeseries import Array

#: ``uneven`` is a counter that skips or starts again. ``label`` holds a few whole numbers, and
#: ``names`` another in every row, as if the rows were regions.
ColumnKind = Literal["counter", "uneven", "label", "names", "summary"]
Flags = NDArray[np.bool_]

#: Fewer rows than this show no pattern.
FEWEST = 12
#: At most so many rows at each end, or columns, are taken for labels and summaries.
_EDGE = 5
#: The odds below which a pattern is no chance.
_CHANCE = 1e-5
#: Robust standard deviations at which a first or last row is far out.
_FAR = 10
#: Cells along one axis that suffice to recognise a summary of the other.
_SAMPLE = 24
_MOST_LABELS = 12
_CODES = (99, 999, 9999, 99999)
#: What regression leaves of a volume that it fitted exactly, as a share of the spread.
_ROUNDOFF = 1e-6


class Margins(NamedTuple):
    """How many first and last rows are no volumes; ``numbered`` when the first numbers regions."""

    first: int = 0
    last: int = 0
    numbered: bool = False


def doubts(values: Array, names: Sequence[str] | None = None) -> list[str]:
    """A sentence for each part of an array that seems to be no series."""
    ends = margins(values)
    body = values[ends.first : len(values) - ends.last]
    odd = odd_columns(body)
    signals = np.delete(body, list(odd), axis=1)
    if is_transposed(signals):
        return [
            f"The array runs smoothly along its {values.shape[1]} columns and not down its "
            f"{len(values)} rows, so the regions seem to be in rows. Use (volumes, regions)."
        ]
    kinds = {
        "label": "holds only a few whole numbers",
        "names": "numbers the rows",
        "summary": "sums up the other columns",
    }
    found = [
        f"The column {names[i] if names is not None else i!r} "
        f"{kinds.get(kind, 'counts volumes or time')}, and seems to be no region. Remove it."
        for i, kind in odd.items()
    ]
    found += [
        f"The {end} row holds labels or a summary, and seems to be no volume. Remove it."
        for end, count in (("first", ends.first), ("last", ends.last))
        if count
    ]
    filled = filled_rows(signals)
    for flags, what in (
        (filled, "hold a fill value, such as 0, in every region"),
        (coded_cells(signals).any(axis=1) & ~filled, "hold a code such as -999"),
        (far_ends(np.where(filled[:, None], np.nan, signals)), "lie far outside the rest"),
    ):
        if flags.any():
            rows = listing(np.flatnonzero(flags) + ends.first, 5)
            found.append(f"The rows {rows} {what}. Set them to NaN to censor them.")
    return found


def odd_columns(values: Array) -> dict[int, ColumnKind]:
    """The columns that are no regions, by position."""
    if values.shape[1] < 2 or len(values) < FEWEST:
        return {}
    found: dict[int, ColumnKind] = {}
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=0)
        rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    for i in np.flatnonzero(np.minimum(rises, falls) < 0.2 * np.maximum(rises, falls)):
        if kind := counting(values[:, i]):
            found[int(i)] = kind
    whole = ((values == np.rint(values)) | np.isnan(values)).all(axis=0)
    others = (rises + falls > 0) & ~np.isin(np.arange(len(whole)), list(found))
    for i in np.flatnonzero(whole & others) if 2 * whole[others].sum() <= others.sum() else ():
        if len(np.unique(values[:, i])) <= min(_MOST_LABELS, len(values) // 4):
            found[int(i)] = "label"
        elif are_names(values[:, i]):
            found[int(i)] = "names"
    rest = [i for i in np.flatnonzero(others) if i not in found]
    across = _complete(values[: 10 * _SAMPLE, rest])[:_SAMPLE].T
    if rest and across.shape[1] >= FEWEST:
        last = _summaries(across, spread=across.std(axis=1).min())
        first = 0 if last else _summaries(across[::-1], spread=across.std(axis=1).min())
        found |= {int(i): "summary" for i in (*rest[:first], *rest[len(rest) - last :])}
    return dict(sorted(found.items())) if len(found) < values.shape[1] else {}


def are_names(column: Array) -> bool:
    """Whether whole numbers all differ, bar a corner cell, and do not just count the rows."""
    cells = column[~np.isnan(column)]
    return len(np.unique(cells)) >= max(len(cells) - 1, FEWEST) and not counting(cells)


def counting(column: Array) -> Literal["counter", "uneven"] | None:
    """Whether a column advances by one step a row: always, or with skips and fresh starts."""
    timed = np.flatnonzero(np.isfinite(column))
    if len(timed) < FEWEST:
        return None
    steps = np.diff(column[timed]) / np.diff(timed)
    usual = np.quantile(steps, 0.5, method="lower")
    if usual == 0:
        return None
    # A clock that was rounded, or that jitters, strays from its step but never from its line.
    line = np.interp(timed, timed[[0, -1]], column[timed[[0, -1]]])
    if (np.abs(column[timed] - line) <= abs(usual) / 2).all() and (steps / usual < 1.6).all():
        return "counter"
    if _is_rounded_clock(column[timed], steps, line):
        return "counter"
    multiples = steps / np.abs(steps[steps != 0]).min()
    skipping = (multiples >= 1).all() and np.allclose(multiples, multiples.round(), atol=0.02)
    same = np.mean(np.abs(steps / usual - 1) < 0.02)
    return "uneven" if same > 0.8 or (skipping and np.mean(multiples < 1.5) > 0.3) else None


def _is_rounded_clock(column: Array, steps: Array, line: Array) -> bool:
    """Whole seconds at a TR such as 0.8 or 1.5: two sizes of step, in regular turns."""
    sizes, counts = np.unique(steps, return_counts=True)
    regular = len(sizes) == 2 and counts.min() > len(steps) / 12 and np.ptp(sizes) == 1
    return bool(regular and (np.abs(column - line) < 1).all())


def margins(values: Array) -> Margins:
    """The rows at both ends that label the regions, or sum up the other rows."""
    if len(values) < FEWEST + 2 * _EDGE:
        return Margins()
    inner = values[_EDGE:-_EDGE]
    signals = np.delete(values, list(odd_columns(inner)), axis=1)
    signals = signals[:, _varying(signals[_EDGE:-_EDGE])]
    if not signals.shape[1]:
        return Margins()
    cells = _complete(signals[_EDGE:-_EDGE, :_SAMPLE])
    if len(cells) < FEWEST or not cells.std(axis=0).all():
        return Margins()
    whole = max(np.mean(cells[cells != 0] % 1 == 0), _grain(cells))
    chance = whole ** signals.shape[1]

    def is_label(row: Array) -> bool:
        return bool(chance < _CHANCE and (row % 1 == 0).all() and np.ptp(row) > 0)

    first, last = _leading(signals, is_label), _leading(signals[::-1], is_label)
    sample = signals[first : len(signals) - last, :_SAMPLE]
    below = above = 0
    # A filter leaves the first rows of centred series near 0, which is also their mean.
    spread = cells.std(axis=0)
    if _odds_of_meeting(cells) < _CHANCE:
        below = _summaries(sample, spread)
        if not below and (np.abs(sample[0]) > 0.05 * spread).any():
            above = _summaries(sample[::-1], spread)
    numbered = first > 0 and len(np.unique(signals[0])) == signals.shape[1]
    return Margins(first + above, last + below, numbered)


def filled_rows(values: Array) -> Flags:
    """The volumes that a program censored by writing 0, or another one value, in every region.

    Centring or scaling the regions afterwards turns those into one row that recurs exactly.
    """
    signals = values[:, _varying(values)]
    flags = np.zeros(len(values), bool)
    if signals.shape[1] < 2 or len(values) < FEWEST:
        return flags
    sample = signals[:, :_SAMPLE]
    level = np.ptp(signals, axis=1) == 0
    others = _complete(sample[~level])
    if len(others) < 3 or not others.std(axis=0).all():
        return flags
    by_chance = len(values) * _odds_of_meeting(others)
    with np.errstate(invalid="ignore"):
        beyond = np.abs(sample[:, 0] - others.mean()) > np.ptp(others)
        zero = (np.abs(signals) < _ROUNDOFF * others.std(axis=0).min()).all(axis=1)
    if zero.any() and by_chance < 0.1 and by_chance ** zero.sum() < 10 * _CHANCE:
        flags |= zero
    if by_chance * len(values) < 0.01:
        flags |= _recurring(sample, others)
    return np.asarray(flags | (level & beyond))


def _recurring(sample: Array, rows: Array) -> Flags:
    """Where ``sample`` has the one row that recurs among ``rows`` which otherwise all differ."""
    counts = collections.Counter(map(bytes, np.ascontiguousarray(rows))).most_common(2)
    if counts[0][1] < 3 or counts[-1][1] > 1:
        return np.zeros(len(sample), bool)
    return np.asarray((sample == np.frombuffer(counts[0][0], rows.dtype)).all(axis=1))


def coded_cells(values: Array) -> Flags:
    """(volumes, regions) flags of codes such as -999 that lie far outside their region's values."""
    flags = np.isin(np.abs(values), _CODES)
    for i in np.flatnonzero(flags.any(axis=0)):
        column = values[:, i]
        others = column[~flags[:, i] & ~np.isnan(column)]
        if len(others) >= FEWEST:
            flags[:, i] &= np.abs(column - others.mean()) > _FAR * np.ptp(others) / 2
        else:
            flags[:, i] = False
    return flags


def far_ends(values: Array) -> Flags:
    """The first and last volumes that lie far outside the rest in most regions."""
    flags = np.zeros(len(values), bool)
    varying = _varying(values)
    rows = np.flatnonzero(np.isfinite(values[:, varying]).all(axis=1))
    if len(rows) < FEWEST + 2 * _EDGE or not varying.any():
        return flags
    signals = values[np.ix_(rows, np.flatnonzero(varying))]
    distance = np.abs(signals - np.median(signals[_EDGE:-_EDGE], axis=0))
    inner = distance[_EDGE:-_EDGE]
    limit = np.maximum(_FAR * 1.4826 * np.median(inner, axis=0), 2 * inner.max(axis=0))

    def is_far(row: Array) -> bool:
        return bool(np.mean(row > limit) > 0.5)

    flags[rows[: _leading(distance, is_far)]] = True
    flags[rows[len(rows) - _leading(distance[::-1], is_far) :]] = True
    return flags


def is_transposed(values: Array) -> bool:
    """Whether time seems to run along the rows.

    Series are centred, or have a baseline, region by region, and they are smooth in time.
    """
    if values.shape[1] < 2 * FEWEST or _is_upright(values):
        return False
    # Labels and summaries that were not recognised would drown the signals.
    values = values[2:-2, 2:-2] if len(values) >= 2 * FEWEST else values[:, 2:-2]
    values = _alive(values)
    height, width = values.shape
    if width < FEWEST or _is_upright(values):
        return False
    by_row, by_column = _offset(values.T), _offset(values)
    if by_row > 10 * max(by_column, 1) and smoothness(values.mean(axis=1)[:, None]) < 0.8:
        return True
    if height < FEWEST:
        return smoothness(values.T) > 0.2 or width > 10 * height
    # Without what all rows or all columns share, such as baselines and the global signal.
    own = values - values.mean(axis=0)
    along, down = smoothness(own.T), smoothness((own.T - own.mean(axis=1)).T)
    if by_row < min(0.15, by_column / 3) and 0.03 < by_column < 2:
        return along > down - 0.1
    return along > max(down, 0) + (0.2 if width > height else 0.4)


def _is_upright(values: Array) -> bool:
    """Whether it is the columns that are centred, or that have baselines of their own."""
    values = _alive(values)
    if not values.size:
        return True
    by_row, by_column = _offset(values.T), _offset(values)
    centred = by_column < min(0.12, by_row / 2) and by_row < 1
    return centred or by_column > 5 * max(by_row, 1)


def _alive(values: Array) -> Array:
    """The rows and columns that vary and have no gaps; nothing if those are too few."""
    values = values[_varying(values.T)]
    values = _complete(values[:, _varying(values)]) if len(values) > 1 else values[:0, :0]
    varies = min(values.shape) > 1 and all(values.std(axis=axis).all() for axis in (0, 1))
    return values if varies else values[:0, :0]


def _offset(values: Array) -> float:
    """How far the columns' means lie from 0, in their own standard deviations."""
    return float(np.median(np.abs(values.mean(axis=0)) / values.std(axis=0)))


def smoothness(values: Array) -> float:
    """The typical correlation of each row with the next."""
    centred = values - values.mean(axis=0)
    power = (centred**2).sum(axis=0)
    lagged = (centred[1:] * centred[:-1]).sum(axis=0)
    return float(np.median(lagged[power > 0] / power[power > 0])) if power.any() else 0.0


def _summaries(values: Array, spread: Array | float) -> int:
    """How many last rows are statistics of the rows before them."""
    widest = min(0.05, (_CHANCE / 100) ** (1 / values.shape[1])) * spread
    for count in range(min(_EDGE, len(values) - 2), 0, -1):
        body, tail = _complete(values[:-count]), values[-count:]
        settled = len(body) < 2 or (np.abs(body[-2:] - tail[0]) <= widest).all()
        filled = np.ptp(tail[-1]) == 0 and (body == tail[-1]).all(axis=1).any()
        if settled or filled or (np.abs(tail) < _ROUNDOFF * spread).all():
            continue
        if all(_is_statistic(row, body, spread, widest) for row in tail):
            return count
    return 0


def _is_statistic(row: Array, body: Array, spread: Array | float, widest: Array | float) -> bool:
    """Whether it is the sum, mean, spread, median or an extreme, up to rounding.

    ``widest`` keeps all the cells from meeting one by chance.
    """
    count, ordered = len(body), np.sort(body, axis=0)
    mean = body.sum(axis=0) / count
    squares = ((body - mean) ** 2).sum(axis=0)
    variances = np.array([squares / count, squares / (count - 1)])
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    expected = np.vstack([count * mean, mean, variances, variances**0.5, median, ordered[[0, -1]]])
    error = np.abs(row - expected)
    error[0] /= np.sqrt(count)  # a sum of rounded cells is off by more than each of them
    if not (error <= widest).all(axis=1).any():
        return False
    rounding = np.maximum(_grain(row), 1e-3 * (spread + np.abs(expected)))
    return bool((error <= np.minimum(widest, rounding)).all(axis=1).any())


def _odds_of_meeting(cells: Array) -> float:
    """That a row equals a given one in every column, for values as coarse as these."""
    gaps = np.diff(np.sort(cells, axis=0), axis=0)
    finest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return float(np.minimum(finest / (2.5 * cells.std(axis=0)), 1).prod())


def _grain(cells: Array) -> float:
    """The last decimal place that the cells use: the odds that one is whole by chance."""
    known = cells[np.isfinite(cells)]
    return next((10.0**-k for k in range(7) if (np.round(known, k) == known).all()), 1e-7)


def _leading(rows: Array, test: Callable[[Array], bool]) -> int:
    return next((i for i, row in enumerate(rows[:_EDGE]) if not test(row)), _EDGE)


def _varying(values: Array) -> Flags:
    return np.asarray(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))


def _complete(values: Array) -> Array:
    return values[np.isfinite(values).all(axis=1)]
