"""Orbits on a border across which the map is continuous, and the cycles that leave them there.

Such an orbit taken k times is a fixed point of a longer map, whose successors at the border are
the k-cycles with each point on one side or the other. One of those is real if its branch has a
direction in which all its vanishing boundary functions grow.

A whole branch may lie on a border. The map then has at most one derivative along it, and the
normal form at a multiplier -1 is u -> -(1 + a p) u + b u |u|: its cycle leaves at an angle, and
the side on which it does gives the criticality.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from continuation.branch import Branch, Point
from continuation.maps.base import Map
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.branch_points import branch_directions
from continuation.periodic.starts import unoriented
from continuation.periodic.switching.codim1 import SEPARATION, newborn
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array, Ranges
from continuation.support.linear import equilibrated
from continuation.support.precision import HALF_DIGITS

_ON_A_CORNER = (
    "The orbit lies on a corner throughout, so its map has only one derivative. It has no "
    "normal-form coefficients; the criticality of a PD or PF is that of the branch that leaves it."
)


def has_own_cycles(map: Map) -> bool:
    """Whether its cycles are not the framework's, which list their points one after another."""
    return map.capabilities.has_cycle and not map.capabilities.is_cycle


def at_border(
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


def real_senses(slopes: Array, may_stay: bool) -> list[int]:
    """The senses of a tangent in which the vanishing boundary functions, with these slopes, grow.

    With `may_stay`, some points of the cycle may remain on the border.
    """
    least, most = (-HALF_DIGITS, SINGULAR_RADIUS) if may_stay else (HALF_DIGITS, HALF_DIGITS)
    return [s for s in (1, -1) if (s * slopes > least).all() and (s * slopes > most).any()]


def leaving(point: Point, count: int, vary: Ranges) -> Iterator[BranchStart]:
    """The real cycles that pass this point's border so many times."""
    p = point.parameters
    longer, state = point.map.cycle([np.array(point.state)] * count, p)
    for map, x, _ in longer.successors(state, p, at_border(longer, state, p, vary)[2]):
        if has_own_cycles(map) and map.shorter(x, p):
            continue
        system, node, _, gradients = at_border(map, x, p, vary)
        _, singular, right = np.linalg.svd(equilibrated(node.local.dense(), node.sizes)[0])
        is_regular = singular[-1] > SINGULAR_RADIUS
        tangents = right[-1:].T if is_regular else branch_directions(node.local.map)
        rows = [] if tangents is None else list(tangents.T * node.sizes)
        real = [(sign, row) for row in rows for sign in real_senses(gradients @ row, may_stay=True)]
        for sign, row in sorted(real, key=lambda found: -found[0]):
            yield newborn(system, node, sign * row, SEPARATION)


def is_on_corner(point: Point, vary: Ranges) -> bool:
    """Whether the orbit lies on a border with another piece of the map beyond it."""
    map, x, p = point.map, np.array(point.state), point.parameters
    if point.circle or not map.boundaries(x, p):
        return False
    names = at_border(map, x, p, vary, HALF_DIGITS)[2]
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
    if not all(is_on_corner(point, branch.vary) for point in thirds):
        return branch
    points = tuple(
        replace(point, coefficient=math.nan, criticality=_criticality(branch, k))
        if point.criticality and is_on_corner(point, branch.vary)
        else point
        for k, point in enumerate(branch.points)
    )
    return replace(branch, points=points, remarks=(*branch.remarks, _ON_A_CORNER))


def doubles(point: Point) -> bool:
    """Whether a multiplier -1 is the critical one."""
    at_minus_one = np.abs(point.multipliers + 1) < SINGULAR_RADIUS
    return point.type in ("PD", "PF") and np.count_nonzero(at_minus_one) == 1


def _criticality(branch: Branch, row: int) -> str:
    point, vary = branch.points[row], branch.vary
    if len(vary) > 1 or not doubles(point):
        return ""
    (name,) = vary
    before, after = branch.points[max(row - 1, 0)], branch.points[: row + 2][-1]
    # Positive in the direction of the parameter in which the orbit gains an unstable multiplier.
    losing = (after.parameters[name] - before.parameters[name]) * (after.unstable - before.unstable)
    sides = {np.sign(losing * start.first.node.tangent[-1]) for start in leaving(point, 2, vary)}
    return "supercritical" if sides == {1} else "subcritical" if sides == {-1} else "degenerate"
