"""From the runs of any switched system to its event maps, and back."""

from __future__ import annotations

import numpy as np

from continuation import ComputationError
from continuation.plugin import History, OnMap, Parameters, Simulator
from relaymaps.events.event_map import EventMap
from relaymaps.events.orbit import Segment

# The iterates in which a run's events must repeat for one map to hold it.
_WATCHED = 100


class EventSimulator(Simulator):
    map: EventMap
    p: Parameters

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        found, iterates = self.map.orbit_near(self.map.motion(self.p, history), period, self.p)
        return OnMap(*found), iterates

    def on_map(self, history: History) -> OnMap:
        pending = self.map.motion(self.p, history).record(1)[0][0].pending
        segments, _ = self.map.motion(self.p, history).record(_WATCHED + 2 * sum(map(len, pending)))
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
        return map.orbit(moved, self.p).segments[0]
