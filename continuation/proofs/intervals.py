"""Interval arithmetic on arrays of doubles (Moore, Interval Analysis).

numpy rounds to nearest, so each bound is moved outwards by a unit in the last place. That is
certain for + - * and /. A bound that is NaN is unknown: every test is written so that it then
decides nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from continuation.support.arrays import Array, Number
from continuation.support.precision import EPSILON, TINY

if TYPE_CHECKING:
    from continuation.proofs.balls import Balls

#: Matrices of intervals of doubles, or of balls of any precision. A vector is a column.
E = TypeVar("E", "Interval", "Balls")
#: So many boxes at a time keep the arrays in the processor's cache,
BLOCK = 8192
#: and so many entries of matrices at a time bound the memory.
ENTRIES = 250_000


class Interval:
    """All reals from `low` to `high`, entry by entry. A condition is 1 or 0, or may be either."""

    __slots__ = ("high", "low")

    def __init__(self, low: Number, high: Number) -> None:
        self.low, self.high = low, high

    @staticmethod
    def point(value: Number) -> Interval:
        return Interval(value, value)

    @staticmethod
    def around(centre: Number, radius: Number) -> Interval:
        return outwards(centre - radius, centre + radius)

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

    def __setitem__(self, index: Any, other: Interval) -> None:
        self.low[index], self.high[index] = other.low, other.high

    def reshaped(self, shape: Sequence[int]) -> Interval:
        return Interval(self.low.reshape(shape), self.high.reshape(shape))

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
        return outwards(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return outwards(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        if other is self:  # a square is never negative
            size = abs(self)
            square = outwards(size.low * size.low, size.high * size.high)
            return Interval(np.maximum(square.low, 0.0), square.high)
        return corners(np.multiply, self, other, EPSILON)

    def __truediv__(self, other: Interval) -> Interval:
        """Where the divisor ends on zero, the quotient is bounded on one side."""
        low, high = other.low, other.high
        least = np.where((low >= 0) | (high < 0), np.divide(1, high), -np.inf)
        most = np.where((low > 0) | (high <= 0), np.divide(1, low), np.inf)
        return self * outwards(least, most)

    # ---- What Krawczyk's operator needs of stacks of matrices. A vector is a column.

    def centre(self) -> Interval:
        return Interval.point(self.middle)

    def __matmul__(self, other: Interval) -> Interval:
        """In midpoint-radius form (Rump, Fast and parallel interval arithmetic, 1999)."""
        a, b, radius = self.middle, other.middle, other.radius
        error = product_error(a.shape[-1])
        spread = np.abs(a) @ (radius + error * np.abs(b))
        if self.low is not self.high:
            spread += self.radius @ (np.abs(b) + radius)
        return Interval.around(a @ b, spread * (1 + error))

    def approximate_inverse(self) -> Interval:
        return Interval.point(solved(self.middle, self.identity().low[None]))

    def identity(self) -> Interval:
        return Interval.point(np.eye(self.low.shape[-1]))

    def is_inside(self, other: Interval) -> Array:
        return np.asarray(((other.low < self.low) & (self.high < other.high)).all(axis=(-2, -1)))


ONE = Interval.point(np.float64(1))


def product_error(terms: int) -> float:
    """Bounds the relative rounding of a sum of so many products, and of a few operations more."""
    return (terms + 8) * EPSILON


def solved(matrices: Array, sides: Array) -> Array:
    """Approximate solutions, for a preconditioner: a poor one costs time, and never a proof."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:  # one singular matrix spoils the whole stack
        return np.asarray(np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0)) @ sides)


def outwards(low: Number, high: Number, error: float = EPSILON) -> Interval:
    return Interval(low - (abs(low) * error + TINY), high + (abs(high) * error + TINY))


def corners(function: np.ufunc, a: Interval, b: Interval, error: float) -> Interval:
    """The range of a function that is monotone in each argument while the other is held."""
    ends = [(x.low,) if x.low is x.high else (x.low, x.high) for x in (a, b)]
    values = [function(x, y) for x in ends[0] for y in ends[1]]
    return outwards(reduce(np.minimum, values), reduce(np.maximum, values), error)


def krawczyk(residual: Callable[[E], E], jacobian: Callable[[E], E], box: E) -> tuple[E, Any]:
    """K(box), and whether it proves that the box holds exactly one zero of F.

    With c the centre of a box X and C any matrix, K(X) = c - C F(c) + (I - C F'(X)) (X - c) holds
    every zero in X. If it lies in the interior of X, there is exactly one (Krawczyk 1969, Moore
    1977). `residual` encloses F on a box, and `jacobian` F', with NaN unless F is Lipschitz.
    """
    centre, slopes = box.centre(), jacobian(box)
    inverse = slopes.approximate_inverse()
    contraction = slopes.identity() - inverse @ slopes
    image = centre - inverse @ residual(centre) + contraction @ (box - centre)
    return image, image.is_inside(box)
