"""The runs that a model of the task can use."""

from dataclasses import replace

import numpy as np

from bidsconn.timeseries import TimeSeries


def runs_with_events(series: TimeSeries) -> tuple[TimeSeries, tuple[str, ...]]:
    """The series without the runs that lack events while others have them, and a warning.

    A run whose events are unknown must not pass for one in which nothing happened.
    """
    known = np.isin(series.run, [event.run for event in series.events])
    if known.all() or not known.any():
        return series, ()
    kept = replace(
        series,
        values=series.values[known],
        valid=series.valid[known],
        run=series.run[known],
        inputs={name: column[known] for name, column in series.inputs.items()},
        nuisance=None if series.nuisance is None else series.nuisance[known],
    )
    return kept, ("Runs with no events were left out.",)
