"""All of the app's settings: the general ones, each method's section, and the presets."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from bidsconn.errors import UsageError, suggest
from bidsconn.methods import registry
from bidsconn.settings import Settings, load
from bidsconn.settings.load import Layer
from bidsconn.settings.options import Section, Stage, declared
from bidsconn.settings.toml import read_toml
from bidsconn.settings.values import plain


def _fields() -> Iterator[tuple[str, Any, Any]]:
    """``methods``, now that its choices are known, and the section of each."""
    general = {item.name: item for item in dataclasses.fields(Settings)}["methods"]
    choice: Any = Literal[registry.NAMES]
    yield "methods", tuple[choice, ...], dataclasses.field(default=(), metadata=general.metadata)
    for name in registry.NAMES:
        module = registry.part(name, "settings")
        for kind in Section.__subclasses__():
            if module and kind.__module__ == module.__name__:
                yield name, kind, dataclasses.field(default_factory=kind)


AppSettings = dataclasses.make_dataclass("AppSettings", _fields(), bases=(Settings,), frozen=True)
AppSettings.__module__ = __name__  # so that workers can unpickle it

OPTIONS = declared(AppSettings)
PRESETS = {
    path.stem: path
    for path in sorted(
        (path for folder in registry.FOLDERS.values() for path in folder.glob("*.toml")),
        key=lambda path: path.stem,
    )
}


def build(*layers: Layer) -> Settings:
    """Settings in which a later layer overrides an earlier one."""
    settings: Settings = load.applied(AppSettings(), *layers)
    return settings


def make_settings(
    values: Mapping[str, Any] | None = None, *, preset: str | None = None
) -> Settings:
    """Settings from a preset and from values keyed as in a settings file or by full key."""
    return build(from_preset(preset) if preset else {}, from_mapping(values or {}, "settings"))


def from_mapping(values: Mapping[str, Any], origin: str) -> Layer:
    """Check nested values. ``origin`` names their source in error messages."""
    return load.from_mapping(values, origin, OPTIONS)


def from_file(path: Path) -> Layer:
    """Read a settings file."""
    return load.from_file(path, OPTIONS)


def from_assignments(assignments: Iterable[str]) -> Layer:
    """Read ``section.key=value`` arguments."""
    return load.from_assignments(assignments, OPTIONS)


def from_preset(name: str) -> Layer:
    """Read a preset by name."""
    if name not in PRESETS:
        raise UsageError(f"There is no preset {name!r}. {suggest(name, PRESETS)}")
    return from_mapping(read_toml(PRESETS[name], OPTIONS), f"preset {name}")


def values_of(settings: Settings, *stages: Stage, sections: Iterable[str] | None = None) -> Layer:
    """JSON values by key, for the options of some stages, in some sections ("" is the top)."""
    wanted = None if sections is None else set(sections)
    values: Layer = {}
    for key, option in OPTIONS.items():
        section, _, name = key.rpartition(".")
        if option.stage in stages and (wanted is None or section in wanted):
            values[key] = plain(getattr(getattr(settings, section) if section else settings, name))
    return values
