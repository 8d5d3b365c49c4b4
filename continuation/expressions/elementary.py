"""The elementary functions of one variable.

A new function is one entry here. Its values, its derivatives of every order, its Taylor series in
time and every form of its code follow from that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from continuation.expressions.graph import Node

REALS, POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)


class Elementary(NamedTuple):
    #: Its name in `math` and in the C library.
    name: str
    #: The differential of y = f(x), from x, y and that of x. It holds only exact numbers.
    differential: Callable[[Node, Node, Node], Node]
    #: Its domain, if it is monotone there, which gives its range on an interval.
    monotone_on: tuple[float, float] | None = None
    #: Whether it overflows at moderate arguments, and whether it has a finite limit at infinity.
    overflows: bool = False
    saturates: bool = False

    @property
    def is_restricted(self) -> bool:
        """Whether it is undefined on whole intervals."""
        return self.monotone_on not in (None, REALS)


def _log(base: float, like: Node) -> Node:
    return like.graph.apply("log", base)


#: By their names in numpy.
FUNCTIONS = {
    "sqrt": Elementary("sqrt", lambda x, y, d: d / (2 * y), POSITIVE),
    "cbrt": Elementary("cbrt", lambda x, y, d: d / (3 * (y * y)), REALS),
    "exp": Elementary("exp", lambda x, y, d: y * d, REALS, overflows=True, saturates=True),
    "exp2": Elementary(
        "exp2", lambda x, y, d: y * _log(2, x) * d, REALS, overflows=True, saturates=True
    ),
    "expm1": Elementary(
        "expm1", lambda x, y, d: x.apply("exp") * d, REALS, overflows=True, saturates=True
    ),
    "log": Elementary("log", lambda x, y, d: d / x, POSITIVE),
    "log1p": Elementary("log1p", lambda x, y, d: d / (1 + x), (-1.0, math.inf)),
    "log2": Elementary("log2", lambda x, y, d: d / (x * _log(2, x)), POSITIVE),
    "log10": Elementary("log10", lambda x, y, d: d / (x * _log(10, x)), POSITIVE),
    "sin": Elementary("sin", lambda x, y, d: x.apply("cos") * d),
    "cos": Elementary("cos", lambda x, y, d: -x.apply("sin") * d),
    "tan": Elementary("tan", lambda x, y, d: (1 + y * y) * d),
    "sinh": Elementary("sinh", lambda x, y, d: x.apply("cosh") * d, REALS, overflows=True),
    "cosh": Elementary("cosh", lambda x, y, d: x.apply("sinh") * d, overflows=True),
    "tanh": Elementary("tanh", lambda x, y, d: (1 - y * y) * d, REALS, saturates=True),
    "arcsin": Elementary("asin", lambda x, y, d: d / (1 - x * x).apply("sqrt"), _UNIT),
    "arccos": Elementary("acos", lambda x, y, d: -d / (1 - x * x).apply("sqrt"), _UNIT),
    "arctan": Elementary("atan", lambda x, y, d: d / (1 + x * x), REALS, saturates=True),
    "arcsinh": Elementary("asinh", lambda x, y, d: d / x.apply("hypot", 1.0), REALS),
    "arccosh": Elementary("acosh", lambda x, y, d: d / (x * x - 1).apply("sqrt"), (1.0, math.inf)),
    "arctanh": Elementary("atanh", lambda x, y, d: d / (1 - x * x), _UNIT),
}
