"""Pearson and partial correlation in the workflow."""

import numpy as np

from bidsconn.methods.base import Cohort, Context, GroupResult, Measure, Method, Result, pair_table
from bidsconn.methods.correlation.settings import CorrelationSettings
from bidsconn.models.pearson import correlation
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries


def _fit(series: TimeSeries, context: Context) -> Result:
    options = context.settings.of(CorrelationSettings)
    fit = correlation(series, shrink=options.shrink)
    adjusted = fit.p_fdr if options.select_by == "pearson" else fit.partial_p_fdr
    selected = np.where(np.isnan(adjusted), np.nan, adjusted < options.alpha)
    edges = pair_table(
        fit.regions,
        lag=0,
        weight=fit.pearson,
        selected=selected,
        p=fit.p,
        p_fdr=fit.p_fdr,
        partial=fit.partial,
        partial_p=fit.partial_p,
        partial_p_fdr=fit.partial_p_fdr,
        effective_volumes=fit.effective_volumes,
    )
    effective = float(np.nanmedian(fit.effective_volumes))
    kind = "correlated" if options.select_by == "pearson" else "partially correlated"
    finding = (
        f"{np.nansum(selected) / 2:.0f} of {edges['selected'].count() // 2} tested pairs are "
        f"{kind} at a false discovery rate of {options.alpha:g}. The {fit.volumes} volumes are "
        f"worth about {effective:.0f} independent ones."
    )
    results = {"Volumes": fit.volumes, "MedianEffectiveVolumes": effective, "Shrunk": fit.shrunk}
    return Result(edges, results=results, findings=(finding,), warnings=fit.warnings)


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    kinds = {output.results.get("Shrunk", False) for output in cohort.outputs.values()}
    mixed = (
        "Partial correlations were shrunk in only some subjects, and are smaller in those. Set "
        "correlation.shrink to always before you compare them."
    )
    compared = bool(cohort.design.size)
    return GroupResult(Result(warnings=(mixed,) * (compared and len(kinds) > 1)))


def _describe(settings: Settings) -> str:
    options = settings.of(CorrelationSettings)
    when = {
        "auto": " With over 20 regions or few independent volumes, partial",
        "always": " Partial",
    }
    shrunk = (
        f"{when[options.shrink]} correlations came from a shrunk covariance (Ledoit and Wolf 2004, "
        "through nilearn). With under two independent volumes a region, they were tested given "
        "each region's best predictors (after Liu 2013)."
        if options.shrink in when
        else ""
    )
    return (
        "Pearson and partial correlations were computed for every pair of regions, and tested "
        "with the effective number of volumes that autocorrelation leaves (Bartlett 1935). An "
        f"edge was selected when its {options.select_by.replace('pearson', 'Pearson')} "
        f"correlation passed a false discovery rate of {options.alpha:g} within the subject."
        f"{shrunk}"
    )


METHOD = Method(
    name="correlation",
    title="Correlation",
    arrows="An edge joins two regions whose series are correlated. It has no direction.",
    describe=_describe,
    references=(
        "Bartlett, M. S. (1935). Some aspects of the time-correlation problem in regard to tests "
        "of significance. Journal of the Royal Statistical Society, 98, 536-543.",
        "Ledoit, O., & Wolf, M. (2004). A well-conditioned estimator for large-dimensional "
        "covariance matrices. Journal of Multivariate Analysis, 88, 365-411.",
        "Liu, W. (2013). Gaussian graphical model estimation with false discovery rate control. "
        "Annals of Statistics, 41, 2948-2978.",
    ),
    columns={
        "weight": "Pearson correlation",
        "selected": "1 when the adjusted p of the correlation named by select_by is under alpha",
        "p": "Two-sided p of the Pearson correlation, allowing for autocorrelation",
        "p_fdr": "p, adjusted for the false discovery rate over the subject's pairs",
        "partial": Measure(
            "Partial correlation, given all other regions; shrunk where Results say so"
        ),
        "partial_p": "Two-sided p of the partial correlation, allowing for autocorrelation",
        "partial_p_fdr": "partial_p, adjusted for the false discovery rate over the pairs",
        "effective_volumes": "Independent volumes that the pair's autocorrelation leaves",
    },
    fit_unit=_fit,
    summarise=_summarise,
    graph="undirected",
)
