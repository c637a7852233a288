"""Group tests and multiple comparisons: arrays in, arrays out.

Every test takes a (subjects, outcomes) array, or one (subjects,) outcome, and tests each outcome
on the subjects whose value is not NaN. Where a test is undefined its statistic and p are NaN.
"""

from bidsconn.models.fdr import fdr
from bidsconn.stats.linear import glm
from bidsconn.stats.median import med2way
from bidsconn.stats.quantile import qanova
from bidsconn.stats.ranks import kruskal

__all__ = ["fdr", "glm", "kruskal", "med2way", "qanova"]
