"""Numbers that carry exact derivatives through ordinary numpy code.

A jet is a function's Taylor series along several directions at once: `value` is a float, and
`terms` holds the higher coefficients, with one entry per direction along its last axis.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.support.arrays import Array, Number

Derivatives = tuple[float, float, float, float]


class Jet:
    """What does not depend on the order. There is no `__float__`: it would drop derivatives."""

    __slots__ = ("terms", "value")

    def __init__(self, value: float, terms: Array) -> None:
        self.value = value
        self.terms = terms

    def chain(self, f0: float, f1: float, f2: float, f3: float) -> Jet:
        """f(self), from the value and first three derivatives of f at `self.value`."""
        raise NotImplementedError

    def _times(self, other: Jet) -> Jet:
        raise NotImplementedError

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
        return self * (other.reciprocal() if isinstance(other, Jet) else 1.0 / other)

    def __rtruediv__(self, other: Number) -> Number:
        return self.reciprocal() * other

    def __pow__(self, exponent: Number) -> Number:
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        if isinstance(exponent, Jet):
            return np.exp(exponent * np.log(self))
        return self.chain(*_power(self.value, float(exponent)))

    def __rpow__(self, base: Number) -> Number:
        return np.exp(self * math.log(base))

    def __mod__(self, modulus: Number) -> Number:
        return self - modulus * math.floor(self.value / value_of(modulus))

    def __lt__(self, other: Number) -> bool:
        return self.value < value_of(other)

    def __le__(self, other: Number) -> bool:
        return self.value <= value_of(other)

    def __gt__(self, other: Number) -> bool:
        return self.value > value_of(other)

    def __ge__(self, other: Number) -> bool:
        return self.value >= value_of(other)

    def __eq__(self, other: object) -> bool:
        # Code that singles out one value, as in `if x == 0: return 1`, has the right value
        # there and the wrong derivative. Refusing sends it to finite differences.
        if self.value == value_of(other):
            raise TypeError("a number with derivatives cannot be tested for equality")
        return False

    def __bool__(self) -> bool:
        return self != 0

    def reciprocal(self) -> Jet:
        r = 1.0 / self.value
        return self.chain(r, -r * r, 2 * r * r * r, -6 * r * r * r * r)

    def conjugate(self) -> Jet:
        return self

    def arctan2(self, other: Number) -> Number:
        return _arctan2(self, other)

    def hypot(self, other: Number) -> Number:
        return _hypot(self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            name = ufunc.__name__
            if name in _UNARY:
                return self.chain(*_UNARY[name](self.value))
            if name in _OPERATIONS and not any(isinstance(item, np.ndarray) for item in inputs):
                return _OPERATIONS[name](*(x if isinstance(x, Jet) else float(x) for x in inputs))
        boxed = (np.array(item, dtype=object) for item in inputs)
        return getattr(ufunc, method)(*boxed, **options)


class Dual(Jet):
    """A value and its first derivatives, an entry per direction."""

    __slots__ = ()

    def chain(self, f0: float, f1: float, f2: float, f3: float) -> Dual:
        return Dual(f0, self.terms * f1)

    def _times(self, other: Jet) -> Dual:
        a, b = self.value, other.value
        return Dual(a * b, self.terms * b + other.terms * a)


class Taylor(Jet):
    """A value and its Taylor coefficients up to the third, a row per order."""

    __slots__ = ()

    def chain(self, f0: float, f1: float, f2: float, f3: float) -> Taylor:
        own = self.terms
        first, terms = own[0], own * f1
        bent = own[:2] * (f2 / 2)
        bent[1] += bent[1] + first * first * (f3 / 6)
        terms[1:] += bent * first
        return Taylor(f0, terms)

    def _times(self, other: Jet) -> Taylor:
        a, b = self.terms, other.terms
        terms, crossed = a * other.value + b * self.value, a[:2] * b[0]
        crossed[1] += a[0] * b[1]
        terms[1:] += crossed
        return Taylor(self.value * other.value, terms)


def value_of(number: Number) -> float:
    """The plain value of a number that may carry derivatives. Use it to decide, not to compute."""
    return number.value if isinstance(number, Jet) else number


def values_of(numbers: Any) -> Array:
    """`value_of` for a whole array."""
    array = np.asarray(numbers)
    if array.dtype != object:
        return array.astype(float)
    return np.array([value_of(item) for item in array.flat], dtype=float).reshape(array.shape)


def coefficients_of(numbers: Any, order: int, directions: int) -> Array:
    """The Taylor coefficients of a flat sequence, indexed [order - 1, number, direction]."""
    constant = np.zeros((order, directions) if order > 1 else directions)
    rows = [item.terms if isinstance(item, Jet) else constant for item in numbers]
    return np.array(rows, dtype=float).reshape(len(rows), order, directions).transpose(1, 0, 2)


def expm(matrix: Array) -> Array:
    """The exponential of a matrix whose entries may carry derivatives."""
    from scipy.linalg import expm as plain_expm

    values = values_of(matrix)
    exponential: Array = plain_expm(values)
    jet = next((item for item in matrix.flat if isinstance(item, Jet)), None)
    if jet is None:
        return exponential
    size, (order, directions) = len(matrix), np.atleast_2d(jet.terms).shape
    series = coefficients_of(matrix.flat, order, directions).reshape(order, size, size, directions)
    result = np.zeros_like(series)
    # Block Toeplitz matrices multiply as truncated series do, so their exponential holds the
    # series of the exponential in its first block row.
    for direction in np.flatnonzero(series.any(axis=(0, 1, 2))):
        terms = [values, *series[..., direction]]
        blocks = sum(np.kron(np.eye(order + 1, k=k), term) for k, term in enumerate(terms))
        first_row = plain_expm(blocks)[:size, size:]
        result[..., direction] = first_row.reshape(size, order, size).transpose(1, 0, 2)
    entries = [
        type(jet)(float(exponential[i, j]), result[:, i, j].reshape(jet.terms.shape))
        for i, j in np.ndindex(size, size)
    ]
    return np.array(entries, dtype=object).reshape(size, size)


def _power(x: float, n: float) -> Derivatives:
    factors = (1.0, n, n * (n - 1), n * (n - 1) * (n - 2))
    if x == 0:  # where a derivative is infinite, the lower ones are still of use
        powers = [0.0 if n > k else 1.0 if n == k else math.inf for k in range(4)]
    else:
        powers = [math.pow(x, n - k) if factors[k] else 0.0 for k in range(4)]
    f0, f1, f2, f3 = (c * power if c else 0.0 for c, power in zip(factors, powers, strict=True))
    return f0, f1, f2, f3


def _exponential(f0: float, f1: float, rate: float = 1.0) -> Derivatives:
    return f0, f1, f1 * rate, f1 * rate * rate


def _logarithm(f0: float, x: float, factor: float = 1.0) -> Derivatives:
    r = 1 / x
    return f0, factor * r, -factor * r * r, 2 * factor * r * r * r


def _wave(f0: float, f1: float, sign: float) -> Derivatives:
    """For f'' = sign * f."""
    return f0, f1, sign * f0, sign * f1


def _tangent(t: float, sign: float) -> Derivatives:
    """For f' = 1 + sign * f^2."""
    slope = 1 + sign * t * t
    return t, slope, 2 * sign * t * slope, 2 * sign * slope * (1 + 3 * sign * t * t)


def _inverse_tangent(f0: float, x: float, sign: float) -> Derivatives:
    """For f' = 1 / (1 + sign * x^2)."""
    r = 1 / (1 + sign * x * x)
    return f0, r, -2 * sign * x * r * r, (6 * x * x - 2 * sign) * r * r * r


def _inverse_wave(f0: float, x: float, constant: float, sign: float, factor: float) -> Derivatives:
    """For f' = factor / sqrt(constant + sign * x^2)."""
    r = 1 / (constant + sign * x * x)
    slope = factor * math.sqrt(r)
    return f0, slope, -sign * x * r * slope, (3 * x * x * r - sign) * r * slope


def _cube_root(x: float) -> Derivatives:
    root = math.cbrt(x)
    return root, root / (3 * x), -2 * root / (9 * x * x), 10 * root / (27 * x * x * x)


_UNARY: dict[str, Callable[[float], Derivatives]] = {
    "exp": lambda x: _exponential(math.exp(x), math.exp(x)),
    "expm1": lambda x: _exponential(math.expm1(x), math.exp(x)),
    "exp2": lambda x: _exponential(math.exp2(x), math.exp2(x) * math.log(2), math.log(2)),
    "log": lambda x: _logarithm(math.log(x), x),
    "log1p": lambda x: _logarithm(math.log1p(x), 1 + x),
    "log2": lambda x: _logarithm(math.log2(x), x, 1 / math.log(2)),
    "log10": lambda x: _logarithm(math.log10(x), x, 1 / math.log(10)),
    "sqrt": lambda x: _power(x, 0.5),
    "cbrt": _cube_root,
    "sin": lambda x: _wave(math.sin(x), math.cos(x), -1),
    "cos": lambda x: _wave(math.cos(x), -math.sin(x), -1),
    "sinh": lambda x: _wave(math.sinh(x), math.cosh(x), 1),
    "cosh": lambda x: _wave(math.cosh(x), math.sinh(x), 1),
    "tan": lambda x: _tangent(math.tan(x), 1),
    "tanh": lambda x: _tangent(math.tanh(x), -1),
    "arctan": lambda x: _inverse_tangent(math.atan(x), x, 1),
    "arctanh": lambda x: _inverse_tangent(math.atanh(x), x, -1),
    "arcsin": lambda x: _inverse_wave(math.asin(x), x, 1, -1, 1),
    "arccos": lambda x: _inverse_wave(math.acos(x), x, 1, -1, -1),
    "arcsinh": lambda x: _inverse_wave(math.asinh(x), x, 1, 1, 1),
    "arccosh": lambda x: _inverse_wave(math.acosh(x), x, -1, 1, 1),
}


def _arctan2(y: Number, x: Number) -> Number:
    y0, x0 = value_of(y), value_of(x)
    ratio, sign = (y / x, 1) if abs(x0) >= abs(y0) else (x / y, -1)
    _, f1, f2, f3 = _inverse_tangent(0.0, ratio.value, 1)
    return ratio.chain(math.atan2(y0, x0), sign * f1, sign * f2, sign * f3)


def _hypot(x: Number, y: Number) -> Number:
    return (x * x + y * y) ** 0.5


_OPERATIONS: dict[str, Callable[..., Number]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "arctan2": _arctan2,
    "hypot": _hypot,
    "fabs": abs,
    "sign": lambda x: float(np.sign(x.value)),
    "floor": lambda x: float(math.floor(x.value)),
    "isfinite": lambda x: math.isfinite(x.value),
    "isnan": lambda x: math.isnan(x.value),
}


def _as_method(rule: Callable[[float], Derivatives]) -> Callable[[Jet], Jet]:
    return lambda jet: jet.chain(*rule(jet.value))


# On an array of objects, np.exp looks for a method `exp` on each element.
for _name, _rule in _UNARY.items():
    setattr(Jet, _name, _as_method(_rule))
