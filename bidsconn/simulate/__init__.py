"""Known networks, the series that they make, and whole BIDS studies."""

from bidsconn.models.public import public
from bidsconn.simulate import balloon, james, lee, network, usem, zhang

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

balloon_bold = public(balloon.balloon_bold, __name__)
beltz_weights = public(usem.beltz_weights, __name__)
lee_copula = public(lee.lee_copula, __name__)
lee_var = public(lee.lee_var, __name__)
network_bold = public(network.network_bold, __name__)
path_model = public(james.path_model, __name__)
usem_series = public(usem.usem_series, __name__)
zhang_model = public(zhang.zhang_model, __name__)
