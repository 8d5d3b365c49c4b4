"""The runs of a map that has an expression graph, on the compiled loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from continuation.expressions.graph import Node, copied, reached, substituted
from continuation.expressions.loop import Loop, LoopEnd
from continuation.expressions.lowering import quick_log
from continuation.expressions.node_arrays import node_array
from continuation.expressions.operations import SMOOTH, SWITCHING
from continuation.expressions.periodic import continuous, short_way
from continuation.expressions.program import Program
from continuation.maps import lyapunov
from continuation.maps.batch import Batch
from continuation.maps.formulas import Formulas
from continuation.maps.iteration import shaken
from continuation.outcome import Simulation
from continuation.simulation.motion.forcing import forcing_periods
from continuation.simulation.motion.iterated import Iterated, first_turn, goes_on
from continuation.simulation.motion.runs import PERTURBATION, Wanted
from continuation.simulation.motion.window import Inputs, Measurable, Runner, variables
from continuation.support import progress
from continuation.support.arrays import Array, Number
from continuation.support.precision import RUNAWAY

# For more vectors than these, Gram-Schmidt takes longer to compile than LAPACK takes to run.
_MOST_VECTORS = 16
# Runs go on in parts: first so many iterates, and then so many operations at a time.
_FIRST_PART, _PART = 64, 10**9
# An elementary function takes about so many operations.
_FUNCTION = 16


class IterateGraph(Measurable):
    """A map's iterate as nodes, with `vectors` tangent vectors and the `statistics`.

    With `leaders`, the two vectors are kept within and across a subspace. To test every iterate
    would double its cost. So it only sums an `alarm`, and a run that has raised it is made
    again by the loop `guarded`.
    """

    def __init__(
        self,
        program: Program,
        formulas: Formulas | None,
        turns: tuple[float, ...],
        is_forced: bool,
        is_noisy: bool,
        vectors: int = 0,
        statistics: tuple[int, ...] = (),
        leaders: tuple[int, ...] = (),
    ) -> None:
        graph, state, image = program.graph, program.state, list(program.outputs)
        self.program, self.clock = program, graph.input("n")
        self.noise, self.alarm = variables(graph, 2)
        observed, margins, _ = formulas.nodes(program) if formulas else ([], [], None)
        moved = {**dict(zip(state, image, strict=True)), self.clock: self.clock + 1}
        self._margins = margins = copied(margins, graph, moved)
        alarms = [lyapunov.dot(image, image), *((m >= 0.0).where(0.0, np.inf) for m in margins)]
        if is_noisy:
            image = list(shaken(node_array(image), node_array(self.noise), node_array(self.clock)))
        carried = {**dict(zip(state, image, strict=True)), self.alarm: sum(alarms, self.alarm)}

        columns = [[*state, *observed][index] for index in statistics]
        angles = np.flatnonzero(turns).tolist()
        self.unwrapped = {k: graph.variable() for k in angles[1:] if vectors}
        if vectors and angles:
            for k, angle in self.unwrapped.items():
                carried[angle] = angle + short_way(image[k] - state[k], turns[k])
            turned = {state[k]: angle for k, angle in self.unwrapped.items()}
            (lift,) = copied([_lifting(program, turns).outputs[angles[0]]], graph, turned)
            columns.append((lift - state[angles[0]]) * (1 / turns[angles[0]]))

        self.sizes, self.ratios, self.before = variables(graph, 3, len(state))
        self.vectors = variables(graph, vectors, len(state))
        following, growth = self._propagated(leaders) if vectors else ([], [])
        carried |= zip(self.vectors.flat, np.array(following).flat, strict=False)
        if self.clock in reached([*carried.values(), *columns]):
            carried[self.clock] = self.clock + 1
        # To record an integrator's points costs less than to compile it once more without.
        record = image if program.has_calls else ()
        operations = {node.operation for node in reached(program.lift)}
        is_smooth = operations.isdisjoint([*SWITCHING, "arctan2", "call"])
        super().__init__(image, turns, is_forced, carried, (), columns, growth, record, is_smooth)

    def _propagated(self, leaders: Sequence[int]) -> tuple[list[list[Node]], list[Node]]:
        """The next vectors and their growth. They are in units of the variables' sizes."""
        program, sizes = self.program, self.sizes
        if len(sizes) == 1:
            (slope,) = program.tangent([program.graph.number(1.0)])
            return [], [quick_log(abs(slope))]
        images = [program.tangent(vector * sizes) for vector in self.vectors] * (1 / sizes)
        if not leaders:
            return lyapunov.orthonormalised(images)
        within = self.ratios * images[:, leaders]
        (u, first), (v, second) = map(lyapunov.orthonormalised, (within[:1], (images - within)[1:]))
        return u + v, first + second

    @cached_property
    def guarded(self) -> Loop:
        """Stops once the image of the state `before` is not finite, or not within the domain.

        To hold the state by that test instead would put the test into every iterate's chain.
        """
        is_good, state = goes_on(self.program.outputs, self._margins), self.program.state
        updates = dict(zip([*self.before, *state], [*state, *self.point], strict=True))
        return Loop(updates | {self.clock: self.clock + 1}, until=~is_good)

    def inputs(self, x: Array, steps: Number, noise: Number, p: Mapping[str, Number]) -> Inputs:
        program, values = self.program, self.program.arguments(p)
        inputs: Inputs = {self.clock: steps, self.noise: noise, self.alarm: 0.0}
        inputs |= zip([*program.state, *self.before], [*x, *x], strict=True)
        return inputs | {program.graph.parameter(k): value for k, value in enumerate(values)}


_kernel = lru_cache(maxsize=32)(IterateGraph)


@lru_cache(maxsize=8)
def _chain(kernel: IterateGraph, count: int) -> tuple[Loop, list[Node], list[Node]]:
    """A loop over the runs of a sweep, which records their starts; the inputs for the sweep's own
    start and step number; and the parameters, which are fed.

    A run that is lost from where the last one ended begins at the sweep's start instead.
    """
    program, guarded = kernel.program, kernel.guarded
    carried = [*program.state, kernel.clock]
    starts = [program.graph.variable() for _ in carried]
    unused: dict[Node, Node | float] = dict.fromkeys(kernel.before, 0.0)
    first = guarded.nested(unused, count)
    is_kept = first[guarded.running]
    # Where it is not needed, the second run starts from NaN and stops at once.
    others = zip(carried, (is_kept.where(np.nan, start) for start in starts), strict=True)
    second = guarded.nested(unused | dict(others), count)
    is_found = second[guarded.running]
    updates = {}
    for node, start in zip(carried, starts, strict=True):
        end = is_kept.where(first[node], second[node])
        if node is not kernel.clock:
            end = end + PERTURBATION * (start - end)
        updates[node] = (is_kept + is_found).where(
            end if program.timed or node is not kernel.clock else start, node
        )
    parameters = [program.graph.parameter(k) for k in range(len(program.parameters))]
    record = [is_kept.where(node, start) for node, start in zip(carried, starts, strict=True)]
    return Loop(updates, record=record, fed=parameters), starts, parameters


class Compiled(Iterated):
    #: The points that have followed each step number and state of a lone run, if they are kept.
    tape: dict[tuple[int, bytes], Array] | None = None

    def __init__(
        self, batch: Batch, p: Mapping[str, float], varied: Mapping[str, Array], x: Array
    ) -> None:
        super().__init__(batch, p, varied, x)
        assert batch.program is not None
        self.program, self.jump = batch.program, self.jump[:0]
        self.is_integrated = self.program.has_calls
        if not self.is_integrated:
            functions = sum(node.operation in SMOOTH for node in reached(self.program.outputs))
            self.cost = max(self.program.size + _FUNCTION * functions, _FUNCTION)

    def kernel(self, *measures: object) -> IterateGraph:
        facts = self.formulas, self.turns, self.forcing > 1, bool(self.noise.any())
        return _kernel(self.program, *facts, *measures)

    def forcing_periods(self) -> Array:
        if self.map.repeats_after:
            return super().forcing_periods()
        return forcing_periods(self.program, self.parameters(), len(self))

    def _inputs(self, kernel: IterateGraph) -> Inputs:
        return kernel.inputs(self.x, self.steps, self.noise, self.parameters())

    def _run(
        self, kernel: IterateGraph, kept: Inputs, loop: Loop, inputs: Inputs, count: int
    ) -> LoopEnd:
        """Moves these runs on. `kept` holds what else the kernel needs, and is kept up to date."""
        end = loop.run(self._inputs(kernel) | kept | inputs, count)
        kept |= {node: end[node] for node in kept if node in loop.updates}
        x, steps = end.state[: len(self.x)], self.steps + end.steps
        if len(which := np.flatnonzero(~(end[kernel.alarm] < RUNAWAY**2))):
            plain = self.kernel()
            again = plain.guarded.run(self.take(which)._inputs(plain), count)
            which, last = which[again.stopped], again.state[:, again.stopped]
            x[:, which], steps[which], self.stopped[which] = last[: len(x)], last[-1] - 1, True
        if self.tape is not None and not self.stopped.any():
            self.tape[self.steps.item(), self.x.tobytes()] = end.recorded[: end.steps.item()]
        self.x, self.steps = x, steps
        return end

    def taping(self) -> bool:
        self.tape = {} if self.is_integrated else None
        return self.is_integrated

    def rows(self, count: int) -> Mapping[str, Array]:
        before, tape, self.tape, parts = self.copy(), self.tape or {}, None, [self.x[None]]
        while len(part := tape.get((self.steps.item(0), self.x.tobytes()), self.x[:0])[:count]):
            self.x, self.steps, count = part[-1], self.steps + len(part), count - len(part)
            parts.append(part)
        return before._shown(np.concatenate([*parts, self.series(count)[1:]]))

    def advance(self, count: int) -> None:
        """In parts, between which progress is shown. Most runs that stop do so in the first."""
        kernel, longest = self.kernel(), _PART // (self.cost * len(self) + 1) + 1
        first = min(count, _FIRST_PART) if len(self) > 1 else 0
        ends = [0, *range(first or longest, count, longest), count]
        for part in progress.counted([b - a for a, b in pairwise(ends) if b > a]):
            if self.stopped.any():
                self.advance_some(np.flatnonzero(~self.stopped), part)
            else:
                self._run(kernel, {}, kernel.plain, {}, part)

    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        kernel, start, step = self.kernel(), self.x[:, 0].tolist(), float(self.steps[0])
        super().go_on_from(last, count, seed)
        loop, starts, parameters = _chain(kernel, count)
        inputs = kernel.inputs(self.x[:, 0], self.steps[0], 0.0, self.parameters())
        inputs |= {node: np.broadcast_to(inputs[node], len(self))[:, None] for node in parameters}
        inputs |= zip(starts, [*start, step], strict=True)
        rows = loop.run(inputs, len(self)).recorded
        self.x, self.steps = rows[:, :-1, 0].T.copy(), rows[:, -1, 0].astype(int)

    def series(self, count: int) -> Array:
        if not count:
            return self.x[None].copy()
        kernel, first, steps = self.kernel(), self.x, self.steps
        recorded = self._run(kernel, {}, kernel.recording, {}, count).recorded
        series, stopped = np.concatenate([first[None], recorded]), np.flatnonzero(self.stopped)
        is_after = np.arange(count + 1)[:, None, None] > (self.steps - steps)[stopped]
        series[..., stopped] = np.where(is_after, np.nan, series[..., stopped])
        return series

    def ahead(self, count: int, wanted: Wanted) -> tuple[Array, Measurable, Runner]:
        """The iterate is the map's own graph. To overshoot a return, though, costs less than to
        compile an integrator once more.
        """
        vectors, sizes, statistics, subspace = wanted
        if vectors > _MOST_VECTORS or (self.is_integrated and not vectors):
            return super().ahead(count, wanted)
        if not vectors:
            return self.x, (kernel := self.kernel()), partial(self._run, kernel, {})
        chosen = tuple(map(self.names.index, statistics))
        kernel = self.kernel(vectors, chosen, subspace.leaders if subspace else ())
        kept: Inputs = dict(zip(kernel.sizes, sizes, strict=True))
        kept |= zip(
            kernel.vectors.flat, lyapunov.first_vectors(len(sizes), vectors).T.flat, strict=True
        )
        kept |= {node: first_turn(self.x[k], self.turns[k]) for k, node in kernel.unwrapped.items()}
        if subspace:
            kept |= zip(kernel.ratios, subspace.scaled(sizes).ratios, strict=True)
        firsts = np.vstack([self.x, self.columns(self.x[None], statistics)[0]])
        return firsts, kernel, partial(self._run, kernel, kept)

    def _lifts(self, states: Array, p: Mapping[str, Array | float], steps: Array) -> Array:
        lift = _lifting(self.program, self.turns)
        return lift.steps(states.T, lift.arguments(p), steps).T

    def is_forced(self, vanished: Array) -> Array:
        """A forcing may act only through a species that has died out."""
        program, forced = self.program, super().is_forced(vanished)
        for pattern in () if self.forcing else np.unique(vanished, axis=1).T:
            zeros = {x: program.graph.number(0.0) for x in np.array(program.state)[pattern]}
            if not program.giving(substituted(program.outputs, zeros)).timed:
                forced[(pattern == vanished.T).all(axis=1)] = False
        return forced


@lru_cache(maxsize=1)
def _lifting(program: Program, turns: tuple[float, ...]) -> Program:
    return program.giving(continuous(program, {k: turn for k, turn in enumerate(turns) if turn}))
