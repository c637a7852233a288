"""Granger causality and signed path coefficients from vector autoregressions (Zhang et al. 2016)."""

from bidsconn.models.autoregression.causality import granger

__all__ = ["granger"]
