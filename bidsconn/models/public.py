"""What stands between a notebook and a public function. The app has checked its inputs already,
and calls the functions in their own modules.
"""

import collections.abc
import contextlib
import functools
import inspect
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, NoReturn, TypeVar, cast, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from bidsconn._arrays import as_floats, as_labels
from bidsconn.errors import BidsconnError, DataError, UsageError, listing
from bidsconn.models.arguments import check_choice
from bidsconn.models.input_doubts import input_doubts

F = TypeVar("F", bound=Callable[..., Any])

#: What NumPy, pandas and Python itself raise at a value of the wrong type.
_FOREIGN = (TypeError, ValueError, AttributeError, LookupError)
_SCALARS: dict[Any, tuple[Any, str]] = {
    bool: (bool | np.bool_, "True or False"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
    type(None): (type(None), "None"),
}


def public(function: F, module: str, options: type | None = None) -> F:
    """The function as ``module`` offers it: an argument of the wrong type is a ``UsageError``.

    The annotations, and those of ``options`` for ``**options``, are consulted only when the call
    fails, so whatever works is allowed. Switches and choices are checked first, since the text
    "False" would silently count as true.
    """
    signature = inspect.signature(function)

    @functools.cache
    def hints() -> dict[str, Any]:
        own = typing.get_type_hints(inspect.unwrap(function))
        return (typing.get_type_hints(options) if options else {}) | own

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        given = dict(zip(signature.parameters, args, strict=False)) | kwargs
        typed = [(name, value, hints()[name]) for name, value in given.items() if name in hints()]
        for name, value, hint in typed:
            _check_switch(name, value, hint)
        with naming_wrong_types(typed):
            return function(*args, **kwargs)

    checked.__module__ = module  # where pickle looks for it
    return cast(F, checked)


def doubting(model: F, *, cohort: bool = False) -> F:
    """A model whose ``warnings``, or whose refusal, also say what is odd about its input."""
    signature = inspect.signature(model)
    first = next(iter(signature.parameters))

    @functools.wraps(model)
    def doubted(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        data = call.arguments[first]
        if cohort:
            data = call.arguments[first] = _subjects(first, data)
        # Not those of ``**options``, which hold no arrays.
        for name, value in call.arguments.items():
            if name != first and np.ma.isMaskedArray(value):
                call.arguments[name] = as_labels(value).tolist()
        # A DCM uses only its model's regions, and the task inputs of a path model are no regions.
        used = getattr(call.arguments.get("model"), "regions", None)
        doubts = functools.partial(input_doubts, data, used, kwargs.get("inputs"))
        try:
            result = model(*call.args, **call.kwargs)
        except DataError as error:
            error.args = (" ".join([str(error), *doubts()]),)
            raise
        found = doubts()
        return replace(result, warnings=(*result.warnings, *found)) if found else result

    return cast(F, doubted)


@contextlib.contextmanager
def naming_wrong_types(typed: list[tuple[str, Any, Any]]) -> Iterator[None]:
    """Turn a library's error into ours, if one of these (name, value, annotation) explains it."""
    try:
        yield
    except BidsconnError:
        raise
    except _FOREIGN as error:
        for name, value, hint in typed:
            if not _fits(value, hint):
                _refuse(name, value, hint, error)
        raise


def _subjects(name: str, data: Any) -> Any:
    if isinstance(data, Iterator | collections.abc.ValuesView):
        return list(data)
    if isinstance(data, str | bytes) or not (hasattr(data, "__len__") or is_dataclass(data)):
        raise UsageError(f"{name} must hold a table of series for each subject; got {data!r}.")
    return data


def _check_switch(name: str, value: Any, hint: Any) -> None:
    if hint in (bool, bool | None) and isinstance(value, str):
        _refuse(name, value, hint)
    if get_origin(hint) is Literal and str(value) not in map(str, get_args(hint)):
        check_choice(name, value, get_args(hint))


def _refuse(name: str, value: Any, hint: Any, cause: Exception | None = None) -> NoReturn:
    shown = repr(value) if len(repr(value)) <= 60 else f"a {type(value).__name__}"
    raise UsageError(f"{name} must be {_described(hint)}; got {shown}.") from cause


def _is_union(hint: Any) -> bool:
    return get_origin(hint) in (typing.Union, types.UnionType)


def _is_array(hint: Any) -> bool:
    return bool(_is_union(hint) and set(get_args(ArrayLike)) <= set(get_args(hint)))


def _fits(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if _is_array(hint):
        if value is None:
            return type(None) in parts
        try:
            return not np.isnan(as_floats("", value)).all()
        except DataError:
            return False
    if _is_union(hint):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return isinstance(value, str | Integral) and value in parts
    if kind in _SCALARS:
        return isinstance(value, _SCALARS[kind][0])
    if kind is Mapping and isinstance(value, Mapping):
        return all(_fits(k, parts[0]) and _fits(v, parts[1]) for k, v in value.items())
    if kind in (collections.abc.Sequence, collections.abc.Iterable):
        items = value if isinstance(value, list | tuple) else ()
        return np.iterable(value) and all(_fits(item, parts[0]) for item in items)
    return kind is Any or not isinstance(kind, type) or isinstance(value, kind)


def _described(hint: Any) -> str:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if _is_array(hint):
        return "a number or an array of numbers"
    if _is_union(hint):
        return ", or ".join(dict.fromkeys(map(_described, parts)))
    if kind is Literal:
        return f"one of {listing(map(repr, parts))}"
    if kind is Mapping:
        return f"a dict from {_described(parts[0])} to {_described(parts[1])}"
    if kind in (collections.abc.Sequence, collections.abc.Iterable):
        return f"a list, each {_described(parts[0])}"
    if kind in _SCALARS:
        return _SCALARS[kind][1]
    return "any value" if kind is Any else f"a {getattr(kind, '__name__', kind)}"
