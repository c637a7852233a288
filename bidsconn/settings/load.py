"""Settings from layers of plain values: defaults, then preset, file, flags and ``--set``."""

import dataclasses
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_origin

from bidsconn.errors import UsageError, suggest
from bidsconn.settings.options import Option
from bidsconn.settings.toml import read_toml
from bidsconn.settings.values import alternatives, convert

#: Checked values by full key, such as ``{"group.alpha": 0.01}``.
Layer = dict[str, Any]


def applied(defaults: Any, *layers: Layer) -> Any:
    """A dataclass of sections, with the layers' values in place of its own."""
    sections: dict[str, Layer] = {"": {}}
    for key, value in merge(*layers).items():
        section, _, name = key.rpartition(".")
        sections.setdefault(section, {})[name] = value
    top = sections.pop("")
    for section, values in sections.items():
        top[section] = dataclasses.replace(getattr(defaults, section), **values)
    return dataclasses.replace(defaults, **top)


def merge(*layers: Layer) -> Layer:
    """One layer from several; tables of names are merged name by name."""
    merged: Layer = {}
    for layer in layers:
        for key, value in layer.items():
            both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
            merged[key] = merged[key] | value if both_tables else value
    return merged


def from_mapping(
    values: Mapping[str, Any], origin: str, options: Mapping[str, Option], prefix: str = ""
) -> Layer:
    """Check nested values. ``origin`` names their source in error messages."""
    layer: Layer = {}
    for name, value in values.items():
        key = prefix + name.strip().lower().replace("-", "_")
        if isinstance(value, Mapping) and any(known.startswith(f"{key}.") for known in options):
            layer |= from_mapping(value, origin, options, f"{key}.")
        elif key in options:
            layer[key] = convert(options[key], value, origin)
        else:
            raise UsageError(f"{origin}: there is no setting {key!r}. {_hint(key, options)}")
    return layer


def from_file(path: Path, options: Mapping[str, Option]) -> Layer:
    """Read a settings file. A relative path in it that exists beside the file means that one."""
    layer = from_mapping(read_toml(path, options), str(path), options=options)
    for key, value in layer.items():
        if (
            (isinstance(value, Path) or key == "regions")
            and value
            and (path.parent / value).exists()
        ):
            layer[key] = type(value)((path.parent / value).absolute())
    return layer


def from_assignments(assignments: Iterable[str], options: Mapping[str, Option]) -> Layer:
    """Read ``section.key=value`` arguments. A value is TOML, or else plain text."""
    layers = []
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UsageError(f"--set takes section.key=value; got {assignment!r}.")
        section, _, rest = key.partition(".")
        name, _, entry = rest.partition(".")
        if entry:
            value = {entry: _parse(text, as_list=True)}
            layers.append(from_mapping({f"{section}.{name}": value}, "--set", options=options))
        else:
            option = options.get(key.lower().replace("-", "_"))
            as_list = option is not None and takes_list(option)
            layers.append(
                from_mapping({key: _parse(text, as_list=as_list)}, "--set", options=options)
            )
    return merge(*layers)


def takes_list(option: Option) -> bool:
    """Whether an option's value may be a list."""
    return any(get_origin(member) is tuple for member in alternatives(option.kind))


def _parse(text: str, *, as_list: bool) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if not as_list:
            return text
        inside = text[1:-1] if text.startswith("[") and text.endswith("]") else text
        return [item.strip() for item in inside.replace(";", ",").split(",") if item.strip()]


def _hint(key: str, options: Mapping[str, Option]) -> str:
    name = key.rpartition(".")[2]
    if name in options:
        return f"{name!r} is a top-level setting: put it above the first [section]."
    return suggest(key, [k for k in options if k.endswith(f".{name}")] or options)
