"""Directed brain connectivity from BIDS datasets.

The public names are ``load``, and those listed in ``__all__`` of :mod:`bidsconn.models`,
:mod:`bidsconn.models.dcm`, :mod:`bidsconn.stats`, :mod:`bidsconn.simulate`,
:mod:`bidsconn.timeseries` and :mod:`bidsconn.errors`. Every other module is internal and may
change.
"""

import importlib
from typing import Any

__all__ = ["__version__", "load"]

__version__ = "0.3.0"


def __getattr__(name: str) -> Any:
    """``load`` needs pandas, which ``--help`` must not wait for."""
    if name == "load":
        return importlib.import_module("bidsconn.derivatives.loader").load
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
