"""Kinks and jumps that a map does not declare, told from places where it is only steep.

They are found in the values of the residual F = f(x, p) - x along a line, since finite differences
smooth them out. The difference table of `maps.noise` closes in on a place where F is no polynomial.
A kink or a jump is there if two polynomials, one on either side, fit F to within its error. Their
intersection locates a kink far inside the spacing, as in Harten's subcell resolution.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.maps import differences
from continuation.maps.derivatives import evaluate
from continuation.maps.noise import CLEAR, JUMP, ORDER, difference_tables, two_sided_fit
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitSample
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.solver.ends import Unresolved
from continuation.solver.samples import CurveEvent
from continuation.support.arrays import Array, largest
from continuation.support.precision import ROUNDING, ROUNDINGS, TINY

# Wherever a kink lies in a step, the Hermite cubic misses F at one of the thirds by this share of
# the slope's jump times the step.
_THIRDS, _MISS = (1 / 3, 2 / 3), 1 / 61


class Kink(NamedTuple):
    """Its distance from a node along a line, and the error of that."""

    distance: float
    error: float
    #: Whether the values jump, and not only their slope.
    is_jump: bool = False


class KinkWatch:
    """Leads the steps of one branch up to each kink, which is then crossed by the shortest step."""

    def __init__(self, system: FixedPoints) -> None:
        self._system, self._step = system, 0.0
        #: The kink ahead of each node from which one was sought. The walk may go back to any.
        self._ahead: dict[MapNode, Kink | None] = {}
        #: The unknowns just beyond the last kink.
        self._passed: Array | float = math.inf
        #: What the cubic missed in the last step, over the fourth power of that step.
        self._quartic: Array | float = 0.0

    def check(self, last: MapNode, now: MapNode) -> None:
        """Mark the node if the step to it crosses a kink; raise Unresolved if that step is long."""
        step, kink = now.position - last.position, self._ahead.get(last)
        if now.kink or not step:
            return
        if not (kink and kink.distance < step) and self._misses_cubic(last, now):
            # Along the chord: a branch that lies in a kink does not cross it.
            kink = self._new_kink(last, (now.u - last.u) / step, step, kink) or kink
            self._ahead[last] = kink
        now.kink = bool(kink and kink.distance < step)
        if kink and now.kink and step > last.shortest + kink.error:
            raise Unresolved("the map is not smooth there")

    def step_limit(self, before: MapNode, now: MapNode, limit: float) -> float:
        """A step is cut short before a corner. From then on that is sought along the tangent."""
        step, kink = now.position - before.position, self._ahead.get(before)
        was_cut, self._step = step < self._step / math.sqrt(2), min(step, limit)
        reach = 2 * (max(kink.distance - step, 0.0) + kink.error if kink else step * was_cut)
        if now.kink:
            self._passed, self._step = now.u, 0.0
        if now.kink or not (reach and (kink := self._new_kink(now, now.tangent, reach, kink))):
            return limit
        self._ahead[now] = kink
        if kink.distance < now.shortest + kink.error:
            return min(limit, now.shortest + kink.error / 2)
        # The curve leaves its tangent like the square of the distance, which this margin exceeds.
        return min(limit, kink.distance * max(1 - math.sqrt(kink.distance), 1 / 2))

    def _misses_cubic(self, last: MapNode, now: MapNode) -> bool:
        """A smooth F, which is zero at both ends of a step, follows the cubic with its slopes
        there. What is left is small, or is the quartic term that the last step had too.
        """
        chord, local = now.u - last.u, last.local.map
        first, second = (node.local.dense() @ chord / local.row_units for node in (last, now))
        length, misses = largest(chord / last.sizes), []
        if last.noise and length < _stencil(last) / 4 < last.position:
            return True  # within so short a step, no kink would show above the noise
        try:
            for t in _THIRDS:
                cubic = t * (1 - t) * ((1 - t) * first - t * second)
                misses.append(_residual(self._system, last, t * chord) - cubic)
        except ArithmeticError:
            return False
        # The errors of the two slopes move the cubic by at most a quarter of them times the step.
        least = (_MISS * JUMP + local.derivative_error(1) / 4) * length + 2 * _noise(last)
        quartic, self._quartic = self._quartic, np.array(misses) / (length**4 + TINY)
        return min(largest(self._quartic), largest(self._quartic - quartic)) * length**4 > least

    def _new_kink(
        self, node: MapNode, direction: Array, reach: float, seen: Kink | None
    ) -> Kink | None:
        """Noise may put a node just past a kink, which still counts if it was `seen` ahead."""
        kink = find_kink(self._system, node, direction, reach)
        if kink is None or (kink.distance < -kink.error and not seen):
            return None
        way = node.length(node.u + kink.distance * direction - self._passed)
        return kink if way > node.clearance + 2 * kink.error else None

    def checked(self, event: OrbitEvent) -> OrbitEvent:
        """Under noise, differences spread a kink over their stencil. A multiplier then seems to
        cross the circle smoothly next to it, and that point is the border collision.
        """
        node = event.sample.node
        if node.local.map.exact or not node.noise:
            return event
        length, stencil = self._system.length, _stencil(node)
        stride = self._system.map.point_length or length
        for index in range(stride):  # each variable, at all the points of a cycle at once
            axis, places = np.zeros(len(node.u)), slice(index, length, stride)
            axis[places] = node.sizes[places]
            if find_kink(self._system, node, axis, 0.0):
                error = stencil / max(np.abs(node.tangent / node.sizes)[places].mean(), stencil)
                return border_collision(event.sample, event.change, Kink(0.0, error))
        return event


def border_collision(sample: OrbitSample, change: int, kink: Kink) -> OrbitEvent:
    """The point for a kink that was sought from this sample."""
    found = CurveEvent("BC", sample.with_form(), change, note="not_smooth")
    return found.within(abs(kink.distance) + kink.error + sample.node.error)


def one_for_each_kink(events: Sequence[OrbitEvent]) -> list[OrbitEvent]:
    """Border collisions within their errors of each other are one, at the best of their places."""
    kept: list[OrbitEvent] = []
    for event in sorted((e for e in events if e.note == "not_smooth"), key=lambda e: e.error):
        reach = event.error + 2 * event.sample.node.clearance
        ways = [abs(other.sample.position - event.sample.position) - other.error for other in kept]
        if min(ways, default=math.inf) > reach:
            kept.append(event)
            continue
        best = kept[index := int(np.argmin(ways))]
        # The stability may have changed at the worse of the two places.
        error = max(best.error, ways[index] + best.error) if event.change else best.error
        kept[index] = replace(best, change=best.change + event.change).within(error)
    return [*(event for event in events if event.note != "not_smooth"), *kept]


def kink_near(system: FixedPoints, node: MapNode, reach: float) -> Kink | None:
    """One that lies at the node or up to `reach` beyond it, as far as the map's error can tell."""
    kink = find_kink(system, node, node.tangent, reach)
    is_near = kink and (node.noise or abs(kink.distance) < reach + node.clearance + kink.error)
    return kink if is_near else None


def find_kink(system: FixedPoints, node: MapNode, direction: Array, reach: float) -> Kink | None:
    """On the line from the node to `reach`, or within the differences' stencil of that."""
    speed = largest(direction / node.sizes)
    low, high = -_stencil(node) / speed, reach + _stencil(node) / speed
    for index, ends in system.box.items():  # beyond which the map may refuse to be called
        if rate := direction.item(index):
            first, last = sorted((end - node.u.item(index)) / rate for end in ends)
            low, high = max(low, first), min(high, last)
    with suppress(ArithmeticError), np.errstate(all="ignore"):
        return locate(
            lambda t: _residual(system, node, t * direction),
            np.linspace(low, high, 2 * ORDER + 1),
            _noise(node),
            JUMP * speed,
        )
    return None


def locate(line: Callable[[float], Array], grid: Array, noise: float, least: float) -> Kink | None:
    """A jump in the values, or one of at least `least` in their slope, within an even grid.

    The values have a size of one, and the error `noise`.
    """
    shortest, first, before = ROUNDING * np.ptp(grid) / least, None, math.inf
    for places, values, level in difference_tables(line, grid):
        spacing, first = float(places[1] - places[0]), first or level
        if not level > noise / 2:
            return None
        misfit, cell, jumps = two_sided_fit(places, values)
        middle, is_jump = float(places[cell] + spacing / 2), largest(jumps[0]) > JUMP
        jump, slope, bend = jumps[:, np.abs(jumps).max(axis=0).argmax()].tolist()
        if spacing < shortest:  # a root is no polynomial on any scale, and noise does not fall
            is_kink = is_jump or least * spacing < level < first / ROUNDINGS
            return Kink(middle, ORDER * spacing, is_jump) if is_kink else None
        # A misfit that no longer falls is noise, of which there may be more than was stated.
        is_noise, before = misfit < noise or before / 2 < misfit < ROUNDINGS * noise, misfit
        if not is_noise or (is_jump and abs(jump) > abs(slope)):
            continue
        if abs(slope) < least * spacing or level < CLEAR * misfit:
            return None
        if abs(jump) < abs(slope):
            offset = -jump / (slope - bend * jump / slope)
            error = (2 * max(noise, misfit) + bend**2 / abs(slope)) / abs(slope)
            return Kink(middle + offset * spacing, error * spacing)
    return None


def _residual(system: FixedPoints, node: MapNode, move: Array) -> Array:
    local, (x, p) = node.local.map, system.split(node.u + move)
    return np.asarray((evaluate(system.map, x, p) - local.carried(x)) / local.row_units)


def _noise(node: MapNode) -> float:
    return max(node.local.map.error, ROUNDING) * node.local.map.offset


def _stencil(node: MapNode) -> float:
    """How far the differences reach, in the variables' sizes."""
    return math.prod(differences.stencil(1, node.local.map.error))
