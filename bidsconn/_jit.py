"""The one way to declare a compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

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
