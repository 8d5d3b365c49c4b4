"""A linear plant under one relay, as a case of the event engine: its system and its orbits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.plugin import Array, Number
from relaymaps.events.orbit import Orbit, Segment
from relaymaps.events.system import Crossing, Mode, State, System
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern

# The flow rounds each state by a share of the largest, in the plant's units. So one that happens
# to be small where it is sampled is given this share of that size.
_SMALLEST_STATE = 0.1


class RelaySystem(System):
    def __init__(self, plant: Plant, relay: Relay) -> None:
        self.plant, self.relay = plant, relay
        self.switching, self.delays = relay.switching, (relay.delay,)
        #: By the relay's state, which as an index is 0, 1 or -1.
        self.drives = 0.0, relay.inputs[1], relay.inputs[0]

    def flow(self, state: State, mode: Mode, duration: Number) -> State:
        return self.plant.flow(state, self.drives[mode[1]], duration)

    def velocity(self, state: State, mode: Mode) -> State:
        return self.plant.velocity(state, self.drives[mode[1]])

    def margin(self, crossing: Crossing, state: State, mode: Mode) -> Number:
        return self.relay.margin(crossing, state[0])

    def speed(self, crossing: Crossing, state: State, mode: Mode, order: int = 1) -> Number:
        rate = self.velocity(state, mode)
        return crossing.rising * (rate if order == 1 else self.plant.velocity(rate, 0.0))[0]

    def magnitude(self, crossing: Crossing, state: State, mode: Mode) -> float:
        return float(abs(state[0]))

    def turning_points(self, switch: int, state: State, mode: Mode, duration: float) -> list[float]:
        return self.plant.turning_points(state, self.drives[mode[1]], duration)

    def time_scale(self, state: State, mode: Mode) -> float:
        return 1 / self.plant.fastest

    def mirrored(self, state: State) -> State:
        return [-value for value in state]

    def sizes(self, largest: Array) -> State:
        units = self.plant.units
        return list(np.maximum(largest, _SMALLEST_STATE * (largest / units).max() * units))

    def band(self, switch: int) -> Number:
        return 2 * self.relay.hysteresis

    def is_skipped(self, mode: Mode) -> bool:
        return mode[0] == 0 and self.relay.dead_zone == 0 and self.relay.delay == 0

    def portrayed(self, state: State, mode: Mode) -> tuple[float, float]:
        """The two coordinates of a portrait."""
        return state[0], self.plant.companion(state, self.drives[mode[1]])


class RelayOrbit(Orbit):
    """The section is the last crossing before H_0.

    The unknowns x are the plant's state on the section without its output; the intervals between
    the crossings that have yet to take effect, latest first; and for each new crossing its time
    since the event before.
    """

    system: RelaySystem

    def __init__(self, system: RelaySystem, pattern: Pattern, x: Sequence[Number]) -> None:
        self.plant, self.relay, self.pattern = system.plant, system.relay, pattern
        order, free, count = pattern.order, self.plant.order - 1, len(pattern.lags)
        state = (self.relay.level(order.pending[0][-1]), *x[:free])
        super().__init__(system, order, state, order.timed(x[free:-count]), x[-count:])

    @property
    def anchor(self) -> Segment:
        """The segment that ends at H_0."""
        return self.segments[-self.pattern.oldest]

    @property
    def amplitude(self) -> float:
        outputs = [segment.end[0] for segment in self.segments]
        outputs += [state[0] for k in range(len(outputs)) for _, state in self.extrema(k, 0)]
        if self.pattern.symmetric:
            return float(max(map(abs, outputs)))
        return float(max(outputs) - min(outputs)) / 2

    def time_at(self, side: int) -> Number:
        """For which the relay has this state in one period."""
        sides = (side, -side) if self.pattern.symmetric else (side,)
        return sum(s.duration for s in self.segments for wanted in sides if s.mode[0] == wanted)

    def observables(self) -> dict[str, float | int | str]:
        period, (x, y) = (
            float(self.period),
            self.system.portrayed(self.anchor.end, self.anchor.mode),
        )
        return {
            "nu": self.pattern.nu,
            "symbols": self.pattern.label,
            "period": period,
            "frequency": 1 / period,
            "x_H": float(x),
            "y_H": float(y),
            "amplitude": self.amplitude,
        }

    def trajectory(self) -> dict[str, Array]:
        """One period from H_0 at t = 0. An event has its symbol in `event`."""
        rows = [
            (time, *self.system.portrayed(state, mode), self.relay.drive(mode[1]), symbol)
            for time, state, mode, symbol in self.sampled(1 - self.pattern.oldest)
        ]
        names = ("t", "x", "y", "input", "event")
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
