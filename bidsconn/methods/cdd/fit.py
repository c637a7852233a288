"""Copula directional dependence in the workflow."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from bidsconn.methods.base import (
    Antisymmetric,
    Cohort,
    Context,
    GroupResult,
    Method,
    Result,
    pair_table,
)
from bidsconn.methods.cdd.settings import CddSettings
from bidsconn.methods.cdd.tables import figure_tables
from bidsconn.models.copula import REPLICATES, CddResult, cdd
from bidsconn.models.copula_selection import lfdr_threshold
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

_MOST_REGIONS, _MOST_REFITTED = 500, 200
_COLUMNS = {
    "weight": "Rho squared: the share of the target's rank variance that the source explains",
    "selected": "1 when p_fdr is under cdd.alpha; with a threshold, when lfdr is under that",
    "delta": Antisymmetric("Rho squared of this direction minus that of the reverse"),
    "delta_low": "Lower end of the 95% interval of delta",
    "delta_high": "Upper end of the 95% interval of delta",
    "lfdr": "Local false discovery rate of the edge, under the null that the sidecar names",
    "favoured": "1 when delta and its whole interval are above 0; not adjusted over the pairs",
    "p": "P-value that the pair's ranks are uncorrelated, given their autocorrelation",
    "p_fdr": "Benjamini-Hochberg adjusted p, over the pairs",
    "delta_bias": "Bias of delta, from the interval's replicates; n/a with the influence interval",
    "delta_sd": "Standard deviation of delta",
    "delta_rmse": "Root mean squared error of delta",
    "b0": "Intercept of the beta regression, whose mean is logistic(b0 + b1 u)",
    "b1": "Slope of the beta regression",
}
# From python -m benchmarks.cdd --selection.
_ON_NOISE = {
    "empirical": "about 3 in 10 subjects at the paper's 0.2, with 14 regions",
    "theoretical": "about 1 in 100 subjects at 0.2",
}


def _fit(series: TimeSeries, context: Context) -> Result:
    options = context.settings.of(CddSettings)
    fit = cdd(series, **asdict(options), seed=context.seed)
    own = {name: getattr(fit, name) for name in _COLUMNS if name != "weight"}
    results = {
        "Volumes": fit.volumes,
        "Interval": fit.interval,
        "BlockLength": fit.block_length,
        "Null": fit.null,
        "NullShare": fit.null_share,
        "NullSd": fit.null_sd,
    }
    return Result(
        pair_table(fit.regions, lag=0, weight=fit.rho2, **own),
        tables=figure_tables(series, fit, options.transform),
        results=results,
        findings=(_finding(fit, options),),
        warnings=(*fit.warnings, *_flaws(options)),
    )


def _flaws(options: CddSettings) -> Iterator[str]:
    if options.transform == "interpolated":
        yield (
            "The authors' pseudo-observations depend on the series' offset and units. Set "
            "cdd.transform to ranks."
        )
    if options.shared_lfdr:
        yield (
            "The weaker direction of a pair has the stronger one's local FDR, as in the authors' "
            "script. Set cdd.shared_lfdr to false."
        )


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    options = context.settings.of(CddSettings)
    if lfdr_threshold(options.null, options.threshold) is None:
        return GroupResult(Result(findings=(_error_rate(options, "auto"),)))
    nulls = [output.results["Null"] for output in cohort.outputs.values()]
    warning = (
        f"Edges were selected by the theoretical null in {nulls.count('theoretical')} of "
        f"{len(nulls)} subjects and by a fitted null in the rest, so their degrees are not "
        "comparable; weight and delta are. Set cdd.null to one of the two before testing degrees."
    )
    rate = _error_rate(options, max(nulls, key=nulls.count))
    return GroupResult(Result(findings=(rate,), warnings=(warning,) * (len(set(nulls)) > 1)))


def _error_rate(options: CddSettings, null: str) -> str:
    if (threshold := lfdr_threshold(options.null, options.threshold)) is None:
        return (
            f"Edges are selected at a false discovery rate of {options.alpha:g}, so pure noise "
            f"gets one in about {100 * options.alpha:g}% of subjects."
        )
    return (
        f"Edges are selected at a local FDR of {threshold:g}; pure noise gets one in "
        f"{_ON_NOISE[null]}."
    )


def _finding(fit: CddResult, options: CddSettings) -> str:
    linked = (fit.selected == 1) | (fit.selected.T == 1)
    pairs, of = linked.sum() // 2, np.isfinite(fit.delta).sum() // 2
    rate = _error_rate(options, fit.null)
    if not pairs:
        return f"None of the {of} pairs is selected. {rate}"
    calibrated = options.interval != "subsample_mean"
    chance = f"; chance alone would give about {0.05 * pairs:.1f}" if calibrated else ""
    return (
        f"{pairs} of {of} pairs are selected. The interval favours one direction in "
        f"{(linked & (fit.favoured == 1)).sum()} of them{chance}. {rate}"
    )


def _describe(settings: Settings) -> str:
    options = settings.of(CddSettings)
    transform = {"ranks": "ranks", "interpolated": "interpolated empirical distribution function"}
    replicates = options.replicates or REPLICATES
    interval = {
        "influence": "came from its influence function, which allows for the ranking, summed over "
        "blocks of adjacent volumes",
        "bootstrap": f"came from a basic bootstrap with {replicates} replicates",
        "jackknife": "came from a delete-30% jackknife over blocks of adjacent volumes, ranked "
        f"again in each of {replicates} subsamples",
        "subsample_mean": f"was that of its mean over {replicates} subsamples of 70% of "
        "the volumes, as in the authors' code; it understates the sampling error",
    }
    interval["auto"] = interval["jackknife" if options.replicates else "influence"]
    return (
        "Copula directional dependence (Lee and Kim 2019) was estimated for every ordered pair "
        f"of regions by beta regression on each series' {transform[options.transform]}. The 95% "
        f"interval of the difference between the two directions {interval[options.interval]}. "
        f"{_describe_selection(options)}"
    )


def _describe_selection(options: CddSettings) -> str:
    if (threshold := lfdr_threshold(options.null, options.threshold)) is None:
        return (
            "A pair was selected when the correlation of its ranks, tested at the effective "
            f"number of volumes, passed a false discovery rate of {options.alpha:g}."
        )
    null = {
        "empirical": "a null fitted to the subject's edges (Strimmer 2008)",
        "theoretical": "the null of independent, autocorrelated regions",
    }
    null["auto"] = f"{null['empirical']} or, with under 11 regions, {null['theoretical']}"
    whose = "the stronger direction of its pair had" if options.shared_lfdr else "it had"
    return (
        f"An edge was selected when {whose} a local false discovery rate under {threshold:g}, "
        f"using {null[options.null]}."
    )


def _unsuitable(settings: Settings, regions: int) -> str | None:
    options = settings.of(CddSettings)
    refits = options.interval != "influence" and (options.interval != "auto" or options.replicates)
    if regions > (most := _MOST_REFITTED if refits else _MOST_REGIONS):
        return f"with over {most} regions it is slow; name it in --methods to run it"
    return None


METHOD = Method(
    name="cdd",
    title="Copula directional dependence",
    arrows="An arrow says that the source's ranks predict the target's in the same volume. Most "
    "pairs have both arrows; only delta and its interval say whether one is the stronger. "
    "That is no causal direction: on simulated BOLD it often points from effect to cause.",
    describe=_describe,
    references=(
        "Lee, N., & Kim, J.-M. (2019). Copula directional dependence for inference and "
        "statistical analysis of whole-brain connectivity from fMRI data. Brain and Behavior, 9, "
        "e01191.",
        "Strimmer, K. (2008). A unified approach to false discovery rate estimation. BMC "
        "Bioinformatics, 9, 303.",
    ),
    columns=_COLUMNS,
    fit_unit=_fit,
    summarise=_summarise,
    unsuitable=_unsuitable,
    unadjusted={"total_degree": 0.05, "weight": 0.01, "delta": 0.01},
    rehearsals=({}, "lee2019"),
)
