"""Kinks and jumps that a map does not declare, told from places where it is only steep.

All tests look at the residual F = f(x, p) - x along a line. A smooth F follows the Hermite cubic
of a step. As an interval of length h is halved, its second difference falls like h^2 where F is
smooth, like h across a kink, and not at all across a jump.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from continuation.maps.derivatives import evaluate
from continuation.periodic.detection.multipliers import OrbitEvent
from continuation.periodic.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.solver.ends import Unresolved
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import NOISE_MARGIN
from continuation.support.arrays import Array, largest

# A derivative that changes by this share across no distance at all has jumped.
_JUMP = 1e-3
# So many halvings tell a smooth change from a jump: less than this share of it is then left.
_HALVINGS, _LEFT = 5, 0.1
# Wherever a kink lies in a step, the cubic misses F at one of the thirds by this share of the
# slope's jump times the step.
_THIRDS, _MISS = (1 / 3, 2 / 3), 1 / 61


class _OnChord(NamedTuple):
    """F and its derivative at a place from 0 to 1 on the chord of a step."""

    place: float
    value: Array | float
    slope: Array


class KinkWatch:
    """Leads the steps of one branch up to each kink, which is then crossed by the shortest step."""

    def __init__(self, system: FixedPoints) -> None:
        self._system, self._step = system, 0.0
        #: The kink that was last seen ahead lies between these distances.
        self._bracket: tuple[float, float] | None = None

    def check(self, last: MapNode, now: MapNode) -> None:
        """Mark the node if the step to it crosses a kink; raise Unresolved if that step is long."""
        if now.kink or last.kink:  # differences may still reach across the last one
            return
        with suppress(ArithmeticError):
            now.kink = _crosses_kink(self._system, last, now)
        if now.kink and now.position - last.position > last.shortest:
            raise Unresolved("the map is not smooth there")

    def step_limit(self, before: MapNode, now: MapNode) -> float:
        """Steps shrink before a kink. From then on it is sought along the tangent."""
        step, bracket = now.position - before.position, self._bracket
        has_shrunk, self._step, self._bracket = step < self._step / math.sqrt(2), step, None
        reach = 2 * (bracket[1] - step if bracket else step * has_shrunk)
        if reach > 0 and not now.kink:
            with suppress(ArithmeticError):
                self._bracket = _kink_ahead(self._system, now, step, reach)
        return self._bracket[0] if self._bracket else math.inf

    def checked(self, event: OrbitEvent) -> OrbitEvent:
        """Under noise, differences spread a kink over their stencil. A multiplier then seems to
        cross the circle smoothly next to it, and that point is the border collision.
        """
        node = event.sample.node
        with suppress(ArithmeticError):
            is_blurred = node.noise and not node.local.map.exact
            if is_blurred and (distance := _blurred_kink(self._system, node)):
                sample = event.sample.with_form()
                return CurveEvent("BC", sample, event.change, False, distance, "not_smooth")
        return event


def _residual(system: FixedPoints, node: MapNode, move: Array) -> Array:
    local, (x, p) = node.local.map, system.split(node.u + move)
    return np.asarray((evaluate(system.map, x, p) - local.carried(x)) / row_units(local))


def _noise(node: MapNode) -> float:
    return node.local.map.error * node.local.map.offset


def _least_jump(node: MapNode) -> float:
    return max(_JUMP, NOISE_MARGIN * node.local.map.derivative_error(1))


def _crosses_kink(system: FixedPoints, last: MapNode, now: MapNode) -> bool:
    """Only along the step: a branch that lies in a kink does not cross it."""
    chord, noise, units = now.u - last.u, _noise(last), row_units(last.local.map)
    least = _least_jump(last) * largest(chord / last.sizes)

    def has_kink(a: _OnChord, b: _OnChord, halvings: int) -> bool:
        change, width = largest(b.slope - a.slope), b.place - a.place
        if not halvings:
            return change > least
        places = (a.place + t * width for t in _THIRDS)
        miss = max(largest(_residual(system, last, t * chord) - _cubic(a, b, t)) for t in places)
        # No kink shows, and one that makes the whole change would show in spite of the noise.
        is_visible = change <= least or miss + noise < _MISS * change * width
        if is_visible and miss - noise < _MISS * least * width:
            return False
        place = a.place + width / 2
        there = system.evaluate(last.u + place * chord, last.sizes, None)
        middle = _OnChord(place, there.residual / units, there.dense() @ chord / units)
        return has_kink(a, middle, halvings - 1) or has_kink(middle, b, halvings - 1)

    a, b = (
        _OnChord(t, 0, node.local.dense() @ chord / units) for t, node in enumerate((last, now))
    )
    if now.position - last.position > last.shortest:
        return has_kink(a, b, _HALVINGS)
    return has_kink(a, b, 0) and derivative_jumps(system, last, now)


def _cubic(a: _OnChord, b: _OnChord, place: float) -> Array:
    width, rise = b.place - a.place, b.value - a.value
    t, first, second = (place - a.place) / width, a.slope * width - rise, b.slope * width - rise
    return np.asarray(a.value + t * rise + t * (1 - t) * ((1 - t) * first - t * second))


def derivative_jumps(system: FixedPoints, left: MapNode, right: MapNode) -> bool:
    """A jump stays whole as the interval round it shrinks; steepness and rounding do not."""
    local, least = left.local.map, _least_jump(left)

    def rows(u: Array) -> Array:
        there = system.map.linearize(*system.split(u), system.varied, local.sizes)
        return np.asarray(fixed_point_rows(there) * local.sizes)

    ends = [left.u, right.u]
    values = [rows(u) for u in ends]
    units = (np.abs(values[0]).max(axis=1) + row_units(local))[:, None]

    def gap(a: Array, b: Array) -> float:
        return largest((a - b) / units)

    least = max(least, _LEFT * gap(*values))
    # Exact derivatives are cheap, and hold however near the kink is.
    for _ in range(np.finfo(float).nmant if local.exact else _HALVINGS):
        if gap(*values) < least:
            return False
        middle = (ends[0] + ends[1]) / 2
        value = rows(middle)
        side = int(gap(values[0], value) > gap(value, values[1]))
        ends[side], values[side] = middle, value
    return gap(*values) >= least


def _bisection(
    line: Callable[[float], Array], low: float, high: float
) -> Iterator[tuple[float, float, float]]:
    """Halve an interval of the line again and again, round the largest second difference.

    Yields the lower end, the spacing and that difference.
    """
    spacing = (high - low) / 2
    values = [line(low + k * spacing) for k in (0, 1, 2)]
    while True:
        spacing /= 2
        for k in (1, 3):
            values.insert(k, line(low + k * spacing))
        differences = np.abs(np.diff(values, 2, axis=0)).max(axis=1)
        first = int(differences.argmax())
        low, values = low + first * spacing, values[first:][:3]
        yield low, spacing, float(differences[first])


def _kink_ahead(
    system: FixedPoints, node: MapNode, behind: float, reach: float
) -> tuple[float, float] | None:
    """Distances just short of a kink or a jump on the tangent, and just beyond; None if none is.

    F is smooth for the distance `behind`. Its curvature there is taken off, lest it hide the kink.
    """
    ahead = node.u + reach * node.tangent
    if not all(low <= ahead[index] <= high for index, (low, high) in system.box.items()):
        return None
    least = _least_jump(node) * largest(node.tangent / node.sizes)
    curvature = _residual(system, node, -behind * node.tangent) / behind**2

    def line(t: float) -> Array:
        return _residual(system, node, t * node.tangent) - curvature * t**2

    for low, spacing, difference in _bisection(line, 0.0, reach):
        if difference < max(least * spacing, NOISE_MARGIN * _noise(node)):
            return None
        least = max(least, _LEFT * difference / spacing)
        if spacing < max(low / 2**_HALVINGS, node.shortest):
            break
    return max(low - spacing, 0.0), low + 3 * spacing


def _around(system: FixedPoints, node: MapNode, reach: float) -> list[tuple[float, float, float]]:
    """The first four halvings along the tangent, from so many sizes on either side."""
    direction = node.tangent / largest(node.tangent / node.sizes)
    found = _bisection(lambda t: _residual(system, node, t * direction), -reach, reach)
    return list(islice(found, 4))


def _blurred_kink(system: FixedPoints, node: MapNode) -> float:
    """The width of the differences' stencil, if a kink lies within that distance; else 0."""
    width = 4 * _noise(node) / node.local.map.derivative_error(1)
    (_, wide, first), *_, (_, narrow, last) = _around(system, node, width)
    # A kink keeps at least half of its jump in the slope, and curvature an eighth.
    return width * ((last - 2 * _noise(node)) / narrow > max(first / wide / 4, _least_jump(node)))


def values_jump(system: FixedPoints, node: MapNode) -> bool:
    """Whether second differences along the branch stay as they are at a shorter range."""
    with suppress(ArithmeticError):
        if not node.noise:
            (*_, far), *_, (*_, near) = _around(system, node, NOISE_MARGIN * node.clearance)
            return far > _JUMP and abs(far - near) < far * _LEFT**2
    return False
