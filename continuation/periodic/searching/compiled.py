"""Newton's method from many guesses, with each guess in a lane of the compiled loop.

The correction is written once, for arrays. Given arrays of nodes, it builds its own graph.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from continuation.expressions.derivatives import gradients
from continuation.expressions.graph import Graph, Node, copied
from continuation.expressions.loop import Loop
from continuation.expressions.node_arrays import node_array
from continuation.expressions.program import Program
from continuation.maps.batch import Batch
from continuation.periodic.searching.shooting import ITERATIONS, noise_of, taken
from continuation.solver.newton import has_stalled, newton_each
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.precision import ROUNDING

# Beyond about so many nodes in the graph, writing its code takes longer than a search by numpy.
_NODES = 30_000

#: From points [guess, point, unknown] to their steps, and the errors that those do not remove.
Step = Callable[[Batch, Array, Parameters], tuple[Array, Array]]


class BatchNewton:
    """Newton's method with one `step`. `sizes` has an entry for each unknown of a point."""

    def __init__(self, batch: Batch, step: Step, sizes: Array, tolerance: float = ROUNDING) -> None:
        self.batch, self.step, self.sizes, self.tolerance = batch, step, sizes, tolerance
        self._written: tuple[Loop, dict[str, Node]] | None = None

    def __call__(self, guesses: Array, p: Parameters) -> tuple[Array, Array]:
        """The solutions and their errors, as in `SolvedCycles`."""
        program, (_, period, length) = self.batch.program, guesses.shape
        # Eliminating a point takes about 30 length^3 operations.
        if program and not program.has_calls and period * (program.size + 30 * length**3) < _NODES:
            points, last, errors = self._in_lanes(program, guesses, p)
        else:
            points, last, errors = self._on_arrays(guesses, p)
        return points, np.where(np.isfinite(last), last + errors, np.nan)

    def _on_arrays(self, guesses: Array, p: Parameters) -> tuple[Array, Array, Array]:
        errors, noise = np.empty(len(guesses)), noise_of(self.batch)

        def steps(points: Array, which: Array) -> Array:
            found, errors[which] = self.step(self.batch, points, taken(p, which))
            return found

        points, last = newton_each(
            steps, guesses, self.sizes, tolerance=self.tolerance, noise=noise, iterations=ITERATIONS
        )
        return points, last, errors

    def _in_lanes(self, program: Program, guesses: Array, p: Parameters) -> tuple[Array, ...]:
        count, period, length = guesses.shape
        loop, nodes = self._written = self._written or self._loop(program, period, p)
        first = [*guesses.reshape(count, period * length).T, np.inf, np.inf]
        values = dict(zip(loop.updates, first, strict=True)) | {nodes[k]: p[k] for k in p}
        end = loop.run(values, ITERATIONS, is_brief=True)
        last = np.where(end.stopped, end.state[-1], np.inf)
        return end.state[:-2].T.reshape(guesses.shape), last, end.state[-2]

    def _loop(self, program: Program, period: int, p: Parameters) -> tuple[Loop, dict[str, Node]]:
        """It carries the unknowns, their error, and the size of the last step."""
        graph = Graph()
        carried = [graph.variable() for _ in range(period * len(self.sizes) + 2)]
        points = node_array(carried[:-2]).reshape(1, period, -1)
        nodes = {name: graph.variable() for name in p}
        steps, errors = self.step(_OnNodes(self.batch, program, graph), points, nodes)
        size = np.abs(steps / self.sizes).max(axis=(1, 2))[0]
        updates = map(graph.node, [*(points - steps).flat, errors[0], size])
        is_done = (size <= self.tolerance) | has_stalled(size, carried[-1], noise_of(self.batch))
        return Loop(dict(zip(carried, updates, strict=True)), is_done | ~(size < np.inf)), nodes


class _OnNodes(Batch):
    """The same map, at states and parameters that are nodes of a graph."""

    def __init__(self, batch: Batch, program: Program, graph: Graph) -> None:
        vars(self).update(vars(batch))
        self._program, self._graph = program, graph

    def jacobians(
        self, states: Array, p: Parameters, sizes: Array, varied: Sequence[str] = (), n: Number = 0
    ) -> tuple[Array, Array]:
        program, graph, (count, length) = self._program, self._graph, states.shape
        variables, entries = program.variables(varied), list(program.outputs)
        for row in gradients(program.lift, variables):
            entries += [row.get(k, program.graph.number(0)) for k in range(len(variables))]
        inputs = [*program.variables(program.parameters), program.graph.input("n")]
        given = node_array(np.broadcast_arrays(*states.T, *program.arguments(p), n)).T
        leaves = (dict(zip(inputs, map(graph.node, row), strict=True)) for row in given)
        found = node_array([copied(entries, graph, each) for each in leaves])
        return found[:, :length], found[:, length:].reshape(count, length, -1)
