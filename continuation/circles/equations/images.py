"""A map at all the points of a curve. The points are the rows of an array."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuation.maps.angles import nearest, periods
from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate, finite
from continuation.support.arrays import Array, Ranges
from continuation.support.precision import HALF_DIGITS

# The step of a difference in the parameter, as a share of its size or of its range.
_STEP = 1e-4


class Images:
    """By generated code where the map has it, and otherwise point by point."""

    def __init__(self, map: Map, x: Array, p: Mapping[str, float], vary: Ranges) -> None:
        self.map = map
        ((self.name, self.range),) = vary.items()
        # A program is the whole map, where a piece goes on smoothly beyond its boundaries.
        self._program = None if map.boundaries(x, p) else map.as_program(x, p)

    def values(self, points: Array, p: Mapping[str, float]) -> Array:
        if self._program is not None:
            return finite(self._program.steps(points.T, self._program.arguments(p)).T)
        return np.array([evaluate(self.map, x, p) for x in points])

    def slopes(self, points: Array, p: Mapping[str, float], sizes: Array) -> tuple[Array, Array]:
        """The values, and for each a Jacobian matrix by the state and then the parameter."""
        if self._program is not None:
            given = self._program.arguments(p)
            values, slopes = self._program.jacobians(points.T, given, varied=(self.name,))
            return finite(values.T), finite(slopes)
        each = [self.map.linearize(x, p, (), sizes[:-1]) for x in points]
        by_state = np.array([local.matrix for local in each])
        by_parameter = self._by_parameter(points, p, float(sizes[-1]))
        return np.array([local.image for local in each]), np.dstack([by_state, by_parameter])

    def _by_parameter(self, points: Array, p: Mapping[str, float], size: float) -> Array:
        """A difference serves, since this column only steers and places no point.

        All the points then share their parameters, with whatever the map has derived from them:
        a relay plant is several times as fast that way.
        """
        (low, high), value = self.range, p[self.name]
        step = max(_STEP * min(size, high - low), HALF_DIGITS * size)
        # Beyond its range the map may not be defined.
        below = value if value - step < low <= value else value - step
        above = value if value <= high < value + step and below < value else value + step
        lower, upper = (self.values(points, {**p, self.name: own}) for own in (below, above))
        upper = nearest(upper, lower, periods(self.map, points.shape[1]))
        return np.asarray((upper - lower) / (above - below))
