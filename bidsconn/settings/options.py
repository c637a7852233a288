"""How an option is declared. One declaration feeds the flags, TOML, Boutiques and the docs."""

import dataclasses
import functools
import typing
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Literal

#: What an option changes, and so what has to be redone when it changes.
#: ``select``: which runs are read. ``series``: the region series. ``fit``: a method's result for
#: one unit. ``group``: the group level. ``run``: no number at all.
Stage = Literal["select", "series", "fit", "group", "run"]

#: What a method's option names that the inputs must supply. ``inputs``: task regressors, as trial
#: types or as columns of a table, which are then no regions. ``events``: terms that need events.
Role = Literal["inputs", "events"]

#: Whether it holds; the options that then do nothing, as patterns; and why.
Rule = tuple[object, str, str]


class Section:
    """The base of a method's options, which are the fields of a frozen dataclass."""

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        """The options that have no effect, given the others and the methods that are run."""
        return iter(())


@dataclass(frozen=True)
class Option:
    """One setting, under its full key such as ``group.alpha``."""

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
    role: Role | None = None


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field as an option; ``details`` are fields of :class:`Option`.

    The annotation gives its type: bool, int, float, str, Path, Literal, a union of those or with
    None, ``tuple[X, ...]`` or ``Mapping[str, X]``.
    """
    return dataclasses.field(default_factory=lambda: default, metadata={"help": help, **details})


select_option = functools.partial(option, stage="select")
series_option = functools.partial(option, stage="series")
group_option = functools.partial(option, stage="group")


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
