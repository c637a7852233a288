"""The group model of either kind of DCM, on the group level's design."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import Table
from bidsconn.errors import Excluded, UsageError, listing, suggest
from bidsconn.methods.base import Cohort, Result
from bidsconn.methods.bayesian.prediction import predicted
from bidsconn.methods.bayesian.settings import BayesianSettings
from bidsconn.methods.bayesian.tables import (
    PARAMETER_COLUMNS,
    SURE,
    edge_rows,
    joined,
)
from bidsconn.models.bayesian import Posterior
from bidsconn.models.dcm.model import Term
from bidsconn.stats.bayesian import Comparison, Peb, compare, peb, search

EFFECTS, MODELS, FITS = "desc-peb_effects", "desc-peb_models", "desc-subjects_fits"
MEAN = "mean"

_MATRICES = {"A": ("self", "connection"), "B": ("modulation",), "C": ("drive",)}
_FEWEST = 3
_MOST_NAMED = 5
_ENTANGLED = 0.9

_EFFECT_COLUMNS = {
    "covariate": "mean for the group's mean, else a column of the design, which is centred",
    "parameter": PARAMETER_COLUMNS["parameter"],
    "kind": PARAMETER_COLUMNS["kind"],
    "mean": "The effect in the full group model: the parameter's unit for one of the covariate",
    **{name: PARAMETER_COLUMNS[name] for name in ("sd", "low", "high", "prior_share")},
    "averaged": "The effect, averaged over the reduced models of the automatic search",
    "averaged_sd": "Its standard deviation",
    "probability": "That the models with the effect are right, against those without",
    "between_sd": "The parameter's standard deviation between subjects, after the design",
    "entangled_with": f"Another effect with which its posterior correlates beyond {_ENTANGLED}: "
    "the data can hardly tell the two apart, whatever the probabilities say",
}
_NAMED_COLUMNS = {
    "named_averaged": "The effect, averaged over the named models",
    "named_probability": "That the named models with the effect are right, against those without; "
    "n/a unless there are both",
}
_MODEL_COLUMNS = {
    "mean_model": "The named model of the group's mean",
    "covariate_model": "The named model of the first covariate; n/a without one",
    "log_bayes_factor": "Against the full group model",
    "probability": "Among all the pairs",
}
_FIT_COLUMNS = {
    "subject": "Subject",
    "status": "How the subject's fit ended",
    "variance_explained": "The share of variance that it explains",
    "free_energy": "Its free energy",
    "in_group_model": "1 when the subject is in the group model",
}


class _Sample(NamedTuple):
    """The subjects of the group model. ``design`` has a column of ones, and is centred."""

    posteriors: list[Posterior]
    design: pd.DataFrame
    clusters: list[str] | None


def chosen_terms(section: BayesianSettings, terms: Sequence[Term]) -> list[Term]:
    """The parameters of the group model. Checks the named models too."""
    chosen = _named(section.peb_parameters, terms, f"{section.method}.peb_parameters")
    if not chosen:
        raise UsageError(
            f"{section.method}.peb_parameters matches no parameter of the model. Use A."
        )
    patterns = [frozenset(off) for off in _switched_off(section, chosen).values()]
    if len(set(patterns)) < len(patterns):
        raise UsageError(f"Two of {section.method}.peb_models are the same model. Remove one.")
    return chosen


def group_model(
    cohort: Cohort,
    section: BayesianSettings,
    terms: Sequence[Term],
    read: Callable[[str], Posterior],
) -> Result:
    """Parametric empirical Bayes over the free ``terms``; without it, a warning that says why.

    ``read`` gives a subject's posterior.
    """
    chosen = chosen_terms(section, terms)
    try:
        sample, warnings = _sample(cohort, {s: read(s) for s in cohort.outputs}, terms, section)
    except Excluded as reason:
        return Result(tables={FITS: _fits(cohort, ())}, warnings=(str(reason),))
    options: dict[str, Any] = {
        "parameters": [term.name for term in chosen],
        "clusters": sample.clusters,
        "components": section.peb_components,
        "spm": section.spm,
    }
    group = peb(sample.posteriors, sample.design, **options)
    effects, columns = _effects(group, chosen, spm=section.spm), _EFFECT_COLUMNS
    tables, findings = {FITS: _fits(cohort, sample.design.index)}, list(_findings(effects))
    if section.peb_models:
        found = compare(group, _switched_off(section, chosen))
        average, columns = found.average, columns | _NAMED_COLUMNS
        effects = effects.assign(named_averaged=average.mean, named_probability=average.probability)
        tables[MODELS] = _model_table(found)
        findings.append(_best_models(found, group))
    tables[EFFECTS] = Table(effects, "The group model: a row for each effect.", columns)
    result = Result(
        edges=_edges(effects[effects["covariate"] == MEAN], chosen),
        tables=tables,
        results={
            "GroupModelSubjects": len(sample.design),
            "GroupModelCovariates": list(group.covariates),
            "FreeEnergy": group.posterior.free_energy,
        },
        findings=tuple(findings),
        warnings=(*warnings, *_doubts(group, effects, section)),
    )
    if not section.predict:
        return result
    return joined(
        result, predicted(sample.posteriors, sample.design, cohort, section.predict, options)
    )


def with_full(lacking: Mapping[str, Sequence[str]]) -> Mapping[str, Sequence[str]]:
    """Named models by what each lacks. A single one is compared with the full model."""
    return {"all" if "full" in lacking else "full": (), **lacking} if len(lacking) == 1 else lacking


def describe(section: BayesianSettings) -> str:
    """The group level's sentences for the methods paragraph."""
    variance = "a variance" if section.peb_components == "all" else "one factor on the variances"
    prior = "SPM's prior" if section.spm else "a broad prior"
    return (
        f"At the group level, parametric empirical Bayes (Friston et al., 2016) modelled "
        f"{listing(section.peb_parameters)} by the centred design, with {variance} between "
        f"subjects{' for each parameter' * (section.peb_components == 'all')} under {prior}. "
        "Effects were pruned by Bayesian model reduction and averaged over the best models, and "
        f"are reported when their probability exceeds {SURE}."
    )


def _named(entries: Sequence[str], terms: Sequence[Term], key: str) -> list[Term]:
    """The terms that some entries stand for: a parameter, an input, or the letter of a matrix."""
    found: set[Term] = set()
    for entry in entries:
        own = {t for t in terms if "".join(entry.split()) == "".join(t.name.split())}
        own |= {t for t in terms if t.kind in _MATRICES.get(entry, ()) or t.input == entry}
        if not own and entry not in _MATRICES:
            raise UsageError(
                f"{key} names {entry!r}, which is not among the parameters that it can take. "
                f"{suggest(entry, [term.name for term in terms])}"
            )
        found |= own
    return [term for term in terms if term in found]


def _switched_off(section: BayesianSettings, chosen: Sequence[Term]) -> dict[str, list[str]]:
    return {
        label: [term.name for term in _named(off, chosen, f"{section.method}.peb_models.{label}")]
        for label, off in with_full(section.peb_models).items()
    }


def _sample(
    cohort: Cohort, read: Mapping[str, Posterior], terms: Sequence[Term], section: BayesianSettings
) -> tuple[_Sample, list[str]]:
    if any(output.results.get("SpatialModes") for output in cohort.outputs.values()):
        raise Excluded(
            "With more than 8 regions SPM gives each subject a prior of its own, so there is no "
            f"group model. Set {section.method}.estimator=calibrated."
        )
    warnings, needed = [], {term.name for term in terms}
    whole = [subject for subject, posterior in read.items() if needed <= set(posterior.names)]
    if lacking := [subject for subject in read if subject not in whole]:
        warnings.append(
            f"The group model leaves out subjects who lack a region: {listing(lacking)}. Select "
            "regions that all of them have."
        )
    design = cohort.design.reindex(whole).dropna()
    if len(design) < _FEWEST:
        raise Excluded(
            f"There is no group model: it needs {_FEWEST} subjects with all regions and "
            f"covariates, and has {len(design)}. Add subjects."
        )
    design = centred_design(design)
    clusters = cohort.units(design.index) if cohort.clusters else None
    if clusters and section.spm:
        clusters = None
        warnings.append(
            "SPM's group model takes related or repeated scans for independent, and is too sure. "
            f"Set {section.method}.estimator=calibrated."
        )
    if clusters and len(set(clusters)) < _FEWEST:
        raise Excluded(f"There is no group model: it needs {_FEWEST} clusters. Add subjects.")
    return _Sample([read[subject] for subject in design.index], design, clusters), warnings


def centred_design(regressors: pd.DataFrame) -> pd.DataFrame:
    """Ones, then the centred columns. An interaction is made of its centred parts, so that each
    main effect is the average one, and not that at the other's first level."""
    design = regressors - regressors.mean()
    for name in design:
        if len(parts := name.split(":")) > 1 and set(parts) <= set(design):
            design[name] = design[parts].prod(axis=1)
    design = (design - design.mean()).loc[:, (regressors.nunique() > 1) & (design.std() > 0)]
    design = design.rename(columns={MEAN: f"{MEAN} (column)"})
    design.insert(0, MEAN, 1.0)
    return design


def _effects(group: Peb, terms: Sequence[Term], *, spm: bool) -> pd.DataFrame:
    average, repeats = search(group, spm=spm), len(group.covariates)
    rows = group.posterior.table().assign(
        covariate=np.repeat(group.covariates, len(terms)).astype(object),
        parameter=list(group.parameters) * repeats,
        kind=[term.kind for term in terms] * repeats,
        averaged=average.mean,
        averaged_sd=average.sd,
        probability=average.probability,
        between_sd=np.tile(np.sqrt(group.between), repeats),
        entangled_with=_entangled(group.posterior),
    )
    return rows[list(_EFFECT_COLUMNS)]


def _entangled(effects: Posterior) -> list[str | None]:
    ties = np.abs(effects.covariance / np.outer(effects.sd, effects.sd)) - np.eye(len(effects.sd))
    return [effects.names[row.argmax()] if row.max() > _ENTANGLED else None for row in ties]


def _edges(means: pd.DataFrame, terms: Sequence[Term]) -> pd.DataFrame | None:
    """The terms between regions, which alone are in Hz."""
    between = [term for term in terms if term.source not in (None, term.target)]
    return edge_rows(between, means) if between else None


def _fits(cohort: Cohort, modelled: Sequence[str]) -> Table:
    keys = ("FitStatus", "VarianceExplained", "FreeEnergy")
    rows = [
        (subject, *(output.results[key] for key in keys), subject in modelled)
        for subject, output in cohort.outputs.items()
    ]
    return Table.of_rows(rows, "Each subject's fit.", _FIT_COLUMNS)


def _findings(effects: pd.DataFrame) -> Iterator[str]:
    for covariate, rows in effects.groupby("covariate", sort=False):
        sure = rows[rows["probability"] > SURE]
        if covariate == MEAN:
            yield (
                f"In the group model, {len(sure)} of {len(rows)} parameters have a mean other than "
                f"0 with a probability over {SURE}."
            )
        elif len(sure):
            order = (sure["mean"] / sure["sd"]).abs().sort_values(ascending=False).index
            named = (f"{r.parameter} ({r.mean:+.2g})" for r in sure.loc[order].itertuples())
            yield f"{covariate} bears on {listing(named, _MOST_NAMED)}."
        else:
            yield f"No effect of {covariate} reaches that probability."


def _model_table(found: Comparison) -> Table:
    width = found.probabilities.shape[1]
    columns = [
        np.repeat(found.models, width).astype(object),
        list(found.models) * width if width > 1 else None,
        found.log_bayes_factors.ravel(),
        found.probabilities.ravel(),
    ]
    return Table.of_columns(columns, "Named group models, by pairs.", _MODEL_COLUMNS)


def _best_models(found: Comparison, group: Peb) -> str:
    masses = found.probabilities.sum(axis=1), found.probabilities.sum(axis=0)
    best = (
        f"{found.models[mass.argmax()]} for {name} ({mass.max():.0%})"
        for name, mass in zip(["the mean", *group.covariates[1:]], masses, strict=False)
    )
    return f"The likeliest named model is {', and '.join(best)}."


def _doubts(group: Peb, effects: pd.DataFrame, section: BayesianSettings) -> Iterator[str]:
    if len(tied := effects[(effects["probability"] > SURE) & effects["entangled_with"].notna()]):
        yield (
            f"The effects on {listing(tied['parameter'].unique(), _MOST_NAMED)} look sure, but "
            "another effect can mimic each (entangled_with), and then the wrong one is often "
            "picked. Report them as pairs, or remove one of each from the model or the design."
        )
    if not group.converged:
        yield "The group model did not converge. Use a smaller model, or fewer covariates."
    if not section.spm:
        return
    yield (
        "SPM's group model assumes that subjects hardly differ and rounds most probabilities to 0 "
        f"or 1, so it is sure of many effects that are not there. Set "
        f"{section.method}.estimator=calibrated."
    )
    variances = np.diagonal(group.posterior.prior_covariance)
    off = (variances < variances.mean() / 1024).reshape(len(group.covariates), -1).any(axis=1)
    if off.any():
        yield (
            f"SPM's search drops effects of {listing(np.array(group.covariates)[off])} unseen, "
            "because the design's columns differ so in scale. Convert the covariates to z-scores."
        )
