"""Writing a file so that it is either whole or absent."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from bidsconn.errors import OutputError

PARTIAL_PREFIX = ".partial-"


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden scratch path with the same ending, and rename it to ``path`` on success."""
    scratch = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        os.replace(scratch, path)  # noqa: PTH105
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. Check the free space and the "
            "permissions of that folder, then run the same command again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_atomic(path: Path, content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to ``path``, whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
