"""A cohort made ready for the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsconn.models.direction.nuisance import noise_shares
from bidsconn.models.skewness import phase
from bidsconn.models.skewness.alignment import Wave, waves_of
from bidsconn.models.skewness.cleaning import Run, without_shared_course
from bidsconn.models.skewness.sample import pool, subject_of
from bidsconn.timeseries import Array, TimeSeries

_PHASE_VALUES = 300_000  # enough to choose one phase shift for all


@dataclass(frozen=True, eq=False)
class Prepared:
    """The subjects' ``waves``, and (subjects, regions) shares of ``noise``.

    ``film`` says that a course which the subjects share was taken out, and ``leftward`` that the
    series are skewed to the left.
    """

    waves: list[Wave]
    noise: Array
    film: bool
    leftward: bool


def prepare(subjects: list[list[Run]]) -> Prepared:
    """Turn each subject's runs into a wave. The list is emptied, to halve the memory."""
    noise = noise_shares(subjects)
    film = without_shared_course(subjects)
    skewness = _skewness(subjects)
    return Prepared(waves_of(subjects, skewness.shift), noise, film, skewness.leftward)


def _skewness(subjects: Sequence[list[Run]]) -> phase.Skewness:
    """The phase shift and the skewness, from the longest runs of evenly spaced subjects."""
    runs = [max(own, key=lambda run: run.valid.sum()) for own in subjects]
    regions = [str(number) for number in range(runs[0].values.shape[1])]
    sample = []
    for run in runs[:: max(1, len(runs) * runs[0].values.size // _PHASE_VALUES)]:
        values = np.where(run.values.any(axis=0), run.values, np.nan)
        series = TimeSeries.from_array(values, valid=run.valid).drop_missing()
        sample.append(subject_of(series, regions))
    return phase.measure(pool(sample, len(regions)), search=True)
