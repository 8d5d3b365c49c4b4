"""Following a branch of orbits from map to map, and writing it down."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.branch import Branch, End, Point
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Undefined
from continuation.maps.probing.own_error import error_remarks
from continuation.orbits.departure import Departure, SystemMaker, neighbours
from continuation.orbits.points import meaning
from continuation.orbits.points.forms import NormalForm
from continuation.orbits.points.kinds import Kind
from continuation.orbits.rows import points_and_ends
from continuation.orbits.systems.fixed_points import MapNode
from continuation.orbits.watching import meetings
from continuation.orbits.watching.course import RETRACES, OrbitCourse
from continuation.orbits.watching.multipliers import OrbitEvent, OrbitLog, OrbitSample
from continuation.orbits.watching.refitting import RefittingCourse
from continuation.solver.course import Course, Leg
from continuation.solver.settings import Settings
from continuation.solver.tolerances import BESIDE, SAME_POINT
from continuation.solver.trail import Trail
from continuation.solver.walls import vanishing
from continuation.support.arrays import Ranges
from continuation.support.precision import ROUNDING

# A first step from a branch point is so many times the root of the map's error.
_CLEAR_OF_NOISE = 10


@dataclass(frozen=True)
class Route:
    """How a branch sets out."""

    departure: Departure
    make: SystemMaker
    #: The type of a two-parameter curve's points, and their kind unless they are boundary events.
    curve: str = ""
    kind: Kind | None = None
    #: It starts at a special point of another branch.
    born: bool = False
    both_ways: bool = True
    #: The second direction may be only the mirror image of the first.
    mirrored: bool = False
    #: The point that a one-sided branch left, if that is too singular to set out from.
    origin: MapNode | None = None
    #: How the second direction sets out from the same point, if not straight back.
    back: Departure | None = None
    remarks: tuple[str, ...] = ()
    tongue: str = ""


class Tracer:
    """`branch` gives what has been computed so far, also after `trace` was interrupted."""

    def __init__(
        self,
        route: Route,
        vary: Ranges,
        at: Mapping[str, Sequence[float]],
        settings: Settings,
        progress: Callable[[], object] | None,
    ) -> None:
        self.route, self.vary, self.at, self.settings = route, vary, at, settings
        back = route.back and self.leg(route.back)
        self.trail = Trail(self.leg(route.departure), route.both_ways, progress, back)
        self._remarks: list[str] = []
        self._rows: tuple[tuple[Point, ...], tuple[End, End]] | None = None

    @property
    def has_points(self) -> bool:
        return bool(self.trail.halves)

    def leg(self, departure: Departure) -> Leg:
        _, node, step, newborn = departure
        if newborn:  # the map's own error widens the zone in which the equations are singular
            step = max(step, min(_CLEAR_OF_NOISE * math.sqrt(node.noise), self.settings.max_step))
        # In a circle of references, every node's matrices would outlive the branch's computation.
        return Leg(_OnOneMap(weakref.proxy(self), departure), node, step, newborn)

    def trace(self) -> None:
        self.trail.run()
        for half in self.trail.halves:
            for walk in half:
                assert isinstance(walk.course, OrbitCourse)
                walk.log.remarks += meetings.near_misses(walk.course, walk.log.samples)
        departure = self.route.departure
        self._remarks = error_remarks(departure.system.map, departure.node.local.map)
        self._rows = self._points_and_ends()
        for half in self.trail.halves:
            for walk in half:
                if isinstance(walk.course, OrbitCourse) and walk.course.bug:
                    raise walk.course.bug

    def _points_and_ends(self) -> tuple[tuple[Point, ...], tuple[End, End]]:
        return points_and_ends(self.trail, self.vary, self.route.born, self.route.mirrored)

    def branch(self, name: str) -> Branch:
        route, trail = self.route, self.trail
        points, ends = self._rows or self._points_and_ends()
        points = tuple(meaning.described(point, self.vary) for point in points)
        map = route.departure.system.map
        if route.origin is not None:
            points = self._origin(route.origin, points[0]), *points
        firsts = (walk.log.samples[0].node for half in trail.halves for walk in half)
        remarks = [remark for half in trail.halves for walk in half for remark in walk.log.remarks]
        return Branch(
            name,
            dict(self.vary),
            points,
            ends,
            route.curve,
            "exact" if all(node.local.map.exact for node in firsts) else "finite differences",
            dict(map.axis_labels),
            map.main_observable or next(iter(points[0].observables), ""),
            map.all_phases,
            dict(map.boundary_types),
            period=len(map.stages) if isinstance(map, Cycle) else 1,
            remarks=tuple(dict.fromkeys([*route.remarks, *self._remarks, *remarks])),
            tongue=route.tongue,
            angles=tuple((k, map.angles_from.get(k, 0.0), turn) for k, turn in map.angles.items()),
        )

    def _origin(self, node: MapNode, first: Point) -> Point:
        course, empty = self.trail.start.course, np.empty(0)
        assert isinstance(course, OrbitCourse)
        sample = OrbitSample(node, empty, empty, node.local.map.multipliers(), empty, NormalForm())
        return course.point(sample, first.unstable, special=False)


class _OnOneMap(RefittingCourse):
    """One map's part of a branch, which hands over to a successor at a boundary."""

    def __init__(self, tracer: Tracer, departure: Departure) -> None:
        route = self._route = tracer.route
        super().__init__(departure.system, route.kind, departure.node, tracer.at, tracer.settings)
        self._tracer, self.mirrored = tracer, route.mirrored
        self.make, self.origin = route.make, route.departure

    def is_same(self, other: Course[Any, Any]) -> bool:
        if self is other:
            return True
        return isinstance(other, _OnOneMap) and self.system.handle.same_map(other.system.handle)

    def next_leg(self, log: OrbitLog) -> Leg | None:
        if self.onward is not None:
            course = _OnOneMap(self._tracer, self.onward)
            course.previous = log.samples[-1]
            return Leg(course, self.onward.node, self.onward.step)
        event = log.last_event
        if event is None or not event.boundaries:
            return None
        on_border = bool(self._route.curve and not self._route.kind)
        if log.end.reason != "boundary" and on_border:
            log.last_event = None  # on a boundary's own curve, other functions vanish all along
            return None
        if self._was_met_before(event):
            self._end_halfway(log, event)
            return None
        departure = self._successor(log, event, on_border)
        if departure is None:
            return None
        leg = self._tracer.leg(departure)
        return None if self._closes(log, leg) else leg

    def _closes(self, log: OrbitLog, leg: Leg) -> bool:
        """A loop that sets out from a corner comes back to it at a wall, and not in a step."""
        half, node = self._tracer.trail.halves[-1], leg.node
        for walk in half[:-1]:
            first, last = walk.log.samples[0].node, walk.log.samples[-1].node
            if last.position - first.position > SAME_POINT:
                is_alike = leg.course.is_same(walk.course) and len(first.u) == len(node.u)
                if not (is_alike and node.length(first.u - node.u) < SAME_POINT):
                    return False
                log.end = End("closed")
                if walk is not half[0]:  # that corner has its point already
                    log.last_event = None
                return True
        return False

    def _successor(self, log: OrbitLog, event: OrbitEvent, on_border: bool) -> Departure | None:
        system, names, node = self.system, event.boundaries, event.sample.node
        if on_border:  # its own functions vanish all along, and are not the ones that it has met
            before = log.samples[-2:][0]
            own = vanishing(self, before.node, before.gauges[self.walls])
            names = tuple(name for name in names if name not in own)
        x, p = system.split(node.u)
        parameters = system.parameter_part
        arriving = node.tangent[parameters] / node.scale[parameters] ** 2
        hint = node.sizes[: system.length]
        if isinstance(system.map, Cycle):  # one that has shrunk onto zero cannot tell by itself
            x = np.where(np.abs(x) < ROUNDING * hint, 0.0, x)
        try:
            met = list(neighbours(system.map, x, p, names, self._route.make, hint, on_border))
        except Undefined:
            cause = "the map beyond has no derivative there. Start another branch on that side"
            log.end = End("failure", f"stopped at {log.end.detail}: {cause}")
            return None
        for departure, persists in met:
            leaving = departure.node.tangent[departure.system.parameter_part]
            if persists or (persists is None and leaving @ arriving > 0):
                return departure
        others = dict.fromkeys(name for d, _ in met if (name := d.system.map.describe()))
        event.note = "the branch ends" + (f"; it meets {' and '.join(others)}" if others else "")
        return None

    def _was_met_before(self, event: OrbitEvent) -> bool:
        """Whether a cycle's boundary event is an earlier one seen from another of its points."""
        if not isinstance(self.system.map, Cycle):
            return False
        now, length = event.sample.node, self.system.length
        logs = [walk.log for walk in self._tracer.trail.halves[-1][:-1]]
        for earlier in (log.last_event.sample.node.u for log in logs if log.last_event):
            if len(earlier) == len(now.u) and now.length(earlier - now.u) > BESIDE:
                a, b = (np.append(np.sort(u[:length]), u[length:]) for u in (earlier, now.u))
                if now.length(a - b) < SAME_POINT:
                    return True
        return False

    def _end_halfway(self, log: OrbitLog, event: OrbitEvent) -> None:
        """Along a line of cycles, the way from one phase to another passes a shorter orbit."""
        first, last = log.samples[0].node, event.sample.node
        middle = replace(first, u=(first.u + last.u) / 2, position=last.position / 2)
        if self.system.map.shorter(*self.system.split(middle.u)):
            log.stop_at(replace(log.samples[0], node=middle))
            log.end = End("boundary", "it shrinks onto a shorter orbit")
        else:
            event.note = RETRACES
