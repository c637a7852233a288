"""What the verdict keeps of a cohort: a few numbers for each subject, and no series."""

from typing import NamedTuple

from bidsconn.models.direction.colliders import triple_terms
from bidsconn.models.skewness.alignment import subject_lags
from bidsconn.models.skewness.cohort import Aligned
from bidsconn.models.skewness.robust import Terms
from bidsconn.timeseries import Array


class Measured(NamedTuple):
    """The terms of the links' third ``moments`` and of the ``triples``; (subjects, links) lags."""

    cohort: Aligned
    moments: Terms
    triples: Terms
    lags: Array


def measure(cohort: Aligned) -> Measured:
    """Take all that the verdict needs from the cohort's waves, which are used up."""
    waves, links = cohort.waves, cohort.links
    lags = subject_lags(waves, links.pairs, cohort.lag)
    measured = Measured(cohort, cohort.terms, triple_terms(waves, links), lags)
    waves.clear()
    return measured
