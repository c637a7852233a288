"""The ``[raw]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RawSettings:
    """Options of ``raw``."""
