"""Why a branch of circles ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from continuation.circles import resonances
from continuation.circles.course import CircleSample, turning
from continuation.circles.equations import fourier
from continuation.circles.equations.resolution import grids, solved
from continuation.circles.equations.system import (
    PARAMETER,
    ROTATION,
    CircleNode,
    circle_of,
    units_of,
)
from continuation.circles.equations.walls import margins
from continuation.circles.rows import circles_in
from continuation.circles.starts import newborn
from continuation.maps.derivatives import Undefined
from continuation.solver.tolerances import LARGEST_ERROR
from continuation.support.precision import TINY

# A shrinking circle loses at most this share of its size in a step, so that it never passes zero.
_SHRINKING = 0.6
# It has all but vanished if it is as small as a first circle, and if the parameter has no further
# to go than so many times the square of that size.
_LAST_STRETCH = 25.0
# Next to a saddle the parameter settles exponentially. It has arrived when this share of the way
# that it has come is left, with no value that was asked for within so many times that.
_ARRIVED, _MARGIN = 3e-5, 10.0
# An exponent that falls like no higher a power of the parameter's speed does not reach zero
# before rounding ends the branch.
_STEADY = 0.02
# With so small a share of the tangent, the parameter hardly moves any more.
_SETTLED = 0.01
# A circle that has grown by this factor runs away.
_UNBOUNDED = 1e6
# A smooth circle of a smooth map needs fewer points than this.
_ROUGH_GRID = 200
# A boundary that is so many steps ahead may be why it is not smooth.
_STEPS_AHEAD = 3


def _size(node: CircleNode) -> tuple[float, float]:
    """Of the first harmonic in the variables' units, and its rate of change along the branch."""
    length, units = node.local.family.length, units_of(node)
    first, change = (v[length : 3 * length].reshape(2, -1) / units for v in (node.u, node.tangent))
    size = float(np.linalg.norm(first)) + TINY
    return size, float(np.sum(first * change)) / size


def _way_to_point(node: CircleNode) -> float:
    size, rate = _size(node)
    return size / -rate if rate < 0 and not node.local.family.winding.any() else math.inf


def step_to_point(node: CircleNode) -> float:
    return _SHRINKING * _way_to_point(node)


def reached(
    first: CircleNode, before: CircleSample, last: CircleSample, wanted: Sequence[float]
) -> str:
    """An end that is in sight while the steps still succeed; or nothing.

    `wanted` holds the values of the parameter that are worth going on for.
    """
    node = last.node
    ahead = (np.array(wanted) - node.u[PARAMETER]) * np.sign(node.tangent[PARAMETER])
    room = float(ahead[ahead > 0].min(initial=math.inf))
    if (node.local.circle.swing > _UNBOUNDED * units_of(first))[_main_variable(first)]:
        return "the circle grows without bound"
    if _has_vanished(node, room):
        what = "a cycle" if circles_in(node.local.family.map) > 1 else "a fixed point"
        return f"the circle shrinks onto {what}"
    come = abs(node.u[PARAMETER] - first.u[PARAMETER])
    if _left_to_settle(before, last) < min(_ARRIVED * come, room / _MARGIN):
        fraction = resonances.saddle_ahead(node, settled=True)
        if fraction is not None:
            return _towards_saddle(node, fraction)
    return ""


def _has_vanished(node: CircleNode, room: float) -> bool:
    size, left = _size(node)[0], _way_to_point(node) * abs(turning(node)) / 2
    # A wanted value at the very end is the NS point itself, which no circle reaches.
    least = newborn(node.local.family)
    is_clear = room > _SHRINKING * left * node.scale[PARAMETER] or size < least**2
    return bool(size < least and left < _LAST_STRETCH * least**2 and is_clear)


def _left_to_settle(before: CircleSample, last: CircleSample) -> float:
    """How far the parameter has yet to go, if it is slowing down and no fold is the cause."""
    slowing = turning(last.node) / (turning(before.node) + TINY)
    was, now = (np.abs(s.exponents.values).min(initial=1.0) for s in (before, last))
    # A fold can lie exponentially near to the end, so an exponent that nears zero is waited for.
    if not (0 < slowing < 1 and now >= was * slowing**_STEADY):
        return math.inf
    return float(abs(last.node.u[PARAMETER] - before.node.u[PARAMETER])) * slowing / (1 - slowing)


def _main_variable(node: CircleNode) -> int:
    """The variable that swings most, of those that are no angle."""
    family = node.local.family
    return int(np.argmax(node.local.circle.swing / units_of(node) * (family.periods == 0)))


def _towards_saddle(node: CircleNode, fraction: Fraction) -> str:
    family = node.local.family
    period = fraction.denominator * circles_in(family.map)
    saddle = "a saddle point" if period == 1 else f"a saddle cycle of period {period}"
    return f"the rotation slows towards {resonances.shown(family, fraction)}, next to {saddle}"


def resonance(node: CircleNode) -> str:
    """The cycle that is in the way where no step succeeds; or nothing."""
    saddle = resonances.saddle_ahead(node, settled=abs(turning(node)) < _SETTLED)
    if saddle is not None:
        return _towards_saddle(node, saddle)
    for fraction in resonances.ahead(node):
        if resonances.locks_ahead(node, fraction):
            return f"locking at {resonances.shown(node.local.family, fraction)} lies just ahead"
    return ""


def roughness(node: CircleNode, step: float) -> str:
    """If no step succeeds although the grid is fine; or nothing."""
    count = len(node.local.circle.series)
    if count < _ROUGH_GRID:
        return ""
    words = f"loss of smoothness: {count // 2} harmonics no longer resolve the circle"
    return f"{words}, next to a boundary of the map" if _is_by_boundary(node, step) else words


def _is_by_boundary(node: CircleNode, step: float) -> bool:
    """Whether a few more steps in this direction would leave the map's domain."""
    family = node.local.family
    circle = circle_of(family, node.u + _STEPS_AHEAD * step * node.tangent)
    try:
        family.images.values(circle.points(), circle.p)
        return bool((margins(family, circle) < 0).any())
    except Undefined:
        return True


def too_large(node: CircleNode) -> str:
    family = node.local.family
    return (
        f"the circle needs more than {grids(family)[-1]} points, "
        f"which is the limit for a map of {family.dimension} variables"
    )


def home_between(first: CircleNode, before: CircleNode, last: CircleNode) -> CircleNode | None:
    """The first circle again, if this step has passed it. Its angle may have slid meanwhile."""
    value, family = first.u[PARAMETER], first.local.family
    behind, ahead = ((n.u[PARAMETER] - value) * first.tangent[PARAMETER] for n in (before, last))
    if not behind < 0 <= ahead:
        return None
    share = float(behind / (behind - ahead))
    u = before.u + share * (last.u - before.u)
    u[PARAMETER] = value
    try:
        node = solved(family, circle_of(family, u), units_of(last), last.tangent, hold=True)
    except ArithmeticError:
        return None
    own, theirs = (circle_of(family, n.u).series for n in (node, first))
    apart = [
        (own[0] - theirs[0]) * (family.periods == 0),
        fourier.amplitudes(own)[0] - fourier.amplitudes(theirs)[0],
    ]
    turned = abs(node.u[ROTATION] - first.u[ROTATION])
    if max(np.abs(apart / units_of(node)).max(), turned) > LARGEST_ERROR:
        return None
    return replace(node, position=before.position + share * (last.position - before.position))
