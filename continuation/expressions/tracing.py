"""A plain Python function as a graph: it is called once, on numbers that record what is done."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from continuation.expressions.graph import Graph, Node
from continuation.expressions.operations import SMOOTH
from continuation.expressions.program import Program
from continuation.expressions.purity import Surroundings
from continuation.support.arrays import Array, Parameters, generic, largest

Function = Callable[[Array, Parameters], Any]

# A longer trace, as of an integrator with very many steps, takes too long to compile.
_MOST_NODES = 60_000
#: The trace is checked at the point given, and at others this far away, relatively.
DISTANCES = (0.0, 1e-3, 0.03, 0.3)
#: A trace or a jet may add and multiply in another order than plain floats do, and no more.
AGREEMENT = 1e-10

UFUNCS = {
    **{name: name for name in (*SMOOTH, "sign", "floor")},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "negate"},
    **{"absolute": "abs", "fabs": "abs", "maximum": "max", "minimum": "min"},
    **{"remainder": "mod", "float_power": "power"},
}


class Traced:
    """A number whose value is not known. Whatever would need its value raises TypeError."""

    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    def apply(self, operation: str, *operands: Any) -> Any:
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented
        graph = self.node.graph
        if len(graph) > _MOST_NODES:
            raise TypeError("the trace is too long")
        return Traced(graph.apply(operation, *(_node(graph, item) for item in operands)))

    def __neg__(self) -> Any:
        return self.apply("negate", self)

    def __pos__(self) -> Traced:
        return self

    def __abs__(self) -> Any:
        return self.apply("abs", self)

    def __floordiv__(self, divisor: Any) -> Any:
        return np.floor(self / divisor)

    def conjugate(self) -> Traced:
        return self

    def _refuse(self, other: object = None) -> NoReturn:
        raise TypeError("a traced number has no value to branch on")

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        is_plain = method == "__call__" and not options and ufunc.__name__ in UFUNCS
        if is_plain and not any(isinstance(item, np.ndarray) for item in inputs):
            return self.apply(UFUNCS[ufunc.__name__], *inputs)
        boxed = (np.array(item, dtype=object) for item in inputs)
        return getattr(ufunc, method)(*boxed, **options)


def _method(operation: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self.apply(operation, other, self)
    return lambda self, *others: self.apply(operation, self, *others)


_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "mod": "mod", "pow": "power"}
for _name, _operation in _OPERATORS.items():
    setattr(Traced, f"__{_name}__", _method(_operation))
    setattr(Traced, f"__r{_name}__", _method(_operation, reflected=True))
# On an array of objects, np.exp looks for a method `exp` on each element.
for _name in SMOOTH:
    setattr(Traced, _name, _method(_name))


def _node(graph: Graph, item: Any) -> Node:
    if isinstance(item, np.ndarray) and not item.ndim:
        item = item.item()
    if isinstance(item, Traced) and item.node.graph is graph:
        return item.node
    if not isinstance(item, numbers.Real):
        raise TypeError(f"a trace holds real numbers, not {type(item).__name__}")
    return graph.number(float(item))


def trace(
    function: Function, x: Array, p: Mapping[str, float], graph: Graph | None = None
) -> Program | None:
    """The function's program; or None if it has none that gives what it does near x and p.

    That is so if it branches on values, is random, keeps state or calls compiled code.
    """
    surroundings = Surroundings(function)
    if not surroundings.are_known or surroundings.need_floats:
        return None
    # Beside the point too, since a term that the trace has lost may vanish there.
    centre = np.array([*x, *p.values()], dtype=float)
    at_zero = np.where(np.arange(len(centre)) < len(x), largest(x) or 1.0, 1.0)
    moves = np.where(centre == 0, at_zero, np.abs(centre)) * generic(len(centre))
    points = [np.split(centre + distance * moves, [len(x)]) for distance in DISTANCES]
    try:
        with np.errstate(all="ignore"):
            # Plain calls come first, so that a function that keeps state never holds a trace.
            expected = np.array([_plain(function, state, p, values) for state, values in points])
            if surroundings.have_changed():
                return None
            program = _recorded(function, len(x), list(p), Graph() if graph is None else graph)
            found = np.array([program.step(*(part.tolist() for part in point)) for point in points])
    except Exception:
        return None  # if this is a bug, it is raised again, unchanged, by the first plain call
    is_right = expected.shape == (len(points), len(x)) and _agree(found, expected)
    return program if is_right and not surroundings.have_changed() else None


def _plain(function: Function, x: Array, names: Iterable[str], values: Array) -> Array:
    try:
        return np.array(function(x.copy(), dict(zip(names, values.tolist(), strict=True)))).ravel()
    except ArithmeticError:
        return np.full(len(x), np.nan)


def _recorded(function: Function, length: int, names: list[str], graph: Graph) -> Program:
    state = np.array([Traced(node) for node in graph.state(length)], dtype=object)
    parameters = {name: Traced(graph.parameter(index)) for index, name in enumerate(names)}
    returned = np.asarray(function(state, parameters), dtype=object).ravel()
    return Program(graph, length, names, [_node(graph, item) for item in returned])


def _agree(found: Array, expected: Array) -> bool:
    if expected.dtype != float or not np.array_equal(np.isfinite(found), np.isfinite(expected)):
        return False
    defined = np.isfinite(expected)
    found, expected = np.where(defined, found, 0.0), np.where(defined, expected, 0.0)
    close = np.abs(expected - found) <= AGREEMENT * np.abs(expected).max(axis=0)
    return bool(close.all() and defined[1:].all(axis=1).any())
