"""The one way to declare a compiled kernel."""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

from bidsconn._files import SHIPPED, locked, scratch_folder

logger = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

_COMPILING = "Compiling the methods for this installation. That takes up to a minute, once."
_WAITING = "Waiting while another process is compiling the methods for this installation."
_UNCACHED = (
    "Compiling the methods, as every run must while no cache is writable. Set NUMBA_CACHE_DIR to "
    "a folder of your own."
)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with numba on first use, cached on disk wherever that is possible.

    Kernels are single-threaded, since parallel work goes through the executor. Division by zero
    gives inf or nan, as in NumPy. ``options`` go to ``numba.njit``.
    """

    def decorate(plain: F) -> F:
        settings = {"error_model": "numpy", "nogil": True, **options}
        folder, usual = _cache_folder(plain.__module__), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            compiled = numba.njit(cache=bool(folder), **settings)(plain)
            return cast(F, _TURNS.joined_by(compiled, folder) if is_jitted(compiled) else compiled)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate if function is None else decorate(function)


class _Turns:
    """Workers and jobs take turns to compile, so that each kernel is compiled by one of them.

    A turn starts when a kernel is not in the cache, which is then asked again. It ends when that
    kernel, with those that it calls, is saved. Loading from the cache never waits.
    """

    def __init__(self) -> None:
        self.patience = 120.0
        self._stack: contextlib.ExitStack | None = None
        self._taken = self._announced = False

    def joined_by(self, dispatcher: Any, folder: str) -> Any:
        """Make a numba dispatcher take its turn; numba has no public hook for a cache miss."""
        compile_, load = dispatcher.compile, dispatcher._cache.load_overload

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, contextlib.ExitStack() as stack:
                if self._stack is None:
                    self._stack = stack
                    stack.callback(self._end)
                return compile_(signature)

        def load_or_wait(*wanted: Any) -> Any:
            if (found := load(*wanted)) is not None or self._taken:
                return found
            self._start(folder)
            if (found := load(*wanted)) is None:
                self._announce(_COMPILING if folder else _UNCACHED)
            return found

        dispatcher.compile, dispatcher._cache.load_overload = compile_in_turn, load_or_wait
        return dispatcher

    def _start(self, folder: str) -> None:
        if folder and self._stack is not None:
            self._taken, path = True, Path(folder).with_name("kernels.lock")
            turn = locked(path, patience=self.patience, waiting=lambda: self._announce(_WAITING))
            if not self._stack.enter_context(turn):
                self.patience = 0  # a job that hangs is waited for once

    def _end(self) -> None:
        self._stack, self._taken = None, False

    def _announce(self, words: str) -> None:
        if not self._announced:  # with no handler, as in a worker, only a warning is shown
            logger.log(logging.INFO if logger.hasHandlers() else logging.WARNING, "%s", words)
        self._announced = True


_TURNS = _Turns()


@functools.cache
def _cache_folder(module: str) -> str:
    """A writable folder for one module's kernels, or "" if there is none.

    Its name covers two things that numba misses: edits to a kernel that another file calls, and
    jobs on different CPUs that save the same kernel at once, and can then load each other's.
    """
    called = (item for item in vars(sys.modules[module]).values() if is_jitted(item))
    digest = hashlib.sha256((numba.config.CPU_NAME or get_host_cpu_name()).encode())
    for name in sorted({module, *(item.__module__ for item in called)}):
        digest.update(Path(inspect.getfile(sys.modules[name])).read_bytes())
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    homes = (numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", Path(user, "bidsconn"))
    for home in filter(os.path.isabs, homes):
        folder = Path(home, f"kernels-{digest.hexdigest()[:12]}")
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return ""


def _use_shipped_kernels() -> None:
    """Start from the kernels that the container image was built with.

    They are compiled for the architecture's baseline, so they run, and give the same numbers, on
    any CPU. numba reads only from a cache that it can write to, hence the copy.
    """
    kernels = SHIPPED / "kernels"
    if not kernels.is_dir() or "NUMBA_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError):  # with nowhere to write, kernels are compiled anew
        cache = scratch_folder()
        shutil.copytree(kernels, cache, dirs_exist_ok=True)
        os.environ.update(NUMBA_CACHE_DIR=str(cache), NUMBA_CPU_NAME="generic")
        numba.config.reload_config()


_use_shipped_kernels()
