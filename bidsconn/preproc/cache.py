"""Arrays that are costly to make, kept under a name that says what they were made from.

A file appears whole or not at all, and the same inputs give the same content. So jobs that run
at once need no lock: at worst two of them do the same work.
"""

import hashlib
import logging
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn import __version__
from bidsconn._files import atomic

logger = logging.getLogger(__name__)

Arrays = dict[str, Any]


def content(path: Path) -> str:
    """A hash of a file, the same wherever the file is moved."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cached(
    folder: Path, name: str, inputs: tuple[object, ...], make: Callable[[], Arrays]
) -> Arrays:
    """What ``make`` returns, read from ``folder`` if it was made from these ``inputs`` before."""
    key = hashlib.sha256(repr((__version__, inputs)).encode()).hexdigest()[:16]
    path = folder / f"{name}_{key}.npz"
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return dict(saved)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        logger.warning("%s is damaged, and is made again.", path)
    arrays = make()
    with atomic(path) as scratch:
        np.savez_compressed(scratch, **arrays)
    return arrays
