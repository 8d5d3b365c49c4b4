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
    neighbours,
    on_valid_side,
    oriented,
    stepped,
    unoriented,
)
from continuation.periodic.systems.bifurcations import BranchPoints, CriticalMultiplier, OnBoundary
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
    kernel = np.linalg.svd(node.local.dense() * node.scale / node.scale[:-1, None])[2][-1]
    directions = _directions(node)
    headings = [kernel * node.scale]
    if directions is not None:
        headings = [d * node.sizes for d in sorted(directions.T, key=lambda d: -abs(d[-1]))]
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


def _directions(node: MapNode) -> Array | None:
    """Those of the two branches, if the node is a branch point."""
    scaled = node.local.dense() * node.sizes / node.sizes[:-1, None]
    is_singular = np.linalg.svd(scaled, compute_uv=False)[-1] < ON_CIRCLE
    return branch_directions(node.local.map) if is_singular else None


def from_point(point: Point, vary: Ranges) -> BranchStart:
    if point.boundaries and len(vary) == 1:
        return _across_boundary(point, vary)
    if point.boundaries and not _meets_orbit_on_edge(point):
        return curve_through(point, None, _on_boundary(point, vary), vary)
    if point.boundaries:
        point = replace(point, type="BP")
    kind = kind_of(point.type, point.multipliers)
    kind.check_way_out(point.label or "This point", len(vary))
    if kind.leave == "same orbit":
        return replace(from_orbit(point, vary), born=True)
    require_least_period(point)
    if len(vary) == 2:
        if kind.family == "branch":
            return curve_through(point, kind, _branch_points(point, vary), vary)
        return curve_through(point, kind, critical(kind, vary, point.angle, point.sizes), vary)
    if "together" in point.codes:
        raise NoOtherBranch(
            f"No single other branch leaves {point.label}: {point.note} there. "
            "Give a `start` on the branch wanted."
        )
    return _doubled(point, vary) if kind.leave == "doubled cycle" else _other_branch(point, vary)


def _meets_orbit_on_edge(point: Point) -> bool:
    """An orbit crosses an invariant edge of the domain only at a branch point."""
    formulas, gap = point.map.capabilities.formulas, np.abs(point.multipliers - 1).min(initial=1)
    return bool(formulas and formulas.domain and gap < SINGULAR_RADIUS)


def require_least_period(point: Point) -> None:
    if point.map.shorter(point.state, point.parameters):
        raise NoOtherBranch(
            f"At {point.label} this orbit shrinks onto the one that it was born from. "
            "Follow that one from its own start, and go on from its point."
        )


def _doubled(point: Point, vary: Ranges) -> BranchStart:
    system, node = repeated(point, 2, vary)
    node = _with_amplitude(system, node, np.append(node.local.map.eigenvectors(1.0)[0], 0.0))
    return newborn(system, node, node.tangent, BRANCHING_STEP)


def _with_amplitude(system: FixedPoints, node: MapNode, q: Array) -> MapNode:
    """Head along q, with sizes no smaller than what the new orbit will soon grow to."""
    state = q[: node.local.map.dimension]
    q = q / (largest(q / node.sizes) * np.sign(state[np.abs(state).argmax()]))
    amplitudes = SHARE * np.abs(q[:-1]) * reach(node.local.map, q[:-1, None], enough=1 / SHARE)
    sizes, scale = system.metric(node.u, np.maximum(node.sizes[:-1], amplitudes))
    return oriented(replace(node, sizes=sizes, scale=scale), q)


def _other_branch(point: Point, vary: Ranges) -> BranchStart:
    system, node = repeated(point, 1, vary)
    directions = _directions(node)
    if directions is None:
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
    return replace(newborn(system, node, node.tangent, step), both_ways=True, mirrored=vertical)


def _across_boundary(point: Point, vary: Ranges) -> BranchStart:
    make = fixed_points(vary)
    if point.unstable_before is not None and point.unstable_after is not None:
        raise NoOtherBranch(
            f"The branch already goes on through {point.label}, and no other orbit is known to "
            "start there. Vary two parameters to follow the curve of this boundary."
        )
    x, p = np.array(point.state), point.parameters
    for first, _ in neighbours(point.map, x, p, point.boundaries, make, point.sizes):
        return BranchStart(first, make, born=True, both_ways=False)
    raise NoOtherBranch(
        f"No other orbit meets the branch at {point.label}: as far as rounding shows, no "
        "neighbouring map holds one. Vary two parameters to follow the curve of this boundary."
    )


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


def _on_boundary(point: Point, vary: Ranges) -> SystemMaker:
    """On a map that has taken over, the function may have another name."""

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

    return make


def _branch_points(point: Point, vary: Ranges) -> SystemMaker:
    across = int(np.argmax([name in point.varied for name in vary]))
    return lambda map, x, p: BranchPoints(map, len(x), p, vary, across)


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
