"""A map at all the points of a curve. The points are the rows of an array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.support.arrays import Array


class Images:
    def __init__(self, map: Map, x: Array, p: Mapping[str, float]) -> None:
        self.map = map

    def values(self, points: Array, p: Mapping[str, float]) -> Array:
        return np.array([evaluate(self.map, x, p) for x in points])

    def slopes(
        self, points: Array, p: Mapping[str, float], varied: Sequence[str], sizes: Array
    ) -> tuple[Array, Array]:
        """The values, and for each a Jacobian matrix by the state and the varied parameters."""
        each = [self.map.linearize(x, p, varied, sizes) for x in points]
        by_state = np.array([local.matrix for local in each])
        by_parameter = np.array([local.by_parameter for local in each])
        values = np.array([local.image for local in each])
        return values, np.concatenate([by_state, by_parameter], axis=2)
