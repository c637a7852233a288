"""Several named models of the same series, compared in each subject and over the group."""

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.derivatives.tables import Table
from bidsconn.errors import UsageError, listing
from bidsconn.methods.base import Cohort, Result
from bidsconn.methods.bayesian.group import with_full
from bidsconn.methods.bdcm.settings import BdcmSettings
from bidsconn.models.bayesian import TaskFit
from bidsconn.models.dcm import Model
from bidsconn.stats.bayesian import select_model

MODELS = "models"

_SUBJECT_COLUMNS = {
    "model": "The named model",
    "free_energy": "Its approximate log evidence",
    "log_bayes_factor": "Its free energy less the best one's",
    "probability": "Its posterior probability, if all were equally likely before",
    "status": "How its fit ended",
    "variance_explained": "The share of variance that it explains",
}
_GROUP_COLUMNS = {
    "model": "The named model",
    "wins": "Subjects in whom it has the most evidence",
    "log_bayes_factor": "Summed over the subjects, less the best sum: right only if all subjects "
    "have the same model",
    "frequency": "The expected share of the population that has it",
    "exceedance": "Probability that it is the most common",
    "protected_exceedance": "The same, allowing that all may be equally common",
}


def named_models(full: Model, section: BdcmSettings) -> dict[str, Model]:
    """The models to compare, checked."""
    models = {}
    for label, names in with_full(section.models).items():
        if regions := [name for name in names if name in full.regions]:
            raise UsageError(
                f"bdcm.models.{label} lacks {listing(regions)}, but free energies compare only "
                "models of the same regions. List its connections instead."
            )
        try:
            models[label] = full.without(*names)
        except UsageError as error:
            raise UsageError(f"bdcm.models.{label}: {error}") from None
    if len({model.parameters for model in models.values()}) < len(models):
        raise UsageError("Two of bdcm.models are the same model. Remove one.")
    return models


def compared(fits: dict[str, TaskFit]) -> Result:
    """One subject's table and finding."""
    energies = np.array([fit.posterior.free_energy for fit in fits.values()])
    columns = [list(fits), energies, energies - energies.max(), special.softmax(energies)]
    columns += [
        [getattr(f, name) for f in fits.values()] for name in ("status", "variance_explained")
    ]
    rows = pd.DataFrame(dict(zip(_SUBJECT_COLUMNS, columns, strict=True)))
    best = rows.loc[energies.argmax()]
    unsettled = rows["status"].isin(["stalled", "not converged"]).any()
    return Result(
        tables={MODELS: Table(rows, "The named models, by their evidence.", _SUBJECT_COLUMNS)},
        findings=(f"The likeliest model is {best['model']} ({best['probability']:.0%}).",),
        warnings=(
            "A named model's fit stopped short, so its free energy may be too low. Check the "
            "statuses in the models table before you rely on the comparison.",
        )
        * bool(unsettled),
    )


def selected(cohort: Cohort) -> Result:
    """Random-effects selection. Related or repeated scans count once, by their mean evidence."""
    energies = pd.DataFrame(
        {
            s: output.table(MODELS).set_index("model")["free_energy"]
            for s, output in cohort.outputs.items()
        }
    ).T
    if cohort.clusters:
        energies = energies.groupby(np.array(cohort.units(energies.index))).mean()
    found, total = select_model(energies), energies.sum()
    wins = energies.idxmax(axis=1).value_counts().reindex(total.index, fill_value=0)
    columns = [total.index, wins, total - total.max()]
    columns += [found.frequency, found.exceedance, found.protected_exceedance]
    rows = pd.DataFrame(dict(zip(_GROUP_COLUMNS, columns, strict=True))).reset_index(drop=True)
    best = rows.loc[found.frequency.argmax()]
    finding = (
        f"The most common model is {best['model']}, with a protected exceedance probability of "
        f"{best['protected_exceedance']:.2f}."
    )
    return Result(
        tables={MODELS: Table(rows, "Random-effects model selection.", _GROUP_COLUMNS)},
        results={"BayesianOmnibusRisk": found.omnibus_risk},
        findings=(finding,),
    )
