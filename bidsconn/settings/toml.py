"""Reading a TOML file that a person saved, and writing one."""

import json
import logging
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bidsconn._text import read_text
from bidsconn.errors import UsageError
from bidsconn.settings.options import Option
from bidsconn.settings.values import plain

logger = logging.getLogger(__name__)

_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u201c\u201d\u201e\u2018\u2019\u2212", '  """\'\'-')
_END = r"(?=\s*(#.*)?$)"
_DECIMAL_COMMA = re.compile(rf"(=\s*[+-]?\d+),(\d+([eE][+-]?\d+)?){_END}")
_THOUSANDS = re.compile(rf"=\s*[+-]?[1-9]\d{{0,2}},\d{{3}}{_END}")
_TRUTH = re.compile(rf"=\s*(true|false){_END}", re.IGNORECASE)
_QUOTED_OR_SEMICOLON = re.compile(r"""("[^"]*"|'[^']*'|#.*)|;""")


def read_toml(path: Path, options: Mapping[str, Option]) -> dict[str, Any]:
    """Parse a TOML file in any common encoding.

    A line that is not TOML but can mean one thing only, such as ``high_pass = 0,01``, is read as
    meant, with a warning.
    """
    lines = read_text(path).split("\n")
    repairs: dict[int, str] = {}
    while True:
        try:
            content = tomllib.loads("\n".join(lines))
            break
        except RecursionError as error:
            raise UsageError(f"{path} nests its lists too deeply to be settings.") from error
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            i = int(place[1]) - 1 if place else len(lines) - 1
            mended = _mended(
                lines[i], first=not any(line.strip() for line in lines[:i]), keys=options
            )
            if i in repairs or mended == lines[i]:
                line = repairs.get(i, lines[i]).strip()
                raise UsageError(
                    f"{path} is not valid TOML: {error}: {line[:80]!r}. {_advice(line)}"
                ) from error
            repairs[i], lines[i] = lines[i], mended
    for i, line in repairs.items():
        logger.warning("%s, line %d: reading %r as %r.", path, i + 1, line, lines[i])
    return content


def _mended(line: str, *, first: bool, keys: Iterable[str]) -> str:
    if first and _is_title(line, keys):
        return f"# {line}"
    line = line.translate(_TYPOGRAPHY)
    line = _TRUTH.sub(lambda match: match[0].lower(), line)
    if not _THOUSANDS.search(line):
        line = _DECIMAL_COMMA.sub(r"\1.\2", line)
    if "[" in line and not re.search(r"\d,\d", line):
        line = _QUOTED_OR_SEMICOLON.sub(lambda match: match[1] or ",", line)
    return line


def _is_title(line: str, keys: Iterable[str]) -> bool:
    """Words that cannot be a setting which lacks its ``=``."""
    word = re.match(r"\s*([\w.-]*)", line.lower().replace("-", "_"))
    known = {part for key in keys for part in (key, *key.split("."))}
    return not re.search(r"[=\[\]{]", line) and word is not None and word[1] not in known


def _advice(line: str) -> str:
    if re.search(r"\d,\d", line):
        return (
            "A comma between digits is ambiguous here: write decimals with a point, and thousands "
            "with no mark."
        )
    if "\\" in line:
        return "Write a path with forward slashes, or in single quotes."
    return 'Write it as key = value, with text in quotes and lists as ["a", "b"].'


def as_toml(layer: Mapping[str, Any]) -> str:
    """Values by full key as the text of a settings file."""
    tables: dict[str, dict[str, Any]] = {"": {}}
    for key, value in layer.items():
        section, _, name = key.rpartition(".")
        if isinstance(value, Mapping):
            tables[key] = {_literal(entry): item for entry, item in value.items()}
        elif value is not None:
            tables.setdefault(section, {})[name] = value
    parts = [
        (f"[{name}]\n" if name else "") + "".join(f"{k} = {_literal(v)}\n" for k, v in own.items())
        for name, own in sorted(tables.items())
        if own
    ]
    return "\n".join(parts)


def _literal(value: Any) -> str:
    return json.dumps(plain(value), ensure_ascii=False)
