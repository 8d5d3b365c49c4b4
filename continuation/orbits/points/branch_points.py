"""Where two branches cross: its exact place, and the directions of both branches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.orbits.systems.bifurcations import BranchPoints
from continuation.orbits.systems.bilinear import bilinear
from continuation.orbits.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.solver.tolerances import LARGEST_ERROR, QUIET
from continuation.support.arrays import Array
from continuation.support.linear import solve
from continuation.support.precision import HALF_DIGITS, ROUNDING

_ITERATIONS = 12
# A second singular value this small, or within this factor of the least, is zero as well.
_RANK_LOST, _APART = 1e-9, 1e3
# A branch that leaves with a smaller share in the parameter is vertical: by exact derivatives,
# and by differences.
_VERTICAL, _VERTICAL_BY_DIFFERENCES = HALF_DIGITS, 1e-4
# This share of the sizes along a branch, a change of first order is told from one of second.
_ALONG = 1e-3


def refine(system: FixedPoints, node: MapNode) -> tuple[MapNode, float] | None:
    """The branch point near a node, and the imperfection: not zero if the branches only pass.

    The fixed point equations are singular there, so this solves a system that is not.
    """
    extended = BranchPoints(system.map, system.length, system.parameters, system.vary)
    u, sizes = np.append(node.u, 0.0), np.append(node.sizes, 1.0)
    previous, floor = np.inf, max(ROUNDING, node.local.map.derivative_error(1))
    try:
        for _ in range(_ITERATIONS):
            local = extended.evaluate(u, sizes, None)
            # The imperfection is relative to this evaluation's border, so it is found afresh.
            correction = solve(local.dense(), local.residual, sizes)
            error = float(np.abs(correction / sizes)[:-1].max())
            u = np.append((u - correction)[:-1], 0.0)
            if error < floor or max(LARGEST_ERROR, QUIET * floor) > error > previous / 2:
                refined = replace(
                    node,
                    u=u[:-1],
                    local=system.evaluate(u[:-1], node.sizes, None),
                    position=node.position + float((u[:-1] - node.u) @ node.normal),
                    error=max(error, floor),
                    corrected=True,
                )
                return refined, abs(float(correction[-1]))
            previous = error
    except ArithmeticError:
        pass
    return None


def branch_directions(local: Linearization) -> Array | None:
    """The two branches' tangents as columns, scaled by `local.sizes`; None if degenerate."""
    units = row_units(local)
    left, singular, right = np.linalg.svd(fixed_point_rows(local) * local.sizes / units[:, None])
    if len(singular) > 1 and singular[-2] < max(_RANK_LOST, _APART * singular[-1]):
        return None
    kernel = right[-2:].T
    vectors = kernel * local.sizes[:, None]
    aa, ab, bb = left[:, -1] / units @ bilinear(local, vectors[:, [0, 0, 1]], vectors[:, [0, 1, 1]])
    (negative, positive), axes = np.linalg.eigh([[aa, ab], [ab, bb]])
    if not negative < 0 < positive:
        return None
    roots = axes @ np.array([[1, 1], [1, -1]] * np.sqrt([[positive], [-negative]]))
    return np.asarray(kernel @ (roots / np.linalg.norm(roots, axis=0)))


def is_vertical(direction: Array, local: Linearization) -> bool:
    """Whether a branch leaves without moving the parameter, as at a pitchfork."""
    least = _VERTICAL if local.exact else _VERTICAL_BY_DIFFERENCES
    return bool(abs(direction[-1]) < max(least, local.derivative_error(2)))


def is_mirrored(system: FixedPoints, local: Linearization, direction: Array) -> bool:
    """Whether the multipliers change alike both ways along a branch, as from a pitchfork."""
    move = _ALONG * (direction * local.sizes)[: len(local.x)]
    one, other = (
        system.map.linearize(x, local.p, (), local.sizes[: len(x)]).multipliers().sum()
        for x in (local.x + move, local.x - move)
    )
    return bool(abs(one - other) < _ALONG**1.5)


def has_vertical_branch(local: Linearization) -> bool:
    directions = branch_directions(local)
    return directions is not None and any(is_vertical(d, local) for d in directions.T)
