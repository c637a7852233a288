"""Bayesian task DCM: each subject's posterior, beside what the data determine without priors."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import Table
from bidsconn.errors import Excluded, UsageError
from bidsconn.methods.base import Cohort, Context, GroupResult, Method, Result
from bidsconn.methods.bayesian import group, tables
from bidsconn.methods.bayesian.tables import joined
from bidsconn.methods.bdcm import models
from bidsconn.methods.bdcm.settings import BdcmSettings
from bidsconn.methods.dcm import fit as without_priors
from bidsconn.methods.dcm.settings import DcmSettings
from bidsconn.methods.dcm.tables import PARAMETER_COLUMNS, drift_cutoff, model_of
from bidsconn.models.bayesian import Posterior, TaskFit, bdcm
from bidsconn.models.bayesian.priors import SPM_MODES
from bidsconn.models.bayesian.task_problem import Options, check_model, pose
from bidsconn.models.dcm import Model
from bidsconn.models.dcm.forward import by_term
from bidsconn.models.dcm.model import Term, terms_of
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

_PROFILE_COLUMNS = {
    "hz": "Posterior mean as a rate in Hz; for a drive, in units of activity a second",
    "identifiability": f"Without priors. {PARAMETER_COLUMNS['identifiability']}",
    "sign_from_data": "1 when, without priors, the likelihood interval excludes 0",
}
_SPM_FLAWS = (
    "SPM's prior holds the noise far below that of most series, and takes it to be white, so the "
    "intervals are too short and differences in free energy too large. Set "
    "bdcm.estimator=calibrated."
)


def _free_terms(settings: Settings) -> list[Term]:
    section = settings.of(DcmSettings)
    model = model_of(section)
    return [term for term in terms_of(model) if term not in by_term(model, section.fixed)]


def _check(settings: Settings, regions: Sequence[str]) -> None:
    without_priors.check(settings, regions)
    section, stated = settings.of(BdcmSettings), settings.of(DcmSettings)
    try:
        check_model(model_of(stated), stated.fixed, section.offsets)
    except UsageError as error:
        raise UsageError(f"bdcm: {error}") from None
    models.named_models(model_of(stated), section)
    group.chosen_terms(section, _free_terms(settings))


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    section, full = context.settings.of(BdcmSettings), model_of(context.settings.of(DcmSettings))
    series, warnings = without_priors.task_series(series, full)
    fit, terms = _estimate(series, full, context.settings), terms_of(full)
    rows = tables.parameter_rows(fit.posterior, terms, ["haemodynamic"] * (len(full.regions) + 2))
    rows = rows.assign(hz=fit.rates["mean"]).join(_profiles(series, context), on="parameter")
    in_hz = fit.rates.assign(**rows[["probability", "prior_share"]][: len(terms)])
    in_hz.loc[[term.kind == "self" for term in terms], "probability"] = np.nan
    edges = tables.edge_rows(terms, in_hz).assign(identifiability=rows["identifiability"])
    results = tables.fit_results(fit) | {
        "StartTimes": without_priors.start_times(series.timed(full.delay)),
        "Drift": "cosines" if _nuisance(series, context.settings) is None else "SPM's X0",
        "VolumeStep": fit.step,
    }
    if section.spm and len(full.regions) > SPM_MODES:
        results["SpatialModes"] = SPM_MODES
    regions = [full.regions, fit.region_variance_explained, fit.noise, fit.ar1]
    result = Result(
        edges,
        tables.posterior_tables(fit.posterior, rows, _PROFILE_COLUMNS)
        | without_priors.fit_tables(regions, fit.observed, fit.predicted),
        results,
        tables.fit_findings(fit, rows, "the variance") + _profile_findings(rows),
        warnings
        + tables.status_warnings(fit, "bdcm", "the events, their timing and the regions")
        + (_SPM_FLAWS,) * section.spm,
    )
    named = {
        label: fit
        if model.parameters == full.parameters
        else _estimate(series, model, context.settings)
        for label, model in models.named_models(full, section).items()
    }
    return joined(result, models.compared(named)) if named else result


def _nuisance(series: TimeSeries, settings: Settings) -> np.ndarray | None:
    """SPM's own confounds, where the series came with them and no cutoff is set."""
    chosen = settings.high_pass or settings.of(DcmSettings).high_pass is not None
    return None if chosen else series.nuisance


def _options(series: TimeSeries, model: Model, settings: Settings) -> Options:
    section, stated = settings.of(BdcmSettings), settings.of(DcmSettings)
    fixed = by_term(model_of(stated), stated.fixed)
    return Options(
        fixed={term.name: value for term, value in fixed.items() if term in terms_of(model)},
        high_pass=drift_cutoff(stated, settings.high_pass),
        confounds=_nuisance(series, settings),
        offsets=section.offsets,
        low_passed=settings.low_passed,
        spm=section.spm,
    )


def _estimate(series: TimeSeries, model: Model, settings: Settings) -> TaskFit:
    options = _options(series, model, settings)._asdict()
    return bdcm(series, model, ar1=settings.of(DcmSettings).ar1, **options)


def _posterior(cohort: Cohort, settings: Settings, subject: str) -> Posterior:
    """What a subject's fit wrote, with the tangents that the group model takes of it."""
    output, model = cohort.outputs[subject], model_of(settings.of(DcmSettings))
    posterior = tables.read_posterior(output)
    if settings.of(BdcmSettings).spm:
        return posterior
    series = without_priors.task_series(cohort.series[subject], model)[0].select(model.regions)
    noise, ar1 = output.table("desc-fit_regions")[["noise", "ar1"]].to_numpy(float).T
    problem = pose(series, model, _options(series, model, settings))[1]._replace(ar1=ar1)
    return replace(posterior, about=partial(problem.about, noise))


def _profiles(series: TimeSeries, context: Context) -> pd.DataFrame:
    """By parameter, the verdict of ``dcm``; none when that is off or has too few volumes."""
    verdicts = {}
    if context.settings.of(BdcmSettings).profiles:
        with contextlib.suppress(Excluded):
            profiles = without_priors.profiled(series, context).profiles
            verdicts = {k: (p.identifiability, float(p.excludes_zero)) for k, p in profiles.items()}
    return pd.DataFrame.from_dict(verdicts, "index", columns=["identifiability", "sign_from_data"])


def _profile_findings(rows: pd.DataFrame) -> tuple[str, ...]:
    judged = rows.dropna(subset="identifiability")
    if judged.empty:
        return ()
    sure = judged[(judged["probability"] > tables.SURE) & (judged["kind"] != "self")]
    finding = (
        f"Without priors, {(judged['identifiability'] == 'identifiable').sum()} of {len(judged)} "
        "parameters are identifiable"
    )
    if len(sure):
        finding += f", and {sure['sign_from_data'].sum():.0f} of the {len(sure)} sure signs hold"
    return (f"{finding}.",)


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    section = context.settings.of(BdcmSettings)
    read = partial(_posterior, cohort, context.settings)
    result = group.group_model(cohort, section, _free_terms(context.settings), read)
    if section.profiles and group.EFFECTS in result.tables:
        effects = _with_identifiability(result.tables[group.EFFECTS], cohort)
        result = joined(result, Result(tables={group.EFFECTS: effects}))
    return GroupResult(joined(result, models.selected(cohort)) if section.models else result)


def _with_identifiability(effects: Table, cohort: Cohort) -> Table:
    rows = pd.concat(output.table(tables.PARAMETERS) for output in cohort.outputs.values())
    share = (rows["identifiability"] == "identifiable").groupby(rows["parameter"]).mean()
    assert isinstance(effects.rows, pd.DataFrame)
    meaning = "Share of the subjects in whom the parameter is identifiable without priors"
    return replace(
        effects,
        rows=effects.rows.join(share.rename("share_identifiable"), on="parameter"),
        columns={**effects.columns, "share_identifiable": meaning},
    )


def _describe(settings: Settings) -> str:
    section, stated = settings.of(BdcmSettings), settings.of(DcmSettings)
    parameters = "; ".join((*stated.connections, *stated.drives, *stated.modulations))
    held = "".join(f", {name} fixed at {value:g} Hz" for name, value in stated.fixed.items())
    noise = (
        "The priors, the noise model and the optimiser were those of SPM12"
        if section.spm
        else "The priors were SPM's, except for a broad one on the noise, which was "
        f"{'AR(1)' if stated.ar1 else 'white'}"
    )
    profiles = (
        " Each parameter's identifiability without priors was judged by its profile likelihood "
        "(Arand et al., 2015)."
    )
    tangent = " For that, each subject's model was linearised about the group's mean."
    selection = (
        " The named models were compared by free energy, with random-effects selection over the "
        "subjects (Stephan et al., 2009; Rigoux et al., 2014)."
    )
    return (
        f"A bilinear dynamic causal model (Friston et al., 2003) of {', '.join(stated.regions)} "
        f"(self-connections; {parameters}), with {'centred inputs and ' * stated.centre}the "
        f"balloon model{held}, was fitted to each subject by variational Laplace (Friston et al., "
        f"2007). {noise}.{profiles * section.profiles}{selection * bool(section.models)} "
        f"{group.describe(section)}{tangent * (not section.spm)}"
    )


METHOD = Method(
    name="bdcm",
    title="Bayesian DCM",
    arrows="An arrow is a parameter of your model that is very probably not 0, given SPM's priors.",
    describe=_describe,
    references=(
        *without_priors.METHOD.references,
        *tables.REFERENCES,
        "Rigoux L, Stephan KE, Friston KJ, Daunizeau J (2014). Bayesian model selection for group "
        "studies - revisited. NeuroImage 84:971-985.",
        "Stephan KE, Penny WD, Daunizeau J, Moran RJ, Friston KJ (2009). Bayesian model selection "
        "for group studies. NeuroImage 46:1004-1017.",
    ),
    columns=tables.EDGE_COLUMNS | {"identifiability": _PROFILE_COLUMNS["identifiability"]},
    time="steps",
    also_reads=("dcm",),
    fit_unit=_fit_unit,
    summarise=_summarise,
    check=_check,
    unsuitable=lambda settings, regions: "it runs only when named in --methods",
    rehearsals=({"dcm": without_priors.SMALL_MODEL},),
)
