"""DCM identifiability: each subject's profiles, and group statistics on what they determine."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import Table
from bidsconn.errors import Excluded, listing
from bidsconn.methods.base import Cohort, Context, GroupResult, Method, Result
from bidsconn.methods.dcm.settings import DcmSettings
from bidsconn.methods.dcm.tables import (
    PARAMETER_COLUMNS,
    PROFILE_COLUMNS,
    check_regions,
    drift_cutoff,
    model_of,
    parameter_rows,
    profile_rows,
    require_regions,
)
from bidsconn.methods.task_runs import runs_with_events
from bidsconn.models import dcm
from bidsconn.models.dcm import identify
from bidsconn.models.dcm.model import terms_of
from bidsconn.models.dcm.timing import FAR_BETTER
from bidsconn.settings import Settings
from bidsconn.stats import fdr
from bidsconn.stats.ranks import signed_rank
from bidsconn.timeseries import Array, TimeSeries

#: With fewer values, Wilcoxon's test cannot reach 0.05.
_FEWEST_TESTED = 6
SMALL_MODEL: dict[str, Any] = {
    "regions": ["A", "B"],
    "connections": ["A -> B"],
    "drives": ["go -> A"],
    "starts": 2,
    "effort": 20,
}

_REGION_COLUMNS = {
    "region": "Region",
    "variance_explained": "Share of the variance, after drift, that the model explains",
    "noise": "Standard deviation of the noise",
    "ar1": "Lag-1 autocorrelation of the noise that was whitened away; 0 without dcm.ar1",
}
_SERIES_COLUMNS = {
    "volume": "Volume, counted from 0 through all the fitted runs",
    "region": "Region",
    "observed": "The series less its drift; n/a in a censored volume",
    "predicted": "The prediction less its drift",
}
_SUBJECT_COLUMNS = {"subject": "Subject", **PARAMETER_COLUMNS}
_GROUP_COLUMNS = {
    "parameter": PARAMETER_COLUMNS["parameter"],
    "subjects": "Subjects in whom the model was fitted",
    "n": "Subjects in whom the parameter is identifiable; the statistics use only these",
    "share_identifiable": "n divided by subjects",
    "structural": "Subjects in whom it is structurally non-identifiable",
    "positive": "Subjects whose interval, open or not, lies above 0",
    "negative": "Subjects whose interval, open or not, lies below 0",
    "mean": "Mean of the identifiable estimates",
    "sd": "Their standard deviation",
    "median": "Their median",
    "p": f"Wilcoxon test that they are centred on 0; n/a when n is below {_FEWEST_TESTED}",
    "p_fdr": "p, adjusted for the false discovery rate over the parameters",
}
_WHITE_NOISE = (
    "The noise is taken to be white, as in Arand et al. (2015), which makes the intervals of real "
    "series too short. Set dcm.ar1=true."
)


def check(settings: Settings, regions: Sequence[str]) -> None:
    """Require a sound model, of regions that the data have."""
    check_regions("dcm.regions", model_of(settings.of(DcmSettings)).regions, regions)


def _unsuitable(settings: Settings, _regions: int) -> str | None:
    section = settings.of(DcmSettings)
    stated = section.regions or section.drives or section.connections or section.modulations
    return None if stated else "it needs a model, under [dcm] in the settings"


def task_series(series: TimeSeries, model: dcm.Model) -> tuple[TimeSeries, tuple[str, ...]]:
    """The runs that a model of the task can use, and a warning if there are others."""
    require_regions(series, model.regions)
    if not series.events:
        raise Excluded("A DCM needs events. Put an events.tsv beside each run of this task.")
    return runs_with_events(series)


def profiled(series: TimeSeries, context: Context) -> dcm.Fit:
    """The fit and the profiles that the settings ask for."""
    section = context.settings.of(DcmSettings)
    return identify.fit(
        series,
        model_of(section),
        fixed=section.fixed,
        confidence=section.confidence,
        high_pass=drift_cutoff(section, context.settings.high_pass),
        ar1=section.ar1,
        starts=section.starts,
        effort=section.effort,
        seed=context.seed,
        map=context.map,
    )


def fit_tables(regions: Sequence[Any], observed: Array, predicted: Array) -> dict[str, Table]:
    """``regions`` holds their names, shares of variance, noise and autocorrelation."""
    count, width = observed.shape
    courses = [np.tile(np.arange(count), width), np.repeat(regions[0], count)]
    courses += [observed.ravel("F"), predicted.ravel("F")]
    fitted, compared = "How well each region is fitted.", "Observed and predicted series."
    return {
        "desc-fit_regions": Table.of_columns(regions, fitted, _REGION_COLUMNS),
        "desc-fit_series": Table.of_columns(courses, compared, _SERIES_COLUMNS),
    }


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    section = context.settings.of(DcmSettings)
    model = model_of(section)
    series, warnings = task_series(series, model)
    fit = profiled(series, context)
    parameters = parameter_rows(fit)
    regions = [model.regions, fit.variance_explained, fit.noise, fit.ar1]
    tables = {
        "parameters": Table(parameters, "One row a parameter.", PARAMETER_COLUMNS),
        "desc-likelihood_profiles": Table(profile_rows(fit), "The profiles.", PROFILE_COLUMNS),
        **fit_tables(regions, fit.observed, fit.predicted),
    }
    results = {
        "Identifiable": int((parameters["identifiability"] == "identifiable").sum()),
        "Parameters": len(parameters),
        "MeanIntervalWidth": fit.mci,
        "VarianceExplained": dict(zip(model.regions, fit.variance_explained.tolist(), strict=True)),
        "ChiSquare": fit.chi2,
        "Threshold": fit.threshold,
        "DataScale": fit.scale,
        "Restarts": fit.restarts,
        "Converged": fit.converged,
        "StartTimes": start_times(series.timed(section.delay)),
        "TimingOffset": fit.timing_offset,
        "TimingGain": fit.timing_gain,
    }
    warnings += fit.warnings + (_WHITE_NOISE,) * (not section.ar1)
    findings = (*_findings(parameters), *_timing_findings(series, section.delay, fit))
    return Result(_edges(model, parameters), tables, results, findings, warnings)


def start_times(series: TimeSeries) -> list[float]:
    """Those of the runs that have one, in the runs' order."""
    runs = dict.fromkeys(series.run.tolist())
    return [series.start_times[run] for run in runs if run in series.start_times]


def _timing_findings(series: TimeSeries, delay: float, fit: dcm.Fit) -> Iterator[str]:
    if delay and (known := sorted(set(start_times(series)))):
        yield (
            f"dcm.delay = {delay:g} was not added where the timing is known: there the onsets had "
            f"been moved already, for a first sample at {listing(f'{s:g}' for s in known)} s."
        )
    if fit.timing_gain > FAR_BETTER:
        best = start_times(series.timed(delay))[0] + fit.timing_offset
        yield (
            f"Chi-square falls by {fit.timing_gain:.0f} with the samples {fit.timing_offset:+.2g} "
            f"s from where they were assumed, as with --start-time {best:.3g}."
        )


def _ends(model: dcm.Model, parameters: pd.Series) -> pd.DataFrame:
    terms = {term.name: term for term in terms_of(model)}
    rows = [(terms[name].origin, terms[name].target, 0) for name in parameters]
    return pd.DataFrame(rows, columns=["source", "target", "lag"])


def _edges(model: dcm.Model, parameters: pd.DataFrame) -> pd.DataFrame:
    verdict = parameters["identifiability"]
    return _ends(model, parameters["parameter"]).assign(
        weight=parameters["estimate"].where(verdict == "identifiable"),
        selected=parameters["excludes_zero"].astype(float).where(verdict != "structural"),
        **parameters[["low", "high", "identifiability"]],
    )


def _findings(parameters: pd.DataFrame) -> tuple[str, ...]:
    names, verdict = parameters["parameter"], parameters["identifiability"]
    findings = [f"{(verdict == 'identifiable').sum()} of {len(names)} parameters are identifiable."]
    runaway = names[(verdict == "practical") & parameters["estimate"].isna()]
    if len(runaway):
        findings.append(
            f"The best fit lies at infinity for {listing(runaway)}: the data bear only on the "
            "ratios among a region's parameters, not on its speed, so there is no estimate."
        )
    if len(mimicked := names[verdict == "structural"]):
        findings.append(
            f"No amount of data in this design can determine {listing(mimicked)}. Look for inputs "
            "that always coincide or never occur."
        )
    return tuple(findings)


def _check_delays(cohort: Cohort) -> None:
    """A fit that records no ``StartTimes`` added ``dcm.delay`` to onsets that had been moved."""
    doubled = [
        subject
        for subject, output in cohort.outputs.items()
        if "StartTimes" not in output.results and output.record["Settings"].get("dcm.delay")
        if any(cohort.series[subject].start_times.values())
    ]
    if doubled:
        raise Excluded(
            f"The fits of subjects {listing(doubled)} counted the slice-timing delay twice, from "
            "the sidecar and from dcm.delay. Run the participant level again, unchanged."
        )


def _group_timing(cohort: Cohort) -> list[str]:
    results = [output.results for output in cohort.outputs.values()]
    far = [own["TimingOffset"] for own in results if own.get("TimingGain", 0) > FAR_BETTER]
    if not far:
        return []
    return [
        f"Another timing fits far better in {len(far)} of {len(results)} subjects: samples "
        f"{np.median(far):+.2g} s from where they were assumed (median; {min(far):+.2g} to "
        f"{max(far):+.2g} s). An offset that they share points to the onsets or --start-time."
    ]


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    _check_delays(cohort)
    tables = {subject: output.table("parameters") for subject, output in cohort.outputs.items()}
    rows = pd.concat(tables, names=["subject"]).reset_index("subject").reset_index(drop=True)
    summary = summarise(rows, cohort.clusters)
    alpha = context.settings.group.alpha
    edges = _ends(model_of(context.settings.of(DcmSettings)), summary["parameter"]).assign(
        weight=summary["mean"],
        selected=(summary["p_fdr"] < alpha).astype(float).where(summary["p_fdr"].notna()),
        **summary[["n", "share_identifiable", "sd", "p", "p_fdr"]],
    )
    always = int((summary["n"] == summary["subjects"]).sum())
    findings = [
        f"{always} of {len(summary)} parameters are identifiable in all {len(tables)} subjects.",
        *_group_timing(cohort),
    ]
    if len(untested := summary["parameter"][summary["n"] < _FEWEST_TESTED]):
        findings.append(
            f"Identifiable in fewer than {_FEWEST_TESTED} subjects, and so not tested against 0: "
            f"{listing(untested)}."
        )
    selection = (
        "The statistics use only identifiable estimates. Those come from the subjects with the "
        "clearest signal, so they need not represent the cohort; read them with n."
    )
    written = {
        "parameters": Table(summary, "Identifiability over the subjects.", _GROUP_COLUMNS),
        "desc-subjects_parameters": Table(rows, "Every subject's parameters.", _SUBJECT_COLUMNS),
    }
    warnings = (selection,) if always < len(summary) else ()
    return GroupResult(Result(edges, written, {}, tuple(findings), warnings))


def summarise(rows: pd.DataFrame, clusters: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The group's table from the subjects' ``parameters`` rows, with a ``subject`` column."""
    verdict = rows["identifiability"]
    marked = rows.assign(
        estimate=rows["estimate"].where(verdict == "identifiable"),
        structural=verdict == "structural",
        positive=rows["low"] > 0,
        negative=rows["high"] < 0,
    )
    groups = marked.groupby("parameter", sort=False)
    table = groups["estimate"].agg(
        subjects="size", n="count", mean="mean", sd="std", median="median"
    )
    table = table.join(groups[["structural", "positive", "negative"]].sum())
    values = marked.pivot(index="subject", columns="parameter", values="estimate")[table.index]
    values = values.groupby(dict(clusters)).mean() if clusters else values
    p = np.where(values.count() >= _FEWEST_TESTED, signed_rank(values).p, np.nan)
    table = table.assign(share_identifiable=table["n"] / table["subjects"], p=p, p_fdr=fdr(p))
    return table.reset_index()[list(_GROUP_COLUMNS)]


def _describe(settings: Settings) -> str:
    section = settings.of(DcmSettings)
    cutoff = drift_cutoff(section, settings.high_pass)
    parameters = "; ".join((*section.connections, *section.drives, *section.modulations))
    response = (
        "the canonical haemodynamic response"
        if section.hemodynamics == "canonical"
        else "the balloon model with fixed constants"
    )
    held = "".join(f", {name} fixed at {value:g}" for name, value in section.fixed.items())
    drift = f" and drift up to {cutoff:.3g} Hz were" if cutoff else " was"
    return (
        "A deterministic dynamic causal model (Friston et al., 2003) of "
        f"{', '.join(section.regions)} (self-connections; {parameters}), with "
        f"{'centred inputs and ' * section.centre}{response}{held}, was fitted to each subject by "
        f"weighted least squares without priors, from {section.starts} starts. Each run's "
        f"baseline{drift} projected out of data and prediction, and the noise was taken as "
        f"{'AR(1)' if section.ar1 else 'white'}. A parameter counted as identifiable when its "
        f"{100 * section.confidence:g}% profile-likelihood interval was finite (Arand et al., "
        "2015); group statistics used only such estimates."
    )


METHOD = Method(
    name="dcm",
    title="DCM identifiability",
    arrows="An arrow is a parameter of your model whose sign the data determine without priors.",
    describe=_describe,
    references=(
        "Arand C, Scheller E, Seeber B, Timmer J, Klöppel S, Schelter B (2015). Assessing "
        "parameter identifiability for dynamic causal modeling of fMRI data. Frontiers in "
        "Neuroscience 9:43.",
        "Friston KJ, Harrison L, Penny WD (2003). Dynamic causal modelling. NeuroImage "
        "19:1273-1302.",
    ),
    columns={
        "weight": "The estimate (Hz, for a connection or modulation); n/a unless it is "
        "identifiable. For the group, the mean of the identifiable estimates",
        "selected": "1 when the interval excludes 0; n/a when structurally non-identifiable. For "
        "the group, 1 when p_fdr is below group.alpha",
        **{name: PARAMETER_COLUMNS[name] for name in ("low", "high", "identifiability")},
        **{name: _GROUP_COLUMNS[name] for name in ("n", "share_identifiable", "sd", "p", "p_fdr")},
    },
    fit_unit=_fit_unit,
    summarise=_summarise,
    check=check,
    unsuitable=_unsuitable,
    time="continuous",
    rehearsals=({"dcm": SMALL_MODEL}, {"dcm": SMALL_MODEL | {"hemodynamics": "balloon"}}),
)
