"""Region series on an unbroken time axis, and the one helper that builds lagged rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidsconn._arrays import as_floats, as_labels
from bidsconn.errors import DataError, UsageError, listing, suggest

__all__ = ["Event", "TimeSeries"]

Array = NDArray[np.float64]

#: Equal frequency bands, from 0 to the Nyquist, in which the loss to denoising is recorded.
BANDS = 16


class Event(NamedTuple):
    """One trial. ``onset`` and ``duration`` are in seconds, from the first sample of ``run``."""

    trial_type: str
    onset: float
    duration: float
    amplitude: float = 1.0
    run: int = 0


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Region series of one person. Censoring marks a volume; it never deletes one.

    Build it with :meth:`from_array`, which checks the values.

    Attributes
    ----------
    values : (volumes, regions) array
        Censored rows, and the columns of missing regions, are NaN.
    regions : tuple of str
    tr : float or None
        Repetition time in seconds; None when unknown.
    valid : (volumes,) bool array
        False for a censored volume.
    run : (volumes,) int array
        Run number of each volume; the volumes of a run are adjacent.
    events : tuple of Event
    inputs : mapping of name to (volumes,) array
        Task regressors that are already sampled at the volumes, and used as they are.
    removed : (16,) array
        The share of each frequency band's degrees of freedom that confound regression took.
        The models' tests allow for it.
    start_times : mapping of run number to seconds
        How long after the events' own zero a run's first sample was taken, where that is known.
        The onsets have been moved by it already; see :meth:`timed`.
    low_pass : float or None
        The cutoff, in Hz, of a low-pass filter that the series are known to have had.
    step : int
        The volumes in one lag. The lagged models raise it for low-passed series.
    redundancy : float
        How many lagged rows hold the evidence of one: 1, or about ``step``.
    nuisance : (volumes, columns) array or None
        Regressors that are still in the series, for a task model to fit with it: SPM's ``X0``.
    """

    values: Array
    regions: tuple[str, ...]
    tr: float | None
    valid: NDArray[np.bool_]
    run: NDArray[np.int64]
    events: tuple[Event, ...] = ()
    inputs: Mapping[str, Array] = field(default_factory=dict)
    removed: Array = field(default_factory=lambda: np.zeros(BANDS))
    start_times: Mapping[int, float] = field(default_factory=dict)
    low_pass: float | None = None
    step: int = 1
    redundancy: float = 1.0
    nuisance: Array | None = None

    @classmethod
    def from_array(
        cls,
        data: Any,
        *,
        regions: Sequence[str] | None = None,
        tr: float | None = None,
        valid: Any = None,
        run: Any = None,
        events: Any = (),
        inputs: Mapping[str, Any] | None = None,
        confounds: Any = None,
        low_pass: float | None = None,
    ) -> "TimeSeries":
        """Build series from a (volumes, regions) array or data frame.

        A column that is NaN throughout is a missing region. A row with NaN in any other column
        is censored. Regions are named by the frame's columns, else ``"0"``, ``"1"``, ...
        A masked value and ``pd.NA`` count as NaN. ``events`` are :class:`Event` tuples, or a frame
        like a BIDS events table, with a ``run`` column if there are several runs.
        ``confounds`` are the (volumes, regressors) values that have already been regressed out.
        ``low_pass`` is the cutoff in Hz of a filter that was applied; it needs ``tr``.
        """
        values = _as_matrix(data)
        count, width = values.shape
        labels = regions if regions is not None else getattr(data, "columns", range(width))
        names = _checked_names(labels, width)
        tr = tr if tr is None else _checked_tr(tr)
        if low_pass is not None and (tr is None or not _is_positive(low_pass)):
            raise UsageError(f"low_pass must be a positive number of Hz, with tr; got {low_pass}.")

        usable = np.abs(_per_volume("valid", True if valid is None else valid, count)) > 0
        gaps = np.isnan(values)
        present = ~gaps[usable].all(axis=0)
        usable &= ~gaps[:, present].any(axis=1) & present.any()
        values[~usable] = np.nan
        numbers = _per_volume("run", 0 if run is None else run, count)
        if not (np.isfinite(numbers) & (numbers == numbers.round())).all():
            raise DataError("run must give every volume a whole number.")
        runs = numbers.astype(np.int64)
        if np.count_nonzero(np.diff(runs)) + 1 != len(np.unique(runs)):
            raise DataError("The volumes of each run must be adjacent; sort the rows by run.")
        if inputs is not None and not hasattr(inputs, "items"):
            raise UsageError("inputs must be a dict or a data frame of named task regressors.")
        columns = {} if inputs is None else {k: _per_volume(k, v, count) for k, v in inputs.items()}
        trials = as_events(events, runs)
        series = cls(values, names, tr, usable, runs, trials, columns, low_pass=low_pass)
        if confounds is None:
            return series
        design = _as_matrix(confounds, "confounds")
        if len(design) != count or np.isnan(design[usable]).any():
            raise DataError(f"confounds must have a full row for each usable of {count} volumes.")
        return replace(series, removed=band_shares(orthonormal(design[usable]), usable))

    @classmethod
    def join(cls, runs: Sequence["TimeSeries"]) -> "TimeSeries":
        """Put single runs end to end, numbered from 0. A region that one run lacks is missing."""
        first = runs[0]
        if any(r.regions != first.regions or set(r.inputs) != set(first.inputs) for r in runs):
            raise DataError("Runs with different regions or inputs cannot be joined.")
        times = [r.tr for r in runs if r.tr is not None]
        if times and max(times) - min(times) > 1e-3 * min(times):
            raise DataError(
                f"The runs have different repetition times ({listing(sorted(set(times)))} s), "
                "so a lag would mean two things. Analyse them apart with --per-run."
            )
        values = np.vstack([r.values for r in runs])
        for single in runs:
            if single.valid.any():
                values[:, ~single.present] = np.nan
        joined = cls.from_array(
            values,
            regions=first.regions,
            tr=first.tr,
            run=np.repeat(np.arange(len(runs)), [len(r.values) for r in runs]),
            events=[e._replace(run=i) for i, r in enumerate(runs) for e in r.events],
            inputs={k: np.concatenate([r.inputs[k] for r in runs]) for k in first.inputs},
            low_pass=min((r.low_pass for r in runs if r.low_pass and first.tr), default=None),
        )
        weights = [max(single.valid.sum(), 1) for single in runs]
        starts = {i: start for i, r in enumerate(runs) for start in r.start_times.values()}
        removed = np.average([r.removed for r in runs], 0, weights)
        return replace(joined, removed=removed, start_times=starts, nuisance=_side_by_side(runs))

    def timed(self, start_time: float) -> "TimeSeries":
        """Take the runs of unknown timing to be first sampled at this time, and move their onsets.

        A run whose timing is known stays as it is, so no delay can count twice.
        """
        events = tuple(
            event
            if event.run in self.start_times
            else event._replace(onset=event.onset - start_time)
            for event in self.events
        )
        starts = dict.fromkeys(self.run.tolist(), start_time) | dict(self.start_times)
        return replace(self, events=events, start_times=starts)

    @property
    def present(self) -> NDArray[np.bool_]:
        """(regions,) flags: False for a region that has no values."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def select(self, regions: Iterable[str]) -> "TimeSeries":
        """Keep the named regions, in the order given."""
        position = {name: i for i, name in enumerate(self.regions)}
        names = tuple(regions)
        for name in names:
            if name not in position:
                raise UsageError(f"There is no region {name!r}. {suggest(name, self.regions)}")
        return replace(self, values=self.values[:, [position[n] for n in names]], regions=names)

    def drop_missing(self) -> "TimeSeries":
        """Keep the regions that have values."""
        return self.select(n for n, kept in zip(self.regions, self.present, strict=True) if kept)

    def lag_rows(self, order: int) -> NDArray[np.intp]:
        """Indices t for which volumes t - order x step ... t are all valid and in one run."""
        index = np.arange(len(self.valid))
        starts = index.copy()
        starts[1:] *= (self.run[1:] != self.run[:-1]) | ~self.valid[:-1]
        history = index - np.maximum.accumulate(starts)
        return np.flatnonzero(self.valid & (history >= order * self.step))

    def lag_volumes(self, order: int) -> NDArray[np.intp]:
        """(rows, order + 1) indices t, t - step ... t - order x step, for each t of the rows."""
        return self.lag_rows(order)[:, None] - self.step * np.arange(order + 1)

    def spent(self, rows: int) -> int:
        """How many of so many rows repeat the others' evidence, or went to confound regression."""
        return round(rows - rows / self.redundancy + rows / self.redundancy * self.removed.mean())

    def lagged(self, order: int, values: Array | None = None) -> Array:
        """Lagged rows, shape (rows, order + 1, columns); ``[:, k]`` is k steps before t.

        No row spans a censored volume or a run boundary. ``values`` lags another
        (volumes, columns) array on the same time axis, such as task regressors.
        """
        source = self.values if values is None else values
        return source[self.lag_volumes(order)]


def as_timeseries(data: Any, *, tr: float | None = None) -> TimeSeries:
    """Take what a model's caller passed: a TimeSeries, an array or a data frame."""
    if isinstance(data, TimeSeries):
        return data if tr is None else replace(data, tr=_checked_tr(tr))
    return TimeSeries.from_array(data, tr=tr)


def as_events(given: Any, run: NDArray[np.int64]) -> tuple[Event, ...]:
    """Take what a caller passed as the events of volumes with these run numbers."""
    if hasattr(given, "columns"):
        return _tabled_events({str(name): given[name] for name in given.columns}, run)
    try:
        rows = [] if given is None else list(given)
        if rows and all(isinstance(row, Mapping) for row in rows):
            keys = {key for row in rows for key in row}
            return _tabled_events({key: [row.get(key) for row in rows] for key in keys}, run)
        events = tuple(row if isinstance(row, Event) else Event(*row) for row in rows)
        if all(isinstance(number, Real) for event in events for number in event[1:]):
            return events
    except TypeError:
        pass
    raise UsageError(
        "events must be a data frame with onset, duration and trial_type, or a list of "
        "Event(trial_type, onset, duration), with the times in seconds."
    )


def _tabled_events(table: Mapping[str, Any], run: NDArray[np.int64]) -> tuple[Event, ...]:
    """By the rules of an events file: no duration is an impulse, and any other gap no event."""
    runs = np.unique(run)
    if absent := {"onset", "duration", *["run"] * (len(runs) > 1)} - table.keys():
        raise DataError(f"The events need the columns {listing(sorted(absent))}. Add them.")
    heights = table.get("modulation", table.get("amplitude", 1.0))
    columns = (table["onset"], table["duration"], heights, table.get("run", runs[0]))
    times = np.array(np.broadcast_arrays(*(as_floats("The events' times", c) for c in columns)))
    times[1] = np.where(np.isnan(times[1]), 0, times[1])
    if (times[1] < 0).any() or np.isinf(times).any():
        raise DataError("The events hold a negative duration or an infinite value. Give seconds.")
    if not np.isin(times[3], runs).all():
        raise DataError(f"The events' run must be among those of the series: {listing(runs)}.")
    kinds = as_labels(table.get("trial_type", ["event"] * times.shape[1]))
    return tuple(
        Event(_trial_type(kind), onset, duration, height, int(number))
        for kind, (onset, duration, height, number) in zip(kinds, times.T.tolist(), strict=True)
        if kind is not None and not np.isnan(onset + height)
    )


def _trial_type(label: object) -> str:
    """One missing cell makes pandas turn the codes 1 and 2 into 1.0 and 2.0."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def orthonormal(design: Array) -> Array:
    """A basis of the centred columns, whatever their units, without those that repeat others."""
    varying = design[:, np.ptp(design, axis=0) > 0] if len(design) else design[:, :0]
    if not varying.shape[1]:
        return varying
    centred = varying - varying.mean(axis=0)
    basis, singular, _ = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), False)
    return np.asarray(basis[:, singular > 1e-10 * singular[0]])


def band_shares(basis: Array, valid: NDArray[np.bool_]) -> Array:
    """The share of each band that an orthonormal (valid volumes, regressors) basis spans."""
    waves = np.zeros((len(valid), basis.shape[1]))
    waves[valid] = basis
    points = -(-len(valid) // BANDS) * BANDS
    power = (np.abs(np.fft.rfft(waves, 2 * points, axis=0)) ** 2).sum(axis=1) / max(len(basis), 1)
    return np.asarray(((power[:-1] + power[1:]) / 2).reshape(BANDS, -1).mean(axis=1).clip(0, 1))


def _side_by_side(runs: Sequence[TimeSeries]) -> Array | None:
    """Each run's nuisance in columns of its own, if all runs have one."""
    if any(run.nuisance is None for run in runs):
        return None
    from scipy.linalg import block_diag

    return np.asarray(block_diag(*(run.nuisance for run in runs)))


def _is_positive(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf" and 0 < value < np.inf


def _checked_tr(tr: float) -> float:
    if not _is_positive(tr):
        raise UsageError(f"tr must be a positive number of seconds; got {tr!r}.")
    return tr


def _as_matrix(data: Any, name: str = "Series") -> Array:
    values = as_floats(name, data)
    if values.ndim != 2 or 0 in values.shape:
        raise DataError(f"{name} must have the shape (volumes, regions); got {values.shape}.")
    if np.isinf(values).any():
        raise DataError("The series hold infinite values. Set them to NaN to censor the volumes.")
    return values


def _checked_names(labels: Iterable[object], width: int) -> tuple[str, ...]:
    if not np.iterable(labels):
        raise UsageError(f"regions must be a list of names; got {labels!r}.")
    names = tuple(str(label) for label in labels)
    if len(names) != width:
        raise DataError(f"There are {len(names)} region names for {width} columns.")
    if len(set(names)) != width:
        doubled = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"Region names must differ; these are doubled: {listing(doubled)}.")
    return names


def _per_volume(name: str, given: Any, count: int) -> Array:
    column = as_floats(name, given)
    if column.ndim == 0:
        return np.full(count, column)
    if column.shape != (count,):
        raise DataError(f"{name} must have one value a volume ({count}); got {column.shape}.")
    return column
