"""The paths that subjects share: the group's, then each subgroup's."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from bidsconn.models.sem.design import Design
from bidsconn.models.sem.search import Log
from bidsconn.models.sem.terms import Path, Terms
from bidsconn.models.sem.ties import tied
from bidsconn.models.sem.voting import Ballot, Paths, voting_threshold


@dataclass(eq=False)
class SharedPaths:
    """The state of the group stages. ``designs`` and ``membership`` are by subject."""

    terms: Terms
    designs: Mapping[str, Design]
    cutoff: float
    subgroup_cutoff: float
    log: Log
    group: Paths = ()
    membership: Mapping[str, str] = field(default_factory=dict)
    subgroup: dict[str, Paths] = field(default_factory=dict)

    def levels(self, subject: str | None = None) -> dict[Path, str]:
        """The paths that stay in everyone's model, or in one subject's, with their levels."""
        levels = self.terms.starting_levels(self.group, "group")
        return levels | {path: "subgroup" for path in self._own(subject) if path not in levels}

    def tied_paths(self, subject: str | None = None) -> set[Path]:
        """Those of :meth:`levels` that the votes did not choose."""
        found = tied(self.terms, self.levels(), (s for s in self.log.steps if s.stage == "group"))
        if subject is not None and (own := self._own(subject)):
            steps = (s for s in self.log.steps if s.stage == f"subgroup {self.membership[subject]}")
            found |= tied(self.terms, self.levels(subject), steps) & set(own)
        return found

    def find_group(self) -> None:
        """The group search, then pruning."""
        self.log.stage = "group"
        ballot = self._ballot(self.designs, self.cutoff)
        self.group = ballot.search(self._start, self.log)
        self.group = ballot.prune(self.group, [self._start] * len(self.designs), self.log)

    def find_subgroups(self, membership: Mapping[str, str]) -> None:
        """Search within each subgroup; then prune the group paths that theirs make needless."""
        self.membership = membership
        self.subgroup = dict.fromkeys(self._members(), ())
        for label, members in self._members().items():
            self._extend(label, members, resumed=False)
        if not any(self.subgroup.values()):
            return
        self.log.stage = "group"
        fixed = [(*self._start, *self._own(subject)) for subject in self.designs]
        before = self.group
        self.group = self._ballot(self.designs, self.cutoff, leftover=True).prune(
            before, fixed, self.log
        )
        if self.group != before:
            for label, members in self._members().items():
                self._extend(label, members, resumed=True)

    def promote(self, search: Callable[[], Mapping[str, Collection[Path]]]) -> None:
        """Share the paths that most subjects reach by themselves; ``search`` gives their models."""
        held = search()
        for label, members in self._members().items():
            self.log.stage = f"subgroup {label}"
            while common := self._common(held, members, self.levels(members[0]), in_subgroup=True):
                self.subgroup[label] += common
                held = search()
        like_r = self.terms.rules.like_r
        individual = any(set(held[name]) - set(self.levels(name)) for name in held)
        if like_r and not (individual and any(self.subgroup.values())):
            return
        self.log.stage = "group"
        if common := self._common(held, list(self.designs), self.levels(), in_subgroup=False):
            self.group += common
            for label, paths in self.subgroup.items():
                rest = tuple(path for path in paths if path not in common)
                # R drops every path of a subgroup that had none promoted.
                self.subgroup[label] = () if like_r and rest == paths else rest

    @property
    def _start(self) -> Paths:
        return tuple(self.terms.starting_levels((), "group"))

    def _own(self, subject: str | None) -> Paths:
        if subject is None or subject not in self.membership:
            return ()
        return self.subgroup.get(self.membership[subject], ())

    def _members(self) -> dict[str, list[str]]:
        """The subgroups of more than one subject."""
        members: dict[str, list[str]] = {}
        for subject, label in self.membership.items():
            members.setdefault(label, []).append(subject)
        return {label: names for label, names in members.items() if len(names) > 1}

    def _ballot(
        self, subjects: Collection[str], cutoff: float, *, leftover: bool = False
    ) -> Ballot:
        rules, designs = self.terms.rules, [self.designs[name] for name in subjects]
        if leftover and rules.like_r:  # R's threshold is left over from its last subgroup
            return Ballot(designs, cutoff, rules.critical(len(list(self._members().values())[-1])))
        return Ballot(designs, cutoff, voting_threshold(designs, cutoff))

    def _extend(self, label: str, members: Sequence[str], *, resumed: bool) -> None:
        self.log.stage = f"subgroup {label}"
        shared, own = tuple(self.levels()), self.subgroup[label]
        ballot = self._ballot(members, self.subgroup_cutoff, leftover=resumed)
        if added := ballot.search((*shared, *own), self.log):
            ballot = self._ballot(members, self.subgroup_cutoff, leftover=True)
            self.subgroup[label] = ballot.prune((*own, *added), [shared] * len(members), self.log)

    def _common(
        self,
        held: Mapping[str, Collection[Path]],
        subjects: Sequence[str],
        shared: Collection[Path],
        *,
        in_subgroup: bool,
    ) -> Paths:
        """The paths, beyond ``shared``, that the cutoff's share of these subjects hold."""
        counts = Counter(path for name in subjects for path in held[name] if path not in shared)
        cutoff = self.subgroup_cutoff if in_subgroup else self.cutoff
        order = self.designs[subjects[0]].order
        margin = 1e-9 if in_subgroup and self.terms.rules.like_r else -1e-9
        common = []
        for path in sorted(counts, key=self.terms.label):
            share = counts[path] / len(subjects)
            if share > cutoff + margin and self.terms.order_of([path]) <= order:
                self.log.note("promote", path, share, cutoff)
                common.append(path)
        return tuple(common)
