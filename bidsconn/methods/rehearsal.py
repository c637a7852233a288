"""A tiny cohort on which a method compiles its kernels, with the types of real work."""

import numpy as np
import pandas as pd

from bidsconn.methods.base import Cohort, Context, Method
from bidsconn.methods.options import make_settings
from bidsconn.methods.registry import get_method, part
from bidsconn.settings import Settings
from bidsconn.simulate.network import network_bold
from bidsconn.timeseries import Event, TimeSeries

_REGIONS = tuple("ABCD")
_EVENTS = (Event("go", 10.0, 20.0), Event("go", 90.0, 20.0))


def compile_kernels(name: str) -> None:
    """Compile a method's kernels, or load them from the cache."""
    method = get_method(name)
    for own in method.rehearsals:
        _rehearse(method, make_settings(preset=own) if isinstance(own, str) else make_settings(own))
    if kernels := part(name, "kernels"):
        kernels.compile_kernels()


def _rehearse(method: Method, settings: Settings) -> None:
    """Fit a method to the chain A -> B -> C -> D, which has a task ``go``."""
    context = Context(settings)
    series = {
        str(seed): TimeSeries.from_array(
            network_bold(0.7 * np.eye(4, k=1), volumes=100, tr=2, seed=seed),
            regions=_REGIONS,
            tr=2.0,
            events=_EVENTS,
        )
        for seed in range(6)
    }
    if method.fit_unit:
        method.fit_unit(series["0"].drop_missing(), context)
    if method.fit_group:
        method.fit_group(Cohort(_REGIONS, series, {}, pd.DataFrame(index=list(series))), context)
