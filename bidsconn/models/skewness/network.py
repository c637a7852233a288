"""A directed network from skewness: adjacencies first, then their directions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.arguments import check_level
from bidsconn.models.effective import varying
from bidsconn.models.fdr import fdr
from bidsconn.models.skewness import orientation, phase, robust
from bidsconn.models.skewness.adjacency import Flags, adjacencies, leaks
from bidsconn.models.skewness.alignment import wave_of
from bidsconn.models.skewness.cleaning import clean_runs, without_shared_course
from bidsconn.models.skewness.sample import (
    ENOUGH_SUBJECTS,
    Subject,
    each_subject,
    pool,
    ranked,
    subject_of,
)
from bidsconn.timeseries import Array

FEWEST_VOLUMES = 20

_SWITCHING = 0.1  # correlation of the amplitudes
_BLOCK = 50  # volumes


@dataclass(frozen=True, eq=False)
class SkewResult:
    """Matrices are (regions, regions), ``[source, target]``.

    Numbers are NaN, and flags False, on the diagonal and for a missing region.

    Attributes
    ----------
    score
        Antisymmetric; positive where source -> target is favoured. It is given for every pair,
        but is about a direct edge only where ``adjacent``.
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
    data: Any, *, alpha: float = 0.05, min_partial: float = 0.1, restore_phase: bool = True
) -> SkewResult:
    """Find direct links by conditional independence, and orient them by skewness.

    Activity comes in bursts, so a source that is high pulls its target up, while a target can be
    high without its source. On whitened ranks x and y, that makes E[x^2 y] - E[x y^2] positive
    when x drives y (and negative, if their coupling is). Regions that differ in delay or noise can
    give that too. So a pooled arrow must also hold in moments that are free of both.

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

    Returns
    -------
    SkewResult
    """
    check_level("alpha", alpha)
    if not 0 <= min_partial < 1:
        raise UsageError(f"min_partial must be at least 0 and under 1; got {min_partial!r}.")
    regions, subjects = _subjects(data)
    skewness = phase.measure(pool(subjects, len(regions)), search=restore_phase)
    restored = [phase.restored(subject, skewness.shift) for subject in subjects]
    sample = pool([ranked(subject) for subject in restored], len(regions))
    known = (sample.volumes > 0) & ~np.eye(len(regions), dtype=bool)

    linked, weakest, adjacency_p_fdr = adjacencies(
        sample.correlation, sample.effective, alpha=alpha, least=min_partial
    )
    found, partial = orientation.asymmetry(sample), sample.partial()
    slope = orientation.one_way_slope(found, partial, linked)
    lopsided = orientation.lopsided(found, linked, alpha)
    as_correlation = lopsided * np.abs(found.value) / max(slope[0], orientation.USUAL_SLOPE)
    adjacent = linked | lopsided
    adjacent &= ~leaks(adjacent, np.maximum(np.abs(weakest), as_correlation))

    # Each pair stands twice in these matrices, which leaves the adjusted p-values as they are.
    critical = -special.ndtri(alpha / 2)
    score = np.where(partial * np.sqrt(sample.effective) < -critical, -found.value, found.value)
    p = 2 * found.p_above(np.abs(score))
    p_fdr = fdr(np.where(adjacent, p, np.nan))
    oriented = (p_fdr < alpha) & (not skewness.leftward)

    able = oriented.any(axis=0) | (np.abs(skewness.by_region) > critical * skewness.error)
    cycle_p = orientation.two_cycle_p(found, partial, sample.effective, slope, np.outer(able, able))
    both = (fdr(np.where(adjacent, cycle_p, np.nan)) < alpha) & oriented.any()
    forward = oriented & (score > 0)
    if len(subjects) > 1:
        one_way, balanced, unsteady, p_robust = _robust(
            subjects, regions, adjacent, skewness, alpha
        )
        forward &= one_way
        both = (balanced | (both & ~forward & ~forward.T)) & ~unsteady
        p, p_fdr = np.fmax(p, p_robust), np.fmax(p_fdr, fdr(p_robust))
    selected = both | forward

    def masked(matrix: Array) -> Array:
        return np.where(known, matrix, np.nan)

    result = SkewResult(
        regions=regions,
        score=masked(score),
        selected=selected,
        adjacent=adjacent,
        two_cycle=both,
        abstained=adjacent & ~selected & ~selected.T,
        error=masked(found.error),
        confidence=masked(1 - p),
        p_fdr=p_fdr,
        partial=masked(weakest),
        adjacency_p_fdr=masked(adjacency_p_fdr),
        skewness=skewness.restored,
        phase_shift=skewness.shift,
        subjects=len(subjects),
        volumes=sum(len(subject.scores) for subject in subjects),
        warnings=(),
    )
    switching = len(subjects) == 1 and orientation.shared_bursts(restored, adjacent) > _SWITCHING
    return replace(result, warnings=tuple(_doubts(result, skewness.leftward, switching)))


def _robust(
    subjects: list[Subject],
    regions: tuple[str, ...],
    adjacent: Flags,
    skewness: phase.Skewness,
    alpha: float,
) -> tuple[Flags, Flags, Flags, Array]:
    """One-way arrows, two-way links, links whose coupling varies, and p-values, as matrices."""
    runs = [own for subject in subjects if (own := clean_runs(subject.series, regions))]
    without_shared_course(runs)
    waves, pairs = [wave_of(own, skewness.shift) for own in runs], np.nonzero(np.triu(adjacent))
    flags, p = np.zeros((3, *adjacent.shape), bool), np.full(adjacent.shape, np.nan)
    if waves:
        shortest = min(wave.valid.sum() for wave in waves)
        blocks = 1 if len(waves) >= ENOUGH_SUBJECTS else max(1, shortest // _BLOCK)
        found = robust.third_moments(waves, range(len(waves)), np.array(pairs), blocks=blocks)
        for cells, sign in ((pairs, 1), (pairs[::-1], -1)):
            one_way = found.directed(alpha) & (found.sign == sign)
            flags[:, *cells], p[cells] = (one_way, found.both_ways, found.varying), found.p
    return flags[0], flags[1], flags[2], p


def _subjects(data: Any) -> tuple[tuple[str, ...], list[Subject]]:
    members = list(each_subject(data))
    regions, subjects, several = members[0].regions, [], len(members) > 1
    for number, series in enumerate(members):
        try:
            subjects.append(subject_of(varying(series, volumes=FEWEST_VOLUMES), regions))
        except Excluded as error:
            raise Excluded(
                f"Series {number} of the list: {error}" if several else str(error)
            ) from None
    return regions, subjects


def _doubts(result: SkewResult, left_skewed: bool, switching: bool) -> Iterator[str]:
    if left_skewed:
        yield (
            "The series are skewed to the left, where the rule needs bursts that go up, so no "
            "edge is oriented and the scores may be reversed. If activity lowers this signal, "
            "multiply the series by -1; if the cause is motion, censor it."
        )
    elif np.isinf(result.error[result.adjacent]).any():
        yield "There are too few independent volumes to test every direction. Use longer series."
    elif result.abstained.sum() > result.adjacent.sum() / 2:
        yield (
            "The series are not skewed enough, for their length, to orient most edges. Do not "
            "read a direction from the score of an edge that is marked abstained."
        )
    if switching:
        yield (
            "Linked regions have their large swings together, beyond their correlation. Motion "
            "does that, and so does coupling that comes and goes, which can reverse the arrows."
        )
