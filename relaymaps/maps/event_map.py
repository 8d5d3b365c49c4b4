"""The return map of any symbol sequence, for any plant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from continuation import Map
from continuation.plugin import (
    EPSILON,
    Array,
    Linearization,
    Number,
    OnMap,
    Parameters,
    Successor,
    value_of,
    values_of,
)
from relaymaps.events import conditions
from relaymaps.events.conditions import Way, crossing_conditions
from relaymaps.events.neighbours import Timed, neighbouring_orbits
from relaymaps.events.orbit import AXIS_LABELS, OBSERVABLES, Orbit
from relaymaps.events.symbols import Pattern
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay

# Intervals and states that agree to these shares belong to a repetition of a shorter orbit.
_SAME_INTERVAL, _SAME_STATE = 1e-7, 1e-5
# An unstable pole that grows by more e-folds between crossings lets rounding decide the orbit.
_LARGEST_GROWTH = 18
# Rounding may make a boundary function negative by this share of its unit.
_ON_BOUNDARY = 1e-12
# A neighbouring sequence that misses a level by more, in amplitudes, is not worth solving for.
_NEAR_LEVEL = 1e-4
# The flow rounds each state by a share of the largest, in the plant's units. So one that happens
# to be small where it is sampled is given this share of that size.
_SMALLEST_STATE = 0.1
# A longer sequence is described by its length.
_MOST_SHOWN = 4


class _EventLinearization(Linearization):
    map: EventMap

    @cached_property
    def noise(self) -> float:
        """Next to a tangency, the crossing's time and with it its slope lose their digits."""
        orbit = self.map.orbit(self.x, self.p)
        return super().noise + EPSILON / max(orbit.time_to_tangency / orbit.span, EPSILON) ** 2


class EventMap(Map):
    """A step through `pattern`: a full period, or half a symmetric one and the mirror image.

    See `Orbit` for the state. A subclass says what the plant and the relay are.
    """

    axis_labels: Mapping[str, str] = AXIS_LABELS
    observable_names: Sequence[str] = OBSERVABLES
    main_observable = "x_H"
    all_phases = False
    boundary_types = conditions.BOUNDARY_TYPES

    def __init__(self, pattern: Pattern, order: int) -> None:
        self.pattern = pattern
        self.symmetric = pattern.symmetric
        self.constraints = len(pattern.lags)
        self._free = order - 1
        self.state = (
            *(f"state_{k}" for k in range(2, order + 1)),
            *(f"T_{k}" for k in range(1, pattern.section - pattern.oldest + 1)),
            *(f"z_{k}" for k in range(1, self.constraints + 1)),
        )

    def plant(self, p: Parameters) -> Plant:
        raise NotImplementedError

    def relay(self, p: Parameters) -> Relay:
        raise NotImplementedError

    def with_pattern(self, pattern: Pattern) -> EventMap:
        """The same loop with another order of events."""
        raise NotImplementedError

    def accepts(self, pattern: Pattern) -> bool:
        """Whether an orbit with this order of events is the one that was asked for."""
        return pattern == self.pattern

    def orbit(self, x: Array, p: Parameters) -> Orbit:
        return Orbit(self.plant(p), self.relay(p), self.pattern, x.tolist())

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        orbit = self.orbit(x, p)
        self.require_defined(orbit)
        return [*orbit.returned, *crossing_conditions(orbit)]

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        local = _EventLinearization(self.derivatives, x, p, varied, sizes, self.constraints)
        local.image, columns = self.derivatives.first(x, p, varied, sizes)
        local.map, local.matrix, local.by_parameter = self, *np.hsplit(columns, [len(x)])
        return local

    def require_defined(self, orbit: Orbit) -> None:
        """Raise ArithmeticError, with the reason, where the equations no longer fix an orbit."""
        if orbit.plant.growth * value_of(orbit.span) > _LARGEST_GROWTH * self.constraints:
            raise ArithmeticError("the unstable plant magnifies rounding too much over one period")

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return self.orbit(x, p).observables()

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """Every H like the first; and those of the mirror image, if that is an orbit too."""
        orbit, first = self.orbit(x, p), self.pattern.crossings[0]
        signs = {first: 1, first.mirrored: -1} if orbit.relay.is_symmetric else {first: 1}
        switches = [
            signs[leg.event.crossing]
            * np.array([leg.end[0], orbit.plant.companion(leg.end, leg.drive)])
            for leg in orbit.legs
            if leg.event.kind == "H" and leg.event.crossing in signs
        ]
        return dict(zip(("x_H", "y_H"), np.array(switches).T, strict=True)) if switches[1:] else {}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return self.orbit(x, p).trajectory()

    def describe(self) -> str:
        pattern = self.pattern
        # A dead zone doubles the symbols of the simplest orbits.
        if len(pattern.symbols) <= _MOST_SHOWN * len(
            {edge for _, edge in pattern.full_period.crossings}
        ):
            return pattern.label
        return f"{len(pattern.symbols)} symbols, nu {pattern.nu}"

    def sizes(self, x: Array, p: Parameters) -> Array:
        orbit = self.orbit(x, p)
        states = [leg.end for leg in orbit.legs]
        states += [orbit.plant.flow(leg.start, leg.drive, leg.duration / 2) for leg in orbit.legs]
        sizes = np.full(len(x), abs(orbit.span) / self.constraints)
        units = orbit.plant.units
        largest = np.abs(np.array(states, dtype=float)).max(axis=0) / units
        sizes[: self._free] = (np.maximum(largest, _SMALLEST_STATE * largest.max()) * units)[1:]
        return sizes

    # Where the order of events changes

    @cached_property
    def _ways(self) -> dict[str, Way]:
        return conditions.ways_of(self.pattern)

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        orbit = plain = self.orbit(x, p)
        if x.dtype == object or not all(isinstance(value, float) for value in p.values()):
            plain = self.orbit(values_of(x), {name: value_of(value) for name, value in p.items()})
        margins = conditions.margins(orbit, plain, list(self._ways.values()))
        # The limits come first: one that is reached gives the reason, whatever vanishes with it.
        return {**self.limits(orbit, plain), **dict(zip(self._ways, margins, strict=True))}

    def limits(self, orbit: Orbit, plain: Orbit) -> Mapping[str, Number]:
        """Boundary functions at which no orbit goes on, each named by its reason."""
        return {}

    def is_true_orbit(self, x: Array, p: Parameters) -> bool:
        """Whether the events come in their order, and no crossing is skipped between them."""
        orbit, ways = self.orbit(x, p), list(self._ways.values())
        shortest = min(leg.duration for leg in orbit.legs)
        if not (orbit.span > 0 and shortest >= -_ON_BOUNDARY * orbit.span and orbit.amplitude > 0):
            return False
        margins = np.divide(
            conditions.margins(orbit, orbit, ways), conditions.margin_units(orbit, ways)
        )
        return bool(min(*margins, *self.limits(orbit, orbit).values()) > -_ON_BOUNDARY)

    def boundary_type(self, names: Sequence[str]) -> str:
        if not all(name in self._ways for name in names):
            return ""
        return conditions.boundary_type(self.pattern, [self._ways[name] for name in names])

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.boundary_type(names) in ("END", ""):
            return
        orbit, touches = self.orbit(x, p), []
        for kind, k, crossing in (self._ways[name] for name in names):
            leg = orbit.legs[k]
            if kind == "corner":
                touches.append(Timed(leg.begins + leg.duration, crossing))
            elif kind == "graze" and (dips := orbit.dips(k, crossing)):
                _, j, time, _ = min(dips)
                touches.append(Timed(orbit.legs[j].begins + time, crossing))
        # Most orders of coinciding events miss a level outright, which is cheap to see.
        slack = _NEAR_LEVEL * orbit.amplitude
        for pattern, state in neighbouring_orbits(orbit, touches):
            other = Orbit(orbit.plant, orbit.relay, pattern, state.tolist())
            if all(abs(value) < slack for value in crossing_conditions(other)):
                yield Successor(self.with_pattern(pattern), state)

    # Longer and shorter orbits

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        waits = [point[-self.constraints :] for point in points[1:]]
        longer = self.with_pattern(self.pattern.repeated(len(points)))
        return OnMap(longer, np.concatenate([points[0], *waits]))

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        part = next(self.pattern.parts(self.relay(p).is_symmetric), None)
        if part is None:
            return self, [x]
        map, points = self.with_pattern(part), []
        state, waits = np.split(x, [-self.constraints])
        for own in waits.reshape(-1, map.constraints):
            points.append(np.concatenate([state, own]))
            state = np.array(map.orbit(points[-1], p).returned, dtype=float)
        return map, points

    def shorter(self, x: Array, p: Parameters) -> tuple[EventMap, int] | None:
        orbit, length = self.orbit(x, p), self.constraints
        intervals = np.diff([0.0, *orbit.crossings[-length:]])
        for part in self.pattern.parts(orbit.relay.is_symmetric):
            count = len(part.lags)
            if np.abs(intervals - np.roll(intervals, count)).max() > _SAME_INTERVAL * orbit.span:
                continue
            # Equal intervals are not enough: an integrator forces them on any orbit.
            section = np.array(orbit.legs[0].start[1:])
            again = np.array(orbit.state_at(orbit.crossings[count - length - 1])[1:])
            misfit = np.abs(again + section if part.symmetric else again - section)
            if (misfit <= _SAME_STATE * self.sizes(x, p)[: self._free]).all():
                return self.with_pattern(part), count
        return None
