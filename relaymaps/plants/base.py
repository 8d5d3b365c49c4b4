"""What a relay loop asks of its plant."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from continuation.plugin import Array, Number
from relaymaps.events.system import State
from relaymaps.plants.relay import Relay


class Plant(ABC):
    """A linear plant at given parameters. Its state's first entry is the output.

    `flow` and `velocity` take numbers that carry derivatives; all else takes plain ones.
    """

    order: int
    #: The largest and the smallest magnitude among its poles that are not zero.
    fastest: float
    slowest: float
    #: The largest real part among its poles, if that is positive.
    growth: float = 0.0
    #: The rate at which its slowest mode dies out, or zero if one does not.
    decay: float

    @property
    def longest_wait(self) -> float:
        """No periodic orbit that rounding can show waits longer for a crossing."""
        return math.inf

    @abstractmethod
    def flow(self, state: State, drive: Number, duration: Number) -> State:
        """The state after a time with constant input."""

    @abstractmethod
    def velocity(self, state: State, drive: Number) -> State:
        """The state's derivative by time."""

    @abstractmethod
    def next_crossing(
        self, state: State, drive: float, level: float, rising: int, horizon: float
    ) -> float | None:
        """When the output first passes a level upwards (+1) or downwards, if before `horizon`."""

    @abstractmethod
    def turning_points(self, state: State, drive: float, duration: float) -> list[float]:
        """The times of the output's extrema within (0, duration), in order."""

    @property
    def units(self) -> Array:
        """A size for each state variable, in which they can be compared and added."""
        return np.ones(self.order)

    @abstractmethod
    def transition(self, duration: float) -> Array:
        """The matrix that carries a change of state, in `units`, through a time."""

    def companion(self, state: State, drive: float) -> Number:
        """The second coordinate of a portrait."""
        return self.velocity(state, drive)[0]

    def natural_times(self, relay: Relay) -> list[float]:
        """The time scales of the loop."""
        return [time for time in (1 / self.fastest, 1 / self.slowest, relay.delay) if time > 0]
