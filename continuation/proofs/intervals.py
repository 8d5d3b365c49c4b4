"""Interval arithmetic on arrays of doubles (Moore, Interval Analysis).

numpy rounds to nearest, so each bound is moved outwards by a unit in the last place. That is
certain for + - * / and the square root. The other functions are assumed to be within 8 units.
A bound that is NaN is unknown: every test is written so that it then decides nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from continuation.support.arrays import Array, Number
from continuation.support.precision import EPSILON, HUGE, TINY

_FUNCTION_ERROR = 9 * EPSILON

#: What is known of a function on a box, from least to most: that it is nowhere defined; nothing;
#: that it is defined and Lipschitz; that it is smooth. These are the decorations of IEEE 1788.
UNDEFINED, UNKNOWN, CONTINUOUS, SMOOTH = range(4)
COMPARISONS = ("<", "<=", "==")


class Interval:
    """All reals from `low` to `high`, entry by entry. A condition is 1 or 0, or may be either."""

    __slots__ = ("high", "low")

    def __init__(self, low: Number, high: Number) -> None:
        self.low, self.high = low, high

    @staticmethod
    def around(centre: Number, radius: Number) -> Interval:
        return _outwards(centre - radius, centre + radius)

    @property
    def middle(self) -> Array:
        return np.asarray((self.low + self.high) / 2)

    @property
    def radius(self) -> Array:
        """About `middle`, whose rounding it includes."""
        middle = self.middle
        return np.asarray(np.maximum(middle - self.low, self.high - middle) * (1 + EPSILON) + TINY)

    @property
    def magnitude(self) -> Array:
        return np.asarray(np.maximum(-self.low, self.high))

    def each(self, arrange: Callable[[Array], Array]) -> Interval:
        return Interval(arrange(self.low), arrange(self.high))

    @staticmethod
    def joined(parts: Sequence[Interval]) -> Interval:
        return Interval(np.vstack([b.low for b in parts]), np.vstack([b.high for b in parts]))

    def halves(self, cut: Array) -> tuple[Interval, Interval]:
        """The lower and the upper half of the entries that are `cut`, with the others whole."""
        high, low = (np.where(cut, self.middle, end) for end in (self.high, self.low))
        return Interval(self.low, high), Interval(low, self.high)

    def non_empty(self) -> Interval:
        """Of boxes [box, point, variable]."""
        return self[(self.low <= self.high).all(axis=(1, 2))]

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.low[index], self.high[index])

    def __iter__(self) -> Iterator[Interval]:
        return map(Interval, self.low, self.high)

    def __len__(self) -> int:
        return len(self.low)

    def __and__(self, other: Interval) -> Interval:
        """The intersection, which is empty where `low` exceeds `high`."""
        return Interval(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0.0), self.magnitude)

    def __add__(self, other: Interval) -> Interval:
        return _outwards(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return _outwards(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        if other is self:  # a square is never negative
            size = abs(self)
            square = _outwards(size.low * size.low, size.high * size.high)
            return Interval(np.maximum(square.low, 0.0), square.high)
        return _corners(np.multiply, self, other, EPSILON)

    def __truediv__(self, other: Interval) -> Interval:
        """Where the divisor ends on zero, the quotient is bounded on one side."""
        low, high = other.low, other.high
        least = np.where((low >= 0) | (high < 0), np.divide(1, high), -np.inf)
        most = np.where((low > 0) | (high <= 0), np.divide(1, low), np.inf)
        return self * _outwards(least, most)

    # ---- What Krawczyk's operator needs of stacks of matrices. A vector is a column.

    def centre(self) -> Interval:
        middle = self.middle
        return Interval(middle, middle)

    def __matmul__(self, other: Interval) -> Interval:
        """In midpoint-radius form (Rump, Fast and parallel interval arithmetic, 1999)."""
        a, b, radius = self.middle, other.middle, other.radius
        error = product_error(a.shape[-1])
        spread = np.abs(a) @ (radius + error * np.abs(b))
        if self.low is not self.high:
            spread += self.radius @ (np.abs(b) + radius)
        return Interval.around(a @ b, spread * (1 + error))

    def approximate_inverse(self) -> Interval:
        inverse = solved(self.middle, self.identity().low[None])
        return Interval(inverse, inverse)

    def identity(self) -> Interval:
        return Interval(*[np.eye(self.low.shape[-1])] * 2)

    def is_inside(self, other: Interval) -> Array:
        return np.asarray(((other.low < self.low) & (self.high < other.high)).all(axis=(-2, -1)))


def product_error(terms: int) -> float:
    """Bounds the relative rounding of a sum of so many products, and of a few operations more."""
    return (terms + 8) * EPSILON


def solved(matrices: Array, sides: Array) -> Array:
    """Approximate solutions, for a preconditioner: a poor one costs time, and never a proof."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:  # one singular matrix spoils the whole stack
        return np.asarray(np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0)) @ sides)


def _outwards(low: Number, high: Number, error: float = EPSILON) -> Interval:
    return Interval(low - (abs(low) * error + TINY), high + (abs(high) * error + TINY))


def _corners(function: np.ufunc, a: Interval, b: Interval, error: float) -> Interval:
    """The range of a function that is monotone in each argument while the other is held."""
    ends = [(x.low,) if x.low is x.high else (x.low, x.high) for x in (a, b)]
    values = [function(x, y) for x in ends[0] for y in ends[1]]
    return _outwards(reduce(np.minimum, values), reduce(np.maximum, values), error)


# ---- The operations of a graph

_ALL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
#: The functions that are monotone, with their domains, inside which they are smooth.
_MONOTONE = {
    **dict.fromkeys(("exp", "exp2", "expm1", "sinh", "tanh", "arctan", "arcsinh", "cbrt"), _ALL),
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), _POSITIVE),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), _UNIT),
    "log1p": (-1.0, math.inf),
    "arccosh": (1.0, math.inf),
}


def _monotone(function: np.ufunc, a: Interval, domain: tuple[float, float] = _ALL) -> Interval:
    first, last = (function(np.clip(end, *domain)) for end in (a.low, a.high))
    low, high = np.minimum(first, last), np.maximum(first, last)
    return _outwards(np.minimum(low, HUGE), np.maximum(high, -HUGE), _FUNCTION_ERROR)


def _may_reach(a: Interval, phase: float, period: float) -> Array:
    """Whether the interval may hold a number phase + k period."""
    turns = _outwards((a.low - phase) / period, (a.high - phase) / period, _FUNCTION_ERROR)
    return np.asarray(~(np.floor(turns.high + _FUNCTION_ERROR) < turns.low - _FUNCTION_ERROR))


def _wave(function: np.ufunc, a: Interval, crest: float) -> Interval:
    ends = _monotone(function, a)
    low = np.where(_may_reach(a, crest - math.pi, math.tau), -1.0, ends.low)
    return Interval(low, np.where(_may_reach(a, crest, math.tau), 1.0, ends.high))


def _unless(unknown: Array, a: Interval, bound: float = math.inf) -> Interval:
    return Interval(np.where(unknown, -bound, a.low), np.where(unknown, bound, a.high))


def _is_whole(b: Interval) -> bool:
    return not np.ndim(b.low) and b.low == b.high and float(b.low).is_integer()


def _may_be_whole(b: Interval) -> Array:
    return np.asarray(~(np.floor(b.high) < b.low))


def _power(a: Interval, b: Interval) -> Interval:
    if not _is_whole(b):
        base = a.each(lambda end: np.maximum(end, 0.0))
        return _unless(
            ~(a.low >= 0) & _may_be_whole(b), _corners(np.power, base, b, _FUNCTION_ERROR)
        )
    if b.low < 0:
        return ONE / _power(a, -b)
    return _corners(np.power, a if b.low % 2 else abs(a), b, _FUNCTION_ERROR)


def _crosses_cut(y: Interval, x: Interval) -> Array:
    return np.asarray(~((x.low > 0) | _is_off_zero(y)))


def _is_off_zero(a: Interval) -> Array:
    return np.asarray((a.low > 0) | (a.high < 0))


def _truth(certain: Number, impossible: Number) -> Interval:
    return Interval(1.0 * certain, 1.0 - impossible)


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a.high <= b.low) & (b.high <= a.low), (a.high < b.low) | (b.high < a.low))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    def bound(hull: np.ufunc, first: Array, second: Array) -> Array:
        either = np.where(condition.high == 0, second, hull(first, second))
        return np.where(condition.low == 1, first, either)

    return Interval(bound(np.minimum, a.low, b.low), bound(np.maximum, a.high, b.high))


def _rising(function: np.ufunc) -> Callable[..., Interval]:
    """For a function that is exact, and falls in no argument."""
    return lambda *operands: Interval(
        function(*(a.low for a in operands)), function(*(a.high for a in operands))
    )


ONE = Interval(*[np.float64(1)] * 2)
#: Each encloses an operation's values on that part of its operands where it is defined.
RANGES: dict[str, Callable[..., Interval]] = {
    "+": Interval.__add__,
    "-": Interval.__sub__,
    "*": Interval.__mul__,
    "/": Interval.__truediv__,
    "negate": Interval.__neg__,
    "abs": Interval.__abs__,
    **{
        name: lambda a, name=name: _monotone(getattr(np, name), a, _MONOTONE[name])
        for name in _MONOTONE
    },
    "cosh": lambda a: _monotone(np.cosh, abs(a)),
    "sin": lambda a: _wave(np.sin, a, math.pi / 2),
    "cos": lambda a: _wave(np.cos, a, 0.0),
    "tan": lambda a: _unless(_may_reach(a, math.pi / 2, math.pi), _monotone(np.tan, a)),
    "power": _power,
    "hypot": lambda a, b: _corners(np.hypot, abs(a), abs(b), _FUNCTION_ERROR),
    "arctan2": lambda y, x: _unless(
        _crosses_cut(y, x), _corners(np.arctan2, y, x, _FUNCTION_ERROR), math.nextafter(math.pi, 4)
    ),
    **dict.fromkeys(("min", "and"), _rising(np.minimum)),
    **dict.fromkeys(("max", "or"), _rising(np.maximum)),
    "floor": _rising(np.floor),
    "sign": _rising(np.sign),
    "<": lambda a, b: _truth(a.high < b.low, a.low >= b.high),
    "<=": lambda a, b: _truth(a.high <= b.low, a.low > b.high),
    "==": _equal,
    "not": lambda a: Interval(1 - a.high, 1 - a.low),
    "where": _where,
    "faded": lambda slope, operand, value: slope,
}


def regularity(operation: str, value: Interval, operands: list[Interval], known: list[Any]) -> Any:
    """What is known of an operation on a box, from what is `known` of its operands."""
    a, b = operands[0], operands[-1]
    if operation == "where":
        either = np.where(np.maximum(known[1], known[2]) == UNDEFINED, UNDEFINED, UNKNOWN)
        chosen = np.where(a.low == 1, known[1], np.where(a.high == 0, known[2], either))
        return np.minimum(chosen, known[0])
    if operation in (*COMPARISONS, "and", "or", "not"):
        return np.where(value.low == value.high, SMOOTH, UNKNOWN)
    grade: Any = SMOOTH
    if operation in ("abs", "hypot", "min", "max"):
        is_smooth = _is_off_zero(a - b if operation in ("min", "max") else value)
        grade = np.where(is_smooth, SMOOTH, CONTINUOUS)
    elif operation in ("floor", "sign"):
        grade = np.where(value.low == value.high, SMOOTH, UNKNOWN)
    elif operation in ("/", "tan"):
        grade = np.where(np.isfinite(value.high - value.low), SMOOTH, UNKNOWN)
    elif operation == "arctan2":
        grade = np.where(_crosses_cut(a, b), UNKNOWN, SMOOTH)
    elif operation == "cbrt" or (operation == "power" and _is_whole(b) and b.low < 0):
        grade = np.where(_is_off_zero(a), SMOOTH, UNKNOWN)
    elif operation == "power" and not _is_whole(b):
        grade = np.maximum(_within(a, *_POSITIVE), np.where(_may_be_whole(b), UNKNOWN, UNDEFINED))
        # On its edge, where a population's orbit may lie, such a power goes on as zero.
        on_edge = (grade == UNKNOWN) & (b.low > 1) & ~_may_be_whole(b)
        grade = np.where(on_edge, CONTINUOUS, grade)
    elif _MONOTONE.get(operation, _ALL) != _ALL:
        grade = _within(a, *_MONOTONE[operation])
    return reduce(np.minimum, known, grade)


def _within(a: Interval, low: float, high: float) -> Array:
    """An operand that is constant, such as max(x, 0) for negative x, may lie on the edge."""
    is_smooth = ((low < a.low) & (a.high < high)) | (a.low == a.high)
    return np.where(
        (a.high < low) | (high < a.low), UNDEFINED, np.where(is_smooth, SMOOTH, UNKNOWN)
    )
