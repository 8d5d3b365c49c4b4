"""Telling a kink, where the map's derivative jumps, from a place where it is only steep."""

from __future__ import annotations

import numpy as np

from continuation.maps.derivatives import evaluate
from continuation.orbits.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.support.arrays import Array

NOT_SMOOTH = "the map is not smooth here"
# A derivative that changes by this share across no distance at all has jumped.
_JUMP = 1e-3
# Halving a step so many times leaves nothing of it.
_HALVINGS = 60
# Differences spread a kink over their shortest step. Both of these distances are well beyond it.
_DISTANCES = 2e-5, 5e-6


def derivative_jumps(system: FixedPoints, left: MapNode, right: MapNode) -> bool:
    """A jump stays whole as the interval round it shrinks; steepness and rounding do not."""
    local = left.local.map
    if not local.exact:
        return values_kink(system, left) or values_kink(system, right)

    def rows(u: Array) -> Array:
        x, p = system.split(u)
        own = system.map.linearize(x, p, system.varied, local.sizes)
        return np.asarray(fixed_point_rows(own) * local.sizes)

    ends = [left.u, right.u]
    values = [rows(u) for u in ends]
    units = (np.abs(values[0]).max(axis=1) + row_units(local))[:, None]

    def gap(a: Array, b: Array) -> float:
        return float(np.abs((a - b) / units).max())

    whole = gap(*values)
    if left.noise or whole <= _JUMP:
        return False
    for _ in range(_HALVINGS):
        middle = (ends[0] + ends[1]) / 2
        value = rows(middle)
        side = int(gap(values[0], value) > gap(value, values[1]))
        ends[side], values[side] = middle, value
        if gap(*values) < max(whole / 10, _JUMP):
            return False
    return True


def values_kink(system: FixedPoints, node: MapNode) -> bool:
    """Whether the slopes on the two sides of a node differ, and by as much at a shorter range."""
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
        return np.asarray((a - 2 * b + c) / (distance * units))

    try:
        far, near = map(bend, _DISTANCES)
    except ArithmeticError:
        return False
    size = np.abs(far).max()
    return bool(size > _JUMP and np.abs(far - near).max() < size / 3)
