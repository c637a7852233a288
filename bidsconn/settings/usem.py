"""The ``[usem]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UsemSettings:
    """Options of ``usem``."""
