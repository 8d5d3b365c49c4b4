"""Choosing a circle's grid, by the defect of the invariance equation between its points."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from continuation.circles import fourier
from continuation.circles.collocation import (
    PARAMETER,
    Circle,
    CircleNode,
    CircleSystem,
    Problem,
    circle_of,
    units_of,
)
from continuation.circles.linear import MOST_ENTRIES
from continuation.solver.follower import CurveNode, correct
from continuation.support import limits
from continuation.support.arrays import Array, largest

#: Odd numbers of points, with small factors for the FFT. Each is about 1.5 times the last.
GRIDS = (7, 15, 21, 33, 49, 75, 105, 165, 245, 405, 625, 1029)
#: Newton's method stops at a correction this small. It converges quadratically, and the error of
#: what it returns is measured anyway.
TOLERANCE = 1e-10
# A defect a tenth of that asks for a finer grid, and no circle with ten times that is reported.
_LEEWAY = 10
# Over this share of the grid's spacing, a smooth defect hardly changes, and noise wholly.
_NUDGE = 1e-4


def grids(problem: Problem) -> list[int]:
    """Those that the map's dimension allows, by either way of solving."""
    n = problem.dimension
    return [count for count in GRIDS if count <= max(limits.DIMENSION / n, MOST_ENTRIES / n**2)]


def grid_for(problem: Problem, count: int) -> int:
    """The first that has so many points, or else the finest."""
    counts = grids(problem)
    return counts[min(bisect_left(counts, count), len(counts) - 1)]


def aimed(node: CircleNode) -> float:
    return max(TOLERANCE / _LEEWAY, _LEEWAY * node.noise)


def allowed(node: CircleNode) -> float:
    return _LEEWAY * max(TOLERANCE, _LEEWAY * node.noise)


def error_of(node: CircleNode) -> float:
    """The largest defect halfway between the points, relative to each variable's swing."""
    return largest(_defect(node, circle_of(node)))


def _defect(node: CircleNode, circle: Circle, nudge: float = 0.0) -> Array:
    problem, shift = node.local.problem, (0.5 + nudge) / len(circle)
    images = problem.batch.images(circle.points(shift=shift), circle.p)
    return np.asarray(problem.residual(circle, images, shift) / node.local.value_units)


def needs_finer(node: CircleNode, error: float) -> bool:
    """Whether the error is too large, and is not the map's noise, which no grid would mend."""
    if error <= aimed(node):
        return False
    circle = circle_of(node)
    return largest(_defect(node, circle, _NUDGE) - _defect(node, circle)) < error / _LEEWAY


def too_noisy(error: float) -> str:
    return f"the map is noisy, to {error:.1g} of the circle's size; state its `error`"


def next_grid(node: CircleNode, error: float) -> int:
    """One rung up or down. It goes down only if the aim would be met there with room to spare."""
    circle, counts = circle_of(node), grids(node.local.problem)
    rung = bisect_left(counts, len(circle))
    if needs_finer(node, error):
        return counts[min(rung + 1, len(counts) - 1)]
    try:
        error = largest(_defect(node, circle.resized(counts[rung - 1]))) if rung > 1 else math.inf
    except ArithmeticError:
        return len(circle)
    return counts[rung - (error < aimed(node) / _LEEWAY)]


def padded(vector: Array, length: int, count: int) -> Array:
    """A vector of unknowns for another grid."""
    return np.append(fourier.resized(vector[:-2].reshape(-1, length), count), vector[-2:])


def solved(
    problem: Problem, guess: Circle, units: Array, heading: Array | None = None, hold: bool = False
) -> CircleNode:
    """The circle next to a guess, on the guess's grid. Raises ArithmeticError.

    It moves at right angles to `heading`, which its tangent then follows; by default that is a
    rising parameter. With `hold`, the parameter keeps its value whatever the heading.
    """
    system = CircleSystem(problem, len(guess))
    u = np.append(guess.series, [guess.p[problem.name], guess.rotation])
    sizes, scale = system.metric(guess, units)
    rising = np.eye(1, len(u), system.varied)[0]
    direction = rising if heading is None else padded(heading, problem.length, system.count)
    tangent = direction / np.linalg.norm(direction / scale)
    magnitudes = np.maximum(problem.magnitudes, np.abs(guess.points()).max(axis=0))
    noise = problem.noise * largest(magnitudes / sizes[: problem.length])
    near = CurveNode(u, tangent, sizes, scale, system.evaluate(u, sizes, None), noise=noise)
    held = hold or heading is None
    node = correct(system, u, rising / scale if held else near.normal, near, TOLERANCE)
    if held:
        node.u[PARAMETER] = u[PARAMETER]
    return node


def solved_near(node: CircleNode, u: Array, hold: bool = False) -> CircleNode:
    """`solved`, with the units, heading and position of a node. u may be of another grid."""
    problem = node.local.problem
    other = solved(problem, problem.circle(u), units_of(node), node.tangent, hold)
    return replace(other, position=node.position)


def regridded(node: CircleNode, count: int, hold: bool = False) -> CircleNode:
    return solved_near(node, padded(node.u, node.local.problem.length, count), hold)


def refined(
    node: CircleNode, hold: bool = False, most: int = GRIDS[-1]
) -> tuple[CircleNode, float]:
    """The same circle on the first grid that meets the aim, or else on the best; and its error."""
    least, error = len(node.local.circle) + 1, error_of(node)
    for count in grids(node.local.problem):
        if least <= count <= most and needs_finer(node, error):
            try:
                finer = regridded(node, count, hold)
                finer_error = error_of(finer)
            except ArithmeticError:
                # A grid that only just sees a resonance makes its tongue far too wide.
                least = 2 * count
                continue
            if finer_error < error:
                node, error = finer, finer_error
    return node, error
