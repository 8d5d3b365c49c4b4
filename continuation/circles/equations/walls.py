"""How near a circle comes to the boundaries of its map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from continuation.circles.equations import fourier
from continuation.circles.equations.system import Circle, Family
from continuation.maps.derivatives import evaluate
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError

# A function on a circle has more harmonics than the circle itself, which may have very few.
_LEAST_POINTS = 31


def wall_names(family: Family, circle: Circle) -> list[str]:
    return list(family.map.boundaries(circle.point(0.0), circle.p))


def margins(family: Family, circle: Circle) -> Array:
    """The least value of each boundary function round the circle."""
    if not wall_names(family, circle):
        return np.empty(0)

    def at(x: Array) -> Array:
        return evaluate(lambda x, p: list(family.map.boundaries(x, p).values()), x, circle.p)

    values = np.array([at(x) for x in circle.points(max(len(circle.series), _LEAST_POINTS))])
    return least_values(values, lambda angle: at(circle.point(angle)))


def least_values(values: Array, at: Callable[[float], Array], sign: float = 1.0) -> Array:
    """Of functions with these columns of values on a grid; with `sign` -1, the greatest.

    Their series only says where to look, so a function with a corner gets no overshoot.
    """
    signed = sign * values
    found = signed.min(axis=0)
    for index in np.flatnonzero(signed.max(axis=0) > found):
        between = sign * at(fourier.lowest_angle(signed[:, index]))[index]
        found[index] = min(found[index], between)
    return np.asarray(sign * found)


def check_inside(family: Family, circle: Circle) -> None:
    names = zip(wall_names(family, circle), margins(family, circle), strict=True)
    if crossed := [name for name, margin in names if margin < 0]:
        raise ComputationError(
            f"The curve crosses a boundary of the map ({crossed[0]}), so it has corners. "
            "Only smooth circles can be followed; a simulation with `sweep` shows this one."
        )
