"""Tangencies: where the sheet of connecting orbits folds over the parameters.

Sliding an orbit along the manifolds, with all parameters but one held, changes that one at some
slope, which vanishes at a tangency. For a map that is close to a flow the slope is tiny all along,
far below what an orbit that is not yet solved for would add to it. So it is always measured on the
sheet itself. Where it is lost in rounding, the two tangencies of a lobe are one point, and any
orbit on the sheet stands for them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from continuation.connections.passage import Passage, Sheet
from continuation.solver.follower import NoConvergence, Node
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, TINY

# A slope must be so many times its rounding error for differences of it to steer by, and so many
# times the error from cutting the orbit off, which is smooth.
_ABOVE_ROUNDING, _ABOVE_CUTS = 1e4, 30.0
# Within so many times its rounding error a slope is zero.
_ZERO = 10.0
# The longest difference in the slope, and the first, in units.
_LONGEST_DIFFERENCE, _FIRST_DIFFERENCE = 1e-3, 1e-5
# From anywhere on a lobe to its tip: the most steps, and the longest, in units.
_ITERATIONS, _LONGEST_SLIDE = 30, 0.1


@dataclass(frozen=True, eq=False)
class Lobe:
    """A sheet whose pins are an entry of the orbit, and then all parameters but one."""

    passage: Passage
    sheet: Sheet

    @cached_property
    def free(self) -> int:
        return next(index for index in self.passage.box if index not in self.sheet.pins)

    @cached_property
    def moves(self) -> Array:
        return np.asarray(self.sheet.directions / self.sheet.units[:, None])

    @property
    def slope(self) -> float:
        return float(self.moves[self.free, 0])

    @cached_property
    def errors(self) -> tuple[float, float]:
        return self.sheet.slope_errors(self.free)

    @property
    def floor(self) -> float:
        """Slopes that stay below this cannot be told from none."""
        return max(_ABOVE_ROUNDING * self.errors[0], _ABOVE_CUTS * self.errors[1])

    @property
    def pins(self) -> list[int]:
        """The best ones for orbits near this one."""
        entry = int(np.abs(self.moves[: self.sheet.orbit.points.size, 0]).argmax())
        if len(self.sheet.pins) == 1:
            return [entry]
        return [entry, self.free if abs(self.moves[self.free, 1]) > 1 else self.sheet.pins[1]]

    @property
    def pace(self) -> float:
        """In radians per unit of sliding, if sliding on by a period is a full turn."""
        orbit = self.sheet.orbit
        side = orbit.thin_side
        end = 0 if side == "unstable" else -1
        saddle = orbit.saddles[side]
        points, parameters = np.split(self.sheet.directions[:, 0], [orbit.points.size])
        move = points.reshape(orbit.points.shape)[end] - saddle.by_parameter @ parameters
        growth = np.abs(move / orbit.units).max() / (orbit.distances[side][end] + TINY)
        return float(2 * math.pi * growth / saddle.rate(side)) + TINY

    def at(self, u: Array, pins: list[int]) -> Lobe:
        return Lobe(self.passage, self.passage.solved(u, self.sheet.orbit, pins))

    def gradient(self, expected: Array | None = None) -> Array:
        """Of the slope, by each pin. An `expected` one balances rounding against bending."""
        step = _FIRST_DIFFERENCE
        if expected is not None:
            step = math.sqrt(self.errors[0] / (float(np.abs(expected).max()) + TINY))
        steps = min(max(step, HALF_DIGITS), _LONGEST_DIFFERENCE) / np.abs(self.moves).max(axis=0)
        places = self.sheet.u + (steps * self.sheet.directions).T
        slopes = np.array([self.at(place, self.sheet.pins).slope for place in places])
        return np.asarray((slopes - self.slope) / steps)

    def is_resolved(self, gradient: Array) -> bool:
        return math.hypot(self.slope, float(np.abs(gradient).max()) / self.pace) > self.floor


def tip(lobe: Lobe) -> tuple[Lobe, Array | None]:
    """The tangency nearest along the sheet, and the slope's gradient; None if rounding hides it."""
    gradient = lobe.gradient()
    for _ in range(_ITERATIONS):
        lobe = lobe.at(lobe.sheet.u, lobe.pins)
        gradient = lobe.gradient(gradient)
        if not lobe.is_resolved(gradient):
            return lobe, None
        # Newton's step, shortened so as to be exact for the sine wave that a shallow lobe is.
        slide = -math.atan(lobe.pace * lobe.slope / (gradient[0] + TINY)) / lobe.pace
        if abs(lobe.slope) <= _ZERO * lobe.errors[0] or abs(slide) < HALF_DIGITS:
            return lobe, gradient
        slide = min(max(slide, -_LONGEST_SLIDE), _LONGEST_SLIDE)
        lobe = lobe.at(lobe.sheet.u + slide * lobe.sheet.directions[:, 0], lobe.sheet.pins)
    raise NoConvergence("the manifolds do not touch there")


@dataclass(frozen=True, eq=False)
class Touch:
    """The orbit's equations and one more, for the follower."""

    lobe: Lobe
    residual: Array
    #: The last equation's row in the Jacobian matrix.
    row: Array
    gradient: Array | None = None

    @property
    def rounding(self) -> Array:
        return np.append(self.lobe.sheet.rounding, 0.0)

    def solve(self, row: Array, right_sides: Array) -> Array:
        return self.lobe.sheet.solve_with(np.array([self.row, row]), right_sides)

    @classmethod
    def of(cls, lobe: Lobe, gradient: Array | None, u: Array, near: Lobe) -> Touch:
        """Linearized on the sheet, but for the unknowns u. Without a gradient: not to slide."""
        sheet = lobe.sheet
        if gradient is None:
            row = near.moves[:, 0] / sheet.units
            return cls(lobe, np.append(sheet.residual, row @ (u - near.sheet.u)), row)
        row = np.zeros(len(u))
        row[sheet.pins] = gradient / sheet.units[sheet.pins]
        slope = lobe.slope if abs(lobe.slope) > _ZERO * lobe.errors[0] else 0.0
        residual = sheet.residual + sheet.matrix @ ((u - sheet.u) / sheet.units)
        return cls(lobe, np.append(residual, slope), row, gradient=gradient)


class Tangencies:
    """The curve in two parameters. Whether rounding hides the lobes is passed on from its start."""

    def __init__(self, passage: Passage) -> None:
        self.passage, self.box = passage, passage.box

    def evaluate(self, u: Array, sizes: Array, near: Node[Touch] | None) -> Touch:
        assert near is not None
        before, expected = near.local.lobe, near.local.gradient
        if expected is None:
            sheet = self.passage.sheet(u, before.sheet.orbit, before.pins)
            return Touch.of(Lobe(self.passage, sheet), None, u, before)
        lobe = before.at(u, before.pins)
        return Touch.of(lobe, lobe.gradient(expected), u, before)

    def measure(self, u: Array, near: object = None) -> tuple[Array, Array]:
        return self.passage.measure(u)

    def node(self, lobe: Lobe, gradient: Array | None, heading: Array) -> Node[Touch]:
        """`heading` is a direction in the two parameters."""
        u, units = lobe.sheet.u, lobe.sheet.units
        touch, (sizes, scale) = Touch.of(lobe, gradient, u, lobe), self.measure(u)
        across = touch.row @ lobe.sheet.directions
        tangent = lobe.sheet.directions @ np.array([-across[1], across[0]])
        tangent *= math.copysign(1.0, (tangent / units**2)[-2:] @ heading)
        tangent /= np.linalg.norm(tangent / scale)
        return Node(u, tangent, sizes, scale, touch, error=lobe.sheet.error)
