"""Dynamic causal models, and which of their parameters the data can determine.

:func:`simulate` makes the series of a :class:`Model`. :func:`fit` estimates it without priors and
gives each parameter's :class:`Profile` likelihood (Arand et al., 2015).
"""

from bidsconn.models.dcm.forward import simulate
from bidsconn.models.dcm.identify import Fit, Profile, fit
from bidsconn.models.dcm.model import Model

__all__ = ["Fit", "Model", "Profile", "fit", "simulate"]
