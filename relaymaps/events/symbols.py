"""Symbol sequences: the order in which a periodic orbit's events happen.

Crossing Z_j changes the relay's state, and switches the input at H_j, one delay later. Z_0 rises.
The whole order is fixed by the crossings and their lags: how many come between Z_j and H_j.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation.plugin import Array
from relaymaps.plants.relay import Crossing

LARGEST_NU = 4_000
_EDGE_MARKS = {0: "", 1: "+", -1: "-"}


def symbol(kind: str, crossing: Crossing) -> str:
    return kind + ("" if crossing.rising > 0 else "bar") + _EDGE_MARKS[crossing.edge]


class Event(NamedTuple):
    kind: str
    number: int
    crossing: Crossing

    @property
    def symbol(self) -> str:
        return symbol(self.kind, self.crossing)


@dataclass(frozen=True)
class Pattern:
    """One step: a period, or if it is `symmetric`, half a period that its mirror image follows."""

    lags: tuple[int, ...]
    crossings: tuple[Crossing, ...]
    symmetric: bool

    @classmethod
    def alternating(cls, lags: Sequence[int]) -> Pattern:
        """For a relay with two states, where an odd number of crossings is half a period."""
        crossings = tuple(Crossing((-1) ** j) for j in range(len(lags)))
        return cls(tuple(lags), crossings, len(lags) % 2 == 1)

    @classmethod
    def simple(cls, nu: int, dead_zone: bool = False) -> Pattern:
        """The symmetric orbit that swings out once in half a period, across a narrow dead zone."""
        if dead_zone:
            return cls((2 * nu, 2 * nu + 1), (Crossing(1, 1), Crossing(-1, 1)), True)
        return cls.alternating((nu,))

    @property
    def section(self) -> int:
        """The number of the last crossing before H_0. A step goes from there."""
        return self.lags[0]

    @cached_property
    def nu(self) -> int:
        """The crossings between Z_0 and H_0, without those into a dead zone."""
        return sum(self.crossing(j).after != 0 for j in range(1, self.section + 1))

    def crossing(self, number: int) -> Crossing:
        laps, index = divmod(number, len(self.lags))
        crossing = self.crossings[index]
        return crossing.mirrored if self.symmetric and laps % 2 else crossing

    def event(self, kind: str, number: int) -> Event:
        return Event(kind, number, self.crossing(number))

    def last_crossing_before(self, switch: int) -> int:
        return switch + self.lags[switch % len(self.lags)]

    def repeated(self, times: int) -> Pattern:
        crossings = tuple(map(self.crossing, range(times * len(self.lags))))
        return Pattern(self.lags * times, crossings, self.symmetric and times % 2 == 1)

    @property
    def full_period(self) -> Pattern:
        return self.repeated(2) if self.symmetric else self

    def parts(self, mirrors: bool) -> Iterator[Pattern]:
        """The patterns that this one repeats, shortest first; symmetric ones only if `mirrors`."""
        length = len(self.lags)
        for count in (count for count in range(1, length) if length % count == 0):
            for symmetric in (False, True) if mirrors else (False,):
                part = Pattern(self.lags[:count], self.crossings[:count], symmetric)
                if part.repeated(length // count) == self:
                    yield part

    @cached_property
    def oldest(self) -> int:
        """The earliest crossing that has yet to take effect at the section."""
        number = 0
        while self.last_crossing_before(number - 1) == self.section:
            number -= 1
        return number

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """One step of the map: from just after the section to its return."""
        events, switch = [], self.oldest
        for crossing in range(self.section, self.section + len(self.lags)):
            while self.last_crossing_before(switch) == crossing:
                events.append(self.event("H", switch))
                switch += 1
            events.append(self.event("Z", crossing + 1))
        return tuple(events)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """A full period, from H_0 on."""
        symbols = [event.symbol for event in self.full_period.events]
        return (*symbols[-self.oldest :], *symbols[: -self.oldest])

    @cached_property
    def label(self) -> str:
        return f"[{', '.join(self.symbols)}]_{self.nu}^{'S' if self.symmetric else 'A'}"

    def delay_equations(self) -> Array:
        """A row per crossing: how often each time between events counts towards its delay."""
        count, order = len(self.lags), {event[:2]: k for k, event in enumerate(self.events)}

        def place(kind: str, number: int, first: int) -> int:
            laps, rest = divmod(number - first, count)
            return order[kind, first + rest] + 2 * count * laps

        spans = [
            np.arange(place("Z", j, self.section + 1), place("H", j, self.oldest)) + 1
            for j in range(count)
        ]
        return np.array([np.bincount(span % (2 * count), minlength=2 * count) for span in spans])
