"""The ``[esem]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EsemSettings:
    """Options of ``esem``."""
