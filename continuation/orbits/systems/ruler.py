"""How errors and steps are measured along a curve of orbits.

A node's `sizes` measure errors and the steps of differences, and its `scale` measures arclength.
Neither depends on the unit or the origin of a variable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined
from continuation.maps.probing.sizes import NEGLIGIBLE, negligible, room
from continuation.solver.follower import Node
from continuation.support.arrays import Array, Ranges, some

# A variable keeps its size as it passes zero, and loses it only if it stays below this share.
_SMALL = 0.01
# An unknown that is neither state nor parameter, such as a cosine, has size 1 and this scale.
_OTHER_SCALE = 4.0
# A range that spans decades is walked in ratios: its scale is at most this many times the value.
_RATIO = 8
# A parameter is as large as its value, but no more than so many ranges, unless that is below this
# share of the value and would leave differences with nothing but rounding.
_RANGES, _LEAST_SHARE = 3, 1e-3
# Once a variable has grown by so many decades, its ratios lengthen with each more, up to a limit.
_DECADES, _LONGEST_RATIOS = 2, 8
# The map must be defined this share of a size ahead, or the size is cut down until it is.
_AHEAD = 0.01
# No size is cut by more in one step, or to a smaller share of the value, which rounding blurs.
_LARGEST_CUT = 1e-6
#: A variable whose size is below this share of its scale is next to the edge of the domain.
AT_THE_EDGE = 1e-4


class Ruler:
    def __init__(self, length: int, vary: Ranges) -> None:
        self._length, self._ranges = length, list(vary.values())
        # However long the state is, it weighs the same.
        self._weight = 2 * math.sqrt(length)
        #: For variables far from zero: where they began, and their least sizes (else infinite).
        self._offset: tuple[Array, Array] | None = None
        self._grown: Array | None = None

    def set_origin(self, x: Array, least: Array) -> None:
        self._offset = (x.copy(), least) if np.isfinite(least).any() else None

    def own_sizes(self, map: Map, x: Array, p: Mapping[str, float]) -> Array:
        """The sizes at one state, whatever came before."""
        own = np.asarray(map.sizes(x, p), dtype=float)
        if self._offset is None:
            return own
        origin, least = self._offset
        return np.asarray(np.minimum(own, np.maximum(least, np.abs(x - origin))))

    def metric(self, u: Array, state_sizes: Array, extents: Array) -> tuple[Array, Array]:
        n = self._length
        sizes, scale = np.empty(len(u)), np.empty(len(u))
        sizes[n:], scale[n:] = 1.0, _OTHER_SCALE
        sizes[:n], scale[:n] = state_sizes, extents * self._weight
        for index, (low, high) in enumerate(self._ranges, n):
            value, width = abs(u.item(index)), high - low
            own = scale[index] = min(width, _RATIO * value) if low * high > 0 else width
            sizes[index] = max(min(value, _RANGES * width), _LEAST_SHARE * value, own / _RATIO)
        return sizes, scale

    def next_metric(self, u: Array, own: Array, near: Node[Any]) -> tuple[Array, Array]:
        n = self._length
        before, extents = near.sizes[:n], near.scale[:n] / self._weight
        if self._grown is None:
            self._grown = extents * 10.0**_DECADES
        if not (some(own < _SMALL * extents) or some(own > self._grown)):
            return self.metric(u, np.maximum(own, before), np.maximum(own, extents))
        steady = np.abs(u[:n] - near.u[:n]) < own / 2
        steady &= own > negligible(near.noise) * before
        ratios = np.clip(1 + np.log10(own / self._grown + 1), 1, _LONGEST_RATIOS)
        reach = np.where(own > self._grown, own * ratios, own)
        return self.metric(u, _carried(own, before, steady), _carried(reach, extents, steady))

    def keep_inside(
        self, u: Array, sizes: Array, near: Node[Any], is_defined: Callable[[Array], bool]
    ) -> None:
        """Cut down the sizes of the unknowns that near the edge of the map's domain.

        The map is singular there, so only the distance left is a measure for their errors.
        """
        moved = u - near.u
        ahead = np.copysign(sizes * _AHEAD, moved) * (np.abs(moved) > NEGLIGIBLE * near.sizes)
        for index, (low, high) in enumerate(self._ranges, self._length):
            if not low < u[index] + ahead[index] < high:
                ahead[index] = 0.0
        if is_defined(u + ahead):
            return

        def inside(index: int, size: float) -> bool:
            probe = u.copy()
            probe[index] += ahead[index] * size / sizes[index]
            return is_defined(probe)

        for index in np.flatnonzero(ahead[: self._length + len(self._ranges)]).tolist():
            size = room(partial(inside, index), sizes[index], _LARGEST_CUT * near.sizes[index])
            if not size:
                raise Undefined("the map is undefined just beyond")
            sizes[index] = max(size, min(_LARGEST_CUT * abs(u[index]), sizes[index]))


def _carried(own: Array, before: Array, steady: Array) -> Array:
    shrunk = steady & (own < _SMALL * before)
    return np.where(shrunk, np.maximum(own / _SMALL, before / 2), np.maximum(own, before))
