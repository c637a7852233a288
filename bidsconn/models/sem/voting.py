"""The group search of GIMME (Gates and Molenaar 2012): subjects vote on which paths to share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bidsconn.models.sem.design import Design, Model
from bidsconn.models.sem.search import TIE, Choice, Log, by_name
from bidsconn.models.sem.terms import Path
from bidsconn.timeseries import Array

Paths = tuple[Path, ...]

_BATCH = 200


class _Poll(NamedTuple):
    """By path the votes, the voters and the sum of their indices; and how many models are sound."""

    votes: Array
    voters: Array
    sums: Array
    sound: int


@dataclass(frozen=True, eq=False)
class Ballot:
    """The subjects of a group or subgroup, and the rule by which they decide.

    A subject votes on a path when they have both of its regions and their model could be
    estimated. More than half of the subjects must vote.

    Attributes
    ----------
    critical
        The chi-square at which a subject's modification index or Wald test is significant.
    """

    designs: Sequence[Design]
    cutoff: float
    critical: float

    def carried(self, votes: int, voters: int) -> bool:
        """Whether the votes reach the cutoff. In R gimme they must exceed it."""
        margin = 1e-9 if self.designs[0].terms.rules.like_r else -1e-9
        return votes > self.cutoff * voters + margin

    def search(self, fixed: Paths, log: Log) -> Paths:
        """The paths that enter on top of ``fixed``, in order."""
        like_r = self.designs[0].terms.rules.like_r
        added: Paths = ()
        refused: list[Path] = []
        poll = self._poll(fixed)
        while winner := self._most_wanted(poll, refused):
            larger = self._poll((*fixed, *added, winner.path))
            if like_r or self.carried(larger.sound, poll.sound):
                log.chose("add", winner, self.cutoff)
                poll, added = larger, (*added, winner.path)
            else:
                log.chose("refuse", winner, self.cutoff)
                refused.append(winner.path)
        return added

    def prune(self, paths: Paths, fixed: Sequence[Paths], log: Log) -> Paths:
        """Drop the least supported path while it misses the cutoff. ``fixed`` is by subject."""
        while paths:
            tests = np.full((len(paths), len(self.designs)), np.inf)  # inf: the subject has none
            for column, design, own in zip(tests.T, self.designs, fixed, strict=True):
                if (model := design.fit((*own, *paths))).ok:
                    column[:] = [model.z.get(path, np.inf) for path in paths]
            support = []
            for path, row in zip(paths, tests, strict=True):
                z = np.abs(row[~np.isinf(row)])
                votes = int(np.sum(z**2 >= self.critical))
                if len(z) > len(row) / 2 and not self.carried(votes, len(z)):
                    support.append((votes / len(z), float(np.nansum(z)), path))
            if not support:
                break
            share, _, weakest = min(support)
            log.note("remove", weakest, share, self.cutoff)
            paths = tuple(path for path in paths if path != weakest)
        return paths

    def _poll(self, paths: Paths) -> _Poll:
        """Fit these paths for everyone, and count the votes. Few models are held at a time."""
        (votes, voters, sums), sound = np.zeros((3, *self.designs[0].terms.allowed.shape)), 0
        for start in range(0, len(self.designs), _BATCH):
            alike: dict[bytes, list[Model]] = {}  # those with the same regions are counted at once
            for design in self.designs[start : start + _BATCH]:
                if (model := design.fit(paths)).ok:
                    alike.setdefault(design.regions.tobytes(), []).append(model)
                    sound += model.damped
            for batch in alike.values():
                design = batch[0].design
                indices = np.array([model.solution.modification_indices for model in batch])
                indices[np.isnan(indices) | ~design.allowed] = 0
                voters[design.block] += len(batch)
                votes[design.block] += np.sum(indices >= self.critical, axis=0)
                sums[design.block] += indices.sum(axis=0)
        return _Poll(votes, voters, sums, sound)

    def _most_wanted(self, poll: _Poll, refused: Sequence[Path]) -> Choice | None:
        """The path with the largest share of votes, then the largest sum of indices."""
        terms, (votes, voters, sums, _) = self.designs[0].terms, poll
        share = np.where(voters > len(self.designs) / 2, votes / np.maximum(voters, 1), 0)
        for path in refused:
            share[path] = 0
        if not share.any():
            return None
        sums = np.where(share < share.max(), 0, sums)
        tied = [(int(s), int(t)) for s, t in np.argwhere(sums >= sums.max() * (1 - TIE))]
        best = by_name(terms, tied, float(share.max()))
        return best if self.carried(votes[best.path], voters[best.path]) else None


def voting_threshold(designs: Sequence[Design], cutoff: float) -> float:
    """The chi-square at which a subject votes for a path.

    It is raised in a group so small that chance would carry one of the candidates more often than
    alpha. Chance votes are binomial, and their tail is a beta function.
    """
    rules, size = designs[0].terms.rules, len(designs)
    if rules.like_r or rules.correction == "none":
        return rules.critical(size)
    needed = max(int(np.ceil(cutoff * size - 1e-9)), 1)
    each = rules.alpha / max(1, *(design.candidates for design in designs))
    level = special.betaincinv(needed, size - needed + 1, each)
    return max(rules.critical(rules.counted(size)), float(special.chdtri(1, level)))
