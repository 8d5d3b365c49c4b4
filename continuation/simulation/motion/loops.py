"""What is measured along an orbit, as loops over one iterate's graph.

The iterate is either the map itself, or reads rows that were computed in some other way. Means
are weighted Birkhoff averages, sum w(n/N) f(x_n) / sum w(n/N) with w(t) = (t (1 - t))^8. On a
smooth torus their error falls as N^-9, and on a chaotic set only as N^-1/2 (the method of Das,
Saiki, Sander and Yorke).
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
    #: For each half of the window, weighted averages: of `growth`; and of each variable, a tapered
    #: function of each, and each column less its first value; and of their squares.
    weighted_growth: Array
    means: Array
    squares: Array


def short_way(gap: Node, turn: Node | float) -> Node:
    return gap - turn * gap.graph.apply("floor", gap * (1 / turn) + 0.5)


@dataclass(frozen=True, eq=False)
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

    @property
    def graph(self) -> Graph:
        return self.point[0].graph

    def variables(self, count: int) -> list[Node]:
        return [self.graph.variable() for _ in range(count)]

    def loop(self, more: Mapping[Node, Node], until: Node | None = None) -> Loop:
        return Loop({**self.carried, **more}, until, self.record, self.fed)

    @cached_property
    def plain(self) -> Loop:
        return self.loop({})

    @cached_property
    def recording(self) -> Loop:
        return self.plain if self.record else Loop(self.carried, record=self.point)

    @cached_property
    def returns(self) -> Returns:
        return Returns(self)

    @cached_property
    def window(self) -> WindowSums:
        return WindowSums(self)


@cache
def replayed(turns: tuple[float, ...], is_forced: bool, columns: int, vectors: int) -> Measurable:
    """The iterate that reads the point, the columns and the growth from rows, in that order."""
    graph, count = Graph(), len(turns)
    fed = [graph.variable() for _ in range(count + columns + vectors)]
    point, further, growth = fed[:count], fed[count : count + columns], fed[count + columns :]
    return Measurable(point, turns, is_forced, fed=fed, columns=further, growth=growth)


class _Distance:
    """The mean square distance from a reference point, with each variable in its own size."""

    def __init__(self, step: Measurable) -> None:
        apply, count = step.graph.apply, len(step.point)
        self._reference, self._inverses = step.variables(count), step.variables(count)
        self.lag, self._forcing = step.variables(2)
        gaps = zip(step.point, self._reference, step.turns, strict=True)
        self.gaps = [short_way(x - first, turn) if turn else x - first for x, first, turn in gaps]
        scaled = [gap * inverse for gap, inverse in zip(self.gaps, self._inverses, strict=True)]
        self.square = dot(scaled, scaled)
        if step.is_forced:
            periods = (self.lag + 1) / self._forcing
            is_whole = apply("==", periods, apply("floor", periods))
            self.square = apply("where", is_whole, self.square, math.inf)

    def inputs(self, reference: Array, sizes: Array, forcing: int) -> Inputs:
        inverses = 1 / (sizes * math.sqrt(len(sizes)))
        given = zip([*self._reference, *self._inverses], [*reference, *inverses], strict=True)
        return {**dict(given), self.lag: 0.0, self._forcing: float(forcing)}


class Returns:
    """Runs until the orbit first comes back to where it began."""

    def __init__(self, step: Measurable) -> None:
        self._distance = distance = _Distance(step)
        self._last, self._radius = step.variables(2)
        near = step.graph.apply("<=", distance.square, self._radius * self._radius)
        self._loop = step.loop(
            {distance.lag: distance.lag + 1, self._last: distance.square}, until=near
        )

    def first(
        self, run: Runner, count: int, reference: Array, sizes: Array, forcing: int, radius: Number
    ) -> tuple[Array, Array]:
        """The lag and the distance of the first return within `radius`, or else of the last."""
        inputs = self._distance.inputs(reference, sizes, forcing)
        end = run(self._loop, {**inputs, self._last: 0.0, self._radius: radius}, count)
        return end[self._distance.lag].astype(int), np.sqrt(end[self._last])


class WindowSums:
    """Accumulates a `Summary`."""

    def __init__(self, step: Measurable) -> None:
        apply, variables, count = step.graph.apply, step.variables, len(step.point)
        self._distance = distance = _Distance(step)
        self._middles, self._inverses = variables(count + len(step.columns)), variables(count)
        self._first, self._rate, nearest, lag = variables(4)

        t = (distance.lag - self._first) * self._rate
        weight = _power_of_two(4 * t * (1 - t), 3)
        # The tapered function vanishes smoothly at the ends of a variable's range, so it sees no
        # wrap or corner there. The plain one has the fewer harmonics.
        plain, tapered = [], []
        for x, middle, inverse, turn in zip(
            step.point, self._middles, self._inverses, step.turns, strict=False
        ):
            u = short_way(scaled := (x - middle) * inverse, 1.0)
            tapered.append(u * _power_of_two(1 - 4 * u * u, 2))
            plain.append(tapered[-1] if turn else scaled)
        columns = zip(step.columns, self._middles[count:], strict=True)
        averaged = [*plain, *tapered, *(column - first for column, first in columns)]
        bounded = zip(step.point, distance.gaps, step.turns, strict=True)
        extreme = [*(gap if turn else x for x, gap, turn in bounded), *step.columns]
        weighted = [weight * value for value in averaged]

        is_closer = apply("<", distance.square, nearest)
        carried = {distance.lag: distance.lag + 1}
        carried[nearest] = apply("where", is_closer, distance.square, nearest)
        carried[lag] = apply("where", is_closer, distance.lag + 1, lag)

        def accumulated(combine: Callable[[Node, Node], Node], terms: Sequence[Node]) -> list[Node]:
            totals = variables(len(terms))
            carried.update({s: combine(s, v) for s, v in zip(totals, terms, strict=True)})
            return totals

        #: In the order of `Summary`, each with its value at the beginning of a block.
        self._results = [
            ([nearest], math.inf),
            ([lag], 0.0),
            (accumulated(_least, extreme), math.inf),
            (accumulated(_greatest, extreme), -math.inf),
            (accumulated(add, step.growth), 0.0),
            (accumulated(add, [weight * growth for growth in step.growth]), 0.0),
            (accumulated(add, weighted), 0.0),
            (accumulated(add, [w * v for w, v in zip(weighted, averaged, strict=True)]), 0.0),
            (accumulated(add, [weight]), 0.0),
        ]
        self._loop = step.loop(carried)

    def summary(
        self,
        run: Runner,
        block: int,
        reference: Array,
        sizes: Array,
        forcing: int,
        middles: Array,
        ranges: Array,
    ) -> Summary:
        """`middles` has a row for each variable and column, and `ranges` one for each variable."""
        inputs, half = self._distance.inputs(reference, sizes, forcing), BLOCKS // 2 * block
        inputs |= zip([*self._middles, *self._inverses], [*middles, *(1 / ranges)], strict=True)
        inputs |= {node: value for nodes, value in self._results for node in nodes}
        found = [np.empty((BLOCKS, len(nodes), sizes.shape[1])) for nodes, _ in self._results]
        for index in progress.counted(range(BLOCKS)):
            done = index * block
            inputs |= {self._distance.lag: float(done), self._rate: 1 / half}
            end = run(self._loop, {**inputs, self._first: done // half * half - 0.5}, block)
            for values, (nodes, _) in zip(found, self._results, strict=True):
                for place, node in enumerate(nodes):
                    values[index, place] = end[node]
        squares, lags, lows, highs, growth = found[:5]
        *sums, weights = (v.reshape(2, BLOCKS // 2, *v.shape[1:]).sum(axis=1) for v in found[5:])
        returns = np.sqrt(squares[:, 0]), lags[:, 0].astype(int)
        return Summary(*returns, lows, highs, growth / block, *(s / weights for s in sums))


def _least(a: Node, b: Node) -> Node:
    """Unlike the operation "min" it ignores NaN, and is a single instruction."""
    return b.apply("<", a).where(b, a)


def _greatest(a: Node, b: Node) -> Node:
    return a.apply("<", b).where(b, a)


def _power_of_two(base: Node, squarings: int) -> Node:
    for _ in range(squarings):
        base = base * base
    return base
