"""Task DCM with priors (Friston et al., 2003; Zeidman et al., 2019)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bidsconn.models.bayesian import priors
from bidsconn.models.bayesian.laplace import Solution
from bidsconn.models.bayesian.posterior import (
    WARNINGS,
    Posterior,
    Status,
    explained,
    posterior_of,
    status_of,
)
from bidsconn.models.bayesian.task_problem import Options, Problem, pose
from bidsconn.models.dcm.identify import HIGH_PASS, model_series, on_all_volumes
from bidsconn.models.dcm.model import Model, Term, terms_of
from bidsconn.models.dcm.noise import estimate_noise
from bidsconn.models.stepping import LowPassed
from bidsconn.timeseries import Array, Event

_MOST_NOISE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class TaskFit:
    """A task DCM's posterior.

    Attributes
    ----------
    posterior
        Over the model's parameters, each region's transit, decay and epsilon, in SPM's units.
    rates
        ``parameter mean sd low high``: the model's parameters in Hz, with 90% intervals.
    status
        ``converged``, ``stalled`` (SPM's rule stopped a standard deviation or more from the mode),
        ``not converged``, or ``poor fit`` (under 10% of the variance in every region).
    variance_explained
        Over all regions, after the confounds.
    region_variance_explained, noise, ar1 : (regions,) arrays
        The same by region, and the noise's standard deviation and autocorrelation.
    observed, predicted : (volumes, regions) arrays
        Both scaled, less the confounds, and NaN in censored volumes.
    scale
        The factor on the series that the drives refer to.
    step
        Every so many volumes were fitted: low-passed neighbours only repeat one another.
    """

    posterior: Posterior
    rates: pd.DataFrame
    status: Status
    iterations: int
    variance_explained: float
    region_variance_explained: Array
    noise: Array
    ar1: Array
    observed: Array
    predicted: Array
    scale: float
    step: int
    warnings: tuple[str, ...]


def bdcm(
    data: Any,
    model: Model,
    *,
    tr: float | None = None,
    events: Iterable[Event] | None = None,
    fixed: Mapping[str, float] | None = None,
    high_pass: float = HIGH_PASS,
    confounds: ArrayLike | None = None,
    offsets: Mapping[str, float] | None = None,
    ar1: bool = True,
    low_passed: LowPassed = "step",
    spm: bool = False,
) -> TaskFit:
    """Estimate a task DCM by variational Laplace, with SPM's priors and balloon model.

    Parameters
    ----------
    data
        A TimeSeries, or a data frame whose columns include the model's regions.
    model
        A bilinear model; its ``hemodynamics`` is not read.
    tr, events
        Needed unless the TimeSeries has them.
    fixed
        Connections and their modulations to hold at these values, in Hz.
    high_pass, confounds
        Each run's baseline and its cosines up to this frequency (Hz) are fitted with the model.
        (volumes, columns) ``confounds``, such as SPM's ``X0``, take their place.
    offsets
        By region, the seconds by which it is sampled later than the rest.
    ar1
        Whiten each region with the autocorrelation of its noise.
    low_passed
        ``step`` fits only as many volumes as the band of low-passed series can carry.
    spm
        Give SPM's numbers: its tight prior on the noise, its differences for derivatives and its
        rule for stopping, with white noise and all volumes whatever the last two options say.

    Returns
    -------
    TaskFit
    """
    series = model_series(data, model, tr, events)
    whole, problem = pose(
        series, model, Options(fixed, high_pass, confounds, offsets, low_passed, spm)
    )
    problem, solution, iterations = _solve(problem, ar1=ar1 and not spm)

    posterior, noise = posterior_of(problem.prior, solution.point), np.exp(-solution.point.h / 2)
    if not spm:
        posterior = replace(posterior, about=partial(problem.about, noise))
    observed = whole.timeline.detrend(whole.values)
    predicted = whole.timeline.detrend(bold := whole.predict(posterior.mean))
    signal = bold if spm else predicted  # SPM counts the prediction's own mean and drift
    by_region = explained(signal, observed - predicted, axis=1)
    return TaskFit(
        posterior=posterior,
        rates=_rates(model, posterior),
        status=(status := status_of(solution.ending, by_region.max())),
        iterations=iterations,
        variance_explained=float(explained(signal, observed - predicted)),
        region_variance_explained=by_region,
        noise=noise,
        ar1=problem.ar1,
        observed=on_all_volumes(observed, series),
        predicted=on_all_volumes(predicted, series),
        scale=problem.scale,
        step=problem.step,
        warnings=WARNINGS[status],
    )


def _solve(problem: Problem, *, ar1: bool) -> tuple[Problem, Solution, int]:
    """Estimate the parameters and the noise's autocorrelation in turn, until that stays."""
    solution = problem.solve()
    iterations = len(solution.accepted)
    for _ in range(_MOST_NOISE_ROUNDS if ar1 else 0):
        residuals = problem.values - problem.predict(
            posterior_of(problem.prior, solution.point).mean
        )
        found = estimate_noise(problem.timeline, residuals, np.zeros(len(residuals)), ar1=True).ar1
        if np.abs(found - problem.ar1).max() < 0.005:
            break
        problem = problem._replace(ar1=found)
        solution = problem.solve(solution.point.p)
        iterations += len(solution.accepted)
    return problem, solution, iterations


def _rates(model: Model, posterior: Posterior) -> pd.DataFrame:
    """Mean and interval in Hz. A self-connection's rate is log-normal, and so is a factor on it."""
    terms, table = terms_of(model), posterior.table()
    rates = table.loc[: len(terms) - 1, ["parameter", "mean", "sd", "low", "high"]]
    for i, term in enumerate(terms):
        own = terms.index(Term(term.target, term.target))
        if term.kind == "drive":
            rates.iloc[i, 1:] *= priors.INPUT_GAIN
        elif term.source == term.target:
            rates.iloc[i, 1:] = _on_self(posterior, own, i)
    return rates


def _on_self(posterior: Posterior, own: int, factor: int) -> list[float]:
    """Mean, sd and bounds of -exp(A) / 2, or of its product with B, by quadrature."""
    nodes = special.ndtri((np.arange(200) + 0.5) / 200)
    nodes /= nodes.std()
    mean, covariance, sd = posterior.mean, posterior.covariance, posterior.sd[own]
    draws = priors.SELF_RATE * np.exp(mean[own] + sd * nodes)
    if factor != own:
        along = covariance[own, factor] / sd if sd else 0.0
        across = np.sqrt(max(covariance[factor, factor] - along**2, 0))
        draws = draws * (mean[factor] + along * nodes + across * nodes[:, None])
    return [draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95], method="hazen")]
