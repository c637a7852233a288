"""Group tests and multiple comparisons: arrays in, arrays out.

Every test takes a (subjects, outcomes) array, or one (subjects,) outcome, and tests each outcome
on the subjects whose value is not NaN. Where a test is undefined its statistic and p are NaN.
"""

from bidsconn.models.fdr import fdr as _fdr
from bidsconn.models.public import public
from bidsconn.stats import linear, median, quantile, ranks
from bidsconn.stats.arguments import by_subject, of_probabilities

__all__ = ["fdr", "glm", "kruskal", "med2way", "qanova"]

fdr = public(of_probabilities(_fdr), __name__)
glm = public(by_subject(linear.glm), __name__)
kruskal = public(by_subject(ranks.kruskal), __name__)
med2way = public(by_subject(median.med2way), __name__)
qanova = public(by_subject(quantile.qanova), __name__)
