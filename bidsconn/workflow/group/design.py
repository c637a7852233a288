"""The design of the group tests, from participants.tsv."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.dataset.participants import MOST_LEVELS, categorical, find_column, numeric, place_of
from bidsconn.errors import DataError, MissingInputError, UsageError, listing
from bidsconn.formats.tables import fold
from bidsconn.settings import Settings
from bidsconn.stats.ranks import kruskal, spearman
from bidsconn.timeseries import Array

MOTION = "mean_fd"


@dataclass(frozen=True, eq=False)
class Design:
    """A column for each term, indexed by subject: categorical, or numeric for a covariate.

    ``motion`` is each subject's mean framewise displacement, NaN when unknown.
    """

    table: pd.DataFrame
    factors: tuple[str, ...]
    motion: pd.Series
    warnings: tuple[str, ...] = ()

    def of(self, subjects: Sequence[str]) -> "Design":
        """The rows of some subjects."""
        return Design(self.table.loc[list(subjects)], self.factors, self.motion.loc[list(subjects)])

    def nuisance(self, *, without: str) -> Array:
        """(subjects, regressors) of all terms but one; NaN for a subject who lacks a value."""
        table = self.table.drop(columns=without, errors="ignore")
        known = table.notna().all(axis=1).to_numpy()
        blocks = [regressors(column) for _, column in table[known].items()]
        matrix = np.full((len(table), sum(block.shape[1] for block in blocks)), np.nan)
        matrix[known] = np.hstack([matrix[known, :0], *blocks])
        return matrix

    def incomplete(self) -> dict[str, list[str]]:
        """By subject, the terms for which they have no value."""
        gaps = self.table.isna()
        return {s: list(gaps.columns[row]) for s, row in gaps[gaps.any(axis=1)].iterrows()}


def regressors(column: pd.Series) -> Array:
    """A numeric column as it is, a categorical one as indicators of all levels but the first."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(float)[:, None]
    codes = column.cat.codes.to_numpy()
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


def make_design(participants: pd.DataFrame, motion: pd.Series, settings: Settings) -> Design:
    """The terms that the settings name, for the subjects in the index of ``motion``."""
    columns: dict[str, pd.Series] = {}
    factors, warnings = [], []
    for as_factor, given in ((True, settings.factors), (False, settings.covariates)):
        for name in given:
            column = _term(participants, name, motion, settings.group.bins, as_factor=as_factor)
            if column.name in columns:
                raise UsageError(
                    f"{name!r} is named twice in --factors and --covariates. Keep one."
                )
            if column.nunique() < 2:
                found = (
                    f"only the value {column.dropna().iloc[0]}" if column.count() else "no value"
                )
                warnings.append(
                    f"{column.name} is not tested: these subjects have {found} for it. Check the "
                    "column in participants.tsv."
                )
                continue
            columns[column.name] = column
            factors += [column.name] * as_factor
    table = pd.DataFrame(columns, index=motion.index)
    if "glm" not in settings.group.tests:  # the only test that takes covariates
        table = table[factors]
    warnings += _sparse_cells(table, factors) + _motion_confounds(table, motion)
    return Design(table, tuple(factors), motion, tuple(warnings))


def _term(
    participants: pd.DataFrame,
    name: str,
    motion: pd.Series,
    bins: Mapping[str, tuple[float, ...]],
    *,
    as_factor: bool,
) -> pd.Series:
    if name.casefold() == MOTION and MOTION not in participants:
        if len(motion) and not motion.count():
            raise UsageError(f"{MOTION} needs head motion, and these series came with none.")
        text, numbers, name = motion.map(str, na_action="ignore").rename(MOTION), motion, MOTION
    else:
        if "path" not in participants.attrs:
            raise MissingInputError(
                f"There is no participants.tsv to take {name!r} from. Put one in BIDS_DIR, with "
                "a participant_id column."
            )
        name = find_column(participants, name)
        text = participants[name].reindex(motion.index)
        numbers = None
    text.attrs = participants.attrs
    where = place_of(text)
    cuts = {fold(key): value for key, value in bins.items()}.get(fold(name))
    if numbers is None and (not as_factor or cuts or text.nunique() > MOST_LEVELS):
        numbers = numeric(text)
    if as_factor and cuts:
        if numbers is None:
            raise DataError(f"{where} has bins in the settings, but it holds text.")
        return _binned(numbers, sorted(set(cuts))).rename(name)
    if numbers is not None and not as_factor:
        return numbers.astype(float).rename(name)
    if numbers is not None and numbers.nunique() > MOST_LEVELS:
        raise UsageError(
            f"{where} has {numbers.nunique()} different numbers, so it is no factor. Pass it to "
            f"--covariates, or give cut points: --set 'group.bins.{name}=[{numbers.median():.3g}]'."
        )
    return categorical(text).rename(name)


def _binned(numbers: pd.Series, cuts: Sequence[float]) -> pd.Series:
    between = [f"{low:g} to under {high:g}" for low, high in itertools.pairwise(cuts)]
    labels = [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} and over"]
    levels = pd.cut(numbers, [-np.inf, *cuts, np.inf], right=False, labels=labels)
    return levels.cat.remove_unused_categories()


def _sparse_cells(table: pd.DataFrame, factors: Sequence[str]) -> list[str]:
    if len(factors) < 2:
        return []
    sizes = table.groupby(list(factors[:2]), observed=False).size()
    sparse = [f"{a} and {b} ({n})" for (a, b), n in sizes.items() if n < 2]
    if not sparse:
        return []
    return [
        f"The {factors[0]} x {factors[1]} design has cells that are empty or hold one subject: "
        f"{listing(sparse)}. The two-way median ANOVA is n/a, and the GLM tests only the part of "
        "the interaction that the other cells define. Merge levels, or test one factor."
    ]


def _motion_confounds(table: pd.DataFrame, motion: pd.Series) -> list[str]:
    if MOTION in table or not motion.count():
        return []
    warnings = []
    for name, column in table.items():
        known = column.notna()
        if isinstance(column.dtype, pd.CategoricalDtype):
            p = kruskal(motion[known], column.cat.codes[known]).p[0]
        else:
            p = spearman(motion, column.to_numpy()).p[0]
        if p < 0.05:
            warnings.append(
                f"Head motion varies with {name} (p = {p:.2g}), so an effect of {name} may be one "
                f"of motion. Add --covariates {MOTION} to adjust for it."
            )
    return warnings
