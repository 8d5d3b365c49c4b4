"""The runs of an ordinary map, as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from continuation.branch import Point
from continuation.maps.angles import periods
from continuation.maps.base import state_names
from continuation.maps.simulator import History
from continuation.simulation.motion import subspaces
from continuation.simulation.motion.batch import FLOOR, PERTURBATION, Batch, Cycles, Passage, Stop
from continuation.simulation.motion.orbits import as_points, exponents_of, orbits_near
from continuation.simulation.motion.stacks import StackedRows, StackedValues
from continuation.simulation.motion.stepper import States, Stepper
from continuation.simulation.series import NEUTRAL, PARTS, averages_out, of_runs
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, RUNAWAY, VANISHED

# A variable that starts at zero gets the largest size that it has in so many first iterates.
_SIZING = 3
# A run that is on its final set after so many iterates was put there by its start. Rounding
# takes longer: some fifty iterates where it loses a binary digit in each.
_AT_ONCE = 10
# Smaller than the way that a sweep moves towards its start, so as not to undo that.
_KICK = PERTURBATION / 10
# A state that has grown by this factor before the map fails has overflowed within the map.
_OVERGROWN = 1e10
# Growth is tried out from states that are so many times further out.
_FURTHER = {True: 10.0 ** np.arange(1, 200), False: np.array([1e1, 1e2, 1e4])}
# Fast growth doubles in half of such a trial. It has to reach this factor.
_STILL_FAST = 1.2
# Any growth has to keep this share of how far out the trial began.
_STILL_FAR = 0.01
# A verdict looks at the last so many numbers of a run, but at no fewer iterates than these.
_MOST_JUDGED, _LONGEST_PASSAGE = 4_000_000, 32_000
# Without generated code, derivatives are taken at no more iterates than these.
_MOST_MEASURED = 100_000


@dataclass(frozen=True)
class Iterated(Batch):
    stepper: Stepper
    numbers: Array
    states: States
    #: The typical magnitude of each variable where the runs began; zero if it is unknown.
    sizes: Array
    seed: int
    shaken: bool = False

    @classmethod
    def of(cls, stepper: Stepper, states: States, seed: int, widths: Array | float = 0.0) -> Self:
        """`widths` are those of the box from which the states come."""
        known = np.reshape(widths, (-1, 1))
        sizes = np.where(known > 0, known, np.abs(states.x))
        return cls(stepper, np.arange(len(states)), states, sizes, seed)

    @property
    def width(self) -> int:  # type: ignore[override]
        return len(self.sizes)

    @property
    def fast(self) -> bool:  # type: ignore[override]
        return self.stepper.fast

    def take(self, which: Array) -> Self:
        states, sizes = self.states.take(which), self.sizes[:, which]
        return replace(self, numbers=self.numbers[which], states=states, sizes=sizes)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        return replace(
            batches[0],
            numbers=np.hstack([batch.numbers for batch in batches]),
            states=States.joined([batch.states for batch in batches]),
            sizes=np.hstack([batch.sizes for batch in batches]),
        )

    def parameters(self) -> StackedValues:
        return StackedValues(len(self), dict(self.states.shared), dict(self.states.varied))

    def histories(self) -> StackedValues:
        steps = {} if self.stepper.map.repeats_after == 1 else {"step": self.states.steps}
        return StackedValues(len(self), {}, {"state": self.states.x, **steps})

    def advance(self, transient: int, keep: int) -> Passage:
        rows, end = self.stepper.advance(self.states, transient, keep, self.shaken)
        return _Rows(self, transient, rows, replace(self._sized(), states=end))

    def _sized(self) -> Self:
        """Only after a run, whose calls are to be the first for a function that keeps state."""
        if self.sizes.all():
            return self
        rows, _ = self.stepper.advance(self.states.take(slice(1)), 0, _SIZING)
        reached = np.nan_to_num(np.fmax.reduce(np.abs(rows)))
        return replace(self, sizes=np.where(self.sizes > 0, self.sizes, reached))

    def in_turn(
        self, final: History, orbit: Point | None, transient: int, keep: int
    ) -> tuple[Self, Passage]:
        """Each run is moved a little towards the sweep's start. Unlike a random push, that stays
        within the map's domain and keeps what it conserves, in any units.
        """
        x, step = np.array(final["state"], dtype=float), final.get("step", 0)
        starts, ends, rows = [], [], []
        for place in range(len(self)):
            own = self.states.take(slice(place, place + 1))
            moved = x[:, None] + PERTURBATION * (own.x - x[:, None])
            starts.append(States(moved, np.array([step]), own.shared, own.varied))
            kept, end = self.stepper.advance(starts[-1], transient, keep)
            rows.append(kept)
            ends.append(end)
            if end.steps[0] < step + transient + keep:
                break
            x, step = end.x[:, 0], 0 if self.stepper.map.repeats_after == 1 else end.steps[0]
        begun = replace(self.take(np.arange(len(starts))), states=States.joined(starts))
        ended = replace(begun._sized(), states=States.joined(ends))
        return begun, _Rows(begun, transient, np.concatenate(rows, axis=2), ended)

    def shake(self) -> Self:
        return replace(self, shaken=True)

    def freed(self, kick: bool, ends: Batch) -> Self:
        assert isinstance(ends, Iterated)
        if not kick:
            return self.shake().take(np.flatnonzero(~self._arrives_at_once(ends)))
        x, units = self.states.x, _units(np.maximum(self.sizes, np.abs(self.states.x)))
        push = _KICK * units * np.random.default_rng(self.seed).normal(size=(len(x), 1))
        # A variable next to zero may be a population, so it is not pushed across.
        push = np.where(np.abs(push) < np.abs(x), push, np.where(x < 0, -1, 1) * np.abs(push))
        return replace(self, states=replace(self.states, x=x + push)).shake()

    def _arrives_at_once(self, ends: Iterated) -> Array:
        """Whether each run soon repeats exactly, or lies in the subspace in which it ends."""
        sizes = _units(self.sizes)
        early, _ = self.stepper.advance(self.states, _AT_ONCE, _AT_ONCE)
        late, _ = self.stepper.advance(ends.states, 0, _AT_ONCE)
        repeats = (early[1:] == early[0]).all(axis=1).any(axis=0)
        first, last = subspaces.ties(early, sizes), subspaces.ties(late, sizes)
        return np.asarray(
            repeats | (subspaces.is_confined(first) & ((first == last) | (last == 0)).all(axis=0))
        )


def _units(sizes: Array) -> Array:
    """A variable that has only ever been zero borrows the others' size."""
    largest = sizes.max(axis=0)
    return np.where(sizes > VANISHED, sizes, np.where(largest > VANISHED, largest, 1.0))


class _Rows(Passage):
    end: Iterated

    def __init__(self, start: Iterated, transient: int, rows: Array, end: Iterated) -> None:
        self.end, self._kept, self._stepper = end, rows, end.stepper
        #: The rows that a verdict looks at.
        self._rows = rows[-max(_MOST_JUDGED // end.width, _LONGEST_PASSAGE) :]
        map = end.stepper.map
        self.repeats_after, self.error = map.repeats_after, map.error
        #: The step number of each first row, and how many rows each run has.
        self._first_steps = start.states.steps + transient + 1
        self._counts = end.states.steps + 1 - self._first_steps
        self._variables = list(state_names(map, end.width))
        self._turn = periods(map, end.width)
        self._angles = np.flatnonzero(self._turn)
        self.names = self._variables + [self._variables[k] for k in self._angles]
        self.series = self._embedded(self._rows)
        self.floors = np.vstack([FLOOR * end.sizes, np.ones((len(self._angles), len(end)))])
        self.floors[self._angles] = 1.0
        self.stops = list(self._stops(np.flatnonzero(self._counts < len(rows))))
        self.random = np.zeros(len(end), dtype=bool)
        if not end.fast and len(which := np.flatnonzero(self._counts == len(rows))):
            first, own = self._part(which, _LONGEST_PASSAGE)
            sizes = self._sizes(which, own)
            self.random[which] = end.stepper.is_random(start.states.take(which), first, own, sizes)

    def _embedded(self, rows: Array) -> Array:
        """An angle becomes its sine, and its cosine is added: those know no wrap."""
        if not len(self._angles):
            return rows
        phases = rows[:, self._angles] * (2 * np.pi / self._turn[self._angles, None])
        series = np.concatenate([rows, np.cos(phases)], axis=1)
        series[:, self._angles] = np.sin(phases)
        return series

    def _stops(self, which: Array) -> Iterator[Stop]:
        if not len(which):
            return
        last, units = self.end.states.take(which), _units(self.end.sizes[:, which])
        images, grown = self._stepper.images(last), np.abs(last.x) / units
        beyond = np.abs(images) >= RUNAWAY
        # Beside a pole the image is finite. Beside an overflow it is not.
        beside = self._stepper.images(replace(last, x=last.x + HALF_DIGITS * units * (1 + grown)))
        grows = (beyond & ~(np.abs(beside) < RUNAWAY)).any(axis=0)
        grows |= (beyond & np.isfinite(images)).any(axis=0) | (grown.max(axis=0) > _OVERGROWN)
        named = np.where(beyond | ~beyond.any(axis=0), grown, -1.0).argmax(axis=0)
        for index in np.unique(named[grows]):
            note = f"{self._variables[index]} grows without bound"
            yield Stop(which[grows & (named == index)], "diverged", note)
        named = (~np.isfinite(images)).argmax(axis=0)
        for index in np.unique(named[~grows]):
            note = "the map could not be evaluated"
            if self._stepper.fast:  # a function that raises does not say which value it lacks
                note += f": the next {self._variables[index]} has no finite value"
            yield Stop(which[~grows & (named == index)], "undefined", note)

    def columns(self, which: Array) -> StackedRows:
        """The last is `t`, the iterate's number, unless the map has a `t` of its own."""
        states, counts = self.end.states, np.maximum(self._counts[which], 0)
        rows = of_runs(self._kept[: counts.max()], which).transpose(1, 0, 2)
        timed = "t" not in (*self._variables, *states.shared, *states.varied)
        first_steps = self._first_steps[which] if timed else None
        return StackedRows(dict(zip(self._variables, rows, strict=True)), counts, first_steps)

    def _part(self, which: Array, count: int) -> tuple[States, Array]:
        """The last `count` rows of some runs, and their states with the first one's steps."""
        rows, states = of_runs(self._rows[-count:], which), self.end.states.take(which)
        return replace(states, steps=states.steps - len(rows) + 1), rows

    def _sizes(self, which: Array, rows: Array) -> Array:
        sizes = np.maximum(np.abs(rows).max(axis=0), FLOOR * self.end.sizes[:, which])
        return np.where(self._turn[:, None] > 0, self._turn[:, None], _units(sizes))

    def growth(self, which: Array, count: int) -> Array:
        first, rows = self._part(which, len(self._rows) if self.end.fast else _MOST_MEASURED)
        sizes = self._sizes(which, rows[-len(rows) // PARTS :])
        return self._stepper.growth(first, rows, sizes, count, self.random[which])

    def cycles(self, periods: Array, count: int, closed: bool) -> Iterator[Cycles]:
        if not self.repeats_after or not periods.any():
            return
        sizes = np.ones_like(self.end.sizes)
        for period in np.unique(periods[periods > 0]).tolist():
            which = np.flatnonzero(periods == period)
            sizes[:, which] = np.abs(self._rows[-period:, :, which]).max(axis=0)
        sizes = self._sizes(np.arange(len(periods)), sizes[None])
        for orbits in orbits_near(self._stepper, self.end.states, sizes, periods, closed):
            yield Cycles(
                orbits.which,
                len(orbits.points),
                exponents_of(self._stepper, self.end.states, sizes, orbits, count),
                orbits.logarithms[:, 0] > max(NEUTRAL, self.error),
                partial(as_points, self._stepper.map, orbits),
                partial(self._embedded, orbits.points),
            )

    def rotations(self, which: Array, weights: Array) -> Array | None:
        if not len(self._angles):
            return None
        first, rows = self._part(which, len(weights))
        states, angle = first.along(rows), self._angles[0]
        advances = (self._stepper.lifts(states) - states.x)[angle] / self._turn[angle]
        return np.asarray(weights @ advances.reshape(len(rows), -1))

    def stretches(self, which: Array, across: bool) -> Array:
        grows = np.zeros(len(which), dtype=bool)
        sizes = _units(np.maximum(self.end.sizes, np.abs(self._rows[-1])))
        tied = subspaces.ties(self._rows, sizes)[:, which]
        own = np.flatnonzero(subspaces.is_confined(tied))
        if len(own):
            first, rows = self._part(which[own], _MOST_MEASURED)
            grows[own] = subspaces.stretches(
                self._stepper, first, rows, sizes[:, which[own]], tied[:, own], across
            )
        return grows

    def is_neutral(self, growth: Array) -> Array:
        # A single angle may fill its whole circle, and then there is nothing left to attract.
        if not 1 < self.end.width == growth.shape[1]:
            return super().is_neutral(growth)
        return averages_out(growth.sum(axis=1), max(NEUTRAL, self.error))

    def grows_on(self, which: Array, growing: Array, fast: bool) -> Array:
        """Tried on the map itself: a slow approach to a limit looks like growth for long."""
        states, growing = self.end.states.take(which), growing[: self.end.width]
        going, count = np.arange(len(which)), len(self._rows) // PARTS
        passed = np.ones(len(which), dtype=bool)
        for factor in _FURTHER[fast]:
            own = states.take(going)
            own = replace(own, x=np.where(growing[:, going], factor * own.x, own.x))
            rows, _ = self._stepper.advance(own, 0, count)
            early, late = (np.abs(half).max(axis=0) for half in np.array_split(rows, 2))
            # A variable that is thrown back, or wrapped, may rise again only by chance.
            least = np.maximum((_STILL_FAST if fast else 1) * early, _STILL_FAR * np.abs(own.x))
            rises = (growing[:, going] & (late > least)).any(axis=0)
            passed[going] = rises | np.isnan(late[0])
            going = going[rises]
            if not len(going):
                break
        return passed

    def advice(self, column: int, place: int) -> str:
        rises = np.diff(self._rows[-PARTS:, column, place])
        if (rises == 1).all() and self.end.width > 1:
            return "if it counts the steps, declare it as `time` in [map]"
        return "if it is an angle, declare it in `angles`"
