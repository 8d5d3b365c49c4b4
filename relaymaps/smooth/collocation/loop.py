"""The smoothed loop at given parameters: z' = A z + B drive(z[0](t - delay) - threshold)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from continuation.plugin import Array, Number
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay


class Loop(NamedTuple):
    """Its numbers may be complex, or carry derivatives. A `height` is output minus threshold."""

    A: Array
    B: Array
    delay: Number
    eps: Number
    threshold: Number
    dead_zone: Number
    #: The input far below the threshold, and far above it.
    below: Number
    above: Number
    #: A size for each state variable, in which they can be compared.
    units: Array

    @classmethod
    def of(cls, plant: Plant, relay: Relay, eps: Number) -> Loop:
        *columns, forced = (
            plant.velocity(unit[:-1], unit[-1]) for unit in np.eye(plant.order + 1).tolist()
        )
        zone = 0.0 if relay.dead_zone is None else relay.dead_zone
        settings = relay.delay, eps, relay.threshold, zone, *relay.inputs
        return cls(np.array(columns).T, np.array(forced), *settings, plant.units)

    @property
    def numbers(self) -> Array:
        """All that can depend on the parameters, in one row."""
        return np.concatenate([self.A.ravel(), self.B, self[2:-1]])

    def with_numbers(self, numbers: Array) -> Loop:
        n = len(self.B)
        A, B, settings = np.split(numbers, [n * n, n * n + n])
        return Loop._make([A.reshape(n, n), B, *settings, self.units])

    @property
    def edges(self) -> tuple[int, ...]:
        """The heights at which the sharp relay switches, in dead zones. Close ones are one."""
        return (-1, 1) if self.dead_zone > self.eps else (0,)

    @property
    def is_symmetric(self) -> bool:
        return bool(self.threshold == 0 and self.below + self.above == 0)

    def _steps(self, height: Number) -> tuple[Number, Number]:
        lower, upper = height + self.dead_zone, height - self.dead_zone
        return np.tanh(lower / self.eps), np.tanh(upper / self.eps)

    def drive(self, height: Number) -> Number:
        lower, upper = self._steps(height)
        return (self.below + self.above) / 2 + (self.above * upper - self.below * lower) / 2

    def gain(self, height: Number) -> Number:
        """The derivative of `drive`."""
        lower, upper = self._steps(height)
        slopes = self.above * (1 - upper * upper) - self.below * (1 - lower * lower)
        return slopes / (2 * self.eps)
