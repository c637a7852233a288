"""Connectivity models: arrays in, small frozen results out.

Series are (volumes, regions) arrays, data frames or :class:`~bidsconn.timeseries.TimeSeries`.
Every matrix is indexed ``[source, target]``.
"""

import importlib
from typing import Any

# A model is imported on first use, so that a job pays only for the kernels that it runs.
# Module names differ from the function names, which they would otherwise shadow.
_HOMES = {
    "bdcm": "bayesian",
    "cdd": "copula",
    "correlation": "pearson",
    "esem": "sem.exploratory",
    "gimme": "sem.group",
    "granger": "autoregression",
    "skew": "skewness",
    "spdcm": "bayesian",
    "usem": "sem.unified",
    "verdict": "direction",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bidsconn.models.public import doubting, public

    home = importlib.import_module(f"{__name__}.{_HOMES[name]}")
    model = doubting(getattr(home, name), cohort=name in ("esem", "gimme", "skew", "verdict"))
    options = home.Rules if name in ("gimme", "usem") else None
    return globals().setdefault(name, public(model, __name__, options))


def __dir__() -> list[str]:
    return sorted(__all__)
