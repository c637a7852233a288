"""Checks of the arguments that a model gets from a notebook, where no settings file has."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from math import inf
from numbers import Integral, Real
from typing import Any

from bidsconn.errors import UsageError, listing

#: Like the built-in ``map``: results in order. Function and items may be sent to other processes.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of the ``choices``."""
    if not isinstance(value, Hashable) or value not in choices:
        raise UsageError(f"{name} must be one of {listing(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: object, *, least: int, most: float = inf) -> None:
    """Require a whole number from ``least`` to ``most``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == inf else f"from {least} to {most}"
        raise UsageError(f"{name} must be a whole number {span}; got {value!r}.")


def check_level(name: str, value: object) -> None:
    """Require a probability other than 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise UsageError(f"{name} must lie between 0 and 1; got {value!r}.")


def check_share(name: str, value: object) -> None:
    """Require a number from 0 to under 1."""
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise UsageError(f"{name} must be at least 0 and under 1; got {value!r}.")
