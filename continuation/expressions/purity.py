"""Whether a function depends on nothing but its arguments and plain data that it leaves alone.

Calling it twice would not show that: it may draw a random number that seldom matters, or count
its calls and change at the thousandth. So this looks at everything that its code can reach.
It only reads: nothing of the user's is changed.
"""

from __future__ import annotations

import dis
import functools
import gc
import numbers
import operator
import sys
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

# Functions of these packages are taken to be pure, unless they are random or do input and output.
_PURE_PACKAGES = ("numpy", "scipy", "math", "cmath", "operator", "_operator", "builtins")
_PURE_HELPERS = ("functools", "_functools", "itertools", "contextlib", "typing", "abc")
_IMPURE_NAMES = {
    *("random", "numpy.random", "rvs", "print", "open", "input"),
    *("eval", "exec", "globals", "getattr", "__import__"),  # these reach what no code names
}
# Compiled solvers of scipy's that print their refusal of any number but a float.
_FLOATS_ONLY = {"fsolve", "root", "leastsq", "curve_fit", "odeint", "ode"}
_PLAIN = (numbers.Number, str, bytes, range, slice, np.generic, np.dtype, np.ufunc, types.NoneType)
# A function that reaches more objects than this is not worth the search.
_MOST_OBJECTS = 200_000
# These only hold other objects, which the garbage collector can list.
_HOLDERS = (
    *(list, dict, set, tuple, frozenset, types.MappingProxyType, types.CellType, functools.partial),
    *(types.MethodType, types.BuiltinFunctionType, staticmethod, classmethod, property),
)


class Surroundings:
    """All that a function can reach, as it was before the function was called."""

    def __init__(self, function: object) -> None:
        # Each holder of state, with its contents.
        self._holders: list[tuple[Any, Any]] = []
        self._uses_scipy = False
        self._names: set[str] = {"__call__", "__getitem__", "__getattr__", "__wrapped__"}
        #: False if it reaches something that cannot be looked into, such as a generator or a file.
        self.are_known = self._explore(function) and self._names.isdisjoint(_IMPURE_NAMES)
        #: Whether it must be given floats only.
        self.need_floats = self._uses_scipy and not self._names.isdisjoint(_FLOATS_ONLY)

    def have_changed(self) -> bool:
        return not all(_is_same(_contents(item), then) for item, then in self._holders)

    def _explore(self, function: object) -> bool:
        """Of a module, class or object, only the attributes that some code names are followed."""
        seen: dict[int, object] = {}
        owners: list[Any] = []
        waiting, are_known = [function], True
        while waiting and len(seen) < _MOST_OBJECTS:
            item = waiting.pop()
            if id(item) not in seen:
                seen[id(item)] = item
                parts = self._parts(item, owners)
                are_known &= parts is not None
                waiting += parts or ()
            if not waiting:
                named = (owner[name] for owner in owners for name in self._names & owner.keys())
                waiting = [value for value in named if id(value) not in seen]
        return are_known and not waiting

    def _parts(self, item: Any, owners: list[Any]) -> Iterable[Any] | None:
        """What an object leads on to, or None if that cannot be known."""
        if isinstance(item, _PLAIN):
            return ()
        if isinstance(item, np.ndarray):
            self._holders.append((item, _contents(item)))
            return None if item.dtype == object else ()
        if isinstance(item, _HOLDERS):
            self._holders.append((item, contents := _contents(item)))
            return list(contents)
        home = item.__name__ if isinstance(item, types.ModuleType) else _home(item)
        package = home.partition(".")[0]
        if package == "scipy":
            self._uses_scipy = True
            self._names.add(getattr(item, "__name__", ""))  # it may have been imported as another
        if package in (*_PURE_PACKAGES, *_PURE_HELPERS):
            is_code = isinstance(item, types.ModuleType) or callable(item)
            return () if is_code and "random" not in home else None
        if package in sys.stdlib_module_names and package != "types":
            return None
        is_framework = package == "continuation"
        if is_framework and isinstance(item, type | types.ModuleType | types.FunctionType):
            return ()
        if isinstance(item, types.FunctionType):
            return self._function_parts(item)
        if not hasattr(item, "__dict__"):
            return None
        owners.append(dict(vars(item)))
        self._holders.append((vars(item), _contents(vars(item))))
        if isinstance(item, type):
            return item.__bases__
        return () if isinstance(item, types.ModuleType | types.SimpleNamespace) else (type(item),)

    def _function_parts(self, function: types.FunctionType) -> Iterable[Any]:
        names, scope = _names_in(function.__code__), function.__globals__
        self._names |= names
        self._uses_scipy |= any(name.startswith("scipy") for name in names)
        held = function.__closure__, function.__defaults__, function.__kwdefaults__, vars(function)
        return *(scope[name] for name in names if name in scope), *held


def _home(item: object) -> str:
    return str(getattr(item, "__module__", None) or type(item).__module__)


@functools.lru_cache(_MOST_OBJECTS)
def _names_in(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that it names. What it imports as it runs is not looked into."""
    names = set(code.co_names)
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _PURE_PACKAGES:
            names.add("__import__")
        if step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            names.add("globals")
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return frozenset(names).union(*map(_names_in, inner))


def _contents(holder: Any) -> Any:
    """A snapshot, which is safe while another thread writes. A named tuple's class is left out."""
    if isinstance(holder, np.ndarray):
        return holder.tobytes()
    if isinstance(holder, types.MappingProxyType):
        return list(holder.values())
    return [part for part in gc.get_referents(holder) if part is not type(holder)]


def _is_same(now: Any, then: Any) -> bool:
    if isinstance(now, bytes):
        return bool(now == then)
    return len(now) == len(then) and all(map(operator.is_, now, then))
