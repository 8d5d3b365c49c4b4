"""What the event machinery asks of the system inside the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from continuation.plugin import Array, Number

#: The plant's state. Its first entry is the output that the relay sees.
State = Sequence[Number]


class Plant(ABC):
    """A linear plant at given parameters, with the delay and the relay's levels.

    `flow` and `slope` take numbers that carry derivatives; the searches take plain ones.
    """

    order: int
    delay: Number = 1.0
    threshold: Number = 0.0
    hysteresis: Number = 0.0
    #: The largest and the smallest magnitude among its poles that are not zero.
    fastest: float
    slowest: float
    #: The largest real part among its poles, if that is positive.
    growth: float = 0.0

    def level(self, rising: int) -> Number:
        """Where the relay switches as the output rises (+1) or falls (-1)."""
        return self.threshold + rising * self.hysteresis

    @abstractmethod
    def flow(self, state: State, drive: float, duration: Number) -> State:
        """The state after a time with constant input."""

    @abstractmethod
    def velocity(self, state: State, drive: float) -> State:
        """The state's derivative by time."""

    @abstractmethod
    def next_crossing(
        self, state: State, drive: float, rising: int, horizon: float
    ) -> float | None:
        """When the output first passes `level(rising)` in that direction, if before `horizon`."""

    @abstractmethod
    def turning_points(self, state: State, drive: float, duration: float) -> list[float]:
        """The times of the output's extrema within (0, duration), in order."""

    def transition(self, duration: float) -> Array:
        """The matrix that carries a change of state through a time."""
        return np.array([self.flow(unit, 0.0, duration) for unit in np.eye(self.order).tolist()]).T

    def companion(self, state: State, drive: float) -> Number:
        """The second coordinate of a portrait."""
        return self.velocity(state, drive)[0]
