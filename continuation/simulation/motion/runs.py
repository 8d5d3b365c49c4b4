"""Some runs of one system, however they are computed. In every array the last axis counts them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from continuation.maps.base import Map
from continuation.maps.iteration import PART
from continuation.maps.simulator import EXPONENTS, History
from continuation.outcome import Simulation
from continuation.simulation.motion.cycles import FoundCycles
from continuation.simulation.motion.stacks import StackedValues
from continuation.simulation.motion.subspaces import Subspace
from continuation.simulation.motion.window import BLOCKS, Measurable, Runner, Summary, replayed
from continuation.support import progress
from continuation.support.arrays import NOTHING, Array, Number
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, VANISHED

#: How far, relatively, a start is moved off an orbit, so that it can leave an unstable one.
PERTURBATION = 1e-4
#: A variable's size counts as no less than this share of the size that it began with.
FLOOR = 1e-3
#: The cost of an iterate that is a call in Python, in operations of compiled code.
CALL = 50_000
#: The most numbers, such as entries of Jacobian matrices, that one calculation holds at once.
MOST_NUMBERS = 8_000_000
# Next to a crisis, noise of size s throws about one iterate in 1/sqrt(s) off its set. With so many
# iterates, most runs are thrown off.
_SHAKES = round(4 / PERTURBATION**0.5)


class PerRun:
    """An object whose arrays have a last axis that counts runs."""

    def take(self, which: Array) -> Self:
        """A copy for the runs at these places."""
        part = object.__new__(type(self))
        vars(part).update(vars(self))
        for name, value in vars(self).items():
            if type(value) is np.ndarray:
                vars(part)[name] = value.take(which, -1)
            elif isinstance(value, PerRun):
                vars(part)[name] = value.take(which)
        return part

    def put(self, which: Array, part: Self) -> None:
        """The inverse of `take`."""
        for name, value in vars(self).items():
            if type(value) is np.ndarray:
                _put(value, which, getattr(part, name))
            elif isinstance(value, PerRun):
                value.put(which, getattr(part, name))


def _put(array: Array, which: Array, values: Array) -> None:
    if array.ndim == 1:
        array[which] = values
    elif len(array) < len(which):  # numpy fills a few long rows four times as fast one by one
        for row, given in zip(array, values, strict=True):
            _put(row, which, given)
    else:
        array[..., which] = values


def groups(keys: Array, numbers: Array) -> Iterator[Array]:
    """The places that share a positive key, in parts whose `numbers` fit in memory."""
    for key in np.unique(keys[keys > 0]).tolist():
        which = np.flatnonzero(keys == key)
        yield from np.array_split(which, min(numbers[which].sum() // MOST_NUMBERS + 1, len(which)))


class Wanted(NamedTuple):
    """What is to be followed beside the orbit."""

    #: The number of tangent vectors, and the variables' sizes, which are their units.
    vectors: int = 0
    sizes: Array = NOTHING
    statistics: Sequence[str] = ()
    #: With a subspace, the two vectors are one within it and one across it.
    subspace: Subspace | None = None


class Runs(PerRun, ABC):
    """Runs that change as they go on. One that has stopped keeps its last good state.

    A kind of runs says where their steps come from, in `traced`. What is measured on those steps
    is the same for all, and is written in `Measurable`.
    """

    #: Periods are multiples of this. It is 0 for a forcing that never repeats.
    forcing = 1
    #: The cost of an iterate, in operations of compiled code.
    cost = CALL
    #: Whether an iterate is a stretch of continuous time, and so both long and dear.
    is_integrated = False
    #: Whether its rows are to be numbered.
    counts_steps = False

    def __init__(
        self,
        map: Map,
        p: Mapping[str, float],
        varied: Mapping[str, Array],
        x: Array,
        names: Sequence[str],
    ) -> None:
        self.map, self.p, count = map, p, x.shape[1]
        #: The parameters that have a value for each run, in a row of `values`.
        self.varied, self.values = list(varied), np.reshape([*varied.values()], (-1, count))
        #: The names of what has to repeat if a run is periodic, and each one's period as an angle.
        self.variables, self.turns = list(names), (0.0,) * len(names)
        #: Their values now, their magnitudes at the start, and their extremes in the last window.
        self.x, self.scales, self.extremes = x, np.abs(x), np.full((2, *x.shape), np.nan)
        self.steps, self.stopped = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
        #: The map's relative error, and whether it was seen to be random or to keep state.
        self.error, self.random = map.error, np.zeros(count, dtype=bool)
        self.most_exponents = max(len(x), EXPONENTS)

    def __len__(self) -> int:
        return len(self.steps)

    def copy(self) -> Self:
        return self.take(np.arange(len(self)))

    @property
    def stride(self) -> int:
        return self.forcing or 1

    @property
    def is_cheap(self) -> bool:
        """Whether it takes less to run on for long than to solve for a cycle."""
        return self.cost < CALL

    def parameters(self, repeats: int = 1) -> dict[str, Number]:
        """With a value for each run, and that `repeats` times over, where one is varied."""
        values = np.concatenate([self.values] * repeats, axis=1) if repeats > 1 else self.values
        return {**self.p, **dict(zip(self.varied, values, strict=True))}

    def parameters_of_each(self) -> StackedValues:
        varied = dict(zip(self.varied, self.values, strict=True))
        return StackedValues(len(self), dict(self.p), varied)

    def sizes(self, rows: Array) -> Array:
        """Each variable's magnitude. One that has only ever been zero borrows the others'."""
        sizes = np.fmax(np.abs(rows).max(axis=0), FLOOR * self.scales)
        largest = sizes.max(axis=0)
        sizes = np.where(sizes > VANISHED, sizes, np.where(largest > VANISHED, largest, 1.0))
        turns = np.array(self.turns)[:, None]
        return np.where(turns > 0, turns, sizes)

    def find_scales(self) -> None:
        """Give a scale to each variable that starts at zero."""

    def forcing_periods(self) -> Array:
        """What `forcing` has to be for each run."""
        return np.full(len(self), self.forcing)

    # ---- Going on

    @abstractmethod
    def traced(self, count: int, wanted: Wanted) -> tuple[Array, Array]:
        """The `series`, and the logarithmic growth of tangent vectors: [iterate, vector, run]."""

    def series(self, count: int) -> Array:
        """The variables now and after each of the next iterates. NaN after a stop."""
        return self.traced(count, Wanted())[0]

    def advance(self, count: int) -> None:
        """Make so many iterates, in constant memory."""
        for done in progress.counted(range(0, count, PART)):
            self.rows(min(PART, count - done))

    def advance_some(self, which: Array, count: int) -> None:
        if len(which):
            part = self.take(which)
            part.advance(count)
            self.put(which, part)

    def advance_each(self, counts: Array) -> None:
        """Each run makes its count of iterates, and up to as many again. NaN counts as none."""
        powers, done = np.ceil(np.log2(counts / self.stride)), 0
        for power in np.unique(powers[powers >= 0]).tolist():
            self.advance_some(np.flatnonzero(powers >= power), self.stride * 2 ** int(power) - done)
            done = self.stride * 2 ** int(power)

    @abstractmethod
    def rows(self, count: int) -> Mapping[str, Array]:
        """The next iterates as a result shows them, each column indexed [iterate, run]."""

    def taping(self) -> bool:
        """Asks a lone run to keep its next iterates, however it makes them, for the `rows` of a
        copy that is taken now. Says whether it will.
        """
        return False

    @abstractmethod
    def histories(self) -> Sequence[History]: ...

    @abstractmethod
    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        """Start each run near where the one before is after `count` iterates, as a sweep does."""

    def freed(self, kick: bool, seed: int) -> Array:
        """Change these starts so that rounding cannot hold them. Gives the places of those.

        With `kick` the start cannot hold it either. Without it, a start that does is respected.
        """
        return np.arange(0)

    # ---- Measuring

    def ahead(self, count: int, wanted: Wanted) -> tuple[Array, Measurable, Runner]:
        """The next iterates as a graph and what runs it, after the point at which they begin and
        its `columns`.
        """
        before, (series, growth) = self.copy(), self.traced(count, wanted)
        columns = before.columns(series[:-1], wanted.statistics) if wanted.vectors else growth
        if wanted.vectors:
            self.extremes = np.array([series.min(axis=0), series.max(axis=0)])
        step, run = replayed(self.turns, self.forcing > 1, series[1:], columns, growth)
        return np.vstack([series[0], columns[0]]), step, run

    def first_return(self, count: int, radius: Number, *target: Array) -> tuple[Array, Array]:
        """The lag and the distance of the first point within `radius` of a target, or of the last.

        `target` is a point and the sizes to measure by. By default it is the present point.
        """
        first, step, run = self.ahead(count, Wanted())
        point, sizes = target or (first, self.sizes(first[None]))
        return step.first_return(run, step.aimed(point, sizes, self.stride), count, radius)

    def exact_returns(self, count: int) -> Array:
        """The lag of a return to within rounding in `count` iterates, or 0.

        If a near return comes first, the run may still be closing in on a shorter cycle. So that
        counts as none.
        """
        exact = max(ROUNDING, self.error)
        lags, distances = self.first_return(count, np.sqrt(exact))
        return np.asarray(lags * (distances <= exact) * ~self.stopped)

    def window(self, block: int, wanted: Wanted) -> tuple[Array, Array, Summary]:
        """Where the next BLOCKS blocks of iterates begin, the first `columns`, and their summary.

        The variables' ranges are the `extremes` so far. One that is not known is very wide.
        """
        firsts, step, run = self.ahead(BLOCKS * block, wanted)
        (first, columns), (low, high) = np.split(firsts, [len(self.x)]), self.extremes
        turns, sizes = np.array(self.turns)[:, None], wanted.sizes
        is_known = (high > low) & (turns == 0)
        middles = np.vstack([np.where(is_known, (low + high) / 2, first), columns])
        ranges = np.where(is_known, high - low, np.where(turns > 0, turns, sizes / HALF_DIGITS))
        aimed = step.aimed(first, sizes, self.stride)
        return first, columns, step.summary(run, aimed, block, middles, ranges)

    def columns(self, series: Array, statistics: Sequence[str]) -> Array:
        """The `statistics` along a series that begins now, and last any angle's advance."""
        return series[:, [self.variables.index(name) for name in statistics]]

    @abstractmethod
    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        """The cycles next to the runs whose period is not 0, with `count` exponents.

        Without `solve`, the runs are known to be on them. If Newton's method fails, a run is left
        out unless it has `closed`.
        """

    @abstractmethod
    def stops(self) -> tuple[Array, Array]:
        """Of runs that have stopped: the `Reason`, and the variable to blame."""

    def subspaces(self, series: Array, sizes: Array) -> Iterator[tuple[Array, Subspace]]:
        """The invariant subspaces in which some of these runs lie, each with their places."""
        return iter(())

    def keeps_growing(self, growing: Array, count: int) -> Array:
        """A slow approach to a limit looks like growth for long. So the map is tried from every
        power of ten further out, and must bring the variables back from none.
        """
        passed, going, factor = np.ones(len(self), dtype=bool), np.arange(len(self)), 1.0
        while len(going):
            runs, factor = self.take(going), 10 * factor
            runs.magnify(np.where(growing[:, going], factor, 1.0))
            sizes = np.abs(runs.series(count))
            early, late = (half.max(axis=0) for half in np.array_split(sizes, 2))
            stays = (growing[:, going] & (late >= early)).any(axis=0)
            # An escape from nearby would only show that the basin is small.
            is_far = (sizes[0] * EPSILON > runs.sizes(runs.scales[None])).any(axis=0)
            passed[going] = np.where(runs.stopped, is_far, stays)
            going = going[stays & ~runs.stopped]
        return passed

    def magnify(self, factors: Array) -> None:
        """Multiply each variable of each run."""
        self.x = self.x * factors

    def shake(self, count: int, noise: Array, in_subspace: bool) -> bool:
        """Moves the runs on under noise of these relative sizes. False if they cannot take any.

        It is the same for all variables, so it keeps zeros and multiples, and with them any
        subspace. Each iterate is then a call, so there are fewer.
        """
        random = np.random.default_rng(0)
        for _ in range(min(count // self.stride, _SHAKES)):
            self.jolt(1 + noise * random.uniform(-1 / 2, 1 / 2, len(self)))
            self.advance(self.stride)
        return True

    def jolt(self, factors: Array) -> None:
        """Multiply the state of each run."""
        self.magnify(np.broadcast_to(factors, self.x.shape))

    def is_forced(self, vanished: Array) -> Array:
        """Whether a forcing that never repeats acts on runs in which these variables are zero."""
        return np.zeros(len(self), dtype=bool)

    def remark(self, place: int) -> str:
        """The system's own words on a run that has stopped or is undecided."""
        return ""
