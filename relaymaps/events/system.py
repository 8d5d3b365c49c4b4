"""What the event engine asks of a switched system.

The system is x' = f(x, m). The *mode* m holds a whole number for each switch, its side, and then
one for each delay line, which repeats a switch's side one delay later. Three kinds of event change
the mode:

Z   a switching function crosses a level, and its switch changes side;
J   a switching function jumps across a level, because of the event just before;
H   a change of side comes out of a delay line.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from continuation.plugin import Array, Number

State = Sequence[Number]
Mode = tuple[int, ...]


class Crossing(NamedTuple):
    """A switch changes side."""

    #: +1 as its function rises, -1 as it falls.
    rising: int
    #: The sum of the two sides: 0 between -1 and +1, and +1 or -1 at the edges of a side 0.
    edge: int = 0
    switch: int = 0

    @classmethod
    def between(cls, before: int, after: int, switch: int = 0) -> Crossing:
        return cls(1 if after > before else -1, before + after, switch)

    @property
    def after(self) -> int:
        return (self.edge + self.rising) // 2 if self.edge else self.rising

    @property
    def before(self) -> int:
        return self.edge - self.after

    @property
    def reversed(self) -> Crossing:
        return Crossing(-self.rising, self.edge, self.switch)


class Event(NamedTuple):
    kind: str
    crossing: Crossing
    #: The entry of the mode that it sets.
    slot: int

    def applied(self, mode: Mode) -> Mode:
        return (*mode[: self.slot], self.crossing.after, *mode[self.slot + 1 :])


class SwitchTraits(NamedTuple):
    """What is known of a switch, whatever the parameters are."""

    #: sign: the sides -1 and +1. zone: those and a dead zone 0. stairs: every whole number.
    #: clock: the phase of a forcing, which ticks once in a period (side 0) or twice (-1 and +1).
    kind: Literal["sign", "zone", "stairs", "clock"] = "sign"
    #: What follows Z or H in the symbols of its events.
    label: str = ""
    #: Its function's speed depends on its side, so the state can slide on its level, as side 0.
    slides: bool = False
    #: The state is reset as it rises.
    resets: bool = False
    #: The slots whose events make its function jump.
    moved_by: frozenset[int] = frozenset()
    #: It is a function of time alone that is on its level whenever the clock ticks.
    is_locked: bool = False
    #: Nothing depends on its side, as for a Poincaré section.
    is_passive: bool = False


class Mirror(NamedTuple):
    """A reflection's effect on the mode: entry k goes to `slots[k]`, times `signs[k]`."""

    slots: tuple[int, ...]
    signs: tuple[int, ...]

    def mode(self, mode: Mode) -> Mode:
        return tuple(self.signs[k] * mode[k] for k in self.slots)

    def crossing(self, crossing: Crossing) -> Crossing:
        sign = self.signs[crossing.switch]
        return Crossing(sign * crossing.rising, sign * crossing.edge, self.slots[crossing.switch])

    def event(self, event: Event) -> Event:
        return Event(event.kind, self.crossing(event.crossing), self.slots[event.slot])


@dataclass(frozen=True)
class Switching:
    """The discrete part of a system."""

    switches: tuple[SwitchTraits, ...]
    #: The switch that feeds each delay line.
    lines: tuple[int, ...]
    #: The reflection that is a symmetry of the system, at least at some parameters.
    mirror: Mirror
    #: Whether an event can cause a J.
    jumps: bool = False

    @property
    def sliding(self) -> tuple[int, ...]:
        """The switches on whose levels the state can slide."""
        return tuple(k for k, switch in enumerate(self.switches) if switch.slides)

    def exits(self, index: int, side: int) -> list[Crossing]:
        """One crossing for each level at which a switch can leave a side."""
        switch = self.switches[index]
        if switch.kind == "clock" or (switch.kind == "sign" and side):
            return [Crossing(-side, 0, index)]
        if switch.kind == "sign" and not switch.slides:  # it is not watched
            return []
        sides = [s for s in (side + 1, side - 1) if switch.kind == "stairs" or abs(s) < 2]
        return [Crossing.between(side, after, index) for after in sides]

    def moves(self, index: int, side: int) -> list[Crossing]:
        """The exits, and the start of sliding."""
        slides = side and self.switches[index].slides
        return self.exits(index, side) + ([Crossing.between(side, 0, index)] if slides else [])

    def displaces(self, event: Event, index: int) -> bool:
        """Whether an event makes a switch's function jump."""
        is_idle = self.switches[event.crossing.switch].resets and event.crossing.rising < 0
        return event.slot in self.switches[index].moved_by and not is_idle

    def is_idle(self, index: int) -> bool:
        """Whether a switch is a clock whose ticks only cut a smooth motion."""
        return self.switches[index].kind == "clock" and self.switches[index].is_passive

    def is_sliding_exit(self, crossing: Crossing) -> bool:
        return self.switches[crossing.switch].slides and crossing.before == 0

    def symbol(self, event: Event) -> str:
        """Such as Z, Hbar+ or Zbar2."""
        rising, edge, index = event.crossing
        switch = self.switches[index]
        if switch.kind == "clock":
            return "T" if rising >= 0 else "Tbar"
        mark = "" if not edge or switch.kind == "stairs" else "+" if edge > 0 else "-"
        return event.kind + ("" if rising > 0 else "bar") + switch.label + mark


class System(ABC):
    """A switched system at given parameters.

    `flow`, `velocity`, `margin`, `speed`, `reset` and `mirrored` take numbers that carry
    derivatives. All else takes plain ones.
    """

    switching: Switching
    #: Of each delay line.
    delays: Sequence[Number]

    @abstractmethod
    def flow(self, state: State, mode: Mode, duration: Number) -> State:
        """The state after a time in one mode. The time may be negative."""

    @abstractmethod
    def velocity(self, state: State, mode: Mode) -> State:
        """f(x, m)."""

    @abstractmethod
    def margin(self, crossing: Crossing, state: State, mode: Mode) -> Number:
        """A function that falls to zero at this crossing."""

    @abstractmethod
    def speed(self, crossing: Crossing, state: State, mode: Mode, order: int = 1) -> Number:
        """Minus the margin's first or second derivative by time."""

    @abstractmethod
    def magnitude(self, crossing: Crossing, state: State, mode: Mode) -> float:
        """The size of the terms of a margin, of which its rounding error is a share."""

    @abstractmethod
    def turning_points(self, switch: int, state: State, mode: Mode, duration: float) -> list[float]:
        """The times within (0, duration) at which a switch's margins have extrema, in order."""

    @abstractmethod
    def time_scale(self, state: State, mode: Mode) -> float:
        """About the time in which the fastest part of the motion turns by a radian."""

    @abstractmethod
    def mirrored(self, state: State) -> State:
        """The state's image under the reflection."""

    def reset(self, event: Event, state: State, mode: Mode) -> State:
        """The state just after an event, from the state and the mode just before."""
        return state

    def sizes(self, largest: Array) -> State:
        """The size of each state variable, from its largest modulus along an orbit."""
        return list(largest)

    def band(self, switch: int) -> Number:
        """The distance between a switch's rising and falling levels: twice its hysteresis."""
        return 0.0

    def is_skipped(self, mode: Mode) -> bool:
        """Whether no time can be spent in this mode, as in a dead zone of no width."""
        return False
