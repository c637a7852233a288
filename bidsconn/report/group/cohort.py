"""A cohort's written tables, each read once."""

import collections
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.networks import Networks
from bidsconn.report.markup import Html
from bidsconn.report.render import Scene
from bidsconn.report.steps import pair_matrix

#: The columns that name what was tested.
OUTCOME = ["method", "source", "target", "lag", "region", "measure"]


@dataclass(frozen=True, eq=False)
class Cohort:
    """``links`` leads from a participant's id to their page."""

    analysis: Analysis
    links: Mapping[str, Html] = field(default_factory=dict)
    _tables: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def base(self) -> Output:
        """The step that holds what is said across the methods."""
        return self.analysis.base

    @property
    def alpha(self) -> float:
        """The false discovery rate at which an effect is named."""
        return float(self.base.record["Settings"]["group.alpha"])

    @property
    def levels(self) -> Mapping[str, list[str]]:
        """The levels of each categorical term, in the order of the tests."""
        return {term: list(map(str, own)) for term, own in self.base.record["Levels"].items()}

    @functools.cached_property
    def terms(self) -> Mapping[str, list[str]]:
        """By term, the columns of ``subjects`` that it is made from."""
        record = self.base.record
        crossed = record["Factors"][:2]
        main = {name: [name] for name in record["Factors"] + record["Covariates"]}
        return {**main, ":".join(crossed): crossed, **record.get("Terms", {})}

    @property
    def people(self) -> int:
        """How many subjects there are."""
        return int(self.subjects["participant_id"].nunique())

    @functools.cached_property
    def regions(self) -> pd.DataFrame:
        """A row a region."""
        return self.base.table(names.REGIONS)

    @functools.cached_property
    def scene(self) -> Scene:
        """What the cohort's blocks are drawn against."""
        regions, supported = self.regions, None
        networks = Networks.of(regions, lambda: self._similarity(pd.Index(regions["name"], object)))
        if self.base.has(names.VERDICT):
            rows = self.base.table(names.VERDICT).query("grade == 'supported'")
            supported = frozenset(zip(rows["source"], rows["target"], strict=True))
        missing = tuple(name for name in regions["name"] if name not in self.measured.names)
        return Scene(Regions.of(regions), missing, self.links, supported, networks)

    @functools.cached_property
    def measured(self) -> Regions:
        """The regions for which someone has data. Another would pass for one without links."""
        return Regions.of(self.regions[self.regions["subjects"] > 0])

    def _similarity(self, regions: pd.Index) -> np.ndarray:
        """The group's mean correlation; without that, the size of the weights that it has."""
        for name, edges in self.edges.items():
            if not self.analysis.methods[name].record["Directed"]:
                return pair_matrix(edges, "weight", regions)
        rows = next(iter(self.edges.values()), self.verdict)
        if rows is None:
            return np.zeros((len(regions),) * 2)
        return abs(pair_matrix(rows, "weight", regions))

    @functools.cached_property
    def verdict(self) -> pd.DataFrame | None:
        """A row for each direct link, with its grade; None when no link was graded."""
        rows = self.base.table(names.VERDICT) if self.base.has(names.VERDICT) else None
        return None if rows is None or rows.empty else rows

    @functools.cached_property
    def truth(self) -> pd.DataFrame | None:
        """The true edges of a simulated study."""
        return self.base.table(names.TRUTH) if self.base.has(names.TRUTH) else None

    @functools.cached_property
    def subjects(self) -> pd.DataFrame:
        """A row a subject, or a scan where they have several, with their factors and covariates."""
        return self.base.table(names.SUBJECTS)

    @functools.cached_property
    def agreement(self) -> pd.DataFrame:
        """A row for each pair that some method links."""
        return self.base.table(names.AGREEMENT)

    @functools.cached_property
    def edges(self) -> dict[str, pd.DataFrame]:
        """By method, the group network."""
        return self.tables(names.EDGES)

    def sizes(self, factor: str) -> dict[str, int]:
        """The number of subjects in each level."""
        people = self.subjects.drop_duplicates(["participant_id", factor])
        tally = collections.Counter(map(str, people[factor]))
        return {level: tally[level] for level in self.levels[factor]}

    def tables(self, tail: str) -> dict[str, pd.DataFrame]:
        """By method, its table with this tail."""
        if tail not in self._tables:
            steps = self.analysis.methods.items()
            self._tables[tail] = {n: s.table(tail) for n, s in steps if s.done and s.has(tail)}
        return self._tables[tail]


def outcome_keys(rows: pd.DataFrame) -> list[tuple]:
    """What each row is about, in a form that matches across tables, n/a included."""
    columns = rows.reindex(columns=OUTCOME).astype(object)
    return list(columns.where(columns.notna(), None).itertuples(index=False, name=None))
