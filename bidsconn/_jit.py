"""The one way to declare a compiled kernel."""

import contextlib
import os
import shutil
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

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

    numba notices edits to a kernel's own file only: after editing a kernel that another file
    calls, delete the ``*.nbi`` files in the caller's ``__pycache__``.
    """

    def decorate(plain: F) -> F:
        settings = {"error_model": "numpy", "nogil": True, **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(plain))
        except RuntimeError:  # no writable cache folder
            return cast(F, numba.njit(**settings)(plain))

    return decorate if function is None else decorate(function)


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
