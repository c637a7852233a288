"""Lagged models on low-passed series: lags of several volumes, and the evidence counted once.

A filter makes each volume nearly a sum of its neighbours, and a lagged model then finds influence
everywhere. Volumes 1 / (2 x cutoff) apart are not tied in that way. So a lag becomes that step.
Every volume still gives a row, which uses all phases, but the rows repeat one another and count
for less.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from bidsconn.models.arguments import check_choice
from bidsconn.models.effective import autocorrelations, centred
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.timeseries import BANDS, Array, TimeSeries

LowPassed = Literal["step", "keep"]

LOW_PASSED = (
    "The series are low-passed and were kept as they are, so lagged models find influence where "
    "there is none, and their p-values and orders cannot be trusted. Use --low-passed step."
)

#: The band must reach this share of the Nyquist frequency that a step leaves.
_FILLED = 0.88
_NEARLY = 0.75  # of a subject's own step; the redundancy makes up for that much

_OWN_LAGS, _REACH, _FEWEST_STEPS = 2, 20, 5  # in steps
_MOST_REDUNDANT = 3  # times the step: beyond it lies a task's rhythm, which the models fit


def step_for(edge: float | None) -> int:
    """The least step whose frequencies are filled by a band that ends at ``edge`` cycles."""
    return 1 if edge is None else int(np.ceil(_FILLED / (2 * edge)))


def at_step(series: TimeSeries, low_passed: LowPassed = "step") -> TimeSeries:
    """The same volumes, with lags at the step that their band can carry."""
    check_choice("low_passed", low_passed, get_args(LowPassed))
    if low_passed == "keep" or series.step > 1 or not series.valid.any():
        return series
    edge = low_pass_edge(series)
    return _stepped(series, edge, step_for(edge))


def _stepped(series: TimeSeries, edge: float | None, step: int) -> TimeSeries:
    if step == 1 and edge is None:
        return series
    stepped = replace(series, step=step, removed=_removed(series, step))
    most = _MOST_REDUNDANT * max(step, step_for(edge))
    return replace(stepped, redundancy=float(np.clip(_redundancy(stepped), 1, most)))


def at_common_step(
    cohort: Mapping[str, TimeSeries], low_passed: LowPassed = "step"
) -> tuple[dict[str, TimeSeries], int]:
    """Subjects who share a model, at one step: enough for nine in ten, and nearly for all."""
    check_choice("low_passed", low_passed, get_args(LowPassed))
    if low_passed == "keep":
        return dict(cohort), 1
    edges = {name: low_pass_edge(series) for name, series in cohort.items()}
    steps = list(map(step_for, edges.values()))
    usual = np.quantile(steps or [1], 0.9, method="inverted_cdf")
    step = int(max(usual, np.ceil(_NEARLY * max(steps, default=1))))
    return {
        name: own if own.step > 1 or not own.valid.any() else _stepped(own, edges[name], step)
        for name, own in cohort.items()
    }, step


def _redundancy(series: TimeSeries) -> float:
    """How many rows hold the evidence of one, by Bartlett's (1935) formula.

    The variance of a lagged coefficient between unrelated regions grows by ``sum_k a(k) b(k)``,
    for the autocorrelations a of the target's prediction errors and b of the source. This is its
    mean over the pairs. It is the step where the band just fills the step's frequencies, less
    where it is wider, and more where a high-pass has emptied some.
    """
    values: Array = np.full(series.values.shape, np.nan)
    values[series.valid] = centred(series)
    values = values[:, np.ptp(values[series.valid], axis=0) > 0]
    rows = series.lag_rows(_OWN_LAGS)
    if len(rows) < _FEWEST_STEPS * series.step or values.shape[1] < 2:
        return float(series.step)
    lags = min(_REACH * series.step, int(series.valid.sum()) // 8)
    errors = _prediction_errors(series.lagged(_OWN_LAGS, values))
    target = autocorrelations(series, rows, errors, lags)
    source = autocorrelations(series, series.lag_rows(0), values[series.valid], lags)
    products = 1 + 2 * target.T @ source
    return float(products[~np.eye(len(products), dtype=bool)].mean())


def _prediction_errors(lagged: Array) -> Array:
    """(rows, regions) errors of predicting each region from its own past."""
    now, past = np.split(lagged.transpose(2, 0, 1), [1], axis=2)
    weights = np.linalg.pinv(past.mT @ past, hermitian=True) @ (past.mT @ now)
    return np.asarray((now - past @ weights)[..., 0].T)


def _removed(series: TimeSeries, step: int) -> Array:
    """The loss to denoising, in the bands below the Nyquist frequency of the step.

    The redundancy already counts the gaps that regressors leave in the spectrum, and they cost
    less at a lag of several volumes. In simulations with 5 to 37 regressors, half was left to pay.
    """
    return series.removed[np.arange(BANDS) // step] / 2
