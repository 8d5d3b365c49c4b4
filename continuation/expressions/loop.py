"""One loop: a graph iterated over many independent lanes, as machine code or as Python."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from continuation.expressions import code
from continuation.expressions.graph import Node, merged, reached
from continuation.expressions.lowering import as_condition, lowered
from continuation.support.arrays import Array, Number

# Python does about so many operations in the time that it takes to compile a loop, and writing
# the Python costs as much as so many of its iterates. Machine code is so many times faster: the
# geometric mean, from 27 to 150, of the time per iterate in one lane of six loops. That and the
# first number are what `printers` in tests/benchmarks/simulation.py measures.
_WORTH_COMPILING, _WRITING, _FASTER = 500_000, 100, 70
# The most lanes in a block of machine code, for a few lanes and for many.
_FEW, _MANY = 4, 32

T = TypeVar("T")


class LoopEnd:
    """How the lanes of a loop ended. `end[node]` is a carried input's last value in each lane."""

    def __init__(self, places: Mapping[Node, int], values: Array, recorded: Array) -> None:
        self._places = places
        #: The carried values, indexed [input, lane].
        self.state = values[: len(places)]
        #: For each lane, whether `until` ended it, and how many iterates it made.
        self.stopped: Array = values[len(places)] == 0
        self.steps: Array = values[len(places) + 1].astype(int)
        #: Indexed [iterate, recorded node, lane]. It is NaN once a lane has stopped.
        self.recorded = recorded

    def __getitem__(self, node: Node) -> Array:
        return self.state[self._places[node]]  # type: ignore[no-any-return]


class Iterate(NamedTuple):
    """What a printer needs of one iterate, in lowered operations."""

    #: The next value of each of the loop's `carried`.
    updates: list[Node]
    record: list[Node]


class Loop:
    """Iterates a graph in many lanes at once. A lane's result does not depend on the others.

    Parameters
    ----------
    updates
        The next value of each carried input, such as a state, a tangent vector or a sum. Like
        `until` and `record`, it is a function of the values before the iterate. An input that is
        not carried or fed is a constant of its lane.
    until
        A condition. The iterate in which it holds is a lane's last.
    record
        Nodes whose values are kept from each iterate.
    fed
        Inputs that take a given value in each iterate.
    convolutions
        Inputs that, in iterate k, are the sum over m < k of a[m] b[k - 1 - m], where a and b
        are the recorded nodes at the two given places. They serve products of Taylor series.

    Examples
    --------
    >>> from continuation.expressions.graph import Graph
    >>> graph = Graph()
    >>> x, a = graph.variable(), graph.variable()
    >>> Loop({x: (x + a / x) / 2}).run({x: 1.0, a: [4.0, 9.0]}, steps=10)[x]
    array([2., 3.])
    """

    def __init__(
        self,
        updates: Mapping[Node, Node],
        until: Node | None = None,
        record: Sequence[Node] = (),
        fed: Sequence[Node] = (),
        convolutions: Mapping[Node, tuple[int, int]] | None = None,
    ) -> None:
        outputs = merged([*updates.values(), *record, *([until] if until else [])])
        self.updates = dict(zip(updates, outputs, strict=False))
        self.record = tuple(outputs[len(updates) : len(updates) + len(record)])
        self.until = until and outputs[-1]
        self.fed, self.convolutions = tuple(fed), dict(convolutions or {})
        nodes = reached(outputs)
        self.graph = graph = nodes[0].graph
        #: Whether a lane still runs, as 1 or 0, and its iterates, counted if it may stop early.
        self.running, self.count = graph.variable(), graph.variable()
        self.carried = (*self.updates, self.running, self.count)
        changing = {*self.carried, *self.fed, *self.convolutions}
        self.constants = tuple(
            node
            for node in nodes
            if node.operation in ("input", "parameter") and node not in changing
        )
        #: The number of operations in one iterate, at most.
        self.work: int = len(nodes) + sum(
            node.routine.steps * node.routine.loop.work for node in nodes if node.routine
        )
        self._places = {node: place for place, node in enumerate(self.updates)}
        self._iterates: dict[bool, Iterate] = {}
        self._functions: dict[bool, Callable[..., Any]] = {}
        self._kernels: dict[int, Any] = {}
        self._done = Counter[int]()

    def run(self, values: Mapping[Node, Any], steps: int, is_brief: bool = False) -> LoopEnd:
        """Makes up to `steps` iterates. `values` has a number, or one for each lane, for every
        carried input and constant; and an array [iterate, lane] for every input that is fed.

        `is_brief` says that the lanes usually stop long before `steps`.
        """
        given = [*map(values.__getitem__, self.updates), 1.0, 0.0 if self.until else float(steps)]
        given += map(values.__getitem__, self.constants)
        fed = [values[node] for node in self.fed]
        return LoopEnd(self._places, *self.advance(given, steps, fed, is_brief))

    def nested(self, values: Mapping[Node, Node | float], steps: int) -> Nested:
        """A run of this loop as a part of a graph, which another loop may iterate in its turn.

        An input that `values` leaves out keeps the value that it has outside.
        """
        inputs = (*self.updates, *self.constants)
        routine = Routine(self, steps, inputs)
        return Nested(self, self.graph.call(routine, 1.0, *(values.get(n, n) for n in inputs)))

    def iterate(self, together: bool) -> Iterate:
        """Lanes that run `together` go on until the last has stopped, so the others are held."""
        if together not in self._iterates:
            running = self.running if together and self.until else self.graph.number(1.0)
            is_running = as_condition(running)
            goes_on = self.until.where(0.0, running) if self.until else self.running
            updates = [is_running.where(new, old) for old, new in self.updates.items()]
            record = [is_running.where(node, math.nan) for node in self.record]
            count = self.count + running if self.until else self.count
            nodes = lowered([*updates, goes_on, count, *record], running)
            split = len(self.carried)
            self._iterates[together] = Iterate(nodes[:split], nodes[split:])
        return self._iterates[together]

    def advance(
        self, given: Sequence[Any], steps: int, fed: Sequence[Any] = (), is_brief: bool = False
    ) -> tuple[Array, Array]:
        """From the values of `carried` and `constants`: the first at the end, and the record."""
        lengths = {len(value) for value in given if not isinstance(value, float) and np.ndim(value)}
        lengths |= {np.shape(rows)[1] for rows in fed}
        lanes = min(lengths - {1}, default=1)
        kernel, width = self._kernel(lanes, steps, is_brief)
        padded = -(-lanes // width) * width
        values = np.empty((len(given), padded))
        if lengths:
            for row, value in zip(values[:, :lanes], given, strict=True):
                row[:] = value
        else:
            values[:, 0] = given
        rows = np.empty((steps, len(fed), padded))
        for place, value in enumerate(fed):
            rows[:, place, :lanes] = value[:steps]
        if padded > lanes:  # copies of the last lane fill its vector
            values[:, lanes:] = values[:, lanes - 1 : lanes]
            rows[..., lanes:] = rows[..., lanes - 1 : lanes]
        recorded = np.empty((steps, len(self.record), padded))
        if self.until and self.record:
            recorded.fill(math.nan)
        if steps and lanes:
            kernel(values, rows, recorded)
        return values[: len(self.carried), :lanes], recorded[..., :lanes]

    def _kernel(self, lanes: int, steps: int, is_brief: bool) -> tuple[Callable[..., Any], int]:
        """What runs these lanes, and how many at a time. All choices give the same bits."""
        # One lane, a register of them or several, since a block costs the same if it is not full.
        is_few = lanes <= (_MANY * _MANY if is_brief else 2 * _FEW)
        block = 1 if lanes == 1 and not is_brief else _FEW if is_few else _MANY
        if block not in self._kernels:
            other = next(iter(self._kernels.values()), None)
            # In Python, to copy a lane's values in and out costs at least one iterate more.
            more = steps * -(-lanes // other.width) if other else (steps + 1) * lanes
            done = self._done[block] + more
            self._done[block] = done
            in_python = done / _FASTER if other else done + _WRITING
            if in_python * self.work <= _WORTH_COMPILING or not (machine := _machine()):
                return (other, other.width) if other else (self._interpret, 1)
            self._kernels[block] = machine.MachineCode(self, block, is_brief)
        return self._kernels[block], self._kernels[block].width

    # ---- The Python printer

    def _interpret(self, values: Array, rows: Array, recorded: Array) -> None:
        count, lanes = len(self.carried), values.shape[1]
        with np.errstate(all="ignore"):
            if lanes > code.FEW and not _machine():
                state, record = self.function(True)(len(rows), rows, *values)
                for place, value in enumerate(np.broadcast_arrays(*state, values[0])[:-1]):
                    values[place] = value
                for row, items in zip(recorded, record, strict=False):
                    row[:] = np.broadcast_arrays(*items, values[0])[:-1]
                return
            for lane, given in enumerate(values.T.tolist()):
                fed = rows[..., lane].tolist() if self.fed else ()
                values[:count, lane], record = self.function(False)(len(rows), fed, *given)
                if record:
                    recorded[: len(record), :, lane] = record

    def function(self, arrays: bool) -> Callable[..., Any]:
        """Python for one lane of floats, or for arrays. It gives `carried` and the record."""
        if arrays not in self._functions:
            updates, record = self.iterate(arrays)
            body, results = code.straight_lines([*updates, *record], arrays)
            carried = code.listed([node.name for node in self.carried])
            lines = [f"{node.name} = fed[k][{place}]" for place, node in enumerate(self.fed)]
            for node, (a, b) in self.convolutions.items():
                lines.append(f"{node.name} = convolution(record, {a}, {b})")
            lines += body
            if record:
                lines.append(f"record.append({code.listed(results[len(updates) :])})")
            lines.append(f"{carried} = {code.listed(results[: len(updates)])}")
            if self.until:
                lines.append(f"if not {'any_of' if arrays else ''}({self.running.name}): break")
            inputs = ", ".join(node.name for node in (*self.carried, *self.constants))
            lines = ["record = []", "for k in range(steps):", *code.indented(lines)]
            lines.append(f"return {carried}, record")
            routines = {
                node.name: partial(node.routine.interpret, arrays)
                for node in reached([*updates, *record])
                if node.routine
            }
            self._functions[arrays] = code.define(
                [f"def run(steps, fed, {inputs}):", *code.indented(lines)],
                arrays,
                convolution=_convolution,
                any_of=np.any,
                **routines,
            )
        return self._functions[arrays]


class Routine:
    """What a call node runs: a loop, for up to `steps` iterates.

    Its arguments are whether to run, as 1 or 0, and the values of `inputs`; any other carried
    input starts from 0. Its results are the last values of the loop's `carried`, and then its
    record, iterate by iterate.
    """

    #: Routines whose arguments and results are the first of this one's.
    extends: tuple[Routine, ...] = ()

    def __init__(self, loop: Loop, steps: int, inputs: Sequence[Node]) -> None:
        self.loop, self.steps, self.inputs = loop, steps, inputs

    def __call__(self, *arguments: Number) -> Sequence[Number]:
        shapes = {argument.shape for argument in arguments if isinstance(argument, np.ndarray)}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        if len(shape) > 1:
            arguments = tuple(np.broadcast_to(argument, shape).ravel() for argument in arguments)
        state, recorded = self.loop.advance(self.frame(arguments, 0.0), self.steps, is_brief=True)
        if self.loop.record:
            state = np.concatenate([state, *recorded])
        return list(state.reshape(len(state), *shape)) if shape else state[:, 0].tolist()

    def interpret(self, arrays: bool, *arguments: Number) -> Sequence[Number]:
        state, record = self.loop.function(arrays)(self.steps, (), *self.frame(arguments, 0.0))
        return [*state, *(value for items in record for value in items)]

    def frame(self, arguments: Sequence[T], zero: T) -> list[T]:
        """The first values of the loop's `carried` and `constants`."""
        return [zero if place is None else arguments[place] for place in self._places]

    @cached_property
    def _places(self) -> list[int | None]:
        places = {node: k for k, node in enumerate((self.loop.running, *self.inputs))}
        return [places.get(node) for node in (*self.loop.carried, *self.loop.constants)]


class Nested:
    """The end of a nested loop, as nodes. `nested[node]` is a carried input's last value."""

    def __init__(self, loop: Loop, call: Node) -> None:
        self._loop, self._call = loop, call

    def __getitem__(self, node: Node) -> Node:
        return self._call.apply("result", self._places[node])

    def recorded(self, step: int, place: int) -> Node:
        """Of a loop that has no `until`."""
        loop = self._loop
        return self._call.apply("result", len(loop.carried) + step * len(loop.record) + place)

    @cached_property
    def _places(self) -> dict[Node, int]:
        return {node: place for place, node in enumerate(self._loop.carried)}


def _convolution(record: Sequence[Sequence[Number]], a: int, b: int) -> Number:
    """In the order of the machine code: from both ends to the middle."""
    total, half = 0.0, len(record) // 2
    for early, late in zip(record[:half], reversed(record), strict=False):
        total = total + (early[a] * late[b] + early[b] * late[a])
    return total + record[half][a] * record[half][b] if len(record) % 2 else total


@cache
def _machine() -> ModuleType | None:
    """The LLVM printer, if llvmlite loads and the system lets a process run code that it wrote."""
    try:
        from continuation.expressions import machine
    except (ImportError, OSError):
        return None
    return machine
