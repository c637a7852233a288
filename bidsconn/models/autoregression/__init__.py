"""Granger causality and signed path coefficients (Zhang et al. 2016)."""

from bidsconn.models.autoregression.causality import granger

__all__ = ["granger"]
