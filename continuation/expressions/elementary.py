"""The elementary functions of one variable.

A new function is one entry here. Its values, its derivatives of every order, its Taylor series in
time and every form of its code follow from that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from continuation.expressions.graph import Node


class Elementary(NamedTuple):
    #: Its name in `math` and in the C library.
    name: str
    #: The differential of y = f(x), from x, y and that of x. It holds only exact numbers.
    differential: Callable[[Node, Node, Node], Node]
    #: Whether it is undefined on whole intervals.
    is_restricted: bool = False
    #: Whether it overflows at moderate arguments, and whether it has a finite limit at infinity.
    overflows: bool = False
    saturates: bool = False


def _log(base: float, like: Node) -> Node:
    return like.graph.apply("log", base)


#: By their names in numpy.
FUNCTIONS = {
    "sqrt": Elementary("sqrt", lambda x, y, d: d / (2 * y), is_restricted=True),
    "cbrt": Elementary("cbrt", lambda x, y, d: d / (3 * (y * y))),
    "exp": Elementary("exp", lambda x, y, d: y * d, overflows=True, saturates=True),
    "exp2": Elementary("exp2", lambda x, y, d: y * _log(2, x) * d, overflows=True, saturates=True),
    "expm1": Elementary(
        "expm1", lambda x, y, d: x.apply("exp") * d, overflows=True, saturates=True
    ),
    "log": Elementary("log", lambda x, y, d: d / x, is_restricted=True),
    "log1p": Elementary("log1p", lambda x, y, d: d / (1 + x), is_restricted=True),
    "log2": Elementary("log2", lambda x, y, d: d / (x * _log(2, x)), is_restricted=True),
    "log10": Elementary("log10", lambda x, y, d: d / (x * _log(10, x)), is_restricted=True),
    "sin": Elementary("sin", lambda x, y, d: x.apply("cos") * d),
    "cos": Elementary("cos", lambda x, y, d: -x.apply("sin") * d),
    "tan": Elementary("tan", lambda x, y, d: (1 + y * y) * d),
    "sinh": Elementary("sinh", lambda x, y, d: x.apply("cosh") * d, overflows=True),
    "cosh": Elementary("cosh", lambda x, y, d: x.apply("sinh") * d, overflows=True),
    "tanh": Elementary("tanh", lambda x, y, d: (1 - y * y) * d, saturates=True),
    "arcsin": Elementary("asin", lambda x, y, d: d / (1 - x * x).apply("sqrt"), is_restricted=True),
    "arccos": Elementary(
        "acos", lambda x, y, d: -d / (1 - x * x).apply("sqrt"), is_restricted=True
    ),
    "arctan": Elementary("atan", lambda x, y, d: d / (1 + x * x), saturates=True),
    "arcsinh": Elementary("asinh", lambda x, y, d: d / x.apply("hypot", 1.0)),
    "arccosh": Elementary(
        "acosh", lambda x, y, d: d / (x * x - 1).apply("sqrt"), is_restricted=True
    ),
    "arctanh": Elementary("atanh", lambda x, y, d: d / (1 - x * x), is_restricted=True),
}
