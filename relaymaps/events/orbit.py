"""Composing events into one step of a periodic orbit, and what can be read off it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from continuation.plugin import Array, Number
from relaymaps.events.symbols import Event, Pattern
from relaymaps.plants.base import Plant, State
from relaymaps.plants.relay import Crossing, Relay

AXIS_LABELS = {
    "x_H": "$x_H$",
    "y_H": "$y_H$",
    "period": "period $P$",
    "frequency": "inverse period $1/P$",
}
OBSERVABLES = ("nu", "symbols", "period", "frequency", "x_H", "y_H", "amplitude")
# Of the output at the events: next to a rest point it is known no better.
_STILL = 1e-11
_POINTS_PER_PERIOD, _FEWEST_POINTS = 600, 12


class Leg(NamedTuple):
    """The motion from one event to the next."""

    start: State
    drive: Number
    #: The relay's state, which the drive follows a delay later.
    relay: int
    begins: Number
    duration: Number
    end: State
    event: Event


class Dip(NamedTuple):
    """The output turns back before, or just after, it reaches a level."""

    margin: float
    leg: int
    #: Into that leg.
    time: float
    #: By how much the margin is larger on both sides. A dip appears, and goes, at depth zero.
    depth: float


class Orbit:
    """The legs from the section, a crossing at time 0, to its return.

    The unknowns x are the plant's state on the section without its output; the intervals between
    the crossings that have yet to take effect, latest first; and for each new crossing its time
    since the event before. Taking those times as unknowns, where one could solve for them, keeps
    the equations regular where a crossing becomes tangential.
    """

    def __init__(self, plant: Plant, relay: Relay, pattern: Pattern, x: Sequence[Number]) -> None:
        self.plant, self.relay, self.pattern = plant, relay, pattern
        free, count = plant.order - 1, len(pattern.lags)
        self.intervals = list(x[free : len(x) - count])
        waits = iter(x[len(x) - count :])
        ages = [0.0, *accumulate(self.intervals)]
        #: The crossings' times, from the oldest that matters on.
        self.crossings = [-age for age in ages[::-1][:count]]
        section = pattern.crossing(pattern.section)
        state: State = (relay.level(section), *x[:free])
        side, drive, now = section.after, relay.drive(pattern.crossing(pattern.oldest).before), 0.0
        self.legs: list[Leg] = []
        for event in pattern.events:
            if event.kind == "H":  # in this order, a delay keeps its digits beside a long period
                duration = self.crossings[event.number - pattern.oldest] - now + relay.delay
            else:
                duration = next(waits)
            end = plant.flow(state, drive, duration)
            self.legs.append(Leg(state, drive, side, now, duration, end, event))
            state, now = end, now + duration
            if event.kind == "H":
                drive = relay.drive(event.crossing.after)
            else:
                side = event.crossing.after
                self.crossings.append(now)
        #: The time that one step takes.
        self.span = now
        self._extrema: dict[int, list[tuple[float, float]]] = {}

    @property
    def period(self) -> Number:
        return 2 * self.span if self.pattern.symmetric else self.span

    @property
    def anchor(self) -> Leg:
        """The leg that ends at H_0."""
        return self.legs[-self.pattern.oldest]

    @property
    def returned(self) -> list[Number]:
        """The unknowns on the next section, without the new crossings' times."""
        state = [-value if self.pattern.symmetric else value for value in self.legs[-1].end[1:]]
        new = [b - a for a, b in pairwise([0.0, *self.crossings[-len(self.pattern.lags) :]])]
        return [*state, *(new[::-1] + self.intervals)[: len(self.intervals)]]

    def slope(self, k: int, time: Number | None = None) -> Number:
        """The output's, at a time into leg k; by default at its end."""
        leg = self.legs[k]
        state = leg.end if time is None else self.plant.flow(leg.start, leg.drive, time)
        return self.plant.velocity(state, leg.drive)[0]

    @property
    def time_to_tangency(self) -> float:
        """The least time between a crossing and the turn of the output, by its parabola."""
        times = [float("inf")]
        for leg in self.legs:
            if leg.event.kind == "Z":
                velocity = self.plant.velocity(leg.end, leg.drive)
                if bend := self.plant.velocity(velocity, 0.0)[0]:
                    times.append(abs(velocity[0] / bend))
        return min(times)

    def extrema(self, k: int) -> list[tuple[float, float]]:
        """The time into leg k, and the output, at each of its turning points."""
        if k not in self._extrema:
            leg = self.legs[k]
            times = self.plant.turning_points(leg.start, leg.drive, leg.duration)
            self._extrema[k] = [(t, self.plant.flow(leg.start, leg.drive, t)[0]) for t in times]
        return self._extrema[k]

    def dips(self, k: int, crossing: Crossing) -> list[Dip]:
        """The smooth minima of the margin from a crossing, between the crossings around leg k.

        A dip may move past a switch, and is then still the same one.
        """
        ends = [j for j, leg in enumerate(self.legs) if leg.event.kind == "Z"]
        first = max((j + 1 for j in ends if j < k), default=0)
        places: list[tuple[int, float] | None] = [None]
        outputs = [self.legs[first].start[0]]
        for j in range(first, min(j for j in ends if j >= k) + 1):
            places += [*((j, time) for time, _ in self.extrema(j)), None]
            outputs += [*(output for _, output in self.extrema(j)), self.legs[j].end[0]]
        margins = [self.relay.margin(crossing, output) for output in outputs]
        dips = [
            Dip(margins[j], *place, min(max(margins[:j]), max(margins[j + 1 :])) - margins[j])
            for j, place in enumerate(places)
            if place and margins[j] <= min(margins[j - 1], margins[j + 1])
        ]
        # Rounding makes its own, at a rest point and beside a tangential crossing.
        least = _STILL * max(abs(own.end[0]) for own in self.legs)
        return [dip for dip in dips if dip.depth > least]

    @property
    def amplitude(self) -> float:
        outputs = [leg.end[0] for leg in self.legs]
        outputs += [output for k in range(len(self.legs)) for _, output in self.extrema(k)]
        if self.pattern.symmetric:
            outputs += [-output for output in outputs]
        return float(max(outputs) - min(outputs)) / 2

    def observables(self) -> dict[str, float | int | str]:
        anchor, period = self.anchor, float(self.period)
        return {
            "nu": self.pattern.nu,
            "symbols": self.pattern.label,
            "period": period,
            "frequency": 1 / period,
            "x_H": float(anchor.end[0]),
            "y_H": float(self.plant.companion(anchor.end, anchor.drive)),
            "amplitude": self.amplitude,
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
                0 - leg.drive,  # no negative zero
                -leg.relay,
                leg.begins + self.span,
                leg.duration,
                [-value for value in leg.end],
                self.pattern.event(leg.event.kind, leg.event.number + shift),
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
        second = self.plant.companion(anchor.end, anchor.drive)
        rows = [(0.0, anchor.end[0], second, anchor.drive, anchor.event.symbol)]
        now = 0.0
        for leg in legs:
            count = _FEWEST_POINTS + int(_POINTS_PER_PERIOD * max(leg.duration, 0) / self.period)
            # Denser just after the event, where a stiff plant moves fastest.
            for time in (np.linspace(0, 1, count) ** 2 * leg.duration).tolist():
                state = self.plant.flow(leg.start, leg.drive, time)
                second = self.plant.companion(state, leg.drive)
                rows.append((now + time, state[0], second, leg.drive, ""))
            rows[-1] = (*rows[-1][:4], leg.event.symbol)
            now += leg.duration
        names = ("t", "x", "y", "input", "event")
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def periodic(times: Sequence[float], span: float) -> Callable[[int], float]:
    """The time of each crossing by its number, from those of one step."""
    return lambda number: times[number % len(times)] + number // len(times) * span


def unknowns(
    pattern: Pattern, delay: float, time_of: Callable[[int], float], state: State
) -> Array:
    """The x of an `Orbit`, from the time of each crossing and the state on the section."""
    past = [time_of(j) for j in range(pattern.section, pattern.oldest - 1, -1)]
    now, waits = past[0], []
    for event in pattern.events:
        time = time_of(event.number)
        if event.kind == "Z":
            waits.append(time - now)
        now = time if event.kind == "Z" else time + delay
    return np.array([*state[1:], *(a - b for a, b in pairwise(past)), *waits], dtype=float)
