"""One step of a switched system's motion, as a graph for the framework's compiled loop.

A step integrates the present mode until a margin falls to zero (Z), a delay line is due (H) or the
clock ticks, and applies that event. If the last event has left a level behind, the step takes no
time, and that switch jumps (J). Each choice is a selection between values, so that runs in
different modes go on side by side. The time of an event is a function of the state, and so the
step's derivative includes the saltation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any, NamedTuple

from continuation.plugin import (
    HALF_DIGITS,
    ROUNDING,
    Loop,
    Node,
    Outcome,
    Transition,
    VectorField,
    copied,
)
from relaymaps.events.simulator import MOST_CROSSINGS
from relaymaps.events.system import Crossing, Switching
from relaymaps.switched.field import Field

# So many events in a row that take no time are no coincidence; and a kind of crossing that has
# not come in so many has been left behind.
_MANY_EVENTS = 200
#: The kinds of a step, by their numbers. The first ends at no event.
KINDS = "", "Z", "J", "H"


class Obstacle(IntEnum):
    """Why a motion cannot go on, unless for an `Outcome` of its integration."""

    PILES_UP = Transition.FULL
    STICKS = 2
    ACCUMULATES = 3
    CHATTERS = 4
    NEVER_RETURNS = 5
    LEFT = 6


class Pending(NamedTuple):
    """A place in a delay line: the time until it is due, and the side that it then sets."""

    wait: Node
    side: Node


def _priority(switches: int, switch: Any, before: Any, after: Any, ends_sliding: Any) -> Any:
    """Of a crossing as a section, for numbers or nodes. It differs for any two crossings.

    The end of sliding comes first, since the state has one dimension fewer there. Then come the
    first switch, its rise, and its highest level.
    """
    rising, edge = (after - before) / abs(after - before), before + after
    return 4 * (ends_sliding * switches - switch) + rising + edge / (1 + abs(edge))


def rank(switching: Switching, crossing: Crossing) -> float:
    sides, count = (crossing.before, crossing.after), len(switching.switches)
    return float(_priority(count, crossing.switch, *sides, switching.is_sliding_exit(crossing)))


def _first(cases: Iterable[tuple[Node, Any]], otherwise: Node) -> Node:
    """The value of the first case that holds."""
    return reduce(lambda rest, case: case[0].where(case[1], rest), [*cases][::-1], otherwise)


def _equals(a: Node, b: Node | float) -> Node:
    return a.apply("==", b)


class EventStep:
    """Each delay line has `room` places, oldest first. `shown` are the columns of a run, which
    are taken just after an iterate's last event, or if `shows_before`, just before it.
    """

    def __init__(
        self,
        field: Field,
        switching: Switching,
        shown: Mapping[str, Node],
        shows_before: bool,
        room: int,
    ) -> None:
        self.field, self.switching, self.equations = field, switching, field.equations
        equations, graph, variable = self.equations, self.equations.graph, self._variable
        self._zero, self._updates = graph.number(0.0), dict[Node, Node]()
        variables, self.stop = equations.typed.variables, variable()
        self._updates |= {entry: entry for entry in (*equations.state, *equations.mode)}
        #: For each switch, 1 if the state lies on its level, and 2 if it is also about to leave
        #: that after an impact or after sliding.
        self.contacts = [variable() for _ in switching.switches]
        #: Whether to look for a jump; and the priority of the crossing that ends an iterate.
        self.may_jump, self.section = variable(), variable()
        self.no_section = -4.0 * len(switching.switches)
        #: The time so far, the longest wait, and the size of each variable and column.
        self.time, self.longest = variable(), variable()
        self.sizes = {node: variable() for node in dict.fromkeys([*variables, *shown.values()])}
        #: Since the last iterate, the time and the events; and the last events that took no time.
        self._lap, self._events, self._stalled = variable(), variable(), variable()
        #: The rounding error in the margin of each wall, after an impact on it.
        self._offsets = {k: variable() for k, s in enumerate(switching.switches) if s.resets}
        places = [[Pending(variable(), variable()) for _ in switching.lines] for _ in range(room)]
        self.lines: list[Sequence[Pending]] = list(zip(*places, strict=True))

        self._find_event()
        self._apply_event()
        ends, updates = self._count(), self._updates
        before = dict(zip(equations.state, self.end, strict=True))
        values = copied([*shown.values()], graph, before if shows_before else updates)
        columns = dict(zip(shown, values, strict=True))
        row = {} if equations.is_forced else {"t": self._lap + self.wait}
        further = *equations.typed.observed, "symbols"
        row |= {name: columns.pop(name) for name in shown if name not in further}
        times = [*equations.state[len(variables) :], *(p.wait for some in places for p in some)]
        units = {x: self.sizes[x] for x in variables} | dict.fromkeys(times, self.longest)
        scales = {"t": self.longest} | {name: self.sizes[node] for name, node in shown.items()}
        self.transition = Transition(updates, units, equations.mode, ends, row, columns, scales)
        #: What a history holds beside the state and the delay lines.
        self.kept = {"mode": equations.mode, "contacts": self.contacts, "section": [self.section]}
        self.kept |= {"longest": [self.longest], "time": [self.time]}

    @cached_property
    def recorder(self) -> Loop:
        """Records whether a step ends an iterate, its kind, slot, wait and end, and the entries."""
        updates, event = self._updates, (self.kind, self.slot, self.wait, *self.end)
        has_stopped = ~_equals(updates[self.stop], 0.0)
        return Loop(updates, has_stopped, [self.transition.ends, *event, *updates.values()])

    def _variable(self) -> Node:
        """A new entry."""
        entry = self.equations.graph.variable()
        self._updates[entry] = entry
        return entry

    def _any(self, conditions: Iterable[Node]) -> Node:
        return reduce(Node.__or__, conditions, self._zero)

    def _terms(self, node: Node) -> Node:
        """The sum of the moduli of a function's linear terms. Its rounding error is a share."""
        sizes = *self.equations.typed.variables, self.equations.period
        terms = zip(self.field.gradient(node), sizes, strict=False)
        return sum((abs(g * x) for g, x in terms if g.value != 0), self._zero)

    # ---- Which event comes next

    def _jumps(self) -> tuple[Node, Node]:
        """The first row whose level has been left behind, or -1; and whether an impact sticks."""
        field, equations, sticks = self.field, self.equations, self._zero
        span = sum(equations.delays, equations.period)
        thrown, passed = [], []
        for place, (index, rising) in enumerate(field.watched):
            switch, side = self.switching.switches[index], equations.mode[index]
            margin, is_on = field.margins[index, rising], self.contacts[index] * abs(side) > 0.0
            noise, slope = ROUNDING * self._terms(margin), field.along(margin)
            is_past = margin < -noise
            if switch.is_locked:
                is_past |= (margin <= noise) & (slope < 0.0)
            is_past &= ~is_on
            if switch.resets:
                is_past |= is_on & (side > 0.0) & (slope < 0.0)
                sticks |= is_on & (side > 0.0) & _equals(slope, 0.0)
            passed.append((is_past, place))
            if switch.slides:
                # Its height is zero but for the rounding of all the variables that have moved it.
                height = equations.surfaces[index].height
                speeds = abs(field.returns[index, 1] + field.returns[index, -1])
                noise = HALF_DIGITS * (self._terms(height) + speeds * (span > 0.0).where(span, 1.0))
                thrown.append((_equals(side, 0.0) & (rising * height > noise), place))
        none = self._zero - 1
        return (self.may_jump > 0.0).where(_first([*thrown, *passed], none), none), sticks

    def _watched(self) -> tuple[list[Node], list[Node], Node]:
        """For each row, the function to watch and whether its zero is no event; and how long.

        After sliding a margin starts with no slope, and cannot return before that has turned.
        After an impact it starts from exactly zero, and is searched on the scale of its parabola,
        however low that is.
        """
        field, functions, turns, longest = self.field, [], [], self._zero + math.inf
        for index, rising in field.watched:
            switch, side = self.switching.switches[index], self.equations.mode[index]
            margin, leaves = field.margins[index, rising], _equals(self.contacts[index], 2.0)
            turns.append(leaves & _equals(side, -rising) if switch.slides else self._zero)
            if switch.resets:
                slope = field.along(margin)
                flight = -4 * slope / field.along(slope)
                longest = (leaves & (flight > 0.0) & (flight < longest)).where(flight, longest)
                margin -= (leaves & (side < 0.0)).where(self._offsets[index], 0.0)
            if switch.slides:
                slope = field.along(-rising * self.equations.surfaces[index].height)
                margin = turns[-1].where(slope, margin)
            functions.append(margin)
        return functions, turns, longest

    def _find_event(self) -> None:
        """Sets `kind`, the `slot` of the mode that changes, its next side, `wait` and `end`."""
        field, equations, switches = self.field, self.equations, self.switching.switches
        mode, size, last = equations.mode, len(equations.names), len(switches) - 1
        (jump, self._sticks), (functions, turns, horizon) = self._jumps(), self._watched()
        # What ends the step unless a crossing comes first: its kind, slot and side.
        due = [self._zero, self._zero - 1, self._zero]

        def consider(wait: Node, is_first: Node, *event: Node | float) -> Node:
            due[:] = map(is_first.where, event, due)
            return is_first.where(wait, horizon)

        for slot, ((wait, side), *_) in enumerate(self.lines, len(switches)):
            horizon = consider(wait, wait < horizon, KINDS.index("H"), slot, side)
        phase = equations.state[-1] if equations.is_forced else equations.graph.variable()
        tick = (equations.tick - phase).apply("max", 0.0)
        if equations.is_forced:
            horizon = consider(tick, tick <= horizon, KINDS.index("Z"), last, -mode[last])
        horizon = consider(self._zero, (jump >= 0.0) | self._sticks, 0, -1, 0)

        flow = VectorField(equations.state[:size], phase, field.rates[:size])
        start = phase if equations.is_forced else 0.0
        end, elapsed, self._outcome = flow.until(flow.state, start, horizon, functions)
        row = (jump >= 0.0).where(jump, self._outcome)
        leaves = dict(zip(flow.state, end, strict=True)) | {phase: start + elapsed}
        is_cut = self._outcome < Outcome.DURATION
        cases: list[tuple[Node, tuple[Any, ...]]] = [(is_cut | self._sticks, (0, -1, 0))]
        for place, (index, rising) in enumerate(field.watched):
            switch, side, is_met = switches[index], mode[index], _equals(row, place)
            after = side + rising if switch.kind == "stairs" else rising or -side
            if switch.slides:  # the far side may drive the state straight back
                (back,) = copied([field.returns[index, rising] > 0.0], equations.graph, leaves)
                after = (back & (jump < 0.0) & (abs(side) > 0.0)).where(0.0, after)
                cases.append((is_met & turns[place] & (jump < 0.0), (0, -1, 0)))
            if switch.is_locked:  # if it meets its level with the tick, it changes side after that
                is_met &= (jump >= 0.0) | (tick - elapsed >= ROUNDING * equations.period)
            kind = (jump < 0.0).where(KINDS.index("Z"), KINDS.index("J"))
            cases.append((is_met, (kind, index, after)))
        self.kind, self.slot, self._after = (
            _first([(holds, event[k]) for holds, event in cases], due[k]) for k in range(len(due))
        )
        is_early = self._any(holds for holds, _ in cases)
        is_cut &= ~_equals(self._outcome, Outcome.AT_REST)
        self.wait = is_cut.where(0.0, is_early.where(elapsed, horizon))
        self.end = [*map(is_cut.where, flow.state, end), *[phase + self.wait] * equations.is_forced]

    # ---- What it changes

    def _apply_event(self) -> None:
        equations, switching, updates = self.equations, self.switching, self._updates
        graph, mode, after = equations.graph, equations.mode, self._after
        fires = [_equals(self.slot, slot) for slot in range(len(mode))]
        updates |= {side: fired.where(after, side) for side, fired in zip(mode, fires, strict=True)}
        is_jump, is_none = (_equals(self.kind, KINDS.index(kind)) for kind in ("J", ""))

        # On a surface on which the state slides, its rounding error would otherwise creep.
        leaves = dict(zip(equations.state, self.end, strict=True))
        sliding = {mode[k]: updates[mode[k]] for k in self.field.sliding}
        onto = copied(self.field.projection.outputs, graph, leaves | sliding)
        state = [x if x is y else is_jump.where(x, y) for x, y in zip(self.end, onto, strict=True)]
        leaves = dict(zip(equations.state, state, strict=True))
        for fired, surface in zip(fires, equations.surfaces, strict=False):
            if surface.reset:
                reset = copied(surface.reset, graph, leaves)
                state = list(map((fired & (after > 0.0)).where, reset, state))
            if surface.switch.kind == "clock":
                state[-1] = fired.where(0.0, state[-1])
        updates |= zip(equations.state, state, strict=True)

        is_reset = [switching.switches[source].resets for source in equations.sources]
        for index, switch in enumerate(switching.switches):
            contact = self.contacts[index]
            slid = _equals(mode[index], 0.0) if switch.slides else self._zero
            moves = (fires[k] & (after > 0.0) if is_reset[k] else fires[k] for k in switch.moved_by)
            cases = [
                (self._any(moves) | is_none, 0.0),
                (fires[index] & ~is_jump, 2.0 if switch.resets else slid.where(2.0, 1.0)),
                (fires[index] & slid, 1.0),
            ]
            updates[contact] = _first(cases, (self.wait > 0.0).where(0.0, contact))
        for index, offset in self._offsets.items():
            (updates[offset],) = copied([self.field.margins[index, 0]], graph, updates)
        updates[self.may_jump] = (~is_none if switching.jumps else is_jump).where(1.0, 0.0)

        for k, (line, delay) in enumerate(zip(self.lines, equations.delays, strict=True)):
            fired, source = fires[len(switching.switches) + k], switching.lines[k]
            empty, is_behind = Pending(self._zero + math.nan, self._zero + math.nan), ~self._zero
            for (wait, side), following in zip(line, [*line[1:], empty], strict=True):
                is_used, left = _equals(wait, wait), fired.where(following.wait, wait)
                is_new = fires[source] & is_behind & ~is_used
                left = _equals(left, left).where(left - self.wait, math.nan)
                updates[wait] = is_new.where(delay, left)
                updates[side] = is_new.where(after, fired.where(following.side, side))
                is_behind = is_used

    def _count(self) -> Node:
        """Keeps the counts and sizes, stops a motion that cannot go on, and says whether the step
        ends an iterate: a period of the forcing, or a return to the section.
        """
        equations, switches, updates = self.equations, self.switching.switches, self._updates
        wait, slot, after, last = self.wait, self.slot, self._after, len(switches) - 1
        is_crossing, is_event = _equals(self.kind, KINDS.index("Z")), self.kind > 0.0
        before = _first([(_equals(slot, k), m) for k, m in enumerate(equations.mode)], self._zero)
        has_failed = self._outcome < Outcome.DURATION
        if equations.is_forced:
            ends = is_crossing & _equals(slot, last) & (after >= 0.0)
        elif equations.section:
            index, rising = equations.section
            ends = is_crossing & _equals(slot, index) & (rising * before < 0.0)
        else:
            slid = self._any(_equals(slot, k) for k in self.field.sliding) & _equals(before, 0.0)
            priority = _priority(len(switches), slot, before, after, slid)
            ends = is_crossing & ((priority >= self.section) | (self._events >= _MANY_EVENTS))
            # A motion that meets no event is cut at the extrema of its first variable.
            marker, rate = equations.mode[last], self.field.rates[0]
            marks = _equals(self._outcome, Outcome.TOO_MANY_STEPS) & _equals(marker, 0.0)
            cases = [(marks, (rate > 0.0).where(1.0, -1.0)), (is_crossing & (slot < last), 0.0)]
            updates[marker], has_failed = _first(cases, updates[marker]), has_failed & ~marks
            updates[self.section] = marks.where(self.no_section, ends.where(priority, self.section))

        for node, size in self.sizes.items():
            reach = abs(node) + abs(self.field.along(node)) * wait
            updates[size] = (size < reach).where(reach, size)
        updates[self.time], updates[self._lap] = self.time + wait, ends.where(0.0, self._lap + wait)
        updates[self.longest] = self.longest.apply("max", wait)
        is_instant = wait <= ROUNDING * self.longest
        updates[self._stalled] = is_instant.where(self._stalled + 1, 0.0)
        updates[self._events] = ends.where(0.0, self._events + is_event)
        is_impact = is_crossing & (after > 0.0) & self._any(_equals(slot, k) for k in self._offsets)
        margins = copied(equations.edges.outputs, equations.graph, updates)
        is_left = ends & _equals(equations.early, 0.0) & self._any(m < 0.0 for m in margins)
        halts = [
            (self._sticks, Obstacle.STICKS),
            (has_failed, self._outcome),
            (is_impact & (2 * self._stalled >= _MANY_EVENTS), Obstacle.ACCUMULATES),
            (self._stalled >= _MANY_EVENTS, Obstacle.CHATTERS),
            (self._events >= MOST_CROSSINGS, Obstacle.NEVER_RETURNS),
            (is_left, Obstacle.LEFT),
            (
                self._any(updates[line[-1].wait] < math.inf for line in self.lines),
                Obstacle.PILES_UP,
            ),
        ]
        updates[self.stop] = _first(halts, self._zero)
        return ends
