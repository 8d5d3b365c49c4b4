"""Setting out: the first node of a curve, and the orbits that go on beyond a boundary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined
from continuation.maps.sizes import with_natural_sizes
from continuation.orbits.systems.fixed_points import FixedPoints, MapNode
from continuation.solver.follower import Node, correct
from continuation.solver.tolerances import VANISHING
from continuation.support.arrays import Array
from continuation.support.linear import Singular, equilibrated

#: Builds the defining system on a map, at a state and parameters.
SystemMaker = Callable[[Map, Array, Mapping[str, float]], FixedPoints]

# First steps. An ordinary one only measures slopes; one from a branch point has to clear the
# zone in which the equations are nearly singular.
_PROBE_STEP, BRANCHING_STEP = 1e-6, 3e-4
_TRIAL_STEPS = (1e-4, 1e-6, 1e-8)
_TOLERANCE = 1e-12


class Departure(NamedTuple):
    system: FixedPoints
    node: MapNode
    step: float = _PROBE_STEP
    #: The orbit is new here, so that a multiplier on the circle has no side yet.
    newborn: bool = False


def unoriented(system: FixedPoints, u: Array, hint: Array | None = None) -> MapNode:
    """A node at u with sizes that suit it, and as yet no tangent."""
    x, p = system.split(u)
    sizes = np.asarray(system.map.sizes(x, p), dtype=float)
    if hint is not None and len(hint) == len(x):
        sizes = np.maximum(sizes, np.abs(hint))
    sizes, scale = system.metric(u, _state_sizes(system, u, sizes))
    return Node(u, np.zeros(len(u)), sizes, scale, system.evaluate(u, sizes, None))


def _state_sizes(system: FixedPoints, u: Array, sizes: Array) -> Array:
    """A small variable is as large as the parameters, or the other variables, will make it."""
    x, p = system.split(u)
    small = sizes < 1e-9
    sizes = with_natural_sizes(system.map, x, p, sizes)
    provisional, scale = system.metric(u, np.where(sizes > 1e-100, sizes, 1.0))
    local = system.map.linearize(x, p, system.varied, provisional[: system.width])
    if not system.map.constraints:
        driven = 0.1 * np.abs(local.by_parameter) @ scale[system.parameter_part]
        sizes = np.maximum(sizes, np.where(small, driven, np.minimum(driven, 1e6 * sizes)))
    for _ in range(min(int(small.sum()), 4)):
        driven = 0.1 * np.abs(local.matrix - np.diag(np.diag(local.matrix))) @ sizes
        sizes = np.where(small & (sizes < 1e-10 * driven), driven, sizes)
    return np.where(sizes > 1e-100, sizes, sizes.max() if sizes.max() > 1e-100 else 1.0)


def oriented(node: MapNode, direction: Array) -> MapNode:
    return replace(node, tangent=direction / node.length(direction))


def first_node(system: FixedPoints, u: Array, hint: Array | None = None) -> MapNode:
    """The node of the curve nearest to u, heading towards a larger first parameter."""
    node = unoriented(system, u, hint)
    try:
        right_side = np.eye(len(u), 1, 1 - len(u))
        tangent = node.local.solve(np.eye(1, len(u), system.length)[0], right_side)[:, 0]
        regular = node.length(tangent) * node.scale[system.length] < 1e5
    except Singular:
        regular = False
    if not regular:
        tangent = np.linalg.svd(equilibrated(node.local.dense(), node.scale)[0])[2][-1] * node.scale
    node = oriented(node, tangent)
    # Hold the parameter that moves most, so that it keeps the value that was asked for.
    moving = np.abs(node.tangent / node.scale)[system.parameter_part]
    held = system.length + int(moving.argmax())
    row = np.eye(1, len(u), held)[0] / node.scale if moving.max() > 1e-5 else node.normal
    corrected = correct(system, u, row, node, _TOLERANCE)
    if moving.max() > 1e-5:
        corrected.u[held] = u[held]
    return replace(corrected, position=0.0)


def stepped(system: FixedPoints, node: MapNode, step: float) -> MapNode:
    return correct(system, node.u + step * node.tangent, node.normal, node, _TOLERANCE)


def neighbours(
    map: Map,
    x: Array,
    p: Mapping[str, float],
    names: Sequence[str],
    make: SystemMaker,
    hint: Array | None = None,
    persisting: bool = False,
) -> Iterator[tuple[Departure, bool | None]]:
    """Each successor that holds an orbit, heading into its own domain, and whether it persists."""
    for successor in map.successors(x, p, names) if names else ():
        if persisting and not successor.persists:
            continue
        state = np.asarray(successor.state, dtype=float)
        try:
            system = make(successor.map, state, p)
            u = system.join(state, p)
            same_units = type(successor.map) is type(map)
            node = first_node(system, u, hint if same_units else None)
            inward = _inward(system, node) if node.length(node.u - u) < 1e-6 else None
        except ArithmeticError as error:
            if successor.persists and isinstance(error, Undefined):
                raise  # the orbit does go on, as under a square root, so this is no end
            continue
        if inward is not None:
            yield Departure(system, inward, _TRIAL_STEPS[0] / 10, True), successor.persists


def on_valid_side(system: FixedPoints, node: MapNode, make: SystemMaker) -> Departure:
    """Exactly on a border, a start may have been given to a piece that holds no orbit."""
    names = np.array(system.boundary_names(node.u))
    if len(names):
        on_border = np.abs(system.boundary_values(node.u)) <= VANISHING * system.boundary_noise(
            node
        )
        with suppress(ArithmeticError):
            if on_border.sum() > 1 and _inward(system, node) is None:
                x, p = system.split(node.u)
                for other, _ in neighbours(system.map, x, p, names[on_border].tolist(), make):
                    return Departure(other.system, other.node)
    return Departure(system, node)


def _inward(system: FixedPoints, node: MapNode) -> MapNode | None:
    noise = system.boundary_noise(node)
    here = system.boundary_values(node.u)
    leaving = np.abs(here) <= VANISHING * noise
    headings = [(heading, np.zeros(len(here), dtype=bool)) for heading in (node, node.reversed())]
    for step in _TRIAL_STEPS:
        for heading, failed in headings:
            values = system.boundary_values(stepped(system, heading, step).u)
            margins = values - np.where(leaving, here, 0.0)
            rising, falling = margins > noise, margins < -1e-3 * noise
            # A function that is zero at both places says nothing, unless a longer step had it
            # negative: then only a clear rise shows that the orbit exists for a short while.
            if not falling.any() and rising[leaving].any() and rising[failed].all():
                return heading
            failed |= falling
    return None
