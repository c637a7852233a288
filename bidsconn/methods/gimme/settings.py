"""The ``[gimme]`` section. The subjects' models are set in ``[usem]``."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from bidsconn.settings.options import Rule, Section, group_option


@dataclass(frozen=True)
class GimmeSettings(Section):
    """Options of ``gimme``."""

    cutoff: float = group_option(
        0.75,
        "Share of the subjects for whom a group path must be significant.",
        above=0,
        at_most=1,
    )
    subgroups: bool | str = group_option(
        False,
        "true finds subgroups with Walktrap; the name of a column of participants.tsv gives them.",
    )
    subgroup_cutoff: float | None = group_option(
        None,
        "The cutoff within a subgroup. Without it, the same as for the group.",
        above=0,
        at_most=1,
    )
    group_order: int = group_option(
        1, "The highest lag of a group or subgroup path.", at_least=1, at_most=20
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        yield not self.subgroups, "gimme.subgroup_cutoff", "gimme.subgroups is not set"
