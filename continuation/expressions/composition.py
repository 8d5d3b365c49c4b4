"""Jets through a program that calls a loop, such as an integrator, which only floats can enter.

With inputs u(e) = u0 + u1 e + u2 e^2 + ..., the outputs' derivatives by e are repeated tangents in
which each coefficient has the next as its differential. That is one more program for each order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.expressions.derivatives import tangents
from continuation.expressions.program import Program
from continuation.expressions.taylor import coefficients_of, first_jet, jets_of, value_of
from continuation.support.arrays import Array, Number


class JetProgram:
    """A program that takes numbers with derivatives, even if it calls an integrator.

    Parameters
    ----------
    program
        It is called like this one, with a state and the parameters' values.
    varying
        How many of its parameters, from the first on, may carry derivatives.

    Examples
    --------
    >>> from continuation.plugin import Graph, Program
    >>> (x,) = (graph := Graph()).state(1)
    >>> square = JetProgram(Program(graph, 1, [], [x * x]), 0)
    >>> square.terms([3.0], [], np.array([[[1.0]], [[0.0]]])).ravel()
    array([9., 6., 1.])
    """

    def __init__(self, program: Program, varying: int) -> None:
        self.program, self._varying = program, varying
        self._orders: dict[int, Program] = {}

    def __call__(self, x: Sequence[Number], values: Sequence[Number]) -> list[Number]:
        inputs = [*x, *values[: self._varying]]
        if (jet := first_jet(inputs)) is None:
            return list(self.program.step(x, values))
        terms = coefficients_of(inputs, jet.order, jet.terms.shape[-1])
        return jets_of(self.terms([*map(value_of, x)], [*map(value_of, values)], terms), jet)

    def terms(self, x: Sequence[float], values: Sequence[float], terms: Array) -> Array:
        """The outputs' Taylor coefficients, indexed [order, output, direction], from those of the
        inputs, indexed [order - 1, input, direction].
        """
        order, _, count = terms.shape
        if order not in self._orders:
            self._orders[order] = self._written(order)
        columns = np.empty((len(x) + terms.size // count, count))
        columns[: len(x)].T[:], columns[len(x) :] = x, terms.reshape(-1, count)
        return self._orders[order].steps(columns, values).reshape(order + 1, -1, count)

    def _written(self, order: int) -> Program:
        program, graph = self.program, self.program.graph
        inputs = [*program.state, *map(graph.parameter, range(self._varying))]
        state = graph.state(len(program.state) + order * len(inputs))
        coefficients = [*inputs, *state[len(program.state) :]]
        seeds = {
            node: (k // len(inputs) + 1) * coefficients[k + len(inputs)]
            for k, node in enumerate(coefficients[: -len(inputs)])
        }
        rows = [list(program.outputs)]
        for k in range(1, order + 1):
            rows.append([node / k for node in tangents(rows[-1], seeds)])
        return program.giving([node for row in rows for node in row], len(state))
