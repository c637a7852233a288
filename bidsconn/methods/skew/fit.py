"""``skew`` in the registry."""

import dataclasses

import numpy as np

from bidsconn.errors import Excluded
from bidsconn.methods.base import (
    Antisymmetric,
    Cohort,
    Context,
    GroupResult,
    Method,
    Result,
    pair_table,
)
from bidsconn.methods.skew.settings import SkewSettings
from bidsconn.models.direction.cohort import Measured, measure
from bidsconn.models.skewness import REFERENCE
from bidsconn.models.skewness.cohort import FEWEST_VOLUMES, gather
from bidsconn.models.skewness.links import Search
from bidsconn.models.skewness.network import NOT_SKEWED, SkewResult, network_of, skew
from bidsconn.models.skewness.sample import ENOUGH_SUBJECTS
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

_COLUMNS = {
    "weight": Antisymmetric(
        "Orientation score: positive where source -> target is favoured. It is about a "
        "direct edge only where adjacent is 1"
    ),
    "selected": "1 for an oriented edge; both rows of a two-cycle",
    "adjacent": "1 when the two regions are linked directly",
    "abstained": "1 when they are linked, but the skewness does not settle the direction",
    "two_cycle": "1 when each drives the other",
    "se": "Standard error of the score, allowing for autocorrelation",
    "confidence": "1 less the two-sided p-value of a score of 0",
    "p_fdr": "That p-value, adjusted for the false discovery rate over the adjacent pairs",
    "partial": "The weakest conditional rank correlation that the search met",
    "adjacency_p_fdr": "Its p-value, adjusted for the false discovery rate over all pairs",
}


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    """One scan is seldom skewed enough, and nothing mends that: so its doubts are no warnings."""
    result = _result(skew(series, **dataclasses.asdict(context.settings.of(SkewSettings))))
    return dataclasses.replace(result, findings=(*result.findings, *result.warnings), warnings=())


def _fit_group(cohort: Cohort, context: Context) -> GroupResult:
    subjects, options = list(cohort.series), context.settings.of(SkewSettings)
    gathered = gather(iter(cohort.series.values()), scored=True)
    if not gathered.subjects:
        raise Excluded(f"No subject has {FEWEST_VOLUMES} usable volumes of two regions to pool.")
    unusable = {subjects[number]: why for number, why in gathered.excluded.items()}
    # Those without a fit of their own are listed already.
    excluded = {subject: why for subject, why in unusable.items() if subject in cohort.outputs}
    search = Search(options.alpha, options.min_partial, bool(cohort.global_signal))
    found, aligned = network_of(
        gathered, search, cohort.units(subjects), restore_phase=options.restore_phase
    )
    if aligned and context.settings.group.verdict and aligned.shift == aligned.skewness.shift:
        cohort.shared[Measured] = measure(aligned)
    result, units = _result(found), cohort.units(s for s in subjects if s not in unusable)
    few = (
        f"With fewer than {ENOUGH_SUBJECTS} subjects, the pooled arrows describe these people, and "
        "are not tested against the differences between people."
    )
    findings = (*result.findings, *[few] * (len(set(units)) < ENOUGH_SUBJECTS))
    remedied = tuple(text for text in result.warnings if text != NOT_SKEWED)
    result = dataclasses.replace(result, findings=findings, warnings=remedied)
    return GroupResult(result, excluded=excluded)


def _result(found: SkewResult) -> Result:
    flags = {
        name: np.where(np.isnan(found.score), np.nan, getattr(found, name))
        for name in ("selected", "adjacent", "abstained", "two_cycle")
    }
    edges = pair_table(
        found.regions,
        lag=0,
        weight=found.score,
        **flags,
        se=found.error,
        confidence=found.confidence,
        p_fdr=found.p_fdr,
        partial=found.partial,
        adjacency_p_fdr=found.adjacency_p_fdr,
    )
    links, left_open, cycles = (
        int(m.sum()) // 2 for m in (found.adjacent, found.abstained, found.two_cycle)
    )
    results = {
        "Adjacencies": links,
        "OneWay": links - left_open - cycles,
        "TwoCycles": cycles,
        "Abstained": left_open,
        "Skewness": found.skewness,
        "PhaseShift": found.phase_shift,
        "Volumes": found.volumes,
    }
    pooled = (
        f"Pooled over {found.subjects} subjects, skewness" if found.subjects > 1 else "Skewness"
    )
    finding = (
        f"{pooled} orients {links - left_open} of {links} direct links ({cycles} of them both "
        f"ways), and abstains on {left_open}."
    )
    return Result(edges, results=results, findings=(finding,), warnings=found.warnings)


def _describe(settings: Settings) -> str:
    options = settings.of(SkewSettings)
    phase = ", after undoing any phase shift of a one-way filter" * options.restore_phase
    return (
        "Following the plan of FASK (Sanchez-Romero et al. 2019), direct links were found by tests "
        "of conditional independence that allow for autocorrelation (conditional rank correlation "
        f"of at least {options.min_partial:g}). They were oriented by the third-moment statistic "
        f"of Hyvarinen and Smith (2013) on whitened ranks{phase} in each subject. Pooled links "
        "were oriented by the same moments, corrected for regional delay, noise and saturation. "
        f"Both steps held the false discovery rate at {options.alpha:g}; a link without "
        "significant evidence of a direction was left unoriented."
    )


METHOD = Method(
    name="skew",
    title="Direction from skewness",
    arrows="The two regions are linked directly, and the source's bursts show in the target more "
    "than the reverse. Pooled arrows resist regional delay and noise; one subject's do not. "
    "Where the series are too symmetric, a link gets no arrow.",
    describe=_describe,
    references=(
        REFERENCE,
        "Sanchez-Romero R, Ramsey JD, Zhang K, Glymour MRK, Huang B, Glymour C (2019). Estimating "
        "feedforward and feedback effective connections from fMRI time series: assessments of "
        "statistical methods. Network Neuroscience 3, 274-306.",
    ),
    columns=_COLUMNS,
    fit_unit=_fit_unit,
    fit_group=_fit_group,
    rehearsals=({},),  # the verdict uses the same kernels
)
