"""A subject's posterior as tables, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.errors import DataError
from bidsconn.methods.base import KEY, Result
from bidsconn.models.bayesian import Posterior, SpectralFit, TaskFit
from bidsconn.models.dcm.model import Term

#: The probability from which an edge is selected, and an effect named.
SURE = 0.95

PARAMETERS, COVARIANCE = "parameters", "desc-posterior_covariance"

PARAMETER_COLUMNS = {
    "parameter": "The parameter",
    "kind": "self and connection are SPM's A, modulation B and drive C; the rest are nuisance",
    "mean": "Posterior mean, in SPM's units: Hz between regions; for a self-connection the log of "
    "a factor on -0.5 Hz, and for its modulation a share of that rate",
    "sd": "Posterior standard deviation",
    "low": "Lower bound of the 90% credible interval",
    "high": "Upper bound of the 90% credible interval",
    "probability": "Posterior probability that it has the mean's sign",
    "prior_mean": "Prior mean",
    "prior_sd": "Prior standard deviation; 0 when it is fixed",
    "prior_share": "The prior's share of the posterior precision. At 1 the data have said nothing",
}
EDGE_COLUMNS = {
    "weight": "Posterior mean in Hz. For the group, that of the mean in the full group model",
    "selected": f"1 when probability is above {SURE}",
    "low": "Lower bound of the weight's 90% credible interval",
    "high": "Upper bound of the weight's 90% credible interval",
    "probability": "That the weight has its sign. For the group, that the models with the edge are "
    "right, against those without",
    "prior_share": PARAMETER_COLUMNS["prior_share"],
}
REFERENCES = (
    "Friston KJ, Mattout J, Trujillo-Barreto N, Ashburner J, Penny W (2007). Variational free "
    "energy and the Laplace approximation. NeuroImage 34:220-234.",
    "Friston KJ, Litvak V, Oswal A, Razi A, Stephan KE, van Wijk BCM, Ziegler G, Zeidman P (2016). "
    "Bayesian model reduction and empirical Bayes for group (DCM) studies. NeuroImage 128:413-431.",
)


def parameter_rows(
    posterior: Posterior, terms: Sequence[Term], rest: Sequence[str]
) -> pd.DataFrame:
    """One row a parameter: the terms, then those of the kinds in ``rest``."""
    kinds = [*(term.kind for term in terms), *rest]
    return posterior.table().assign(kind=kinds)[list(PARAMETER_COLUMNS)]


def posterior_tables(
    posterior: Posterior, rows: pd.DataFrame, more: Mapping[str, str] | None = None
) -> dict[str, Table]:
    """All that the group level needs. ``more`` describes further columns of the rows."""
    covariance = pd.DataFrame(posterior.covariance, columns=list(posterior.names))
    return {
        PARAMETERS: Table(rows, "One row a parameter.", {**PARAMETER_COLUMNS, **(more or {})}),
        COVARIANCE: Table(covariance, "Posterior covariance; the rows follow the columns' order."),
    }


def read_posterior(output: Output) -> Posterior:
    """The posterior that :func:`posterior_tables` wrote, with an independent prior."""
    rows, covariance = output.table(PARAMETERS), output.table(COVARIANCE)
    if list(covariance) != list(rows.get("parameter", ())) or len(covariance) != len(rows):
        raise DataError(
            f"The parameters and the covariance of {output.name} do not match. Run the participant "
            "level again, with --overwrite."
        )
    mean, prior_mean, prior_sd = rows[["mean", "prior_mean", "prior_sd"]].to_numpy(float).T
    moments = mean, covariance.to_numpy(float), prior_mean, np.diag(prior_sd**2)
    return Posterior(tuple(covariance), *moments, output.results["FreeEnergy"])


def edge_rows(terms: Sequence[Term], rows: pd.DataFrame) -> pd.DataFrame:
    """An edge a term, from rows like those of the parameters, but in Hz."""
    rows = rows.set_index("parameter").loc[[term.name for term in terms]].reset_index()
    ends = pd.DataFrame([(t.origin, t.target, 0) for t in terms], columns=KEY)
    return ends.assign(
        weight=rows["mean"],
        selected=(rows["probability"] > SURE).astype(float).where(rows["probability"].notna()),
        **rows[["low", "high", "probability", "prior_share"]],
    )


def joined(result: Result, more: Result) -> Result:
    """A result with another's tables, figures and sentences added."""
    return Result(
        result.edges,
        {**result.tables, **more.tables},
        {**result.results, **more.results},
        result.findings + more.findings,
        result.warnings + more.warnings,
    )


def fit_results(fit: TaskFit | SpectralFit) -> dict[str, Any]:
    """The single figures that both kinds of fit have."""
    return {
        "FitStatus": fit.status,
        "VarianceExplained": fit.variance_explained,
        "FreeEnergy": fit.posterior.free_energy,
        "Iterations": fit.iterations,
        "DataScale": fit.scale,
    }


def fit_findings(fit: TaskFit | SpectralFit, rows: pd.DataFrame, of: str) -> tuple[str, ...]:
    """How the fit went, and how far its couplings rest on the prior."""
    couplings = rows[rows["kind"].isin(["connection", "modulation"]) & (rows["prior_sd"] > 0)]
    findings = (f"The model explains {fit.variance_explained:.0%} of {of} ({fit.status}).",)
    if couplings.empty:
        return findings
    sure, assumed = (couplings["probability"] > SURE).sum(), (couplings["prior_share"] > 0.5).sum()
    return (
        *findings,
        f"Of {len(couplings)} couplings, {sure} have a sign that is over {SURE:.0%} sure, and "
        f"{assumed} owe most of their certainty to the prior.",
    )


def status_warnings(fit: TaskFit | SpectralFit, method: str, check: str) -> tuple[str, ...]:
    """``check`` says what to look at when the model does not fit."""
    remedies = {
        "stalled": f"Set {method}.estimator=calibrated.",
        "not converged": "Use a smaller model, or leave these subjects out.",
        "poor fit": f"Check {check}.",
    }
    return tuple(f"{warning} {remedies[fit.status]}" for warning in fit.warnings)
