"""A JSON object."""

import json
from pathlib import Path
from typing import Any

from bidsconn._text import read_text
from bidsconn.errors import DataError


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object from a file in any common encoding."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"is not valid JSON: {error}" if text.strip() else "is empty"
        raise DataError(f"{path} {cause}. Correct the file, or copy it again.") from error
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold a JSON object, in braces. Correct the file.")
    return content
