"""One network from a cohort's series, with a grade for each link."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bidsconn._arrays import as_floats
from bidsconn.errors import UsageError, listing
from bidsconn.models.arguments import check_count, check_level, check_share
from bidsconn.models.direction import wording
from bidsconn.models.direction.cohort import Measured, measure
from bidsconn.models.direction.evidence import FEWEST_SUBJECTS, Evidence, weigh
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.alignment import Pairs, region_delays
from bidsconn.models.skewness.cohort import FEWEST_VOLUMES, Aligned, gather, unit_numbers
from bidsconn.models.skewness.links import MIN_PARTIAL, Search
from bidsconn.models.skewness.sample import each_subject
from bidsconn.timeseries import Array, TimeSeries

GRADES = ("supported", "doubtful", "undirected")
COLUMNS = {
    "source": "Where a supported or doubtful arrow starts; else just one end of the link",
    "target": "The other end",
    "grade": "supported: regional delay, gain or noise cannot give this direction, and it repeats "
    "in both halves of the cohort; doubtful: a method gives it, but so would such a difference; "
    "undirected: the direction is not known, or the link runs both ways",
    "evidence": "What supports the direction, or why nothing does",
    "explained_by": "The difference between the two regions that would give a method's arrow",
    "lag_seconds": "By how much the target's series follows the source's; negative if it leads",
    "weight": "The weakest correlation of the aligned series, given their neighbours",
    "p_fdr": "Adjusted p-value of a supported direction",
    "subjects_needed": "About how many more subjects would support the direction in which the "
    "evidence leans, with a power of 80%, if its size is real",
    "methods": "The methods whose own arrow runs from source to target",
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """A cohort's network.

    Attributes
    ----------
    edges
        A row for each directly linked pair: ``source target grade evidence explained_by
        lag_seconds weight p_fdr subjects_needed methods``.
    adjacent, supported
        (regions, regions) flags, ``[source, target]``: the links, and the supported arrows.
    delay, noise
        (subjects, regions): seconds against the regions that it is linked with, and noise as a
        share of variance. NaN for a missing region, and the delay of one without a link.
    summary, warnings
        What was found and what to doubt, in whole sentences.
    shared_course
        Whether a time course that the subjects share, as of a film, was taken out.
    """

    regions: tuple[str, ...]
    edges: pd.DataFrame
    adjacent: Flags
    supported: Flags
    delay: Array
    noise: Array
    summary: tuple[str, ...]
    warnings: tuple[str, ...]
    shared_course: bool


def verdict(
    data: Any,
    *,
    tr: float | None = None,
    arrows: Mapping[str, ArrayLike] | None = None,
    clusters: Iterable[Hashable] | None = None,
    global_signal: bool | None = None,
    alpha: float = 0.05,
    min_partial: float = MIN_PARTIAL,
    seed: int = 0,
) -> Verdict:
    """Find a cohort's direct links, and grade the direction of each.

    A direction is supported by third moments or by a collider, in forms that regional delay, gain
    and noise cannot give. No other method's arrow counts towards that, however many agree.

    Parameters
    ----------
    data : list or mapping of (volumes, regions) arrays, data frames or TimeSeries
        One for each subject, with the same regions; or a (subjects, volumes, regions) array.
    tr
        Repetition time in seconds, unless the series have it.
    arrows
        By method, (regions, regions) flags of its group network, ``[source, target]``. A one-way
        arrow that is not supported is ``doubtful``. Without them, so is a clear lag.
    clusters
        A label for each subject. Those who share one, as twins or the scans of one person do,
        count once and stay in the same half.
    global_signal
        True if the global or grey-matter signal was regressed out, which rules out colliders, and
        False if it was not. Without it, a collider counts only where the correlations speak
        against a removal. One that has left many negative correlations is seen in any case.
    alpha
        False discovery rate of the links, and of each kind of evidence.
    min_partial
        The weakest conditional correlation that counts as a link.
    seed
        Chooses the two halves.

    Returns
    -------
    Verdict
    """
    check_level("alpha", alpha)
    check_count("seed", seed, least=0)
    check_share("min_partial", min_partial)
    regions, _, runs, _ = gather(map(_timed, each_subject(data, tr)), scored=False)
    measured = measure(Aligned(runs, Search(alpha, min_partial, bool(global_signal))))
    return grade(measured, regions, arrows, clusters, kept=global_signal is not None, seed=seed)


def grade(
    measured: Measured,
    regions: tuple[str, ...],
    arrows: Mapping[str, ArrayLike] | None,
    clusters: Iterable[Hashable] | None,
    *,
    kept: bool,
    seed: int,
) -> Verdict:
    """:func:`verdict` of a measured cohort. ``kept``: its global signal is known to be there."""
    cohort, lags = measured.cohort, measured.lags
    links, used, pairs, lag = cohort.links, cohort.used, cohort.links.pairs, cohort.lag
    numbers = unit_numbers(clusters, used)
    units = np.random.default_rng(seed).permutation(max(numbers) + 1)[numbers].tolist()
    evidence = weigh(measured, units, kept=kept)
    votes = _votes(arrows, pairs, len(regions)) if arrows is not None else _leads(lag, lags)
    rows = [
        _row(link, ends, regions, evidence, votes, measured) for link, ends in enumerate(pairs.T)
    ]
    edges = pd.DataFrame(rows, columns=list(COLUMNS))
    edges["weight"], edges["p_fdr"] = links.partial[*pairs], evidence.p_fdr
    edges["subjects_needed"] = _more_subjects(evidence, len(units), max(units) + 1)

    supported = np.zeros_like(links.adjacent)
    supported[*pairs], supported[*pairs[::-1]] = evidence.direction > 0, evidence.direction < 0
    delay, noise = np.full((2, len(used), len(regions)), np.nan)
    fitted = region_delays(pairs, links.correlation[*pairs], len(regions))
    known = np.isfinite(cohort.noise) & links.adjacent.any(axis=0)
    delay[used] = np.where(known, np.where(np.isnan(lags), lag, lags) @ fitted.T, np.nan)
    noise[used] = cohort.noise
    order = np.lexsort([-edges["weight"].abs().round(6), edges["grade"].map(GRADES.index)])
    return Verdict(
        regions=regions,
        edges=edges.iloc[order].reset_index(drop=True),
        adjacent=links.adjacent,
        supported=supported,
        delay=delay,
        noise=noise,
        summary=tuple(wording.summary(edges, cohort, evidence, max(units) + 1)),
        warnings=() if used.all() else (_left_out(used),),
        shared_course=cohort.film,
    )


def _timed(series: TimeSeries) -> TimeSeries:
    if series.tr is None:
        raise UsageError("A delay is in seconds, so the verdict needs tr. Pass it.")
    return series


def _left_out(used: Flags) -> str:
    return (
        f"Series {listing(np.flatnonzero(~used))} of the list are left out: they have fewer than "
        f"{FEWEST_VOLUMES} usable volumes of two regions that vary."
    )


def _votes(arrows: Mapping[str, ArrayLike], pairs: Pairs, width: int) -> dict[str, Array]:
    """By method, each link's direction: 1, -1, or 0 for none or both."""
    votes = {}
    for name, given in arrows.items():
        flags = np.nan_to_num(as_floats(f"arrows[{name!r}]", given, UsageError)) != 0
        if flags.shape != (width, width):
            raise UsageError(f"arrows[{name!r}] must be {width} x {width}; got {flags.shape}.")
        votes[name] = flags[*pairs] * 1.0 - flags[*pairs[::-1]]
    return votes


def _leads(lag: Array, lags: Array) -> dict[str, Array]:
    return {
        "lag": np.sign(lag) * [wording.is_delayed(*own) for own in zip(lag, lags.T, strict=True)]
    }


def _row(
    link: int,
    ends: np.ndarray,
    regions: Sequence[str],
    evidence: Evidence,
    votes: Mapping[str, Array],
    measured: Measured,
) -> dict[str, Any]:
    """One link. Where methods disagree, the row reads as most do, or else as the lag does."""
    lag, lags, noise = measured.cohort.lag[link], measured.lags[:, link], measured.cohort.noise
    calls = {name: own[link] for name, own in votes.items()}
    claimed = any(calls.values()) and (np.sign(sum(calls.values())) or np.copysign(1, lag))
    sign = evidence.direction[link] or claimed or evidence.hint[link] or 1
    source, target = ends[:: int(sign)]
    methods, opposed = ([name for name in calls if calls[name] == way] for way in (sign, -sign))
    row = {
        "source": regions[source],
        "target": regions[target],
        "lag_seconds": sign * lag,
        "methods": ", ".join(methods) or None,
    }
    if evidence.direction[link]:
        return row | {"grade": "supported", "evidence": wording.support(evidence, link, regions)}
    text = wording.lack(evidence, link, sign)
    if claimed:
        why = wording.explanation(sign * lag, lags, noise[:, source], noise[:, target])
        row["explained_by"] = why
    if not claimed or evidence.moments.both_ways[link]:
        return row | {"grade": "undirected", "evidence": text}
    reverse = f", and the reverse from {', '.join(opposed)}" * bool(opposed)
    return row | {"grade": "doubtful", "evidence": f"from {row['methods']}{reverse}; {text}"}


def _more_subjects(evidence: Evidence, subjects: int, units: int) -> Array:
    """To two digits, which is more than the estimate has."""
    growth = np.maximum(evidence.growth, FEWEST_SUBJECTS / units)
    more = np.where((evidence.direction == 0) & (growth > 1), subjects * (growth - 1), np.nan)
    step = 10 ** np.maximum(np.floor(np.log10(more)) - 1, 0)
    return np.asarray(np.ceil(more / step) * step)
