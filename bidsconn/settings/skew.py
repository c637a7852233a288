"""The ``[skew]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SkewSettings:
    """Options of ``skew``."""
