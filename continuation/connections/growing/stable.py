"""A one-dimensional stable manifold, by continuation of orbit segments.

The orbits x[k+1] = f(x[k]) whose last point lies in the saddle's stable subspace form a curve, and
their first points trace the manifold. The walk follows that curve, so the map needs no inverse.
It may fold the manifold over itself, or flatten it onto the saddle. The steps are controlled by
the defect of the Hermite cubic between two nodes, and the polygon is drawn from those cubics.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from continuation.connections.bvp import OrbitNode, OrbitSystem
from continuation.connections.curves import OrbitLog, OrbitRequest, OrbitSample, SegmentCurve
from continuation.connections.growing.polygons import EDGE, ON_CURVE, SAG, Arm, Metric, off_edge
from continuation.connections.orbit import AT_SADDLE, OrbitSegment
from continuation.connections.saddles import Saddle
from continuation.maps.recipes import MapHandle
from continuation.solver.curve import Start
from continuation.solver.ends import End, Unresolved
from continuation.solver.follower import interpolate
from continuation.solver.settings import Settings
from continuation.solver.tolerances import CONVERGED, NOISE_MARGIN, SAME_POINT
from continuation.solver.walk import Walk
from continuation.support import progress
from continuation.support.arrays import Array, largest
from continuation.support.precision import ROUNDING, TINY

# Newton's last correction is applied, so the error that is left is about its square.
_SETTINGS = Settings(max_step=0.1, min_step=CONVERGED, tolerance=SAME_POINT, max_points=5_000)
# Orbits that move this many times more than their first point have that resting on a repeller.
_RESTING = 1e5
# Orbits from one place that stay within so many units of each other are on one layer of an arm.
_SAME_FUTURE = 0.1
_ARM_ENDS = {
    "orbit_outside": "arm_outside",
    "orbit_meets_border": "arm_jumps",
    "orbit_too_long": "arm_too_long",
    "max_points": "arm_too_long",
    "closed": "arm_closes",
    "range": "",
}


@dataclass(eq=False)
class _ArmRequest(OrbitRequest):
    metric: Metric
    #: The length that is still to be grown.
    left: float


class _StableCurve(SegmentCurve):
    request: _ArmRequest
    #: Of the cubic of the last step, as a multiple of the tolerance.
    _defect = 1.0

    def refitted(self, node: OrbitNode) -> OrbitSegment | None:
        orbit: OrbitSegment = node.local.orbit
        return None if orbit.is_long_enough(SAME_POINT) else orbit.fitted(ROUNDING)

    def check(self, last: OrbitNode, node: OrbitNode) -> None:
        """One step of Newton's method from the cubic's middle says how far off that is."""
        if not node.kink:
            u = interpolate(last, node, (last.position + node.position) / 2, last.normal)
            local, n = self.bvp.evaluate(u, last.sizes, last), self.bvp.orbit.steps.dimension
            miss = local.solve(last.normal, np.append(local.residual, 0.0)[:, None])[:n, 0]
            tolerance = max(SAG / 2, NOISE_MARGIN * node.rounding_error)
            self._defect = largest(miss / self.request.metric.at(u[:n])) / tolerance
            if self._defect > 1:
                raise Unresolved("the manifold bends too sharply there")

    def step_limit(self, before: OrbitSample, now: OrbitSample) -> float:
        """The defect grows like the fourth power of the step. Half the tolerance is aimed at."""
        return (now.position - before.position) / math.sqrt(math.sqrt(2 * self._defect + TINY))

    def stop(self, log: OrbitLog) -> End | Start | None:
        before, orbit = (sample.node.local.orbit for sample in log.samples[-2:])
        self.request.left -= math.dist(before.points[0], orbit.points[0])
        if self.request.left < 0:
            return End("range")
        moves = np.abs(log.samples[-1].node.tangent / self.bvp.units)
        if moves.max() > _RESTING * moves[: len(orbit.units)].max():
            apart = orbit.steps.between(orbit.points[0], orbit.points[1:]) / orbit.units
            returns = np.abs(apart).max(axis=1).min() < AT_SADDLE
            return End("boundary", facts={"cause": "arm_settles" if returns else "arm_at_preimage"})
        return super().stop(log)

    def start_near(self, start: Start, last: OrbitNode, node: OrbitNode) -> OrbitNode:
        """A map that folds the plane may have a closed arm. Its orbits differ only in length."""
        here, home = node.local.orbit, self.first.orbit.points
        way = here.steps.between(here.points[: len(home)], home[: len(here.points)])
        return replace(node, u=np.append(node.u[: way.size] + way.ravel(), node.u[way.size :]))


def from_saddle(saddle: Saddle, length: float, units: Array) -> list[Arm]:
    """Both arms of each point of a saddle."""
    found = []
    for phase in range(saddle.period):
        rolled = Saddle.near(saddle.steps, np.roll(saddle.points, -phase, axis=0), saddle.p)
        periods = math.log(1 / math.sqrt(SAME_POINT)) / rolled.rate("stable")
        orbit = OrbitSegment(None, rolled, rolled.points[:1], units).lengthened("stable", periods)
        for number, sign in enumerate((1, -1), 2 * phase + 1):
            found.append(through(orbit, sign * rolled.direction("stable"), number, length))
    return found


def through(orbit: OrbitSegment, direction: Array, number: int, length: float) -> Arm:
    """The arm that leaves the first point of an orbit, roughly in a direction."""
    metric, bvp = Metric(orbit.steps, orbit.points[0], orbit.units), OrbitSystem(orbit, {})
    first = bvp.node_along(np.pad(direction, (0, orbit.points.size - len(direction))))
    request = _ArmRequest({}, {}, _SETTINGS, MapHandle(orbit.steps.map), metric, length)
    start = Start(_StableCurve(bvp, request, first.local), first, EDGE)
    walk = Walk(start, both_ways=False, progress=progress.tick)
    walk.run()
    pairs = [pair for segment in walk.segments for pair in pairwise(segment.log.nodes)]
    cubics = [_ends(*pair).reshape(4, -1, len(direction)) for pair in pairs or [(first, first)]]
    firsts = np.stack([ends[:, 0] for ends in cubics], axis=1)

    def orbit_at(place: float) -> Array:
        index = min(int(place), len(cubics) - 1)
        return _cubic(cubics[index], place - index)

    def inserted(left: Array, right: Array, shares: Array | float) -> tuple[Array, Array]:
        places = left + shares * (right - left)
        index = np.minimum(places.astype(int), len(cubics) - 1)
        return places, _cubic(firsts[:, index[:, 0]], places - index)

    halves = np.arange(2 * len(pairs) + 1)[:, None] / 2
    seeds = inserted(halves, halves, 0.0)
    places, states = metric.refined(*seeds, inserted, np.array([SAME_POINT]), most=math.inf)
    places, states = (x[np.isfinite(places[:, 0])] for x in (places, states))  # join the corners
    end = walk.segments[-1].log.end
    why = _ARM_ENDS.get(end.code or end.reason, end.facts.get("cause", ""))
    arm = Arm("stable", number, orbit.target, metric, states, places[:, 0], orbit_at, why)
    return arm.trimmed(length)


def _ends(left: OrbitNode, right: OrbitNode) -> Array:
    """The orbits at the ends of a step, and their derivatives. Over a corner it is straight."""
    chord, width = right.u - left.u, right.position - left.position
    slopes = (node.tangent * width / (node.tangent @ left.normal) for node in (left, right))
    return np.array([left.u, right.u, *((chord, chord) if right.kink else slopes)])


def _cubic(ends: Array, t: Array | float) -> Array:
    left, right, leaving, arriving = ends
    chord = right - left
    bulge = (1 - t) * (leaving - chord) - t * (arriving - chord)
    return np.asarray(left + t * chord + t * (1 - t) * bulge)


def lengths_of(orbit: OrbitSegment, indices: Array, arm: Arm) -> Array:
    """How far along an arm these points of an orbit lie; infinite if they are not on it.

    Other layers of the manifold may be as near as they like, but their orbits go other ways.
    """
    metric, saddle, between = arm.metric, arm.saddle, orbit.steps.between
    points, units = orbit.points[indices], metric.at(orbit.points)
    reach = EDGE * (units[indices] / metric.units).max(axis=1)
    rows, edges = arm.edges_near(points / metric.units, reach)
    offsets, scales = between(arm.states[edges], points[rows]), units[indices[rows]]
    distances, shares = off_edge(offsets / scales, arm.edges[edges] / scales)
    lengths = np.full(len(indices), np.inf)
    for k in np.argsort(distances)[: np.count_nonzero(distances < ON_CURVE)]:
        if lengths[row := rows[k]] == np.inf:
            future, other = orbit.points[indices[row] :], arm.orbit(arm.place(edges[k], shares[k]))
            waiting = saddle.points[np.arange(1, len(future) - len(other) + 1) % saddle.period]
            apart = between(np.concatenate([other, waiting])[: len(future)], future)
            if largest(apart / units[indices[row] :]) < _SAME_FUTURE:
                lengths[row] = arm.lengths_at(points[row], edges[k])
    return lengths
