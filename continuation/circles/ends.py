"""Why a branch of circles ends.

Three ends are limits that no step reaches. At each, a variable t tends to zero, and the endgame
fits p = p* + a t^w to the parameter. Where the circle shrinks onto an NS point, t is its size, and
where it runs away, the inverse of that. Where it grows into a saddle cycle of some period q, t is
the least distance that q iterates move a point of the circle, as a share of the greatest. The other
ends are sought where no step succeeds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from continuation.circles import fourier, resonances
from continuation.circles.collocation import PARAMETER, ROTATION, SERIES, CircleNode, units_of
from continuation.circles.grids import error_of, grid_for, needs_finer
from continuation.circles.starts import newborn
from continuation.maps.derivatives import Undefined
from continuation.solver.endgame import power_laws
from continuation.solver.ends import End, Reason
from continuation.solver.settings import Settings
from continuation.solver.tolerances import ACCURACY, SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.precision import HALF_DIGITS, TINY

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


def _remaining(nodes: Sequence[CircleNode], t: Callable[[CircleNode], float]) -> float:
    """The change of the parameter until t is zero; infinite if nothing shows that it converges."""
    # Two circles on either side of a fold have the same parameter, as if it had come to rest.
    heading = np.sign(speed(nodes[-1]))
    turned = (k for k, node in enumerate(nodes) if heading * speed(node) < -HALF_DIGITS)
    nodes = nodes[max(turned, default=-1) + 1 :]
    laws = power_laws([t(node) for node in nodes], [node.u[[PARAMETER]] for node in nodes])
    return float(laws.remaining.item()) if laws and laws.exponents > laws.errors else math.inf


def limit(nodes: Sequence[CircleNode], exponents: Sequence[Array], room: float) -> End | None:
    """The end that the nodes since the start have all but reached, if any.

    `exponents` are those of the last two that could vanish at a fold. The parameter has `room`
    until the next value that was asked for.
    """
    (before, last), problem = nodes[-2:], nodes[0].local.problem
    come, step = (abs(last.u[PARAMETER] - node.u[PARAMETER]) for node in (nodes[0], before))
    near = min(_ARRIVED * come, room / 2)

    def smallness(node: CircleNode) -> float:
        swing = (node.local.circle.swing / units_of(nodes[0]))[problem.periods == 0]
        return 1 / (largest(swing) + TINY)

    # A circle has run away when the first one is a mere point beside it, and the parameter has come
    # to rest or nearly so.
    is_huge = smallness(last) < SINGULAR_RADIUS
    if is_huge and (step < ACCURACY * come or _remaining(nodes, smallness) < near):
        return _end(last, "unbounded", name="the circle")
    # A value at the NS point itself is never reached.
    (size, way), least = shrinking(last), newborn(problem)
    if size < least and way < math.inf:
        left = _remaining(nodes, lambda node: shrinking(node)[0])
        if left < min(least * last.scale[PARAMETER], 2 * room) or size < least**2:
            onto = "a cycle" if problem.map.capabilities.is_cycle else "a fixed point"
            return _end(last, "circle_shrinks", onto=onto)
    for fraction in resonances.ahead(last) if step**2 < near * come else ():
        if not _may_fold(before, last, exponents, fraction) and (
            end := _saddle(nodes, fraction, near)
        ):
            return end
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


def _saddle(nodes: Sequence[CircleNode], fraction: Fraction, within: float) -> End | None:
    """If the circle meets a saddle cycle within this change of the parameter.

    There it attracts if the product of the saddle's leading multipliers is below 1. That tells how
    many `unstable` directions the last circles have, beyond those that can be computed.
    """

    def slowness(node: CircleNode) -> float:
        moves = resonances.displacements(node, fraction)
        return float(moves.min() / (moves.max() + TINY))

    if not (slowness(node := nodes[-1]) < 0.5 and _remaining(nodes, slowness) < within):
        return None
    if not len(moduli := resonances.saddle_beside(node, fraction)):
        return None
    problem, outer, inner = node.local.problem, moduli[moduli > 1], moduli[moduli < 1]
    period = fraction.denominator * problem.map.capabilities.period
    saddle = "point" if period == 1 else f"cycle of period {period}"
    unstable = len(outer) - int(outer.min() * inner.max() < 1)
    rotation = resonances.shown(problem, fraction)
    return _end(node, "saddle", rotation=rotation, saddle=saddle, unstable=unstable)


def obstacle(nodes: Sequence[CircleNode], cause: BaseException | None) -> End | None:
    """What is in the way where no step finds a circle, if that is known."""
    node = nodes[-1]
    problem, count = node.local.problem, len(node.local.circle)
    come = abs(node.u[PARAMETER] - nodes[0].u[PARAMETER])
    if isinstance(cause, Undefined):
        return _end(node, "circle_undefined", cause=str(cause))
    for fraction in resonances.ahead(node):
        if end := _saddle(nodes, fraction, Settings.max_step * come):
            return end
        if resonances.locks_ahead(node, fraction):
            return _end(node, "locking", rotation=resonances.shown(problem, fraction))
    if count == grid_for(problem, fourier.MOST) < fourier.MOST:
        return _end(node, "grid_limit", "failure", points=count, dimension=problem.dimension)
    # Where a finer grid is needed, it has been tried.
    if count == fourier.MOST or needs_finer(node, error_of(node)):
        return _end(node, "circle_not_smooth", harmonics=count // 2)
    return None


def _end(node: CircleNode, code: str, reason: Reason = "boundary", **facts: object) -> End:
    place = {node.local.problem.name: node.u.item(PARAMETER)}
    return End(reason, code=code, place=place, facts=facts)
