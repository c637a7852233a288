"""The group level of Bayesian fits: parametric empirical Bayes, and choosing among models."""

from bidsconn.stats.bayesian.empirical import Peb, peb
from bidsconn.stats.bayesian.prediction import leave_one_out
from bidsconn.stats.bayesian.reduction import reduce
from bidsconn.stats.bayesian.search import Average, Comparison, compare, search
from bidsconn.stats.bayesian.selection import Selection, select_model

__all__ = [
    "Average",
    "Comparison",
    "Peb",
    "Selection",
    "compare",
    "leave_one_out",
    "peb",
    "reduce",
    "search",
    "select_model",
]
