"""The links and arrows of a pooled network, by steps that resist regional delay and noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.cohort import Aligned
from bidsconn.models.skewness.orientation import Oriented
from bidsconn.models.skewness.robust import moment_terms, third_moments
from bidsconn.models.skewness.sample import ENOUGH_SUBJECTS

_BLOCK = 50  # samples


def pooled_network(
    cohort: Aligned, units: Sequence[int], plain: Oriented, *, leftward: bool
) -> Oriented:
    """Test each link across the subjects' ``units``, or across blocks when they are few.

    One subject's rule, in ``plain``, still scores the unlinked pairs, and finds the two-cycles
    that saturate.
    """
    links, alpha = cohort.links, cohort.search.alpha
    if max(units) + 1 >= ENOUGH_SUBJECTS:
        terms = cohort.terms
    else:
        blocks = max(1, min(wave.valid.sum() for wave in cohort.waves) // _BLOCK)
        terms = moment_terms(cohort.waves, links.pairs, cohort.lag, cohort.peak, blocks)
    found = third_moments(terms, units)
    readable = links.withheld(found.varying) == ""
    one_way = readable & found.directed(alpha) & (not leftward)
    both = readable & (found.both_ways | (plain.two_cycle[*links.pairs] & ~one_way))
    value = np.where(found.varying, 0, found.value)  # its sign would be no guide
    own_p = 2 * special.stdtr(found.freedom, -np.abs(value) / found.error)
    numbers = np.array([plain.score, plain.error, plain.p, plain.p_fdr])
    flags = np.zeros((2, *links.adjacent.shape), bool)
    for (source, target), way in ((links.pairs, 1), (links.pairs[::-1], -1)):
        numbers[:, source, target] = way * value, found.error, own_p, fdr(own_p)
        flags[:, source, target] = one_way & (found.sign == way), both
    score, error, p, p_fdr = numbers
    return replace(
        plain,
        score=score,
        error=error,
        p=p,
        p_fdr=p_fdr,
        one_way=flags[0],
        two_cycle=flags[1],
        switching=2 * found.varying.sum() > len(one_way),
    )
