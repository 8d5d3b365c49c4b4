"""Some runs of one system, however they are computed. In every array the last axis counts them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from continuation.branch import Frozen, Point
from continuation.expressions.graph import Node
from continuation.expressions.loop import Loop, LoopEnd
from continuation.maps.base import Map
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import EXPONENTS, History
from continuation.outcome import Simulation
from continuation.simulation.motion.loops import BLOCKS, Inputs, Runner, Summary, replayed
from continuation.simulation.motion.stacks import StackedValues
from continuation.simulation.motion.subspaces import Subspace
from continuation.support.arrays import Array, Number, read_only
from continuation.support.errors import describe
from continuation.support.precision import EPSILON, HALF_DIGITS, VANISHED

#: How far, relatively, a start is moved off an orbit, so that it can leave an unstable one.
PERTURBATION = 1e-4
#: A variable's size counts as no less than this share of the size that it began with.
FLOOR = 1e-3
#: The cost of an iterate that is a call in Python, in operations of compiled code.
CALL = 50_000
#: The most numbers, such as entries of Jacobian matrices, that one calculation holds at once.
MOST_NUMBERS = 8_000_000
#: A cycle with more variables, or more events, is not solved for: the cost grows as their cube.
MOST_SOLVED = 256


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
                value[..., which] = getattr(part, name)
            elif isinstance(value, PerRun):
                value.put(which, getattr(part, name))


@dataclass(frozen=True, eq=False)
class FoundCycles:
    """Periodic orbits, each next to the run at a place in `which`."""

    which: Array
    #: The least periods, and as many iterates of `Runs.series` as the longest has.
    periods: Array
    series: Array
    #: The leading exponents per iterate, largest first. NaN if the multipliers are not known.
    exponents: Array
    #: The largest of them across an invariant subspace in which it lies, if there is one.
    transverse: Array
    #: Each one's symbols, if the system has any.
    words: Sequence[str]
    #: For some places with one period, given their parameters: the orbits as points, or None.
    points: Callable[[Array, Sequence[Mapping[str, float]]], Sequence[Point | None] | None]


class Runs(PerRun, ABC):
    """Runs that change as they go on. One that has stopped keeps its last good state."""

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

    @property
    def most_exponents(self) -> int:
        return max(len(self.x), EXPONENTS)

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
    def advance(self, count: int) -> None:
        """Make so many iterates, in constant memory."""

    def advance_some(self, which: Array, count: int) -> None:
        if len(which):
            part = self.take(which)
            part.advance(count)
            self.put(which, part)

    @abstractmethod
    def rows(self, count: int) -> Mapping[str, Array]:
        """The next iterates as a result shows them, each column indexed [iterate, run]."""

    def taping(self, count: int) -> bool:
        """Asks a lone run to keep its next iterates, however it makes them, for the `rows` of a
        copy that is taken now. Says whether it will.
        """
        return False

    @abstractmethod
    def series(self, count: int) -> Array:
        """The variables now and after each of the next iterates. NaN after a stop."""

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

    def first_return(self, count: int, radius: Number, *target: Array) -> tuple[Array, Array]:
        """The lag and the distance of the first point within `radius` of a target, or of the last.

        `target` is a point and the sizes to measure by. By default it is the present point.
        """
        series = self.series(count)
        step = replayed(self.turns, self.forcing > 1, 0, 0)
        point, sizes = target or (series[0], self.sizes(series[:1]))
        run = _replay(step.fed, series[1:])
        return step.returns.first(run, count, point, sizes, self.stride, radius)

    def window(
        self,
        block: int,
        sizes: Array,
        vectors: int,
        statistics: Sequence[str] = (),
        subspace: Subspace | None = None,
    ) -> tuple[Array, Array, Summary]:
        """Where the next BLOCKS blocks of iterates begin, the first `columns`, and their summary.

        With a `subspace` the two tangent vectors are one within it and one across it.
        """
        before = self.copy()
        series, growth = self.traced(BLOCKS * block, sizes, vectors, subspace)
        columns = before.columns(series[:-1], statistics)
        step = replayed(self.turns, self.forcing > 1, columns.shape[1], growth.shape[1])
        run = _replay(step.fed, np.concatenate([series[1:], columns, growth], axis=1))
        self.extremes = np.array([series.min(axis=0), series.max(axis=0)])
        frame = self.frame(series[0], columns[0], sizes)
        return series[0], columns[0], step.window.summary(run, block, series[0], sizes, *frame)

    def frame(self, first: Array, columns: Array, sizes: Array) -> tuple[int, Array, Array]:
        """The last arguments of `WindowSums.summary`. An unknown range is very wide."""
        (low, high), turns = self.extremes, np.array(self.turns)[:, None]
        is_known = (high > low) & (turns == 0)
        middles = np.where(is_known, (low + high) / 2, first)
        ranges = np.where(is_known, high - low, np.where(turns > 0, turns, sizes / HALF_DIGITS))
        return self.stride, np.vstack([middles, columns]), ranges

    def columns(self, series: Array, statistics: Sequence[str]) -> Array:
        """The `statistics` along a series that begins now, and last any angle's advance."""
        return series[:, [self.variables.index(name) for name in statistics]]

    @abstractmethod
    def traced(
        self, count: int, sizes: Array, vectors: int, subspace: Subspace | None
    ) -> tuple[Array, Array]:
        """The `series`, and the logarithmic growth of tangent vectors: [iterate, vector, run]."""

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

    def is_forced(self, vanished: Array) -> Array:
        """Whether a forcing that never repeats acts on runs in which these variables are zero."""
        return np.zeros(len(self), dtype=bool)

    def signatures(self) -> Array:
        """Of runs that have stopped: a string each, which is the same if they end alike."""
        return np.full(len(self), "")

    def remark(self, place: int) -> str:
        """The system's own words on a run that has stopped or is undecided."""
        return ""


def _replay(fed: Sequence[Node], rows: Array) -> Runner:
    """A runner that feeds a loop the next of these rows, indexed [iterate, input, run]."""
    done = 0

    def run(loop: Loop, inputs: Inputs, count: int) -> LoopEnd:
        nonlocal done
        part, done = rows[done : done + count], done + count
        return loop.run({**inputs, **dict(zip(fed, part.swapaxes(0, 1), strict=True))}, count)

    return run


def orbit_point(
    handle: MapHandle, x: Array, p: Mapping[str, float], multipliers: Array, unstable: int
) -> Point:
    """A run needs no observables, so a bug in them is shown in a note and costs nothing else."""
    point = Point(handle, read_only(x), Frozen(p), Frozen(), multipliers, unstable)
    try:
        return replace(point, observables=Frozen(handle.get().observables(x, p)))
    except Exception as error:
        return replace(point, note=f"the map's `observables` failed: {describe(error)}")
