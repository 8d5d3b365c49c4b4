"""From the runs of any switched system to its event maps, and back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from continuation import ComputationError
from continuation.plugin import History, OnMap, Parameters, Simulator, find_fixed_point
from relaymaps.events.event_map import EventMap, OnEventMap
from relaymaps.events.orbit import Orbit, Segment, closed, segment_at
from relaymaps.events.system import System

MOST_CROSSINGS = 20_000
# The iterates in which a run's events must repeat for one map to hold it.
_WATCHED = 100


class Motion(ABC):
    """A switched system as it runs, segment by segment."""

    system: System
    #: Whether the last event counts as an iterate.
    is_iterate = False

    @abstractmethod
    def segments(self) -> Iterator[Segment]:
        """Moves it on. Raises ComputationError if it cannot go on, unless for want of events."""

    def record(self, iterates: int) -> tuple[list[Segment], list[int]]:
        """The segments up to so many iterates after a first crossing, and those iterates' places.

        Raises ComputationError if the events stop before that.
        """
        segments: list[Segment] = []
        places: list[int] = []
        for segment in self.segments():
            if segments and self.is_iterate:
                places.append(len(segments))
            if segments or segment.event.kind == "Z":
                segments.append(segment)
            if len(places) == iterates:
                return segments, places
        raise ComputationError("the oscillation has stopped")


class EventSimulator(Simulator):
    map: EventMap[Any]
    p: Parameters

    @abstractmethod
    def motion(self, history: History) -> Motion:
        """The run from a history on."""

    def orbit_near(self, motion: Motion, period: int) -> tuple[OnEventMap[Any], float]:
        """The orbit next to a run that nearly repeats after so many iterates, in its shortest form.

        The second value is its iterates per step. Raises ComputationError if there is none.
        """
        map, p = self.map, self.p
        segments, places = motion.record(2 * period + 1)
        # The run is cut open in a long segment, where no two events can be changing places.
        first = max(range(places[0], places[period]), key=lambda k: segments[k].duration)
        middle = segments[first].begins + segments[first].duration / 2
        span = segments[places[period]].ends - segments[places[0]].ends
        step = segments[first : segments.index(segment_at(segments, middle + span))]
        if not step:
            raise ComputationError("the events do not repeat")
        orbit = closed(motion.system, step)
        # Any anchor would do; the highest makes the name the same for every run.
        anchor = max(
            (orbit.segments[k] for k in map.anchors(orbit.segments)), key=lambda s: s.end[0]
        )
        map, x = map.recut(orbit, anchor.ends)
        while shorter := map.shortened(x := find_fixed_point(map, x, p), p):
            map, x = shorter
        return OnEventMap(map, x), period * len(map.order.events) / len(step)

    def true_orbit_near(self, motion: Motion, period: int) -> tuple[OnEventMap[Any], float] | None:
        """The same, if there is one and its events come in their order."""
        with suppress(ComputationError, ArithmeticError):
            found, iterates = self.orbit_near(motion, period)
            if found.map.is_true_orbit(found.state, self.p):
                return found, iterates
        return None

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        found, iterates = self.orbit_near(self.motion(history), period)
        return OnMap(*found), iterates

    def on_map(self, history: History) -> OnMap:
        pending = self.motion(history).record(1)[0][0].pending
        segments, _ = self.motion(history).record(_WATCHED + 2 * sum(map(len, pending)))
        mirror = self.map.switching.mirror
        # The section's past must be in the record too.
        anchors = (k for k in self.map.anchors(segments) if 4 * k > len(segments))
        anchor = next(anchors, len(segments))
        events = [segment.event for segment in segments[anchor:]]
        for count in range(1, len(events) // 6):
            for symmetric in (True, False) if self.map.has_symmetry(self.p) else (False,):
                images = map(mirror.event, events) if symmetric else events
                if all(a == b for a, b in zip(images, events[count:], strict=False)):
                    return OnMap(*self.map.cut(segments, anchor, count, symmetric))
        raise ComputationError("its events do not repeat, so no one map describes it")

    def _segment_near(self, start: OnMap, distance: float, random: np.random.Generator) -> Segment:
        """The start of an orbit that has been moved by this share of its sizes."""
        map, x = start.map.cycle([start.state], self.p)
        assert isinstance(map, EventMap)
        moved = x + distance * map.sizes(x, self.p) * random.normal(size=len(x))
        moved[-map.constraints :] = 0.0  # only its start matters, and the rest might blow up
        orbit: Orbit = map.orbit(moved, self.p)
        return orbit.segments[0]
