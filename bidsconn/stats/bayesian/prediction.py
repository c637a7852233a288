"""Whether an effect is large enough to tell something about a new subject."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.errors import DataError, UsageError, suggest
from bidsconn.models.bayesian.posterior import Posterior
from bidsconn.stats.bayesian import as_spm, marginal
from bidsconn.stats.bayesian.empirical import Components, about_the_group, pose
from bidsconn.stats.bayesian.hierarchy import Estimate
from bidsconn.timeseries import Array

_GRID = np.linspace(-4, 4, 81)


def leave_one_out(
    subjects: Sequence[Posterior],
    design: ArrayLike,
    predict: str,
    *,
    parameters: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    clusters: ArrayLike | None = None,
    components: Components = "all",
    spm: bool = False,
) -> pd.DataFrame:
    """Predict each subject's covariate from its parameters and a group model of the others.

    The covariate's prior is what the other subjects show: its regression on the other covariates.
    The doubt about the effects is integrated out. A subject's whole cluster is left out with it.
    The other arguments are those of :func:`peb`.

    Returns
    -------
    DataFrame
        A row a subject: the ``actual`` value; the ``baseline`` that the other covariates predict;
        and the ``predicted`` mean with its ``sd``.
    """
    problem, _, labels = pose(subjects, design, parameters, covariates, clusters, spm=spm)
    if predict not in labels[1:]:
        raise UsageError(f"There is no covariate {predict!r}. {suggest(predict, labels[1:])}")
    if not spm:
        subjects = about_the_group(subjects, clusters)[0]
        problem = pose(subjects, design, parameters, covariates, clusters, spm=spm)[0]
    column, rows = labels.index(predict), []
    for index, own in enumerate(problem.design):
        others = problem.only(problem.clusters != problem.clusters[index])
        baseline, spread = _prior(others.design, own, column, predict)
        group = (as_spm if spm else marginal).estimate(others, single=components == "single")
        values, tried = baseline + spread * _GRID, np.tile(own, (len(_GRID), 1))
        tried[:, column] = values
        subject = marginal.Likelihoods.of(problem.only(np.arange(len(subjects)) == index))
        weights = special.softmax([_evidence(subject, group, row) for row in tried] - _GRID**2 / 2)
        mean = weights @ values
        rows.append((own[column], baseline, mean, np.sqrt(weights @ (values - mean) ** 2)))
    return pd.DataFrame(rows, columns=["actual", "baseline", "predicted", "sd"])


def _prior(design: Array, own: Array, column: int, name: str) -> tuple[float, float]:
    rest, known = np.delete(design, column, axis=1), np.delete(own, column)
    weights, _, rank, _ = np.linalg.lstsq(rest, design[:, column])
    squares = np.sum((design[:, column] - rest @ weights) ** 2)
    if len(design) <= rank or squares <= 1e-12 * np.sum(design[:, column] ** 2):
        raise DataError(f"With one subject left out, {name!r} no longer varies on its own.")
    leverage = known @ np.linalg.pinv(rest.T @ rest) @ known
    return float(known @ weights), float(np.sqrt(squares / (len(design) - rank) * (1 + leverage)))


def _evidence(subject: marginal.Likelihoods, group: Estimate, row: Array) -> float:
    """The log evidence of one subject, if this were its row of the design."""
    size = len(group.between)
    blocks = group.covariance.reshape(len(row), size, len(row), size)
    doubt = np.tensordot(np.outer(row, row), blocks, ((0, 1), (0, 2)))
    (precision,), (linear,), (constant,) = subject.blurred(np.diag(group.between) + doubt)
    mean = row @ group.effects.reshape(len(row), size)
    return float(constant + mean @ (linear - precision @ mean / 2))
