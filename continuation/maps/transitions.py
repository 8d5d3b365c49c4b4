"""A simulator whose step is a graph, so that many runs go on together in compiled code.

All that the future of a run depends on is a column of numbers, its *entries*. A *transition* takes
it one step on, such as to its next event, and an iterate is as many steps as that takes. Tangent
vectors follow by differentiating each step, and are orthonormalised after each iterate.
"""

from __future__ import annotations

import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from continuation.expressions.derivatives import tangents
from continuation.expressions.graph import Node
from continuation.expressions.loop import Loop
from continuation.maps import lyapunov
from continuation.maps.formulas import SYMBOLS
from continuation.maps.iteration import PART
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch
from continuation.support import progress
from continuation.support.arrays import Array, Number, Parameters

if TYPE_CHECKING:
    from continuation.maps.base import Map


@dataclass(frozen=True, eq=False)
class Transition:
    """One step of a `CompiledSimulator`. Each node is a function of the entries before it.

    Parameters
    ----------
    updates
        The next value of each entry. The first entry is 0 while the run goes on, and then a code
        for why it has stopped. The last ones may be room that is not in use, and are then NaN.
    units
        For each entry that varies continuously, the entry that holds its size.
    discrete
        The other entries that repeat on a cycle.
    ends
        Whether the step is an iterate's last. There the continuous entries lie on a section.
    row, observed
        The columns of that iterate: those by which runs are judged, and further ones. The clock's
        is the time that the iterate took, and that named "symbols" the index of its letter.
    scales
        For each column, the entry that holds its size.

    Examples
    --------
    >>> from continuation.plugin import Graph
    >>> stop, x, size = Graph().state(3)
    >>> updates = {stop: stop, x: x / 2, size: size}
    >>> Transition(updates, {x: size}, [], x < 1, {"x": x}, {}, {"x": size}).places([x])
    array([1])
    """

    updates: Mapping[Node, Node]
    units: Mapping[Node, Node]
    discrete: Sequence[Node]
    ends: Node
    row: Mapping[str, Node]
    observed: Mapping[str, Node]
    scales: Mapping[str, Node]

    #: The code of a run that needs more room.
    FULL = 1

    def places(self, entries: Sequence[Node]) -> Array:
        """Where these entries stand in a column."""
        places = {entry: place for place, entry in enumerate(self.updates)}
        return np.array([places[entry] for entry in entries], dtype=int)

    @cached_property
    def continuous(self) -> Array:
        """The places of the entries that vary continuously."""
        return self.places(list(self.units))

    def sizes(self, x: Array) -> Array:
        """Those of the continuous entries of some runs."""
        sizes = x[self.places(list(self.units.values()))]
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _iterates(self) -> Callable[[int], _Iterates]:
        return cache(partial(_Iterates, self))


class _Iterates:
    """The loop over iterates. It records their columns, and then the growth of each vector."""

    def __init__(self, step: Transition, count: int) -> None:
        graph, stop = step.ends.graph, next(iter(step.updates))
        self.left = graph.variable()
        self.vectors = [[graph.variable() for _ in step.units] for _ in range(count)]
        columns = {graph.variable(): n for n in (*step.row.values(), *step.observed.values())}
        updates, images = {**step.updates, **columns}, [step.updates[x] for x in step.units]
        for vector in self.vectors:
            seeds = dict(zip(step.units, vector, strict=True))
            updates |= zip(vector, tangents(images, seeds), strict=True)
        until = step.ends | ~step.updates[stop].apply("==", 0.0)
        end = Loop(updates, until).nested(dict.fromkeys(columns, 0.0), sys.maxsize)

        updates = {entry: end[entry] for entry in step.updates} | {self.left: self.left - 1}
        sizes = [(end[size] > 0.0).where(end[size], 1.0) for size in step.units.values()]
        scaled = [[end[v] / s for v, s in zip(vs, sizes, strict=True)] for vs in self.vectors]
        basis, growth = lyapunov.orthonormalised(scaled) if count else ([], [])
        for vector, following in zip(self.vectors, basis, strict=True):
            updates |= zip(vector, map(Node.__mul__, following, sizes), strict=True)
        goes_on = end[stop].apply("==", 0.0)
        record = [goes_on.where(n, math.nan) for n in (*map(end.__getitem__, columns), *growth)]
        self.loop = Loop(updates, ~goes_on | (self.left <= 1.0), record)


class Passage(NamedTuple):
    """Some iterates of some runs. The last axis counts the runs."""

    #: The entries at the end, and the number of iterates that were completed.
    x: Array
    steps: Array
    #: Indexed [iterate, column] and [iterate, vector]. They are NaN after a run's last iterate.
    rows: Array
    growth: Array
    #: Indexed [vector, continuous entry].
    vectors: Array


class CompiledSimulator(Simulator):
    """A `Simulator` that gives its step as a `Transition`, which `advance` and `growth` iterate.

    If a map gives a simulator of this kind whose `map` is itself, the runs of a chart, a sweep, a
    census or basins are all made by one of them. So its methods take the parameters again, and
    there each may be an array with a value for each run.

    Examples
    --------
    >>> from relaymaps import SwitchedFlow
    >>> simulator = SwitchedFlow(["x"], ["-sign(x(t - tau))"]).simulator({"tau": 1.0})
    >>> isinstance(simulator, CompiledSimulator)
    True
    """

    map: Map
    p: Parameters

    @abstractmethod
    def transition(self, entries: int) -> Transition:
        """The smallest that has room for so many entries; or if none has, the largest."""

    @abstractmethod
    def constants(self, p: Mapping[str, Number]) -> Mapping[Node, Number]:
        """The values of a transition's inputs that are no entries."""

    @abstractmethod
    def packed(self, histories: Sequence[History], p: Mapping[str, Number]) -> Array:
        """Their entries, a column for each."""

    @abstractmethod
    def unpacked(self, column: Array, p: Parameters) -> Stretch:
        """The history of one run, and why it has stopped, if it has. It has no columns."""

    def word(self, letters: Sequence[float]) -> str:
        """That of a cycle, from its column "symbols"."""
        raise NotImplementedError

    def run(
        self, x: Array, p: Mapping[str, Number], counts: Array | int, vectors: Array | None = None
    ) -> Passage:
        """So many iterates, at least one, of runs that have not stopped.

        If one of them runs out of room, all begin again with more.
        """
        step, given = self.transition(len(x)), np.empty((0, 0, 0)) if vectors is None else vectors
        x, iterates = padded(x, len(step.updates)), step._iterates(len(given))
        values = {**self.constants(p), **dict(zip(step.updates, x, strict=True))}
        for nodes, vector in zip(iterates.vectors, given, strict=True):
            values |= zip(nodes, padded(vector, len(nodes), 0.0), strict=True)
        end = iterates.loop.run({**values, iterates.left: counts * 1.0}, int(np.max(counts)))
        entries, _, last = np.split(end.state, [len(x), len(x) + 1])
        if (entries[0] == step.FULL).any() and self.transition(len(x) + 1) is not step:
            return self.run(padded(x, len(x) + 1), p, counts, vectors)
        rows, growth = np.split(end.recorded, [len(step.row) + len(step.observed)], axis=1)
        last = last.reshape(len(given), len(step.units), x.shape[1])
        return Passage(entries, end.steps - (entries[0] != 0), rows, growth, last)

    def stretched(self, x: Array, p: Mapping[str, Number], count: int, vectors: int) -> Passage:
        """With so many tangent vectors. Those beyond the dimension of a run have no growth."""
        step = self.transition(len(x))
        x = padded(x, len(step.updates))
        is_used = ~np.isnan(x[step.continuous])
        # Each entry gets the same numbers, however much room follows it.
        shape = len(is_used), min(vectors, max(len(is_used) - 1, 1))
        first = np.random.default_rng(0).normal(size=shape).T[..., None] * is_used
        first *= step.sizes(x) / np.linalg.norm(first, axis=1, keepdims=True)
        passage = self.run(x, p, count, first)
        growth = padded(passage.growth.swapaxes(0, 1), vectors).swapaxes(0, 1)
        growth[:, np.arange(vectors)[:, None] >= self.dimensions(x)] = np.nan
        return passage._replace(growth=growth)

    def monodromy(self, x: Array, p: Mapping[str, Number], counts: Array) -> tuple[Array, Array]:
        """The entries after so many iterates, and the Jacobian matrices [run, entry, entry] of
        the continuous ones that are in use, in their sizes at the start. Each direction is a lane.
        """
        step = self.transition(len(x))
        x = padded(x, len(step.updates))
        runs, directions = np.nonzero(~np.isnan(x[step.continuous].T))
        sizes, used = step.sizes(x)[:, runs], directions.max() + 1
        each = {name: value[runs] if np.ndim(value) else value for name, value in p.items()}
        seeds = np.eye(len(sizes))[None, :, directions] * sizes
        end = self.run(x[:, runs], each, counts[runs], seeds)
        is_made = np.arange(len(end.growth))[:, None] < counts[runs]
        columns = end.vectors[0, :used] * np.exp(end.growth[:, 0].sum(axis=0, where=is_made))
        matrices = np.zeros((x.shape[1], used, used))
        matrices[runs, :, directions] = (columns / sizes[:used]).T
        return end.x[:, np.unique(runs, return_index=True)[1]], matrices

    def dimensions(self, x: Array) -> Array:
        """How many exponents each run has: one for each direction within the section."""
        step = self.transition(len(x))
        is_used = ~np.isnan(padded(x, len(step.updates))[step.continuous])
        return np.asarray(np.maximum(is_used.sum(axis=0) - 1, 1))

    def distances(self, a: Array, b: Array) -> Array:
        """Between the entries of two sets of runs, in their sizes. It may be infinite."""
        step = self.transition(max(len(a), len(b)))
        a, b = (padded(x, len(step.updates)) for x in (a, b))
        gaps = np.abs(a - b)[step.continuous] / step.sizes(b)
        is_alike = (np.isnan(a) == np.isnan(b))[step.continuous].all(axis=0)
        is_alike &= (a == b)[[0, *step.places(step.discrete)]].all(axis=0)
        return np.where(is_alike, np.fmax.reduce(gaps), np.inf)

    def columns(self, rows: Array) -> dict[str, Array]:
        """The rows of a `Passage` as a result shows them."""
        step = self.transition(0)
        named = zip((*step.row, *step.observed), rows.swapaxes(0, 1), strict=True)
        return {k: v.cumsum(axis=0) if k == self.clock else v for k, v in named if k != SYMBOLS}

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        x, step = self.packed([history], self.p), self.transition(0)
        rows = np.empty((0, len(step.row) + len(step.observed)))
        for done in progress.counted(range(0, transient, PART)):
            x = x if x[0] else self.run(x, self.p, min(PART, transient - done)).x
        if keep and not x[0]:
            x, steps, rows, *_ = self.run(x, self.p, keep)
            rows = rows[: steps.item(), :, 0]
        return self.unpacked(x[:, 0], self.p)._replace(columns=self.columns(rows))

    def growth(self, history: History, count: int) -> Array:
        passage = self.stretched(self.packed([history], self.p), self.p, count, EXPONENTS)
        growth = passage.growth[: passage.steps.item(), :, 0]
        return np.asarray(growth[:, ~np.isnan(growth).all(axis=0)])


def padded(x: Array, length: int, value: float = math.nan) -> Array:
    """With so many rows, at least."""
    room = np.full((max(length - len(x), 0), *x.shape[1:]), value)
    return np.concatenate([x, room]) if len(room) else x
