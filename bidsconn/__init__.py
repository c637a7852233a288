"""Directed brain connectivity from BIDS datasets.

The public names are those listed in ``__all__`` of :mod:`bidsconn.models`,
:mod:`bidsconn.models.dcm`, :mod:`bidsconn.stats`, :mod:`bidsconn.simulate`,
:mod:`bidsconn.timeseries` and :mod:`bidsconn.errors`. Every other module is internal and may
change.
"""

__all__ = ["__version__"]

__version__ = "0.2.0"
