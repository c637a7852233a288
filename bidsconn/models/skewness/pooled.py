"""The arrows of a pooled network, from moments that regional delay and noise cannot give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.alignment import wave_of
from bidsconn.models.skewness.cleaning import clean_runs, without_shared_course
from bidsconn.models.skewness.robust import third_moments
from bidsconn.models.skewness.sample import ENOUGH_SUBJECTS, Subject
from bidsconn.timeseries import Array

_BLOCK = 50  # samples


@dataclass(frozen=True, eq=False)
class Pooled:
    """(regions, regions) matrices, ``[source, target]``; numbers are NaN apart from the links."""

    score: Array
    error: Array
    p: Array
    p_fdr: Array
    one_way: Flags
    both_ways: Flags
    varying: Flags


def orient(
    subjects: Sequence[Subject], regions: Sequence[str], adjacent: Flags, shift: float, alpha: float
) -> Pooled:
    """Test each link across the subjects, or across blocks of time when they are few."""
    runs = [own for subject in subjects if (own := clean_runs(subject.series, regions))]
    without_shared_course(runs)
    waves, pairs = [wave_of(own, shift) for own in runs], np.array(np.nonzero(np.triu(adjacent)))
    numbers, flags = np.full((4, *adjacent.shape), np.nan), np.zeros((3, *adjacent.shape), bool)
    if waves:
        shortest = min(wave.valid.sum() for wave in waves)
        blocks = 1 if len(waves) >= ENOUGH_SUBJECTS else max(1, shortest // _BLOCK)
        found = third_moments(waves, range(len(waves)), pairs, blocks=blocks)
        for (source, target), way in ((pairs, 1), (pairs[::-1], -1)):
            numbers[:, source, target] = way * found.value, found.error, found.p, fdr(found.p)
            one_way = found.directed(alpha) & (found.sign == way)
            flags[:, source, target] = one_way, found.both_ways, found.varying
    return Pooled(*numbers, *flags)
