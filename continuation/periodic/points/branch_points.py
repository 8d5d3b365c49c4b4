"""Where two branches cross: its exact place, and the directions of both branches.

The directions solve the algebraic branching equation <w, B(t, t)> = 0, for t in the kernel of
[J - E, f_p] and w its left null vector. See Allgower and Georg.
"""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.periodic.points.forms import CAUTION, form_error
from continuation.periodic.systems.bifurcations import BranchPoints, CriticalMultiplier, bilinear
from continuation.periodic.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
)
from continuation.solver.newton import newton
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT, VANISHING
from continuation.support.arrays import Array, largest
from continuation.support.linear import solve
from continuation.support.precision import HALF_DIGITS, ROUNDING

# This share of the sizes along a branch, a change of first order is told from one of second.
_ALONG = 1e-3


def refine(system: FixedPoints, node: MapNode) -> tuple[MapNode, float] | None:
    """The branch point near a node, and the imperfection: not zero if the branches only pass.

    The fixed point equations are singular there, so this solves a system that is not.
    """
    extended = BranchPoints(system.map, system.length, system.parameters, system.vary)
    return solved(system, extended, node)


def refine_fold(system: FixedPoints, node: MapNode) -> MapNode | None:
    """The fold near a node of a branch in one parameter."""
    extended = CriticalMultiplier(system.map, system.length, system.parameters, system.vary, 1.0)
    found = solved(system, extended, node)
    return found and found[0]


def solved(
    system: FixedPoints, extended: FixedPoints, node: MapNode
) -> tuple[MapNode, float] | None:
    """Newton's method on a square system, whose further unknowns begin each step at zero."""
    zeros, span = np.zeros(len(extended.extras)), system.box[system.length]
    sizes = np.append(node.sizes, zeros + 1)

    def within_range(u: Array) -> Array:
        return np.append(u[:-1], np.clip(u[-1], *span))

    def correction(u: Array) -> tuple[Array, float]:
        local = extended.evaluate(np.append(within_range(u), zeros), sizes, None)
        step = solve(local.dense(), local.residual, sizes)
        return step[: len(u)] + (u - within_range(u)), largest(step[len(u) :])

    floor = max(ROUNDING, node.local.map.derivative_error(1))
    try:
        # It goes on for as long as the corrections halve, and its error is judged afterwards.
        u, error, imperfection = newton(
            correction,
            node.u,
            node.sizes,
            tolerance=floor,
            noise=math.inf,
            iterations=sys.float_info.mant_dig,
        )
        error, u = max(error, floor, largest((u - within_range(u)) / node.sizes)), within_range(u)
        local = system.evaluate(u, node.sizes, None)
    except ArithmeticError:
        return None
    position = node.position + float((u - node.u) @ node.normal)
    found = replace(node, u=u, local=local, position=position, error=error, corrected=True)
    return (found, imperfection) if error < max(node.largest_error, NOISE_MARGIN * floor) else None


def branch_directions(local: Linearization) -> Array | None:
    """The two branches' tangents as columns, scaled by `local.sizes`; None if degenerate."""
    units = local.row_units
    left, singular, right = np.linalg.svd(fixed_point_rows(local) * local.sizes / units[:, None])
    if len(singular) > 1 and singular[-2] < max(SAME_POINT, VANISHING * singular[-1]):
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
    # However noisy the map is, one that leans by 30 degrees is not.
    return bool(abs(direction[-1]) < np.clip(CAUTION * form_error(local), HALF_DIGITS, 0.5))


def is_mirrored(system: FixedPoints, local: Linearization, direction: Array) -> bool:
    """Whether the multipliers change alike both ways along a branch, as from a pitchfork."""
    move = _ALONG * (direction * local.sizes)[: len(local.x)]
    one, other = (
        system.map.linearize(x, local.p, (), local.sizes[: len(x)]).multipliers().sum()
        for x in (local.x + move, local.x - move)
    )
    return bool(abs(one - other) < _ALONG**1.5)


def vertical_branches(local: Linearization) -> list[Array]:
    directions = branch_directions(local)
    return [] if directions is None else [d for d in directions.T if is_vertical(d, local)]
