"""Choosing a circle's grid, by the defect of the invariance equation between its points."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import cache
from itertools import count as counting

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.circles import fourier
from continuation.circles.collocation import (
    PARAMETER,
    Circle,
    CircleNode,
    Problem,
    circle_of,
    units_of,
)
from continuation.solver.follower import CurveNode, correct, correct_holding
from continuation.solver.tolerances import ACCURACY
from continuation.support.arrays import Array, largest

# Newton's method stops at ACCURACY. A defect this many times smaller asks for a finer grid, and no
# circle with one this many times larger is reported.
_LEEWAY = 10


@cache
def grids(most: int) -> list[int]:
    """Odd numbers of points, with small factors for the FFT. Each is about 2/3 of the next."""
    if most <= fourier.FEWEST:
        return [fourier.FEWEST]
    odd = counting((most - 1) | 1, -2)
    finest = next(count for count in odd if scipy.fft.next_fast_len(count) == count)
    return [*grids(int(finest * 0.7)), finest]


def grid_for(problem: Problem, count: int) -> int:
    """The first that has so many points, or else the finest."""
    counts = grids(problem.most_points)
    return counts[min(bisect_left(counts, count), len(counts) - 1)]


def aimed(node: CircleNode) -> float:
    return max(ACCURACY / _LEEWAY, _LEEWAY * node.noise)


def allowed(node: CircleNode) -> float:
    return _LEEWAY * max(ACCURACY, _LEEWAY * node.noise)


def error_of(node: CircleNode) -> float:
    """The largest defect halfway between the points, relative to each variable's swing."""
    return largest(_defect(node))


def _defect(node: CircleNode, share: float = 0.5) -> Array:
    problem, circle = node.local.problem, circle_of(node)
    images = problem.batch.images(circle.points(shift=share / len(circle)), circle.p)
    return np.asarray(
        problem.residual(circle, images, share / len(circle)) / node.local.value_units
    )


def needs_finer(node: CircleNode, error: float) -> bool:
    """Whether the error is too large, and is not the map's noise, which no grid would mend.

    Over a small share of the grid's spacing a smooth defect hardly changes, and noise wholly.
    """
    if error <= aimed(node):
        return False
    return largest(_defect(node, 0.5 + _LEEWAY**-2) - _defect(node)) < error / _LEEWAY


def too_noisy(error: float) -> str:
    return f"the map is noisy, to {error:.1g} of the circle's size; state its `error`"


def next_grid(node: CircleNode, error: float) -> int:
    """A finer one if need be. Else the coarsest whose cut-off tail lies far below the aim."""
    problem, series = node.local.problem, node.local.circle.series
    if needs_finer(node, error):
        return grid_for(problem, len(series) + 1)
    tails = np.cumsum(np.abs(series[::-1]) / units_of(node), axis=0).max(axis=1)
    return grid_for(problem, int(np.count_nonzero(tails > aimed(node) / _LEEWAY)))


def solved(
    problem: Problem, guess: Circle, units: Array, heading: Array, hold: int | None = None
) -> CircleNode:
    """The circle next to a guess, on the guess's grid. Raises ArithmeticError.

    Its tangent follows `heading`, which gives the first of the unknowns. It moves at right angles
    to that, unless it is to `hold` the PARAMETER or the ROTATION.
    """
    u = np.append([guess.p[problem.name], guess.rotation], guess.series)
    (sizes, scale), direction = problem.metric(guess, units), fourier.resized(heading, len(u))
    tangent = direction / np.linalg.norm(direction / scale)
    magnitudes = np.maximum(problem.magnitudes, np.abs(guess.points()).max(axis=0))
    noise = problem.noise * largest(magnitudes / sizes[-problem.length :])
    near = CurveNode(u, tangent, sizes, scale, problem.evaluate(u, sizes, None), noise=noise)
    if hold is None:
        return correct(problem, u, near.normal, near, ACCURACY)
    return correct_holding(problem, u, hold, near, ACCURACY)


def regridded(node: CircleNode, count: int, hold: int | None = None) -> CircleNode:
    """`solved` on a grid of so many points, with the node's units, heading and position."""
    problem = node.local.problem
    other = solved(problem, circle_of(node).resized(count), units_of(node), node.tangent, hold)
    return replace(other, position=node.position)


def refined(node: CircleNode, hold: int | None = PARAMETER) -> tuple[CircleNode, float]:
    """The same circle on the first grid that meets the aim, or else on the best; and its error."""
    least, error = len(node.local.circle) + 1, error_of(node)
    for count in grids(node.local.problem.most_points):
        if least <= count and needs_finer(node, error):
            try:
                finer = regridded(node, count, hold)
                if (finer_error := error_of(finer)) < error:
                    node, error = finer, finer_error
            except ArithmeticError:
                # A grid that only just sees a resonance makes its tongue far too wide.
                least = 2 * count
    return node, error
