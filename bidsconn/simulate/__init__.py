"""Known networks, the series that they make, and whole BIDS studies."""

from bidsconn.simulate.balloon import balloon_bold
from bidsconn.simulate.james import path_model
from bidsconn.simulate.lee import lee_copula, lee_var
from bidsconn.simulate.network import network_bold
from bidsconn.simulate.usem import beltz_weights, usem_series
from bidsconn.simulate.zhang import zhang_model

__all__ = [
    "balloon_bold",
    "beltz_weights",
    "lee_copula",
    "lee_var",
    "network_bold",
    "path_model",
    "usem_series",
    "zhang_model",
]
