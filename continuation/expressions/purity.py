"""Whether a function depends on nothing but its arguments and plain data that it leaves alone.

Calling it twice would not show that: it may draw a random number that seldom matters, or count
its calls and change at the thousandth. So this looks at everything that its code can reach.
"""

from __future__ import annotations

import dis
import functools
import numbers
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

# Functions of these packages are taken to be pure, unless they are random or do input and output.
_PURE_PACKAGES = ("numpy", "scipy", "math", "cmath", "operator", "_operator", "builtins")
_PURE_HELPERS = ("functools", "_functools", "itertools", "contextlib", "typing", "abc")
_IMPURE_NAMES = {
    *("random", "numpy.random", "rvs", "print", "open", "input"),
    *("eval", "exec", "globals", "getattr", "__import__"),  # these reach what no code names
}
_PLAIN = (numbers.Number, str, bytes, range, slice, np.generic, np.dtype, np.ufunc, types.NoneType)
# A function that reaches more objects than this is not worth the search.
_MOST_OBJECTS = 200_000
_ABSENT = object()


class Surroundings:
    """All that a function can reach, as it was before the function was called."""

    def __init__(self, function: object) -> None:
        # Each holder of state, with a copy of its contents.
        self._containers: list[tuple[Any, Any]] = []
        self._names: set[str] = {"__call__", "__getitem__", "__getattr__", "__wrapped__"}
        #: False if it reaches something that cannot be looked into, such as a generator or a file.
        self.are_known = self._explore(function)

    def restore(self) -> bool:
        """Undo whatever has changed since, and say whether anything had."""
        changed = [(now, then) for now, then in self._containers if not _is_same(now, then)]
        for now, then in changed:
            _put_back(now, then)
        return bool(changed)

    def _explore(self, function: object) -> bool:
        """Of a module, class or object, only the attributes that some code names are followed."""
        seen: dict[int, object] = {}
        owners: list[Any] = []
        waiting: list[Any] = [function]
        while waiting and len(seen) < _MOST_OBJECTS and self._names.isdisjoint(_IMPURE_NAMES):
            item = waiting.pop()
            if id(item) not in seen:
                seen[id(item)] = item
                parts = self._parts(item, owners)
                if parts is None:
                    return False
                waiting += parts
            if not waiting:
                named = (own[name] for own in owners for name in self._names if name in own)
                waiting = [value for value in named if id(value) not in seen]
        return not waiting and self._names.isdisjoint(_IMPURE_NAMES)

    def _parts(self, item: Any, owners: list[Any]) -> Iterable[Any] | None:
        """What an object leads on to, or None if that cannot be known."""
        if isinstance(item, _PLAIN):
            return ()
        if isinstance(item, np.ndarray):
            self._containers.append((item, item.copy()))
            return None if item.dtype == object else ()
        if isinstance(item, list | dict | set):
            self._containers.append((item, item.copy()))
            return item.values() if isinstance(item, dict) else item
        if isinstance(item, tuple | frozenset | types.MappingProxyType):
            return item.values() if isinstance(item, types.MappingProxyType) else item
        if isinstance(item, types.MethodType):
            return item.__func__, item.__self__
        if isinstance(item, functools.partial):
            return item.func, *item.args, *item.keywords.values()
        if isinstance(item, staticmethod | classmethod):
            return (item.__func__,)
        if isinstance(item, property):
            return (item.fget,)
        if isinstance(item, types.BuiltinFunctionType):  # perhaps a method, as of a generator
            return (item.__self__,)
        home = item.__name__ if isinstance(item, types.ModuleType) else _home(item)
        package = home.partition(".")[0]
        if package in (*_PURE_PACKAGES, *_PURE_HELPERS):
            is_code = isinstance(item, types.ModuleType) or callable(item)
            return () if is_code and "random" not in home else None
        if package in sys.stdlib_module_names and package != "types":
            return None
        return self._own_parts(item, owners, is_framework=package == "continuation")

    def _own_parts(self, item: Any, owners: list[Any], is_framework: bool) -> Iterable[Any] | None:
        if is_framework and isinstance(item, type | types.ModuleType | types.FunctionType):
            return ()
        if isinstance(item, types.FunctionType):
            return self._function_parts(item)
        if not hasattr(item, "__dict__"):
            return None
        owners.append(vars(item))
        if isinstance(item, type):
            self._containers.append((item, dict(vars(item))))
            return item.__bases__
        self._containers.append((vars(item), dict(vars(item))))
        return () if isinstance(item, types.ModuleType | types.SimpleNamespace) else (type(item),)

    def _function_parts(self, function: types.FunctionType) -> Iterable[Any]:
        names, scope = set(_names_in(function.__code__)), function.__globals__
        self._names |= names
        cells = function.__closure__ or ()
        self._containers += [(vars(function), dict(vars(function)))]
        self._containers += [(cell, _contents(cell)) for cell in cells]
        parts = [scope[name] for name in names if name in scope]
        parts += [own for own in map(_contents, cells) if own is not _ABSENT]
        return *parts, function.__defaults__, function.__kwdefaults__, *vars(function).values()


def _home(item: object) -> str:
    return str(getattr(item, "__module__", None) or type(item).__module__)


def _names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that it names. What it imports as it runs is not looked into."""
    yield from code.co_names
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _PURE_PACKAGES:
            yield "__import__"
        if step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            yield "globals"
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _contents(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _ABSENT


def _is_same(now: Any, then: Any) -> bool:
    if isinstance(now, types.CellType):
        return _contents(now) is then
    if isinstance(now, np.ndarray):
        return bool(now.tobytes() == then.tobytes())
    if isinstance(now, set):
        return bool(now == then)
    if isinstance(now, dict | type):
        now = vars(now) if isinstance(now, type) else now
        return now.keys() == then.keys() and all(now[key] is then[key] for key in now)
    return len(now) == len(then) and all(a is b for a, b in zip(now, then, strict=True))


def _put_back(now: Any, then: Any) -> None:
    if isinstance(now, types.CellType):
        now.cell_contents = then
    elif isinstance(now, np.ndarray):
        now[...] = then
    elif isinstance(now, list):
        now[:] = then
    elif isinstance(now, type):
        for name in vars(now).keys() - then.keys():
            delattr(now, name)
        for name in [name for name in then if vars(now).get(name) is not then[name]]:
            setattr(now, name, then[name])
    else:
        now.clear()
        now.update(then)
