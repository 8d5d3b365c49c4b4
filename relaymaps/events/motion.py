"""The loop as it runs, exactly, from event to event.

A history is {"state": the plant's state now, "crossings": the times in [-delay, 0] of the
crossings that have yet to take effect, "relay": the relay's state now}. With a dead zone it also
has "before": the relay's state before each of those crossings.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from continuation import ComputationError
from continuation.plugin import ROUNDING, RUNAWAY, History
from relaymaps.events.orbit import Orbit
from relaymaps.plants.base import Plant, State
from relaymaps.plants.relay import CHATTERS, REMEDY, SLIDES, Crossing, Relay

MOST_CROSSINGS = 20_000
# The clock is set back after so many delays, to keep its digits.
_LONGEST_CLOCK = 4
# Within fewer radians of the fastest pole, only the plant's first two terms at high frequency
# count. If so many waits in a row are that short, and shrink, they do so for ever.
_CHATTER, _CHATTER_WAITS = 0.03, 24


class Motion:
    """Iterating moves it to each event, and yields (is a switch, wait)."""

    def __init__(self, plant: Plant, relay: Relay, history: History) -> None:
        self.plant, self.relay = plant, relay
        self.state: State = tuple(history["state"])
        #: The relay's state.
        self.side: int = history["relay"]
        count = len(history["crossings"])
        before = history.get("before") or [self.side * (-1) ** k for k in range(count, 0, -1)]
        sides = [*before, self.side]
        #: When each pending switch is due, and the crossing that caused it.
        self.due = deque(max(time + relay.delay, 0.0) for time in history["crossings"])
        self.pending = deque(Crossing.between(*pair) for pair in pairwise(sides))
        self.drive = float(relay.drive(sides[0]))
        self.now = self._set_back = 0.0
        #: After a switch: its cause, and whether it counts as an iterate.
        self.switch, self.at_h = Crossing(1), False

    @property
    def time(self) -> float:
        return self._set_back + self.now

    def history(self) -> History:
        crossings = [time - self.now - self.relay.delay for time in self.due]
        history = {
            "state": list(map(float, self.state)),
            "crossings": crossings,
            "relay": self.side,
        }
        if self.relay.dead_zone is None:
            return history
        return {**history, "before": [crossing.before for crossing in self.pending]}

    def __iter__(self) -> Iterator[tuple[bool, float]]:
        relay, due, pending, delay = self.relay, self.due, self.pending, self.relay.delay
        flow, next_crossing = self.plant.flow, self.plant.next_crossing
        exits = {s: [(relay.level(c), c, c.after) for c in relay.exits(s)] for s in (-1, 0, 1)}
        drives = {c: float(relay.drive(c.after)) for c in relay.crossings}
        instant, last_rise = relay.is_instant, 0
        waits: deque[float] = deque(maxlen=_CHATTER_WAITS)
        while True:
            wait, first = due[0] - self.now if due else math.inf, None
            for exit in exits[self.side]:
                time = next_crossing(self.state, self.drive, exit[0], exit[1].rising, wait)
                if time is not None:
                    wait, first = time, exit
            if first is not None:
                level, crossing, self.side = first
                self.state = (level, *flow(self.state, self.drive, wait)[1:])
                self.now += wait
                due.append(self.now + delay)
                pending.append(crossing)
                if len(due) > MOST_CROSSINGS:
                    raise ComputationError(
                        f"Crossings pile up: more than {MOST_CROSSINGS:,} lie within one delay at "
                        f"t = {self.time:.6g}. The relay chatters; give it hysteresis."
                    )
                if instant:
                    waits.append(wait)
                    self._require_passage(crossing, waits)
                yield False, wait
            elif due and abs(self.state[0]) < RUNAWAY:
                self.state = flow(self.state, self.drive, wait)
                self.now, self.switch = due.popleft(), pending.popleft()
                self.drive, self.at_h = drives[self.switch], False
                if self.switch.rising > 0:
                    # The lower edge counts only in a swing that stays below the upper one.
                    self.at_h = self.switch.edge >= 0 or last_rise < 0
                    last_rise = self.switch.edge
                if self.now > _LONGEST_CLOCK * delay:
                    for _ in range(len(due)):
                        due.append(due.popleft() - self.now)
                    self._set_back, self.now = self.time, 0.0
                yield True, wait
            else:
                return

    def _require_passage(self, crossing: Crossing, waits: deque[float]) -> None:
        """With neither delay nor hysteresis, the output may fail to get away from the level."""
        onward = self.plant.velocity(self.state, self.relay.drive(crossing.after))[0]
        is_passing = crossing.after == 0 and self.relay.dead_zone == 0
        cause = SLIDES if crossing.rising * onward < 0 and not is_passing else ""
        if len(waits) == _CHATTER_WAITS and max(waits) * self.plant.fastest < _CHATTER:
            earlier, later = np.reshape(waits, (2, -1)).sum(axis=1)
            if later <= earlier:
                cause = cause or CHATTERS
        if cause:
            time = self.time if self.time * self.plant.fastest > ROUNDING else 0.0
            raise ComputationError(f"From t = {time:.6g} on {cause}. {REMEDY}.")


def history_on(orbit: Orbit) -> History:
    """The history on an orbit's section."""
    pattern, first = orbit.pattern, orbit.legs[0]
    ages = np.clip([0.0, *accumulate(orbit.intervals)], 0.0, orbit.relay.delay)
    history = {
        "state": list(first.start),
        "crossings": sorted((-ages).tolist()),
        "relay": first.relay,
    }
    if orbit.relay.dead_zone is None:
        return history
    pending = range(pattern.oldest, pattern.section + 1)
    return {**history, "before": [pattern.crossing(j).before for j in pending]}


class Switch(NamedTuple):
    time: float
    crossing: Crossing
    lag: int
    output: float
    is_iterate: bool
    #: The plant's state at the last crossing before it.
    section: State


def switches(motion: Motion) -> Iterator[Switch]:
    """From the first H on that follows a crossing of this run, until the oscillation stops."""
    section, started = None, False
    for is_switch, _ in motion:
        if not is_switch:
            section = motion.state
        elif section is not None and (started := started or motion.at_h):
            lag, output = len(motion.due), motion.state[0]
            yield Switch(motion.time, motion.switch, lag, output, motion.at_h, section)
