"""The ``[granger]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GrangerSettings:
    """Options of ``granger``."""
