"""Dynamic causal models, and which of their parameters the data can determine.

:func:`simulate` makes the series of a :class:`Model`. :func:`fit` estimates it without priors and
gives each parameter's :class:`Profile` likelihood (Arand et al., 2015).
"""

from bidsconn.models.dcm import forward, identify
from bidsconn.models.dcm.identify import Fit, Profile
from bidsconn.models.dcm.model import Model
from bidsconn.models.public import doubting, public

__all__ = ["Fit", "Model", "Profile", "fit", "simulate"]

fit = public(doubting(identify.fit), __name__)
simulate = public(forward.simulate, __name__)
