"""The cycles that are born at a border collision.

Each visits the two sides of the border in some order. Next to the collision both pieces are
linear, so every order has one cycle; it is real on the side of the parameter, if there is one,
where each of its points lies in the piece that the order gives it. A function that does not tell
its pieces is searched instead, in a small box just beside the collision.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from continuation.branch import Point
from continuation.maps.angles import periods
from continuation.maps.base import Map
from continuation.maps.cycle import Cycle
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.kinds import NoOtherBranch
from continuation.periodic.searching.box import Box
from continuation.periodic.searching.identity import period_of
from continuation.periodic.searching.multistart import find_orbits
from continuation.periodic.starts import OrbitStart, first_node, oriented, unoriented
from continuation.periodic.switching.codim1 import SEPARATION, fixed_points, newborn
from continuation.periodic.switching.corners import at_border, has_own_cycles, leaving, real_senses
from continuation.periodic.switching.symmetry import PARALLEL
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support import limits
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.errors import InputError
from continuation.support.linear import equilibrated, shooting_matrix
from continuation.support.precision import HALF_DIGITS

# `depth` tries the periods up to this one, and twice the orbit's own however long that is.
_SMALL_PERIOD = 5
# A search looks `SEPARATION` of the range away, in a box that reaches this share of the sizes.
_REACH = 0.01


def small_periods(point: Point) -> range:
    period = period_of(point)
    # A map that makes its own cycles has one stage however long they are.
    length = max([period, *map(len, point.phases.values())])
    return range(2 * period, max(_SMALL_PERIOD // length, 2) * period + 1, period)


def born_at_collision(point: Point, period: int, vary: Ranges) -> list[BranchStart]:
    """A start for each cycle of this least period. Raises NoOtherBranch if there is none."""
    shortest = period_of(point)
    if period % shortest or period == shortest:
        raise NoOtherBranch(
            f"The orbit at {point.label} has period {shortest}, so a cycle that is born there has "
            f"period {2 * shortest} or a higher multiple, and not `iterate` = {period}."
        )
    if period // shortest > limits.COLLISION_PERIOD:
        raise InputError(
            f"At a border collision `iterate` is limited to {limits.COLLISION_PERIOD} times the "
            "orbit's period. Start a longer cycle from a simulation."
        )
    if point.boundaries and has_own_cycles(point.map):
        starts = list(leaving(point, period // shortest, vary))
    elif point.boundaries:
        first, *others = _sides(point, vary)
        starts = [
            start
            for other in others
            for order in _orders(period // shortest)
            for start in _cycle([(first, other)[side] for side in order], point, vary)
        ]
    else:
        starts = list(_searched(point, period // shortest, vary))
    if not starts:
        (name,) = vary
        raise NoOtherBranch(
            f"No {period}-cycle is born at {point.label} as {name} varies: in no order of the two "
            "sides do all its points lie where they should. A `box` finds those born elsewhere."
        )
    return starts


class _Side(NamedTuple):
    """One piece of the map, linearized at the collision."""

    piece: Map
    node: MapNode
    #: The gradients of the boundary functions that vanish here.
    borders: Array


def _sides(point: Point, vary: Ranges) -> list[_Side]:
    """The orbit's piece, and then each that meets it here without a jump."""
    map, x, p = point.map, np.array(point.state), point.parameters

    def side(piece: Map, state: Array) -> _Side:
        _, node, _, borders = at_border(piece, state, p, vary, sizes=point.sizes)
        return _Side(piece, node, borders)

    sides = [side(map, x)]
    for piece, state, _ in map.successors(x, p, point.boundaries):
        with suppress(ArithmeticError):
            node = (other := side(piece, state)).node
            jumps = (node.local.residual / node.sizes[:-1])[: node.local.map.dimension]
            if len(state) == len(x) and largest(jumps) <= SINGULAR_RADIUS:
                sides.append(other)
    if len(sides) == 1:
        raise NoOtherBranch(
            f"The map jumps or ends at {point.label}, so no cycle grows out of it. "
            "Search next to it with `box` and `iterate`."
        )
    return sides


def _orders(length: int) -> Iterator[tuple[int, ...]]:
    """Each cyclic order of two sides that does not repeat a shorter one, once."""
    for order in product((0, 1), repeat=length):
        if all(order < order[shift:] + order[:shift] for shift in range(1, length)):
            yield order


def _cycle(sides: Sequence[_Side], point: Point, vary: Ranges) -> Iterator[BranchStart]:
    """The start of the cycle that visits the sides in this order, if it is real."""
    locals = [side.node.local.map for side in sides]
    shooting = shooting_matrix(np.array([local.matrix for local in locals]), locals[0].dimension)
    # Unknowns: the change in each point, then in the parameter.
    matrix = np.hstack([shooting, np.vstack([local.by_parameter for local in locals])])
    sizes = np.concatenate([*(side.node.sizes[:-1] for side in sides), sides[0].node.scale[-1:]])
    _, singular, right = np.linalg.svd(equilibrated(matrix, sizes)[0])
    tangent = right[-1] * sizes
    moves = zip(sides, tangent[:-1].reshape(len(sides), -1), strict=True)
    slopes = np.concatenate([side.borders @ np.append(move, tangent[-1]) for side, move in moves])
    for sign in real_senses(slopes, may_stay=False) if singular[-1] >= HALF_DIGITS else ():
        stages = [stage for side in sides for stage in side.piece.capabilities.stages]
        x = np.concatenate([local.x for local in locals])
        system = FixedPoints(Cycle(stages, len(x) // len(stages)), len(x), point.parameters, vary)
        node = unoriented(system, system.join(x, point.parameters), sizes[:-1])
        yield newborn(system, node, sign * tangent, SEPARATION)


def _searched(point: Point, count: int, vary: Ranges) -> Iterator[BranchStart]:
    """The cycles that pass the collision so many times, found on either side of it."""
    ((name, (low, high)),) = vary.items()
    map, x, make = point.map, np.array(point.state), fixed_points(vary)
    box = Box(x - _REACH * point.sizes, x + _REACH * point.sizes, periods(map, len(x)))
    remark = f"Found by searching beside {point.label}, which is no proof that there is no other."
    for side in (1, -1):
        p = {**point.parameters, name: point.parameters[name] + side * SEPARATION * (high - low)}
        for orbit in find_orbits(map, p, box, count).orbits if low < p[name] < high else ():
            system, sizes = make(orbit.map, orbit.state, p), np.tile(point.sizes, count)
            node = first_node(system, system.join(orbit.state, p), sizes)
            origin = unoriented(system, system.join(np.tile(x, count), point.parameters), sizes)
            outward = oriented(node, node.u - origin.u)
            if abs(outward.tangent @ node.normal) > PARALLEL:  # it leads back to the collision
                first = OrbitStart(system, node if side > 0 else node.reversed())
                yield BranchStart(
                    first, make, born=True, both_ways=False, origin=origin, remarks=(remark,)
                )
