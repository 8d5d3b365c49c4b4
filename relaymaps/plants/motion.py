"""A linear plant under one relay as it runs, by its closed-form flow and with no time step."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from continuation import ComputationError
from continuation.plugin import ROUNDING, RUNAWAY, History
from relaymaps.events.orbit import Segment
from relaymaps.events.simulator import MOST_CROSSINGS, Motion
from relaymaps.events.system import Crossing, Event, State
from relaymaps.plants.relay import CHATTERS, REMEDY, SLIDES, Relay
from relaymaps.plants.system import RelaySystem

# The clock is set back after so many delays, to keep its digits.
_LONGEST_CLOCK = 4
# Within fewer radians of the fastest pole, only the plant's first two terms at high frequency
# count. If so many waits in a row are that short, and shrink, they do so for ever.
_CHATTER, _CHATTER_WAITS = 0.03, 24


def history_of(
    relay: Relay, state: State, side: int, line: Sequence[tuple[float, Crossing]], now: float
) -> History:
    """See `RelayMotion`."""
    crossings = sorted(min(max(time - now, -relay.delay), 0.0) for time, _ in line)
    history = {"state": list(map(float, state)), "crossings": crossings, "relay": side}
    if relay.dead_zone is None:
        return history
    return {**history, "before": [crossing.before for _, crossing in line]}


class RelayMotion(Motion):
    """Iterating moves it to each event, and yields that with its wait. An iterate is an H event.

    A history is {"state": the plant's state now, "crossings": the times in [-delay, 0] of the
    crossings that have yet to take effect, "relay": the relay's state now}. With a dead zone it
    also has "before": the relay's state before each of those crossings.
    """

    system: RelaySystem

    def __init__(self, system: RelaySystem, history: History) -> None:
        side, times = history["relay"], history["crossings"]
        before = history.get("before") or [side * (-1) ** k for k in range(len(times), 0, -1)]
        sides = [*before, side]
        self.system = system
        self.state: State = tuple(history["state"])
        #: The relay's state, and that of one delay ago.
        self.side, self.applied = side, sides[0]
        #: The crossings that have yet to take effect, each with its time.
        self.line = deque(zip(times, (Crossing.between(*s) for s in pairwise(sides)), strict=True))
        self.now = self._set_back = 0.0
        #: Whether no event will ever come.
        self.has_ended = False
        self._last_rise, self._waits = 0, deque[float](maxlen=_CHATTER_WAITS)

    @property
    def time(self) -> float:
        return self._set_back + self.now

    def history(self) -> History:
        return history_of(self.system.relay, self.state, self.side, self.line, self.now)

    def numbers(self) -> list[float]:
        """All that repeats on a periodic orbit."""
        return [*self.state, self.side, *(self.now - time for time, _ in self.line)]

    def __iter__(self) -> Iterator[tuple[Event, float]]:
        relay, line, drives = self.system.relay, self.line, self.system.drives
        flow, next_crossing = self.system.plant.flow, self.system.plant.next_crossing
        delay, is_instant, longest = relay.delay, relay.is_instant, _LONGEST_CLOCK * relay.delay
        exits = [
            [(relay.level(c), c.rising, c.after, Event("Z", c, 0)) for c in some]
            for some in (relay.switching.exits(0, side) for side in (0, 1, -1))
        ]
        switches = {c: (c.after, Event("H", c, 1)) for c in relay.crossings}
        while True:
            state, drive, first = self.state, drives[self.applied], None
            if (wait := line[0][0] - self.now + delay if line else math.inf) < 0:
                wait = 0.0
            for exit in exits[self.side]:
                if (time := next_crossing(state, drive, exit[0], exit[1], wait)) is not None:
                    wait, first = time, exit
            self.is_iterate = False
            if first is not None:
                level, _, self.side, event = first
                self.state, self.now = (level, *flow(state, drive, wait)[1:]), self.now + wait
                line.append((self.now, event[1]))
                if is_instant or len(line) > MOST_CROSSINGS:
                    self._require_passage(event.crossing, wait)
            elif line and abs(state[0]) < RUNAWAY:
                self.state, self.now = flow(state, drive, wait), self.now + wait
                self.applied, event = switches[crossing := line.popleft()[1]]
                if crossing[0] > 0:
                    # The lower edge counts only in a swing that stays below the upper one.
                    self.is_iterate = crossing[1] >= 0 or self._last_rise < 0
                    self._last_rise = crossing[1]
                if self.now > longest:
                    line.extend(
                        [(t - self.now, c) for t, c in (line.popleft() for _ in range(len(line)))]
                    )
                    self._set_back, self.now = self.time, 0.0
            else:
                self.has_ended = True
                return
            yield event, wait

    def segments(self) -> Iterator[Segment]:
        events = iter(self)
        while True:
            start, mode, begins = self.state, (self.side, self.applied), self.time
            pending, now = (tuple(self.line),), self.now
            if (step := next(events, None)) is None:
                return
            yield Segment(start, mode, begins, step[1], self.state, step[0], pending, now)

    def _require_passage(self, crossing: Crossing, wait: float) -> None:
        """With neither delay nor hysteresis, the output may fail to get away from the level."""
        if len(self.line) > MOST_CROSSINGS:
            raise ComputationError(
                f"Crossings pile up: more than {MOST_CROSSINGS:,} lie within one delay at "
                f"t = {self.time:.6g}. The relay chatters; give it hysteresis."
            )
        mode, fastest, waits = (crossing.after,) * 2, self.system.plant.fastest, self._waits
        is_held = self.system.speed(crossing, self.state, mode) < 0
        cause = SLIDES if is_held and not self.system.is_skipped(mode) else ""
        waits.append(wait)
        if len(waits) == _CHATTER_WAITS and max(waits) * fastest < _CHATTER:
            earlier, later = np.reshape(waits, (2, -1)).sum(axis=1)
            if later <= earlier:
                cause = cause or CHATTERS
        if cause:
            time = self.time if self.time * fastest > ROUNDING else 0.0
            raise ComputationError(f"From t = {time:.6g} on {cause}. {REMEDY}.")
