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
from continuation.maps.scales import NEGLIGIBLE
from continuation.periodic.branches import BranchStart
from continuation.periodic.conserved import refuse_conserved
from continuation.periodic.points.branch_points import branch_directions, is_vertical
from continuation.periodic.points.kinds import Kind, NoOtherBranch, kind_of
from continuation.periodic.points.series import reach
from continuation.periodic.starts import (
    BRANCHING_STEP,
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
from continuation.solver.tolerances import SHORT_STEP, SINGULAR_RADIUS
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import ComputationError
from continuation.support.precision import TINY

# A newborn orbit u -> u + c u^3 is scaled by the amplitude _GROWN / sqrt(|c|). Next to a degenerate
# point c is nearly zero, so this may enlarge the old orbit's sizes only by the second factor.
_GROWN, _LARGEST_GROWTH = 0.1, 100
# Where branches cross at an angle with sin < 1 / _SHALLOW, the first step grows as 1 / sin, up to
# the second number, so that the corrector does not fall back onto the old branch.
_SHALLOW, _LONGEST_FIRST_STEP = 30, 0.02


def fixed_points(vary: Ranges) -> SystemMaker:
    return lambda map, x, p: FixedPoints(map, len(x), p, vary)


def from_fixed_point(
    start: OnMap, p: Mapping[str, float], vary: Ranges, hint: Array | None = None
) -> BranchStart:
    make = fixed_points(vary)
    map, x = start.map.settle(start.state, p, tuple(vary))
    system = make(map, x, p)
    u = system.join(x, p)
    try:
        node = first_node(system, u, hint)
        singular = (np.abs(node.local.map.multipliers() - 1) < SINGULAR_RADIUS).any()
    except ArithmeticError:
        singular = True
    if singular:
        node = _beside(system, u, hint)
    _require_valid(system, node)
    return BranchStart(on_valid_side(system, node, make), make)


def _beside(system: FixedPoints, u: Array, hint: Array | None) -> MapNode:
    """A start exactly on a fold or branch point moves off it, and finds it like any other."""
    node = unoriented(system, u, hint)
    refuse_conserved(system, node)
    kernel = np.linalg.svd(node.local.dense() * node.scale / node.scale[:-1, None])[2][-1]
    directions = branch_directions(node.local.map) if _is_branch_point(node) else None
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


def _is_branch_point(node: MapNode) -> bool:
    scaled = node.local.dense() * node.sizes / node.sizes[:-1, None]
    return bool(np.linalg.svd(scaled, compute_uv=False)[-1] < ON_CIRCLE)


def _require_valid(system: FixedPoints, node: MapNode) -> None:
    names = system.boundary_names(node.u)
    if names:
        outside = system.boundary_values(node.u) < -system.boundary_noise(node)
        if outside.any():
            raise ComputationError(
                "The fixed point that was found lies where the map is not valid (negative: "
                f"{', '.join(np.array(names)[outside])}). Try another `start` or other parameters."
            )


def from_point(point: Point, vary: Ranges) -> BranchStart:
    if point.boundaries and len(vary) == 2 and _meets_orbit_on_edge(point):
        return _curve(replace(point, type="BP"), kind_of("BP", point.multipliers), vary)
    if point.boundaries:
        return _curve(point, None, vary) if len(vary) == 2 else _across_boundary(point, vary)
    kind = kind_of(point.type, point.multipliers)
    kind.check_way_out(point.label or "This point", len(vary))
    if kind.leave == "same orbit":
        start = from_fixed_point(
            OnMap(point.map, np.array(point.state)), point.parameters, vary, point.sizes
        )
        return replace(start, born=True)
    require_least_period(point)
    if len(vary) == 2:
        return _curve(point, kind, vary)
    if "together" in point.codes:
        raise NoOtherBranch(
            f"No single other branch leaves {point.label}: {point.note} there. "
            "Give a `start` on the branch wanted."
        )
    return _doubled(point, vary) if kind.leave == "doubled cycle" else _other_branch(point, vary)


def _meets_orbit_on_edge(point: Point) -> bool:
    """An orbit crosses an invariant edge of the domain only at a branch point."""
    formulas = point.map.capabilities.formulas
    return bool(
        formulas and formulas.domain and (np.abs(point.multipliers - 1) < SINGULAR_RADIUS).any()
    )


def require_least_period(point: Point) -> None:
    if point.map.shorter(point.state, point.parameters):
        raise NoOtherBranch(
            f"At {point.label} this orbit shrinks onto the one that it was born from. "
            "Follow that one from its own start, and go on from its point."
        )


def _doubled(point: Point, vary: Ranges) -> BranchStart:
    make, p = fixed_points(vary), point.parameters
    doubled = point.map.cycle([np.array(point.state)] * 2, p)
    map, x = doubled.map.settle(doubled.state, p, tuple(vary))
    system = make(map, x, p)
    hint = np.tile(point.sizes, 2) if map.capabilities.is_cycle else None
    node = unoriented(system, system.join(x, p), hint)
    q, _ = node.local.map.eigenvectors(1.0)
    node = _with_amplitude(system, node, np.append(q, 0.0), point.coefficient)
    return BranchStart(
        OrbitStart(system, node, BRANCHING_STEP, True), make, born=True, both_ways=False
    )


def _with_amplitude(system: FixedPoints, node: MapNode, q: Array, coefficient: float) -> MapNode:
    """Head along q, with sizes no smaller than what the new orbit will soon grow to."""
    state = q[: node.local.map.dimension]
    q = q / (np.linalg.norm(state) * np.sign(state[np.abs(state).argmax()]))
    sizes, along = node.sizes[:-1], np.abs(q[:-1])
    has_cubic = abs(coefficient) > TINY
    amplitude = _GROWN * along / np.sqrt(abs(coefficient) if has_cubic else TINY)
    most = _LARGEST_GROWTH * sizes * has_cubic
    if (amplitude > most).any():
        # The point is degenerate, or the old orbit happens to be small. The other terms tell which.
        most = np.maximum(most, _GROWN * along * _bend(system, node, q[:-1]))
    sizes, scale = system.metric(node.u, np.maximum(sizes, np.minimum(amplitude, most)))
    return oriented(replace(node, sizes=sizes, scale=scale), q)


def _bend(system: FixedPoints, node: MapNode, q: Array) -> float:
    """The multiple of q at which the map is no longer linear; 0 if that is not known."""
    local, unit = node.local.map, 1 / np.abs(q / node.sizes[:-1]).max()
    if system.map.capabilities.has_sizes or not local.exact:
        return 0.0
    found = reach(system.map, local, unit * q[:, None], 5, 2 / NEGLIGIBLE)
    return float(unit * found) if found < 1 / NEGLIGIBLE else 0.0


def _other_branch(point: Point, vary: Ranges) -> BranchStart:
    make, p = fixed_points(vary), point.parameters
    system = make(point.map, point.state, p)
    node = unoriented(system, system.join(point.state, p), point.sizes)
    directions = branch_directions(node.local.map) if _is_branch_point(node) else None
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
        node = _with_amplitude(system, node, direction, point.coefficient)
    else:
        node = oriented(node, direction * np.sign(direction[-1]))
    # At a shallow angle it takes longer to get clear of the old branch.
    sine = float(np.linalg.svd(directions, compute_uv=False).prod())
    step = BRANCHING_STEP / float(np.clip(_SHALLOW * sine, BRANCHING_STEP / _LONGEST_FIRST_STEP, 1))
    return BranchStart(OrbitStart(system, node, step, True), make, born=True, mirrored=vertical)


def _across_boundary(point: Point, vary: Ranges) -> BranchStart:
    make = fixed_points(vary)
    if point.unstable_before is not None and point.unstable_after is not None:
        raise NoOtherBranch(
            f"The branch already goes on through {point.label}, and no other orbit is known to "
            "start there. Vary two parameters to follow the curve of this boundary."
        )
    met = neighbours(
        point.map, np.array(point.state), point.parameters, point.boundaries, make, point.sizes
    )
    for first, _ in met:
        return BranchStart(first, make, born=True, both_ways=False)
    raise NoOtherBranch(
        f"No other orbit meets the branch at {point.label}: as far as rounding shows, no "
        "neighbouring map holds one. Vary two parameters to follow the curve of this boundary."
    )


def _curve(point: Point, kind: Kind | None, vary: Ranges) -> BranchStart:
    p = point.parameters
    map, x = point.map.settle(np.array(point.state), p, tuple(vary))
    if kind is None:
        make = _on_boundary(point, vary)
    elif kind.family == "branch":
        make = _branch_points(point, vary)
    else:
        make = critical(kind, vary, point.angle, point.sizes)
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
    def make(map: Map, x: Array, p: Mapping[str, float]) -> FixedPoints:
        names = list(map.boundaries(x, p))
        if point.boundaries[0] not in names:
            raise ArithmeticError("this map has no such boundary")
        return OnBoundary(map, len(x), p, vary, names.index(point.boundaries[0]))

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
        return CriticalMultiplier(
            map, len(x), p, vary, cmath.exp(1j * cmath.phase(pairs[distance.argmin()]))
        )

    return make
