"""A directed network from skewness: adjacencies first, then their directions."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bidsconn.errors import Excluded
from bidsconn.models.arguments import check_level, check_share
from bidsconn.models.skewness import orientation, phase
from bidsconn.models.skewness.adjacency import Flags, adjacencies
from bidsconn.models.skewness.cohort import Aligned, Gathered, gather, unit_numbers
from bidsconn.models.skewness.links import MIN_PARTIAL, Search
from bidsconn.models.skewness.pooled import pooled_network
from bidsconn.models.skewness.sample import each_subject, pool, ranked
from bidsconn.timeseries import Array

NOT_SKEWED = (
    "The series are not skewed enough, for their length, to orient most edges. Do not read a "
    "direction from the score of an edge that is marked abstained."
)

_SWITCHING = 0.1  # correlation of the amplitudes


@dataclass(frozen=True, eq=False)
class SkewResult:
    """Matrices are (regions, regions), ``[source, target]``.

    Numbers are NaN, and flags False, on the diagonal and for a missing region.

    Attributes
    ----------
    score
        Antisymmetric; positive where source -> target is favoured. It is given for every pair,
        but is about a direct edge only where ``adjacent``; there a pooled score is corrected for
        the regions' delay and noise.
    selected
        The oriented edges; both cells of a two-cycle.
    adjacent, two_cycle, abstained
        Symmetric flags: a direct link; one that runs both ways; one whose direction is left open.
    error, confidence, p_fdr
        The score's standard error; 1 less the two-sided p-value of a score of 0; and that p-value
        adjusted over the adjacent pairs (NaN for the others).
    partial, adjacency_p_fdr
        The weakest conditional rank correlation that the search met, and its adjusted p-value.
    skewness
        Mean skewness of the whitened series, after any ``phase_shift`` is undone.
    phase_shift
        In radians x cycles a volume; 0 when none was undone.
    subjects, volumes
        How many were pooled.
    warnings
        What to doubt, in whole sentences.
    """

    regions: tuple[str, ...]
    score: Array
    selected: Flags
    adjacent: Flags
    two_cycle: Flags
    abstained: Flags
    error: Array
    confidence: Array
    p_fdr: Array
    partial: Array
    adjacency_p_fdr: Array
    skewness: float
    phase_shift: float
    subjects: int
    volumes: int
    warnings: tuple[str, ...]


def skew(
    data: Any,
    *,
    alpha: float = 0.05,
    min_partial: float = MIN_PARTIAL,
    restore_phase: bool = True,
    clusters: Iterable[Hashable] | None = None,
    global_signal: bool = False,
) -> SkewResult:
    """Find direct links by conditional independence, and orient them by skewness.

    Activity comes in bursts, so a source that is high pulls its target up, while a target can be
    high without its source. On whitened ranks x and y, that makes E[x^2 y] - E[x y^2] positive
    when x drives y (and negative, if their coupling is). Regions that differ in delay or noise can
    give that too. So pooled links and arrows come from aligned series, in moments free of noise.

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries; or a list of them
        A list, a mapping or a (subjects, volumes, regions) array is pooled into one network. Its
        members must have the same regions. A constant region counts as missing.
    alpha
        False discovery rate of the adjacencies, and of the orientations.
    min_partial
        The weakest conditional correlation that counts as a link. Measurement noise leaves
        indirect pairs a weak one, which enough data make significant.
    restore_phase
        Look for the phase shift of a one-way high-pass filter, and undo it.
    clusters
        A label for each pooled series. Those that share one, as a person's scans or a family do,
        count once in the tests across subjects.
    global_signal
        True if the global signal was regressed out. A pooled negative link then gets no arrow.

    Returns
    -------
    SkewResult
    """
    check_level("alpha", alpha)
    check_share("min_partial", min_partial)
    gathered = gather(each_subject(data), scored=True)
    for number, why in gathered.excluded.items():
        raise Excluded(f"Series {number} of the list: " * (len(gathered.runs) > 1) + why)
    search = Search(alpha, min_partial, global_signal)
    return network_of(gathered, search, clusters, restore_phase=restore_phase)[0]


def network_of(
    gathered: Gathered, search: Search, clusters: Iterable[Hashable] | None, *, restore_phase: bool
) -> tuple[SkewResult, Aligned | None]:
    """:func:`skew` of gathered series, which are used up; and of several, the aligned cohort."""
    regions, subjects, runs, _ = gathered
    units = unit_numbers(clusters, np.array([bool(own) for own in runs]))
    skewness = phase.measure(subjects, len(regions), search=restore_phase)
    for number, subject in enumerate(subjects):
        subjects[number] = ranked(restored := phase.restored(subject, skewness.shift))
    sample, asymmetry = pool(subjects, len(regions)), orientation.asymmetry(subjects, len(regions))
    count, volumes = len(subjects), sum(len(subject.scores) for subject in subjects)
    known = (sample.volumes > 0) & ~np.eye(len(regions), dtype=bool)
    subjects.clear()

    orient = partial(orientation.orient, sample, asymmetry, skewness, alpha=search.alpha)
    if cohort := Aligned(runs, search, skewness.shift) if count > 1 else None:
        links = cohort.links
        plain = orient((links.adjacent, links.partial, links.p_fdr), settled=True)
        found = pooled_network(cohort, units, plain, leftward=skewness.leftward)
    else:
        alpha, least, _ = search
        found = orient(adjacencies(sample.correlation, sample.effective, alpha=alpha, least=least))
        swings = orientation.shared_bursts(restored, found.adjacent)
        found = replace(found, switching=swings > _SWITCHING)
    selected = found.one_way | found.two_cycle

    def masked(matrix: Array) -> Array:
        return np.where(known, matrix, np.nan)

    result = SkewResult(
        regions=regions,
        score=masked(found.score),
        selected=selected,
        adjacent=found.adjacent,
        two_cycle=found.two_cycle,
        abstained=found.adjacent & ~selected & ~selected.T,
        error=masked(found.error),
        confidence=masked(1 - found.p),
        p_fdr=found.p_fdr,
        partial=masked(found.partial),
        adjacency_p_fdr=masked(found.adjacency_p_fdr),
        skewness=skewness.restored,
        phase_shift=skewness.shift,
        subjects=count,
        volumes=volumes,
        warnings=(),
    )
    doubts = tuple(_doubts(result, skewness.leftward, found.switching))
    return replace(result, warnings=doubts), cohort


def _doubts(result: SkewResult, left_skewed: bool, switching: bool) -> Iterator[str]:
    if left_skewed:
        yield (
            "The series are skewed to the left, where the rule needs bursts that go up, so no "
            "edge is oriented and the scores may be reversed. If activity lowers this signal, "
            "multiply the series by -1; if the cause is motion, censor it."
        )
    elif np.isinf(result.error[result.adjacent]).any():
        yield "There are too few independent volumes to test every direction. Use longer series."
    elif result.abstained.sum() > result.adjacent.sum() / 2 and not switching:
        yield NOT_SKEWED
    if switching:
        yield (
            "Linked regions have their large swings together, beyond their correlation. Motion "
            "does that, and so does coupling that comes and goes, which can reverse arrows; a "
            "pooled network gives none there. Use --fd-threshold to censor more motion."
        )
