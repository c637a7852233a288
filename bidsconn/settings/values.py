"""Turning what a user typed into a value of an option's type, and back into plain JSON."""

import contextlib
import math
import operator
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin

from bidsconn.errors import UsageError
from bidsconn.settings.options import Option

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
LIMITS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}
_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
}


def convert(option: Option, given: Any, origin: str) -> Any:
    """``given`` as a value of the option's type and within its limits."""
    try:
        value = _convert(option.kind, given)
    except (TypeError, ValueError):
        raise UsageError(
            f"{origin}: {option.key} must be {describe(option.kind)}; got {given!r}."
        ) from None
    for number in value if isinstance(value, tuple) else (value,):
        for name, holds in LIMITS.items():
            limit = getattr(option, name)
            if limit is not None and isinstance(number, int | float) and not holds(number, limit):
                words = name.replace("_", " ")
                raise UsageError(f"{origin}: {option.key} must be {words} {limit}; got {number}.")
    return value


def alternatives(kind: Any) -> tuple[Any, ...]:
    """The members of a union, or the type itself."""
    return get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)


def describe(kind: Any) -> str:
    """A type in a user's words."""
    members = [member for member in alternatives(kind) if member is not type(None)]
    if len(members) > 1:
        return ", or ".join(describe(member) for member in members)
    (kind,) = members
    if get_origin(kind) is Literal:
        choices = get_args(kind)
        return ("one of " if len(choices) > 1 else "") + ", ".join(map(str, choices))
    if get_origin(kind) is tuple:
        return f"a list, each {describe(get_args(kind)[0])}"
    if get_origin(kind) is Mapping:
        return f"a table of names, each {describe(get_args(kind)[1])}"
    return _NOUNS[kind]


def plain(value: Any) -> Any:
    """A value as JSON holds it."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _convert(kind: Any, given: Any) -> Any:
    members = alternatives(kind)
    if len(members) > 1:
        for member in members:
            with contextlib.suppress(TypeError, ValueError):
                return _convert(member, given)
        raise ValueError
    if get_origin(kind) is tuple:
        items = given if isinstance(given, list | tuple) else [given]
        return tuple(_convert(get_args(kind)[0], item) for item in items)
    if get_origin(kind) is Mapping:
        if not isinstance(given, Mapping):
            raise TypeError
        return {str(key): _convert(get_args(kind)[1], item) for key, item in given.items()}
    if isinstance(given, list | tuple | Mapping) or (given is None and kind is not type(None)):
        raise TypeError
    return _scalar(kind, given)


def _scalar(kind: Any, given: Any) -> Any:
    text = str(given).strip()
    word = text.casefold()
    choices: dict[str, Any]
    if get_origin(kind) is Literal:
        choices = {str(choice).casefold(): choice for choice in get_args(kind)}
    elif kind is bool:
        choices = _TRUTH
    elif kind is type(None):
        choices = {"none": None, "null": None}
    elif kind in (int, float):
        return _number(kind, text)
    else:
        return Path(text).expanduser() if kind is Path else text
    if word not in choices:
        raise ValueError
    return choices[word]


def _number(kind: type, text: str) -> int | float:
    if kind is int and text.isdigit():
        return int(text)
    number = float(text)
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError
    return kind(number)
