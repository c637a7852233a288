"""The tests as a notebook calls them: with text, frames, masks and missing labels."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from bidsconn._arrays import as_floats, as_labels
from bidsconn.errors import DataError, UsageError, listing
from bidsconn.models.arguments import check_count
from bidsconn.timeseries import Array

F = TypeVar("F", bound=Callable[..., Any])

#: Arguments with a row for each subject: those that a subject needs, and those that may lack.
_GROUPS = ("groups", "first", "second", "sites")
_REGRESSORS = ("tested", "nuisance")
_UNITS = ("people", "clusters")
_ROUNDOFF = 1e-9


def by_subject(test: F) -> F:
    """A test that leaves out the subjects who lack a label or a regressor."""
    signature = inspect.signature(test)

    @functools.wraps(test)
    def tidied(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        given = {name: value for name, value in call.arguments.items() if value is not None}
        for name in given.keys() & {"permutations", "resamples"}:
            check_count(name, given[name], least=0)
        values = as_floats("values", call.arguments["values"], UsageError)
        if values.ndim not in (1, 2):
            raise UsageError(f"values must be (subjects, outcomes); got the shape {values.shape}.")
        rows = {n: _labels(n, given[n], len(values)) for n in (*_GROUPS, *_UNITS) if n in given}
        rows |= {n: _regressors(n, given[n], len(values)) for n in _REGRESSORS if n in given}
        known = np.ones(len(values), bool)
        for name in rows.keys() - _UNITS:
            known &= ~pd.isna(rows[name]).reshape(len(values), -1).any(axis=1)
        if not known.any():
            raise UsageError(f"No subject has a value for {listing(rows)}.")
        call.arguments.update({name: column[known] for name, column in rows.items()})
        call.arguments["values"] = values[known]
        return test(*call.args, **call.kwargs)

    return cast(F, tidied)


def of_probabilities(adjust: F) -> F:
    """A correction that refuses what is no p-value."""

    @functools.wraps(adjust)
    def checked(p: Any) -> Any:
        values = as_floats("p", p, UsageError)
        if (wrong := (values < -_ROUNDOFF) | (values > 1 + _ROUNDOFF)).any():
            raise UsageError(f"p-values must lie from 0 to 1; got {listing(values[wrong], 3)}.")
        return adjust(values.clip(0, 1))

    return cast(F, checked)


def _labels(name: str, given: Any, subjects: int) -> np.ndarray:
    """Labels that can be sorted, with None for a missing one."""
    labels = as_labels(given)
    if labels.shape == (subjects, 1):
        labels = labels[:, 0]
    if labels.shape != (subjects,) or not all(map(pd.api.types.is_scalar, labels)):
        raise UsageError(f"{name} must have one label a subject ({subjects}); got {labels.shape}.")
    if any(isinstance(label, str) for label in labels):
        return np.array([label if label is None else str(label) for label in labels], object)
    return labels


def _regressors(name: str, given: Any, subjects: int) -> Array:
    """Numbers as they are, and a factor as a column of 0 and 1 for each level after its first."""
    frame = isinstance(given, pd.DataFrame | pd.Series | pd.Categorical)
    cells = given if frame else as_labels(given)
    if np.ndim(cells) not in (1, 2) or len(cells) != subjects:
        raise UsageError(
            f"{name} must have a row for each of the {subjects} subjects; got {np.shape(cells)}."
        )
    columns = [_coded(name, column) for _, column in pd.DataFrame(cells).items()]
    return np.column_stack([np.empty((subjects, 0)), *columns])


def _coded(name: str, column: pd.Series) -> Array:
    labels = _labels(name, column, len(column))
    found = set(labels) - {None}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [level for level in as_labels(column.cat.categories) if level in found]
    else:
        numbers = _numbers(found)
        if len(numbers) == len(found):
            return as_floats(name, labels, UsageError)
        levels = sorted(found, key=str)
        if 2 * len(numbers) > len(found):
            words = listing(map(repr, sorted(found - numbers, key=str)), 3)
            raise UsageError(f"{name} holds {words} among numbers. Make those numbers, or NaN.")
    if len(levels) > 2 and len(levels) == sum(label is not None for label in labels):
        raise UsageError(f"{name} has another label for every subject, and so no groups.")
    flags = np.column_stack([labels == level for level in levels[1:] or [None]])
    return np.where(pd.isna(labels)[:, None], np.nan, flags)


def _numbers(labels: Collection[Any]) -> set[Any]:
    def is_number(label: Any) -> bool:
        try:
            as_floats("", label)
        except DataError:
            return False
        return True

    return set(filter(is_number, labels))
