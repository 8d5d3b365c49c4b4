"""Why a branch of circles ends.

Two ends are limits that no step reaches: the circle shrinks onto an NS point, or it grows into a
saddle cycle of some period q. In the second, the least distance t that q iterates move a point of
the circle tends to zero, and the endgame fits p = p* + a t^w to the parameter. The other ends are
sought where no step succeeds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from continuation.circles import fourier, resonances
from continuation.circles.collocation import PARAMETER, ROTATION, SERIES, CircleNode, units_of
from continuation.circles.grids import grid_for
from continuation.circles.starts import newborn
from continuation.maps.derivatives import Undefined
from continuation.solver.endgame import power_laws
from continuation.solver.ends import End, Reason
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# The circle has arrived at a saddle when this share of the parameter's way is left.
_ARRIVED = 3e-5


def speed(node: CircleNode) -> float:
    """The parameter's share of the tangent. It vanishes at a fold."""
    return float(node.tangent[PARAMETER] / node.scale[PARAMETER])


def shrinking(node: CircleNode) -> tuple[float, float]:
    """The first harmonic's size in the variables' units, and the arclength until it is zero."""
    problem, units = node.local.problem, units_of(node)
    first, change = (v[SERIES].reshape(-1, len(units))[1:3] / units for v in (node.u, node.tangent))
    square, rate = float(np.sum(first * first)), float(np.sum(first * change))
    return math.sqrt(square), square / -rate if rate < 0 and not problem.winding.any() else math.inf


def limit(nodes: Sequence[CircleNode], exponents: Sequence[Array], room: float) -> End | None:
    """The end that the nodes since the start have all but reached, if any.

    `exponents` are those of the last two, and the parameter has `room` until the next value that
    was asked for.
    """
    (before, last), problem = nodes[-2:], nodes[0].local.problem
    # A circle has run away when the first one is a mere point beside it.
    if (SINGULAR_RADIUS * last.local.circle.swing > units_of(nodes[0]))[problem.periods == 0].any():
        return _end(last, "unbounded", name="the circle")
    # The parameter is quadratic in the size. A value at the NS point itself is never reached.
    (size, way), least = shrinking(last), newborn(problem)
    left = way * abs(speed(last)) / 2
    if max(size, left) < least and (room > left * last.scale[PARAMETER] / 2 or size < least**2):
        onto = "a cycle" if problem.map.capabilities.is_cycle else "a fixed point"
        return _end(last, "circle_shrinks", onto=onto)
    come, step = (abs(last.u[PARAMETER] - node.u[PARAMETER]) for node in (nodes[0], before))
    near = min(_ARRIVED * come, room / 2)
    for fraction in resonances.ahead(last) if step**2 < near * come else ():
        is_clear = not _may_fold(before, last, exponents, fraction)
        if is_clear and _way_to_saddle(nodes, fraction) < near:
            return _saddle(last, fraction)
    return None


def _may_fold(a: CircleNode, b: CircleNode, exponents: Sequence[Array], fraction: Fraction) -> bool:
    """Whether an exponent has yet to pass zero, at a fold that can be told from the connection.

    Next to a saddle the exponents are linear in g = rho - p/q, and the log of the speed in 1 / g.
    """
    ratio = float(b.u[ROTATION] - fraction) / float(a.u[ROTATION] - fraction)
    # At each zero, g is this share of what it is at b.
    shares = 1 + exponents[1] / (exponents[0] - exponents[1]) * (1 - 1 / ratio)
    steps = (1 / shares[(shares > 0) & (shares < 1)] - 1) / (1 - ratio)
    return bool((abs(speed(b)) * abs(speed(b) / speed(a)) ** steps > HALF_DIGITS).any())


def _way_to_saddle(nodes: Sequence[CircleNode], fraction: Fraction) -> float:
    """The change of the parameter until the circle meets one; infinite if nothing shows that."""
    ts = [float(resonances.displacements(node, fraction).min()) for node in nodes]
    laws = power_laws(ts, [node.u[[PARAMETER]] for node in nodes])
    if laws and laws.exponents > laws.errors and resonances.has_saddle(nodes[-1], fraction):
        return float(laws.remaining.item())
    return math.inf


def obstacle(nodes: Sequence[CircleNode], cause: BaseException | None) -> End | None:
    """What is in the way where no step finds a circle, if that is known."""
    node = nodes[-1]
    problem, count = node.local.problem, len(node.local.circle)
    come = abs(node.u[PARAMETER] - nodes[0].u[PARAMETER])
    if isinstance(cause, Undefined):
        return _end(node, "circle_undefined", cause=str(cause))
    for fraction in resonances.ahead(node):
        if _way_to_saddle(nodes, fraction) < Settings.max_step * come:
            return _saddle(node, fraction)
        if not resonances.has_saddle(node, fraction) and resonances.locks_ahead(node, fraction):
            return _end(node, "locking", rotation=resonances.shown(problem, fraction))
    if count == fourier.MOST:
        return _end(node, "circle_not_smooth", harmonics=count // 2)
    if count == grid_for(problem, fourier.MOST):
        return _end(node, "grid_limit", "failure", points=count, dimension=problem.dimension)
    return None


def _saddle(node: CircleNode, fraction: Fraction) -> End:
    problem = node.local.problem
    period = fraction.denominator * problem.map.capabilities.period
    saddle = "point" if period == 1 else f"cycle of period {period}"
    return _end(node, "saddle", rotation=resonances.shown(problem, fraction), saddle=saddle)


def _end(node: CircleNode, code: str, reason: Reason = "boundary", **facts: object) -> End:
    place = {node.local.problem.name: node.u.item(PARAMETER)}
    return End(reason, code=code, place=place, facts=facts)
