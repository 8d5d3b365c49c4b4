"""An ordinary map on many states, a column each. This way calls the map for every one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from continuation.maps.angles import lift
from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined, call
from continuation.maps.iteration import Iteration
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, RUNAWAY

# Noise of this relative size renews the last digits, which doubling would turn into zeros.
_SHAKE = 1e-14
# Arrays of so many numbers stay in the processor's cache.
_IN_CACHE = 16_384
# Progress is shown after so many steps of a block.
_STRIDE = 256
# So many steps of a run are made again, to see whether the map is random.
_REPEATED = 8

#: From an array for each variable, and the number of steps made so far, to the next such arrays.
Step = Callable[[Sequence[Array], int], Sequence[Array]]


@dataclass(frozen=True)
class States:
    """[variable, run], with each run's step number and parameters."""

    x: Array
    steps: Array
    shared: Mapping[str, float]
    #: The parameters that have a value for each run. They override `shared`.
    varied: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.steps)

    def take(self, which: Array | slice) -> States:
        varied = {name: values[which] for name, values in self.varied.items()}
        return States(self.x[:, which], self.steps[which], self.shared, varied)

    @staticmethod
    def joined(parts: Sequence[States]) -> States:
        x, steps = np.hstack([s.x for s in parts]), np.hstack([s.steps for s in parts])
        varied = {name: np.hstack([s.varied[name] for s in parts]) for name in parts[0].varied}
        return States(x, steps, parts[0].shared, varied)

    def parameters(self, place: int) -> dict[str, float]:
        return {**self.shared, **{name: own.item(place) for name, own in self.varied.items()}}

    def along(self, rows: Array) -> States:
        """Rows [iterate, variable, run] from these states' steps on, as one column each."""
        count = len(rows)
        varied = {name: np.tile(values, count) for name, values in self.varied.items()}
        steps = (self.steps + np.arange(count)[:, None]).ravel()
        return States(rows.transpose(1, 0, 2).reshape(len(self.x), -1), steps, self.shared, varied)


class _Random(Iteration):
    """Of a run that is known to be random, which two calls at one state may not show."""

    def is_random(self, x: Array, step: int) -> bool:
        return True


class Stepper:
    """Where the map has no value or no derivative, the results hold NaN or infinity."""

    fast = False
    #: One run goes by in parts of so many iterates, so that its progress can be shown.
    part = 2_000

    def __init__(self, map: Map) -> None:
        self.map = map

    def _each(self, states: States) -> Iterator[tuple[int, Array, int, dict[str, float]]]:
        for place in np.flatnonzero(np.isfinite(states.x).all(axis=0)).tolist():
            yield place, states.x[:, place], int(states.steps[place]), states.parameters(place)

    def images(self, states: States) -> Array:
        images = np.full(states.x.shape, np.nan)
        for place, x, step, p in self._each(states):
            try:
                images[:, place] = Iteration(self.map, p).image(x, step)
            except Undefined:
                images[:, place] = _not_finite(self.map.at_step(step), x, p)
        return images

    def lifts(self, states: States) -> Array:
        """The images, with their angles not wrapped."""
        lifts = np.full(states.x.shape, np.nan)
        for place, x, step, p in self._each(states):
            with suppress(Undefined):
                lifts[:, place] = lift(self.map.at_step(step), x, p)
        return lifts

    def matrices(self, states: States, sizes: Array) -> Array:
        """The Jacobian matrices: [run, row, column]."""
        matrices = np.full((len(states), len(states.x), len(states.x)), np.nan)
        for place, x, step, p in self._each(states):
            with suppress(ArithmeticError):
                matrices[place] = self.map.at_step(step).linearize(x, p, (), sizes[:, place]).matrix
        return matrices

    def is_random(self, start: States, first: States, rows: Array, sizes: Array) -> Array:
        """Whether a run's steps come out otherwise when they are made again.

        The longest are tried, since a rare shock is among them. Each is made twice, and after a
        step from the `start`, which upsets a function that counts its calls or remembers a value.
        """
        self.images(start)
        lengths = (np.abs(np.diff(rows, axis=0)) / sizes).max(axis=1)
        runs, differs = np.arange(len(first)), np.zeros(len(first), dtype=bool)
        for index in np.repeat(np.argsort(lengths, axis=0)[-_REPEATED:], 2, axis=0):
            again = self.images(replace(first, x=rows[index, :, runs].T, steps=first.steps + index))
            gaps = np.abs(again - rows[index + 1, :, runs].T) / sizes
            differs |= (gaps > max(HALF_DIGITS, self.map.error)).any(axis=0)
        return differs

    def growth(
        self, first: States, rows: Array, sizes: Array, count: int, random: Array | None = None
    ) -> Array:
        """See `Passage.growth`. The `rows` begin at the steps of `first`."""
        growth = np.full((len(rows), min(count, len(sizes)), len(first)), np.nan)
        for place in progress.counted(range(len(first))):
            kind = _Random if random is not None and random[place] else Iteration
            own, step = kind(self.map, first.parameters(place)), int(first.steps[place])
            with suppress(ArithmeticError):
                growth[..., place] = own.growth_along(
                    rows[..., place], step, sizes[:, place], count
                )
        return growth

    def advance(
        self, states: States, transient: int, keep: int, shaken: bool = False
    ) -> tuple[Array, States]:
        """The kept rows [iterate, variable, run], and each run's last good state."""
        rows = np.empty((keep, *states.x.shape))
        end = replace(states, x=states.x.copy(), steps=states.steps.copy())
        if shaken or self.prefers_blocks(len(states), transient + keep):
            size = max(_IN_CACHE // len(states.x), _STRIDE)
            for first in progress.counted(range(0, len(states), size)):
                block = slice(first, first + size)
                self._together(end.take(block), transient, rows[..., block], shaken)
        else:
            for place in progress.counted(range(len(states))):
                self._alone(end, place, transient, rows[..., place])
        kept = end.steps - states.steps - transient
        stopped = np.flatnonzero(kept < keep)
        if len(stopped):
            missing = np.arange(keep)[:, None, None] >= kept[stopped]
            rows[..., stopped] = np.where(missing, np.nan, rows[..., stopped])
        return rows, end

    def prefers_blocks(self, runs: int, count: int) -> bool:
        """For so many runs of `count` iterates each."""
        return False

    def stepping(self, first: States) -> Step:
        return lambda x, done: list(
            self.images(States(np.array(x), first.steps + done, first.shared, first.varied))
        )

    def orbit(
        self, x: Array, step: int, p: Mapping[str, float], count: int, rows: Array | None
    ) -> tuple[Array, int]:
        """Up to `count` iterates, written to `rows`: the last good state, and their number."""
        keep = 0 if rows is None else count
        kept, x, done = Iteration(self.map, p).orbit(x, step, count - keep, keep)
        if rows is not None:
            rows[:done] = kept
        return x, done

    def _alone(self, states: States, place: int, transient: int, rows: Array) -> None:
        """Moves one of `states` on, in place."""
        p, keep = states.parameters(place), len(rows)
        firsts = [*range(-transient, 0, self.part), *range(0, keep, self.part)]
        for first in progress.counted(firsts):
            count = min(self.part, keep - first if first >= 0 else -first)
            into = rows[first : first + count] if first >= 0 else None
            x, done = self.orbit(states.x[:, place], int(states.steps[place]), p, count, into)
            states.x[:, place] = x
            states.steps[place] += done
            if done < count:
                return

    def _together(self, states: States, transient: int, rows: Array, shaken: bool) -> None:
        """Moves all of `states` on, in place. A run that stops is taken out of the block."""
        random, alive = np.random.default_rng(0) if shaken else None, np.arange(len(states))
        x: Sequence[Array] = list(states.x)
        places: Array | slice = slice(None)
        total, step = transient + len(rows), self.stepping(states)
        for first in progress.counted(range(0, total, _STRIDE)):
            for done in range(first, min(first + _STRIDE, total)):
                image = step(x, done)
                # One cheap test for the whole block; it also fails on NaN.
                if not sum(map(np.dot, image, image)) < RUNAWAY**2:
                    good = (np.abs(image) < RUNAWAY).all(axis=0)
                    states.x[:, alive[~good]] = [own[~good] for own in x]
                    states.steps[alive[~good]] += done
                    places = alive = alive[good]
                    if not len(alive):
                        return
                    image, step = [own[good] for own in image], self.stepping(states.take(alive))
                x = image
                if random:
                    x = [own * (1 + _SHAKE * random.uniform(-1, 1, len(alive))) for own in x]
                if done >= transient:
                    for row, own in zip(rows[done - transient], x, strict=True):
                        row[places] = own
        states.x[:, alive] = x
        states.steps[alive] += total


def _not_finite(map: Map, x: Array, p: Mapping[str, float]) -> Array | float:
    """What IEEE arithmetic would give for an image that is undefined."""
    try:
        values = call(map, x.copy(), p)
    except Undefined as error:
        return np.inf if isinstance(error.__cause__, OverflowError) else np.nan
    return values if values.dtype.kind == "f" else np.nan
