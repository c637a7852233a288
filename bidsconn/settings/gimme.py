"""The ``[gimme]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GimmeSettings:
    """Options of ``gimme``."""
