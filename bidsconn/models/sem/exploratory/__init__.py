"""Exploratory SEM (James et al. 2009): every submodel of a base model, ranked and checked."""

from bidsconn.models.sem.exploratory.analysis import EsemResult, esem

__all__ = ["EsemResult", "esem"]
