"""A one-dimensional stable manifold, by continuation of orbit segments.

The orbits x[k+1] = f(x[k]) whose last point lies in the saddle's stable subspace form a curve, and
their first points trace the manifold. The follower steps along that curve, so the map needs no
inverse. It may fold the manifold over itself, or flatten it onto the saddle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.connections.bvp import LinearizedOrbit, OrbitSystem, has_stalled
from continuation.connections.growing import arms
from continuation.connections.growing.arms import Arm
from continuation.connections.orbit import AT_SADDLE, OrbitSegment, TooLong
from continuation.connections.saddles import Saddle
from continuation.connections.steps import Outside
from continuation.solver.ends import Stuck
from continuation.solver.follower import CurveNode, Follower, interpolate
from continuation.solver.locating import Locator
from continuation.solver.settings import Settings
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT, UNCORRECTED
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING

# Newton's last correction is applied, so the error that is left is about its square.
_SETTINGS = Settings(max_step=0.05, min_step=1e-8, tolerance=SAME_POINT)
# Each cubic is drawn with so many edges, before those are dropped that are not needed.
_EDGES = 64
# Orbits that move this many times more than their first point have that resting on a repeller.
_RESTING = 1e5
_MOST_STEPS = 5_000
# Orbits from one place that stay within so many units of each other are on one layer of an arm.
_SAME_FUTURE = 0.1


class _Ended(Exception):
    """The arm goes no further, for the reason with this code."""


def from_saddle(saddle: Saddle, length: float, units: Array) -> list[Arm]:
    """Both arms of each point of a saddle."""
    found = []
    for phase in range(saddle.period):
        rolled = saddle.from_point(phase)
        direction = rolled.direction("stable")
        periods = math.log(1 / math.sqrt(SAME_POINT)) / rolled.rate("stable")
        orbit = OrbitSegment(None, rolled, rolled.points[:1], units).lengthened("stable", periods)
        for number, sign in enumerate((1, -1), 2 * phase + 1):
            found.append(through(orbit, sign * direction, number, length))
    return found


def through(orbit: OrbitSegment, direction: Array, number: int, length: float) -> Arm:
    """The arm that leaves the first point of an orbit, roughly in a direction."""
    steps, n = orbit.steps, len(direction)
    #: For each cubic: the orbits at its ends, and their derivatives.
    cubics: list[Array] = []
    states, travelled, end = [orbit.points[:1]], 0.0, "arm_too_long"
    shares = np.linspace(0, 1, _EDGES + 1)[1:, None]
    try:
        for left, right in _pairs(orbit, direction):
            width = right.position - left.position
            slopes = [node.tangent * width / (node.tangent @ left.normal) for node in (left, right)]
            cubics.append(np.array([left.u, right.u, *slopes]).reshape(4, -1, n))
            added = _cubic(cubics[-1][:, 0], shares)
            if (home := _home(orbit, cubics)) is not None:
                states.append(np.concatenate([added[shares[:, 0] < home], orbit.points[:1]]))
                raise _Ended("arm_closes")
            edges = steps.between(np.concatenate([states[-1][-1:], added[:-1]]), added)
            states.append(added)
            travelled += float(np.linalg.norm(edges, axis=1).sum())
            if travelled >= length or len(cubics) >= _MOST_STEPS:
                break
            progress.tick()
    except _Ended as ended:
        end = str(ended)
    joined = np.concatenate(states)
    places = np.arange(len(joined)) / _EDGES
    arm = Arm(
        "stable", number, orbit.target, orbit.units, joined, places, partial(_orbit_at, cubics), end
    )
    return arm.thinned().cut(length)


def length_of(orbit: OrbitSegment, index: int, arm: Arm) -> float:
    """How far along an arm a point of an orbit lies; infinite if it is not on it.

    Other layers of the manifold may be as near as they like, but their orbits go other ways.
    """
    x = orbit.points[index]
    for edge, share in arm.beside(x) if len(arm.edges) else ():
        if _go_together(orbit, orbit.points[index:], arm.orbit(arm.place(edge, share)), arm.saddle):
            return arm.length_at(x, edge)
    return math.inf


def _go_together(orbit: OrbitSegment, one: Array, other: Array, saddle: Saddle) -> bool:
    """Whether two orbits do. The second waits at the saddle once it has got there."""
    waiting = saddle.points[np.arange(1, len(one) - len(other) + 1) % saddle.period]
    offsets = orbit.steps.between(np.concatenate([other, waiting])[: len(one)], one)
    room = arms.local_units(orbit.steps, one, saddle.points[0], orbit.units)
    return bool(np.abs(offsets / room).max() < _SAME_FUTURE)


def _home(first: OrbitSegment, cubics: list[Array]) -> float | None:
    """Where the last cubic passes the first orbit again, as it may if the map folds the plane."""
    ends, start = cubics[-1], first.points[0]
    heading = cubics[0][2, 0] / first.units**2

    def offset(share: float) -> Array:
        return first.steps.between(start, _cubic(ends[:, 0], share))

    if len(cubics) == 1 or not offset(0) @ heading < 0 <= offset(1) @ heading:
        return None
    share = float(scipy.optimize.brentq(lambda share: offset(share) @ heading, 0, 1))
    near = np.abs(offset(share) / first.units).max() < arms.ON_ARM
    together = _go_together(first, _cubic(ends, share), first.points, first.target)
    return share if near and together else None


def _cubic(ends: Array, t: Array | float) -> Array:
    left, right, leaving, arriving = ends
    chord = right - left
    bulge = (1 - t) * (leaving - chord) - t * (arriving - chord)
    return np.asarray(left + t * chord + t * (1 - t) * bulge)


def _orbit_at(cubics: list[Array], place: float) -> Array:
    index = min(int(place), len(cubics) - 1)
    return _cubic(cubics[index], place - index)


def _pairs(
    orbit: OrbitSegment, direction: Array
) -> Iterator[tuple[CurveNode[LinearizedOrbit], CurveNode[LinearizedOrbit]]]:
    """Pairs of nodes, in order, between which a cubic is right. It ends by raising _Ended."""
    n, step = len(direction), arms.EDGE
    try:
        bvp, last = _started(orbit, direction)
        while True:
            try:
                follower = Follower(bvp, last, _SETTINGS, step)
                for node in follower:
                    if has_stalled(node, _SETTINGS.tolerance):
                        if (shorter := (node.position - last.position) / 2) < _SETTINGS.min_step:
                            raise Stuck("Newton's method does not converge there")
                        follower.retreat(shorter)
                        continue
                    yield from _halved(bvp, last, node)
                    last, step = node, node.position - last.position
                    moves = np.abs(node.tangent / bvp.units)
                    if moves.max() > _RESTING * moves[:n].max():
                        raise _Ended(_resting(node.local.orbit))
                    if not node.local.orbit.is_long_enough(SAME_POINT):
                        break
                longer = bvp.split(last.u, last.local.orbit).fitted(ROUNDING)
                bvp, last = _started(longer, last.tangent)
            except Stuck as stuck:
                if isinstance(stuck.__cause__, Outside):
                    raise _Ended("arm_outside") from stuck
                if (beyond := bvp.past_corner(last)) is None:
                    jumps = bvp.borders_ahead(last, last.local)
                    raise _Ended("arm_jumps" if jumps else str(stuck)) from stuck
                last, step = beyond, arms.EDGE
    except Outside as error:
        raise _Ended("arm_outside") from error
    except TooLong as error:
        raise _Ended("arm_too_long") from error
    except ArithmeticError as error:
        raise _Ended(str(error)) from error


def _resting(orbit: OrbitSegment) -> str:
    """The first point is next to a repelling cycle, or to a preimage of one."""
    apart = orbit.steps.between(orbit.points[0], orbit.points[1:]) / orbit.units
    return "arm_settles" if np.abs(apart).max(axis=1).min() < AT_SADDLE else "arm_at_preimage"


def _started(
    orbit: OrbitSegment, direction: Array
) -> tuple[OrbitSystem, CurveNode[LinearizedOrbit]]:
    """`direction` may give only the first entries of the tangent."""
    bvp = OrbitSystem(orbit, {})
    shared = min(len(direction), len(bvp.units))
    index = int(np.abs(direction[:shared] / bvp.units[:shared]).argmax())
    local = bvp.solved(bvp.join(orbit), orbit, [index])
    return bvp, bvp.node(local, local.directions[:, 0] * np.sign(direction[index]))


def _halved(
    bvp: OrbitSystem, left: CurveNode[LinearizedOrbit], right: CurveNode[LinearizedOrbit]
) -> Iterator[tuple[CurveNode[LinearizedOrbit], CurveNode[LinearizedOrbit]]]:
    n, position = len(bvp.orbit.units), (left.position + right.position) / 2
    middle = Locator(bvp, _SETTINGS.tolerance).node_at(position, left, left, right)
    if middle.error >= UNCORRECTED:  # two pieces of the stable set cross there, or it has a corner
        yield left, right
        return
    missed = (middle.u - interpolate(left, right, position, left.normal))[:n]
    room = np.maximum(bvp.orbit.units, middle.local.orbit.excursions[0])
    # A cubic is sixteen times better over each half of the step.
    for first, second in ((left, middle), (middle, right)):
        second = replace(second, position=first.position + (second.u - first.u) @ first.normal)
        if np.abs(missed / room).max() > max(2 * arms.SAG, NOISE_MARGIN * middle.error):
            yield from _halved(bvp, first, second)
        else:
            yield first, second
