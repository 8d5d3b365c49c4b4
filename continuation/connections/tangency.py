"""Homoclinic and heteroclinic tangencies: the folds of the surface of connecting orbits.

Let s be a coordinate that slides the orbit along the manifolds, and let one parameter p follow
while any other is held. A tangency is a zero of the slope dp/ds, so that is the one equation added
to those of the orbit: a minimally augmented system. For a map that is close to a flow, the slope is
tiny all along, and far below what an unsolved orbit would add to it. So it is only ever measured on
solutions. Where it is lost in rounding, the two tangencies of a lobe are one point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from continuation.connections.bvp import LinearizedOrbit, OrbitSystem, connected
from continuation.connections.orbit import OrbitSegment
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.follower import CurveNode
from continuation.solver.newton import NoConvergence
from continuation.solver.tolerances import CONVERGED, NOISE_MARGIN
from continuation.support.arrays import Array, Ranges
from continuation.support.precision import EPSILON, HALF_DIGITS, TINY

# The finite differences of dp/ds are used only where dp/ds is so many times its rounding error.
_ABOVE_ROUNDING = 1e4
# That bound, `Lobe.floor`, is capped here, so that a noisy map's two tangencies are not merged.
_HIGHEST_FLOOR = 1e-5
# At a cusp dp/ds and d2p/ds2 vanish on a deep lobe too. So the derivative of dp/ds by the other
# parameter also counts towards a lobe's depth, divided by this.
_DEEP = 1e3
# dp/ds counts as zero within so many times its rounding error.
_ZERO = 10.0
#: Scaled changes of s: the largest in a finite difference, and in a step of Newton's method.
SMALL_SLIDE, _LONGEST_SLIDE = 1e-3, 0.1


@dataclass(frozen=True, eq=False)
class Lobe:
    """A solution whose held unknowns are an entry of the orbit, then all parameters but one."""

    bvp: OrbitSystem
    local: LinearizedOrbit

    @cached_property
    def free(self) -> int:
        return next(index for index in self.bvp.box if index not in self.local.held)

    @cached_property
    def moves(self) -> Array:
        return np.asarray(self.local.directions / self.local.units[:, None])

    @property
    def slope(self) -> float:
        return float(self.moves[self.free, 0])

    @cached_property
    def errors(self) -> tuple[float, float]:
        return self.local.slope_errors(self.free)

    @property
    def floor(self) -> float:
        """Slopes that stay below this cannot be told from none."""
        rounding, cuts = self.errors
        return max(min(_ABOVE_ROUNDING * rounding, _HIGHEST_FLOOR), NOISE_MARGIN * cuts)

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
        orbit = self.local.orbit
        side = orbit.thin_side
        end = 0 if side == "unstable" else -1
        saddle = orbit.saddles[side]
        points, parameters = np.split(self.local.directions[:, 0], [orbit.points.size])
        move = points.reshape(orbit.points.shape)[end] - saddle.by_parameter @ parameters
        growth = np.abs(move / orbit.units).max() / (orbit.distances[side][end] + TINY)
        return float(2 * math.pi * growth / saddle.rate(side)) + TINY

    def at(self, u: Array, held: list[int], enough: float = EPSILON) -> Lobe:
        return Lobe(self.bvp, self.bvp.solved(u, self.local.orbit, held, enough=enough))

    def gradient(self, expected: Array | None = None) -> Array:
        """Of the slope, by each held unknown. An `expected` one sets the step of the difference."""
        step, enough = EPSILON ** (1 / 3), EPSILON
        if expected is not None:
            steepness = float(np.abs(expected).max()) + TINY
            step = min(max(math.sqrt(self.errors[0] / steepness), HALF_DIGITS), SMALL_SLIDE)
            enough = max(enough, step * min(steepness, 1.0) / _ABOVE_ROUNDING)
        steps = step / np.abs(self.moves).max(axis=0)
        places = self.local.u + (steps * self.local.directions).T
        slopes = np.array([self.at(place, self.local.held, enough).slope for place in places])
        return np.asarray((slopes - self.slope) / steps)

    def visibility(self, gradient: Array) -> float:
        """The amplitude of dp/ds over the lobe, taken as a sine wave, divided by `floor`."""
        steepest = math.hypot(self.slope, gradient[0] / self.frequency)
        return max(steepest, float(np.abs(gradient).max()) / self.frequency / _DEEP) / self.floor


def lobe_of(orbit: OrbitSegment, vary: Ranges, *fixed: str) -> Lobe:
    """A true orbit near a rough one, found by changing the varied parameter that is not `fixed`."""

    def holding(bvp: OrbitSystem) -> list[int]:
        entry = bvp.orbit.entry_near_saddle()
        return [entry, *(bvp.names[name] for name in fixed)]

    local = connected(orbit, vary, holding)
    lobe = Lobe(OrbitSystem(local.orbit, vary), local)
    return lobe.at(local.u, lobe.held[:1] + local.held[1:])


def tip(lobe: Lobe, lower: bool = False) -> tuple[Lobe, Array | None]:
    """The tangency nearest along the surface, and the slope's gradient; None if rounding hides it.

    Of a shallow lobe's two, the `lower` one is that with the lower value of the first parameter.
    """
    gradient = lobe.gradient()
    for _ in range(ITERATIONS):
        lobe = lobe.at(lobe.local.u, lobe.held)
        gradient = lobe.gradient(gradient)
        if lobe.visibility(gradient) < 1:
            return lobe, None
        # Newton's step, shortened so as to be exact for the sine wave that a shallow lobe is.
        bend = math.copysign(1.0, gradient[0])
        if lower:
            first = lobe.free == min(lobe.bvp.box)
            bend = 1.0 if first else -math.copysign(1.0, lobe.moves[lobe.free, 1])
        slide = -math.atan2(bend * lobe.frequency * lobe.slope, bend * gradient[0]) / lobe.frequency
        level = abs(lobe.slope) <= _ZERO * lobe.errors[0] and bend * gradient[0] > 0
        if level or abs(slide) < HALF_DIGITS:
            return lobe, gradient
        slide = min(max(slide, -_LONGEST_SLIDE), _LONGEST_SLIDE)
        lobe = lobe.at(lobe.local.u + slide * lobe.local.directions[:, 0], lobe.local.held)
    raise NoConvergence("the manifolds do not touch there")


@dataclass(frozen=True, eq=False)
class Tangency:
    """The orbit's equations and one more, for the follower."""

    lobe: Lobe
    residual: Array
    #: The last equation's row in the Jacobian matrix.
    row: Array
    gradient: Array | None = None

    @property
    def rounding(self) -> Array:
        return np.append(self.lobe.local.rounding, 0.0)

    def solve(self, row: Array, right_sides: Array) -> Array:
        return self.lobe.local.solve_with(np.array([self.row, row]), right_sides)

    @classmethod
    def of(cls, lobe: Lobe, gradient: Array | None, u: Array, near: Lobe) -> Tangency:
        """Linearized on the surface, but for the unknowns u. Without a gradient: not to slide."""
        local = lobe.local
        if gradient is None:
            row = near.moves[:, 0] / local.units
            return cls(lobe, np.append(local.residual, row @ (u - near.local.u)), row)
        row = np.zeros(len(u))
        row[local.held] = gradient / local.units[local.held]
        slope = lobe.slope if abs(lobe.slope) > _ZERO * lobe.errors[0] else 0.0
        residual = local.residual + local.matrix @ ((u - local.u) / local.units)
        return cls(lobe, np.append(residual, slope), row, gradient=gradient)


class TangencySystem:
    """The curve in two parameters. Whether rounding hides the lobes is passed on from its start."""

    def __init__(self, bvp: OrbitSystem) -> None:
        self.bvp, self.box = bvp, bvp.box

    def evaluate(self, u: Array, sizes: Array, near: CurveNode[Tangency] | None) -> Tangency:
        assert near is not None
        before, expected = near.local.lobe, near.local.gradient
        if expected is None:
            local = self.bvp.linearized(u, before.local.orbit, before.held)
            return Tangency.of(Lobe(self.bvp, local), None, u, before)
        lobe = before.at(u, before.held, before.errors[0])
        return Tangency.of(lobe, lobe.gradient(expected), u, before)

    def measure(self, u: Array, near: object = None) -> tuple[Array, Array]:
        return self.bvp.measure(u)

    def node(self, lobe: Lobe, gradient: Array | None, heading: Array) -> CurveNode[Tangency]:
        """`heading` is a direction in the two parameters."""
        u, units = lobe.local.u, lobe.local.units
        tangency, (sizes, scale) = Tangency.of(lobe, gradient, u, lobe), self.measure(u)
        across = tangency.row @ lobe.local.directions
        tangent = lobe.local.directions @ np.array([-across[1], across[0]])
        tangent *= math.copysign(1.0, (tangent / units**2)[-2:] @ heading)
        tangent /= np.linalg.norm(tangent / scale)
        noise = self.bvp.orbit.steps.noise
        return CurveNode(u, tangent, sizes, scale, tangency, error=lobe.local.error, noise=noise)
