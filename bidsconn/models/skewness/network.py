"""A directed network from skewness: adjacencies first, then their directions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bidsconn.errors import DataError, Excluded, UsageError
from bidsconn.models.arguments import check_level
from bidsconn.models.effective import varying
from bidsconn.models.fdr import fdr
from bidsconn.models.skewness import phase
from bidsconn.models.skewness.adjacency import Flags, adjacencies, leaks
from bidsconn.models.skewness.orientation import (
    Asymmetry,
    asymmetry,
    cancelling,
    one_way_slope,
    shared_bursts,
    two_cycle_p,
)
from bidsconn.models.skewness.sample import Subject, pool, ranked, subject_of
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

FEWEST_VOLUMES = 20

_LEFT_SKEWED = -0.2  # saturation alone does not take the whitened series this far
_SWITCHING = 0.1  # correlation of the amplitudes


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
    when x drives y (and negative, if their coupling is).

    Parameters
    ----------
    data : (volumes, regions) array, data frame or TimeSeries; or a list of them
        A list, or a (subjects, volumes, regions) array, is pooled into one network. Its members
        must have the same regions. A constant region counts as missing.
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
    found, partial = asymmetry(sample), sample.partial()
    p = 2 * found.p_above(np.abs(found.value))
    negative = partial * np.sqrt(sample.effective) < special.ndtri(alpha / 2)
    score = np.where(negative, -found.value, found.value)

    slope, slope_error = one_way_slope(found, partial, linked)
    adjacent = linked | cancelling(found, linked, alpha)
    strength = np.where(linked, np.abs(weakest), np.abs(found.value) / max(slope, 1))
    adjacent &= ~leaks(adjacent, strength)
    p_fdr = fdr(np.where(adjacent, p, np.nan))  # each pair stands twice, which changes nothing
    oriented = p_fdr < alpha

    slopes = _expected_slopes(skewness, oriented, slope, alpha)
    cycle_p = two_cycle_p(found, partial, sample.effective, slopes, slope_error * oriented.any())
    both = fdr(np.where(adjacent, cycle_p, np.nan)) < alpha
    selected = both | (oriented & (score > 0))
    left_skewed = np.nanmean(skewness.by_region) + 2 * _mean_error(skewness) < _LEFT_SKEWED
    if left_skewed:
        both = selected = np.zeros_like(both)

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
    switching = shared_bursts(restored, adjacent) > _SWITCHING
    return replace(result, warnings=tuple(_doubts(result, found, left_skewed, switching)))


def _subjects(data: Any) -> tuple[tuple[str, ...], list[Subject]]:
    several = isinstance(data, list | tuple | np.ndarray) and all(
        isinstance(item, TimeSeries) or np.ndim(item) == 2 for item in data[:1]
    )
    members = [as_timeseries(item) for item in (data if several else [data])]
    if not members:
        raise DataError("The list of series is empty.")
    regions, subjects = members[0].regions, []
    for number, series in enumerate(members):
        if set(series.regions) != set(regions):
            raise DataError(
                f"Series {number} of the list has other regions than series 0. Give each the same "
                "columns, with NaN for a region that it lacks."
            )
        try:
            subjects.append(subject_of(varying(series, volumes=FEWEST_VOLUMES), regions))
        except Excluded as error:
            raise Excluded(
                f"Series {number} of the list: {error}" if several else str(error)
            ) from None
    return regions, subjects


def _mean_error(skewness: phase.Skewness) -> float:
    return float(skewness.error / np.sqrt(np.isfinite(skewness.by_region).sum()))


def _expected_slopes(
    skewness: phase.Skewness, oriented: Flags, slope: float, alpha: float
) -> Array:
    """The asymmetry that each pair would show as a one-way edge; 0 where it would show none.

    Symmetry is evidence of a two-cycle only between regions that could have been asymmetric:
    those with an oriented edge, or a significant skewness of their own. With no oriented edge to
    go by, half the lesser skewness stands in, which is less than a linear model gives.
    """
    margin = -special.ndtri(alpha / 2) * skewness.error
    own = np.nan_to_num(skewness.by_region)
    able = oriented.any(axis=0) | (np.abs(own) > margin)
    least = (own - margin).clip(0, 1) / 2
    return np.maximum(np.minimum.outer(least, least), np.outer(able, able) * slope * oriented.any())


def _doubts(
    result: SkewResult, found: Asymmetry, left_skewed: bool, switching: bool
) -> Iterator[str]:
    if left_skewed:
        yield (
            "The series are skewed to the left, where the rule needs bursts that go up, so no "
            "edge is oriented and the scores may be reversed. If activity lowers this signal, "
            "multiply the series by -1; if the cause is motion, censor it."
        )
    elif np.isinf(found.error[result.adjacent]).any():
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
