"""Files whose name is there and whose content is not."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from bidsconn.errors import DataError, MissingInputError, listing

_POINTER_BYTES = 400


def check_present(paths: Iterable[Path]) -> None:
    """Refuse dangling links, git-annex and Git LFS pointers, and empty files, all at once."""
    states = {path: _state(path) for path in paths}
    annexed, lfs, empty = (
        [path for path, state in states.items() if state == wanted]
        for wanted in ("annex", "lfs", "empty")
    )
    if annexed:
        raise MissingInputError(
            f"{listing(path.name for path in annexed)}: a link whose content is absent. In a "
            f"DataLad dataset, fetch it with: datalad get {shlex.join(map(str, annexed))}"
        )
    if lfs:
        raise MissingInputError(f"{listing(lfs)}: a Git LFS pointer. Fetch it with: git lfs pull")
    if empty:
        raise DataError(f"{listing(empty)}: the file is empty. Copy or download it again.")


def is_present(path: Path) -> bool:
    """Whether a file has content."""
    return _state(path) == "present"


def _state(path: Path) -> str:
    try:
        size = path.stat().st_size
        start = path.read_bytes() if size < _POINTER_BYTES else b""
    except OSError as error:
        if isinstance(error, FileNotFoundError) and path.is_symlink():
            return "annex"
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if start.startswith(b"/annex/objects/"):
        return "annex"
    if start.startswith(b"version https://git-lfs"):
        return "lfs"
    return "present" if size else "empty"
