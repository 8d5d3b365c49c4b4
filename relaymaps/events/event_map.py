"""The return map of any switched system, for one order of events. See `events.orbit`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from continuation import Map
from continuation.plugin import (
    EPSILON,
    TINY,
    Array,
    Derivatives,
    Linearization,
    Number,
    OnMap,
    Parameters,
    Successor,
    least_periods,
    value_of,
    values_of,
)
from relaymaps.events import conditions
from relaymaps.events.conditions import OrderBorder, crossing_conditions
from relaymaps.events.neighbours import COINCIDENT, NEAR_LEVEL, Corner
from relaymaps.events.orbit import Orbit, Order, Segment, waits_of
from relaymaps.events.system import Event, State

# States that agree to this share belong to a repetition of a shorter orbit.
_SAME_STATE = 1e-5
# Rounding may make a boundary function negative by this share of its unit.
_ON_BOUNDARY = 1e-12

OrbitT = TypeVar("OrbitT", bound=Orbit)
MapT = TypeVar("MapT", bound="EventMap[Any]")


class OnEventMap(NamedTuple, Generic[MapT]):
    map: MapT
    state: Array

    def largest_multiplier(self, p: Parameters) -> float:
        local = self.map.linearize(self.state, p, (), self.map.sizes(self.state, p) + TINY)
        return float(np.abs(local.multipliers()).max(initial=0.0))


class EventLinearization(Linearization):
    map: EventMap[Any]

    @cached_property
    def noise(self) -> float:
        """Next to a tangency, the crossing's time and with it its slope lose their digits."""
        orbit = self.map.orbit(self.x, self.p)
        return super().noise + EPSILON / max(orbit.time_to_tangency / orbit.span, EPSILON) ** 2


class EventMap(Map, Generic[OrbitT]):
    """A step through an order of events: a period, or half a symmetric one and the mirror image.

    Its state x holds the system's coordinates on the section, the intervals between the pending
    crossings, and the waits for the new crossings, which are auxiliary unknowns. The orbit is
    named after its *anchor*, which is the section, or else so many events after it.
    """

    all_phases = False
    is_flow = True
    _linearization = EventLinearization

    def __init__(self, order: Order, coordinates: Sequence[str], anchor: int = 0) -> None:
        self.order, self.anchor, self._free = order, anchor, len(coordinates)
        self.switching = order.switching
        vars(self).pop("borders", None)  # which a copy has brought along
        self.symmetric, self.constraints = order.symmetric, order.crossings
        self.state = (
            *coordinates,
            *(f"T_{k}" for k in range(1, order.interval_count + 1)),
            *(f"z_{k}" for k in range(1, self.constraints + 1)),
        )

    # What a subclass says

    def composed(self, x: Sequence[Number], p: Parameters) -> OrbitT:
        raise NotImplementedError

    def coordinates(self, state: State) -> State:
        """The part of a state on the section that x holds."""
        raise NotImplementedError

    def with_order(self, order: Order, anchor: int) -> EventMap[OrbitT]:
        """The same system with another order of events."""
        raise NotImplementedError

    def anchors(self, segments: Sequence[Segment]) -> list[int]:
        """The segments whose events could be an orbit's anchor."""
        raise NotImplementedError

    def has_symmetry(self, p: Parameters) -> bool:
        """Whether the mirror image of an orbit is an orbit too."""
        raise NotImplementedError

    def require_defined(self, orbit: OrbitT) -> None:
        """Raise ArithmeticError, with the reason, where the equations no longer fix an orbit."""

    def limits(self, orbit: OrbitT, plain: OrbitT) -> Mapping[str, Number]:
        """Boundary functions at which no orbit goes on, each named by its reason."""
        return {}

    def commute(self, k: int) -> bool:
        """Whether the events at the two ends of segment k are known to leave each other alone."""
        return False

    def orders_of_runs(self, orbit: OrbitT, p: Parameters) -> Iterator[tuple[Orbit, float]]:
        """Further orders that border on a corner, as `Corner.neighbours` gives them."""
        return iter(())

    # The map

    def orbit(self, x: Array, p: Parameters) -> OrbitT:
        """The last plain ones are kept, with their extrema, since each hook asks for them again."""
        if x.dtype == object or not all(isinstance(value, float | int) for value in p.values()):
            return self.composed(x.tolist(), p)
        orbit: OrbitT = _plain_orbit(self, tuple(x.tolist()), tuple(p.items()))
        return orbit

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        orbit = self.orbit(x, p)
        self.require_defined(orbit)
        state, intervals = orbit.returned
        return [*self.coordinates(state), *intervals, *crossing_conditions(orbit)]

    @cached_property
    def derivatives(self) -> Derivatives:
        derivatives = Derivatives(self)
        derivatives.trusts_jets = True
        return derivatives

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        local = self._linearization(self.derivatives, x, p, varied, sizes, self.constraints)
        local.image, columns = self.derivatives.first(x, p, varied, sizes)
        local.map, local.matrix, local.by_parameter = self, *np.hsplit(columns, [len(x)])
        return local

    def sizes(self, x: Array, p: Parameters) -> Array:
        orbit = self.orbit(x, p)
        states = [segment.end for segment in orbit.segments]
        longest = {s.mode: s for s in sorted(orbit.segments, key=lambda s: s.duration)}
        states += [orbit.system.flow(s.start, s.mode, s.duration / 2) for s in longest.values()]
        sizes = np.full(len(x), abs(orbit.span) / self.constraints)
        largest = np.abs(np.array(states, dtype=float)).max(axis=0)
        sizes[: self._free] = self.coordinates(orbit.system.sizes(largest))
        return sizes

    def cut(
        self, segments: Sequence[Segment], anchor: int, count: int, symmetric: bool
    ) -> OnEventMap[EventMap[OrbitT]]:
        """The map and the state for `count` of these segments, from the last crossing up to the
        anchor. Raises ComputationError if their events cannot repeat.
        """
        section = max(k for k in range(anchor + 1) if segments[k].event.kind == "Z")
        step = segments[section + 1 : section + 1 + count]
        order, first = Order.of(self.switching, step, symmetric), step[0]
        x = [*self.coordinates(first.start), *order.intervals(first.pending, first.now)]
        x += waits_of(step)
        return OnEventMap(self.with_order(order, anchor - section), np.array(x, float))

    def recut(self, orbit: Orbit, time: float) -> OnEventMap[EventMap[OrbitT]]:
        """An orbit that begins anywhere, on the map whose anchor is nearest to a time."""
        count, segments = len(orbit.segments), orbit.unrolled(6)
        time = time % orbit.period + 2 * orbit.span
        anchors = (k for k in self.anchors(segments) if count <= k < 5 * count)
        anchor = min(
            anchors, key=lambda k: max(abs(segments[k].ends - time), COINCIDENT * orbit.period)
        )
        return self.cut(segments, anchor, count, orbit.order.symmetric)

    # Where the order of events changes

    @cached_property
    def borders(self) -> dict[str, OrderBorder]:
        return conditions.borders_of(self.order)

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        orbit = self.orbit(x, p)
        plain = self.orbit(values_of(x), {name: value_of(value) for name, value in p.items()})
        values = conditions.boundary_values(orbit, plain, list(self.borders.values()))
        # The limits come first: one that is reached gives the reason, whatever vanishes with it.
        return {**self.limits(orbit, plain), **dict(zip(self.borders, values, strict=True))}

    def margins(self, x: Array, p: Parameters) -> Array:
        """The borders' boundary functions, each in its unit."""
        orbit, borders = self.orbit(x, p), list(self.borders.values())
        values = conditions.boundary_values(orbit, orbit, borders)
        return np.asarray(np.divide(values, conditions.boundary_units(orbit, borders)))

    def is_true_orbit(self, x: Array, p: Parameters) -> bool:
        """Whether the events come in their order, and no crossing is skipped between them."""
        orbit = self.orbit(x, p)
        durations = (segment.duration + _ON_BOUNDARY * orbit.span for segment in orbit.segments)
        if not min(orbit.span, *durations) > 0:
            return False
        margins, limits = self.margins(x, p), self.limits(orbit, orbit).values()
        return bool(
            np.isfinite(margins).all() and all(m > -_ON_BOUNDARY for m in (*margins, *limits))
        )

    def boundary_type(self, names: Sequence[str]) -> str:
        if not all(name in self.borders for name in names):
            return ""
        return conditions.boundary_type(self.order, [self.borders[n] for n in names], self.commute)

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        """A cycle that has shrunk onto a shorter orbit does not go on as a repetition of that."""
        return (s for s in self._reordered(x, p, names) if not s.map.shorter(s.state, p))

    def _reordered(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        type = self.boundary_type(names)
        if type == "END" or not all(name in self.borders for name in names):
            return
        orbit = self.orbit(x, p)
        anchor = orbit.segments[self.anchor - 1].ends if self.anchor else 0.0
        seen = set()
        listed = Corner(orbit, [self.borders[name] for name in names]).neighbours()
        for other, origin in chain(listed, self.orders_of_runs(orbit, p) if type == "CC" else ()):
            if (word := _cyclic_word(other, self.has_symmetry(p))) not in seen:
                seen.add(word)
                yield Successor(*self.recut(other, anchor - origin), None if type else True)

    # Longer and shorter orbits

    def stays_symmetric(self, p: Parameters, varied: Sequence[str]) -> bool:
        """Whether the symmetry holds at p, and at random values of `varied` on both sides."""
        steps = np.random.default_rng(0).uniform(0.01, 0.02, len(varied))
        moves = {k: (p[k] or 1.0) * step for k, step in zip(varied, steps.tolist(), strict=True)}
        places = ({**p, **{k: p[k] + side * moves[k] for k in varied}} for side in (0, 1, -1))
        try:
            return all(map(self.has_symmetry, places))
        except ArithmeticError:
            return False

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        """The symmetry is of use only while the varied parameters keep it."""
        if self.symmetric and not self.stays_symmetric(p, varied):
            return self.cycle([x, x], p)
        return OnMap(self, x)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        waits = [point[-self.constraints :] for point in points[1:]]
        longer = self.with_order(self.order.repeated(len(points)), self.anchor)
        return OnMap(longer, np.concatenate([points[0], *waits]))

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        part = next(self.order.parts(self.has_symmetry(p)), None)
        if part is None:
            return self, [x]
        map, points = self.with_order(part, self.anchor), []
        state, waits = np.split(x, [-self.constraints])
        for some in waits.reshape(-1, map.constraints):
            points.append(np.concatenate([state, some]))
            state = np.array(map(points[-1], p)[: len(state)], dtype=float)
        return map, points

    def shorter(self, x: Array, p: Parameters) -> tuple[EventMap[OrbitT], int] | None:
        for part in self.order.parts(self.has_symmetry(p)):
            orbit, count, steps = self.orbit(x, p), len(part.events), []
            for lap, k in enumerate(range(0, len(orbit.segments), count)):
                step, is_mirrored = orbit.segments[k : k + count], part.symmetric and lap % 2
                start = orbit.system.mirrored(step[0].start) if is_mirrored else step[0].start
                steps.append([*self.coordinates(start), *(segment.duration for segment in step)])
            # Equal durations are not enough: an integrator forces them on any orbit.
            sizes = self.sizes(x, p)[: self._free]
            tolerance = np.append(_SAME_STATE * sizes, [COINCIDENT * orbit.span] * count)
            if least_periods(np.array([steps]), tolerance, 0 * tolerance) == 1:
                return self.with_order(part, self.anchor), part.crossings
        return None

    def shortened(self, x: Array, p: Parameters) -> OnEventMap[EventMap[OrbitT]] | None:
        """The orbit that this one repeats, in whichever order its coinciding events show that."""
        orbit = self.orbit(x, p)
        brief = [abs(segment.duration) < COINCIDENT * orbit.span for segment in orbit.segments]
        ties = [name for name, (kind, k, _) in self.borders.items() if kind == "gap" and brief[k]]
        others = self._reordered(x, p, ties) if ties else ()
        for map, state, _ in chain([Successor(self, x)], others):
            if isinstance(map, EventMap) and (shorter := map.shorter(state, p)):
                return OnEventMap(shorter[0], state[: len(shorter[0].state)])
        return None


@lru_cache(maxsize=2)
def _plain_orbit(map: EventMap[Any], x: State, p: tuple[tuple[str, float], ...]) -> Any:
    return map.composed(x, dict(p))


def _cyclic_word(orbit: Orbit, mirrors: bool) -> tuple[tuple[Event, int], ...]:
    """The events of a period with their lengths, wherever it is begun, and mirrored or not."""
    unit, mirror = NEAR_LEVEL * orbit.period, orbit.order.switching.mirror
    word = [(segment.event, round(segment.duration / unit)) for segment in orbit.full_period]
    words = [word, [(mirror.event(event), length) for event, length in word]][: 1 + mirrors]
    return min(tuple(some[k:] + some[:k]) for some in words for k in range(len(word)))
