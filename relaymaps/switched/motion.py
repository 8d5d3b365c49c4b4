"""Simulating typed rates that switch: their histories as the entries of `stepping.EventStep`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import islice, pairwise, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation import ComputationError, InputError
from continuation.plugin import (
    HALF_DIGITS,
    Array,
    CompiledSimulator,
    History,
    Node,
    Number,
    OnMap,
    Outcome,
    Parameters,
    Stretch,
    Transition,
    counted,
    number,
    suggestion,
)
from relaymaps.events.neighbours import COINCIDENT
from relaymaps.events.orbit import Orbit, Segment, closed
from relaymaps.events.simulator import MOST_CROSSINGS, EventSimulator, Motion
from relaymaps.events.system import Crossing, Event, State
from relaymaps.switched.stepping import KINDS, EventStep, Obstacle
from relaymaps.switched.system import FlowSystem

if TYPE_CHECKING:
    from relaymaps.switched.flow_map import SwitchedFlow

# A delay line has so many places: the fewest that have been enough. Each costs time in every step.
_ROOMS = [8 * 4**k for k in range(5)]
# Segments are computed so many steps ahead.
_AHEAD = 64
# A start is simulated for these numbers of iterates in turn, until it returns to within this share
# of its size after at most so many.
_RUNS, _RETURNS, _LONGEST_PERIOD = [2**k for k in range(3, 12)], 1e-3, 16
# A run that is moved by this share of the sizes has the events of a corner at one instant still.
_BESIDE = COINCIDENT / 10
_STICKS = "the state would stick to the surface. Sticking after impacts is not computed."
_STOPS: dict[float, Any] = {0: "", Outcome.AT_REST: "rest", Outcome.SINGULAR: "diverged"}
_STOPS[Obstacle.LEFT] = "left"
_WORDS: Mapping[float, str] = {
    Outcome.SINGULAR: "The motion grows without bound, or leaves the domain of the rates.",
    Outcome.TOO_MANY_STEPS: "The motion meets no further event, or is too stiff for this explicit "
    "integrator.",
    Obstacle.LEFT: "At t = {:.6g} the motion has left the `domain`.",
    Obstacle.STICKS: "At t = {:.6g} an impact leaves no speed, and " + _STICKS,
    Obstacle.ACCUMULATES: "At t = {:.6g} impacts accumulate, and " + _STICKS,
    Obstacle.CHATTERS: "At t = {:.6g} the switches chatter: their events accumulate.",
    Obstacle.PILES_UP: f"Crossings pile up: {_ROOMS[-1]:,} lie within one delay at t = {{:.6g}}. "
    "The relay chatters; give it hysteresis.",
    Obstacle.NEVER_RETURNS: f"Up to t = {{:.6g}}, {MOST_CROSSINGS:,} events have come without an "
    "end of the period or a return to the section. The switches may chatter.",
}


class FlowSimulator(EventSimulator, CompiledSimulator):
    """An iterate is a period of the forcing, or a return to the section.

    A history is {"state": the state at t = 0, and before}. Or else its "state" ends with the time,
    if there is a forcing, and it has the "mode" and, for each delay line, its "crossings": the time
    and the two sides of each. A run adds the `EventStep`'s "contacts", "section", "longest" and
    "time".
    """

    map: SwitchedFlow

    def __init__(self, map: SwitchedFlow, p: Parameters) -> None:
        self.map, self.p, self.equations = map, p, map.equations
        self.clock = "" if map.equations.is_forced else "t"

    def step(self, entries: int) -> EventStep:
        steps = (self.map.step(room) for room in _ROOMS)
        roomy = (step for step in steps if len(step.transition.updates) >= entries)
        return next(roomy, None) or self.map.step(_ROOMS[-1])

    def transition(self, entries: int) -> Transition:
        return self.step(entries).transition

    def constants(self, p: Mapping[str, Number]) -> dict[Node, Number]:
        values = enumerate(self.equations.typed_values(p))
        return {self.equations.graph.parameter(k): v for k, v in values} | {self.equations.early: 0}

    def packed(self, histories: Sequence[History], p: Mapping[str, Number]) -> Array:
        equations, values = self.equations, self.equations.typed_values(p)
        pending = max((len(c) for h in histories for c in h.get("crossings", ())), default=0)
        step = self.map.step(next(room for room in _ROOMS if room > pending))
        x = np.zeros((len(step.transition.updates), len(histories)))
        entries = dict(zip(step.transition.updates, x, strict=True))
        unknown = *equations.mode, *(node for line in step.lines for some in line for node in some)
        x[step.transition.places(unknown)] = math.nan
        entries[step.may_jump][:], entries[step.section][:] = 1.0, step.no_section
        for run, history in enumerate(histories):
            given = [*zip(equations.state, history["state"], strict=False)]
            for key in history.keys() & step.kept:
                given += zip(step.kept[key], np.ravel(history[key]), strict=True)
            for line, crossings in zip(step.lines, history.get("crossings", ()), strict=False):
                for (wait, side), (time, _, after) in zip(line, crossings, strict=False):
                    given += (wait, time), (side, after)
            for entry, value in given:
                entries[entry][run] = value
        state = np.array([entries[entry] for entry in equations.state])
        sides = equations.resting_mode.steps(state, [*values, *[0.0] * len(equations.mode), 0.0])
        for entry, side in zip(equations.mode, sides, strict=True):
            np.copyto(entries[entry], side, where=np.isnan(entries[entry]))
        for line, delay in zip(step.lines, equations.settings_at(values)[1:], strict=False):
            for wait, _ in line:
                entries[wait][:] = np.maximum(entries[wait] + delay, 0.0)
        for variable in equations.typed.variables:
            entries[step.sizes[variable]][:] = np.abs(entries[variable])
        return x

    def unpacked(self, column: Array, p: Parameters) -> Stretch:
        step, equations = self.step(len(column)), self.equations
        entries = dict(zip(step.transition.updates, column.tolist(), strict=False))
        start = _beginning(step, entries, equations.settings_at(equations.typed_values(p))[1:])
        kept = {key: [entries[node] for node in nodes] for key, nodes in step.kept.items()}
        code = entries[step.stop]
        stop, note = _STOPS.get(code, "undecided"), _WORDS.get(code, "").format(start.begins)
        if stop == "rest":
            note = self._resting(start, [entries[step.sizes[x]] for x in equations.state], p)
        return Stretch({}, {**kept, **_history(start)}, stop, note)

    def _resting(self, end: Segment, sizes: Sequence[float], p: Parameters) -> str:
        """Words that are the same for all runs to one equilibrium, or to one family of them."""
        system, state = self.map.system(p), np.array(end.start)
        matrix = system.field.velocity.jacobian(end.start, system.at(end.mode))[1]
        matrix *= [size or 1.0 for size in sizes]
        if not np.abs(np.linalg.det(matrix)) > HALF_DIGITS * np.abs(matrix).max(axis=1).prod():
            return "The motion comes to rest. Its equilibria are not isolated, nor told apart."
        values = np.where(np.abs(state) > HALF_DIGITS * np.array(sizes), state, 0.0)
        place = ", ".join(map("{} = {:.6g}".format, self.equations.names, values))
        return f"The motion comes to rest at {place}."

    def word(self, letters: Sequence[float]) -> str:
        return self.equations.formulas.word(letters)

    def checked(self, history: History) -> History:
        keys, size = ["state", "crossings", *self.step(0).kept], len(self.equations.names)
        for key in history.keys() - set(keys):
            raise InputError(f"`history` has no key {key!r}. {suggestion(key, keys)}")
        state = np.ravel(history.get("state", [])).tolist()
        state = [number(value, "Each entry of `state`") for value in state]
        if history.keys() == {"state"} and len(state) == size:
            return {"state": state}
        lengths = len(self.equations.state), len(self.equations.lines)
        try:
            if (len(state), len(history["crossings"])) != lengths:
                raise ValueError("it is of another system")
            return self.unpacked(self.packed([history], self.p)[:, 0], self.p).final
        except (KeyError, TypeError, ValueError, StopIteration) as error:
            raise InputError(
                f"`history` must hold only a `state` of {size} numbers, which is then also the "
                "state before t = 0; or else be the `final` of an earlier run."
            ) from error

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        if start is None or not start.map.constraints or len(start.state) < len(start.map.state):
            state = np.array(self.map.default_state) if start is None else start.state
            return {"state": (state * (1 + distance * random.normal(size=len(state)))).tolist()}
        return self._timed(_history(self._segment_near(start, distance, random)), 0.0)

    def beside(self, orbit: Orbit) -> Iterator[tuple[Orbit, float]]:
        """An orbit at a corner in the orders of two runs that pass it on either side.

        They set out from the middle of its longest segment, where no events are changing places.
        Each comes with the time at which that segment begins.
        """
        system, size = self.map.system(self.p), len(self.equations.names)
        first = max(orbit.segments, key=lambda segment: segment.duration)
        half = first.duration / 2
        middle = system.flow(first.start, first.mode, half)
        sizes = np.abs([middle, *(segment.end for segment in orbit.segments)]).max(axis=0)
        move = _BESIDE * sizes[:size] * np.random.default_rng(0).normal(size=size)
        for side in (1, -1):
            history = _history(first._replace(start=middle, now=first.now + half))
            history["state"][:size] = (middle[:size] + side * move).tolist()
            with suppress(ComputationError, ArithmeticError):
                run = self.motion(self._timed(history, first.begins + half)).segments()
                head, rest = next(run), takewhile(lambda s: s.ends < orbit.span, run)
                step = [first._replace(duration=head.duration + half, event=head.event), *rest]
                yield closed(system, step, orbit.order.symmetric), first.begins

    def _timed(self, history: dict[str, Any], time: float) -> History:
        """For a history at this time of an orbit, on which the clock may tick early."""
        if self.equations.is_forced:
            system = self.map.system(self.p)
            history["state"][-1] = (time / system.period - system.early) % 1 * system.period
            history["mode"][len(system.switching.switches) - 1] = 0
        return history

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        if box is None:
            raise InputError("A census of a switched system needs a `box` of states to start from.")
        return {"state": [random.uniform(min(pair), max(pair)) for pair in box]}

    def motion(self, history: History) -> FlowMotion:
        return FlowMotion(self, history)

    @cached_property
    def _reflecting(self) -> FlowSimulator:
        """That of the same equations with the symmetry that they have at these parameters."""
        return FlowSimulator(self.map.with_symmetry(self.p), self.p)

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        if found := self._reflecting.true_orbit_near(self._reflecting.motion(history), period):
            return OnMap(*found[0]), found[1]
        raise ComputationError("the run has not settled")

    def settled(self, state: State, iterate: int) -> OnMap:
        """The orbit on which a run settles; or failing that, the shortest that it passes near."""
        periods = range(1, _LONGEST_PERIOD + 1) if iterate == 1 else [iterate]
        motion, unstable = self._reflecting.motion({"state": state}), []
        iterates = (motion.column[:, None] for _ in motion.segments() if motion.is_iterate)
        wanted = f"of {iterate} iterates" if iterate > 1 else f"of up to {_LONGEST_PERIOD} iterates"
        cause = (
            f"comes near no periodic orbit {wanted}. Try another `start`, or begin at parameters "
            "at which a simulation is periodic."
        )
        try:
            for count in counted(_RUNS):
                points, is_last = (
                    list(islice(iterates, max(count, 2 * iterate))),
                    count == _RUNS[-1],
                )
                for period in (k for k in periods if k < len(points)):
                    if is_last or self.distances(points[-1 - period], points[-1]) < _RETURNS:
                        found = self._reflecting.true_orbit_near(copy(motion), period)
                        if found and found[1] * (1 + found[0].map.symmetric) >= iterate:
                            if found[0].largest_multiplier(self.p) <= 1:
                                return OnMap(*found[0])
                            unstable.append(OnMap(*found[0]))
                            break
                        if not is_last:
                            break
        except ComputationError as error:
            cause = f"leads to no periodic orbit. {error} Try another `start`."
        if not unstable:
            raise ComputationError(f"The run from `start` {cause}")
        return unstable[0]


class FlowMotion(Motion):
    """One run, on the clock of the system's orbits. `column` holds its entries."""

    system: FlowSystem

    def __init__(self, simulator: FlowSimulator, history: History) -> None:
        self.simulator, self.system = simulator, simulator.map.system(simulator.p)
        self.column = simulator.packed([history], simulator.p)[:, 0]
        system, equations = self.system, simulator.equations
        if equations.is_forced:
            nodes = equations.state[-1], equations.mode[len(system.switching.switches) - 1]
            phase, side = simulator.transition(0).places(nodes)
            time = self.column[phase] + system.early * system.period
            ticks, self.column[phase] = divmod(time, system.period / (1 + system.has_halves))
            self.column[side] = (-1) ** int(ticks % 2) * system.has_halves

    def segments(self) -> Iterator[Segment]:
        simulator, system, start = self.simulator, self.system, None
        constants = simulator.constants(simulator.p) | {simulator.equations.early: system.early}
        while True:
            step = simulator.step(len(self.column) + bool(self.column[0] == Obstacle.PILES_UP))
            entries = dict.fromkeys(step.transition.updates, math.nan)
            if self.column[0] and len(entries) == len(self.column):
                raise ComputationError(simulator.unpacked(self.column, simulator.p).note)
            entries |= zip(entries, [0.0, *self.column[1:].tolist()], strict=False)
            end = step.recorder.run(constants | entries, _AHEAD, is_brief=True)
            for row in end.recorded[: end.steps[0], :, 0]:
                is_iterate, kind, slot, wait, *rest = row.tolist()
                first = _beginning(step, entries, system.delays)
                start = start or first
                start = start._replace(mode=first.mode, duration=start.duration + wait)
                self.column, self.is_iterate = row[-len(entries) :], bool(is_iterate)
                entries = dict(zip(entries, rest[-len(entries) :], strict=True))
                if kind and entries[step.stop] in (0, Obstacle.PILES_UP):
                    slot = int(slot)
                    sides = start.mode[slot], int(entries[simulator.equations.mode[slot]])
                    crossing = Crossing.between(*sides, system.equations.sources[slot])
                    crossing = crossing if any(sides) else Crossing(0, 0, slot)  # a tick
                    event = Event(KINDS[int(kind)], crossing, slot)
                    yield start._replace(end=rest[: -len(entries)], event=event)
                    start = None


def _beginning(step: EventStep, entries: Mapping[Node, float], delays: Sequence[float]) -> Segment:
    """A segment of no length that begins with these entries."""
    equations, pending = step.equations, []
    state, mode = [entries[x] for x in equations.state], [int(entries[m]) for m in equations.mode]
    first = len(step.switching.switches)
    for k, line in enumerate(step.lines):
        used = [place for place in line if not math.isnan(entries.get(place.wait, math.nan))]
        sides = [mode[first + k], *(int(entries[place.side]) for place in used)]
        crossings = (Crossing.between(a, b, equations.lines[k]) for a, b in pairwise(sides))
        times = (entries[place.wait] - delays[k] for place in used)
        pending.append(tuple(zip(times, crossings, strict=True)))
    nothing = Event("", Crossing(0), 0)
    return Segment(state, tuple(mode), entries[step.time], 0.0, state, nothing, tuple(pending), 0.0)


def _history(start: Segment) -> dict[str, Any]:
    lines = [[[t - start.now, c.before, c.after] for t, c in line] for line in start.pending]
    return {"state": list(map(float, start.start)), "mode": list(start.mode), "crossings": lines}
