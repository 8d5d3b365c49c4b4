"""A function of a state and parameters, held as a graph and compiled as each form is needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation.expressions import code, derivatives, rounding
from continuation.expressions.graph import Graph, Node, dependents, reached
from continuation.expressions.operations import RESTRICTED, SWITCHING
from continuation.expressions.taylor import Jet
from continuation.support.arrays import Array, Number
from continuation.support.names import spelt_out

# Where every variable acts on every other, a Jacobian matrix written entry by entry takes longer
# to compile than it saves. It may have so many derivatives, and so many more for each node.
_SMALL_JACOBIAN, _DERIVATIVES_PER_NODE = 20_000, 8

# Tangents are taken for so many pairs of a state and a direction at once.
_BLOCK = 4096

Generated = Callable[..., Any]


class _Jacobian(NamedTuple):
    """Code that gives the outputs and then the entries that are not zero."""

    function: Generated
    #: Where those stand in the flat array that holds the outputs and then the matrix.
    places: Array


class Program:
    """`outputs` as functions of the state x0, x1, ..., the parameters p0, ... and the step n.

    The methods take the parameters as `values`, the list that `arguments` gives. None of them
    raises or warns where the function is undefined: the result is NaN or infinite there.

    Examples
    --------
    >>> (x,), a = (graph := Graph()).state(1), graph.parameter(0)
    >>> Program(graph, 1, ["a"], [a * x * x]).jacobian([3.0], [2.0], varied=["a"])
    (array([18.]), array([[12.,  9.]]))
    """

    def __init__(
        self,
        graph: Graph,
        length: int,
        parameters: Sequence[str],
        outputs: Sequence[Node],
        lift: Sequence[Node] | None = None,
    ) -> None:
        self.graph, self.parameters = graph, tuple(parameters)
        self.state, self.outputs = graph.state(length), tuple(outputs)
        #: The outputs before their angles are wrapped.
        self.lift = self.outputs if lift is None else tuple(lift)
        # Each form of code is written when it is first needed.
        self._jacobian, self._series = cache(self._write_jacobian), cache(self._write_series)
        self._change = cache(self._write_change)

    def giving(self, outputs: Sequence[Node], length: int | None = None) -> Program:
        """Other outputs of the same state and parameters."""
        length = len(self.state) if length is None else length
        return Program(self.graph, length, self.parameters, outputs)

    @cached_property
    def size(self) -> int:
        """The number of its nodes."""
        return len(reached(self.outputs))

    @cached_property
    def timed(self) -> bool:
        """Whether it depends on the step number."""
        return self.graph.input("n") in reached(self.outputs)

    @cached_property
    def has_calls(self) -> bool:
        """Whether it runs a loop, such as an integrator, which takes directions as its lanes."""
        return any(node.routine for node in reached(self.outputs))

    @cached_property
    def is_smooth(self) -> bool:
        """In the state and the parameters. To wrap an angle does not count as a jump."""
        moving = dependents(self.lift, self.variables(self.parameters))
        return not any(node.operation in SWITCHING for node in moving)

    @cached_property
    def is_total(self) -> bool:
        """Whether it is defined everywhere, but for poles and overflow."""
        return not self.has_calls and not any(
            node.operation in RESTRICTED
            and not (node.operation == "power" and _is_whole(node.operands[1]))
            for node in reached(self.outputs)
        )

    @cached_property
    def error_bounds(self) -> Program:
        """Gives a bound on the rounding error of each output, in units of that of one operation."""
        return self.giving(rounding.error_bounds(self.outputs))

    def arguments(self, p: Mapping[str, Number]) -> list[Number]:
        """The parameters' values in this program's order, be their names Greek or spelt out."""
        try:
            return [p[name] for name in self.parameters]
        except KeyError:
            spelt = {spelt_out(name): value for name, value in p.items()}
            return [p[name] if name in p else spelt[spelt_out(name)] for name in self.parameters]

    def tangent(self, vector: Sequence[Node]) -> list[Node]:
        """The Jacobian matrix times a vector, at about the cost of one more step."""
        return derivatives.tangents(self.lift, dict(zip(self.state, vector, strict=True)))

    # ---- One state

    def step(self, x: Sequence[float], values: Sequence[float], n: float = 0) -> tuple[float, ...]:
        return self._step(x, values, n)  # type: ignore[no-any-return]

    def __call__(self, x: Sequence[Number], values: Sequence[Number], n: float = 0) -> list[Number]:
        """A step on numbers of any kind: floats, arrays, or those that carry derivatives."""
        kinds = {*map(type, x), *map(type, values)}
        if kinds <= {float, int}:
            return list(self._step(x, values, n))
        with np.errstate(all="ignore"):
            if any(issubclass(kind, np.ndarray) for kind in kinds):
                return list(self._steps(x, _as_arrays(values), np.float64(n)))
            is_jet = any(issubclass(kind, Jet) for kind in kinds)
            return list((self._step_on_jets if is_jet else self._step)(x, values, n))

    def jacobian(
        self, x: Sequence[float], values: Sequence[float], n: float = 0, varied: Sequence[str] = ()
    ) -> tuple[Array, Array]:
        """The outputs, and their derivatives by the state and then by the `varied` parameters."""
        rows, columns = len(self.outputs), len(x) + len(varied)
        written = self._jacobian(tuple(varied), False)
        if written is None:
            return self._along_axes(x, values, n, varied, ())
        flat = np.zeros(rows * (1 + columns))
        flat[written.places] = written.function(x, values, n)
        return flat[:rows], flat[rows:].reshape(rows, columns)

    def change(
        self,
        x: Sequence[float],
        values: Sequence[float],
        n: float,
        varied: Sequence[str],
        direction: Sequence[float],
    ) -> Array:
        """The derivative of `jacobian`'s matrix along a direction in the same variables."""
        entries = self._change(tuple(varied))(x, values, n, direction)
        return np.array(entries).reshape(-1, len(direction))

    def series(
        self,
        x: Array,
        values: Sequence[float],
        n: float,
        varied: Sequence[str],
        directions: Array,
        order: int,
    ) -> Array:
        """The Taylor coefficients from the second on, indexed [order - 2, output, direction].

        A column of `directions` moves the state and then the `varied` parameters. For several
        states, x is indexed [variable, state, 1] and `directions` [variable, state, direction].
        """
        arrays = x.ndim > 1 or directions.shape[1] > code.FEW or self.has_calls
        vector: Any = directions
        computed = order
        if self.has_calls:  # one integrator serves most requests
            vector, varied = self._for_all_parameters(varied, directions), self.parameters
            computed = max(order, 3)
        function = self._series(tuple(varied), computed, arrays)
        if arrays:
            with np.errstate(all="ignore"):
                rows = function(x, _as_arrays(values), np.float64(n), vector)
            found = _stacked(rows, directions.shape[1:])
        else:
            found = np.array([function(x.tolist(), values, n, d) for d in vector.T.tolist()]).T
        return found.reshape(computed - 1, len(self.outputs), *directions.shape[1:])[: order - 1]

    # ---- Many states: a column of x for each. A parameter may have a value for each, too.

    def steps(self, x: Array, values: Sequence[Number], n: Number = 0) -> Array:
        with np.errstate(all="ignore"):
            rows = self._steps(x, _as_arrays(values), np.float64(n))
        return _stacked(rows, x.shape[1:])

    def jacobians(
        self, x: Array, values: Sequence[Number], n: Number = 0, varied: Sequence[str] = ()
    ) -> tuple[Array, Array]:
        """The images, a column each, and the matrices, indexed [state, output, variable]."""
        rows, columns, count = len(self.outputs), len(x) + len(varied), x.shape[1]
        is_few = 0 < count <= code.FEW and {type(n), *map(type, values)} <= {float, int}
        written = self._jacobian(tuple(varied), not is_few)
        if written is None:
            given = np.array(np.broadcast_arrays(*x, *values, n), dtype=float)[..., None]
            images, matrices = np.empty((rows, count)), np.empty((rows, count, columns))
            for first in range(0, count, length := _BLOCK // columns + 1):
                block = given[:, (part := slice(first, first + length))]
                images[:, part], matrices[:, part] = self._along_axes(
                    block[: len(x)], block[len(x) : -1], block[-1], varied, block.shape[1:2]
                )
            return images, matrices.swapaxes(0, 1)
        flat = np.zeros((rows * (1 + columns), count))
        if is_few:
            each = [written.function(row, values, n) for row in x.T.tolist()]
            flat[written.places] = np.array(each).T
        else:
            with np.errstate(all="ignore"):
                results = written.function(x, _as_arrays(values), np.float64(n))
            for place, row in zip(written.places.tolist(), results, strict=True):
                flat[place] = row
        return flat[:rows], flat[rows:].reshape(rows, columns, count).transpose(2, 0, 1)

    # ---- Writing the code

    @cached_property
    def _step(self) -> Generated:
        return self._function(self.outputs)

    @cached_property
    def _step_on_jets(self) -> Generated:
        return self._function(self.outputs, numpy=True)

    @cached_property
    def _steps(self) -> Generated:
        return self._function(self.outputs, arrays=True)

    def _function(self, outputs: Sequence[Node], *more: Sequence[Node], **form: bool) -> Generated:
        """Of x, the values, n and any further sequences of inputs."""
        parameters = [self.graph.parameter(k) for k in range(len(self.parameters))]
        n = self.graph.input("n")
        return code.function([self.state, parameters, n, *more], outputs, **form)

    def _seeds(self, varied: Sequence[str]) -> dict[Node, Node]:
        """An input for the differential of each variable."""
        return {node: self.graph.variable() for node in self.variables(varied)}

    def variables(self, varied: Sequence[str]) -> list[Node]:
        """The state and those parameters. One that is not used gets a node that nothing uses."""
        places = {spelt_out(name): index for index, name in enumerate(self.parameters)}
        places |= {name: index for index, name in enumerate(self.parameters)}
        indices = [
            places.get(name, places.get(spelt_out(name), spare))
            for spare, name in enumerate(varied, len(self.parameters))
        ]
        return [*self.state, *map(self.graph.parameter, indices)]

    def _write_jacobian(self, varied: tuple[str, ...], arrays: bool) -> _Jacobian | None:
        variables, rows = self.variables(varied), len(self.outputs)
        most = _SMALL_JACOBIAN + _DERIVATIVES_PER_NODE * self.size
        if self.has_calls or derivatives.gradient_count(self.lift, variables) > most:
            return None
        entries = dict(enumerate(self.outputs))
        for row, gradient in enumerate(derivatives.gradients(self.lift, variables)):
            entries |= {rows + row * len(variables) + k: node for k, node in gradient.items()}
        function = self._function(list(entries.values()), arrays=arrays)
        return _Jacobian(function, np.array(list(entries), dtype=int))

    @cached_property
    def _tangents(self) -> Generated:
        seeds = self._seeds(self.parameters)
        outputs = [*self.outputs, *derivatives.tangents(self.lift, seeds)]
        return self._function(outputs, list(seeds.values()), arrays=True)

    def _for_all_parameters(self, varied: Sequence[str], directions: Array) -> list[Number]:
        rows = dict(zip(self.variables(varied), directions, strict=True))
        return [rows.get(node, np.float64(0)) for node in self.variables(self.parameters)]

    def _along_axes(
        self, x: Any, values: Any, n: Number, varied: Sequence[str], shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The outputs and the Jacobian matrix as tangents, with the axes in a last dimension."""
        count, rows = len(x) + len(varied), len(self.outputs)
        vector = self._for_all_parameters(varied, np.eye(count))
        with np.errstate(all="ignore"):
            results = self._tangents(_as_arrays(x), _as_arrays(values), np.float64(n), vector)
        found = _stacked(results, (*shape, count))
        return found[:rows, ..., 0], found[rows:]

    def _write_change(self, varied: tuple[str, ...]) -> Generated:
        seeds = self._seeds(varied)
        rows = derivatives.gradients(derivatives.tangents(self.lift, seeds), list(seeds))
        entries = [row.get(k, self.graph.number(0)) for row in rows for k in range(len(seeds))]
        return self._function(entries, list(seeds.values()))

    def _write_series(self, varied: tuple[str, ...], order: int, arrays: bool) -> Generated:
        seeds, row, terms = self._seeds(varied), list(self.lift), []
        for k in range(1, order + 1):
            row = derivatives.tangents(row, seeds)
            terms += [node / math.factorial(k) for node in row if k > 1]
        return self._function(terms, list(seeds.values()), arrays=arrays)


def _is_whole(node: Node) -> bool:
    return node.value is not None and node.value.is_integer()


def _stacked(rows: Sequence[Number], shape: tuple[int, ...]) -> Array:
    """Rows as one array, though a row that is constant is only a number."""
    array = np.empty((len(rows), *shape))
    for index, row in enumerate(rows):
        array[index] = row
    return array


def _as_arrays(values: Sequence[Number]) -> list[Number]:
    """Python's own floats raise where they divide by zero."""
    return [np.asarray(value, dtype=float)[()] for value in values]
