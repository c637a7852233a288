"""The design of the group tests: its terms, and which scans are not independent."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bidsconn.settings.group import GroupSettings, TestName
from bidsconn.stats.exchange import Nesting
from bidsconn.stats.formula import Product, regressors
from bidsconn.timeseries import Array
from bidsconn.workflow.group.joining import person_of


@dataclass(frozen=True, eq=False)
class Design:
    """Everything is indexed by scan, as the cohort's members are.

    Attributes
    ----------
    table
        Each column that the terms use: categorical, or numeric for a covariate.
    factors
        The categorical columns whose groups are compared. ``within`` is the last of them.
    motion
        Mean framewise displacement, NaN when unknown.
    formula
        The terms of ``--formula``.
    derived
        The regressors of the formula's calls, such as ``poly(age, 2)``. ``attrs["columns"]`` names
        the columns that each is made from.
    within, site
        The columns that hold the repeated factor, and the sites within which scans are permuted.
    families
        The labels of ``--clusters``, named for their column.
    """

    table: pd.DataFrame
    factors: tuple[str, ...]
    motion: pd.Series
    warnings: tuple[str, ...] = ()
    formula: tuple[Product, ...] = ()
    derived: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    within: str | None = None
    site: str | None = None
    families: pd.Series | None = None

    def of(self, scans: Sequence[str]) -> "Design":
        """The rows of some scans."""
        rows = list(scans)
        return replace(
            self,
            table=self.table.loc[rows],
            motion=self.motion.reindex(rows),
            derived={name: block.loc[rows] for name, block in self.derived.items()},
            families=None if self.families is None else self.families.loc[rows],
        )

    def only(self, factors: Sequence[str]) -> "Design":
        """The design of some factors alone."""
        return Design(self.table[list(factors)], tuple(factors), self.motion)

    @functools.cached_property
    def terms(self) -> dict[str, Product]:
        """By name, the variables of each term."""
        between = [factor for factor in self.factors if factor != self.within]
        terms = self.formula or (
            *((name,) for name in self.table),
            *[tuple(between[:2])] * (len(between) > 1),
            *((factor, self.within) for factor in between if self.within),
        )
        return {":".join(term): term for term in terms}

    def variable(self, name: str) -> pd.DataFrame | pd.Series:
        """A column of ``table``, or the regressors of one of the formula's calls."""
        return self.derived[name] if name in self.derived else self.table[name]

    def columns_of(self, term: str) -> list[str]:
        """The columns of ``table`` that a term is made from."""
        own = (
            self.derived[v].attrs["columns"] if v in self.derived else [v] for v in self.terms[term]
        )
        return list(dict.fromkeys(itertools.chain(*own)))

    @functools.cached_property
    def people(self) -> np.ndarray:
        """Each scan's subject."""
        return np.array([person_of(str(scan)) for scan in self.table.index], dtype=object)

    @functools.cached_property
    def units(self) -> np.ndarray:
        """Each scan's independent unit: its family, or else its subject."""
        return self.people if self.families is None else self.families.to_numpy(object)

    @property
    def repeated(self) -> bool:
        """Whether anyone has two scans."""
        return len(set(self.people)) < len(self.table)

    @property
    def independent(self) -> bool:
        """Whether every scan is a unit of its own."""
        return len(set(self.units)) == len(self.table)

    @functools.cached_property
    def known(self) -> np.ndarray:
        """Flags for the scans that have every value."""
        return np.asarray(self.table.notna().all(axis=1).to_numpy(bool))

    def nesting(self, rows: np.ndarray, *, sites: bool = True) -> Nesting:
        """Whose some scans are, and where they were made."""
        places = self.table[self.site].cat.codes.to_numpy()[rows] if self.site and sites else None
        return Nesting.of(int(rows.sum()), self.people[rows], self.units[rows], places)

    @functools.cached_property
    def blocks(self) -> dict[str, Array]:
        """By term, its regressors for the ``known`` scans."""
        return self._blocks(self.terms, self.known)

    def given(self, term: str) -> Array:
        """The regressors that a term is adjusted for: all but the interactions it is part of."""
        own = set(self.terms[term])
        others = [x for name, x in self.blocks.items() if not own <= set(self.terms[name])]
        return np.hstack([np.zeros((self.known.sum(), 0)), *others])

    def nuisance(self, *, without: str) -> Array:
        """(scans, regressors) of the main effects but one; NaN for a scan that lacks a value."""
        known = self.table.drop(columns=without, errors="ignore").notna().all(axis=1).to_numpy()
        main = {
            n: t for n, t in self.terms.items() if len(t) == 1 and without not in self.columns_of(n)
        }
        rows = np.hstack([np.zeros((known.sum(), 0)), *self._blocks(main, known).values()])
        matrix = np.full((len(known), rows.shape[1]), np.nan)
        matrix[known] = rows
        return matrix

    def matrix(self) -> pd.DataFrame:
        """The regressors, named as in ``arm[placebo]:age``; NaN for a scan without a value."""
        columns: dict[str, Array] = {}
        for term, block in self.blocks.items():
            parts = [self._column_names(variable) for variable in reversed(self.terms[term])]
            labels = [":".join(reversed(own)) for own in itertools.product(*parts)]
            if len(labels) != block.shape[1]:  # without its main effects a term has every level
                labels = [f"{term}[{i + 1}]" for i in range(block.shape[1])]
            columns |= dict(zip(labels, block.T, strict=True))
        return pd.DataFrame(columns, self.table.index[self.known]).reindex(self.table.index)

    def tests(self, settings: GroupSettings) -> list[TestName]:
        """The tests that were asked for and suit it. Only the linear models take every design."""
        asked = list(dict.fromkeys(settings.tests))
        unsuited = {"mixed"} if self.independent else set()
        if self.formula or not self.independent:
            unsuited |= {"kruskal", "qanova", "med2way"}
        suited = [test for test in asked if test not in unsuited]
        return ["glm"] if asked and not suited else suited

    def levels(self) -> dict[str, list[str]]:
        """The levels of each categorical column."""
        categorical = self.table.select_dtypes("category")
        return {str(name): list(column.cat.categories) for name, column in categorical.items()}

    def incomplete(self) -> dict[str, list[str]]:
        """By scan, the columns in which it has no value."""
        gaps = self.table.isna()
        return {s: list(gaps.columns[row]) for s, row in gaps[gaps.any(axis=1)].iterrows()}

    def _blocks(self, terms: Mapping[str, Product], rows: np.ndarray) -> dict[str, Array]:
        variables = {name: self.variable(name)[rows] for name in itertools.chain(*terms.values())}
        found = regressors(list(terms.values()), variables)
        return {name: found[term] for name, term in terms.items()}

    def _column_names(self, variable: str) -> list[str]:
        if variable in self.derived and (width := self.derived[variable].shape[1]) > 1:
            return [f"{variable}[{i + 1}]" for i in range(width)]
        if variable not in self.levels():
            return [variable]
        levels = self.table[variable][self.known].cat.remove_unused_categories().cat.categories
        return [f"{variable}[{level}]" for level in levels[1:]]
