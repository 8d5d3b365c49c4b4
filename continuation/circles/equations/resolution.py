"""Choosing a circle's grid, by the error of its equations between the points of that grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from continuation.circles.equations import fourier
from continuation.circles.equations.system import (
    PARAMETER,
    Circle,
    CircleNode,
    CircleSystem,
    Family,
    circle_of,
    units_of,
)
from continuation.solver.follower import Node, correct
from continuation.support import limits
from continuation.support.arrays import Array

#: Odd numbers of points, with small factors for the FFT. Each is about 1.3 times the last.
GRIDS = (7, 15, 21, 27, 35, 45, 63, 81, 105, 135, 175, 225, 297, 385, 495, 625, 825, 1029)
# An error above the first, relative to each variable's swing, asks for a finer grid. No circle
# with one above the second is reported. A map with an error of its own gets these multiples of it.
_AIMED, _ALLOWED = 1e-11, 1e-9
_AIMED_NOISES, _ALLOWED_NOISES = 10, 100
# A coarser grid has to beat the aim by this factor, or it would be given up at the next step.
_TO_SPARE = 3
# A nudge, as a share of the grid's spacing; and the share of the error by which noise changes.
_NUDGE, _NOISY = 1e-4, 0.3
# A grid times the dimension: factorising so many unknowns takes a fifth of a second. A map of
# many variables may go beyond, up to the general limit, for a grid of the second size.
_MOST_UNKNOWNS, _MODEST_GRID = 2100, 81
# Newton's method stops at a correction this small. It converges quadratically, and the error of
# what it returns is measured anyway.
TOLERANCE = 1e-10
# Within a true tongue Newton's method fails on every grid, and more harmonics make it worse.
_MOST_FAILURES = 2


def grids(family: Family) -> list[int]:
    """Those that the map's dimension allows."""
    n = family.dimension
    most = max(_MOST_UNKNOWNS // n, min(_MODEST_GRID, limits.DIMENSION // n))
    return [count for count in GRIDS if count <= most]


def aimed(node: CircleNode) -> float:
    return max(_AIMED, _AIMED_NOISES * node.noise)


def allowed(node: CircleNode) -> float:
    return max(_ALLOWED, _ALLOWED_NOISES * node.noise)


def error_of(node: CircleNode) -> float:
    """The largest error of the equations, halfway between the points at which they are solved."""
    return _error(node, circle_of(node.local.family, node.u))


def _error(node: CircleNode, circle: Circle) -> float:
    return float(np.abs(_between(node, circle)).max())


def _between(node: CircleNode, circle: Circle, nudge: float = 0.0) -> Array:
    family, shift = node.local.family, (0.5 + nudge) / len(circle.series)
    images = family.images.values(circle.points(shift=shift), circle.p)
    return np.asarray(family.mismatch(circle, images, shift) / node.local.value_units)


def needs_finer(node: CircleNode, error: float) -> bool:
    """What a grid misses is smooth. An error that changes with a nudge is the map's own noise."""
    if error <= aimed(node):
        return False
    circle = circle_of(node.local.family, node.u)
    change = np.abs(_between(node, circle, _NUDGE) - _between(node, circle)).max()
    return bool(change < _NOISY * error)


def too_noisy(error: float) -> str:
    return f"the map is noisy, to {error:.1g} of the circle's size; state its `error`"


def coarser_grid(node: CircleNode) -> int:
    """The grid two rungs down, if the circle cut short to it still meets the aim; else its own."""
    circle = circle_of(node.local.family, node.u)
    own = len(circle.series)
    count = GRIDS[max(GRIDS.index(own) - 2, 0)]
    try:
        serves = count < own and _error(node, circle.resized(count)) < aimed(node) / _TO_SPARE
    except ArithmeticError:
        return own
    return count if serves else own


def padded(vector: Array, length: int, count: int) -> Array:
    """A vector of unknowns for another grid."""
    return np.append(fourier.resized(vector[:-2].reshape(-1, length), count), vector[-2:])


def solved(
    family: Family, guess: Circle, units: Array, heading: Array | None = None, hold: bool = False
) -> CircleNode:
    """The circle next to a guess, on the guess's grid. Raises ArithmeticError.

    It moves at right angles to `heading`, which its tangent then follows; by default that is a
    rising parameter. With `hold`, the parameter keeps its value whatever the heading.
    """
    system = CircleSystem(family, len(guess.series))
    u = system.join(guess)
    sizes, scale = system.metric(guess, units)
    rising = np.eye(1, len(u), system.varied)[0]
    direction = rising if heading is None else padded(heading, family.length, system.count)
    tangent = direction / np.linalg.norm(direction / scale)
    magnitudes = np.maximum(family.magnitudes, np.abs(guess.points()).max(axis=0))
    noise = family.error * float((magnitudes / sizes[: family.length]).max())
    near = Node(u, tangent, sizes, scale, system.evaluate(u, sizes, None), noise=noise)
    held = hold or heading is None
    node = correct(system, u, rising / scale if held else near.normal, near, TOLERANCE)
    if held:
        node.u[PARAMETER] = u[PARAMETER]
    return node


def regridded(node: CircleNode, count: int, hold: bool = False) -> CircleNode:
    family = node.local.family
    circle = circle_of(family, node.u).resized(count)
    other = solved(family, circle, units_of(node), node.tangent, hold)
    return replace(other, position=node.position)


def refined(
    node: CircleNode, hold: bool = False, most: int = GRIDS[-1]
) -> tuple[CircleNode, float]:
    """The same circle on the first grid that meets the aim, or else on the best; and its error."""
    least, failures = len(node.local.circle.series) + 1, 0
    error = error_of(node)
    for count in grids(node.local.family):
        if least <= count <= most:
            if failures > _MOST_FAILURES or not needs_finer(node, error):
                break
            try:
                finer = regridded(node, count, hold)
                finer_error = error_of(finer)
            except ArithmeticError:
                # A grid that only just sees a resonance makes its tongue far too wide.
                least, failures = 2 * count, failures + 1
                continue
            if finer_error < error:
                node, error = finer, finer_error
    return node, error
