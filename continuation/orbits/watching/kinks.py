"""Telling a kink, where the map's derivative jumps, from a place where it is only steep."""

from __future__ import annotations

import numpy as np

from continuation.orbits.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.support.arrays import Array

# A derivative that changes by this share across no distance at all has jumped.
_JUMP = 1e-3
# Halving a step so many times leaves nothing of it.
_HALVINGS = 60


def derivative_jumps(system: FixedPoints, left: MapNode, right: MapNode) -> bool:
    """A jump stays whole as the interval round it shrinks; steepness and rounding do not."""
    local = left.local.map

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
    # Differences spread a jump over their own step, so they cannot look any closer.
    for _ in range(_HALVINGS if local.exact else 0):
        middle = (ends[0] + ends[1]) / 2
        value = rows(middle)
        side = int(gap(values[0], value) > gap(value, values[1]))
        ends[side], values[side] = middle, value
        if gap(*values) < max(whole / 10, _JUMP):
            return False
    return True
