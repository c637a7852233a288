"""What both ways into DCM share: the model of some settings, and a fit as table rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.errors import Excluded, UsageError, listing, suggest
from bidsconn.methods.dcm.settings import DcmSettings
from bidsconn.models.dcm import Fit, Model
from bidsconn.models.dcm.forward import by_term
from bidsconn.models.dcm.identify import HIGH_PASS
from bidsconn.models.dcm.model import unreached
from bidsconn.timeseries import TimeSeries

PARAMETER_COLUMNS = {
    "parameter": "The parameter, named as in the settings",
    "estimate": "Its best value: Hz for a connection or modulation, the series' unit a second for "
    "a drive; n/a when the best fit lies at infinity or every value fits equally well",
    "low": "Lower bound of the likelihood interval; -inf when it is open",
    "high": "Upper bound of the likelihood interval; inf when it is open",
    "identifiability": "identifiable: two finite bounds. practical: an open bound, which more or "
    "better data may close. structural: other parameters can mimic it exactly in this design",
    "excludes_zero": "1 when the interval does not hold 0",
    "unresolved": "1 when a side is open only because the search could not follow it to its end",
}
PROFILE_COLUMNS = {
    "parameter": PARAMETER_COLUMNS["parameter"],
    "value": "The value at which it is held",
    "delta_chi2": "Chi-square with the other parameters refitted, less that of the best fit",
}


def model_of(section: DcmSettings) -> Model:
    """The model that a ``[dcm]`` section states, checked."""
    if not section.regions:
        raise UsageError(
            "dcm needs a model: set regions, connections and drives under [dcm] in a settings "
            "file, as docs/methods/dcm.md shows."
        )
    try:
        model = Model(
            section.regions,
            connections=section.connections,
            drives=section.drives,
            modulations=section.modulations,
            hemodynamics=section.hemodynamics,
            slices=section.slices,
            delay=section.delay,
            centre=section.centre,
        )
        if len(by_term(model, section.fixed)) == len(model.parameters):
            raise UsageError("Every parameter is fixed. Leave at least one out of fixed.")
    except UsageError as error:
        raise UsageError(f"[dcm]: {error}") from None
    if silent := unreached(model):
        raise UsageError(
            f"[dcm]: no input reaches {listing(silent)}, so the model predicts no signal there. "
            "Add a drive or a connection into each, or remove it from regions."
        )
    return model


def check_regions(key: str, named: Sequence[str], regions: Sequence[str]) -> None:
    """Refuse a setting that names a region which the data lack."""
    for name in named:
        if name not in regions:
            raise UsageError(f"{key} names {name!r}, which the data lack. {suggest(name, regions)}")


def require_regions(series: TimeSeries, named: Sequence[str]) -> None:
    """Exclude a subject who lacks a region of the model."""
    if missing := [name for name in named if name not in series.regions]:
        raise Excluded(f"The model needs {listing(missing)}, for which there are no data.")


def drift_cutoff(section: DcmSettings, filtered: float | None = None) -> float:
    """The frequency up to which drift is projected out; ``filtered`` is that of the series."""
    return (filtered or HIGH_PASS) if section.high_pass is None else section.high_pass


def parameter_rows(fit: Fit) -> pd.DataFrame:
    """One row a parameter, with :data:`PARAMETER_COLUMNS`."""
    fields = list(PARAMETER_COLUMNS)[1:]
    rows: list[list[Any]] = [
        [name, *(getattr(profile, field) for field in fields)]
        for name, profile in fit.profiles.items()
    ]
    return pd.DataFrame(rows, columns=list(PARAMETER_COLUMNS))


def profile_rows(fit: Fit) -> pd.DataFrame:
    """One row a point of a profile, with :data:`PROFILE_COLUMNS`."""
    profiles = fit.profiles.values()
    return pd.DataFrame(
        {
            "parameter": np.repeat(list(fit.profiles), [len(p.values) for p in profiles]),
            "value": np.concatenate([profile.values for profile in profiles]),
            "delta_chi2": np.concatenate([profile.delta_chi2 for profile in profiles]),
        }
    )
