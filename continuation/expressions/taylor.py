"""Numbers that carry exact derivatives through ordinary numpy code.

A jet is a function's Taylor series along several directions at once: `value` is a float, and
`terms` holds the higher coefficients, with one entry per direction along its last axis.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from functools import cache, partialmethod
from typing import Any

import numpy as np

from continuation.expressions import code
from continuation.expressions.derivatives import tangents
from continuation.expressions.elementary import FUNCTIONS
from continuation.expressions.graph import Graph
from continuation.expressions.operations import computed, faded
from continuation.support.arrays import Array, Number
from continuation.support.precision import HUGE

# Below this, the first few powers of a number are far from overflow.
_LARGE = 1e30
#: If set, a jet that equals a constant counts as above it (1) or below it (-1), as the first entry
#: says. Each such comparison adds an entry.
TIES: ContextVar[list[float] | None] = ContextVar("ties", default=None)


class Jet:
    """A value and its first derivatives. There is no `__float__`: it would drop them.

    Values follow IEEE arithmetic, as numpy's floats do.
    """

    __slots__ = ("terms", "value")

    def __init__(self, value: float, terms: Array) -> None:
        self.value = value
        self.terms = terms

    @property
    def order(self) -> int:
        return 1

    def _composed(self, coefficients: Sequence[float], terms: Array) -> Array:
        """The terms of a polynomial without a constant, of a series without one."""
        return terms * coefficients[0]

    def _times(self, other: Jet) -> Jet:
        a, b = self.value, other.value
        return Jet(a * b, self.terms * b + other.terms * a)

    def chain(self, name: str, exponent: float = 0.0) -> Jet:
        """A function of this jet, or a "power" of it."""
        x, unit, expansion = self.value, 1.0, _expansion(name, self.order)
        value, *coefficients = expansion(x, exponent, unit)
        # The coefficients of a logarithm or a power overflow or underflow at an extreme x, while
        # their products with the terms do not. The terms are then measured in x.
        if _LARGE < abs(x) < math.inf or (x and not math.isfinite(coefficients[-1])):
            unit = x
            _, *coefficients = expansion(x, exponent, unit)
            if name == "power":
                coefficients = [value * c for c in expansion(1.0, exponent, 1.0)[1:]]
        terms = self._composed(coefficients, self.terms if unit == 1 else self.terms / unit)
        if abs(self.value) > HUGE:
            terms = faded(terms, self.value, coefficients[0])
        return type(self)(value, terms)

    def __add__(self, other: Number) -> Number:
        kind = type(self)
        if type(other) is kind:
            return kind(self.value + other.value, self.terms + other.terms)
        if isinstance(other, np.ndarray):
            return NotImplemented
        return kind(self.value + other, self.terms)

    def __mul__(self, other: Number) -> Number:
        kind = type(self)
        if type(other) is kind:
            return self._times(other)
        if isinstance(other, np.ndarray):
            return NotImplemented
        return kind(self.value * other, self.terms * other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Number:
        return self * -1.0

    def __pos__(self) -> Jet:
        return self

    def __abs__(self) -> Number:
        return -self if self.value < 0 else self

    def __sub__(self, other: Number) -> Number:
        kind = type(self)
        if type(other) is kind:
            return kind(self.value - other.value, self.terms - other.terms)
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Jet):
            return self * (1.0 / other if other else computed("/", 1.0, other))
        quotient = self * other.reciprocal()
        if abs(other.value) > HUGE:
            quotient.terms = faded(quotient.terms, other.value, quotient.value)
        return quotient

    def __rtruediv__(self, other: Number) -> Number:
        return self.reciprocal() * other

    def __pow__(self, exponent: Number) -> Number:
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        if not isinstance(exponent, Jet):
            return self.chain("power", float(exponent))
        # The exponent's own change is a factor that starts from 1.
        held = self**exponent.value
        return held * np.exp((exponent - exponent.value) * np.log(self)) if held.value else held

    def __rpow__(self, base: Number) -> Number:
        held = computed("power", base, self.value)
        change = (self - self.value) * computed("log", base) if held else self * 0.0
        return np.exp(change) * held

    def __floordiv__(self, divisor: Number) -> Jet:
        return type(self)(self.value // value_of(divisor), np.zeros_like(self.terms))

    def __mod__(self, modulus: Number) -> Number:
        return self - modulus * (self.value // value_of(modulus))

    def __rmod__(self, number: Number) -> Number:
        return number - self * (number // self.value)

    def _excess(self, other: Number) -> float:
        """Its sign compares the two. Where they are equal, `TIES` may choose it."""
        if isinstance(other, np.ndarray) or self.value != value_of(other):
            return self.value - value_of(other)
        if isinstance(other, Jet) or (ties := TIES.get()) is None:
            return 0.0
        ties.append(ties[0])
        return ties[0]

    def __lt__(self, other: Number) -> bool:
        return self._excess(other) < 0

    def __le__(self, other: Number) -> bool:
        return self._excess(other) <= 0

    def __gt__(self, other: Number) -> bool:
        return self._excess(other) > 0

    def __ge__(self, other: Number) -> bool:
        return self._excess(other) >= 0

    def __eq__(self, other: object) -> bool:
        # Code that singles out one value, as in `if x == 0: return 1`, has the right value
        # there and the wrong derivative. Refusing sends it to finite differences.
        if self.value == value_of(other):
            raise TypeError("a number with derivatives cannot be tested for equality")
        return False

    def __bool__(self) -> bool:
        return self != 0

    def reciprocal(self) -> Jet:
        return self.chain("power", -1.0)

    def conjugate(self) -> Jet:
        return type(self)(self.value.conjugate(), self.terms.conjugate())

    @property
    def real(self) -> Jet:
        return type(self)(self.value.real, self.terms.real)

    @property
    def imag(self) -> Jet:
        return type(self)(self.value.imag, self.terms.imag)

    def arctan2(self, other: Number) -> Number:
        return _arctan2(self, other)

    def hypot(self, other: Number) -> Number:
        return (self * self + other * other) ** 0.5

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            name = ufunc.__name__
            if name in FUNCTIONS:
                return self.chain(name)
            if name in _OPERATIONS and not any(isinstance(item, np.ndarray) for item in inputs):
                return _OPERATIONS[name](*(x if isinstance(x, Jet) else _plain(x) for x in inputs))
        boxed = (np.array(item, dtype=object) for item in inputs)
        return getattr(ufunc, method)(*boxed, **options)


class Taylor(Jet):
    """A value and its Taylor coefficients up to any order, a row per order."""

    __slots__ = ()

    @property
    def order(self) -> int:
        return len(self.terms)

    def _composed(self, coefficients: Sequence[float], terms: Array) -> Array:
        """By Horner's rule, in which an inner bracket is needed to fewer orders."""
        first, inner = terms[0], terms[:1] * coefficients[-1]
        for count in range(2, len(terms) + 1):
            outer = terms[:count] * coefficients[-count]
            crossed = inner * first
            for k in range(1, count - 1):
                crossed[k:] += inner[:-k] * terms[k]
            outer[1:] += crossed
            inner = outer
        return inner

    def _times(self, other: Jet) -> Taylor:
        a, b = self.terms, other.terms
        terms = a * other.value + b * self.value
        for k in range(1, len(a)):
            terms[k:] += a[:-k] * b[k - 1]
        return Taylor(self.value * other.value, terms)


@cache
def _expansion(name: str, order: int) -> Callable[[float, float, float], Sequence[float]]:
    """Code for the Taylor coefficients in h of f(x + unit h), from x, any exponent and the unit."""
    graph = Graph()
    x, exponent, unit = graph.state(3)
    terms = [x.apply(name, exponent) if name == "power" else x.apply(name)]
    for _ in range(order):
        terms += tangents(terms[-1:], {x: unit})
    return code.function([x, exponent, unit], [d / math.factorial(k) for k, d in enumerate(terms)])


def _plain(number: Any) -> Number:
    """The Python number for one of numpy's, which would send the operation back to numpy."""
    return number.item() if isinstance(number, np.generic) else number


def value_of(number: Number) -> float:
    """The plain value of a number that may carry derivatives. Use it to decide, not to compute.

    Parameters
    ----------
    number : float or jet

    Returns
    -------
    float

    Examples
    --------
    >>> value_of(Jet(2.0, np.ones(1)))
    2.0
    """
    return number.value if isinstance(number, Jet) else number


def values_of(numbers: Any) -> Array:
    """`value_of` for a whole array.

    Parameters
    ----------
    numbers : array_like

    Returns
    -------
    ndarray

    Examples
    --------
    >>> values_of([Jet(2.0, np.ones(1)), 3])
    array([2., 3.])
    """
    array = np.asarray(numbers)
    if array.dtype != object:
        return array.astype(float)
    return np.array([value_of(item) for item in array.flat], dtype=float).reshape(array.shape)


def coefficients_of(numbers: Any, order: int, directions: int) -> Array:
    """The Taylor coefficients of a flat sequence, indexed [order - 1, number, direction]."""
    constant = np.zeros((order, directions) if order > 1 else directions)
    rows = [item.terms if isinstance(item, Jet) else constant for item in numbers]
    real = np.array(rows).astype(float, casting="safe", copy=False)
    return real.reshape(len(rows), order, directions).transpose(1, 0, 2)


def first_jet(numbers: Iterable[Number]) -> Jet | None:
    return next((number for number in numbers if isinstance(number, Jet)), None)


def jets_of(series: Array, like: Jet) -> list[Number]:
    """From values and Taylor coefficients, indexed [order, number, direction]."""
    terms = series[1:].swapaxes(0, 1).reshape(-1, *like.terms.shape)
    return list(map(type(like), series[0, :, 0].tolist(), terms))


def _arctan2(y: Number, x: Number) -> Number:
    y0, x0 = value_of(y), value_of(x)
    angle = np.arctan(y / x) if abs(x0) >= abs(y0) else -np.arctan(x / y)
    return type(angle)(math.atan2(y0, x0), angle.terms)


_OPERATIONS: dict[str, Callable[..., Number]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "arctan2": _arctan2,
    "hypot": Jet.hypot,
    "fabs": abs,
    "sign": lambda x: float(np.sign(x.value)),
    "floor": lambda x: x.value // 1.0,
    "ceil": lambda x: -(-x.value // 1.0),
    "isfinite": lambda x: math.isfinite(x.value),
    "isnan": lambda x: math.isnan(x.value),
}


# On an array of objects, np.exp looks for a method `exp` on each element.
for _name in FUNCTIONS:
    setattr(Jet, _name, partialmethod(Jet.chain, _name))
