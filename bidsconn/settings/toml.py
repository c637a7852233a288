"""Reading a TOML file that a person saved."""

import tomllib
from pathlib import Path
from typing import Any

from bidsconn._text import read_text
from bidsconn.errors import UsageError


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any common encoding."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. Correct that line.") from error
