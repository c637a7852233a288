"""Dynamic causal models with priors, estimated by variational Laplace.

:func:`bdcm` fits a task model, and :func:`spdcm` the cross-spectra of ongoing activity. Each fit
holds a :class:`Posterior`, which :func:`bidsconn.stats.bayesian.peb` takes to the group level.
"""

from bidsconn.models.bayesian.posterior import Posterior
from bidsconn.models.bayesian.spectral import SpectralFit, spdcm
from bidsconn.models.bayesian.task import TaskFit, bdcm

__all__ = ["Posterior", "SpectralFit", "TaskFit", "bdcm", "spdcm"]
