"""What stops a branch of circles: which resonance is near, and whether its cycle is there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from continuation.circles.equations.system import (
    PARAMETER,
    ROTATION,
    Circle,
    CircleNode,
    Family,
    circle_of,
    units_of,
)
from continuation.circles.rows import circles_in
from continuation.maps.angles import nearest
from continuation.maps.cycle import Cycle
from continuation.maps.probing.fixed_point import find_fixed_point
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError

# Every number lies within 0.45 / q^2 of many fractions p/q. A resonance is clearly nearer.
_NEAR = 0.2
# A resonance further along the branch than this is not what hinders it.
_NEARBY = 0.15
# The longest cycle that is looked for: its period, and its unknowns.
_LONGEST_PERIOD, _MOST_UNKNOWNS = 40, 1000
# A cycle belongs to the circle if it is this near to its slowest place, in units of its swing.
_BESIDE = 0.25
# Where a cycle is looked for, in multiples of the estimated distance to the tongue's edge.
_INTO_TONGUE = (1.2, 2.0, 4.0)


def near_fractions(rotation: float, most: int) -> Iterator[Fraction]:
    """The resonances next to a rotation, simplest first, with denominators up to `most`."""
    denominators = np.arange(1, most + 1)
    turns = np.round(rotation * denominators)
    near = np.abs(rotation * denominators - turns) * denominators < _NEAR
    for p, q in zip(turns[near].astype(int).tolist(), denominators[near].tolist(), strict=True):
        if math.gcd(p, q) == 1:
            yield Fraction(p, q)


def gap(rotation: float, fraction: Fraction) -> float:
    """How far apart they are, given that a simple fraction reaches further."""
    return float(abs(rotation - fraction)) * fraction.denominator**2


def ahead(node: CircleNode, reach: float = _NEARBY) -> list[Fraction]:
    """The resonances that the circle approaches and that its grid can feel, simplest first."""
    near = near_fractions(float(node.u[ROTATION]), len(node.local.circle.series))
    return [fraction for fraction in near if 0 < distance(node, fraction) < reach]


def distance(node: CircleNode, fraction: Fraction) -> float:
    """How far along the branch the rotation would get there, at its present rate."""
    rate = float(node.tangent[ROTATION])
    return float(fraction - node.u[ROTATION]) / rate if rate else math.inf


def strongest(node: CircleNode) -> Fraction | None:
    """Of those ahead, the nearest."""
    return min(ahead(node), key=lambda f: gap(node.u[ROTATION], f), default=None)


def shown(family: Family, fraction: Fraction) -> str:
    """As `rotation` is: per iterate of the map itself."""
    own = abs(fraction - round(fraction)) / circles_in(family.map)
    return f"{own.numerator}/{own.denominator}"


def saddle_beside(node: CircleNode, fraction: Fraction) -> bool:
    """Whether a saddle cycle with this rotation lies next to where the circle is slowest."""
    circle = circle_of(node.local.family, node.u)
    multipliers = _cycle_beside(node, circle, fraction, float(node.u[PARAMETER]))
    if multipliers is None:
        return False
    real = multipliers.real[multipliers.imag == 0]
    return bool((real > 1).any() and (np.abs(multipliers) < 1).any())


def saddle_ahead(node: CircleNode, settled: bool) -> Fraction | None:
    """The rotation of a saddle that the circle runs into.

    It is approached like 1 / log(distance), so it is still far once the parameter has `settled`.
    """
    fractions = ahead(node, math.inf if settled else _NEARBY)
    return next((fraction for fraction in fractions if saddle_beside(node, fraction)), None)


def locks_ahead(node: CircleNode, fraction: Fraction) -> bool:
    """Whether such a cycle appears on it just ahead. The gap closes like a square root there."""
    circle = circle_of(node.local.family, node.u)
    edge = distance(node, fraction) * node.tangent[PARAMETER] / 2
    values = (float(node.u[PARAMETER] + share * edge) for share in _INTO_TONGUE)
    return any(_cycle_beside(node, circle, fraction, value) is not None for value in values)


def _cycle_beside(
    node: CircleNode, circle: Circle, fraction: Fraction, value: float
) -> Array | None:
    """The multipliers of the cycle next to the circle at this parameter value, if there is one."""
    family, units, count = node.local.family, units_of(node), fraction.denominator
    if count > _LONGEST_PERIOD or count * family.length > _MOST_UNKNOWNS:
        return None
    p = {**circle.p, family.name: value}
    slip = float(circle.rotation - fraction) * count
    moves = np.square((circle.points(shift=slip) - circle.points()) / units).sum(axis=1)
    slowest = float(moves.argmin()) / len(moves)
    # Just inside a tongue the cycles lie on either side of the slowest place, and none at it.
    for aside in (0.0, 0.25 / count, -0.25 / count):
        points = [circle.point(slowest + aside + k * float(fraction)) for k in range(count)]
        map, guess = Cycle.through([family.map] * count, points)
        try:
            x = find_fixed_point(map, guess, p)
        except ComputationError:
            continue
        apart = (nearest(x, guess, np.tile(family.periods, count)) - guess) / np.tile(units, count)
        if np.abs(apart).max() < _BESIDE * (circle.swing / units).max() and not map.shorter(x, p):
            return map.linearize(x, p, (), np.tile(units, count)).multipliers()
    return None
