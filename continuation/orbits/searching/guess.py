"""From a guess, or from the map's own start, to a fixed point or cycle."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import cycle_length, needs_cycle, orbit_of
from continuation.maps.derivatives import Undefined
from continuation.maps.probing.fixed_point import find_fixed_point
from continuation.maps.recipes import MapHandle
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError

# A variable that Newton's method took below this share of its guess is zero at the fixed point.
_FELL_TO_ZERO = 1e-9


def find_cycle(guess: OnMap, p: Mapping[str, float], iterate: int) -> OnMap:
    """A cycle of exactly this length near the guess."""
    map, x = guess
    count = cycle_length(map, iterate)
    found = _solved_cycle(map, x, p, count) if needs_cycle(map, count) else _solved(guess, p)
    shorter = found.map.shorter(found.state, p)
    if shorter is not None:
        wanted = f"a {count}-cycle" if count > 1 else "the orbit asked for"
        raise ComputationError(
            f"The point found has period {shorter[1]}, so it is not {wanted}. There may be none "
            "here; try another `start`, or take one from a simulation or a period doubling."
        )
    return found


def _solved(guess: OnMap, p: Mapping[str, float]) -> OnMap:
    return OnMap(guess.map, find_fixed_point(guess.map, guess.state, p))


def _solved_cycle(map: Map, x: Array, p: Mapping[str, float], count: int) -> OnMap:
    try:
        points = [x] * count if map.constraints else orbit_of(map, x, p, count)
        return _solved(map.cycle(points, p), p)
    except (Undefined, ComputationError):
        # The guess's orbit may have run far away. Staying put is then the better guess.
        return _solved(map.cycle([x] * count, p), p)


def as_point(orbit: OnMap, p: Mapping[str, float], guess: Array) -> Point:
    """An orbit as a start for a branch. The guess tells the size of a variable that is zero."""
    map, x = orbit
    hint = np.abs(np.resize(guess, len(x)))
    sizes = np.where(np.abs(x) < _FELL_TO_ZERO * hint, hint, 0.0)
    return Point(MapHandle(map), x, Frozen(p), Frozen(), np.empty(0), 0, sizes=sizes)
