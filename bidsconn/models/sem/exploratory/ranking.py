"""The two rankings of submodels, and which submodels fit identically."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.models.sem.exploratory.base import Masks
from bidsconn.models.sem.exploratory.scores import UNFITTED, Ranking, Rules
from bidsconn.timeseries import Array

_SAME_BIC = 1e-4
_SAME_SIGNATURE = 1e-6


def criteria(columns: Mapping[str, Any], ranking: Ranking) -> list[Array]:
    """What a ranking sorts by, the most important first; lower is better and NaN is worst.

    The Psi t-score is read to two decimals, as LISREL prints it. The others are rounded to a
    thousand times their error, so that models which fit identically tie on any CPU.
    """
    keys = [np.round(columns["bic"], 5)] if ranking == "bic" else _paper_criteria(columns)
    return [np.nan_to_num(np.asarray(key, np.float64), nan=np.inf) for key in keys]


def shortlisted(keys: Array, shortlist: int) -> Array:
    """(criteria, models, ...) keys in which the best ``shortlist`` models share one Psi t-score.

    They then stand first, in the order of the later criteria, as in the paper.
    """
    if not shortlist:
        return keys
    place = np.lexsort(keys[::-1], axis=0).argsort(axis=0)
    psi = np.where((place < shortlist) & np.isfinite(keys[0]), -np.inf, keys[0])
    return np.array([psi, *keys[1:]])


def order(models: pd.DataFrame, rules: Rules) -> Masks:
    """Row positions, the best first. Of tied models, that whose weakest path is strongest."""
    keys = np.array([*criteria(models, rules.ranking), -models["min_t"].round(3)])
    if rules.ranking == "psi":
        keys = shortlisted(keys, rules.shortlist)
    return np.lexsort([models["model"].to_numpy(), *keys[::-1]])


def by_each_ranking(models: pd.DataFrame, rules: Rules, most: int) -> dict[str, Masks]:
    """The :func:`best_survivors` by BIC, and those by Psi."""
    rankings: tuple[Ranking, ...] = ("bic", "psi")
    return {name: best_survivors(models, replace(rules, ranking=name), most) for name in rankings}


def best_survivors(models: pd.DataFrame, rules: Rules, most: int) -> Masks:
    """Row positions of the first ``most`` models that no rule excludes."""
    rows = np.flatnonzero(models["reasons"].to_numpy() == 0)
    return rows[order(models.iloc[rows], rules)[:most]]


def nearest(models: pd.DataFrame, most: int) -> pd.DataFrame:
    """The fitted models that break the fewest rules, by BIC."""
    fitted = models[models["reasons"] & UNFITTED == 0]
    return fitted.iloc[np.lexsort([fitted["bic"], np.bitwise_count(fitted["reasons"])])[:most]]


def equivalence_classes(models: pd.DataFrame) -> Masks:
    """A label that is shared by the models with one implied covariance and number of paths.

    No data can tell such models apart. A model without a fit is in a class of its own.
    """
    labels = models["n_paths"].to_numpy()
    for name, tolerance in (("bic", _SAME_BIC), ("signature", _SAME_SIGNATURE)):
        values = np.where(models["reasons"] & UNFITTED, np.nan, models[name])
        rows = np.lexsort([values, labels])
        same = (np.diff(labels[rows]) == 0) & (np.diff(values[rows]) < tolerance)
        labels = np.empty(len(rows), np.int64)
        labels[rows] = np.cumsum(np.r_[True, ~same])
    return labels


def ranked(models: pd.DataFrame, rules: Rules, most: int) -> pd.DataFrame:
    """The models in order, survivors first, with their ranks and equivalence classes.

    Each ranking numbers its first ``most`` survivors. Classes are numbered in the same order.
    """
    ranks = {}
    for name, rows in by_each_ranking(models, rules, most).items():
        ranks[f"rank_{name}"] = np.full(len(models), np.nan)
        ranks[f"rank_{name}"][rows] = np.arange(1, len(rows) + 1)
    table = models.assign(rank=ranks[f"rank_{rules.ranking}"], **ranks)
    table = table.iloc[np.lexsort([table["model"], table["bic"].round(5), table["rank"]])]
    classes = pd.factorize(equivalence_classes(table))[0]
    fitted = table["reasons"].to_numpy() & UNFITTED == 0
    return table.assign(
        fit_class=np.where(fitted, classes + 1, np.nan),
        equivalents=np.where(fitted, np.bincount(classes)[classes] - 1, np.nan),
    ).reset_index(drop=True)


def _paper_criteria(columns: Mapping[str, Any]) -> list[Array]:
    indices = (columns["srmr"], -columns["agfi"], -columns["pgfi"])
    rounded = (np.round(index, 6) for index in indices)
    return [np.round(columns["max_psi_t"], 2), -columns["n_regions"], *rounded]
