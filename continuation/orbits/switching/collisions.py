"""The cycles that are born at a border collision.

Each visits the two sides of the border in some order. Next to the collision both pieces are
linear, so every order has one cycle; it is real on the side of the parameter, if there is one,
where each of its points lies in the piece that the order gives it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import Cycle
from continuation.orbits.departure import Departure, oriented, unoriented
from continuation.orbits.points.kinds import NoOtherBranch
from continuation.orbits.searching.identity import period_of
from continuation.orbits.switching.routes import fixed_points
from continuation.orbits.systems.fixed_points import FixedPoints, MapNode
from continuation.orbits.tracing import Route
from continuation.solver.tolerances import BESIDE
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import InputError
from continuation.support.precision import HALF_DIGITS

# `depth` tries the periods up to this one, and twice the orbit's own however long that is.
_SMALL_PERIOD = 5
# The first step, which is clear of the rounding of the boundary functions.
_FIRST_STEP = 10 * BESIDE


def small_periods(point: Point) -> range:
    own = period_of(point)
    return range(2 * own, max(_SMALL_PERIOD, 2 * own) + 1, own)


def born_at_collision(point: Point, period: int, vary: Ranges) -> list[Route]:
    """A route for each cycle of this least period. Raises NoOtherBranch if there is none."""
    own = period_of(point)
    if period % own or period == own:
        raise NoOtherBranch(
            f"The orbit at {point.label} has period {own}, so a cycle that is born there has "
            f"period {2 * own}, {3 * own} or a higher multiple, and not `iterate` = {period}."
        )
    if period // own > limits.COLLISION_PERIOD:
        raise InputError(
            f"At a border collision `iterate` is limited to {limits.COLLISION_PERIOD} times the "
            "orbit's period. Start a longer cycle from a simulation."
        )
    sides = _sides(point, vary)
    routes = [
        route
        for other in sides[1:]
        for order in _orders(period // own)
        for route in _cycle([(sides[0], other)[side] for side in order], point, vary)
    ]
    if not routes:
        (name,) = vary
        raise NoOtherBranch(
            f"No {period}-cycle is born at {point.label} as {name} varies: in no order of the two "
            "sides do all its points lie where they should. A `box` finds those born elsewhere."
        )
    return routes


class _Side:
    """One piece of the map, linearized at the collision."""

    def __init__(self, piece: Map, x: Array, point: Point, vary: Ranges) -> None:
        self.piece, self.x = piece, x
        system = FixedPoints(piece, len(x), point.parameters, vary)
        self.node = node = unoriented(system, system.join(x, point.parameters), point.sizes)
        self.local = node.local.map
        values, gradients = system.boundary_gradients(node.u, node.sizes)
        #: The gradients of the boundary functions that vanish here.
        self.walls = gradients[np.abs(values) <= BESIDE * (np.abs(gradients) @ node.sizes)]
        free = self.local.dimension
        self.is_continuous = (np.abs(node.local.residual) <= BESIDE * node.sizes[:-1])[:free].all()


def _sides(point: Point, vary: Ranges) -> list[_Side]:
    """The orbit's own piece, and then each that meets it here without a jump."""
    map, x, p = point.map, np.array(point.state), point.parameters
    advice = "Search next to it with `box` and `iterate`."
    if not point.boundaries or not isinstance(map.cycle([x, x], p).map, Cycle):
        raise NoOtherBranch(
            f"The cycles born at {point.label} are found from the formulas on the two sides of a "
            f"border, which this map does not give. {advice}"
        )
    sides = [_Side(map, x, point, vary)]
    for piece, state, _ in map.successors(x, p, point.boundaries):
        with suppress(ArithmeticError):
            side = _Side(piece, np.asarray(state, dtype=float), point, vary)
            if len(state) == len(x) and side.is_continuous:
                sides.append(side)
    if len(sides) == 1:
        raise NoOtherBranch(
            f"The map jumps or ends at {point.label}, so no cycle grows out of it. {advice}"
        )
    return sides


def _orders(length: int) -> Iterator[tuple[int, ...]]:
    """Each cyclic order of two sides that does not repeat a shorter one, once."""
    for order in product((0, 1), repeat=length):
        if all(order < order[shift:] + order[:shift] for shift in range(1, length)):
            yield order


def _cycle(sides: Sequence[_Side], point: Point, vary: Ranges) -> Iterator[Route]:
    """The route of the cycle that visits the sides in this order, if it is real."""
    for direction in _real_directions(sides):
        map, x = _joined(sides)
        make = fixed_points(vary)
        system = make(map, x, point.parameters)
        sizes = np.concatenate([side.node.sizes[:-1] for side in sides])
        node: MapNode = unoriented(system, system.join(x, point.parameters), sizes)
        departure = Departure(system, oriented(node, direction), _FIRST_STEP, True)
        yield Route(departure, make, born=True, both_ways=False)


def _joined(sides: Sequence[_Side]) -> OnMap:
    stages: list[Map] = []
    for side in sides:
        stages += side.piece.stages if isinstance(side.piece, Cycle) else [side.piece]
    x = np.concatenate([side.x for side in sides])
    return Cycle.through(stages, np.split(x, len(stages)))


def _real_directions(sides: Sequence[_Side]) -> Iterator[Array]:
    """The tangent of the linear cycle, pointing to where it is real."""
    count, length, free = len(sides), len(sides[0].x), sides[0].local.dimension
    # Unknowns: the change in each point, then in the parameter.
    matrix = np.zeros((count * length, count * length + 1))
    for k, side in enumerate(sides):
        rows, following = slice(k * length, (k + 1) * length), (k + 1) % count * length
        matrix[rows, rows], matrix[rows, -1:] = side.local.matrix, side.local.by_parameter
        matrix[rows, following : following + free] -= np.eye(length, free)
    sizes = np.concatenate([*(side.node.sizes[:-1] for side in sides), sides[0].node.scale[-1:]])
    scaled = matrix * sizes
    _, singular, right = np.linalg.svd(scaled / np.abs(scaled).max(axis=1, keepdims=True))
    if singular[-1] < HALF_DIGITS:
        return
    tangent = right[-1] * sizes
    margins = np.concatenate(
        [
            side.walls
            @ np.append(tangent[k * length : (k + 1) * length], tangent[-1])
            / (np.abs(side.walls) @ side.node.sizes)
            for k, side in enumerate(sides)
        ]
    )
    for sign in (1, -1):
        if (sign * margins > HALF_DIGITS).all():
            yield sign * tangent
