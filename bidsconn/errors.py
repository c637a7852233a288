"""Errors that a user can act on, each with its BEP027 exit code.

A message names the file, the cause and the fix. The command line prints it with no traceback.
"""

import difflib
from collections.abc import Iterable

__all__ = [
    "BidsconnError",
    "DataError",
    "Excluded",
    "MissingInputError",
    "NothingSelectedError",
    "OutputError",
    "UsageError",
]


class BidsconnError(Exception):
    """Base of every error that bidsconn raises on purpose."""

    exit_code = 1


class UsageError(BidsconnError, ValueError):
    """A flag, setting or argument is wrong."""

    exit_code = 64


class DataError(BidsconnError, ValueError):
    """An input is there, but its content cannot be used."""

    exit_code = 65


class Excluded(DataError):
    """The data fail a stated rule, such as too few usable volumes.

    The workflow lists the unit with this reason and goes on; it is not counted as a failure.
    """


class MissingInputError(BidsconnError):
    """An input is absent or cannot be opened."""

    exit_code = 66


class NothingSelectedError(BidsconnError):
    """The filters left nothing to analyse."""

    exit_code = 18


class OutputError(BidsconnError):
    """An output cannot be created or written."""

    exit_code = 73


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists some when none is near."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), list(by_folded), n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "There are none to choose from."
    return f"Choose from: {listing(by_folded.values())}."


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, naming at most ``most`` and counting the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
