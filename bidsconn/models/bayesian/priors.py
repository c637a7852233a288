"""SPM's priors for a DCM of fMRI, and the unknowns that they leave."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.models.dcm.model import Term
from bidsconn.timeseries import Array

Kind = Literal["self", "connection", "modulation", "drive", "gate", "haemodynamic", "spectral"]

#: A self-connection is a log factor on this rate, in Hz.
SELF_RATE = -0.5
#: Drives and fluctuations reach the activity with this gain.
INPUT_GAIN = 1 / 16
#: With more regions, SPM confines the connections to this many spatial modes of the data.
SPM_MODES = 8

CONNECTION_MEAN = 1 / 128
_VARIANCES = {"self": 1 / 64, "connection": 1 / 64, "modulation": 1.0, "drive": 1.0}


class Parameter(NamedTuple):
    """One parameter and its Gaussian prior. A variance of 0 holds it at the mean."""

    name: str
    kind: Kind
    mean: float
    variance: float


def neural(term: Term) -> Parameter:
    """The prior of a connection, modulation or drive."""
    mean = CONNECTION_MEAN if term.kind == "connection" else 0.0
    return Parameter(term.name, term.kind, mean, _VARIANCES[term.kind])


def haemodynamic(regions: Sequence[str]) -> list[Parameter]:
    """Each region's transit time, then the common signal decay and signal ratio."""
    names = [*(f"transit: {region}" for region in regions), "decay", "epsilon"]
    return [Parameter(name, "haemodynamic", 0.0, 1 / 256) for name in names]


class Prior(NamedTuple):
    """The parameters are ``mean + basis @ p``, for independent unknowns p with this precision."""

    parameters: tuple[Parameter, ...]
    mean: Array
    basis: Array
    precision: Array

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Prior":
        """Each parameter with a variance is an unknown of its own."""
        mean, variance = np.array([(one.mean, one.variance) for one in parameters]).T
        free = variance > 0
        return cls(tuple(parameters), mean, np.eye(len(mean))[:, free], 1 / variance[free])

    @property
    def covariance(self) -> Array:
        """(parameters, parameters)."""
        return (self.basis / self.precision) @ self.basis.T

    def confined(self, terms: Sequence[Term], regions: Sequence[str], values: Array) -> "Prior":
        """SPM's prior for many regions: A lies in the leading spatial modes of the series.

        ``terms`` are the first parameters, and ``values`` the (volumes, regions) series.
        """
        if len(regions) <= SPM_MODES:
            return self
        modes = np.linalg.svd(values, full_matrices=False)[2][:SPM_MODES]
        onto = modes.T @ modes
        links = np.flatnonzero([term.kind in ("self", "connection") for term in terms])
        ends = np.array([[regions.index(str(end)) for end in terms[i][:2]] for i in links]).T
        projector = np.prod([onto[np.ix_(end, end)] for end in ends], axis=0)
        block = projector @ self.covariance[np.ix_(links, links)] @ projector
        variances, axes = np.linalg.eigh(block)
        held = variances > 1e-8 * variances[-1]
        basis = np.zeros((len(self.mean), held.sum()))
        basis[links] = axes[:, held]
        others = ~self.basis[links].any(axis=0)
        return self._replace(
            basis=np.column_stack([basis, self.basis[:, others]]),
            precision=np.r_[1 / variances[held], self.precision[others]],
        )
