"""Drift and noise: the linear map that makes residuals white with unit variance."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from bidsconn.timeseries import Array, TimeSeries

_LARGEST_AR1 = 0.98


@dataclass(frozen=True, eq=False)
class Timeline:
    """The usable volumes.

    Attributes
    ----------
    drift : (volumes, columns) array
        An orthonormal basis of each run's baseline and slow cosines.
    gaps : (volumes,) array
        Volumes since the usable one before; 0 for the first of a run.
    """

    drift: Array
    gaps: np.ndarray

    @classmethod
    def of(cls, series: TimeSeries, high_pass: float) -> "Timeline":
        """Cosines up to ``high_pass`` Hz, counted as SPM and fMRIPrep count them."""
        assert series.tr is not None
        bases, gaps = [], []
        for run in dict.fromkeys(series.run[series.valid].tolist()):
            valid = series.valid[series.run == run]
            rows = np.flatnonzero(valid)
            orders = np.arange(min(int(2 * len(valid) * series.tr * high_pass) + 1, len(valid)))
            bases.append(linalg.orth(np.cos(np.pi * np.outer(rows + 0.5, orders) / len(valid))))
            gaps.append(np.diff(rows, prepend=rows[0]))
        return cls(linalg.block_diag(*bases), np.concatenate(gaps))

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the drift leaves in one region."""
        return int(self.drift.shape[0] - self.drift.shape[1])

    def detrend(self, values: Array) -> Array:
        """(regions, volumes) values less their drift."""
        return values - values @ self.drift @ self.drift.T

    def carried(self, ar1: float) -> Array:
        """(volumes,) the share of the noise in the usable volume before that is still there."""
        return np.where(self.gaps > 0, ar1**self.gaps, 0.0)


class Weights:
    """Whitens, removes the drift, and divides by the noise, in data and prediction alike.

    ``sd`` is each region's noise and ``ar1`` its lag-1 autocorrelation. Whitening is exact across
    censored volumes, and starts anew with each run.
    """

    def __init__(self, timeline: Timeline, sd: Array, ar1: Array) -> None:
        self.sd, self.ar1 = sd, ar1
        self._carried = np.array([timeline.carried(value) for value in ar1])
        self._drift = np.array([np.linalg.qr(whiten(timeline.drift, c))[0] for c in self._carried])

    def __call__(self, values: Array) -> Array:
        """From (regions, volumes, columns) to (regions x volumes, columns)."""
        white = whiten(values, self._carried) if self.ar1.any() else values
        rest = white - self._drift @ (self._drift.transpose(0, 2, 1) @ white)
        rest /= self.sd[:, None, None]
        return rest.reshape(-1, values.shape[2])


def estimate_noise(timeline: Timeline, residuals: Array, spent: Array, *, ar1: bool) -> Weights:
    """Each region's noise from (regions, volumes) residuals, by restricted maximum likelihood.

    The plain autocorrelation of residuals would be too low, since the drift takes their slow part.
    ``spent`` counts the parameters that were fitted to each region.
    """
    rho = np.zeros(len(residuals))
    if ar1:
        rho[:] = [
            optimize.minimize_scalar(
                lambda value, own=own: _restricted(timeline, own, value)[0],
                bounds=(-_LARGEST_AR1, _LARGEST_AR1),
                options={"xatol": 1e-6},
            ).x
            for own in residuals
        ]
    squares = [_restricted(timeline, own, r)[1] for own, r in zip(residuals, rho, strict=True)]
    return Weights(timeline, np.sqrt(np.array(squares) / (timeline.freedom - spent)), rho)


def _restricted(timeline: Timeline, residual: Array, ar1: float) -> tuple[float, float]:
    """Minus twice the restricted log likelihood, and the whitened sum of squares."""
    carried = timeline.carried(ar1)
    white = whiten(np.column_stack([timeline.drift, residual]), carried)
    logs = 2 * np.log(np.maximum(np.abs(np.diagonal(np.linalg.qr(white, mode="r"))), 1e-150))
    deviance = timeline.freedom * logs[-1] + logs[:-1].sum() + np.log1p(-(carried**2)).sum()
    return float(deviance), float(np.exp(logs[-1]))


def whiten(values: Array, carried: Array) -> Array:
    """(..., volumes, columns) values less the noise that is ``carried`` from the volume before."""
    white = values.copy()
    white[..., 1:, :] -= carried[..., 1:, None] * values[..., :-1, :]
    white /= np.sqrt(1 - carried**2)[..., None]
    return white
