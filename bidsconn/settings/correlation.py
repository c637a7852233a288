"""The ``[correlation]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CorrelationSettings:
    """Options of ``correlation``."""
