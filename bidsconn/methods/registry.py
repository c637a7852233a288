"""Finding the methods' folders. A method's code is imported only when the method is used."""

import importlib
import importlib.util
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from bidsconn import methods

if TYPE_CHECKING:
    from bidsconn.methods.base import Method

_LAST = 1000

FOLDERS = {
    fit.parent.name: fit.parent for at in methods.__path__ for fit in Path(at).glob("*/fit.py")
}


def _position(name: str) -> tuple[int, str]:
    return getattr(importlib.import_module(f"{methods.__name__}.{name}"), "POSITION", _LAST), name


#: In the order in which they run and are shown.
NAMES = tuple(sorted(FOLDERS, key=_position))


def part(name: str, module: str) -> ModuleType | None:
    """One module of a method's folder, if both exist."""
    full = f"{methods.__name__}.{name}.{module}"
    found = name in FOLDERS and importlib.util.find_spec(full)
    return importlib.import_module(full) if found else None


def get_method(name: str) -> "Method":
    """What the workflow needs to know about a method."""
    method: Method = importlib.import_module(f"{methods.__name__}.{name}.fit").METHOD
    return method
