"""Curves of orbit segments as the walk sees them: connecting orbits, and tangencies.

The walk restarts whenever the orbit has to be lengthened, trimmed or measured in other units.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from continuation.connections.bvp import ABRUPT, LinearizedOrbit, OrbitNode, OrbitSystem
from continuation.connections.orbit import FITS, TOLERATED, OrbitSegment, TooLong
from continuation.connections.results import ConnectingPoint
from continuation.connections.saddles import NoSaddle
from continuation.connections.steps import Outside
from continuation.connections.tangency import Lobe, Tangency, TangencySystem
from continuation.maps.recipes import MapHandle
from continuation.periodic.rows import BranchCurve
from continuation.solver.curve import Log, Start
from continuation.solver.ends import End, Unresolved
from continuation.solver.locating import Bracket
from continuation.solver.samples import CurveEvent, Sample
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    CONVERGED,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SHORT_STEP,
    SINGULAR_RADIUS,
)
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.precision import TINY

# The walk restarts when the orbit's length or units, or the depth of its lobes, are off by this
# factor. A step that takes them further than its square is refused.
_SLACK = 3.0
_END_CODES = {TooLong: "orbit_too_long", Outside: "orbit_outside", NoSaddle: "neutral_saddle"}

OrbitSample = Sample[Any]
OrbitLog = Log[OrbitSample]
OrbitEvent = CurveEvent[OrbitSample]


@dataclass(eq=False)
class OrbitRequest:
    """What all the segments of one branch share."""

    vary: Ranges
    at: Mapping[str, Sequence[float]]
    settings: Settings
    handle: MapHandle


def linearized(node: OrbitNode) -> LinearizedOrbit:
    local: LinearizedOrbit | Tangency = node.local
    return local.lobe.local if isinstance(local, Tangency) else local


class SegmentCurve(BranchCurve[Any, OrbitSample]):
    """`first` is the orbit at the start, and `earlier` the events of the segments since then."""

    #: The number of test functions.
    tests = 0

    def __init__(
        self,
        bvp: OrbitSystem,
        request: OrbitRequest,
        first: LinearizedOrbit,
        earlier: Sequence[OrbitEvent] = (),
    ) -> None:
        super().__init__(bvp, request.settings, self.tests, bvp.names, request.at)
        self.bvp, self.request, self.first, self.earlier = bvp, request, first, earlier

    def sample(
        self, node: OrbitNode, near: Sequence[Any] = (), boundaries: Array | None = None
    ) -> OrbitSample:
        return Sample(node, *self.laid_out(node, np.empty(0), np.empty(0)))

    def events_at(self, sample: OrbitSample, index: int, side: int) -> list[OrbitEvent]:
        return [CurveEvent("TAN", sample)]

    def point(self, sample: OrbitSample, unstable: int, special: bool) -> ConnectingPoint:
        orbit = self.bvp.split(sample.node.u, sample.node.local.orbit)
        return ConnectingPoint.of(orbit, self.request.handle, special)

    def arrive(
        self, log: OrbitLog, node: OrbitNode, boundaries: Array, on_boundary: bool
    ) -> OrbitSample:
        # Just past a sharp corner there is no solution, but Newton's method leaves a small error.
        last, noise = log.samples[-1].node, NOISE_MARGIN * max(node.rounding_error, node.noise)
        tolerance = min(self.settings.tolerance, ABRUPT * (node.position - last.position))
        if node.error > max(tolerance, noise) and not isinstance(node.local, Tangency):
            raise Unresolved("Newton's method does not converge there")
        self.check(last, node)
        return self.sample(node)

    def check(self, last: OrbitNode, node: OrbitNode) -> None:
        """Raises Unresolved if the step between them is too long."""
        if not node.local.orbit.is_long_enough(TOLERATED):
            raise Unresolved("the orbit leaves the saddles too fast")

    def refitted(self, node: OrbitNode) -> OrbitSegment | None:
        """The orbit with a better length and units, if the walk has to restart with those."""
        orbit: OrbitSegment = node.local.orbit
        fitted = orbit.resized().fitted()
        is_scaled = largest(np.log(fitted.units / orbit.units)) < math.log(_SLACK)
        is_short = len(orbit.points) <= _SLACK / 2 * len(fitted.points)
        return None if orbit.is_long_enough(FITS) and is_scaled and is_short else fitted

    def restart(self, node: OrbitNode, orbit: OrbitSegment) -> tuple[OrbitSystem, OrbitNode]:
        """The same node with the refitted orbit. The marked point is in both."""
        bvp, old = OrbitSystem(orbit, self.bvp.vary), self.bvp.orbit
        places = np.arange(orbit.points.size) + (old.mark - orbit.mark) * len(orbit.units)
        shared = node.tangent.take(places, mode="clip") * (places >= 0) * (places < old.points.size)
        return bvp, bvp.node_along(np.append(shared, node.tangent[old.points.size :]))

    def _going_on(self, log: OrbitLog, bvp: OrbitSystem, node: OrbitNode, step: float) -> Start:
        curve = type(self)(bvp, self.request, self.first, [*self.earlier, *log.events])
        return Start(curve, replace(node, position=log.samples[-1].position), max(step, SHORT_STEP))

    def stop(self, log: OrbitLog) -> End | Start | None:
        before, last = (sample.node for sample in log.samples[-2:])
        try:
            if last.bound is not None or (orbit := self.refitted(last)) is None:
                return None
            # An orbit has run away when the first one is a mere point beside it.
            if (self.first.orbit.units < SINGULAR_RADIUS * orbit.units).all():
                return self.end_at(last, "boundary", "unbounded", name="the orbit")
            return self._going_on(log, *self.restart(last, orbit), last.position - before.position)
        except ArithmeticError as error:
            return self._end_from(last, error)

    def _end_from(self, node: OrbitNode, error: ArithmeticError) -> End:
        if code := _END_CODES.get(type(error)):
            return self.end_at(node, "boundary", code, cause=str(error))
        return self.end_at(node, "failure", "not_resolved", cause=str(error))

    def ending(self, log: OrbitLog, end: End) -> End:
        """A look just ahead tells rounding, a boundary or a border of the map from a failure."""
        node, local = log.samples[-1].node, linearized(log.samples[-1].node)
        if end.reason != "failure":
            return end
        if self.names and local.error > CONVERGED:
            return self.end_at(node, "boundary", "shallow_crossing")
        try:
            if not len(self.bvp.borders_ahead(node, local)):
                # This raises NoSaddle if a saddle bifurcates just ahead.
                speed = largest((node.tangent / self.bvp.units)[local.orbit.points.size :]) + TINY
                self.bvp.split(node.u + ABRUPT / speed * node.tangent, local.orbit)
                return end
        except ArithmeticError as error:
            return self._end_from(node, error)
        log.last_event = CurveEvent("BC", log.samples[-1])
        return self.end_at(node, "boundary", "orbit_meets_border")

    def next_start(self, log: OrbitLog) -> Start | None:
        """The orbit goes on through a kink of the map, and may turn back there."""
        last = log.samples[-1]
        if log.end.code != "orbit_meets_border" or isinstance(last.node.local, Tangency):
            return None
        if (beyond := self.bvp.past_corner(last.node)) is None:
            log.last_event = CurveEvent("BC", last, note="jumps")
            return None
        turns, log.last_event = beyond.tangent[-1] * last.node.tangent[-1] < 0, None
        log.events.append(
            CurveEvent("TAN", last, note="touch_at_corner") if turns else CurveEvent("BC", last)
        )
        return self._going_on(log, self.bvp, beyond, SHORT_STEP)

    def start_near(self, start: Start, last: OrbitNode, node: OrbitNode) -> OrbitNode | None:
        """The first orbit may come back with another length, or slid along into its own image."""
        bvp, home = self.bvp, start.node.local.orbit
        within = largest((node.u - last.u) / bvp.units) + 2 * node.largest_error
        if (way := node.local.orbit.way_to(home, within)) is None:
            return None
        u = node.u + np.pad(way.ravel(), (0, len(bvp.box)))
        u[way.size :] = [home.p[name] for name in bvp.vary]
        return replace(node, u=u)

    def is_start(self, node: OrbitNode, start: Start) -> bool:
        home = start.node.local.orbit
        moved = [node.u[index] - home.p[name] for name, index in self.names.items()]
        within = math.sqrt(node.largest_error)
        is_there = largest(moved / self.bvp.units[self.bvp.orbit.points.size :]) < within
        return is_there and node.local.orbit.is_like(home, within)


class CrossingCurve(SegmentCurve):
    """A connecting orbit in one parameter. Where its curve turns back, the manifolds touch."""

    tests = 1

    @classmethod
    def start(cls, local: LinearizedOrbit, request: OrbitRequest) -> Start:
        bvp = OrbitSystem(local.orbit, request.vary)
        direction = local.directions[:, 0] * math.copysign(1.0, local.directions[-1, 0])
        return Start(cls(bvp, request, local), bvp.node(local, direction))

    def sample(
        self, node: OrbitNode, near: Sequence[Any] = (), boundaries: Array | None = None
    ) -> OrbitSample:
        local, moves = node.local, node.tangent / self.bvp.units
        noise = (sum(local.slope_errors(len(moves) - 1)) + node.error) * abs(moves[local.held[0]])
        return Sample(node, *self.laid_out(node, moves[-1:], np.array([noise])))

    def step_limit(self, before: OrbitSample, now: OrbitSample) -> float:
        """The lobes repeat with each period of sliding, so a step is at most an eighth of one."""
        periods: float = now.node.local.orbit.sliding(now.node.tangent)
        return min(1 / (8 * periods), super().step_limit(before, now))

    def is_zero(self, sample: OrbitSample, bracket: Bracket[Any]) -> bool:
        """A tangent has no pole. The curve has turned, even if noise hides the place."""
        return True

    def stop(self, log: OrbitLog) -> End | Start | None:
        last = log.samples[-1].node
        # The tangent's error is rounding times the square of the sensitivity.
        if last.local.sensitivity > max(1 / LARGEST_ERROR, _SLACK**2 * self.first.sensitivity):
            return self.end_at(last, "boundary", "shallow_crossing")
        # In homoclinic snaking the tangencies converge, while the orbit lingers ever longer.
        folds = [e.sample.node for e in (*self.earlier, *log.events) if e.type == "TAN"]
        within = SINGULAR_RADIUS * self.bvp.units[-1]
        alike = [f.local.orbit.duration for f in folds if abs(f.u[-1] - folds[-1].u[-1]) < within]
        if len(alike) > 2 and all(later > before + 0.5 for before, later in pairwise(alike[-3:])):
            low, high = sorted(fold.u.item(-1) for fold in folds[-2:])
            return self.end_at(last, "boundary", "snakes", low=low, high=high)
        return super().stop(log)


class TangencyCurve(SegmentCurve):
    """A tangency in two parameters. It has no test function."""

    @classmethod
    def start(cls, orbit: OrbitSegment, request: OrbitRequest, free: str) -> Start:
        """From near a tangency, which is reached by changing the parameter `free`."""
        lobe = Lobe.near(orbit, request.vary, free).tip()
        system = TangencySystem(lobe.local.orbit, request.vary)
        return Start(cls(system, request, lobe.local), system.node_at(lobe, np.array([1.0, 0.0])))

    def check(self, last: OrbitNode, node: OrbitNode) -> None:
        if _misfit(node.local.lobe) > _SLACK**2:
            raise Unresolved("the lobes change too fast")
        super().check(last, node)

    def refitted(self, node: OrbitNode) -> OrbitSegment | None:
        orbit: OrbitSegment = node.local.orbit
        return orbit.resized().fitted() if _misfit(node.local.lobe) > 1 else super().refitted(node)

    def restart(self, node: OrbitNode, orbit: OrbitSegment) -> tuple[OrbitSystem, OrbitNode]:
        old = node.local.lobe
        (free,) = (name for name, index in self.names.items() if index not in old.held)
        lobe = Lobe.near(orbit, self.bvp.vary, free).tip(lower=old.gradient is None)
        system = TangencySystem(lobe.local.orbit, self.bvp.vary)
        return system, system.node_at(lobe, node.tangent[-2:])

    def start_near(self, start: Start, last: OrbitNode, node: OrbitNode) -> None:
        """The parameters move along this curve, so one of them serves as the section."""

    def point(self, sample: OrbitSample, unstable: int, special: bool) -> ConnectingPoint:
        hidden = special and sample.node.local.lobe.gradient is None
        return super().point(sample, unstable, special).as_tangency(hidden)


def _misfit(lobe: Lobe) -> float:
    """Above 1 when lobes that were hidden by rounding have come to show, or the reverse."""
    return lobe.visibility / _SLACK if lobe.gradient is None else 1 / lobe.visibility
