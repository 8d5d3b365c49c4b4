"""The scaling of the unknowns along a curve of orbits.

Errors and the steps of finite differences are relative to a node's `sizes`. Arclength is measured
in the weighted norm |du / scale|. Neither depends on the unit or the origin of a variable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined
from continuation.maps.linearization import Linearization
from continuation.maps.noise import measure_error
from continuation.maps.scales import (
    LINKS,
    NEGLIGIBLE,
    SHARE,
    bend_lengths,
    may_be_zero,
    negligible,
    with_natural_sizes,
)
from continuation.solver.follower import CurveNode
from continuation.support.arrays import Array, Ranges, some
from continuation.support.precision import EPSILON, VANISHED

if TYPE_CHECKING:
    from continuation.periodic.systems.fixed_points import FixedPoints

# A variable keeps its size as it passes zero, and loses it only if it stays below this share. The
# map must be defined that far ahead.
_SMALL = SHARE**2
# An unknown that is neither state nor parameter, such as a cosine, has size 1 and this scale.
_OTHER_SCALE = 4.0
# What spans decades is walked in ratios: its scale is at most this many times its value.
_RATIO = 8
# A parameter is as large as its value, but no more than so many ranges, unless that is below this
# share of the value and would leave differences with nothing but rounding.
_RANGES, _LEAST_SHARE = 3, 1e-3
# A variable is far from its origin if it is this many times larger than its scale.
_FAR = 5
# No size differs by a larger factor from the value that it belongs to, or from the last node's.
_LARGEST_CUT = 1e-6
#: A variable whose size is below this share of its scale is next to the edge of the domain.
AT_THE_EDGE = _SMALL**2


def first_sizes(system: FixedPoints, u: Array, hint: Array | None) -> Array:
    """The state's sizes at a first node. `hint` holds sizes that it had on an earlier curve."""
    map, (x, p) = system.map, system.split(u)
    hint = np.abs(hint) if hint is not None and len(hint) == len(x) else np.zeros(len(x))
    given = np.maximum(map.sizes(x, p), hint)
    sizes = with_natural_sizes(map, x, p, given)
    provisional, scale = system.metric(u, np.where(sizes > VANISHED, sizes, 1.0))
    ranges = scale[system.parameter_part]
    local = map.linearize(x, p, system.varied, provisional[: system.width])
    if not map.constraints:  # a variable is as large as what the parameters push it by
        pushes = SHARE * np.abs(local.by_parameter) @ ranges
        most = np.where(may_be_zero(map, given), np.inf, sizes / _LARGEST_CUT)
        sizes = np.maximum(sizes, np.minimum(pushes, most))
        if local.error == EPSILON:  # and the rounding of terms that cancel is negligible beside it
            floor = local.rounding / NEGLIGIBLE
            system.scaling.floor = np.where(floor > sizes, floor, 0.0)
            sizes = np.maximum(sizes, floor)
    # One that has no size yet, but for what noise has left of zero, is as large as others make it.
    is_unsized = (sizes <= VANISHED) | (may_be_zero(map, given) & (sizes <= given))
    for _ in range(LINKS if is_unsized.any() else 0):
        driven = SHARE * _couplings(local) @ sizes
        is_driven = is_unsized & (driven * SHARE**2 > sizes)
        sizes, is_unsized = np.where(is_driven, driven, sizes), is_unsized & ~is_driven
    sizes = np.where(sizes > VANISHED, sizes, sizes.max() if sizes.max() > VANISHED else 1.0)
    if not map.capabilities.has_sizes:
        least = _offset_sizes(map, local, ranges, hint)
        system.scaling.set_origin(x, least)
        sizes = np.minimum(sizes, least)
    if not local.exact or map.error:
        provisional[: len(x)] = sizes
        measure_error(map, map.linearize(x, p, system.varied, provisional[: system.width]))
    return sizes


def _couplings(local: Linearization) -> Array:
    return np.asarray(np.abs(local.matrix - np.diag(np.diag(local.matrix))))


def _offset_sizes(map: Map, local: Linearization, ranges: Array, hint: Array) -> Array:
    """The scales of the variables that are far from their origin; infinite for the others."""
    stages = map.capabilities.stages
    if stages[0].constraints or stages[0].angles:
        return np.full(len(local.x), np.inf)
    points, local = local.x.reshape(len(stages), -1), getattr(local, "parts", [local])[0]
    magnitudes, pushes = np.abs(points[0]), np.abs(local.by_parameter) @ ranges
    # A factor such as a step size pushes a fixed point by nothing but its residual.
    pushes[pushes < NEGLIGIBLE * magnitudes] = 0.0
    known = np.max([hint[: len(magnitudes)], np.ptp(points, axis=0), pushes], axis=0)
    if (known * _FAR >= magnitudes).all():
        return np.full(points.size, np.inf)
    bends = bend_lengths(stages[0], points[0], local.p, known)
    # Where the map is linear in a variable, its size is what the others make of it, or what it
    # takes to move them.
    is_linear, couplings = np.isinf(bends), _couplings(local)
    scales = np.where(is_linear, known, np.minimum(np.maximum(bends, known), magnitudes))
    for _ in range(LINKS if is_linear.any() else 0):
        ways = np.divide(scales[:, None], couplings, out=couplings + np.inf, where=couplings > 0)
        driving = np.nan_to_num(ways.min(axis=0), posinf=0.0)
        driven = np.minimum(np.maximum((couplings * scales).max(axis=1), driving), magnitudes)
        scales = np.where(is_linear, np.maximum(scales, driven), scales)
    far = (scales > 0) & (scales * _FAR < magnitudes)
    # The map's error goes with the magnitude, and must stay a small share of the size.
    least = max(AT_THE_EDGE, local.error / AT_THE_EDGE) * magnitudes
    return np.tile(np.where(far, np.maximum(scales, least), np.inf), len(stages))


class Scaling:
    def __init__(self, length: int, vary: Ranges) -> None:
        self._length, self._ranges = length, list(vary.values())
        # However long the state is, it weighs the same.
        self._weight = 2 * math.sqrt(length)
        #: For variables far from zero: where they began, and their least sizes (else infinite).
        self._offset: tuple[Array, Array] | None = None
        self._grown: Array | None = None
        #: The least size of each variable that began among the rounding errors of its equation.
        self.floor = np.zeros(length)

    def set_origin(self, x: Array, least: Array) -> None:
        self._offset = (x.copy(), least) if np.isfinite(least).any() else None

    def sizes_at(self, map: Map, x: Array, p: Mapping[str, float]) -> Array:
        """The sizes at one state, whatever came before."""
        sizes: Array = np.maximum(map.sizes(x, p), self.floor)
        if self._offset is None:
            return sizes
        origin, least = self._offset
        return np.asarray(np.minimum(sizes, np.maximum(least, np.abs(x - origin))))

    def metric(self, u: Array, state_sizes: Array, extents: Array) -> tuple[Array, Array]:
        n = self._length
        sizes, scale = np.empty(len(u)), np.empty(len(u))
        sizes[:n], scale[:n] = state_sizes, extents * self._weight
        for index, (low, high) in enumerate(self._ranges, n):
            value, width = abs(u.item(index)), high - low
            scale[index] = length = min(width, _RATIO * value) if low * high > 0 else width
            sizes[index] = max(min(value, _RANGES * width), _LEAST_SHARE * value, length / _RATIO)
        for index in range(n + len(self._ranges), len(u)):
            sizes[index], scale[index] = 1.0, _OTHER_SCALE
        return sizes, scale

    def next_metric(self, u: Array, here: Array, near: CurveNode[Any]) -> tuple[Array, Array]:
        n = self._length
        before, extents = near.sizes[:n], near.scale[:n] / self._weight
        if self._grown is None:
            self._grown = extents / SHARE
        if not (some(here < _SMALL * extents) or some(here > self._grown)):
            return self.metric(u, np.maximum(here, before), np.maximum(here, extents))
        steady = np.abs(u[:n] - near.u[:n]) < here / 2  # as a first step from zero is not
        steady &= here > negligible(near.noise) * before
        reach = here * np.minimum(np.sqrt(np.fmax(here / self._grown, 1.0)), 2 * _RATIO)
        return self.metric(u, _kept(here, before, steady), _kept(reach, extents, steady))

    def keep_inside(
        self, u: Array, sizes: Array, near: CurveNode[Any], is_defined: Callable[[Array], bool]
    ) -> None:
        """Cut down the sizes of the unknowns that near the edge of the map's domain.

        The map is singular there, so only the distance left is a measure for their errors.
        """
        moved = u - near.u
        ahead = np.copysign(sizes * _SMALL, moved) * (np.abs(moved) > NEGLIGIBLE * near.sizes)
        for index, (low, high) in enumerate(self._ranges, self._length):
            if not low < u[index] + ahead[index] < high:
                ahead[index] = 0.0
        if is_defined(u + ahead):
            return

        for index in np.flatnonzero(ahead[: self._length + len(self._ranges)]).tolist():
            share, axis = 1.0, np.eye(1, len(u), index)[0]
            while not is_defined(u + share * ahead * axis):
                share /= 4
                if share * sizes[index] < _LARGEST_CUT * near.sizes[index]:
                    raise Undefined("the map is undefined just beyond")
            sizes[index] = np.clip(_LARGEST_CUT * abs(u[index]), share * sizes[index], sizes[index])


def _kept(here: Array, before: Array, steady: Array) -> Array:
    shrunk = steady & (here < _SMALL * before)
    return np.where(shrunk, np.maximum(here / _SMALL, before / 2), np.maximum(here, before))
