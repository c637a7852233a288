"""Where files go: written whole or not at all, shipped with the image, or scratch."""

import atexit
import contextlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from bidsconn.errors import OutputError

PARTIAL_PREFIX = ".partial-"
_POLL_SECONDS = 0.05
_NEW = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)

#: What the container image holds ready. It is found by place, as a job may have no variables.
SHIPPED = Path(sys.prefix) / "share" / "bidsconn"


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden scratch path with the same ending, and rename it to ``path`` on success."""
    with _renamed(path) as scratch:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield Path(scratch)


def write_atomic(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Write text (as UTF-8), bytes or pieces of them to ``path``, whole or not at all.

    A cohort's small files number millions, so this makes no call that it can do without.
    """
    content = content.encode() if isinstance(content, str) else content
    with _renamed(path) as scratch:
        try:
            handle = os.open(scratch, _NEW, 0o666)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(scratch, _NEW, 0o666)
        try:
            for piece in [content] if isinstance(content, bytes) else content:
                left = memoryview(piece)
                while left:
                    left = left[os.write(handle, left) :]
        finally:
            os.close(handle)


@contextlib.contextmanager
def _renamed(path: Path) -> Iterator[str]:
    folder, sep, name = str(path).rpartition(os.sep)
    scratch = f"{folder}{sep}{PARTIAL_PREFIX}{os.urandom(4).hex()}-{name}"
    try:
        yield scratch
        os.replace(scratch, path)  # noqa: PTH105
    except BaseException as error:
        with contextlib.suppress(OSError):
            Path(scratch).unlink()
        if not isinstance(error, OSError):
            raise
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. Check the free space and the "
            "permissions of that folder, then run the same command again."
        ) from error


@contextlib.contextmanager
def locked(
    path: Path, *, patience: float = 60, waiting: Callable[[], object] = lambda: None
) -> Iterator[bool]:
    """Hold a file or folder against other processes, as far as the file system allows.

    The system frees the lock of a job that is killed. Against one that hangs, or a lost node, the
    work goes ahead after ``patience`` seconds. It yields whether the lock is held, and calls
    ``waiting`` if there is a wait.
    """
    held = False
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, handle)
            for attempt in range(round(patience / _POLL_SECONDS) + 1):
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    held = True
                    break
                if attempt == 0:
                    waiting()
                time.sleep(_POLL_SECONDS)
        yield held


def scratch_folder() -> Path:
    """A new private folder, which is deleted when the process ends."""
    folder = tempfile.mkdtemp(prefix="bidsconn-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
