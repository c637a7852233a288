"""The one way to declare a compiled kernel."""

import contextlib
import functools
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from llvmlite.binding import get_host_cpu_name
from numba.extending import is_jitted

from bidsconn._files import SHIPPED, scratch_folder

F = TypeVar("F", bound=Callable[..., Any])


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
            return cast(F, numba.njit(cache=bool(folder), **settings)(plain))
        finally:
            numba.config.CACHE_DIR = usual

    return decorate if function is None else decorate(function)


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
