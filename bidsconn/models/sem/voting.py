"""The group search of GIMME (Gates and Molenaar 2012): subjects vote on which paths to share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsconn.models.sem.design import Design, Model
from bidsconn.models.sem.search import TIE, Choice, Log, by_name
from bidsconn.models.sem.terms import Path

Paths = tuple[Path, ...]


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
        models = [design.fit(fixed) for design in self.designs]
        while winner := self._most_wanted(models, refused):
            path = winner.path
            larger = [model.plus(path) for model in models]
            if like_r or self.carried(sum(map(_sound, larger)), sum(map(_sound, models))):
                log.chose("add", winner, self.cutoff)
                models, added = larger, (*added, path)
            else:
                log.chose("refuse", winner, self.cutoff)
                refused.append(path)
        return added

    def prune(self, paths: Paths, fixed: Sequence[Paths], log: Log) -> Paths:
        """Drop the least supported path while it misses the cutoff. ``fixed`` is by subject."""
        while paths:
            models = [d.fit((*own, *paths)) for d, own in zip(self.designs, fixed, strict=True)]
            tests = [model.z for model in models if model.ok]
            support = []
            for path in paths:
                z = np.abs([own[path] for own in tests if path in own])
                votes = int(np.sum(z**2 >= self.critical))
                if len(z) > len(models) / 2 and not self.carried(votes, len(z)):
                    support.append((votes / len(z), float(np.nansum(z)), path))
            if not support:
                break
            share, _, weakest = min(support)
            log.note("remove", weakest, share, self.cutoff)
            paths = tuple(path for path in paths if path != weakest)
        return paths

    def _most_wanted(self, models: Sequence[Model], refused: Sequence[Path]) -> Choice | None:
        """The path with the largest share of votes, then the largest sum of indices."""
        terms = self.designs[0].terms
        votes, voters, sums = np.zeros((3, *terms.allowed.shape))
        alike: dict[bytes, list[Model]] = {}  # subjects with the same regions are counted at once
        for model in models:
            if model.ok:
                alike.setdefault(model.design.regions.tobytes(), []).append(model)
        for batch in alike.values():
            design = batch[0].design
            indices = np.array([model.solution.modification_indices for model in batch])
            indices[np.isnan(indices) | ~design.allowed] = 0
            voters[design.block] += len(batch)
            votes[design.block] += np.sum(indices >= self.critical, axis=0)
            sums[design.block] += indices.sum(axis=0)
        share = np.where(voters > len(models) / 2, votes / np.maximum(voters, 1), 0)
        for path in refused:
            share[path] = 0
        if not share.any():
            return None
        sums[share < share.max()] = 0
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


def _sound(model: Model) -> bool:
    return model.ok and model.damped
