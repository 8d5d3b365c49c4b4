"""The loop as it runs, exactly, from event to event."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

from continuation import ComputationError
from continuation.plugin import History
from relaymaps.plants.base import Plant, State

MOST_CROSSINGS = 20_000


class Motion:
    """The loop as it runs. Iterating moves it to each event, and yields (is a switch, wait)."""

    def __init__(self, plant: Plant, sigma: int, history: History) -> None:
        self.plant, self.sigma = plant, sigma
        self.state: State = tuple(history["state"])
        self.relay: int = history["relay"]
        #: When each pending switch is due. The clock is set back now and then to keep its digits.
        self.due = deque(max(time + plant.delay, 0.0) for time in history["crossings"])
        self.drive = float(sigma * self.relay * (-1) ** len(self.due))
        self.now = self._set_back = 0.0

    @property
    def time(self) -> float:
        return self._set_back + self.now

    @property
    def at_h(self) -> bool:
        """After a switch: whether it was an H, not an Hbar."""
        return self.drive == self.sigma

    def history(self) -> History:
        crossings = [time - self.now - self.plant.delay for time in self.due]
        return {
            "state": [float(v) for v in self.state],
            "crossings": crossings,
            "relay": self.relay,
        }

    def __iter__(self) -> Iterator[tuple[bool, float]]:
        plant, due, delay = self.plant, self.due, self.plant.delay
        flow, next_crossing = plant.flow, plant.next_crossing
        while True:
            horizon = due[0] - self.now if due else math.inf
            wait = next_crossing(self.state, self.drive, -self.relay, horizon)
            if wait is not None:
                self.relay = -self.relay
                self.state = (plant.level(self.relay), *flow(self.state, self.drive, wait)[1:])
                self.now += wait
                due.append(self.now + delay)
                if len(due) > MOST_CROSSINGS:
                    raise ComputationError(
                        f"Crossings pile up: more than {MOST_CROSSINGS:,} lie within one delay at "
                        f"t = {self.time:.6g}. The relay chatters; give it hysteresis."
                    )
                yield False, wait
            elif due and abs(self.state[0]) < 1e100:
                self.state = flow(self.state, self.drive, horizon)
                self.now, self.drive = due.popleft(), -self.drive
                if self.now > 4 * delay:
                    for _ in range(len(due)):
                        due.append(due.popleft() - self.now)
                    self._set_back, self.now = self.time, 0.0
                yield True, horizon
            else:
                return
