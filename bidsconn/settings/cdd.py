"""The ``[cdd]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CddSettings:
    """Options of ``cdd``."""
