"""Stepping over a tongue.

Within the tongue p/q the circle is no rotation, and the harmonic q has no solution. A grid that
is too coarse for that harmonic does not see the tongue, and leads to the circles beyond it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from continuation.circles.equations.resolution import (
    GRIDS,
    allowed,
    refined,
    regridded,
    solved,
)
from continuation.circles.equations.system import (
    PARAMETER,
    ROTATION,
    CircleNode,
    circle_of,
    units_of,
)
from continuation.support.arrays import Array

# A leap is narrow if it is this short, or changes the rotation by no more than so many turns.
_LONGEST, _WIDEST = 0.15, 1e-3
# The first try lands this many times as far away as the tongue's middle; each next one doubles.
_FIRST, _TRIES = 2.5, 6
# Nor is the first try shorter than this, in case the coarse grid puts the middle underfoot.
_SHORTEST = 1e-3
# A landing that is further from where it was aimed, as a share of the leap, is another branch.
_LARGEST_DRIFT = 0.25


@dataclass(frozen=True, eq=False)
class Leap:
    node: CircleNode
    fraction: Fraction
    #: The walk could still go on, so only a short leap on no finer a grid is worth trying.
    early: bool = False

    @cached_property
    def _coarse(self) -> CircleNode:
        own = min(2 * self.fraction.denominator, len(self.node.local.circle.series))
        count = max((count for count in GRIDS if count <= own), default=GRIDS[0])
        with suppress(ArithmeticError):
            return regridded(self.node, count, hold=True)
        return regridded(self.node, count)  # next to a fold

    def at(self, value: float) -> CircleNode:
        """The coarse circle at a value of the parameter. Raises ArithmeticError."""
        coarse = self._coarse
        u = coarse.u + coarse.tangent * (value - coarse.u[PARAMETER]) / coarse.tangent[PARAMETER]
        u[PARAMETER] = value
        return self._solved(u, hold=True)

    def _solved(self, u: Array, hold: bool) -> CircleNode:
        coarse = self._coarse
        family = coarse.local.family
        return solved(family, circle_of(family, u), units_of(coarse), coarse.tangent, hold)

    def _lengths(self) -> Iterator[float]:
        coarse = self._coarse
        rate = float(coarse.tangent[ROTATION])
        middle = float(self.fraction - coarse.u[ROTATION]) / rate
        length = max(_FIRST * middle, _SHORTEST)
        for _ in range(2 if self.early else _TRIES):
            if length > _LONGEST and abs(length * rate) > _WIDEST:
                return
            yield length
            length *= 2

    def landing(self) -> tuple[CircleNode, float] | None:
        """The first circle beyond that can be resolved, and its error."""
        try:
            lengths = list(self._lengths())
        except ArithmeticError:
            return None
        family, coarse = self.node.local.family, self._coarse
        low, high = family.vary[family.name]
        most = len(self.node.local.circle.series) * (1 if self.early else 2)
        for length in lengths:
            aim = coarse.u + length * coarse.tangent
            try:
                far = self._solved(aim, hold=False)
                if coarse.length(far.u - aim) > _LARGEST_DRIFT * length:
                    return None
                outside = not low < far.u[PARAMETER] < high
                if outside:
                    far = self.at(min(max(float(far.u[PARAMETER]), low), high))
                node, error = refined(far, outside, most)
            except ArithmeticError:
                continue
            before, after = (n.u[ROTATION] - self.fraction for n in (self.node, node))
            if error <= allowed(node) and before * after < 0 and low <= node.u[PARAMETER] <= high:
                return replace(node, position=self.node.position + length), error
            if outside:
                break
        return None
