"""Following a branch of orbits from map to map, and writing it down."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from continuation.branch import Branch, End, Point
from continuation.maps.derivatives import Undefined
from continuation.maps.noise import error_remarks
from continuation.periodic.detection import doubts, gaps, meetings
from continuation.periodic.detection.curve import OrbitCurve
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitLog, OrbitSample
from continuation.periodic.detection.refitting import RefittingCurve
from continuation.periodic.points import meaning
from continuation.periodic.points.kinds import Kind
from continuation.periodic.rows import points_and_ends
from continuation.periodic.starts import OrbitStart, SystemMaker, neighbours, parameter_heading
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.solver.boundaries import newly_met
from continuation.solver.curve import Start
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SAME_POINT, SINGULAR_RADIUS
from continuation.solver.walk import Walk
from continuation.support.arrays import Ranges
from continuation.support.errors import ComputationError
from continuation.support.precision import ROUNDING

# A first step from a branch point is so many times the root of the map's error.
_CLEAR_OF_NOISE = 10


@dataclass(frozen=True)
class BranchStart:
    """How a branch sets out."""

    first: OrbitStart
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
    back: OrbitStart | None = None
    remarks: tuple[str, ...] = ()
    tongue: str = ""
    #: What tells it from the other curves that are born with it, such as LP2.
    name: str = ""
    #: A further limit on the step from a node, for features that an earlier walk has leapt over.
    step_limit: Callable[[FixedPoints, MapNode], float] | None = None


class BranchBuilder:
    """`branch` gives what has been computed so far, also after `run` was interrupted."""

    def __init__(
        self,
        start: BranchStart,
        vary: Ranges,
        at: Mapping[str, Sequence[float]],
        settings: Settings,
        progress: Callable[[], object] | None,
    ) -> None:
        self.start, self.vary, self.at, self.settings = start, vary, at, settings
        back = start.back and self.start_of(start.back)
        self.walk = Walk(self.start_of(start.first), start.both_ways, progress, back)
        self._remarks: list[str] = []
        self._rows: tuple[tuple[Point, ...], tuple[End, End]] | None = None

    @property
    def has_points(self) -> bool:
        return bool(self.walk.halves)

    def start_of(self, orbit: OrbitStart) -> Start:
        _, node, step, newborn = orbit
        if newborn:  # the map's own error widens the zone in which the equations are singular
            step = max(step, min(_CLEAR_OF_NOISE * math.sqrt(node.noise), self.settings.max_step))
        # In a circle of references, every node's matrices would outlive the branch's computation.
        return Start(_OnOneMap(weakref.proxy(self), orbit), node, step, newborn)

    def run(self) -> None:
        self.walk.run()
        logs = [(cast(OrbitCurve, segment.curve), segment.log) for segment in self.walk.segments]
        for curve, log in logs:
            log.remarks += meetings.near_misses(curve, log.samples)
            log.remarks += doubts.unlocated(curve, log.samples)
            log.remarks += doubts.along_kink(curve, log.samples)
        orbit = self.start.first
        self._remarks = error_remarks(orbit.system.map, orbit.node.local.map)
        if not self.start.curve:
            self._remarks += doubts.undecided_stability([(c, log.samples) for c, log in logs])
        for first, *_ in self.walk.halves:
            gaps.begin_at(cast(OrbitCurve, first.curve), first.log, self.start.origin)
        self._rows = self._points_and_ends()
        for curve, _ in logs:
            if curve.bug:
                raise curve.bug

    def _points_and_ends(self) -> tuple[tuple[Point, ...], tuple[End, End]]:
        return points_and_ends(self.walk, self.vary, self.start.born, self.start.mirrored)

    def branch(self, name: str) -> Branch:
        start, walk = self.start, self.walk
        points, ends = self._rows or self._points_and_ends()
        points = tuple(meaning.described(point, self.vary) for point in points)
        map = start.first.system.map
        firsts = (segment.log.samples[0].node for segment in walk.segments)
        remarks = [remark for segment in walk.segments for remark in segment.log.remarks]
        lengths = [len(values) for values in points[0].phases.values()]
        return Branch(
            name,
            dict(self.vary),
            points,
            ends,
            start.curve,
            "exact" if all(node.local.map.exact for node in firsts) else "finite differences",
            dict(map.axis_labels),
            map.main_observable or next(iter(points[0].observables), ""),
            map.all_phases,
            dict(map.boundary_types),
            period=max([map.capabilities.period, *(map.all_phases * n for n in lengths)]),
            remarks=tuple(dict.fromkeys([*start.remarks, *self._remarks, *remarks])),
            tongue=start.tongue,
            angles=tuple((k, map.angles_from.get(k, 0.0), turn) for k, turn in map.angles.items()),
            forcing=(*map.capabilities.stages, map)[0].repeats_after,
        )


class _OnOneMap(RefittingCurve):
    """One map's part of a branch, which hands over to a successor at a boundary."""

    def __init__(self, builder: BranchBuilder, orbit: OrbitStart) -> None:
        start = self._start = builder.start
        super().__init__(orbit.system, start.kind, orbit.node, builder.at, builder.settings)
        self._builder, self.mirrored = builder, start.mirrored
        self.make = start.make

    def step_limit(self, before: OrbitSample, now: OrbitSample) -> float:
        limit, further = super().step_limit(before, now), self._start.step_limit
        return min(limit, further(self.system, now.node)) if further else limit

    def on_mesh(self, orbit: OrbitStart) -> RefittingCurve:
        return _OnOneMap(self._builder, orbit)

    def next_start(self, log: OrbitLog) -> Start | None:
        if not log.boundaries:
            return super().next_start(log)
        on_border = bool(self._start.curve and not self._start.kind)
        if log.end.reason != "boundary" and on_border:
            log.last_event = None  # on a boundary's own curve, other functions vanish all along
            return None
        if log.last_event and self._was_met_before(log.last_event):
            self._end_halfway(log, log.last_event)
            return None
        orbit = self._successor(log, on_border)
        return orbit and self._builder.start_of(orbit)

    def _successor(self, log: OrbitLog, on_border: bool) -> OrbitStart | None:
        """A boundary that makes no special point is passed only by an orbit that persists."""
        system, names, node = self.system, log.boundaries, log.samples[-1].node
        event = log.last_event
        if on_border:  # its own functions vanish all along, and are not the ones that it has met
            names = newly_met(self, log.samples, names)
        x, p = system.split(node.u)
        arriving = (
            -parameter_heading(system, node.reversed()) / node.scale[system.parameter_part] ** 2
        )
        hint = node.sizes[: system.length]
        if system.map.capabilities.is_cycle:  # one that has shrunk onto zero cannot tell by itself
            x = np.where(np.abs(x) < ROUNDING * hint, 0.0, x)
        met: list[tuple[OrbitStart, bool | None]] = []
        cause = ""
        try:
            met += neighbours(system.map, x, p, names, self.make, hint, on_border or not event)
        except ComputationError as error:  # the map could not list them all
            cause = f"{error}, so it is undecided whether the branch goes on"
        except Undefined:
            log.end = self.end_at(node, "failure", "no_derivative")
            return None
        for orbit, persists in met:
            if persists or (persists is None and parameter_heading(*orbit[:2]) @ arriving > 0):
                return orbit
        if cause:
            log.end = self.end_at(node, "failure", "not_resolved", cause=cause)
        elif event and not event.note:
            others = dict.fromkeys(
                name for other, _ in met if (name := other.system.map.describe())
            )
            event.note, event.facts = "branch_ends", {"meets": list(others)}
        return None

    def _was_met_before(self, event: OrbitEvent) -> bool:
        """Whether a cycle's boundary event is an earlier one seen from another of its points."""
        if not self.system.map.capabilities.is_cycle:
            return False
        now, length = event.sample.node, self.system.length
        logs = [segment.log for segment in self._builder.walk.halves[-1][:-1]]
        for earlier in (log.last_event.sample.node.u for log in logs if log.last_event):
            if len(earlier) == len(now.u) and now.length(earlier - now.u) > SINGULAR_RADIUS:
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
            log.end = self.end_at(middle, "boundary", "shrinks", where="at")
        else:
            event.note = "retraces"
