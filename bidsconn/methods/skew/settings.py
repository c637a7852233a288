"""The ``[skew]`` section."""

from dataclasses import dataclass

from bidsconn.settings.options import Section, option


@dataclass(frozen=True)
class SkewSettings(Section):
    """Options of ``skew``."""

    alpha: float = option(
        0.05, "False discovery rate of the adjacencies, and of the orientations.", above=0, below=1
    )
    min_partial: float = option(
        0.1,
        "The weakest conditional correlation that counts as a link, however significant.",
        at_least=0,
        below=1,
    )
    restore_phase: bool = option(
        True, "Look for the phase shift of a one-way high-pass filter, and undo it."
    )
