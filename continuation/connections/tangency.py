"""Homoclinic and heteroclinic tangencies: the folds of the surface of connecting orbits.

Let s be a coordinate that slides the orbit along the manifolds, and let one parameter p follow
while any other is held. A tangency is a zero of the slope dp/ds, so that is the one equation added
to those of the orbit: a minimally augmented system. For a map that is close to a flow, the slope is
tiny all along, and far below what an unsolved orbit would add to it. So it is only ever measured on
solutions. Where it is lost in rounding, the two tangencies of a lobe are one point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation.connections.bvp import LinearizedOrbit, OrbitNode, OrbitSystem, connected
from continuation.connections.orbit import OrbitSegment
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.newton import NoConvergence
from continuation.solver.tolerances import CONVERGED, NOISE_MARGIN
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.precision import EPSILON, HALF_DIGITS, TINY

# `Lobe.floor` is capped here, so that a noisy map's two tangencies are not merged.
_HIGHEST_FLOOR = 1e-5
# At a cusp dp/ds and d2p/ds2 vanish on a deep lobe too. So the derivative of dp/ds by the other
# parameter also counts towards a lobe's depth, divided by this.
_DEEP = 1e3
#: Scaled changes of s: the largest in a finite difference, and in a step of Newton's method.
SMALL_SLIDE, _LONGEST_SLIDE = 1e-3, 0.1


@dataclass(frozen=True, eq=False)
class Lobe:
    """A solution whose held unknowns are an entry of the orbit, then all parameters but one."""

    local: LinearizedOrbit
    #: Of the slope, by each held unknown. None if rounding hides it, or it is not yet measured.
    gradient: Array | None = None

    @classmethod
    def near(cls, orbit: OrbitSegment, vary: Ranges, free: str) -> Lobe:
        """A true orbit near a rough one, found by changing the parameter `free`."""
        lobe = cls(connected(orbit, vary, free))
        return lobe.at(lobe.local.u, lobe.held[:1] + lobe.local.held[1:])

    @cached_property
    def free(self) -> int:
        return next(index for index in self.local.bvp.box if index not in self.local.held)

    @cached_property
    def moves(self) -> Array:
        return np.asarray(self.local.directions / self.local.bvp.units[:, None])

    @property
    def slope(self) -> float:
        return float(self.moves[self.free, 0])

    @cached_property
    def errors(self) -> tuple[float, float]:
        return self.local.slope_errors(self.free)

    @property
    def is_level(self) -> bool:
        return abs(self.slope) <= NOISE_MARGIN * self.errors[0]

    @property
    def floor(self) -> float:
        """Slopes that stay below this cannot be told from none.

        Their finite differences, which have half their digits, would not stand out from rounding.
        """
        rounding, cuts = self.errors
        return max(min(NOISE_MARGIN**2 * rounding, _HIGHEST_FLOOR), NOISE_MARGIN * cuts)

    @property
    def visibility(self) -> float:
        """The amplitude of dp/ds over the lobe, taken as a sine wave, divided by `floor`."""
        gradient = np.zeros(1) if self.gradient is None else self.gradient / self.frequency
        return max(math.hypot(self.slope, gradient[0]), largest(gradient) / _DEEP) / self.floor

    @property
    def is_sharp(self) -> bool:
        """Whether a lobe that the floor hides has tangencies that are one point to many digits."""
        return max(self.local.error, self.floor / self.frequency) < CONVERGED

    @property
    def held(self) -> list[int]:
        """The best unknowns to hold for orbits near this one."""
        entry = int(np.abs(self.moves[: self.local.orbit.points.size, 0]).argmax())
        if len(self.local.held) == 1:
            return [entry]
        return [entry, self.free if abs(self.moves[self.free, 1]) > 1 else self.local.held[1]]

    @property
    def frequency(self) -> float:
        """In radians per unit of sliding, if sliding on by a period is a full turn."""
        return 2 * math.pi * self.local.orbit.sliding(self.local.directions[:, 0])

    def at(self, u: Array, held: list[int], enough: float = EPSILON) -> Lobe:
        return Lobe(self.local.bvp.solved(u, self.local.orbit, held, enough=enough))

    def slid(self, way: float) -> Lobe:
        return self.at(self.local.u + way * self.local.directions[:, 0], self.local.held)

    def with_gradient(self, expected: Array | None) -> Lobe:
        """An `expected` gradient sets the step of the difference."""
        step, enough = math.cbrt(EPSILON), EPSILON
        if expected is not None:
            steepness = largest(expected) + TINY
            step = min(max(math.sqrt(self.errors[0] / steepness), HALF_DIGITS), SMALL_SLIDE)
            enough = max(enough, step * min(steepness, 1.0) / NOISE_MARGIN**2)
        steps = step / np.abs(self.moves).max(axis=0)
        places = self.local.u + (steps * self.local.directions).T
        slopes = np.array([self.at(place, self.local.held, enough).slope for place in places])
        return replace(self, gradient=(slopes - self.slope) / steps)

    def tip(self, lower: bool = False) -> Lobe:
        """The tangency nearest along the surface.

        Of a shallow lobe's two, the `lower` has the lower value of the first parameter.
        """
        lobe, gradient = self, self.with_gradient(None).gradient
        for _ in range(ITERATIONS):
            lobe = lobe.at(lobe.local.u, lobe.held).with_gradient(gradient)
            if (gradient := lobe.gradient) is None or lobe.visibility < 1:
                return Lobe(lobe.local)
            # Newton's step, shortened so as to be exact for the sine wave that a shallow lobe is.
            bend, frequency = math.copysign(1.0, gradient[0]), lobe.frequency
            if lower:
                first = lobe.free == min(lobe.local.bvp.box)
                bend = 1.0 if first else -math.copysign(1.0, lobe.moves[lobe.free, 1])
            way = -math.atan2(bend * frequency * lobe.slope, bend * gradient[0]) / frequency
            if (lobe.is_level and bend * gradient[0] > 0) or abs(way) < HALF_DIGITS:
                return lobe
            lobe = lobe.slid(min(max(way, -_LONGEST_SLIDE), _LONGEST_SLIDE))
        raise NoConvergence("the manifolds do not touch there")


class Tangency:
    """The orbit's equations and one more, linearized at a lobe but for the unknowns u.

    Where rounding hides the lobe, the last equation keeps it from sliding away from `near`.
    """

    def __init__(self, lobe: Lobe, u: Array, near: Lobe) -> None:
        self.lobe, local, units = lobe, lobe.local, lobe.local.bvp.units
        self.orbit, self.rounding = local.orbit, np.append(local.rounding, 0.0)
        if lobe.gradient is None:
            self.row = near.moves[:, 0] / units
            self.residual = np.append(local.residual, self.row @ (u - near.local.u))
        else:
            self.row = np.zeros(len(u))
            self.row[local.held] = lobe.gradient / units[local.held]
            residual = local.residual + local.terms(u - local.u).sum(axis=1)
            self.residual = np.append(residual, 0.0 if lobe.is_level else lobe.slope)

    def solve(self, row: Array, right_sides: Array) -> Array:
        return self.lobe.local.solve(np.array([self.row, row]), right_sides)


class TangencySystem(OrbitSystem):
    """The curve in two parameters. Whether rounding hides the lobes is passed on from its start."""

    def evaluate(self, u: Array, sizes: Array, near: OrbitNode | None) -> Tangency:
        assert near is not None
        before: Lobe = near.local.lobe
        if before.gradient is None:
            return Tangency(Lobe(self.linearized(u, before.local.orbit, before.held)), u, before)
        lobe = before.at(u, before.held, before.errors[0])
        return Tangency(lobe.with_gradient(before.gradient), u, before)

    def node_at(self, lobe: Lobe, heading: Array) -> OrbitNode:
        """`heading` is a direction in the two parameters."""
        local, tangency = lobe.local, Tangency(lobe, lobe.local.u, lobe)
        across = tangency.row @ local.directions
        tangent = local.directions @ np.array([-across[1], across[0]])
        tangent *= math.copysign(1.0, (tangent / self.units**2)[-2:] @ heading)
        return replace(self.node(local, tangent), local=tangency)
