"""The group level of Bayesian fits: parametric empirical Bayes, and choosing among models."""

from bidsconn.models.public import public
from bidsconn.stats.bayesian import empirical, prediction, pruning, reduction, selection
from bidsconn.stats.bayesian.empirical import Peb
from bidsconn.stats.bayesian.pruning import Average, Comparison
from bidsconn.stats.bayesian.selection import Selection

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

compare = public(pruning.compare, __name__)
leave_one_out = public(prediction.leave_one_out, __name__)
peb = public(empirical.peb, __name__)
reduce = public(reduction.reduce, __name__)
search = public(pruning.search, __name__)
select_model = public(selection.select_model, __name__)
