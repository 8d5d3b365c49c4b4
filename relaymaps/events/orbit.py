"""Composing events into one step of a periodic orbit, and what can be read off it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from continuation.plugin import Array, Number
from relaymaps.events.symbols import Event, Pattern
from relaymaps.plants.base import Plant, State

AXIS_LABELS = {
    "x_H": "$x_H$",
    "y_H": "$y_H$",
    "period": "period $P$",
    "frequency": "inverse period $1/P$",
}
OBSERVABLES = ("nu", "symbols", "period", "frequency", "x_H", "y_H", "amplitude")
BOUNDARY_TYPES = {"CC": "corner collision", "GR": "grazing", "END": "tangential crossing"}
_POINTS_PER_PERIOD = 600


class Leg(NamedTuple):
    """The motion from one event to the next."""

    start: State
    drive: float
    relay: int
    begins: Number
    duration: Number
    end: State
    event: Event


class Orbit:
    """The legs from the section, crossing Z_nu at time 0, to its return.

    The unknowns x are the plant's state on the section without its output; the intervals between
    the crossings that have yet to take effect, latest first; and for each new crossing its time
    since the event before. Taking those times as unknowns, where one could solve for them, keeps
    the equations regular where a crossing becomes tangential.
    """

    def __init__(self, plant: Plant, sigma: int, pattern: Pattern, x: Sequence[Number]) -> None:
        self.plant, self.sigma, self.pattern = plant, sigma, pattern
        free, count = plant.order - 1, len(pattern.lags)
        self.intervals = list(x[free : len(x) - count])
        waits = iter(x[len(x) - count :])
        ages = [0.0, *accumulate(self.intervals)]
        #: The crossings' times, from the oldest that matters on.
        self.crossings = [-age for age in ages[::-1][:count]]
        relay = Event("Z", pattern.nu).rising
        state: State = (plant.level(relay), *x[:free])
        drive, now = -sigma * Event("H", pattern.oldest).rising, 0.0
        self.legs: list[Leg] = []
        for event in pattern.events:
            if event.kind == "H":
                duration = self.crossings[event.number - pattern.oldest] + plant.delay - now
            else:
                duration = next(waits)
            end = plant.flow(state, drive, duration)
            self.legs.append(Leg(state, drive, relay, now, duration, end, event))
            state, now = end, now + duration
            if event.kind == "H":
                drive = -drive
            else:
                relay = -relay
                self.crossings.append(now)
        #: The time that one step takes.
        self.span = now

    @property
    def period(self) -> Number:
        return 2 * self.span if self.pattern.symmetric else self.span

    @property
    def anchor(self) -> Leg:
        """The leg that ends at H_0."""
        return self.legs[-self.pattern.oldest]

    def margin(self, leg: Leg, output: Number) -> Number:
        """How far the output is from switching the relay."""
        return leg.relay * (output - self.plant.level(-leg.relay))

    def extrema(self, leg: Leg) -> list[tuple[float, float]]:
        """The time into the leg, and the output, at each of its turning points."""
        times = self.plant.turning_points(leg.start, leg.drive, leg.duration)
        return [(t, self.plant.flow(leg.start, leg.drive, t)[0]) for t in times]

    def closest_approach(self, leg: Leg) -> float | None:
        """The time into the leg of the margin's lowest local minimum, if it has one."""
        inner = self.extrema(leg)
        outputs = [leg.start[0], *(output for _, output in inner), leg.end[0]]
        margins = [self.margin(leg, output) for output in outputs]
        minima = [
            (margins[k], time)
            for k, (time, _) in enumerate(inner, 1)
            if margins[k] <= min(margins[k - 1], margins[k + 1])
        ]
        return min(minima)[1] if minima else None

    def observables(self) -> dict[str, float | int | str]:
        outputs = [leg.end[0] for leg in self.legs]
        outputs += [output for leg in self.legs for _, output in self.extrema(leg)]
        if self.pattern.symmetric:
            outputs += [-output for output in outputs]
        anchor, period = self.anchor, float(self.period)
        return {
            "nu": self.pattern.nu,
            "symbols": self.pattern.label,
            "period": period,
            "frequency": 1 / period,
            "x_H": float(anchor.end[0]),
            "y_H": float(self.plant.companion(anchor.end, anchor.drive)),
            "amplitude": float(max(outputs) - min(outputs)) / 2,
        }

    @property
    def duty(self) -> float:
        high = sum(leg.duration for leg in self.full_period if leg.relay > 0)
        return float(high / self.period)

    @cached_property
    def full_period(self) -> list[Leg]:
        if not self.pattern.symmetric:
            return self.legs
        shift = len(self.pattern.lags)
        return self.legs + [
            Leg(
                [-value for value in leg.start],
                -leg.drive,
                -leg.relay,
                leg.begins + self.span,
                leg.duration,
                [-value for value in leg.end],
                Event(leg.event.kind, leg.event.number + shift),
            )
            for leg in self.legs
        ]

    def state_at(self, time: float) -> State:
        time %= self.period
        legs = self.full_period
        leg = legs[max(bisect_right(legs, time, key=lambda leg: leg.begins) - 1, 0)]
        return self.plant.flow(leg.start, leg.drive, time - leg.begins)

    def trajectory(self) -> dict[str, Array]:
        """One period from H_0 at t = 0. Each event ends a leg, and has its symbol in `event`."""
        first = 1 - self.pattern.oldest
        legs = self.full_period[first:] + self.full_period[:first]
        anchor = self.anchor
        rows = [
            (0.0, anchor.end[0], self.plant.companion(anchor.end, anchor.drive), anchor.drive, "H")
        ]
        now = 0.0
        for leg in legs:
            count = 12 + int(_POINTS_PER_PERIOD * max(leg.duration, 0) / self.period)
            # Denser just after the event, where a stiff plant moves fastest.
            for time in (np.linspace(0, 1, count) ** 2 * leg.duration).tolist():
                state = self.plant.flow(leg.start, leg.drive, time)
                second = self.plant.companion(state, leg.drive)
                rows.append((now + time, state[0], second, leg.drive, ""))
            rows[-1] = (*rows[-1][:4], leg.event.symbol)
            now += leg.duration
        names = ("t", "x", "y", "input", "event")
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def unknowns(
    pattern: Pattern, delay: float, crossings: Sequence[float], span: float, state: State
) -> Array:
    """The x of an `Orbit`, from the times of Z_0, Z_1, ... in one step and the state at Z_nu."""

    def time_of(event: Event) -> float:
        laps, index = divmod(event.number, len(crossings))
        return crossings[index] + laps * span + (delay if event.kind == "H" else 0.0)

    past = [time_of(Event("Z", j)) for j in range(pattern.nu, pattern.oldest - 1, -1)]
    gaps = np.diff([past[0], *map(time_of, pattern.events)])
    waits = [gap for gap, event in zip(gaps, pattern.events, strict=True) if event.kind == "Z"]
    return np.array([*state[1:], *-np.diff(past), *waits], dtype=float)
