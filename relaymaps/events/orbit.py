"""A periodic orbit as a composition of flows, for a fixed order of events.

From the section, a segment that ends in a switch H lasts until one delay after its crossing. The
length of a segment that ends in a crossing Z is an unknown, with the equation that the switching
function is on its level there. Taking those lengths as unknowns, where one could solve for them,
keeps the equations regular where a crossing becomes tangential; and since a length may be negative,
they stay smooth where two events change places. Eliminating the lengths from the Jacobian matrix
gives the monodromy matrix, saltation included. For the band-pass filter this is the map of Illing,
Ryan and Amann, Dynamics of a time-delayed relay system.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, islice
from operator import sub
from typing import NamedTuple

from continuation import ComputationError
from continuation.plugin import Number
from relaymaps.events.system import Crossing, Event, Mode, State, Switching, System

# Of a margin, or of its terms at the events: next to a rest point it is known no better.
_STILL = 1e-11
_POINTS_PER_PERIOD, _FEWEST_POINTS = 600, 12

#: For each delay line, the crossings that have yet to come out of it, oldest first, with times.
Pending = tuple[tuple[tuple[Number, Crossing], ...], ...]
#: Segments in a row by their places, each with a crossing, mirrored where it lies in another half.
Arc = tuple[tuple[int, Crossing], ...]


class Segment(NamedTuple):
    """The motion from one event to the next."""

    start: State
    mode: Mode
    begins: Number
    duration: Number
    #: Just before the event.
    end: State
    event: Event
    #: At its start, with times on a clock that then shows `now`.
    pending: Pending
    now: Number

    @property
    def ends(self) -> Number:
        return self.begins + self.duration


@dataclass(frozen=True)
class Order:
    """The events of one step: a period, or if it is `symmetric`, half of one."""

    switching: Switching
    #: From just after the section. The last is the section again, or its mirror image.
    events: tuple[Event, ...]
    #: The mode and the pending crossings at the start.
    mode: Mode
    pending: tuple[tuple[Crossing, ...], ...]
    symmetric: bool = False

    @classmethod
    def of(cls, switching: Switching, segments: Sequence[Segment], symmetric: bool) -> Order:
        """Raises ComputationError unless the segments end in the mode in which they began."""
        pending = tuple(tuple(crossing for _, crossing in line) for line in segments[0].pending)
        order = cls(
            switching, tuple(s.event for s in segments), segments[0].mode, pending, symmetric
        )
        if not order.closes:
            raise ComputationError("the events do not repeat")
        return order

    @property
    def section(self) -> Event:
        """The event just before the start."""
        return self.switching.mirror.event(self.events[-1]) if self.symmetric else self.events[-1]

    def cause(self, k: int) -> Event:
        """The last event before segment k that is no J."""
        return next((e for e in reversed(self.events[:k]) if e.kind != "J"), self.section)

    @property
    def crossings(self) -> int:
        return sum(event.kind == "Z" for event in self.events)

    @cached_property
    def stages(self) -> list[tuple[Mode, tuple[int, ...]]]:
        """The mode and the number of crossings in each line, before each event and at the end."""
        first, lines = len(self.switching.switches), list(enumerate(self.switching.lines))
        stages = [(self.mode, tuple(map(len, self.pending)))]
        for event in self.events:
            mode, lags = stages[-1]
            lags = tuple(lags[k] + (event.slot == s) - (event.slot == first + k) for k, s in lines)
            stages.append((event.applied(mode), lags))
        return stages

    @property
    def closes(self) -> bool:
        """Whether each event is possible when it comes, and the step can be repeated."""
        for event, (mode, lags) in zip(self.events, self.stages, strict=False):
            if mode[event.slot] != event.crossing.before or min(lags, default=0) < 0:
                return False
        mode, lags = self.stages[-1]
        if self.symmetric:
            mode, lags = self.switching.mirror.mode(mode), tuple(lags[k] for k in self.partners)
        return (mode, lags) == self.stages[0]

    @property
    def partners(self) -> list[int]:
        """The mirror image of each delay line."""
        first = len(self.switching.switches)
        return [slot - first for slot in self.switching.mirror.slots[first:]]

    def arc(self, k: int, crossing: Crossing) -> Arc:
        """The segments round k in which this crossing is awaited, also beyond the section."""
        if (k, crossing) in self._arcs:
            return self._arcs[k, crossing]
        count = len(self.events)

        def item(j: int) -> tuple[int, Crossing]:
            is_mirrored = self.symmetric and j // count % 2
            return j % count, self.switching.mirror.crossing(crossing) if is_mirrored else crossing

        period = count * (1 + self.symmetric)
        places = range(k - period, k + period)
        ends = [j + 1 for j in places if self.events[j % count].slot == item(j)[1].switch]
        first = max((j for j in ends if j <= k), default=0)
        last = min((j for j in ends if j > k), default=period)
        return self._arcs.setdefault((k, crossing), tuple(map(item, range(first, last))))

    @cached_property
    def _arcs(self) -> dict[tuple[int, Crossing], Arc]:
        return {}

    def repeated(self, times: int) -> Order:
        other = tuple(map(self.switching.mirror.event, self.events)) if self.symmetric else None
        laps = (other if other and lap % 2 else self.events for lap in range(times))
        events = tuple(event for lap in laps for event in lap)
        return replace(self, events=events, symmetric=self.symmetric and times % 2 == 1)

    def parts(self, mirrors: bool) -> Iterator[Order]:
        """The orders that this one repeats, shortest first; symmetric ones only if `mirrors`."""
        length = len(self.events)
        for count in (count for count in range(1, length) if length % count == 0):
            for symmetric in (False, True) if mirrors else (False,):
                part = replace(self, events=self.events[:count], symmetric=symmetric)
                if part.repeated(length // count) == self and part.closes:
                    yield part

    # The pending crossings' times are held as intervals: line by line, from the latest back. The
    # first is from the section, unless the section is that latest crossing itself.

    @cached_property
    def _from_section(self) -> list[bool]:
        return [switch != self.section.slot for switch in self.switching.lines]

    @property
    def interval_count(self) -> int:
        return sum(map(len, self.pending)) - self._from_section.count(False)

    def intervals(self, pending: Pending, now: Number) -> list[Number]:
        intervals: list[Number] = []
        for line, from_section in zip(pending, self._from_section, strict=True):
            times = [now] * from_section + [time for time, _ in reversed(line)]
            intervals += map(sub, times, times[1:])
        return intervals

    def timed(self, intervals: Sequence[Number]) -> Pending:
        """The inverse of `intervals`, for a section at time 0."""
        pending, remaining = [], iter(intervals)
        for line, from_section in zip(self.pending, self._from_section, strict=True):
            steps = islice(remaining, len(line) - 1 + from_section)
            times = list(accumulate(steps, sub, initial=0.0))[from_section:]
            pending.append(tuple(zip(reversed(times), line, strict=True)))
        return tuple(pending)


class Dip(NamedTuple):
    """A margin's smooth minimum."""

    margin: float
    segment: int
    #: Into that segment.
    time: float
    crossing: Crossing
    #: By how much the margin is larger on both sides. A dip appears, and goes, at depth zero.
    depth: float


class Orbit:
    """The segments of one step from time 0. `waits` are the lengths of those that end in a Z."""

    def __init__(
        self, system: System, order: Order, state: State, pending: Pending, waits: Sequence[Number]
    ) -> None:
        self.system, self.order, switching = system, order, order.switching
        self.segments: list[Segment] = []
        now, remaining = 0.0, iter(waits)
        for event, (mode, _) in zip(order.events, order.stages, strict=False):
            if event.kind == "H":  # in this order, a delay keeps its digits beside a long period
                k = event.slot - len(switching.switches)
                duration = pending[k][0][0] - now + system.delays[k]
                later = (*pending[:k], pending[k][1:], *pending[k + 1 :])
            else:
                duration = next(remaining) if event.kind == "Z" else 0.0
                entry = ((now + duration, event.crossing),)
                lines = zip(pending, switching.lines, strict=True)
                later = tuple(line + entry if s == event.slot else line for line, s in lines)
            end = state if event.kind == "J" else system.flow(state, mode, duration)
            self.segments.append(Segment(state, mode, now, duration, end, event, pending, now))
            state, pending, now = system.reset(event, end, mode), later, now + duration
        #: The time that one step takes.
        self.span = now
        self._last = state, pending
        self._extrema: dict[tuple[int, int], list[tuple[float, State]]] = {}

    @property
    def period(self) -> Number:
        return 2 * self.span if self.order.symmetric else self.span

    @property
    def returned(self) -> tuple[State, list[Number]]:
        """The state and the intervals on the next section."""
        state, pending = self._last
        if self.order.symmetric:
            state = self.system.mirrored(state)
            pending = tuple(pending[k] for k in self.order.partners)
        return state, self.order.intervals(pending, self.span)

    def unrolled(self, steps: int) -> list[Segment]:
        """The segments of several steps in a row."""
        other = [*map(self._mirrored, self.segments)] if self.order.symmetric else self.segments
        return [
            segment._replace(begins=segment.begins + lap * self.span)
            for lap in range(steps)
            for segment in (other if lap % 2 else self.segments)
        ]

    def _mirrored(self, segment: Segment) -> Segment:
        mirror, image = self.order.switching.mirror, self.system.mirrored
        lines = (segment.pending[k] for k in self.order.partners)
        return segment._replace(
            start=image(segment.start),
            mode=mirror.mode(segment.mode),
            end=image(segment.end),
            event=mirror.event(segment.event),
            pending=tuple(tuple((t, mirror.crossing(c)) for t, c in line) for line in lines),
        )

    @cached_property
    def full_period(self) -> list[Segment]:
        return self.unrolled(2) if self.order.symmetric else self.segments

    def state_at(self, time: float) -> State:
        time %= self.period
        segment = segment_at(self.full_period, time)
        return self.system.flow(segment.start, segment.mode, time - segment.begins)

    def sampled(self, first: int = 0) -> Iterator[tuple[float, State, Mode, str]]:
        """Times, states, modes and the events' symbols over a period, from segment `first` on."""
        segments, now = self.full_period[first:] + self.full_period[:first], 0.0
        symbol = self.order.switching.symbol
        yield 0.0, segments[-1].end, segments[-1].mode, symbol(segments[-1].event)
        for start, mode, _, duration, _, event, *_ in segments:
            count = _FEWEST_POINTS + int(_POINTS_PER_PERIOD * max(duration, 0) / self.period)
            for k in range(count):
                # Denser just after the event, where a stiff system moves fastest.
                time, label = (k / (count - 1)) ** 2 * duration, symbol(event) * (k == count - 1)
                yield now + time, self.system.flow(start, mode, time), mode, label
            now += duration

    def speed(
        self, k: int, crossing: Crossing, time: Number | None = None, order: int = 1
    ) -> Number:
        """At a time into segment k; by default at its end."""
        start, mode, _, _, end, *_ = self.segments[k]
        state = end if time is None else self.system.flow(start, mode, time)
        return self.system.speed(crossing, state, mode, order)

    @property
    def time_to_tangency(self) -> float:
        """The least time between a crossing and the turn of its margin, by its parabola."""
        times = [math.inf]
        for k, event in enumerate(self.order.events):
            if event.kind == "Z" and (bend := self.speed(k, event.crossing, order=2)):
                times.append(abs(self.speed(k, event.crossing) / bend))
        return min(times)

    def extrema(self, k: int, switch: int) -> list[tuple[float, State]]:
        """The time into segment k, and the state, at each turning point of a switch's margins."""
        if (k, switch) not in self._extrema:
            start, mode, _, duration, *_ = self.segments[k]
            times = self.system.turning_points(switch, start, mode, duration)
            self._extrema[k, switch] = [(t, self.system.flow(start, mode, t)) for t in times]
        return self._extrema[k, switch]

    def _profile(self, arc: Arc) -> list[tuple[float, int, float | None, Crossing]]:
        """A margin at the segments' ends and turning points, with the place and a turn's time."""
        profile = []
        for k, crossing in arc:
            start, mode, _, _, end, *_ = self.segments[k]
            for time, state in (None, start), *self.extrema(k, crossing.switch), (None, end):
                profile.append((self.system.margin(crossing, state, mode), k, time, crossing))
        return profile

    def dips(self, arc: Arc) -> list[Dip]:
        """A dip may move past an event, and stay the same."""
        profile = self._profile(arc)
        margins = [margin for margin, *_ in profile]
        dips = [
            Dip(margin, k, time, c, min(max(margins[:j]), max(margins[j + 1 :])) - margin)
            for j, (margin, k, time, c) in enumerate(profile)
            if time is not None and margin <= min(margins[j - 1], margins[j + 1])
        ]
        # Rounding makes its own, at a rest point and beside a tangential crossing.
        noise = _STILL * max(self._magnitude(arc[0][1]), *margins) if dips else 0.0
        return [dip for dip in dips if dip.depth > noise]

    def swing(self, crossing: Crossing) -> float:
        """A margin's unit: its range along the step, or the size of its terms if that is larger."""
        profile = self._profile(tuple((k, crossing) for k in range(len(self.segments))))
        margins = [margin for margin, *_ in profile]
        return max(max(margins) - min(margins), self._magnitude(crossing))

    def _magnitude(self, crossing: Crossing) -> float:
        return max(self.system.magnitude(crossing, s.end, s.mode) for s in self.segments)


def segment_at(segments: Sequence[Segment], time: float) -> Segment:
    return segments[max(bisect_right(segments, time, key=lambda segment: segment.begins) - 1, 0)]


def waits_of(segments: Sequence[Segment]) -> list[Number]:
    return [segment.duration for segment in segments if segment.event.kind == "Z"]


def closed(system: System, segments: Sequence[Segment], symmetric: bool = False) -> Orbit:
    """Segments of a run as one step of an orbit. Raises ComputationError if they cannot be."""
    first = segments[0]
    order = Order.of(system.switching, segments, symmetric)
    pending = tuple(tuple((time - first.now, c) for time, c in line) for line in first.pending)
    return Orbit(system, order, first.start, pending, waits_of(segments))
