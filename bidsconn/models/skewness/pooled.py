"""The links and arrows of a pooled network, by steps that resist regional delay and noise."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bidsconn.errors import Excluded
from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.alignment import waves_of
from bidsconn.models.skewness.cleaning import Run, without_shared_course
from bidsconn.models.skewness.links import find_links
from bidsconn.models.skewness.orientation import Oriented, orient
from bidsconn.models.skewness.phase import Skewness
from bidsconn.models.skewness.robust import third_moments
from bidsconn.models.skewness.sample import ENOUGH_SUBJECTS, Sample

_BLOCK = 50  # samples


def pooled_network(
    sample: Sample,
    cleaned: list[list[Run]],
    skewness: Skewness,
    clusters: Sequence[Hashable],
    *,
    alpha: float,
    least: float,
    centred: bool,
) -> Oriented:
    """Find the links, and test each across the subjects, or across blocks when they are few.

    One subject's rule still scores the unlinked pairs, and finds the two-cycles that saturate.
    The subjects' ``cleaned`` runs are used up.
    """
    runs = [own for own in cleaned if own]
    numbers_of: dict[Hashable, int] = {}
    units = [
        numbers_of.setdefault(label, len(numbers_of))
        for label, own in zip(clusters, cleaned, strict=True)
        if own
    ]
    if not runs:
        raise Excluded("The runs are all too short to align the regions in time.")
    without_shared_course(runs)
    cleaned.clear()
    waves = waves_of(runs, skewness.shift)
    links = find_links(waves, alpha=alpha, least=least, centred=centred)
    shortest = min(wave.valid.sum() for wave in waves)
    blocks = 1 if len(numbers_of) >= ENOUGH_SUBJECTS else max(1, shortest // _BLOCK)
    found = third_moments(waves, units, links.pairs, blocks=blocks)

    plain = orient(
        sample, skewness, (links.adjacent, links.partial, links.p_fdr), alpha, settled=True
    )
    readable = ~(found.varying | links.mixed | links.induced | links.relayed)
    one_way = readable & found.directed(alpha) & (not skewness.leftward)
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
