"""Where a branch starts: at an orbit, or at a codimension-1 point in one parameter or two.

At a branch point the new tangent is the other root of the algebraic branching equation (Keller).
A doubled cycle leaves along (q, -q), with q the eigenvector of -1. In two parameters the point's
own defining system is followed.
"""

from __future__ import annotations

import cmath
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map, OnMap
from continuation.maps.scales import SHARE
from continuation.periodic.branches import BranchStart
from continuation.periodic.conserved import refuse_conserved
from continuation.periodic.points.branch_points import branch_directions, is_vertical
from continuation.periodic.points.kinds import Kind, NoOtherBranch, kind_of
from continuation.periodic.points.series import reach
from continuation.periodic.starts import (
    OrbitStart,
    SystemMaker,
    first_node,
    on_valid_side,
    oriented,
    stepped,
    unoriented,
)
from continuation.periodic.systems.bifurcations import BranchPoints, CriticalMultiplier
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.small_cycles import Tongue, TongueEdge
from continuation.periodic.tolerances import ON_CIRCLE
from continuation.solver.settings import Settings
from continuation.solver.tolerances import BRANCHING_STEP, SHORT_STEP, SINGULAR_RADIUS
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.errors import ComputationError

#: This far from another branch or from a border, the corrector tells a new branch from it.
SEPARATION = 10 * SINGULAR_RADIUS


def fixed_points(vary: Ranges) -> SystemMaker:
    return lambda map, x, p: FixedPoints(map, len(x), p, vary)


def repeated(point: Point, count: int, vary: Ranges) -> tuple[FixedPoints, MapNode]:
    """The point's orbit, gone round so many times, as a node that has no tangent yet."""
    orbit, p = OnMap(point.map, np.array(point.state)), point.parameters
    if count > 1:
        orbit = point.map.cycle([orbit.state] * count, p)
    map, x = orbit.map.settle(orbit.state, p, tuple(vary))
    system = FixedPoints(map, len(x), p, vary)
    hint = np.tile(point.sizes, count) if count == 1 or map.capabilities.is_cycle else None
    return system, unoriented(system, system.join(x, p), hint)


def newborn(system: FixedPoints, node: MapNode, tangent: Array, step: float) -> BranchStart:
    """A branch that sets out one way only, with a first step along this tangent."""
    first = OrbitStart(system, oriented(node, tangent), step, True)
    return BranchStart(first, fixed_points(system.vary), born=True, both_ways=False)


def from_orbit(point: Point, vary: Ranges) -> BranchStart:
    """The branch in one parameter of any point's orbit itself, whatever the point's type."""
    make, p, hint = fixed_points(vary), point.parameters, point.sizes
    map, x = point.map.settle(np.array(point.state), p, tuple(vary))
    system = make(map, x, p)
    u = system.join(x, p)
    try:
        node = first_node(system, u, hint)
        singular = (np.abs(node.local.map.multipliers() - 1) < SINGULAR_RADIUS).any()
    except ArithmeticError:
        singular = True
    if singular:
        node = _beside(system, u, hint)
    if names := system.boundary_names(node.u):
        outside = system.boundary_values(node.u) < -system.boundary_noise(node)
        if outside.any():
            raise ComputationError(
                "The fixed point that was found lies where the map is not valid (negative: "
                f"{', '.join(np.array(names)[outside])}). Try another `start` or other parameters."
            )
    return BranchStart(on_valid_side(system, node, make), make)


def _beside(system: FixedPoints, u: Array, hint: Array | None) -> MapNode:
    """A start exactly on a fold or branch point moves off it, and finds it like any other."""
    node = unoriented(system, u, hint)
    refuse_conserved(system, node)
    headings = sorted(tangents(node, ON_CIRCLE), key=lambda row: -abs(row[-1]) / node.length(row))
    low, high = system.box[system.length]
    # The short step serves beside the end of the range.
    for heading, step, sign in product(headings, (BRANCHING_STEP, SHORT_STEP), (1, -1)):
        try:
            moved = stepped(system, oriented(node, heading), sign * step)
        except ArithmeticError:
            continue
        if low <= moved.u[-1] <= high:
            return replace(moved.reversed() if moved.tangent[-1] < 0 else moved, position=0.0)
    raise ComputationError(
        "The start is a singular point from which no branch could be followed. "
        "Start at a slightly different parameter value."
    )


def tangents(node: MapNode, least: float) -> list[Array]:
    """Those of the branches through a node. There are two if a singular value is under `least`."""
    rows = node.local.dense() * node.sizes / node.local.map.row_units[:, None]
    _, singular, right = np.linalg.svd(rows)
    crossing = branch_directions(node.local.map) if singular[-1] < least else None
    return list((right[-1:] if crossing is None else crossing.T) * node.sizes)


def same_orbit(point: Point, vary: Ranges) -> list[BranchStart]:
    return [replace(from_orbit(point, vary), born=True)]


def doubled(point: Point, vary: Ranges) -> list[BranchStart]:
    system, node = repeated(point, 2, vary)
    node = _with_amplitude(system, node, np.append(node.local.map.eigenvectors(1.0)[0], 0.0))
    return [newborn(system, node, node.tangent, BRANCHING_STEP)]


def _with_amplitude(system: FixedPoints, node: MapNode, q: Array) -> MapNode:
    """Head along q, with sizes no smaller than what the new orbit will soon grow to."""
    state = q[: node.local.map.dimension]
    q = q / (largest(q / node.sizes) * np.sign(state[np.abs(state).argmax()]))
    amplitudes = SHARE * np.abs(q[:-1]) * reach(node.local.map, q[:-1, None], enough=1 / SHARE)
    sizes, scale = system.metric(node.u, np.maximum(node.sizes[:-1], amplitudes))
    return oriented(replace(node, sizes=sizes, scale=scale), q)


def other_branch(point: Point, vary: Ranges) -> list[BranchStart]:
    system, node = repeated(point, 1, vary)
    directions = np.array(tangents(node, ON_CIRCLE)).T / node.sizes[:, None]
    if directions.shape[1] == 1:
        raise NoOtherBranch(
            f"No single other branch leaves {point.label} as {system.varied[0]} varies: several "
            "multipliers are 1 there, or the branches touch. Give a `start` on the branch wanted."
        )
    if point.varied == system.varied:
        other = np.abs(point.tangent / node.sizes @ directions).argmin()
    else:
        other = np.abs(directions[-1]).argmin()
    direction = directions[:, other] * node.sizes
    vertical = is_vertical(directions[:, other], node.local.map)
    if vertical:
        node = _with_amplitude(system, node, direction)
    else:
        node = oriented(node, direction * np.sign(direction[-1]))
    # At a shallow angle it takes longer to get clear of the old branch.
    sine = float(np.linalg.svd(directions, compute_uv=False).prod())
    step = min(max(SEPARATION / sine, BRANCHING_STEP), Settings.max_step)
    return [replace(newborn(system, node, node.tangent, step), both_ways=True, mirrored=vertical)]


def curve_of(point: Point, vary: Ranges) -> list[BranchStart]:
    """The curve of a codimension-1 point."""
    kind = kind_of(point.type, point.multipliers)
    across = int(np.argmax([name in point.varied for name in vary]))

    def branch_points(map: Map, x: Array, p: Mapping[str, float]) -> FixedPoints:
        return BranchPoints(map, len(x), p, vary, across)

    is_branch = kind.family == "branch"
    make = branch_points if is_branch else critical(kind, vary, point.angle, point.sizes)
    return [curve_through(point, kind, make, vary)]


def curve_through(point: Point, kind: Kind | None, make: SystemMaker, vary: Ranges) -> BranchStart:
    """In two parameters. A boundary event has no kind."""
    p = point.parameters
    map, x = point.map.settle(np.array(point.state), p, tuple(vary))
    try:
        system = make(map, x, p)
        node = first_node(system, system.join(x, p), point.sizes)
    except ArithmeticError as error:
        raise ComputationError(
            f"No curve through {point.label} could be followed in {' and '.join(vary)}: {error}. "
            "The point may be degenerate, or may not persist as these parameters move."
        ) from error
    return BranchStart(OrbitStart(system, node), make, point.type, kind, born=True)


def critical(kind: Kind, vary: Ranges, angle: float, sizes: Array) -> SystemMaker:
    """Of a fold, a period doubling, or the pair of multipliers with about this angle."""

    def make(map: Map, x: Array, p: Mapping[str, float]) -> FixedPoints:
        stages = map.capabilities.stages
        is_cycle = len(stages) > 1 and not stages[0].constraints
        if kind.family == "+1" and is_cycle:
            return TongueEdge(FixedPoints(map, len(x), p, vary), Tongue([]))
        if kind.family != "complex":
            return CriticalMultiplier(map, len(x), p, vary, complex(kind.family))
        system = FixedPoints(map, len(x), p, vary)
        multipliers = unoriented(system, system.join(x, p), sizes).local.map.multipliers()
        pairs = multipliers[multipliers.imag > 0]
        if not len(pairs):
            raise ArithmeticError("there is no complex multiplier")
        # The angle only breaks ties between pairs that are both on the circle.
        distance = np.abs(np.abs(pairs) - 1) + SINGULAR_RADIUS * np.abs(np.angle(pairs) - angle)
        nearest = cmath.exp(1j * cmath.phase(pairs[distance.argmin()]))
        return CriticalMultiplier(map, len(x), p, vary, nearest)

    return make
