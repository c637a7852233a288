"""A cohort's columns by name, typed: from the tables, from the file names, and head motion."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bidsconn.dataset.participants import MOST_LEVELS, categorical, numeric, place_of
from bidsconn.dataset.phenotype import Phenotypes, Scans
from bidsconn.errors import DataError, UsageError, listing
from bidsconn.formats.tables import fold
from bidsconn.settings.group import ENTITIES
from bidsconn.timeseries import Array

MOTION = "mean_fd"

_EARLIEST = re.compile(r"pre|base|bl\b|before")


@dataclass(frozen=True, eq=False)
class Columns:
    """Each column has a row for each of ``scans``.

    Attributes
    ----------
    participants
        The participants table, as text.
    joined
        The entities of ``--within`` and ``--pool``. Their labels are columns too.
    """

    phenotypes: Phenotypes
    scans: Scans
    participants: pd.DataFrame
    motion: pd.Series
    joined: Sequence[str]
    bins: Mapping[str, tuple[float, ...]]

    def entity(self, name: str) -> str | None:
        """The joined entity that a name stands for, as ``ses`` does for session."""
        plain = name.casefold().removesuffix("_id")
        return next((own for own in self.joined if plain in (own, ENTITIES[own])), None)

    def labels(self, entity: str) -> pd.Series:
        """Each scan's label, as a factor: a baseline first, and then 2 before 10."""
        labels = [own.get(ENTITIES[entity]) for own in self.scans.values()]
        levels = sorted(set(filter(None, labels)), key=_in_time)
        return pd.Series(pd.Categorical(labels, levels), list(self.scans), name=entity)

    def text(self, name: str) -> pd.Series:
        """A column's cells, under the column's own spelling."""
        if entity := self.entity(name):
            labels = self.labels(entity).astype(object)
            labels.attrs = {"path": "The files' names"}
            return labels
        if self._is_motion(name):
            if len(self.motion) and not self.motion.count():
                raise UsageError(f"{MOTION} needs head motion, and these series came with none.")
            return self.motion.map(str, na_action="ignore").rename(MOTION)
        if name in ENTITIES and not self.phenotypes.has(name):
            raise UsageError(
                f"No table has a column {name!r}. For the label in the files' names, add --within "
                f"{name} if people have several, or else --pool {name}."
            )
        return self.phenotypes.column(name, self.scans)

    def typed(self, name: str, *, as_factor: bool) -> pd.Series:
        """A column as a factor, or as numbers if it holds them and need not be one."""
        text = self.text(name)
        name, where = str(text.name), place_of(text)
        if self.entity(name):
            return self._few(self.labels(name))
        cuts = self.cuts(name)
        numbers = self.motion if self._is_motion(name) else None
        if numbers is None and (not as_factor or cuts or text.nunique() > MOST_LEVELS):
            numbers = numeric(text, even_codes=bool(as_factor and cuts))
        if as_factor and cuts:
            if numbers is None:
                raise DataError(f"{where} has bins in the settings, but it holds text.")
            return _binned(numbers, sorted(set(cuts))).rename(name)
        if numbers is not None and not as_factor:
            return numbers.astype(float).rename(name)
        if numbers is not None and numbers.nunique() > MOST_LEVELS:
            raise UsageError(
                f"{where} has {numbers.nunique()} different numbers, so it is no factor. Pass it "
                "to --covariates, or give cut points: "
                f"--set 'group.bins.{name}=[{numbers.median():.3g}]'."
            )
        return categorical(text).rename(name)

    def numbers(self, name: str) -> Array:
        """A column that a formula calculates with."""
        text = self.text(name)
        numbers = self.motion if self._is_motion(name) else numeric(text, even_codes=True)
        if numbers is None:
            raise UsageError(
                f"--formula calculates with {name}, but {place_of(text)} holds groups and no "
                f"numbers. Write {name} or C({name}) alone."
            )
        return np.asarray(numbers.to_numpy(float))

    def cuts(self, name: str) -> tuple[float, ...]:
        """The cut points that make a column a factor."""
        return {fold(key): value for key, value in self.bins.items()}.get(fold(name), ())

    def _is_motion(self, name: str) -> bool:
        """Whether it is the series' own motion, which a column of the tables replaces."""
        return name.casefold() == MOTION and not self.phenotypes.has(MOTION)

    def _few(self, labels: pd.Series) -> pd.Series:
        levels = labels.cat.categories
        if len(levels) > max(3, labels.count() // 2):
            raise UsageError(
                f"{labels.name} has {len(levels)} labels ({listing(levels, 4)}) for {len(labels)} "
                f"scans, too many for a factor. Use --pool {labels.name}, and put each scan's time "
                "in sessions.tsv and in --covariates."
            )
        return labels


def _in_time(label: str) -> tuple[bool, list[str]]:
    padded = [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]
    return not _EARLIEST.match(label.casefold()), padded


def _binned(numbers: pd.Series, cuts: Sequence[float]) -> pd.Series:
    between = [f"{low:g} to under {high:g}" for low, high in itertools.pairwise(cuts)]
    labels = [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} and over"]
    levels = pd.cut(numbers, [-np.inf, *cuts, np.inf], right=False, labels=labels)
    return levels.cat.remove_unused_categories()
