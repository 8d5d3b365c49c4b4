"""The map of typed rates that switch: an event map whose order of events comes from a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import groupby, islice
from operator import itemgetter
from types import MappingProxyType
from typing import Any

import numpy as np

from continuation import InputError, Map
from continuation.plugin import Array, Number, OnMap, Parameters, Successor, value_of
from relaymaps.events.event_map import EventLinearization, EventMap
from relaymaps.events.neighbours import COINCIDENT
from relaymaps.events.orbit import Orbit, Order, Segment, segment_at
from relaymaps.events.system import Crossing, Event, Mirror, Mode, State
from relaymaps.switched import structure
from relaymaps.switched.equations import SwitchedRates
from relaymaps.switched.motion import FlowSimulator
from relaymaps.switched.return_map import ReturnMap
from relaymaps.switched.stepping import EventStep, rank
from relaymaps.switched.structure import Symmetry
from relaymaps.switched.system import FlowSystem, turning_times

_STATISTICS = ("min", "max", "mean")
# A longer order of events is described by its length.
_MOST_SHOWN = 8


class _SectionLinearization(EventLinearization):
    def listed(self, multipliers: Array) -> Array:
        """Without the zero that comes from holding the whole state on a section."""
        return np.delete(multipliers, np.abs(multipliers).argmin())


class SwitchedFlow(EventMap[Orbit]):
    """Differential equations with switches, delays, forcing, resets and sliding, as a map.

    A run from `start` gives the order of the events. The map composes the flows between them, and
    at a corner it hands over to the map of the next order.

    Parameters
    ----------
    state
        The names of the variables.
    rates
        The derivative of each by the time t, as a formula. `sign`, `heaviside`, `if`, `abs`, `min`,
        `max`, `floor`, `mod` and `relay(u, h)` are switches. A delayed value, x(t - tau), may stand
        in a switch's condition. An undelayed switch slides by Filippov's rule.
    define
        Named parts of the formulas. Each may use those before it.
    period
        That of the forcing, as a number or a formula in the parameters. The map then goes from
        t = 0 through whole periods.
    section
        For a system with no forcing, a formula at whose rises through zero the orbit is cut. By
        default it is cut at one of its own events.
    resets
        Tables such as ``{"when": "x < 0", "set": {"v": "-e*v"}}``. Each is applied as its
        condition becomes true.
    nodes, observe
        As in `continuation.Equations`.
    domain, symbols
        The same. They apply to the state at t = 0, or on the section.
    order
        Not for a user to give: each stored point keeps its order of events there.

    Examples
    --------
    >>> import continuation as ct
    >>> relay = SwitchedFlow(["x"], ["-sign(x(t - tau))"])
    >>> branch = ct.follow(relay, {"tau": 1}, {"tau": (1, 2)}, start=[0.5])
    >>> round(float(branch["period"][-1]), 9)
    8.0
    """

    parameters: Sequence[str]
    extra_parameters = True
    all_phases = True
    boundary_types = MappingProxyType({"CC": "corner collision", "GR": "grazing", "SL": "sliding"})

    def __init__(
        self,
        state: Sequence[str],
        rates: Sequence[str],
        define: Mapping[str, str] | None = None,
        *,
        period: float | str | None = None,
        section: str | None = None,
        resets: Sequence[Mapping[str, Any]] | None = None,
        nodes: int | None = None,
        observe: Mapping[str, str] | None = None,
        domain: Sequence[str] | None = None,
        symbols: Mapping[str, str] | None = None,
        order: Mapping[str, Any] | None = None,
    ) -> None:
        given: dict[str, Any] = {"state": state, "rates": rates, "define": define, "period": period}
        given |= {"section": section, "resets": resets, "nodes": nodes, "observe": observe}
        given |= {"domain": domain, "symbols": symbols}
        self._given: dict[str, Any] = {key: v for key, v in given.items() if v is not None}
        self.equations = equations = SwitchedRates(**self._given)
        with np.errstate(all="ignore"):
            self.switching = structure.switching_of(equations)
        self.state, self.parameters = equations.names, equations.parameters
        is_early = self.switching.is_idle(len(self.switching.switches) - 1)  # see `FlowSystem`
        self._coordinates = [name + "_early" * is_early for name in equations.names]
        #: Small, and on no line of symmetry.
        self.default_state = [0.1 / (k + 1) ** 0.5 for k in range(len(self.state))]
        #: The variables and the observed formulas.
        self.followed = (*equations.names, *equations.typed.observed)
        statistics = [f"{kind}_{name}" for name in self.followed for kind in _STATISTICS]
        self._word = ["symbols"] * len(equations.letter.outputs)
        self._columns = (*self.followed, *self._word, "period", "events", *statistics)
        self.observable_names = self._columns
        #: The step of a motion, for each number of places in a delay line.
        self.step = cache(self._step)
        self._linearization = EventLinearization if equations.is_forced else _SectionLinearization
        self._symmetry: Symmetry | None = None
        self._systems = lru_cache(8)(self._system)
        if order is not None:
            try:
                self._restore(order)
            except (TypeError, KeyError, ValueError, IndexError) as error:
                raise InputError("The order of events is found for you. Drop `order`.") from error

    # ---- The same equations with a symmetry or an order, and how those are stored

    def _reflect(self, symmetry: Symmetry) -> None:
        self._symmetry, self.switching = symmetry, replace(self.switching, mirror=symmetry.mirror)
        self._systems = lru_cache(8)(self._system)

    def with_symmetry(self, p: Parameters) -> SwitchedFlow:
        """With the reflection that the equations have at these parameters, if they have one."""
        other, found = copy(self), structure.symmetries(self.system(p))
        with np.errstate(all="ignore"):
            if not self.has_symmetry(p) and (symmetry := next(found, None)):
                other._reflect(symmetry)
        return other

    def with_order(self, order: Order, anchor: int) -> SwitchedFlow:
        other = copy(self)
        EventMap.__init__(other, order, self._coordinates)
        return other

    def options(self) -> Mapping[str, Any]:
        if not self.constraints:
            return self._given
        order = {k: getattr(self.order, k) for k in ("events", "mode", "pending", "symmetric")}
        return {**self._given, "order": {**order, "symmetry": self._symmetry}}

    def _restore(self, data: Mapping[str, Any]) -> None:
        if data["symmetry"]:
            signs, mirror = data["symmetry"]
            self._reflect(Symmetry(tuple(signs), Mirror(*map(tuple, mirror))))
        events = tuple(Event(kind, Crossing(*c), slot) for kind, c, slot in data["events"])
        pending = tuple(tuple(Crossing(*c) for c in line) for line in data["pending"])
        order = Order(self.switching, events, tuple(data["mode"]), pending, data["symmetric"])
        if not order.closes:
            raise ValueError("the events do not repeat")
        super().__init__(order, self._coordinates)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.options()), ()

    # ---- What the event engine asks

    def _step(self, room: int) -> EventStep:
        equations, field = self.equations, self.equations.field(self.switching.sliding)
        nodes = *equations.typed.variables, *field.observed.outputs, *equations.letter.outputs
        shown = dict(zip([*self.followed, *self._word], nodes, strict=True))
        return EventStep(field, self.switching, shown, False, room)

    def _system(self, *values: float) -> FlowSystem:
        signs = self._symmetry.signs if self._symmetry else ()
        return FlowSystem(self.equations, self.switching, signs, values)

    def system(self, p: Parameters) -> FlowSystem:
        values = self.equations.typed_values(p)
        is_plain = all(isinstance(value, float | int) for value in values)
        return self._systems(*map(float, values)) if is_plain else self._system(*values)

    def composed(self, x: Sequence[Number], p: Parameters) -> Orbit:
        if not self.constraints:
            raise InputError(
                "A switched system has no map until a run has shown the order of its events. Give "
                "`start` and no `box`, or start `from` a simulation."
            )
        system, order = self.system(p), self.order
        state = [*x[: self._free], *[0.0] * self.equations.is_forced]
        # Nothing else would draw a state that slides for ever to its surface.
        sliding = [k for k in self.switching.sliding if not order.mode[k]]
        if sliding and all(event.slot not in sliding for event in order.events):
            state = system.field.projection(state, system.at(order.mode))
        pending = order.timed(x[self._free : -self.constraints])
        return Orbit(system, order, state, pending, x[-self.constraints :])

    def coordinates(self, state: State) -> State:
        return state[: len(self.equations.names)]

    def anchors(self, segments: Sequence[Segment]) -> list[int]:
        crossings = {k: s.event.crossing for k, s in enumerate(segments) if s.event.kind == "Z"}
        if self.equations.is_forced:
            clock = len(self.switching.switches) - 1
            return [k for k, c in crossings.items() if c.switch == clock and c.rising >= 0]
        section = self.equations.section
        given = [k for k, c in crossings.items() if (c.switch, c.rising) == section and c.before]
        best = max(crossings.values(), key=partial(rank, self.switching))
        return given or [k for k, crossing in crossings.items() if crossing == best]

    def has_symmetry(self, p: Parameters) -> bool:
        system = self.system(p)
        if self._symmetry and system.is_symmetric is None:
            with np.errstate(all="ignore"):
                system.is_symmetric = structure.holds(system, self._symmetry)
        return bool(system.is_symmetric)

    def commute(self, k: int) -> bool:
        order, k = self.order.repeated(3), k + len(self.order.events)
        first = max(j for j in range(k) if order.events[j].kind != "J")
        jumps = next(groupby(order.events[k + 1 :], key=lambda e: e.kind == "J"), (False, ()))
        second = [order.events[k], *(jumps[1] if jumps[0] else ())]
        system = structure.generic(self.equations, self.switching)
        with np.errstate(all="ignore"):
            return structure.commute(system, order.events[first:k], second, order.stages[first][0])

    def orders_of_runs(self, orbit: Orbit, p: Parameters) -> Iterator[tuple[Orbit, float]]:
        """Resets can undo each other, as a latch's do, on longer paths than a `Corner` tries."""
        has_resets = any(switch.resets for switch in self.switching.switches)
        return self.simulator(p).beside(orbit) if has_resets else iter(())

    def limits(self, orbit: Orbit, plain: Orbit) -> Mapping[str, Number]:
        """The margins of the `domain`, each at the point of the map at which it is least."""
        names, edges = self.equations.formulas.domain, self.equations.edges
        assert isinstance(orbit.system, FlowSystem)
        returns = self._returns(orbit) if names else ()
        rows = [edges(x, orbit.system.at(mode)) for _, x, mode in returns]
        return {name: min((row[k] for row in rows), key=value_of) for k, name in enumerate(names)}

    def boundary_type(self, names: Sequence[str]) -> str:
        if set(names) & set(self.equations.formulas.domain):
            return "BC"
        return super().boundary_type(names).replace("END", "GR")

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        yield from super().successors(x, p, names)
        orbit = self.orbit(x, p)
        *others, longest = sorted(orbit.segments, key=lambda segment: segment.duration)
        all_die = all(segment.duration < COINCIDENT * orbit.span for segment in others)
        if all_die and not self.equations.is_forced and (other := self._marked(orbit, longest, p)):
            map, state = self.recut(other, 0.0)
            yield from [] if map.shorter(state, p) else [Successor(map, state)]

    def _marked(self, orbit: Orbit, segment: Segment, p: Parameters) -> Orbit | None:
        """The orbit that is all one segment, with the first variable's extrema as its events."""
        system, marker = self.system(p), len(self.switching.switches) - 1
        start, mode, begins, duration, *_ = segment
        path = system.solution(mode, duration, *start)
        times = turning_times(path, [0])
        times = [time for time in times if COINCIDENT < time / duration < 1 - COINCIDENT]
        # A period has an even number of them, and half a symmetric one an odd number.
        times += [duration] * (len(times) % 2 != self.symmetric)
        if mode[marker] or not times:
            return None
        rate = system.velocity(system.flow(start, mode, times[0] / 2), mode)[0]
        sides = [(1 if rate > 0 else -1) * (-1) ** k for k in range(len(times))]
        events = tuple(Event("Z", Crossing(-side, 0, marker), marker) for side in sides)
        mode, empty = (*mode[:marker], sides[0], *mode[marker + 1 :]), ((),) * len(system.delays)
        order = Order(self.switching, events, mode, empty, self.symmetric)
        state = orbit.state_at(begins + times[-1] - duration)
        waits = np.diff(times, prepend=times[-1] - duration).tolist()
        return Orbit(system, order, state, empty, waits) if order.closes else None

    # ---- What the framework asks

    @cached_property
    def capabilities(self) -> Any:
        return super().capabilities._replace(observes_orbits=True)

    def check(self, p: Parameters) -> None:
        if self.angles:
            raise InputError(
                "Rates that switch take no `angles`. Keep an angle within its turn by a reset."
            )
        self.equations.check(p)

    def start(self, p: Parameters) -> OnMap:
        return self.simulator(p).settled(self.default_state, 1)

    def start_from(self, x: Array, p: Parameters, iterate: int) -> OnMap | None:
        is_orbit = self.constraints and len(x) == len(self.state)
        return None if is_orbit else self.simulator(p).settled(x.tolist(), iterate)

    def simulator(self, p: Parameters) -> FlowSimulator:
        return FlowSimulator(self, p)

    def _symbols(self) -> list[str]:
        """Of a period's events, without the clock's."""
        events, switches = self.order.repeated(1 + self.symmetric).events, self.switching.switches
        return [
            self.switching.symbol(e) for e in events if switches[e.crossing.switch].kind != "clock"
        ]

    def describe(self) -> str:
        text = f"[{', '.join(symbols := self._symbols())}]"
        return text if 0 < len(symbols) <= _MOST_SHOWN else f"{len(symbols)} events"

    def _returns(self, orbit: Orbit) -> Iterator[tuple[float, State, Mode]]:
        """The time, the state and the mode at each t = 0 of the forcing, or on the section."""
        system, segments = orbit.system, orbit.full_period
        assert isinstance(system, FlowSystem)
        for k in [0, *(k + 1 for k in self.anchors(segments)[:-1])]:
            time = segments[k].begins + system.early * system.period
            start, mode, begins, *_ = segment_at(segments, time) if system.early else segments[k]
            state = system.flow(start, mode, time - begins) if system.early else start
            yield segments[k].begins, state, mode

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        """On the map that takes whichever events come."""
        system, simulator = self.system(p), FlowSimulator(self, p)
        states = [np.array(self.coordinates(y)) for _, y, _ in self._returns(self.orbit(x, p))]
        bands = map(system.band, range(len(self.switching.switches)))
        if self.equations.is_forced and not (system.delays or any(bands)):
            return ReturnMap(self._given, {}, 1), states
        # A run along the orbit shows what its history holds on the section.
        start = {**simulator.near(OnMap(self, x), 0.0, np.random.default_rng(0))}
        if not self.equations.is_forced:
            start["section"] = [rank(self.switching, self.order.section.crossing)]
        final = simulator.advance(start, 1, 0).final
        memory = {key: final[key] for key in ("mode", "crossings", "contacts", "section")}
        other = ReturnMap(self._given, memory, len(states))
        entries, used = other.entries(np.array(final["state"])[:, None], p)
        return other, [entries[simulator.transition(len(entries)).continuous[used], 0]]

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        orbit, system, size = self.orbit(x, p), self.system(p), len(self.equations.names)
        # The second half is integrated only for observed formulas, which need not be symmetric.
        is_reflected = self.symmetric and len(self.followed) == size
        segments = orbit.segments if is_reflected else orbit.full_period
        paths = [system.solution(s.mode, s.duration, *s.start) for s in segments if s.duration > 0]
        first = len(self.equations.state)
        columns = [*range(size), *range(first, first + len(self.followed) - size)]
        lengths = [np.diff(path.times) for path in paths] * (1 + is_reflected)
        times = np.cumsum(np.concatenate([[0.0], *lengths]))
        steps = np.concatenate([path.coefficients[:, columns] for path in paths])
        if is_reflected:
            steps = np.concatenate([steps, steps * np.array(system.signs)[:size, None]])
        whole = paths[0]._replace(times=times, coefficients=steps)
        returns, letters = [item[1:] for item in self._returns(orbit)], self.equations.letter
        indices = [k for state, mode in returns for k in letters.step(state, system.at(mode))]
        words = [self.equations.formulas.word(indices)] if indices else []
        statistics = np.array([*whole.extremes(), whole.means()]).T.ravel().tolist()
        row = system.reported(*returns[0]) + words
        row += float(orbit.period), " ".join(self._symbols()), *statistics
        return dict(zip(self._columns, row, strict=True))

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """The state at each return to the section, if the orbit has several."""
        returns = self._returns(self.orbit(x, p))
        rows = np.array([self.system(p).reported(state, mode) for _, state, mode in returns])
        return dict(zip(self.followed, rows.T, strict=True)) if len(rows) > 1 else {}

    def jumps(self, x: Array, p: Parameters) -> Mapping[str, list[float]]:
        can_jump = self.equations.typed.observed or any(s.resets for s in self.switching.switches)
        if not (self.equations.is_forced and can_jump):
            return {}
        system, segments = self.system(p), self.orbit(x, p).full_period
        before = np.array([system.reported(s.end, s.mode) for s in segments])
        after = np.roll([system.reported(s.start, s.mode) for s in segments], -1, axis=0)
        is_jump = np.abs(after - before) > COINCIDENT * np.abs(before).max(axis=0)
        # What comes with the tick is at the end of a period, whichever way it is rounded.
        times = np.array([segment.ends for segment in segments])
        phases = (times / system.period - system.early - COINCIDENT) % 1
        columns = zip(self.followed, is_jump.T, strict=True)
        return {name: phases[which].tolist() for name, which in columns if which.any()}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """One period from t = 0 or the section. An event has its symbol in `event`."""
        orbit, system = self.orbit(x, p), self.system(p)
        early = system.early * system.period
        returns = [(t, "", True, *system.reported(y, m)) for t, y, m in self._returns(orbit)]
        rows = returns[:1]
        for time, state, mode, event in islice(orbit.sampled(), 1, None):
            time += orbit.period * (time < early) - early
            rows.append((time, "" if "T" in event else event, False, *system.reported(state, mode)))
        # A later return comes after the rows of its time, which lead up to any reset there.
        rows = [*sorted(rows + returns[1:], key=itemgetter(0)), (orbit.period, *rows[0][1:])]
        names = "t", "event", "on_section", *self.followed
        columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
        return {name: columns[name] for name in ("t", *self.followed, "event", "on_section")}

    def shorter(self, x: Array, p: Parameters) -> tuple[EventMap[Orbit], int] | None:
        if (found := super().shorter(x, p)) is None:
            return None
        count = len(found[0].order.events)
        return found[0], max(sum(k < count for k in self.anchors(self.orbit(x, p).segments)), 1)
