"""Which methods run."""

import logging
from collections.abc import Iterable, Sequence

from bidsconn.methods.registry import NAMES, get_method
from bidsconn.settings import Settings

logger = logging.getLogger(__name__)


def suitable(candidates: Iterable[str], settings: Settings, regions: Sequence[str]) -> list[str]:
    """The candidates that run by default. The log says why the others are left out."""
    chosen = []
    for name in candidates:
        unsuitable = get_method(name).unsuitable
        if unsuitable and (reason := unsuitable(settings, len(regions))):
            logger.info("Left out %s: %s.", name, reason.rstrip("."))
        else:
            chosen.append(name)
    return chosen


def checked(chosen: Iterable[str], settings: Settings, regions: Sequence[str]) -> list[str]:
    """The methods in registry order, once each has accepted its settings."""
    wanted = set(chosen)
    ordered = [name for name in NAMES if name in wanted]
    for name in ordered:
        if check := get_method(name).check:
            check(settings, regions)
    return ordered
