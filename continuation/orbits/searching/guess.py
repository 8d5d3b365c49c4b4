"""From a guess, or from the map's own start, to a fixed point or cycle."""

from __future__ import annotations

from collections.abc import Mapping

from continuation.maps.base import Map, OnMap
from continuation.maps.derivatives import Undefined, evaluate
from continuation.maps.fixed_point import find_fixed_point
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError


def find_cycle(guess: OnMap, p: Mapping[str, float], iterate: int) -> OnMap:
    """A cycle of exactly this length near the guess."""
    map, x = guess
    found = _solved(guess, p) if iterate == 1 else _solved_cycle(map, x, p, iterate)
    shorter = found.map.shorter(found.state, p)
    if shorter is not None:
        wanted = f"a {iterate}-cycle" if iterate > 1 else "the orbit asked for"
        raise ComputationError(
            f"The point found has period {shorter[1]}, so it is not {wanted}. There may be none "
            "here; try another `start`, or take one from a simulation or a period doubling."
        )
    return found


def _solved(guess: OnMap, p: Mapping[str, float]) -> OnMap:
    return OnMap(guess.map, find_fixed_point(guess.map, guess.state, p))


def _solved_cycle(map: Map, x: Array, p: Mapping[str, float], iterate: int) -> OnMap:
    try:
        points = [x]
        while len(points) < iterate and not map.constraints:
            points.append(evaluate(map, points[-1], p))
        return _solved(map.cycle(points * (iterate // len(points)), p), p)
    except (Undefined, ComputationError):
        # The guess's orbit may have run far away. Staying put is then the better guess.
        return _solved(map.cycle([x] * iterate, p), p)
