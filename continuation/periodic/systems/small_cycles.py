"""Defining systems for cycles that have only just left a shorter orbit, and are nearly degenerate.

At the amplitude r, the fold condition g of a q-cycle in an Arnold tongue is of order r^(q-2), so
near the tip rounding decides the cycle's phase. There the condition is replaced by

    g(u) + w(u) <row, u - tip> = 0,

a penalty on leaving one phase, whose weight w fades to zero where g can be resolved. The cycles
stay exact, and the parameters move by less than the tongue's width.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.periodic.systems.bifurcations import CriticalMultiplier
from continuation.periodic.systems.fixed_points import (
    Evaluation,
    FixedPoints,
    MapNode,
    fixed_point_rows,
)
from continuation.solver.newton import newton
from continuation.solver.tolerances import CONVERGED, LARGEST_ERROR
from continuation.support.arrays import Array
from continuation.support.linear import equilibrated
from continuation.support.precision import EPSILON, ROUNDING

# A fold's condition that changes more slowly with the phase than this needs exact cycles, and so
# does any curve until it has come this far from the point at which it is born.
_FLAT = 0.02
# The penalty's weight grows like 1/r^2 towards the tip, up to this.
_HEAVIEST = 1e4
#: Its slope is so many times that of g where it ends, so that their sum is monotonic.
PENALTY = 3


class Pinned(FixedPoints):
    """In two parameters, the fixed points with row @ (u - through) = 0."""

    def __init__(self, free: FixedPoints, row: Array, through: Array) -> None:
        super().__init__(free.map, free.length, free.parameters, free.vary)
        self.scaling, self.row, self.through = copy(free.scaling), row, through

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        residual = np.append(base.residual, self.row @ (u - self.through))
        return Evaluation(residual, base.map, sizes, conditions=self.row[None])


class Newborn(CriticalMultiplier):
    """A bifurcation of cycles that sets out from the shorter orbit.

    There its condition is far smaller than what a slightly wrong cycle adds to it. So that is
    taken on the nearest exact cycle, with second derivatives that are always fresh.
    """

    def __init__(self, free: FixedPoints, multiplier: complex) -> None:
        super().__init__(free.map, free.length, free.parameters, free.vary, multiplier)
        self.scaling = copy(free.scaling)

    def is_delicate(self, near: MapNode) -> bool:
        return near.position < _FLAT

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        if near is None or not self.is_delicate(near):
            return super().evaluate(u, sizes, near)
        exact, self._kept = self._nearest_cycle(u, near), None
        local = super().evaluate(exact, sizes, near)
        return replace(local, residual=local.residual + local.dense() @ (u - exact))

    def _nearest_cycle(self, u: Array, near: MapNode) -> Array:
        """By the Gauss-Newton method, whose next correction would be the square of the last."""
        sizes = near.sizes[: self.width]

        def correction(u: Array) -> tuple[Array, None]:
            local = FixedPoints.evaluate(self, u, near.sizes, near)
            rows, units = equilibrated(fixed_point_rows(local.map), sizes)
            step = np.linalg.lstsq(rows, local.residual / units, rcond=None)[0]
            return np.append(step * sizes, u[self.width :] * 0), None

        tolerance = max(math.sqrt(ROUNDING), near.noise)
        return newton(correction, u, near.sizes, tolerance=tolerance, noise=near.largest_error).x


@dataclass(frozen=True)
class Tongue:
    """What the edges of one rotation number share."""

    #: Each is the shorter orbit, as a cycle.
    tips: list[MapNode]
    #: Each tip that an edge has set out from.
    left: list[MapNode] = field(default_factory=list)
    #: Each tip that an edge has ended on, with the node that it came from.
    arrivals: list[tuple[MapNode, MapNode]] = field(default_factory=list)
    #: Where an edge has stopped, to leave the rest of a loop to the other.
    meetings: list[MapNode] = field(default_factory=list)


@dataclass(frozen=True)
class PhasePenalty:
    """The penalty on the part of a tongue that lies within `length` of a tip."""

    tip: MapNode
    length: float
    #: The cycles of one phase have row @ (u - tip.u) = 0. Its length is the penalty's.
    row: Array

    def term(self, u: Array) -> tuple[float, Array]:
        """The term w <row, u - tip> with w = (1 - r^2)^3 / r^2, and its gradient."""
        reach = self.tip.scale * self.length
        away, offset = (u - self.tip.u) / reach, float(self.row @ (u - self.tip.u))
        square = float(away @ away)
        left, near = max(1 - square, 0.0), 1 / (square + 1 / _HEAVIEST)
        weight = left**3 * near
        slope = -3 * left**2 * near - weight * near
        return weight * offset, weight * self.row + 2 * slope * offset * away / reach


class TongueEdge(Newborn):
    """Folds of a cycle whose phase hardly matters, as in a narrow Arnold tongue."""

    def __init__(
        self, free: FixedPoints, tongue: Tongue, penalty: PhasePenalty | None = None
    ) -> None:
        """Without a penalty it sets out from any fold of a cycle, in a tongue or not."""
        super().__init__(free, 1 + 0j)
        self.tongue, self.origin = tongue, penalty and penalty.tip
        #: The other edge from this tip has yet to be followed.
        self.is_first = all(tip is not self.origin for tip in tongue.left)
        #: Each with the position at which it begins. An edge can return at another phase.
        self._penalties: list[tuple[float, PhasePenalty]] = []
        if penalty is not None:
            tongue.left.append(penalty.tip)
            self._penalties.append((-math.inf, penalty))

    def is_delicate(self, near: MapNode) -> bool:
        is_young = self.origin is not None and super().is_delicate(near)
        return is_young or abs(_slope(near)) < _FLAT / 2

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        local = super().evaluate(u, sizes, near)
        matrix, residual = local.dense(), local.residual
        if penalty := self._penalty_at(near.position if near else 0.0):
            term, gradient = penalty.term(u)
            residual[-1] += term
            matrix[-1] += gradient
        return local

    def confirm(self, node: MapNode) -> None:
        super().confirm(node)
        # The walk may have gone back, or set out in its other direction.
        self._penalties = [
            (entry, penalty) for entry, penalty in self._penalties if entry <= node.position
        ]

    def _penalty_at(self, position: float) -> PhasePenalty | None:
        for entry, penalty in reversed(self._penalties):
            if entry <= position < max(entry, 0.0) + 2 * penalty.length:
                return penalty
        return None

    def is_held(self, u: Array) -> bool:
        """Whether a penalty holds the phase here."""
        return any(each.tip.length(u - each.tip.u) < each.length for _, each in self._penalties)

    def tip_ahead(self, node: MapNode) -> MapNode | None:
        """The nearest of those that the edge is heading for."""
        tips = [tip for tip in self.tongue.tips if len(tip.u) == len(node.u)]
        ahead = [tip for tip in tips if (tip.u - node.u) @ node.normal > 0]
        return min(ahead, key=lambda tip: node.length(tip.u - node.u), default=None)

    def has_closed(self, node: MapNode) -> bool:
        """Whether the tongue has opened, and is now too narrow to resolve again."""
        if self._penalty_at(node.position) or abs(_slope(node)) > _FLAT / 2:
            return False
        # Not the slope alone, which also vanishes at a cusp.
        last_row = np.eye(len(node.u))[:, -2:-1]
        shift = node.local.solve(node.normal, last_row)[:, 0] / node.sizes
        return bool(np.linalg.norm(shift) * node.local.condition_size * self._strength(node) > 1)

    def hold_phase(self, node: MapNode, tip: MapNode) -> None:
        """Apply a penalty from here to a tip."""
        assert node.local.borders is not None
        phase = np.append(node.local.borders[0], np.zeros(len(self.varied)))
        away = (node.u - tip.u) / node.sizes
        phase -= away * (away @ phase) / (away @ away)
        row = math.copysign(self._strength(node), _slope(node)) * phase / node.sizes
        self._penalties.append((node.position, PhasePenalty(tip, tip.length(node.u - tip.u), row)))

    def _strength(self, node: MapNode) -> float:
        count = self.map.capabilities.period
        return PENALTY * count * least_singular_value((self.origin or node).local.map)


def least_singular_value(local: Linearization) -> float:
    """The smallest singular value of J - E with which rounding still lets a fold be placed."""
    offset = max(np.abs(local.x / local.sizes[: len(local.x)]).max(), 1.0)
    return float(offset * max(EPSILON / CONVERGED, local.derivative_error(1) / LARGEST_ERROR))


def scaled_shift(local: Linearization) -> Array:
    """J - E, in the units of the defining systems."""
    return np.asarray(local.shifted(1.0) * local.sizes[: len(local.x)] / local.row_units[:, None])


def bordered_sign(local: Evaluation) -> float:
    """The fold's condition is det(J - E) over a determinant that has this sign."""
    assert local.borders is not None
    bordered = np.zeros((len(local.map.x) + 1,) * 2)
    bordered[:-1, :-1] = scaled_shift(local.map)
    bordered[-1, :-1], bordered[:-1, -1] = local.borders
    return float(np.linalg.slogdet(bordered)[0])


def _slope(node: MapNode) -> float:
    """How fast the last equation changes with the phase, beside its whole gradient."""
    assert node.local.borders is not None
    phase, gradient = node.local.borders[0], node.local.dense()[-1] * node.sizes
    return float(gradient[: len(phase)] @ phase / np.linalg.norm(gradient))
