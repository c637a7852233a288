"""The ``[dcm]`` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DcmSettings:
    """Options of ``dcm``."""
