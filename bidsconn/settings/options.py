"""How an option is declared. One declaration feeds the flags, TOML, Boutiques and the docs."""

import dataclasses
import functools
import typing
from dataclasses import dataclass
from typing import Any, Literal

#: What an option changes, and so what has to be redone when it changes.
#: ``select``: which runs are read. ``series``: the region series. ``fit``: a method's result for
#: one unit. ``group``: the group level. ``run``: no number at all.
Stage = Literal["select", "series", "fit", "group", "run"]


@dataclass(frozen=True)
class Option:
    """One setting, under its full key such as ``cdd.replicates``."""

    key: str
    kind: Any
    default: Any
    help: str
    stage: Stage = "fit"
    metavar: str | None = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field as an option; ``details`` are fields of :class:`Option`.

    The annotation gives its type: bool, int, float, str, Path, Literal, a union of those or with
    None, ``tuple[X, ...]`` or ``Mapping[str, X]``.
    """
    return dataclasses.field(default_factory=lambda: default, metadata={"help": help, **details})


@functools.cache
def declared(section: type, prefix: str = "") -> dict[str, Option]:
    """Every option of a settings dataclass and of its sections, by key."""
    found: dict[str, Option] = {}
    kinds = typing.get_type_hints(section)
    defaults = section()
    for item in dataclasses.fields(section):
        key, kind = prefix + item.name, kinds[item.name]
        if dataclasses.is_dataclass(kinds[item.name]):
            found |= declared(kind, f"{key}.")
        else:
            found[key] = Option(key, kind, getattr(defaults, item.name), **item.metadata)
    return found
