"""How far predicted cross-spectra are from the sample's: by Whittle's rule, and by SPM's."""

import numpy as np

from bidsconn.models.bayesian.cross_spectra import Complex, through_autoregression
from bidsconn.models.bayesian.laplace import DIFFERENCE, Misfit, Noise, Scheme
from bidsconn.models.bayesian.priors import Prior
from bidsconn.models.bayesian.spectral_model import SpectralModel, as_real
from bidsconn.timeseries import Array

#: Derivatives are held for so many entries at once.
_BLOCK = 500_000


class Whittle:
    """The log likelihood ``-sum_f k (log det G + tr(G^-1 S))`` (Whittle, 1953).

    S is the sample's cross-spectrum, and k the number of independent Fourier coefficients that a
    frequency stands for. So the certainty grows with the length of the series. An unstable network
    has no spectrum, and no likelihood.
    """

    scheme: Scheme = "mode"

    def __init__(self, model: SpectralModel, prior: Prior, sample: Complex, each: float) -> None:
        self.model, self.prior, self.sample, self.each = model, prior, sample, each
        self.noise = Noise(np.zeros(1))

    def predict(self, theta: Array) -> Complex:
        """The model's cross-spectra."""
        return self.model.spectra(theta)

    def __call__(self, p: Array) -> Misfit | None:
        theta, count = self.prior.mean + p, self.model.count
        try:
            if not self.model.growth(theta) < 0:
                return None
            root = np.linalg.cholesky(self.predict(theta))
        except np.linalg.LinAlgError:
            return None
        frame = np.linalg.inv(root)
        white = frame @ self.sample @ frame.conj().mT
        deviance = np.sum(
            2 * np.log(np.einsum("fii->fi", root).real) + np.einsum("fii->fi", white).real
        )
        residuals = as_real(white - np.eye(count))
        gradient, curvature = np.zeros(len(p)), np.zeros((len(p), len(p)))
        width = max(1, _BLOCK // (len(p) * count**2))
        for chosen in (slice(first, first + width) for first in range(0, len(root), width)):
            slopes = self.model.slopes(theta, frame, chosen).transpose(1, 0, 2).reshape(len(p), -1)
            gradient += slopes @ residuals[chosen].ravel()
            curvature += slopes @ slopes.T
        each = np.array([self.each])
        return Misfit(2 * deviance * each, gradient[None] * each, curvature[None] * each)


class Spm25:
    """SPM 25's Gaussian likelihood, with one noise precision to estimate.

    At each frequency the entries are weighted by the inverse of ``kron(S, S) + ridge``, which is
    diagonal in the eigenvectors of S. Derivatives are SPM's one-sided differences.
    """

    scheme: Scheme = "spm25"

    def __init__(self, model: SpectralModel, prior: Prior, sample: Complex) -> None:
        self.model, self.prior, self.sample = model, prior, sample
        powers, axes = np.linalg.eigh(sample)
        ridge = np.abs(sample).sum(axis=1).max() ** 2 / 32
        variances = powers[:, :, None] * powers[:, None, :] + ridge
        self._axes, self._scales = axes.conj(), variances[:, None] ** -0.5
        self.noise = Noise(np.array([sample.size]), 8.0, 128.0, float(-np.log(variances).sum()))

    def predict(self, theta: Array) -> Complex:
        """The model's cross-spectra, as SPM compares them with the sample's."""
        return through_autoregression(self.model.spectra(theta, capped=True), self.model.hz)

    def __call__(self, p: Array) -> Misfit | None:
        theta = self.prior.mean + self.prior.basis @ p
        try:
            spectra = self.predict(np.vstack([theta, theta + DIFFERENCE * self.prior.basis.T]))
        except np.linalg.LinAlgError:
            return None
        spectra[1:] = (spectra[1:] - spectra[0]) / DIFFERENCE
        spectra[0] = self.sample - spectra[0]
        white = spectra.swapaxes(0, 1)
        for _ in range(2):  # the axes from the right, then from the left
            flat = white.reshape(len(white), -1, self.model.count)
            white = (flat @ self._axes).reshape(white.shape).mT
        rows = np.ascontiguousarray((white * self._scales).swapaxes(0, 1)).view(float)
        rows = rows.reshape(1, len(spectra), -1)
        return Misfit.of(rows[:, 0], rows[:, 1:].mT)
