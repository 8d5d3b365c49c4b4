"""Setting out: the first node of a curve, and the orbits that go on beyond a boundary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined
from continuation.periodic.points.branch_points import branch_directions
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.scaling import first_sizes
from continuation.periodic.tolerances import NOT_MOVING
from continuation.solver.follower import CurveNode, correct, correct_holding
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    BRANCHING_STEP,
    EXPECTED_NOISE,
    SHORT_STEP,
    SINGULAR_RADIUS,
    VANISHING,
)
from continuation.support.arrays import Array
from continuation.support.linear import Singular, equilibrated
from continuation.support.precision import EPSILON, HALF_DIGITS

#: Builds the defining system on a map, at a state and parameters.
SystemMaker = Callable[[Map, Array, Mapping[str, float]], FixedPoints]

# Steps that show on which side of a boundary an orbit exists, longest first.
_TRIAL_STEPS = (1e-4, 1e-6, 1e-8)


class OrbitStart(NamedTuple):
    system: FixedPoints
    node: MapNode
    step: float = SHORT_STEP
    #: The orbit is new here, so that a multiplier on the circle has no side yet.
    newborn: bool = False


def unoriented(system: FixedPoints, u: Array, hint: Array | None = None) -> MapNode:
    """A node at u with sizes that suit it, and as yet no tangent."""
    sizes, scale = system.metric(u, first_sizes(system, u, hint))
    local = system.evaluate(u, sizes, None)
    noise = local.map.error if local.map.error > EPSILON else 0.0
    return CurveNode(u, np.zeros(len(u)), sizes, scale, local, noise=noise)


def oriented(node: MapNode, direction: Array) -> MapNode:
    return replace(node, tangent=direction / node.length(direction))


def first_node(system: FixedPoints, u: Array, hint: Array | None = None) -> MapNode:
    """The node of the curve nearest to u, heading towards a larger first parameter."""
    node = unoriented(system, u, hint)
    try:
        right_side = np.eye(len(u), 1, 1 - len(u))
        tangent = node.local.solve(np.eye(1, len(u), system.length)[0], right_side)[:, 0]
        regular = node.length(tangent) * node.scale[system.length] < 1 / NOT_MOVING
    except Singular:
        regular = False
    if not regular:
        tangent = np.linalg.svd(equilibrated(node.local.dense(), node.scale)[0])[2][-1] * node.scale
    node = oriented(node, tangent)
    # Hold the parameter that moves most, so that it keeps the value that was asked for.
    moving, tolerance = system.parameter_speeds(node), Settings.tolerance
    if moving.max() > NOT_MOVING:
        node = correct_holding(system, u, system.length + int(moving.argmax()), node, tolerance)
    else:
        node = correct(system, u, node.normal, node, tolerance)
    return replace(node, position=0.0)


def stepped(system: FixedPoints, node: MapNode, step: float) -> MapNode:
    return correct(system, node.u + step * node.tangent, node.normal, node, Settings.tolerance)


def parameter_heading(system: FixedPoints, node: MapNode) -> Array:
    """Where the parameters go from a node. At a grazing they move only to second order."""
    if system.parameter_speeds(node).max() < NOT_MOVING:
        with suppress(ArithmeticError):
            return np.asarray(stepped(system, node, BRANCHING_STEP).u - node.u)[
                system.parameter_part
            ]
    return node.tangent[system.parameter_part]


def neighbours(
    map: Map,
    x: Array,
    p: Mapping[str, float],
    names: Sequence[str],
    make: SystemMaker,
    hint: Array | None = None,
    persisting: bool = False,
) -> Iterator[tuple[OrbitStart, bool | None]]:
    """Each successor that holds an orbit, heading into its own domain, and whether it persists."""
    for successor in map.successors(x, p, names) if names else ():
        if persisting and not successor.persists:
            continue
        state = np.asarray(successor.state, dtype=float)
        try:
            system = make(successor.map, state, p)
            u = system.join(state, p)
            same_units = type(successor.map) is type(map)
            nodes = _through(system, u, hint if same_units else None)
            inward = next(filter(None, (heading_inward(system, node) for node in nodes)), None)
        except ArithmeticError as error:
            if successor.persists and isinstance(error, Undefined):
                raise  # the orbit does go on, as under a square root, so this is no end
            continue
        if inward is not None:
            yield OrbitStart(system, inward, _TRIAL_STEPS[1], True), successor.persists


def _through(system: FixedPoints, u: Array, hint: Array | None) -> Iterator[MapNode]:
    """A node on each curve through u. Where a pair of events is born, two may cross."""
    node = unoriented(system, u, hint)
    rows = equilibrated(node.local.dense(), node.sizes)[0] if len(system.varied) == 1 else None
    if rows is not None and np.linalg.svd(rows, compute_uv=False)[-1] < HALF_DIGITS:
        directions = branch_directions(node.local.map)
        if directions is not None:
            yield from (oriented(node, direction * node.sizes) for direction in directions.T)
            return
    node = first_node(system, u, hint)
    if node.length(node.u - u) < SINGULAR_RADIUS:
        yield node


def on_valid_side(system: FixedPoints, node: MapNode, make: SystemMaker) -> OrbitStart:
    """Exactly on a border, a start may have been given to a piece that holds no orbit."""
    names = np.array(system.boundary_names(node.u))
    if len(names):
        on_border = np.abs(system.boundary_values(node.u)) <= VANISHING * system.boundary_noise(
            node
        )
        with suppress(ArithmeticError):
            if on_border.sum() > 1 and heading_inward(system, node) is None:
                x, p = system.split(node.u)
                for other, _ in neighbours(system.map, x, p, names[on_border].tolist(), make):
                    return OrbitStart(other.system, other.node)
    return OrbitStart(system, node)


def heading_inward(system: FixedPoints, node: MapNode) -> MapNode | None:
    noise = system.boundary_noise(node)
    here = system.boundary_values(node.u)
    leaving = np.abs(here) <= VANISHING * noise
    headings = [(heading, np.zeros(len(here), dtype=bool)) for heading in (node, node.reversed())]
    for step in _TRIAL_STEPS:
        for heading, failed in headings:
            values = system.boundary_values(stepped(system, heading, step).u)
            margins = values - np.where(leaving, here, 0.0)
            rising, falling = margins > noise, margins < -EXPECTED_NOISE * noise
            # A function that is zero at both places says nothing, unless a longer step had it
            # negative: then only a clear rise shows that the orbit exists for a short while.
            if not falling.any() and rising[leaving].any() and rising[failed].all():
                return heading
            failed |= falling
    return None
