"""A size for the variables that are zero, without assuming any unit for them."""

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.support.arrays import Array, Parameters

_DISTANCES = 10.0 ** np.arange(-18, 19)
_MOST_PROBED = 12


def with_natural_sizes(map: Map, x: Array, p: Parameters, sizes: Array) -> Array:
    """Where a size is rounding error beside the distance over which the map bends, use that."""
    sizes = sizes.copy()
    small = np.flatnonzero(sizes < 1e-9)
    reaches = [_reach(map, x, p, index) for index in small[:_MOST_PROBED]]
    reaches += [max(reaches, default=0.0)] * (len(small) - len(reaches))
    sizes[small] = np.where(sizes[small] < 1e-10 * np.array(reaches), reaches, sizes[small])
    return sizes


def _reach(map: Map, x: Array, p: Parameters, index: int) -> float:
    """How far one variable can move before a value that was linear in it no longer is; or 0."""
    try:
        centre = evaluate(map, x, p)
    except ArithmeticError:
        return 0.0
    straight, before = np.zeros(len(centre), dtype=int), np.zeros(len(centre))
    for distance in _DISTANCES.tolist():
        moved = x.copy()
        moved[index] += distance
        try:
            slope = (evaluate(map, moved, p) - centre) / distance
        except ArithmeticError:
            return distance / 10 if straight.any() else 0.0
        change = np.abs(slope - before) / (np.abs(slope) + 1e-300)
        # Two decades in a row tell a straight line from the staircase of rounding.
        if ((straight >= 2) & (change > 0.003)).any():
            return float(distance)
        # With no linear part to bend away from, a power matters once it rivals the variable.
        if abs(slope[index]) > max(0.003, 5 * abs(before[index])) and before[index]:
            return float(distance)
        straight = np.where((change <= 0.003) & (slope != 0), straight + 1, 0)
        before = slope
    return 0.0
