"""A linear mixed model of each outcome, by statsmodels."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from bidsconn.stats.exchange import Nesting, centred_by
from bidsconn.stats.outcomes import patterns
from bidsconn.stats.sandwich import Term
from bidsconn.stats.sizes import Estimate, cohens_f
from bidsconn.timeseries import Array


def mixed(outcomes: Array, x: Array, z: Array, nesting: Nesting) -> Estimate:
    """Wald's F test of ``x`` given ``z``, with a random intercept for each cluster and person.

    The fit is by restricted maximum likelihood. F has the degrees of freedom of the clusters, or
    of the scans within them for a term that mostly varies there. ``size`` is in standard deviations
    of a scan. An outcome whose fit does not converge is NaN.
    """
    z = np.hstack([z, nesting.sites[:, None] == np.arange(1, nesting.sites.max(initial=0) + 1)])
    found, n = np.full((8, outcomes.shape[1]), np.nan), np.zeros(outcomes.shape[1], np.intp)
    for rows, columns in patterns(outcomes):
        own = nesting[rows]
        n[columns] = own.people.max(initial=-1) + 1
        term = Term.of(x[rows], z[rows], own, within=False, robust=False)
        if term is None or own.independent or (freedom := _freedom(term)) < 1:
            continue
        for column in columns:
            y = outcomes[rows, column]
            if np.ptp(y) and (fit := _fit(y / y.std(), term)):
                found[:, column] = _described(fit, term, freedom, y.std())
    return Estimate(found[0], found[1], n, *found[2:])


def _freedom(term: Term) -> int:
    """The error degrees of freedom of the level at which most of the term varies."""
    above, explained = 0, 0
    for labels in (term.nesting.clusters, term.nesting.people, np.arange(len(term.basis))):
        means = term.basis - centred_by(labels, term.basis)
        regressors = int((np.linalg.svd(means, compute_uv=False) ** 2 > 0.5).sum())
        if (means[:, : term.rank] ** 2).sum() > term.rank / 2:
            break
        above, explained = labels.max() + 1, regressors
    return int(labels.max() + 1 - above - (regressors - explained))


def _fit(y: Array, term: Term) -> Any:
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    people, clusters = term.nesting.people, term.nesting.clusters
    nested = None
    if clusters.max() < people.max() < len(y) - 1:
        own = [people[clusters == cluster] for cluster in range(clusters.max() + 1)]
        matrices = [(labels[:, None] == np.unique(labels)) * 1.0 for labels in own]
        nested = VCSpec(["person"], [[list(np.unique(labels)) for labels in own]], [matrices])
    design = term.basis * np.sqrt(len(y))
    model = MixedLM(y, design, clusters, exog_re=np.ones((len(y), 1)), exog_vc=nested)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of a variance of 0, which is a valid estimate
        try:
            fit = model.fit(method=["bfgs", "powell"])
        except np.linalg.LinAlgError:
            return None
    return fit if fit.converged and (np.diag(fit.cov_params())[: term.rank] > 0).all() else None


def _described(fit: Any, term: Term, freedom: int, unit: float) -> list[float]:
    rank = term.rank
    b, v = fit.fe_params[:rank], fit.cov_params()[:rank, :rank]
    f = b @ np.linalg.solve(v, b) / rank
    p = special.fdtrc(rank, freedom, f)
    if np.isnan(term.slope):
        sizes = cohens_f(np.array([f]), rank, freedom, term.nesting.people.max() + 1)
        return [f, p, np.nan, np.nan, np.nan, *np.concatenate(sizes)]
    slope = term.slope * np.sqrt(len(term.basis))
    reach = special.stdtrit(freedom, 0.975) * np.sqrt(v[0, 0]) * abs(slope)
    ends = b[0] * slope + np.array([0, -reach, reach])
    sd = np.sqrt(fit.scale + fit.cov_re[0, 0] + fit.vcomp.sum())
    return [f, p, *(ends * unit), *(ends / sd)]
