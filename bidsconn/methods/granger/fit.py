"""``granger`` in the registry."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import Antisymmetric, Context, Method, Result, Summarised, pair_table
from bidsconn.methods.granger.group import (
    BY_SIZE,
    BY_SIZE_COLUMNS,
    SPECTRUM,
    SPECTRUM_COLUMNS,
    summarise,
)
from bidsconn.methods.granger.settings import GrangerSettings
from bidsconn.models.autoregression.causality import granger
from bidsconn.models.autoregression.problem import MOST_IN_ONE_MODEL, MOST_REGIONS
from bidsconn.models.autoregression.result import GrangerResult
from bidsconn.models.autoregression.signed import VERDICTS
from bidsconn.models.stepping import LOW_PASSED
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

_MOST_NEIGHBOURHOODS = 500

_COLUMNS = {
    "weight": "Granger causality: ln(residual variance without the source's past / with it)",
    "selected": "1 when p_fdr is under granger.alpha",
    "f": "F statistic; its degrees of freedom are order and df",
    "p": "p-value of that F test",
    "p_fdr": "p, adjusted for the false discovery rate over all ordered pairs",
    "delta": Antisymmetric("Causality of this direction less that of the reverse"),
    "whiteness_p": "Portmanteau test that the model's residuals are white; n/a if not tested",
    "path": "Order-1 signed path coefficient, in target units for each source unit. Read it only "
    "with path_verdict; its sign says nothing about synapses",
    "path_std": Summarised("The same coefficient in standard deviations"),
    "path_p": "Two-sided permutation test of the coefficient",
    "path_p_fdr": "path_p, adjusted for the false discovery rate",
    "path_order": "Order that the criterion chooses for the model that holds this pair; n/a where "
    "it is undefined at every order",
    "path_adequate": "1 when order 1 is not rejected at 1% against the chosen order",
    "path_sign_agrees": "1 when the chosen-order model has the coefficient's sign and no other",
    "path_verdict": "; ".join(f"{name}: {meaning}" for name, meaning in VERDICTS.items()),
    "order": "Order of the model behind weight and f, in lags of Step volumes (under Results)",
    "df": "Residual degrees of freedom of that model",
}
_NEIGHBOURS = (
    "the target's best predictors, the source's nearest neighbours and the leading principal "
    "components"
)
_CRITERIA = {
    "aicc": "the multivariate AICc (Hurvich and Tsai 1993)",
    "aicc-zhang": "AICc with all parameters counted (Zhang et al. 2016)",
    "bic": "BIC",
}


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    options = context.settings.of(GrangerSettings)
    arguments, flaws = dataclasses.asdict(options), tuple(_flaws(options, series))
    if not arguments.pop("count_confounds"):
        series = dataclasses.replace(series, removed=np.zeros_like(series.removed))
    found = granger(series, **arguments, seed=context.seed, low_passed=context.settings.low_passed)
    paths, checks = found.paths, found.checks
    edges = pair_table(
        found.regions,
        lag=np.nan,
        weight=found.causality,
        selected=np.where(np.isnan(found.p), np.nan, found.selected),
        f=found.f,
        p=found.p,
        p_fdr=found.p_fdr,
        delta=found.delta,
        whiteness_p=checks.whiteness_p,
        path=paths.coefficient,
        path_std=paths.standardised,
        path_p=paths.p,
        path_p_fdr=paths.p_fdr,
        path_order=paths.order,
        path_adequate=paths.adequate,
        path_sign_agrees=paths.sign_agrees,
        path_verdict=paths.verdict,
        order=found.pair_order,
        df=found.pair_freedom,
    )
    tested, white = edges["p"].count(), edges["whiteness_p"].dropna()
    results = {
        "Order": found.order,
        "Step": found.step,
        "Given": found.given,
        "ResidualDf": found.freedom,
        "OrderChosenBy": found.chosen_by or "the settings",
        "HighestOrderTried": len(found.criteria["bic"]),
        "LargestRoot": pd.Series(checks.radius.ravel()).max(),
        "MedianWhitenessP": white.median() if len(white) else None,
        "StationaryRegions": int(np.nansum(checks.stationary)),
        "Permutations": paths.permutations,
    }
    lowest, highest = int(edges["order"].min()), int(edges["order"].max())
    orders = f"order {lowest}" if lowest == highest else f"orders {lowest} to {highest}"
    orders += f", in steps of {found.step} volumes" * (found.step > 1)
    orders += ", given each pair's neighbours" * (found.given == "neighbours")
    finding = f"At {orders}, {found.selected.sum()} of {tested} ordered pairs are significant."
    # The workflow gives every lagged method its own warning about low-passed series.
    warnings = tuple(text for text in found.warnings if text != LOW_PASSED)
    return Result(edges, _tables(found), results, (finding,), (*warnings, *flaws))


def _flaws(options: GrangerSettings, series: TimeSeries) -> Iterator[str]:
    """What the paper's settings cost, where they take effect."""
    if options.order == "aicc-zhang":
        yield (
            "The paper's AICc penalises large models so hard that its order falls with the number "
            "of regions. Set granger.order=aicc."
        )
    if options.order_per_pair and not options.conditional and isinstance(options.order, str):
        yield (
            "Each pair has its own model and order, as in the paper: an indirect path counts as "
            "an edge, and the tests find about 7% for 5%. Set granger.conditional=true and "
            "granger.order_per_pair=false."
        )
    if not options.count_confounds and series.removed.any():
        yield (
            "The F tests ignore the degrees of freedom that denoising spent, and find too many "
            "edges. Set granger.count_confounds=true."
        )


def _tables(found: GrangerResult) -> dict[str, Table]:
    scores = {
        name.replace("-", "_"): np.where(np.isfinite(values), values, np.nan)
        for name, values in found.criteria.items()
    }
    criteria = Table(
        pd.DataFrame({"order": np.arange(len(scores["bic"])) + 1, **scores}),
        "Information criteria on a common sample; of pairwise models, their mean.",
        {"order": "Model order"}
        | {k.replace("-", "_"): f"Value of {v}; n/a if undefined" for k, v in _CRITERIA.items()},
    )
    sizes = Table.of_rows(
        map(dataclasses.asdict, found.by_size),
        "Chosen order and sign bias against the number of regions in the model.",
        BY_SIZE_COLUMNS,
    )
    roots = Table.of_columns(
        [found.regions, found.checks.dickey_fuller, found.checks.stationary],
        "A unit-root test of each region's series.",
        {
            "region": "Region",
            "dickey_fuller": "Augmented Dickey-Fuller statistic, with an intercept",
            "stationary": "1 when it rejects a unit root at 5%",
        },
    )
    tables = {"desc-criteria_orders": criteria, BY_SIZE: sizes, "desc-stationarity_regions": roots}
    if len(found.frequencies):
        parts = (
            pair_table(found.regions, lag=np.nan, causality=found.spectrum[..., i])
            .assign(frequency=frequency)[list(SPECTRUM_COLUMNS)]
            for i, frequency in enumerate(found.frequencies)
        )  # fmt: skip
        tables[SPECTRUM] = Table(parts, "Geweke's causality by frequency.", SPECTRUM_COLUMNS)
    return tables


def _describe(settings: Settings) -> str:
    options = settings.of(GrangerSettings)
    order = f"of order {options.order}"
    if isinstance(options.order, str):
        order = (
            f"whose order (at most {options.max_order}) was chosen by {_CRITERIA[options.order]} "
            "on a common sample"
        )
    model = "one vector autoregression of all regions"
    if not options.conditional:
        model = "a bivariate autoregression for each pair"
        if isinstance(options.order, str):
            order += " for that pair" if options.order_per_pair else " for all pairs together"
    elif options.given == "neighbours":
        model = f"an autoregression for each pair, given {_NEIGHBOURS}"
    elif options.given == "auto" and not (options.frequencies or options.permutations):
        model += (
            f" (or, with over {MOST_IN_ONE_MODEL} regions or series too short for that, one for "
            f"each pair, given {_NEIGHBOURS})"
        )
    spectral = " It was also resolved by frequency (Geweke 1982)." * bool(options.frequencies)
    return (
        f"Granger causality (Granger 1969) was computed from {model}, {order}, and tested by F "
        f"tests at a false discovery rate of {options.alpha:g}.{spectral} Order-1 signed path "
        "coefficients were checked against the model of the chosen order, since their signs are "
        "not reliable by themselves (Zhang et al. 2016)."
    )


def _unsuitable(settings: Settings, regions: int) -> str | None:
    options = settings.of(GrangerSettings)
    needs_all = options.given == "all" or options.frequencies or options.permutations
    if options.conditional and needs_all and regions > MOST_REGIONS:
        return (
            f"few scans carry one model of more than {MOST_REGIONS} regions; set "
            "granger.conditional=false, or name it in --methods"
        )
    if options.conditional and regions > _MOST_NEIGHBOURHOODS:
        return (
            f"with over {_MOST_NEIGHBOURHOODS} regions it is slow; name it in --methods to run it"
        )
    return None


METHOD = Method(
    name="granger",
    title="Granger causality",
    arrows="The source's past helps to predict the target. In BOLD that can be a difference in "
    "blood flow, and on simulations it gives the true direction little better than chance.",
    describe=_describe,
    references=(
        "Geweke J (1982). Measurement of linear dependence and feedback between multiple time "
        "series. Journal of the American Statistical Association 77, 304-313.",
        "Granger CWJ (1969). Investigating causal relations by econometric models and "
        "cross-spectral methods. Econometrica 37, 424-438.",
        "Hurvich CM, Tsai CL (1993). A corrected Akaike information criterion for vector "
        "autoregressive model selection. Journal of Time Series Analysis 14, 271-279.",
        "Zhang J, Li C, Jiang T (2016). New insights into signed path coefficient Granger "
        "causality analysis. Frontiers in Neuroinformatics 10, 47.",
    ),
    columns=_COLUMNS,
    fit_unit=_fit_unit,
    summarise=summarise,
    unsuitable=_unsuitable,
    time="steps",
)
