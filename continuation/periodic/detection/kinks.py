"""Telling a kink or a jump that the map does not declare from a place where it is only steep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.maps.derivatives import evaluate
from continuation.periodic.detection.multipliers import OrbitSample
from continuation.periodic.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.solver.tolerances import NOISE_MARGIN
from continuation.support.arrays import Array, largest, some

# A derivative that changes by this share across no distance at all has jumped.
_JUMP = 1e-3
# Halving a step so many times leaves nothing of it.
_HALVINGS = 60
# So many tell a smooth change from a jump within one step, where each costs many calls.
_FEW_HALVINGS = 5
# Differences spread a kink over their shortest step. Both of these distances are well beyond it.
_DISTANCES = 2e-5, 5e-6
# What a jump may change by between them: much less than any root would.
_UNCHANGED = 1e-2
# Multipliers that leave their line by this share of their move may have met a kink.
_SUDDEN = 0.3


def is_sudden(earlier: Sequence[OrbitSample], now: OrbitSample) -> bool:
    """Whether the multipliers have left the line through their last two values, as at a kink."""
    before, last = earlier[-2:][0], earlier[-1]
    if last.node.kink:  # finite differences may still reach across that one
        return False
    steps = last.position - before.position, now.position - last.position
    expected = (last.free - before.free) * (steps[1] / steps[0] if steps[0] else 0.0)
    return some(np.abs(now.free - last.free - expected) > _JUMP + _SUDDEN * np.abs(expected))


def crosses_kink(system: FixedPoints, last: MapNode, now: MapNode) -> bool:
    """Only along the step: a branch that lies in a kink does not cross it."""
    chord = (now.u - last.u) / last.sizes
    try:
        return derivative_jumps(system, last, now, chord / largest(chord))
    except ArithmeticError:
        return False


def derivative_jumps(
    system: FixedPoints, left: MapNode, right: MapNode, along: Array | None = None
) -> bool:
    """A jump stays whole as the interval round it shrinks; steepness and rounding do not.

    `along` picks the derivative in one direction, given in units of the sizes.
    """
    local = left.local.map
    least = max(_JUMP, NOISE_MARGIN * local.derivative_error(1))

    def rows(u: Array) -> Array:
        x, p = system.split(u)
        there = system.map.linearize(x, p, system.varied, local.sizes)
        return np.asarray(fixed_point_rows(there) * local.sizes)

    ends = [left.u, right.u]
    values = [rows(u) for u in ends]
    units = (np.abs(values[0]).max(axis=1) + row_units(local))[:, None]

    def gap(a: Array, b: Array) -> float:
        change = (a - b) / units
        return float(np.abs(change if along is None else change @ along).max())

    whole = gap(*values)
    if whole <= least:
        return False
    for _ in range(_HALVINGS if local.exact else _FEW_HALVINGS):
        middle = (ends[0] + ends[1]) / 2
        value = rows(middle)
        side = int(gap(values[0], value) > gap(value, values[1]))
        ends[side], values[side] = middle, value
        if gap(*values) < max(whole / 10, least):
            return False
    return True


def values_jump(system: FixedPoints, node: MapNode) -> bool:
    """Whether second differences along the branch stay as they are at a shorter range."""
    if node.noise:
        return False
    units, direction = (
        row_units(node.local.map),
        node.tangent / np.abs(node.tangent / node.sizes).max(),
    )

    def bend(distance: float) -> Array:
        a, b, c = (
            evaluate(system.map, *system.split(node.u + k * distance * direction))
            for k in (-1, 0, 1)
        )
        return np.asarray((a - 2 * b + c) / units)

    try:
        far, near = map(bend, _DISTANCES)
    except ArithmeticError:
        return False
    size = np.abs(far).max()
    return bool(size > _JUMP and np.abs(far - near).max() < size * _UNCHANGED)
