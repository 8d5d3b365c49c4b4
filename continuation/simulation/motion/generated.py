"""An ordinary map on many states, by code that is generated from its expression graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from continuation.expressions import code
from continuation.expressions.graph import Node, dependents
from continuation.expressions.program import Program
from continuation.maps.base import Map
from continuation.maps.iteration import first_tangents
from continuation.simulation.motion.stepper import States, Step, Stepper
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import RUNAWAY

# For fewer runs than this, a plain loop over each beats numpy's cost per operation.
_FEWEST_TOGETHER = 32
# But to begin such a loop costs as much as so many of its iterates.
_SETTING_OUT = 100
# Added to each tangent vector, so that one which the map annihilates begins afresh. Its square is
# still a number. A length that is hardly more than this is zero.
_RENEWAL, _ANNIHILATED = 1e-150, 1e-140


class Generated(Stepper):
    fast = True
    part = 100_000

    def __init__(self, map: Map, program: Program) -> None:
        super().__init__(map)
        self.program, self._lifting = program, program.giving(program.lift)
        self._state = [f"x{index}" for index in range(len(program.state))]
        self._functions: dict[tuple[object, ...], Callable[..., Any]] = {}

    def _values(self, states: States) -> list[Any]:
        values = self.program.arguments({**states.shared, **states.varied})
        return [np.asarray(value, dtype=float)[()] for value in values]

    def images(self, states: States) -> Array:
        return self.program.steps(states.x, self._values(states), states.steps)

    def lifts(self, states: States) -> Array:
        return self._lifting.steps(states.x, self._values(states), states.steps)

    def matrices(self, states: States, sizes: Array) -> Array:
        return self.program.jacobians(states.x, self._values(states), states.steps)[1]

    def prefers_blocks(self, runs: int, count: int) -> bool:
        return runs * (count + _SETTING_OUT) >= _FEWEST_TOGETHER * count

    def stepping(self, first: States) -> Step:
        values = self._values(first)
        step: Step = self._function(self._block, len(values))(*values, first.steps)
        return step

    def orbit(
        self, x: Array, step: int, p: Mapping[str, float], count: int, rows: Array | None
    ) -> tuple[Array, int]:
        values = self.program.arguments(p)
        loop = self._function(self._loop, len(values), rows is not None)
        kept: list[float] = []
        n, state = loop(*x.tolist(), *values, step, step + count, kept.append)
        if rows is not None:
            rows[: n - step] = np.fromiter(kept, float, len(kept)).reshape(-1, len(x))
        return np.array(state), n - step

    def growth(
        self, first: States, rows: Array, sizes: Array, count: int, random: Array | None = None
    ) -> Array:
        count = min(count, len(sizes))
        lengths = np.empty((len(rows), count, len(first)))
        if self.prefers_blocks(len(first), len(rows)):
            self._lengths_together(first, rows, sizes, lengths)
        else:
            for place in progress.counted(range(len(first))):
                one = first.take(slice(place, place + 1))
                lengths[..., place] = self._lengths_alone(
                    one, rows[..., place], sizes[:, place], count
                )
        if len(sizes) > 1:
            lengths[lengths < _ANNIHILATED] = 0.0
        return np.asarray(np.log(lengths, out=lengths))

    def _lengths_alone(self, first: States, rows: Array, sizes: Array, count: int) -> Array:
        values = self.program.arguments(first.parameters(0))
        loop = self._function(self._tangent_loop, len(values), count, False)
        lengths: list[float] = []
        states = zip(*(own.data for own in np.ascontiguousarray(rows.T)), strict=True)
        loop(states, *values, *sizes.tolist(), int(first.steps[0]), lengths.append)
        return np.fromiter(lengths, float, len(lengths)).reshape(-1, count)

    def _lengths_together(self, first: States, rows: Array, sizes: Array, lengths: Array) -> None:
        values = self._values(first)
        loop = self._function(self._tangent_loop, len(values), lengths.shape[1], True)
        places = (own for row in lengths for own in row)

        def keep(length: Array) -> None:
            next(places)[...] = length

        loop(rows, *values, *sizes, first.steps.astype(float), keep)

    def _function(self, write: Callable[..., Callable[..., Any]], *form: Any) -> Callable[..., Any]:
        key = (write.__name__, *form)
        if key not in self._functions:
            self._functions[key] = write(*form)
        return self._functions[key]

    def _block(self, parameters: int) -> Callable[..., Any]:
        """Gives a `Step`, in which all that depends on the parameters alone is known already."""
        program, images = self.program, _names("y", len(self._state))
        moving = dependents(program.outputs, program.state)
        body = code.emit(dict(zip(images, program.outputs, strict=True)), arrays=True)
        results = [
            y if node in moving else f"{y} + 0.0 * first"  # a constant needs an entry for each run
            for y, node in zip(images, program.outputs, strict=True)
        ]
        step = [f"{_listed(*self._state)} = x", *body.inside, f"return {_listed(*results)}"]
        if program.timed:
            step.insert(0, "n = first + float(done)")
        lines = [*body.before, "def step(x, done):", *code.indented(step), "return step"]
        header = f"def stepping({_listed(*_names('p', parameters), 'first')}):"
        return code.define([header, *code.indented(lines)], arrays=True)

    def _loop(self, parameters: int, keeping: bool) -> Callable[..., Any]:
        """Steps n up to `last`, or to a step that fails. Gives n and the state there."""
        state, images = _listed(*self._state), _names("y", len(self._state))
        body = code.emit(dict(zip(images, self.program.outputs, strict=True)), arrays=False)
        bounded = " and ".join(f"{-RUNAWAY!r} < {y} < {RUNAWAY!r}" for y in images)
        step = [*body.inside, f"if not ({bounded}):", f"    return n, ({state})"]
        step += [f"{x} = {y}" for x, y in zip(self._state, images, strict=True)]
        if keeping:
            step += [f"keep({x})" for x in self._state]
        return code.define(
            [
                f"def run({_listed(*self._state, *_names('p', parameters), 'n, last, keep')}):",
                *code.indented(body.before),
                "    for n in range(n, last):",
                *code.indented(step, 2),
                f"    return last, ({state})",
            ],
            arrays=False,
        )

    def _tangent_loop(self, parameters: int, count: int, arrays: bool) -> Callable[..., Any]:
        """Carries orthonormal vectors along the rows, and hands their lengths to `keep`.

        They are measured in the variables' sizes s, so that no unit favours a direction.
        """
        graph, dimension = self.program.graph, len(self._state)
        tangents, _ = np.linalg.qr(first_tangents(dimension, count))
        sizes = [graph.input(name) for name in _names("s", dimension)]
        inverses = [graph.input(name) for name in _names("w", dimension)]
        assigned: dict[str, Node] = {}
        setup = [f"w{index} = 1.0 / s{index}" for index in range(dimension)]
        basis: list[list[Node]] = []
        for column, first in enumerate(tangents.T.tolist()):
            names = _names(f"u{column}_", dimension)
            setup += [f"{name} = {value!r}" for name, value in zip(names, first, strict=True)]
            vector = [graph.input(name) for name in names]
            if dimension == 1:
                assigned["length0"] = graph.apply("abs", *self.program.tangent([graph.number(1.0)]))
                break
            vector = _times(self.program.tangent(_times(vector, sizes)), inverses)
            for earlier in basis:
                overlap = _dot(vector, earlier)
                vector = [v - overlap * e for v, e in zip(vector, earlier, strict=True)]
            vector = [v + math.copysign(_RENEWAL, f) for v, f in zip(vector, first, strict=True)]
            length = assigned[f"length{column}"] = graph.apply("sqrt", _dot(vector, vector))
            basis.append([v / length for v in vector])
            assigned |= dict(zip(names, basis[-1], strict=True))
        body = code.emit(assigned, arrays=arrays)
        step = [*body.inside, *(f"keep(length{column})" for column in range(count))]
        if self.program.timed:
            step.append("n = n + 1")
        arguments = _listed("rows", *_names("p", parameters), *_names("s", dimension), "n, keep")
        return code.define(
            [
                f"def carry({arguments}):",
                *code.indented([*setup, *body.before]),
                f"    for {_listed(*self._state)} in rows:",
                *code.indented(step, 2),
            ],
            arrays=arrays,
        )


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{index}" for index in range(count)]


def _listed(*names: str) -> str:
    return ", ".join(names) + ","


def _times(a: list[Node], b: list[Node]) -> list[Node]:
    return [x * y for x, y in zip(a, b, strict=True)]


def _dot(a: list[Node], b: list[Node]) -> Node:
    return reduce(add, _times(a, b))
