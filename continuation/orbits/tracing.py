"""Following a branch from map to map, in both directions, and writing down its points."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.branch import Branch, End, Point
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Undefined
from continuation.orbits.departure import Departure, SystemMaker, neighbours
from continuation.orbits.points.kinds import Kind
from continuation.orbits.rows import Row, is_mirror, join, rows_of
from continuation.orbits.watching.events import Event
from continuation.orbits.watching.segment import RETRACES, Segment
from continuation.orbits.watching.survey import Surveyor
from continuation.solver.follower import leaves_box
from continuation.solver.settings import Settings
from continuation.support.arrays import Ranges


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
        self.route, self.vary, self.at = route, vary, at
        self.settings, self.progress = settings, progress
        self._halves: list[list[Segment]] = []

    @property
    def has_points(self) -> bool:
        return bool(self._halves)

    def trace(self) -> None:
        departure = self.route.departure
        if self.route.both_ways and leaves_box(departure.system, departure.node):
            departure = departure._replace(node=departure.node.reversed())
        self._walk(departure)
        if self.route.both_ways and self._halves[0][-1].end.reason != "closed":
            self._walk(departure._replace(node=departure.node.reversed()))
            self._halves[0][0].turn_back_from(self._halves[1][0])

    def _walk(self, first: Departure) -> None:
        half: list[Segment] = []
        departure: Departure | None = first
        budget = self.settings.max_points
        while departure is not None:
            system, node, step, newborn = departure
            surveyor = Surveyor(system, self.route.kind, node, self.at, self.settings)
            at_home = not half or system.handle.same_map(first.system.handle)
            home = first.node if at_home and len(node.u) == len(first.node.u) else None
            segment = Segment(surveyor, node, newborn, home)
            segment.mirrored = self.route.mirrored
            if not half:
                if self._halves:
                    segment.turn_back_from(self._halves[0][0])
                self._halves.append(half)
            half.append(segment)
            segment.walk(step, budget, self.progress)
            budget -= len(segment.samples)
            if budget <= 0:
                break
            if event := _event_met_again(half):
                _end_halfway(segment, event)
                break
            departure = self._successor(segment)

    def _successor(self, segment: Segment) -> Departure | None:
        event, system = segment.last_event, segment.system
        if event is None or not event.boundaries:
            return None
        names, on_border = event.boundaries, bool(self.route.curve and not self.route.kind)
        if on_border:  # its own functions vanish all along, and are not the ones that it has met
            own = segment.vanishing_at(segment.samples[-2:][0])
            names = tuple(name for name in names if name not in own)
        node = event.sample.node
        x, p = system.split(node.u)
        parameters = system.parameter_part
        arriving = node.tangent[parameters] / node.scale[parameters] ** 2
        hint = node.sizes[: system.length]
        try:
            met = list(neighbours(system.map, x, p, names, self.route.make, hint, on_border))
        except Undefined:
            cause = "the map beyond has no derivative there. Start another branch on that side"
            segment.end = End("failure", f"stopped at {segment.end.detail}: {cause}")
            return None
        for departure, persists in met:
            leaving = departure.node.tangent[departure.system.parameter_part]
            if persists or (persists is None and leaving @ arriving > 0):
                return departure
        others = dict.fromkeys(name for d, _ in met if (name := d.system.map.describe()))
        event.note = "the branch ends" + (f"; it meets {' and '.join(others)}" if others else "")
        return None

    def branch(self, name: str) -> Branch:
        halves = [(rows_of(half), half[-1].end) for half in self._halves]
        if len(halves) == 2 and self.route.mirrored and is_mirror(halves[0][0], halves[1][0]):
            del halves[1]
        forward, last = halves[0]
        if len(halves) == 1:
            unfinished = self.route.both_ways and last.reason == "interrupted"
            first = last if unfinished or last.reason == "closed" else End("start")
            backward = forward[:1]
        else:
            backward, first = halves[1]
            if self._is_lower(forward[-1], backward[-1]):
                forward, backward, first, last = backward, forward, last, first
        start = len(backward) - 1
        points = join(backward, forward)
        outward = [*range(start, -1, -1), *range(start + 1, len(points))]
        system = self.route.departure.system
        maps = [segment.system.map for half in self._halves for segment in half]
        return Branch(
            name,
            dict(self.vary),
            _labelled(points, outward if self.route.born else range(len(points))),
            (first, last),
            self.route.curve,
            "exact" if all(map.derivatives.exact for map in maps) else "finite differences",
            dict(system.map.axis_labels),
            system.map.main_observable or next(iter(points[0].observables), ""),
            system.map.all_phases,
            dict(system.map.boundary_types),
        )

    def _is_lower(self, a: Row, b: Row) -> bool:
        for name, (low, high) in self.vary.items():
            difference = a.point.parameters[name] - b.point.parameters[name]
            if abs(difference) > 1e-9 * (high - low):
                return difference < 0
        return False


def _event_met_again(half: Sequence[Segment]) -> Event | None:
    """A cycle's last boundary event, if it is an earlier one seen from another of its points."""
    event, length = half[-1].last_event, half[-1].system.length
    if event is None or not event.boundaries or not isinstance(half[-1].system.map, Cycle):
        return None
    now = event.sample.node
    for earlier in (s.last_event.sample.node.u for s in half[:-1] if s.last_event):
        if len(earlier) == len(now.u) and now.length(earlier - now.u) > 1e-6:
            a, b = (np.append(np.sort(u[:length]), u[length:]) for u in (earlier, now.u))
            if now.length(a - b) < 1e-9:
                return event
    return None


def _end_halfway(segment: Segment, event: Event) -> None:
    """Along a line of cycles, the way from one phase to another leads through a shorter orbit."""
    first, last = segment.samples[0].node, event.sample.node
    middle = replace(first, u=(first.u + last.u) / 2, position=last.position / 2)
    if segment.system.map.shorter(*segment.system.split(middle.u)):
        segment.stop_at(replace(segment.samples[0], node=middle))
        segment.end = End("boundary", "it shrinks onto a shorter orbit")
    else:
        event.note = RETRACES


def _labelled(points: list[Point], order: Sequence[int]) -> tuple[Point, ...]:
    counts: Counter[str] = Counter()
    for index in order:
        point = points[index]
        if point.type:
            counts[point.type] += 1
            points[index] = replace(point, label=f"{point.type}{counts[point.type]}")
    return tuple(points)
