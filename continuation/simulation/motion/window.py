"""What is measured along an orbit, as loops over one iterate's graph.

The iterate is either the map itself, or reads rows that were computed in some other way. Means
are weighted Birkhoff averages, sum w(n/N) f(x_n) / sum w(n/N) with w(t) = (t (1 - t))^8. On a
smooth torus their error falls as N^-9, and on a chaotic set only as N^-1/2 (the method of Das,
Saiki, Sander and Yorke). Their convergence shows in the trend of f, the slope of a line fitted
to it with the same weights. That stands for the difference between the window's two halves, but
averages out a slow beat in a window that is a third shorter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from operator import add
from typing import NamedTuple

import numpy as np

from continuation.expressions.graph import Graph, Node
from continuation.expressions.loop import Loop, LoopEnd
from continuation.expressions.periodic import short_way
from continuation.maps.lyapunov import dot
from continuation.support import progress
from continuation.support.arrays import Array, Number

#: A window is cut into so many blocks, whose scatter gives the error bars.
BLOCKS = 16

Inputs = dict[Node, Number]
#: Runs a loop for so many iterates, with these inputs beside those of the iterate itself.
Runner = Callable[[Loop, Inputs, int], LoopEnd]


class Summary(NamedTuple):
    """One window of some runs. The last axis counts the runs, and the first the blocks."""

    #: The closest return to the window's first point, relative to the sizes, and its lag.
    distances: Array
    lags: Array
    #: The extremes of each variable and then of each column. An angle's are about its first value.
    lows: Array
    highs: Array
    #: The mean logarithmic growth of each tangent vector.
    growth: Array
    #: Weighted averages: of `growth`; and, indexed [power - 1, column], of the first two powers of
    #: each column less its first value.
    weighted_growth: Array
    moments: Array
    #: By how much their trends change `growth` and each column in half a window.
    growth_changes: Array
    column_changes: Array
    #: Indexed [function, variable]: the same of each variable and, unless the map is smooth, of a
    #: tapered function of it, relative to the spread; or of its square, if that is more.
    disagreements: Array


def variables(graph: Graph, *shape: int) -> Array:
    return np.reshape([graph.variable() for _ in range(math.prod(shape))], shape)


@dataclass(eq=False)
class Measurable:
    """One iterate as nodes, and the loops that repeat it."""

    #: The point that it leads to, and the period of each variable that is an angle.
    point: Sequence[Node]
    turns: Sequence[float]
    #: Whether only returns after whole periods of a forcing count.
    is_forced: bool
    carried: Mapping[Node, Node] = field(default_factory=dict)
    fed: Sequence[Node] = ()
    #: Further quantities to average, and the logarithmic growth of each tangent vector.
    columns: Sequence[Node] = ()
    growth: Sequence[Node] = ()
    #: What every loop records.
    record: Sequence[Node] = ()
    #: Whether the map is known to have no jump and no kink, apart from the wrap of its angles.
    is_smooth: bool = False

    def __post_init__(self) -> None:
        """Builds the mean square distance from a target, with each variable in its own size."""
        self._graph, count = self.point[0].graph, len(self.point)
        self._target, self._units, self._ranges = variables(self._graph, 3, count)
        self._middles = variables(self._graph, count + len(self.columns))
        self._lag, self._stride, self._radius = variables(self._graph, 3)
        self._nearest, self._centre, self._half = variables(self._graph, 3)
        gaps = zip(self.point - self._target, self.turns, strict=True)
        self._gaps = np.array([short_way(gap, turn) if turn else gap for gap, turn in gaps])
        scaled = self._gaps * (1 / (self._units * math.sqrt(count)))
        self._square = dot(scaled, scaled)
        if self.is_forced:
            periods = (self._lag + 1) / self._stride
            self._square = periods.apply("==", periods.apply("floor")).where(self._square, math.inf)

    def _loop(self, more: Mapping[Node, Node], until: Node | None = None) -> Loop:
        return Loop(
            {**self.carried, self._lag: self._lag + 1, **more}, until, self.record, self.fed
        )

    def aimed(self, target: Array, sizes: Array, stride: int) -> Inputs:
        """The inputs that make distances those from `target`, after multiples of `stride`."""
        given = zip([*self._target, *self._units], [*target, *sizes], strict=True)
        return {**dict(given), self._lag: 0.0, self._stride: float(stride), self._nearest: 0.0}

    @cached_property
    def plain(self) -> Loop:
        return Loop(self.carried, record=self.record)

    @cached_property
    def recording(self) -> Loop:
        return self.plain if self.record else Loop(self.carried, record=self.point)

    @cached_property
    def _returning(self) -> Loop:
        is_near = self._square <= self._radius * self._radius
        return self._loop({self._nearest: self._square}, until=is_near)

    def first_return(
        self, run: Runner, aimed: Inputs, count: int, radius: Number
    ) -> tuple[Array, Array]:
        """The lag and the distance of the first return within `radius`, or else of the last."""
        end = run(self._returning, aimed | {self._radius: radius}, count)
        return end[self._lag].astype(int), np.sqrt(end[self._nearest])

    @cached_property
    def _summing(self) -> tuple[Loop, Inputs, Array]:
        """The loop over a block, and the first values of its totals. It carries those last, in
        groups that end at the given places. The time s runs from -1 to 1 in a window.
        """
        count, s = len(self.point), (self._lag - self._centre) * (1 / self._half)
        weight, values = _squared(1 - s * s, 3), [*self.point, *self.columns] - self._middles
        # The tapered function vanishes smoothly at the ends of a variable's range, so it sees no
        # wrap or corner there. The plain one has the fewer harmonics.
        scaled = values[:count] * (1 / self._ranges)
        wrapped = [short_way(value, 1.0) for value in scaled]
        tapered = np.array([u * _squared(1 - 4 * u * u, 2) for u in wrapped])
        functions = np.where(self.turns, tapered, scaled)
        functions = functions if self.is_smooth else np.append(functions, tapered)
        lever, columns = s * weight, values[count:]
        extreme = [*np.where(self.turns, self._gaps, np.array(self.point)), *self.columns]
        is_closer, closest = self._square < self._nearest, self._graph.variable()
        updates = {self._nearest: is_closer.where(self._square, self._nearest)}
        updates[closest] = is_closer.where(self._lag + 1, closest)
        firsts: Inputs = {self._nearest: math.inf, closest: 0.0}
        ends = [1, 2]
        totals: list[tuple[Callable[[Node, Node], Node], float, Sequence[Node]]] = [
            # Unlike the operations "min" and "max", these ignore NaN and are single instructions.
            (lambda a, b: (b < a).where(b, a), math.inf, extreme),
            (lambda a, b: (a < b).where(b, a), -math.inf, extreme),
            (add, 0.0, self.growth),
            (add, 0.0, [weight]),
            (add, 0.0, [growth * weight for growth in self.growth]),
            (add, 0.0, [*columns * weight, *columns * weight * columns]),
            (add, 0.0, [lever]),
            (add, 0.0, [growth * lever for growth in self.growth]),
            (add, 0.0, columns * lever),
            (add, 0.0, [*functions * lever, *functions * lever * functions]),
        ]
        for combined, first, terms in totals:
            for total, term in zip(variables(self._graph, len(terms)), terms, strict=True):
                updates[total], firsts[total] = combined(total, term), first
            ends.append(len(firsts))
        return self._loop(updates), firsts, np.array(ends[:-1])

    def summary(
        self, run: Runner, aimed: Inputs, block: int, middles: Array, ranges: Array
    ) -> Summary:
        """`middles` has a row for each variable and column, and `ranges` one for each variable."""
        (loop, firsts, ends), half = self._summing, BLOCKS // 2 * block
        inputs = aimed | firsts | {self._half: float(half), self._centre: half - 0.5}
        inputs |= zip([*self._middles, *self._ranges], [*middles, *ranges], strict=True)
        found = np.empty((BLOCKS, len(firsts), ranges.shape[1]))
        for index in progress.counted(range(BLOCKS)):
            inputs[self._lag] = float(index * block)
            found[index] = run(loop, inputs, block).state[-len(firsts) :]
        squares, lags, lows, highs, growth, *totals = np.split(found, ends, axis=1)
        weights, weighted, moments, _, *trends, _ = (total.sum(axis=0) for total in totals)
        # The mean of s^2 is 1/19, and half a window is one unit of s.
        growth_changes, column_changes = (19 * trend / weights for trend in trends)
        # With the weights |s| w, each half has its own averages. Their difference is the trend.
        levers, sums = (v.reshape(2, BLOCKS // 2, *v.shape[1:]).sum(axis=1) for v in totals[3::3])
        means, powers = (sums / levers).reshape(2, 2, -1, *ranges.shape).swapaxes(0, 1)
        mean, power = means.mean(axis=0), powers.mean(axis=0)
        gaps = np.ptp(means, axis=0) / np.sqrt(power - mean**2), np.ptp(powers, axis=0) / power
        return Summary(
            np.sqrt(squares[:, 0]),
            lags[:, 0].astype(int),
            lows,
            highs,
            growth / block,
            weighted / weights,
            (moments / weights).reshape(2, -1, ranges.shape[1]),
            growth_changes,
            column_changes,
            np.maximum(*gaps) * 19 * levers[1] / weights,
        )


def replayed(
    turns: tuple[float, ...], is_forced: bool, points: Array, columns: Array, growth: Array
) -> tuple[Measurable, Runner]:
    """An iterate that reads these arrays, indexed [iterate, entry, run], and what feeds it."""
    step = _reading(turns, is_forced, columns.shape[1], growth.shape[1])
    rows = np.hstack([points, columns, growth]).swapaxes(0, 1)

    def run(loop: Loop, inputs: Inputs, count: int) -> LoopEnd:
        nonlocal rows
        part, rows = rows[:, :count], rows[:, count:]
        return loop.run(inputs | dict(zip(step.fed, part, strict=True)), count)

    return step, run


@cache
def _reading(turns: tuple[float, ...], is_forced: bool, columns: int, vectors: int) -> Measurable:
    graph = Graph()
    point, further, growth = (list(variables(graph, n)) for n in (len(turns), columns, vectors))
    return Measurable(point, turns, is_forced, {}, point + further + growth, further, growth)


def _squared(base: Node, times: int) -> Node:
    return _squared(base * base, times - 1) if times else base
