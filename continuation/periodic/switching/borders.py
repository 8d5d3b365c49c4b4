"""Leaving a border: along its curve, onto another piece, or along the cycles born on it.

A cycle that is born visits the two sides of the border in some order. Next to the collision both
pieces are linear, so every order has one branch. It is real if it has a direction in which all
its vanishing boundary functions grow. A map that makes its own cycles offers them as successors.
A function that does not tell its pieces is searched, in a small box just beside the collision.

A whole branch may lie on a border. The map then has at most one derivative along it, and the
normal form at a multiplier -1 is u -> -(1 + a p) u + b u |u|: its cycle leaves at an angle, and
the side on which it does gives the criticality.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from continuation.branch import Branch, Point
from continuation.maps.angles import periods
from continuation.maps.base import Map
from continuation.maps.cycle import Cycle
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.kinds import NoOtherBranch
from continuation.periodic.searching.box import Box
from continuation.periodic.searching.identity import period_of
from continuation.periodic.searching.multistart import find_orbits
from continuation.periodic.starts import (
    OrbitStart,
    first_node,
    heading_inward,
    neighbours,
    oriented,
    unoriented,
)
from continuation.periodic.switching.codim1 import (
    SEPARATION,
    curve_through,
    fixed_points,
    newborn,
    tangents,
)
from continuation.periodic.switching.symmetry import PARALLEL
from continuation.periodic.systems.bifurcations import OnBoundary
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
_ON_A_CORNER = (
    "The orbit lies on a corner throughout, so its map has only one derivative. It has no "
    "normal-form coefficients; the criticality of a PD or PF is that of the branch that leaves it."
)


def across(point: Point, vary: Ranges) -> list[BranchStart]:
    """The orbit of another piece of the map that a branch ends on."""
    make = fixed_points(vary)
    if point.unstable_before is not None and point.unstable_after is not None:
        raise NoOtherBranch(
            f"The branch already goes on through {point.label}, and no other orbit is known to "
            "start there. Vary two parameters to follow the curve of this boundary."
        )
    x, p = np.array(point.state), point.parameters
    for first, _ in neighbours(point.map, x, p, point.boundaries, make, point.sizes):
        return [BranchStart(first, make, born=True, both_ways=False)]
    raise NoOtherBranch(
        f"No other orbit meets the branch at {point.label}: as far as rounding shows, no "
        "neighbouring map holds one. Vary two parameters to follow the curve of this boundary."
    )


def is_branch_point(point: Point) -> bool:
    """An orbit crosses an invariant edge of the domain only at a branch point."""
    formulas, gap = point.map.capabilities.formulas, np.abs(point.multipliers - 1).min(initial=1)
    return bool(point.boundaries and formulas and formulas.domain and gap < SINGULAR_RADIUS)


def curve_of(point: Point, vary: Ranges) -> list[BranchStart]:
    """Of a boundary event. On a map that has taken over, its function may have another name."""

    def make(map: Map, x: Array, p: Mapping[str, float]) -> FixedPoints:
        system = FixedPoints(map, len(x), p, vary)
        u, name = system.join(x, p), point.boundaries[0]
        names = system.boundary_names(u)
        if map is not point.map and names:
            sizes = unoriented(system, u).sizes
            values, gradients = system.boundary_gradients(u, sizes)
            zero = np.abs(values) <= SINGULAR_RADIUS * (np.abs(gradients) @ sizes)
            alike = [n for n in np.array(names)[zero] if map.boundary_type([n]) == point.type]
            name = name if name in alike or not alike else alike[0]
        if name not in names:
            raise ArithmeticError("this map has no such boundary")
        return OnBoundary(map, len(x), p, vary, names.index(name))

    return [curve_through(point, None, make, vary)]


def _has_own_cycles(map: Map) -> bool:
    """Whether its cycles are not the framework's, which list their points one after another."""
    return map.capabilities.has_cycle and not map.capabilities.is_cycle


def _at_border(
    map: Map,
    x: Array,
    p: Mapping[str, float],
    vary: Ranges,
    within: float = SINGULAR_RADIUS,
    sizes: Array | None = None,
) -> tuple[FixedPoints, MapNode, list[str], Array]:
    """A node at x, and the names and gradients of the boundary functions that vanish there.

    Each gradient is divided by its function's change over the node's sizes.
    """
    system = FixedPoints(map, len(x), p, vary)
    node = unoriented(system, system.join(x, p), sizes)
    values, gradients = system.boundary_gradients(node.u, node.sizes)
    units = np.abs(gradients) @ node.sizes
    vanish = np.abs(values) < within * units
    names = list(compress(system.boundary_names(node.u), vanish))
    return system, node, names, gradients[vanish] / units[vanish, None]


def _real_senses(slopes: Array, may_stay: bool) -> list[int]:
    """The senses of a tangent in which the vanishing boundary functions, with these slopes, grow.

    With `may_stay`, some points of the cycle may remain on the border.
    """
    least, most = (-HALF_DIGITS, SINGULAR_RADIUS) if may_stay else (HALF_DIGITS, HALF_DIGITS)
    return [s for s in (1, -1) if (s * slopes > least).all() and (s * slopes > most).any()]


def leaving(point: Point, vary: Ranges, count: int = 2) -> Iterator[BranchStart]:
    """The real cycles that pass this point's border so many times."""
    p = point.parameters
    longer, state = point.map.cycle([np.array(point.state)] * count, p)
    for map, x, _ in longer.successors(state, p, _at_border(longer, state, p, vary)[2]):
        if _has_own_cycles(map) and map.shorter(x, p):
            continue
        system, node, _, gradients = _at_border(map, x, p, vary)
        rows = tangents(node, SINGULAR_RADIUS)
        real = [(s, row) for row in rows for s in _real_senses(gradients @ row, may_stay=True)]
        for sign, row in sorted(real, key=lambda found: -found[0]):
            # A function with no slope, as at a grazing, may still fall with the step's square.
            heading = oriented(node, sign * row)
            with suppress(ArithmeticError):
                if heading_inward(system, heading) is heading:
                    yield newborn(system, node, sign * row, SEPARATION)


# The cycles that are born at a collision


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
    if point.boundaries and _has_own_cycles(point.map):
        starts = list(leaving(point, vary, period // shortest))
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
        _, node, _, borders = _at_border(piece, state, p, vary, sizes=point.sizes)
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
    for sign in _real_senses(slopes, may_stay=False) if singular[-1] >= HALF_DIGITS else ():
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


# A branch that lies on a border


def _is_on_corner(point: Point, vary: Ranges) -> bool:
    """Whether the orbit lies on a border with another piece of the map beyond it."""
    map, x, p = point.map, np.array(point.state), point.parameters
    if point.circle or not map.boundaries(x, p):
        return False
    try:
        names = _at_border(map, x, p, vary, HALF_DIGITS)[2]
    except ArithmeticError:
        return False
    return bool(names and map.boundary_type(names)) and any(map.successors(x, p, names))


def marked(branch: Branch) -> Branch:
    """If it lies on a corner throughout: without the normal forms of one side, and saying so."""
    regular = [point for point in branch.points if not point.label]
    if branch.curve in branch.boundary_types or len(regular) <= 2:
        return branch
    # By distance in the parameters, if they move: rows may crowd next to a border.
    places = [[q.parameters[k] / (b - a) for k, (a, b) in branch.vary.items()] for q in regular]
    lengths = np.cumsum(np.abs(np.diff(places, axis=0)).sum(axis=1) + HALF_DIGITS)
    thirds = [regular[k + 1] for k in np.searchsorted(lengths, lengths[-1] * np.array([1, 2]) / 3)]
    if not all(_is_on_corner(point, branch.vary) for point in thirds):
        return branch
    points = tuple(
        replace(point, coefficient=math.nan, criticality=_criticality(branch, k))
        if point.criticality and _is_on_corner(point, branch.vary)
        else point
        for k, point in enumerate(branch.points)
    )
    return replace(branch, points=points, remarks=(*branch.remarks, _ON_A_CORNER))


def doubles_on_corner(point: Point, vary: Ranges) -> bool:
    """Whether a multiplier -1 is the critical one, of an orbit that lies on a corner."""
    is_simple = np.count_nonzero(np.abs(point.multipliers + 1) < SINGULAR_RADIUS) == 1
    return point.type in ("PD", "PF") and is_simple and _is_on_corner(point, vary)


def _criticality(branch: Branch, row: int) -> str:
    point, vary = branch.points[row], branch.vary
    if len(vary) > 1 or not doubles_on_corner(point, vary):
        return ""
    (name,) = vary
    before, after = branch.points[max(row - 1, 0)], branch.points[: row + 2][-1]
    # Positive in the direction of the parameter in which the orbit gains an unstable multiplier.
    losing = (after.parameters[name] - before.parameters[name]) * (after.unstable - before.unstable)
    sides = {np.sign(losing * start.first.node.tangent[-1]) for start in leaving(point, vary)}
    return "supercritical" if sides == {1} else "subcritical" if sides == {-1} else "degenerate"
