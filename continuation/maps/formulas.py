"""What is typed beside a map: further observables, its domain, and the symbols of its regions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from string import ascii_uppercase
from typing import Generic, NamedTuple, TypeVar

from continuation.expressions.graph import Node, copied, dependents, reached
from continuation.expressions.operations import CONDITIONS
from continuation.expressions.program import Program
from continuation.expressions.rounding import error_bounds
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.errors import InputError
from continuation.support.names import spelt_out
from continuation.support.precision import ROUNDING

#: The observable that holds a point's letter, or a cycle's word.
SYMBOLS = "symbols"
#: The letter of a state that meets none of the conditions.
NO_LETTER = "?"

T = TypeVar("T")


class Values(NamedTuple, Generic[T]):
    """The formulas as nodes of a graph, or as arrays with an entry for each state."""

    observed: list[T]
    #: Each is at least zero within the domain, and on its edge to within rounding.
    margins: list[T]
    #: The index of the state's letter, if there are letters.
    symbol: T | None


class Formulas:
    """Functions of the state, the parameters and the step number of the program `frame`.

    `domain` and `symbols` hold conditions. `texts` says how each comparison was typed.
    """

    def __init__(
        self,
        frame: Program,
        observed: Mapping[str, Node],
        domain: Sequence[Node],
        symbols: Mapping[str, Node],
        texts: Mapping[Node, str],
    ) -> None:
        edges = {name: margin for condition in domain for name, margin in _edges(condition, texts)}
        #: The names of the observables, of the domain's boundary functions, and of the parameters.
        self.observed, self.domain, self.parameters = (
            tuple(observed),
            tuple(edges),
            frame.parameters,
        )
        self.letters, symbol = _declared(symbols) if symbols else _of_pieces(frame)
        self._frame, self._symbol = frame, symbol
        self._shown = frame.giving([*observed.values(), *symbol])
        self._edges = frame.giving(list(edges.values()))

    def __bool__(self) -> bool:
        return bool(self.observed or self.domain or self.letters)

    @property
    def names(self) -> tuple[str, ...]:
        """The observables that these add to the state."""
        return (*self.observed, SYMBOLS) if self.letters else self.observed

    def observables(self, x: Array, p: Parameters, n: int = 0) -> dict[str, float | str]:
        if not (self.observed or self.letters):
            return {}
        state = x[: len(self._frame.state)].tolist()
        values = list(self._shown.step(state, self._shown.arguments(p), n))
        letter = [self.letter(values.pop())] if self.letters else []
        return dict(zip(self.names, [*map(float, values), *letter], strict=True))

    def boundaries(self, x: Array, p: Parameters, n: int = 0) -> dict[str, Number]:
        if not self.domain:
            return {}
        margins = self._edges(x[: len(self._frame.state)].tolist(), self._edges.arguments(p), n)
        return dict(zip(self.domain, margins, strict=True))

    def letter(self, index: float) -> str:
        return self.letters[int(index)] if 0 <= index < len(self.letters) else NO_LETTER

    def word(self, indices: Iterable[float]) -> str:
        """That of a cycle, from the index of each point's letter."""
        return least_rotation([self.letter(index) for index in indices])

    @cached_property
    def _whole(self) -> Program:
        edges, apply = self._edges.outputs, self._frame.graph.apply
        # A bound is NaN where a derivative is infinite, as at the root of zero.
        slacks = (
            apply("where", apply("<=", 0.0, e), ROUNDING * e, 0.0)
            for e in error_bounds(edges, self._frame.state)
        )
        margins = [edge + slack for edge, slack in zip(edges, slacks, strict=True)]
        return self._frame.giving([*self._shown.outputs, *margins])

    def _split(self, items: list[T]) -> Values[T]:
        count = len(self.observed)
        return Values(
            items[:count], items[len(self.names) :], items[count] if self.letters else None
        )

    def nodes(self, program: Program) -> Values[Node]:
        """On the graph of a program that has the same state, and these parameters among its own."""
        source, graph = self._frame.graph, program.graph
        if graph is source:
            return self._split(list(self._whole.outputs))
        places = {spelt_out(name): index for index, name in enumerate(program.parameters)}
        leaves = dict(zip(self._frame.state, program.state, strict=False))
        leaves[source.input("n")] = graph.input("n")
        for index, name in enumerate(self.parameters):
            leaves[source.parameter(index)] = graph.parameter(places[spelt_out(name)])
        return self._split(copied(self._whole.outputs, graph, leaves))

    def at(self, states: Array, p: Parameters, n: Number = 0) -> Values[Array]:
        """At a state in each row. The step number and any parameter may be arrays too."""
        columns = states.T[: len(self._frame.state)]
        return self._split(list(self._whole.steps(columns, self._whole.arguments(p), n)))


def least_rotation(letters: list[str]) -> str:
    """A cycle's word, begun at the point that puts it first in the alphabet."""
    least = min(letters[start:] + letters[:start] for start in range(len(letters)))
    return ("" if all(len(letter) == 1 for letter in letters) else " ").join(least)


def _edges(condition: Node, texts: Mapping[Node, str]) -> list[tuple[str, Node]]:
    """Named functions that are all positive where a condition holds."""
    if condition.operation == "and":
        return [edge for part in condition.operands for edge in _edges(part, texts)]
    name = " or ".join(texts[node] for node in reached([condition]) if node in texts)
    return [(texts.get(condition, name), _margin(condition))]


def _margin(condition: Node) -> Node:
    operation, parts = condition.operation, condition.operands
    if operation in ("<", "<="):
        return parts[1] - parts[0]
    if operation == "not":
        return -_margin(parts[0])
    if operation in ("and", "or"):
        return condition.graph.apply("min" if operation == "and" else "max", *map(_margin, parts))
    raise InputError('Each entry of `domain` must be an inequality, such as "x >= 0".')


def _declared(symbols: Mapping[str, Node]) -> tuple[tuple[str, ...], list[Node]]:
    """The letters, and the index of the first whose condition holds."""
    index: Node | float = -1.0
    for place, (letter, condition) in reversed(list(enumerate(symbols.items()))):
        if condition.operation not in CONDITIONS:
            raise InputError(f'In `symbols`, {letter} needs a condition, such as "x < 0".')
        index = condition.graph.apply("where", condition, float(place), index)
    assert isinstance(index, Node)
    return tuple(symbols), [index]


def _of_pieces(frame: Program) -> tuple[tuple[str, ...], list[Node]]:
    """L and R for two pieces; otherwise A, B, C and so on, as long as the alphabet lasts."""
    apply, moving = frame.graph.apply, dependents(frame.lift, frame.state)
    switching = [node for node in reached(frame.lift) if node in moving and node.operands]
    stairs = [node for node in switching if node.operation in ("floor", "mod")]
    tests = {node: test for node in switching if (test := _is_left(node, moving))}
    as_typed = sorted(tests, key=lambda node: node.operands[0].index)
    sides = list(dict.fromkeys(tests[node] for node in as_typed))
    if len(stairs) == 1 and not sides:
        (node,) = stairs
        step = node if node.operation == "floor" else apply("floor", apply("/", *node.operands))
        return tuple(ascii_uppercase), [apply("mod", step, len(ascii_uppercase))]
    if stairs or not sides or 2 ** len(sides) > len(ascii_uppercase):
        return (), []
    # A switch in a branch that is not taken divides no piece.
    used = dict.fromkeys(frame.lift, frame.graph.number(1.0))
    for node in reversed(switching):
        for place, operand in enumerate(node.operands):
            needed = used[node]
            if node.operation == "where" and place:
                taken = node.operands[0] if place == 1 else apply("not", node.operands[0])
                needed = apply("and", needed, taken)
            used[operand] = apply("or", used.get(operand, 0.0), needed)
    index = frame.graph.number(0.0)
    for power, side in enumerate(sides):
        is_right = frame.graph.number(0.0)
        for node in (node for node, test in tests.items() if test is side):
            is_right = apply("or", is_right, apply("and", used[node], apply("not", side)))
        index = index + apply("where", is_right, 2.0**power, 0.0)
    return tuple("LR" if len(sides) == 1 else ascii_uppercase[: 2 ** len(sides)]), [index]


def _is_left(node: Node, moving: set[Node]) -> Node | None:
    """For a switch between two formulas: the condition that the state is below its border."""
    apply = node.graph.apply
    if node.operation in ("abs", "sign"):
        return apply("<", node.operands[0], 0.0)
    if node.operation in ("min", "max"):
        return apply("<", *sorted(node.operands, key=lambda part: part not in moving))
    if node.operation != "where" or (condition := node.operands[0]) not in moving:
        return None
    if condition.operation in ("<", "<=") and condition.operands[0] not in moving:
        return apply("<" if condition.operation == "<=" else "<=", *condition.operands[::-1])
    return condition
