"""The return map of any symbol sequence, for any plant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from continuation import Map
from continuation.plugin import Array, Number, OnMap, Parameters, Successor, value_of, values_of
from relaymaps.events.neighbours import neighbouring_orbits
from relaymaps.events.orbit import AXIS_LABELS, BOUNDARY_TYPES, OBSERVABLES, Leg, Orbit
from relaymaps.events.symbols import Event, Pattern
from relaymaps.plants.base import Plant

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
# Intervals that agree to this share of the period belong to a repetition of a shorter orbit.
_SAME = 1e-7
# An unstable pole that grows by more e-folds between crossings lets rounding decide the orbit.
_LARGEST_GROWTH = 14.5


class EventMap(Map):
    """A step through `pattern`: a full period, or half a symmetric one and the mirror image.

    See `Orbit` for the state. A subclass says what the plant is.
    """

    axis_labels = AXIS_LABELS
    observable_names: Sequence[str] = OBSERVABLES
    main_observable = "x_H"
    all_phases = False
    boundary_types = BOUNDARY_TYPES

    def __init__(self, pattern: Pattern, sigma: int, order: int) -> None:
        self.pattern, self.sigma = pattern, sigma
        self.symmetric = pattern.symmetric
        self.constraints = len(pattern.lags)
        self._free = order - 1
        self.state = (
            *(f"state_{k}" for k in range(2, order + 1)),
            *(f"T_{k}" for k in range(1, pattern.nu - pattern.oldest + 1)),
            *(f"z_{k}" for k in range(1, self.constraints + 1)),
        )

    def plant(self, p: Parameters) -> Plant:
        raise NotImplementedError

    def with_pattern(self, pattern: Pattern) -> EventMap:
        """The same loop with another order of events."""
        raise NotImplementedError

    def orbit(self, x: Array, p: Parameters) -> Orbit:
        return Orbit(self.plant(p), self.sigma, self.pattern, x.tolist())

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        orbit = self.orbit(x, p)
        legs, count = orbit.legs, self.constraints
        if orbit.plant.growth * value_of(orbit.span) > _LARGEST_GROWTH * count:
            raise ArithmeticError("the period grows without bound, next to an unstable rest point")
        returned = [-value if self.symmetric else value for value in legs[-1].end[1:]]
        new = [b - a for a, b in pairwise([0.0, *orbit.crossings[-count:]])]
        intervals = (new[::-1] + orbit.intervals)[: len(orbit.intervals)]
        return [*returned, *intervals, *_crossing_conditions(orbit)]

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return self.orbit(x, p).observables()

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """Every H; and, without a threshold, every H of the mirror image, which is an orbit too."""
        orbit = self.orbit(x, p)
        switches = [
            leg.event.rising * np.array([leg.end[0], orbit.plant.companion(leg.end, leg.drive)])
            for leg in orbit.legs
            if leg.event.kind == "H" and (leg.event.rising > 0 or orbit.plant.threshold == 0)
        ]
        return dict(zip(("x_H", "y_H"), np.array(switches).T, strict=True)) if switches[1:] else {}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return self.orbit(x, p).trajectory()

    def describe(self) -> str:
        symbols = self.pattern.symbols
        return (
            self.pattern.label
            if len(symbols) <= 4
            else f"{len(symbols)} symbols, nu {self.pattern.nu}"
        )

    def sizes(self, x: Array, p: Parameters) -> Array:
        orbit = self.orbit(x, p)
        states = [leg.end for leg in orbit.legs]
        states += [orbit.plant.flow(leg.start, leg.drive, leg.duration / 2) for leg in orbit.legs]
        sizes = np.full(len(x), abs(orbit.span) / self.constraints)
        sizes[: self._free] = np.abs(np.array(states, dtype=float)).max(axis=0)[1:]
        return sizes

    @cached_property
    def _ways(self) -> dict[str, tuple[str, int]]:
        """Each way in which the order of events can change, by name: what fails, in which leg."""
        events = self.pattern.events
        ways: dict[str, list[tuple[str, int]]] = {"gap": [], "corner": [], "graze": [], "slope": []}
        for k, (before, event) in enumerate(pairwise([Event("Z", self.pattern.nu), *events])):
            name = f"{event.symbol} ({k + 1})"
            ways["gap"].append((f"{before.symbol} before {name}", k))
            ways["graze"].append((f"no touching before {name}", k))
            if event.kind == "H":
                ways["corner"].append((f"{name} off the level", k))
            else:
                ways["slope"].append((f"{name} transversal", k))
        return {name: (way, k) for way, named in ways.items() for name, k in named}

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        orbit = plain = self.orbit(x, p)
        if x.dtype == object or not all(isinstance(value, float) for value in p.values()):
            plain = self.orbit(values_of(x), {name: value_of(value) for name, value in p.items()})
        plant, legs = orbit.plant, orbit.legs
        slopes = {
            k: leg.event.rising * plant.velocity(leg.end, leg.drive)[0]
            for k, leg in enumerate(legs)
            if leg.event.kind == "Z"
        }
        far = sum(abs(slope) for slope in slopes.values()) * orbit.span
        values = {}
        for name, (way, k) in self._ways.items():
            leg = legs[k]
            if way == "gap":
                values[name] = leg.duration
            elif way == "corner":
                values[name] = orbit.margin(leg, leg.end[0])
            elif way == "slope":
                values[name] = slopes[k]
            elif (time := plain.closest_approach(plain.legs[k])) is None:
                values[name] = far
            else:  # At a minimum, moving the time changes the margin only to second order.
                values[name] = orbit.margin(leg, plant.flow(leg.start, leg.drive, time)[0])
        return values

    def is_true_orbit(self, x: Array, p: Parameters) -> bool:
        """Whether the events come in their order, and no crossing is skipped between them."""
        orbit = self.orbit(x, p)
        if not orbit.span > 0 or min(leg.duration for leg in orbit.legs) < -1e-12 * orbit.span:
            return False
        amplitude = float(orbit.observables()["amplitude"])
        units = {"gap": orbit.span, "slope": amplitude / orbit.span}
        return amplitude > 0 and all(
            value > -1e-12 * units.get(self._ways[name][0], amplitude)
            for name, value in self.boundaries(x, p).items()
        )

    def boundary_type(self, names: Sequence[str]) -> str:
        ways = [self._ways[name] for name in names]
        kinds = "Z" + "".join(event.kind for event in self.pattern.events)
        if any(way == "gap" and kinds[k : k + 2] == "ZZ" for way, k in ways):
            return "GR"
        failing = {way for way, _ in ways}
        if "slope" in failing:
            return "END"
        return "GR" if "graze" in failing else "CC"

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.boundary_type(names) == "END":
            return
        orbit, touches = self.orbit(x, p), []
        for way, k in (self._ways[name] for name in names):
            leg = orbit.legs[k]
            time = leg.duration if way == "corner" else orbit.closest_approach(leg)
            if way in ("corner", "graze") and time is not None:
                touches.append(leg.begins + time)
        # Most orders of coinciding events fail a condition outright, which is cheap to see.
        slack = 1e-4 * float(orbit.observables()["amplitude"]) * (1 + 1 / orbit.span)
        for pattern, state in neighbouring_orbits(orbit, touches):
            other = Orbit(orbit.plant, self.sigma, pattern, state.tolist())
            if all(abs(value) < slack for value in _crossing_conditions(other)):
                yield Successor(self.with_pattern(pattern), state)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        waits = [point[-self.constraints :] for point in points[1:]]
        longer = self.with_pattern(self.pattern.repeated(len(points)))
        return OnMap(longer, np.concatenate([points[0], *waits]))

    def shorter(self, x: Array, p: Parameters) -> tuple[Map, int] | None:
        orbit, lags = self.orbit(x, p), self.pattern.lags
        intervals = np.diff([0.0, *orbit.crossings[-len(lags) :]])
        for count in range(1, len(lags) // 2 + 1):
            if len(lags) % count or lags != lags[:count] * (len(lags) // count):
                continue
            if count % 2 and orbit.plant.threshold != 0:
                continue
            if np.abs(intervals - np.roll(intervals, count)).max() > _SAME * orbit.span:
                continue
            # Equal intervals are not enough: an integrator forces them on any orbit.
            section = np.array(orbit.legs[0].start[1:])
            again = np.array(orbit.state_at(orbit.crossings[count - len(lags) - 1])[1:])
            if (
                np.abs(again - (-1) ** count * section) <= 1e-5 * self.sizes(x, p)[: self._free]
            ).all():
                return self.with_pattern(Pattern(lags[:count])), count
        return None


def _crossing_conditions(orbit: Orbit) -> Iterator[Number]:
    for before, leg in pairwise(orbit.legs):
        if leg.event.kind == "Z":
            yield _crossing_condition(orbit, leg, before.event)


def _crossing_condition(orbit: Orbit, leg: Leg, before: Event) -> Number:
    plant = orbit.plant
    if before.kind == "H" or value_of(plant.hysteresis) != 0:
        return leg.end[0] - plant.level(leg.event.rising)
    # Two crossings of one level in a row. Their conditions become the same as the pair dies,
    # so the second asks instead that the mean slope between them be zero.
    if abs(value_of(leg.duration)) * plant.fastest > 0.1:
        return (leg.end[0] - leg.start[0]) / leg.duration
    times = (leg.duration * fraction for fraction in ((_GAUSS_NODES + 1) / 2).tolist())
    slopes = (plant.velocity(plant.flow(leg.start, leg.drive, t), leg.drive)[0] for t in times)
    return sum(w * slope for w, slope in zip((_GAUSS_WEIGHTS / 2).tolist(), slopes, strict=True))
