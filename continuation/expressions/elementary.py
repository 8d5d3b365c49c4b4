"""The Taylor coefficients of the elementary functions about a point, to any order."""

from __future__ import annotations

import math
from collections.abc import Callable

from continuation.expressions.operations import computed

#: f(x), a list c and a unit, with f(x + h) = f(x) + c[0] (h/unit) + c[1] (h/unit)^2 + ...
Expansion = tuple[float, list[float], float]

# Between this and its reciprocal, the first few powers of a number are far from overflow.
_LARGE = 1e30


def rule_of(name: str, x: float, order: int) -> Expansion:
    """The expansion of a function by its name in numpy. A singular one has NaN coefficients."""
    y = computed(name, x)
    try:
        return RULES[name](x, y, order)
    except (ArithmeticError, ValueError):
        return y, [math.nan] * order, 1.0


def power(x: float, exponent: float, order: int) -> Expansion:
    return _power(x, computed("power", x, exponent), order, exponent)


def _power(x: float, y: float, order: int, exponent: float) -> Expansion:
    """Powers of a large x underflow while their products with h still matter: so h counts in x."""
    if 1 / _LARGE < abs(x) < _LARGE and y:
        coefficients = [y * exponent / x]
        for k in range(1, order):
            coefficients.append(coefficients[-1] * (exponent - k) / ((k + 1) * x))
        return y, coefficients, 1.0
    unit = x if abs(x) >= _LARGE else 1.0
    coefficients, binomial = [], 1.0
    for k in range(1, order + 1):
        binomial *= (exponent - k + 1) / k
        lowered = y if unit != 1 else computed("power", x, exponent - k)
        coefficients.append(binomial * lowered if binomial else 0.0)
    return y, coefficients, unit


def _cube_root(x: float, y: float, order: int) -> Expansion:
    return y, [y * c for c in _power(1.0, 1.0, order, 1 / 3)[1]], x or math.nan


def _exponential(y: float, slope: float, order: int, rate: float = 1.0) -> Expansion:
    terms = [slope * rate]
    for k in range(2, order + 1):
        terms.append(terms[-1] * rate / k)
    return y, terms, 1.0


def _logarithm(x: float, y: float, order: int, factor: float = 1.0) -> Expansion:
    return y, [(factor if k % 2 else -factor) / k for k in range(1, order + 1)], x or math.nan


def _wave(y: float, slope: float, order: int, sign: float) -> Expansion:
    """For f'' = sign * f."""
    terms = [y, slope]
    for k in range(2, order + 1):
        terms.append(sign * terms[k - 2] / (k * (k - 1)))
    return y, terms[1:], 1.0


def _tangent(y: float, order: int, sign: float) -> Expansion:
    """For f' = 1 + sign * f^2."""
    terms = [y, 1 + sign * y * y]
    for k in range(1, order):
        terms.append(sign * sum(terms[j] * terms[k - j] for j in range(k + 1)) / (k + 1))
    return y, terms[1:], 1.0


def _inverse(
    constant: float, sign: float, exponent: float, factor: float = 1.0
) -> Callable[[float, float, int], Expansion]:
    """For f' = factor * u^exponent with u = constant + sign * x^2, from u f'' = exponent u' f'."""

    def rule(x: float, y: float, order: int) -> Expansion:
        u = constant + sign * x * x
        before, slopes = 0.0, [factor * math.pow(u, exponent)]
        for k in range(1, order):
            rising = 2 * x * (exponent - k + 1) * slopes[-1] + (2 * exponent - k + 2) * before
            before = slopes[-1]
            slopes.append(sign * rising / (k * u) if math.isfinite(u) else 0.0)
        return y, [slope / k for k, slope in enumerate(slopes, 1)], 1.0

    return rule


#: From x, f(x) and the order.
RULES: dict[str, Callable[[float, float, int], Expansion]] = {
    "exp": lambda x, y, order: _exponential(y, y, order),
    "expm1": lambda x, y, order: _exponential(y, computed("exp", x), order),
    "exp2": lambda x, y, order: _exponential(y, y, order, math.log(2)),
    "log": _logarithm,
    "log1p": lambda x, y, order: _logarithm(1 + x, y, order),
    "log2": lambda x, y, order: _logarithm(x, y, order, 1 / math.log(2)),
    "log10": lambda x, y, order: _logarithm(x, y, order, 1 / math.log(10)),
    "sqrt": lambda x, y, order: _power(x, y, order, 0.5),
    "cbrt": _cube_root,
    "sin": lambda x, y, order: _wave(y, math.cos(x), order, -1),
    "cos": lambda x, y, order: _wave(y, -math.sin(x), order, -1),
    "sinh": lambda x, y, order: _wave(y, math.cosh(x), order, 1),
    "cosh": lambda x, y, order: _wave(y, math.sinh(x), order, 1),
    "tan": lambda x, y, order: _tangent(y, order, 1),
    "tanh": lambda x, y, order: _tangent(y, order, -1),
    "arctan": _inverse(1, 1, -1),
    "arctanh": _inverse(1, -1, -1),
    "arcsin": _inverse(1, -1, -0.5),
    "arccos": _inverse(1, -1, -0.5, -1),
    "arcsinh": _inverse(1, 1, -0.5),
    "arccosh": _inverse(-1, 1, -0.5),
}
