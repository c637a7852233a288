"""The method registry. A method's module is imported only when the method is used."""

import importlib
from typing import get_args

from bidsconn.settings import MethodName
from bidsconn.workflow.methods.base import Method

NAMES: tuple[str, ...] = get_args(MethodName)


def get_method(name: str) -> Method:
    """The registry entry of a method."""
    method: Method = importlib.import_module(f"{__name__}.{name}").METHOD
    return method
