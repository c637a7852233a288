"""Taking out what drives all regions at once, and would pass for a path: spikes, tasks, films."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bidsconn.models.hrf import task_regressors
from bidsconn.models.skewness.sample import mean_product, unit
from bidsconn.timeseries import Array, TimeSeries, orthonormal

_SPIKE = 2.2  # robust standard deviations, in the median region
_MAD_TO_SD = 1.4826
_FEWEST_VIEWERS = 4
_SHARED_Z = 4.0
_FEWEST_ROWS = 10
_BANDS = 32
_EMPTY_BAND = 0.005  # of the strongest band's power


@dataclass(frozen=True, eq=False)
class Run:
    """(volumes, regions) ``values`` with a mean square of 1. Volumes that are not ``valid`` are
    interpolated, and a missing region is 0."""

    values: NDArray[np.float32]
    valid: NDArray[np.bool_]
    number: int
    tr: float | None


def clean_runs(series: TimeSeries, regions: Sequence[str]) -> list[Run]:
    """A subject's runs over ``regions``, without spikes, linear drift and the task's response."""
    places = {name: place for place, name in enumerate(regions)}
    columns = [places[name] for name in series.regions]
    names = sorted({event.trial_type for event in series.events if series.tr} | set(series.inputs))
    task, runs = np.nan_to_num(task_regressors(series, names)), []
    for number, label in enumerate(dict.fromkeys(series.run.tolist())):
        rows = series.run == label
        values, valid = series.values[rows], series.valid[rows]
        if valid.sum() < _FEWEST_ROWS:
            continue
        valid = valid & ~_spikes(values)
        design = np.column_stack([np.arange(len(values)), task[rows]])
        if 6 * len(names) < valid.sum():  # a type for each trial would leave nothing
            design = np.column_stack([design, np.gradient(task[rows], axis=0)])
        else:
            design = design[:, :1]
        basis, kept = orthonormal(design[valid]), _scaled(values[valid])
        filled = np.zeros((len(values), len(regions)), np.float32)
        filled[:, columns] = _filled(unit(kept - basis @ (basis.T @ kept)), valid)
        runs.append(Run(filled, valid, number, series.tr))
    return runs


def without_shared_course(subjects: Sequence[list[Run]]) -> bool:
    """Regress the other subjects' mean course out of each region, if the subjects share one.

    A film does that. The lists are changed in place; the result says whether any was.
    """
    viewers = defaultdict(list)
    for runs in subjects:
        for place, run in enumerate(runs):
            viewers[run.number, run.tr].append((runs, place))
    changed = False
    for places in (own for own in viewers.values() if len(own) >= _FEWEST_VIEWERS):
        longest = max((runs[place].values.shape for runs, place in places), key=lambda s: s[0])
        total = np.zeros(longest)
        for runs, place in places:
            total[: len(runs[place].values)] += runs[place].values
        if _is_shared([runs[place] for runs, place in places], total):
            changed = True
            for runs, place in places:
                runs[place] = _without(runs[place], _others(runs[place], total))
    return changed


def noise_shares(subjects: Sequence[list[Run]]) -> Array:
    """(subjects, regions) shares of variance for noise as strong as the fastest third of the band.

    In low-passed series that third holds signal too, so only the shares' differences mean much.
    """
    powers = [np.sum([_band_power(run) for run in runs], axis=0) for runs in subjects]
    usual = np.sum([power.sum(axis=1) for power in powers], axis=0)
    top = np.flatnonzero(usual > _EMPTY_BAND * usual[1:].max())[-1] + 1
    fastest = np.array([power[2 * top // 3 : top].mean(axis=0) for power in powers])
    total = np.array([power.sum(axis=0) for power in powers])
    return np.asarray(top * fastest / np.where(total, total, np.nan))


def _band_power(run: Run) -> np.ndarray:
    points = -(-len(run.values) // (2 * _BANDS)) * 2 * _BANDS
    power = np.abs(np.fft.rfft(run.values.astype(float), points, axis=0)[1:]) ** 2
    return np.asarray(power.reshape(_BANDS, -1, power.shape[1]).mean(axis=1))


def _others(run: Run, total: Array) -> Array:
    return np.asarray(total[: len(run.values)] - run.values)


def _is_shared(runs: Sequence[Run], total: Array) -> bool:
    """Whether some region, or the regions together, follow the other subjects' course."""
    alike = np.array([mean_product(run.values, unit(_others(run, total))) for run in runs])
    alike = np.column_stack([alike, alike.mean(axis=1)])
    error = alike.std(axis=0, ddof=1) * np.sqrt(2 / len(runs))  # each pair of people counts twice
    return bool((alike.mean(axis=0) > _SHARED_Z * error).any())


def _without(run: Run, course: Array) -> Run:
    """Each region less its fit to the course and to its slope, which takes up a delay."""
    level, slope = unit(course[run.valid]), np.gradient(course, axis=0)[run.valid]
    kept = run.values[run.valid].astype(float)
    for wave in (level, unit(slope - level * mean_product(level, slope))):
        kept -= wave * mean_product(wave, kept)
    return replace(run, values=_filled(unit(kept), run.valid))


def _scaled(values: Array) -> Array:
    """Centred columns of at most 1 in size, so that no unit of measurement is too small."""
    span = np.ptp(values, axis=0)
    return np.asarray((values - values.mean(axis=0)) / np.where(span > 0, span, np.inf))


def _spikes(values: Array) -> NDArray[np.bool_]:
    """Volumes that stand out from their two neighbours in most regions."""
    bend = np.abs(np.diff(values, 2, axis=0))
    known, flags = ~np.isnan(bend).any(axis=1), np.zeros(len(values), bool)
    if known.sum() >= _FEWEST_ROWS:
        usual = _MAD_TO_SD * _row_medians(bend[known].T)
        size = bend[known] / np.where(usual > 0, usual, np.inf)
        flags[1:-1][known] = _row_medians(size) > _SPIKE
    return flags


def _row_medians(values: Array) -> Array:
    """NumPy sorts rows several times faster than it finds their medians."""
    ordered, count = np.array(values, order="C"), values.shape[1]
    ordered.sort()
    return np.asarray((ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2)


def _filled(kept: Array, valid: NDArray[np.bool_]) -> NDArray[np.float32]:
    """All volumes from the valid ones, by straight lines."""
    filled = np.empty((len(valid), kept.shape[1]), np.float32)
    place = np.interp(np.flatnonzero(~valid), np.flatnonzero(valid), np.arange(len(kept)))
    before, share = np.floor(place).astype(int), (place % 1)[:, None]
    filled[valid] = kept
    filled[~valid] = kept[before] * (1 - share) + kept[np.ceil(place).astype(int)] * share
    return filled
