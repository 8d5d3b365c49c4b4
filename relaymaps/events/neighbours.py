"""The orders of events that border on an orbit at a corner, a grazing or the onset of sliding.

There the orbit has an *instant* at which several events coincide, or at which a margin touches
zero. Within it, a switch may take any short path between the sides that it has before and after:
so a pair of crossings is born or dies, or a crossing becomes a short slide. The switches H follow
one delay later, and all that coincides may come in any order. Each choice is the same orbit written
in another order. Which of them go on as a parameter moves is for the continuation to find.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, product
from operator import truediv
from typing import TypeVar

from continuation import ComputationError
from relaymaps.events.conditions import OrderBorder, crossing_conditions
from relaymaps.events.orbit import Orbit, Order, segment_at
from relaymaps.events.system import Crossing, Event

#: Events within this share of the period of each other coincide.
COINCIDENT = 1e-7
#: An order that misses a level by more, in its unit, is not worth solving for.
NEAR_LEVEL = 1e-4
_MOST_CANDIDATES = 20_000

#: Events that stay together, such as a reset and the jump that it causes.
_Block = tuple[Event, ...]
T = TypeVar("T")


class Corner:
    """An orbit at which these boundary functions vanish."""

    def __init__(self, orbit: Orbit, borders: Sequence[OrderBorder]) -> None:
        self.orbit, self.switching = orbit, orbit.order.switching
        self.swing, self.tried = cache(orbit.swing), 0
        self.tolerance, count = COINCIDENT * orbit.period, len(orbit.segments)
        # The step is taken from the start of its longest segment, so that no instant is cut in two.
        first = count + max(range(count), key=lambda k: orbit.segments[k].duration)
        self.segments = orbit.unrolled(3)
        self.start = self.segments[first].begins
        #: The events by their instants, as they are.
        self.events: dict[float, list[Event]] = {}
        instant = self.start
        for segment in self.segments[first : first + count]:
            instant = segment.ends if segment.duration > self.tolerance else instant
            self.events.setdefault(instant, []).append(segment.event)
        self.instants = list(self.events)
        #: The instants at which something vanishes, each with the switches whose path may change.
        self.involved: dict[float, set[int]] = {}
        timed = {
            k for k, s in enumerate(self.switching.switches) if s.kind == "clock" or s.is_locked
        }
        for border in borders:
            for time, crossings in self._places(border):
                instant, laps = self._instant(time)
                switches = {self._image(Event("Z", c, c.switch), laps).slot for c in crossings}
                self.involved.setdefault(instant, set()).update(switches - timed)

    def _places(self, border: OrderBorder) -> list[tuple[float, list[Crossing]]]:
        """When a boundary function vanishes, and the crossings that are on their levels then."""
        (kind, k, crossing), order, segments = border, self.orbit.order, self.orbit.segments
        if kind == "graze":
            dips = sorted(self.orbit.dips(order.arc(k, crossing)))[:1]
            return [(segments[dip.segment].begins + dip.time, [dip.crossing]) for dip in dips]
        if kind == "gap":
            ends = order.cause(k), order.events[k]
            return [(segments[k].ends, [event.crossing for event in ends if event.kind == "Z"])]
        is_at_start = kind in ("start", "onward")
        return [(segments[k].begins if is_at_start else segments[k].ends, [crossing])]

    def _instant(self, time: float) -> tuple[float, int]:
        """The instant within the step, made if it is new, and how many steps later the time is."""
        laps, rest = divmod(time - self.start - self.tolerance, self.orbit.span)
        time = self.start + rest + self.tolerance
        place = bisect_left(self.instants, time - self.tolerance)
        if place == len(self.instants) or self.instants[place] > time + self.tolerance:
            self.instants.insert(place, time)
        return self.instants[place], int(laps)

    def _image(self, event: Event, laps: int) -> Event:
        is_mirrored = self.orbit.order.symmetric and laps % 2
        return self.switching.mirror.event(event) if is_mirrored else event

    def _paths(self, instant: float, switch: int) -> list[tuple[Event, ...]]:
        """A switch's own path through an instant, and then the others of up to two events."""
        path = tuple(event for event in self.events.get(instant, ()) if event.slot == switch)
        after = segment_at(self.segments, instant + self.tolerance).mode[switch]
        before = path[0].crossing.before if path else after
        moves = self.switching.moves
        routes: list[tuple[Crossing, ...]] = [()] * (before == after)
        routes += [(a,) for a in moves(switch, before) if a.after == after]
        routes += [
            (a, b)
            for a in moves(switch, before)
            for b in moves(switch, a.after)
            if b.after == after
        ]
        others = (
            tuple(
                Event(kind, crossing, switch) for kind, crossing in zip(kinds, route, strict=True)
            )
            for route in routes
            for kinds in product("ZJ" if self.switching.jumps else "Z", repeat=len(route))
        )
        possible = (other for other in others if all(self._is_met(instant, e) for e in other))
        return list(dict.fromkeys([path, *possible]))

    def _is_met(self, instant: float, event: Event) -> bool:
        """Whether a crossing is on its level at an instant, before that one's events or after."""
        system, near = self.orbit.system, NEAR_LEVEL * self.swing(event.crossing)
        around = (segment_at(self.segments, instant + side * self.tolerance) for side in (-1, 1))
        if event.kind == "J":  # a jump does not land exactly on a sliding surface
            return not self.switching.is_sliding_exit(event.crossing.reversed)
        return any(
            abs(system.margin(event.crossing, system.flow(start, mode, instant - begins), mode))
            < near
            for start, mode, begins, *_ in around
        )

    def neighbours(self) -> Iterator[tuple[Orbit, float]]:
        """The orbit in each other order that fits it, and where its time 0 lies on this one."""
        free = [
            (instant, s) for instant, switches in self.involved.items() for s in sorted(switches)
        ]
        for paths in self._counted(product(*(self._paths(*key) for key in free))):
            changes = {
                instant: [e for e in events if e.kind != "H" and (instant, e.slot) not in free]
                for instant, events in self.events.items()
            }
            for (instant, _), path in zip(free, paths, strict=True):
                changes.setdefault(instant, []).extend(path)
            crossings = [
                (instant, event) for instant in sorted(changes) for event in changes[instant]
            ]
            if any(event.kind == "Z" for _, event in crossings):
                yield from self._in_all_orders(crossings)

    def _counted(self, choices: Iterable[T]) -> Iterator[T]:
        for choice in choices:
            self.tried += 1
            if self.tried > _MOST_CANDIDATES:
                raise ComputationError("too many events coincide to try all their orders")
            yield choice

    def _delayed(
        self, crossings: Sequence[tuple[float, Event]], line: int
    ) -> tuple[list[tuple[float, Event]], list[tuple[float, Crossing]]]:
        """A delay line's switches within the step, and the crossings that it holds at the start."""
        span, delay = self.orbit.span, self.orbit.system.delays[line]
        slot, switches, pending = len(self.switching.switches) + line, [], []
        for lap, (time, event) in product(range(-int(delay / span) - 1, 1), crossings):
            _, crossing, source = self._image(event, lap)
            if source == self.switching.lines[line]:
                instant, laps = self._instant(time + lap * span + delay)
                if laps == 0:
                    switches.append((instant, Event("H", crossing, slot)))
                if lap < 0 <= laps:
                    pending.append((time + lap * span, crossing))
        return switches, pending

    def _in_all_orders(
        self, crossings: Sequence[tuple[float, Event]]
    ) -> Iterator[tuple[Orbit, float]]:
        """The orbits that have these events Z and J."""
        span, first = self.orbit.span, len(self.switching.switches)
        delayed = [self._delayed(crossings, line) for line in range(len(self.switching.lines))]
        pending = [held for _, held in delayed]
        chains: dict[float, dict[int, list[Event]]] = {}
        for instant, event in chain(crossings, *(switches for switches, _ in delayed)):
            chains.setdefault(instant, {}).setdefault(event.slot, []).append(event)
        instants = sorted(chains)
        origin = instants[-1] - span
        segment = segment_at(self.segments, origin + self.tolerance)
        state = self.orbit.system.flow(segment.start, segment.mode, origin - segment.begins)
        sides = segment.mode[:first]
        lines = zip(pending, self.switching.lines, strict=True)
        mode = (*sides, *(line[0][1].before if line else sides[s] for line, s in lines))
        timed = tuple(tuple((time - origin, c) for time, c in line) for line in pending)
        causes = tuple(tuple(crossing for _, crossing in line) for line in pending)
        old = tuple(chain.from_iterable(self.events.values()))
        choices = product(*(self._orders(instant, chains[instant]) for instant in instants))
        for choice in self._counted(choices):
            events = tuple(chain.from_iterable(choice))
            order = Order(self.switching, events, mode, causes, self.orbit.order.symmetric)
            is_new = events != old or instants != list(self.events)
            if is_new and order.closes:
                gaps = zip(choice, [origin, *instants], instants, strict=False)
                waits = [
                    0.0 if k else end - begins
                    for together, begins, end in gaps
                    for k, event in enumerate(together)
                    if event.kind == "Z"
                ]
                other = Orbit(self.orbit.system, order, state, timed, waits)
                units = (self.swing(event.crossing) for event in events if event.kind == "Z")
                misses = map(truediv, crossing_conditions(other), units)
                if all(abs(miss) < NEAR_LEVEL for miss in misses):
                    yield other, origin

    def _orders(self, instant: float, chains: dict[int, list[Event]]) -> list[_Block]:
        """The orders of an instant's events, in which those of each slot keep theirs."""
        old, first = self.events.get(instant, []), len(self.switching.switches)
        if instant not in self.involved and Counter(old) == Counter(chain(*chains.values())):
            return [tuple(old)]
        free = self.involved.get(instant, set())
        # A jump of a switch that is not involved stays with the event that causes it.
        followers: dict[Event, list[Event]] = {}
        for event in old:
            if event.kind != "J" or event.slot in free:
                cause = followers.setdefault(event, [])
            else:
                cause.append(event)
        instant_lines = [
            (first + line, switch)
            for line, switch in enumerate(self.switching.lines)
            if self.orbit.system.delays[line] <= self.tolerance
        ]
        blocks: list[list[_Block]] = []
        for slot, events in chains.items():
            if slot in dict(instant_lines):
                continue
            blocks.append([])
            for event in events:
                block = (event, *followers.get(event, ()))
                block += tuple(Event("H", event.crossing, k) for k, s in instant_lines if s == slot)
                if event.kind == "J" and slot not in free:
                    continue
                if event.kind == "J" and blocks[-1] and self.switching.switches[slot].resets:
                    blocks[-1][-1] += block
                else:
                    blocks[-1].append(block)
        return [events for events in _interleavings(blocks) if self._are_caused(events)]

    def _are_caused(self, events: _Block) -> bool:
        """Whether each jump follows an event that can bring it about."""
        switching, instant = self.switching, list[Event]()
        for event in events:
            switch = switching.switches[event.crossing.switch]
            is_bounce = switch.resets and any(cause.slot == event.slot for cause in instant)
            is_free = is_bounce or switch.is_locked or switching.is_sliding_exit(event.crossing)
            causes = (is_free or switching.displaces(cause, event.slot) for cause in instant)
            if event.kind == "J" and not any(causes):
                return False
            instant = [*instant, event] if event.kind == "J" else [event]
        return bool(events)


def _interleavings(chains: Sequence[Sequence[_Block]]) -> Iterator[_Block]:
    if not any(chains):
        yield ()
    for k, blocks in enumerate(chains):
        if blocks:
            for rest in _interleavings([*chains[:k], blocks[1:], *chains[k + 1 :]]):
                yield blocks[0] + rest
