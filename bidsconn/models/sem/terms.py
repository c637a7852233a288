"""The predictors of a uSEM, the paths that they allow, and how paths are written.

``A -> B`` is contemporaneous, ``A[t-1] -> B`` lagged, ``task -> B`` a direct effect, and
``task: A[t-1] -> B`` the task's modulation of a lagged path.
"""

import contextlib
import re
import sys
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bidsconn.errors import UsageError, listing, suggest
from bidsconn.models.sem.rules import Rules, in_steps

#: Position of the source among the terms, and of the target among the regions.
Path = tuple[int, int]


class Term(NamedTuple):
    """A region at a lag, an input at a lag, or their product; -1 stands for none.

    Lags count steps, as every order inside a search does. Labels and results count volumes.
    """

    source: str
    lag: int
    region: int = -1
    input: int = -1
    input_lag: int = 0

    @property
    def kind(self) -> Literal["region", "input", "modulation"]:
        return "region" if self.input < 0 else "input" if self.region < 0 else "modulation"


class Terms:
    """Every predictor that any subject's model may use. The regions at lag 0 come first.

    Lags go one past the highest order, so that the need for a higher one can be tested.

    Attributes
    ----------
    step
        The volumes in one lag: more than 1 for low-passed series.
    table
        (4, terms) each term's lag, region, input and input lag.
    first_order, top_order
        The highest lag of the first search, and of any path between regions.
    """

    def __init__(
        self, regions: Sequence[str], rules: Rules, tr: float | None = None, step: int = 1
    ) -> None:
        self.regions, self.rules, self.step = tuple(regions), rules, step
        self.first_order, self.top_order = in_steps(rules.order, step), rules.top_order(tr, step)
        if both := set(regions) & set(rules.inputs):
            raise UsageError(f"{listing(sorted(both))} cannot be both a region and an input.")
        lagged = [
            Term(name, lag, i)
            for lag in range(self.top_order + 2)
            for i, name in enumerate(regions)
        ]
        self.items = (*lagged, *self._input_terms())
        self.labels = tuple(_at(term.source, term.lag * step) for term in self.items)
        self.table = np.array([term[1:] for term in self.items]).T
        self.lags, self.of_region = self.table[0], self.table[2] < 0
        self._forbidden = self.parse(rules.forbidden)
        self.required = self.parse(rules.required)
        self.check_allowed(self.required)
        self.own_lags = self.memory(1) if rules.autoregressive else ()

    def memory(self, order: int) -> tuple[Path, ...]:
        """Each region's own lags up to an order, unless they are forbidden."""
        regions = range(len(self.regions))
        own = (self.lagged(i, i, lag) for lag in range(1, order + 1) for i in regions)
        return tuple(path for path in own if path not in self._forbidden)

    @cached_property
    def every_own_lag(self) -> frozenset[Path]:
        """The paths that lead from a region's past to the same region."""
        return frozenset((i, term.region) for i, term in enumerate(self.items) if term.input < 0)

    def starting_levels(self, paths: Iterable[Path], level: str) -> dict[Path, str]:
        """The own lags, as ``"ar"``; then the required paths and ``paths``, as ``level``."""
        levels = dict.fromkeys(self.own_lags, "ar")
        return levels | {path: level for path in (*self.required, *paths) if path not in levels}

    def lagged(self, source: int, target: int, lag: int) -> Path:
        """The path between two regions at a lag."""
        return lag * len(self.regions) + source, target

    def label(self, path: Path) -> str:
        """A path as users write it. The subjects of a study share one copy of the text."""
        return sys.intern(f"{self.labels[path[0]]} -> {self.regions[path[1]]}")

    def order_of(self, paths: Iterable[Path]) -> int:
        """The lowest order, from 1, that holds these paths."""
        return max([1, *(self.items[term].lag for term, _ in paths if self.of_region[term])])

    def parse(self, texts: Iterable[str]) -> tuple[Path, ...]:
        """Paths from their labels, each once."""
        return tuple(dict.fromkeys(self._parse(str(text)) for text in texts))

    def known(self, texts: Iterable[str]) -> list[str]:
        """Those of the labels that name a path among these terms."""
        known = []
        for text in texts:
            with contextlib.suppress(UsageError):
                self._parse(text)
                known.append(text)
        return known

    def check_allowed(self, paths: Iterable[Path]) -> None:
        """Refuse paths that are also forbidden."""
        if clash := [self.label(path) for path in paths if path in self._forbidden]:
            raise UsageError(f"These paths are both asked for and forbidden: {listing(clash)}.")

    @cached_property
    def allowed(self) -> np.ndarray:
        """(terms, regions) flags: the paths that a search may free."""
        allowed = np.ones((len(self.items), len(self.regions)), bool)
        for position, term in enumerate(self.items):
            if term.region >= 0 and term.lag == 0:
                allowed[position, term.region] = False
        for path in self._forbidden:
            allowed[path] = False
        return allowed

    def _input_terms(self) -> list[Term]:
        rules, step, terms = self.rules, self.step, []
        for name in rules.modulated:
            if name not in self.regions:
                raise UsageError(f"modulated: no region {name!r}. {suggest(name, self.regions)}")
        direct, lags = (
            sorted({in_steps(lag, step) for lag in given})
            for given in (rules.input_lags, rules.modulation_lags)
        )
        pairs = [(q, r) for q in lags for r in lags if (q == 0) == (r == 0)]
        for u, task in enumerate(rules.inputs):
            terms += [Term(task, lag, -1, u, lag) for lag in direct]
            terms += [
                Term(f"{task if q == r else _at(task, r * step)}: {name}", q, i, u, r)
                for q, r in pairs
                for i, name in enumerate(self.regions)
                if not rules.modulated or name in rules.modulated
            ]
        return terms

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {
            self.labels[position]: position
            for position, term in enumerate(self.items)
            if term.input >= 0 or term.lag <= self.top_order
        }

    def _on_step(self, written: re.Match[str]) -> str:
        return _at("", in_steps(int(written[1]), self.step) * self.step)

    def _parse(self, text: str) -> Path:
        source, arrow, target = (part.strip() for part in text.rpartition("->"))
        if not (arrow and source and target):
            raise UsageError(f"Write the path {text!r} as 'A -> B', or 'A[t-1] -> B' for a lag.")
        if target not in self.regions:
            raise UsageError(f"{text!r} ends in no region. {suggest(target, self.regions)}")
        if source not in self._by_label:
            source = re.sub(r"\s*\[\s*t\s*-\s*(\d+)\s*\]", self._on_step, source)
            source = re.sub(r"\s*:\s*", ": ", source) if source not in self._by_label else source
        if source not in self._by_label:
            raise UsageError(
                f"{text!r} starts from no region or input, or at a lag beyond max_order, "
                f"input_lags or modulation_lags. {suggest(source, self._by_label)}"
            )
        path = self._by_label[source], self.regions.index(target)
        term = self.items[path[0]]
        if term.lag == 0 and term.region == path[1]:
            raise UsageError(f"{text!r}: a region can predict itself only at a lag, as in A[t-1].")
        return path


def _at(name: str, lag: int) -> str:
    return f"{name}[t-{lag}]" if lag else name
