"""Known networks, the series that they make, and whole BIDS studies."""

from bidsconn.simulate.zhang import zhang_model

__all__ = ["zhang_model"]
