"""A file for each kind of item, with its subclass of `Layer`. Nothing lists them."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from continuation.plotting.layer import Layer
from continuation.result import Item


@cache
def _kinds() -> list[type[Layer[Any]]]:
    """The most derived first."""
    modules = [import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    kinds = [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Layer)
        and value.__module__ == module.__name__
    ]
    return sorted(kinds, key=lambda kind: -len(kind.__mro__))


def layer_of(item: Item) -> Layer[Any]:
    return next(kind(item) for kind in _kinds() if kind.draws(item))
