"""From points of branches to saddles that have manifolds to draw."""

from __future__ import annotations

import numpy as np

from continuation.branch import Point
from continuation.connections.results import ConnectingPoint
from continuation.connections.saddles import Saddle, Side, opposite
from continuation.connections.steps import Steps
from continuation.maps.probing.sizes import with_natural_sizes
from continuation.maps.recipes import MapHandle
from continuation.solver.tolerances import BESIDE, SAME_POINT
from continuation.support.arrays import Array
from continuation.support.errors import InputError
from continuation.support.precision import HALF_DIGITS, VANISHED

# A manifold's size is five times the distance at which the map is a tenth off its linear part.
_BENT, _SIZE = 0.1, 5.0
# The distances that are tried, as shares of the variables' sizes.
_DISTANCES = np.geomspace(HALF_DIGITS, 1e4, 200)
# A distance shows bending only if the map's own error is less than this share of it.
_CLEAR = 1e-4
# The map moves a stored point by less than this share of its size, unless its code has changed.
_STILL_FIXED = 1e-4


def saddles_of(source: Point, to: Point | None) -> tuple[Saddle, Saddle]:
    """The second is the first itself if both are the same orbit."""
    given = [_point(source, "from"), *([] if to is None else [_point(to, "to")])]
    p = dict(given[0].parameters)
    maps, cycles = zip(*(own.map.unrolled(np.array(own.state), p) for own in given), strict=True)
    map, known = maps[0], np.array(cycles[0])
    map.retrace()
    if len(given) == 2:
        _require_same_system(given, MapHandle(map), MapHandle(maps[1]))
        known = np.concatenate([known, cycles[1]])
    n = known.shape[1] - map.constraints
    sizes = np.max([map.sizes(x, p) for x in known], axis=0)
    sizes = with_natural_sizes(map, known[0], p, sizes)[:n]
    for point in given:
        sizes = np.maximum(sizes, point.sizes[:n] if len(point.sizes) >= n else 0.0)
    sizes = np.where(sizes > VANISHED, sizes, sizes.max() if sizes.max() > VANISHED else 1.0)
    steps = Steps(map, known, p, sizes)
    saddles = [
        _saddle(steps, np.array(cycle)[:: map.repeats_after, :n], point)
        for cycle, point in zip(cycles, given, strict=True)
    ]
    first, second = saddles[0], saddles[-1]
    if (np.abs(steps.between(first.points, second.points[0]) / sizes).max(axis=1) < BESIDE).any():
        second = first
    if first.dimension("unstable") > 1 and second.dimension("stable") > 1:
        raise InputError(
            f"The unstable manifold has {first.dimension('unstable')} dimensions, and the stable "
            f"one {second.dimension('stable')}. One of them must be a curve."
        )
    return first, second


def _point(point: object, key: str) -> Point:
    if not isinstance(point, Point) or isinstance(point, ConnectingPoint) or point.circle:
        raise InputError(
            f"`{key}` must be a saddle fixed point or cycle on a branch, such as its point UZ1. "
            "Ask for one with `at`."
        )
    return point


def _require_same_system(given: list[Point], one: MapHandle, other: MapHandle) -> None:
    first, second = (point.parameters for point in given)
    if not one.same_map(other) or first.keys() != second.keys():
        raise InputError("`from` and `to` must be orbits of the same map.")
    for name, value in first.items():
        if abs(value - second[name]) > SAME_POINT * max(abs(value), abs(second[name])):
            raise InputError(
                f"`from` has {name} = {value:.10g}, but `to` has {name} = {second[name]:.10g}. "
                "Ask both branches for the same value with `at`."
            )


def _saddle(steps: Steps, points: Array, point: Point) -> Saddle:
    name, p = point.label or "The point", dict(point.parameters)
    moved = steps.between(np.roll(points, -1, axis=0), steps.images(points, p)) / steps.sizes
    if point.converged and not np.abs(moved).max() < _STILL_FIXED:
        raise InputError(
            f"{name} is no fixed point or cycle within the boundaries of its map. If the map's "
            "code has changed, compute its branch again."
        )
    moduli = np.abs(point.multipliers)
    listed = ", ".join(f"{modulus:.6g}" for modulus in sorted(moduli, reverse=True)[:6])
    if (np.abs(moduli - 1) < BESIDE).any():
        raise InputError(
            f"{name} is no saddle: it has a multiplier on the unit circle (moduli {listed}). "
            "Choose a point away from the bifurcation, with `at`."
        )
    saddle = Saddle.near(steps, points, p)
    if not 0 < saddle.unstable < steps.dimension:
        raise InputError(
            f"{name} is no saddle: it {'repels' if saddle.unstable else 'attracts'} in every "
            f"direction (moduli {listed}). Choose a point with multipliers on both sides of 1."
        )
    return saddle


def natural_size(saddle: Saddle, side: Side) -> float:
    """The length over which a one-dimensional manifold bends, or its motion changes pace."""
    steps, direction = saddle.steps, saddle.direction(side)
    multiplier, speed = saddle.multiplier(side).real, np.abs(direction / steps.sizes).max()
    distances, (along,) = _DISTANCES / speed, saddle.plane(opposite(side)).normals
    paces, bends = np.full((2, len(distances)), np.nan)
    for sign in (1, -1):  # a boundary on one side says nothing of the arm on the other
        offsets = sign * distances[:, None] * direction
        states = saddle.points[0] + offsets
        for _ in range(saddle.period):
            states = steps.images(states, saddle.p)
        misses = steps.between(saddle.points[0] + multiplier * offsets, states)
        paces = np.fmax(paces, np.abs(misses @ along / (offsets @ along)))
        bends = np.fmax(bends, np.abs(misses / steps.sizes).max(axis=1) / _DISTANCES)
    # The pace comes first, since it does not depend on how well the variables' sizes are known.
    for shares in (paces, bends):
        bent = ~(shares < _BENT * abs(multiplier - 1))
        bent &= steps.noise < _CLEAR * _DISTANCES
        bent &= np.logical_or.accumulate(~bent)  # close in, rounding may look like bending
        if bent.any():
            return float(_SIZE * distances[bent.argmax()])
    return float(1 / speed)
