"""Known networks, the series that they make, and whole BIDS studies."""

from bidsconn.simulate.james import path_model
from bidsconn.simulate.lee import lee_copula, lee_var
from bidsconn.simulate.zhang import zhang_model

__all__ = ["lee_copula", "lee_var", "path_model", "zhang_model"]
