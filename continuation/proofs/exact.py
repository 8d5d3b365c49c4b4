"""A map's equations as they were typed: a graph in which no constant has been rounded.

The graph that computes with floats rounds 0.3, folds constants, and takes 6.28318531 for a whole
turn. This one keeps rational multiples of powers of pi exactly, and drops a
jump only where the formula itself shows that it moves each angle by whole turns.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from continuation.expressions.builder import Builder
from continuation.expressions.formula import Formula
from continuation.expressions.graph import Graph, Node, reached
from continuation.expressions.parser import parse
from continuation.expressions.periodic import Shifts
from continuation.maps import angles
from continuation.maps.base import Map, as_typed
from continuation.maps.request import parameter_name
from continuation.maps.typed import Equations
from continuation.proofs.rules import RULES
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON

# A float that is no short decimal may be a fraction with terms up to this, or that times pi.
_DENOMINATOR = 1000
# A constant is folded only while it has fewer bits, which powers would double without end.
_MOST_BITS = 4096
# The highest power that is folded.
_FEW = 16


class NotProved(Exception):
    """Its text says why, as a clause."""


class Constant(NamedTuple):
    """ratio * pi^power."""

    ratio: Fraction
    power: int = 0

    def times(self, other: Constant, exponent: int = 1) -> Constant:
        ratio = self.ratio * other.ratio**exponent
        return Constant(ratio, self.power + exponent * other.power if ratio else 0)

    def is_multiple(self, unit: Constant) -> bool:
        if not unit.ratio:
            return not self.ratio
        ratio, power = self.times(unit, -1)
        return ratio.denominator == 1 and not power


_ZERO, _ONE = Constant(Fraction(0)), Constant(Fraction(1))


def meaning(value: float) -> Constant:
    """What a float stands for: the decimal that it was read from, or the likes of 1/3 and 2 pi."""
    text = repr(float(value))
    if len(Decimal(text).normalize().as_tuple().digits) > sys.float_info.dig:
        for power in (0, 1, -1):
            ratio = Fraction(value / math.pi**power).limit_denominator(_DENOMINATOR)
            is_simple = abs(ratio.numerator) <= _DENOMINATOR
            if is_simple and math.isclose(ratio * math.pi**power, value, rel_tol=2 * EPSILON):
                return Constant(ratio, power)
    return _decimal(text)


def texts_of(map: Map, parameters: Mapping[str, Any]) -> dict[str, str]:
    """The parameters that were given as text, or as a Fraction or a Decimal."""
    return {
        parameter_name(map, name): str(value)
        for name, value in parameters.items()
        if isinstance(value, str | Fraction | Decimal)
    }


def _decimal(text: str) -> Constant:
    number = Decimal(text)
    if not number.is_finite() or abs(number.adjusted()) > _MOST_BITS:
        raise NotProved(f"the equations hold the number {text:.30}")
    return Constant(Fraction(number))


class ExactGraph(Graph):
    """Its constants have a `value` only if a float holds them exactly."""

    def __init__(self) -> None:
        super().__init__()
        self.constants: dict[Node, Constant] = {}
        self._by_value: dict[Constant, Node] = {}

    def exactly(self, constant: Constant) -> Node:
        if constant not in self._by_value:
            ratio, power = constant
            is_float = not power and abs(ratio) < sys.float_info.max and float(ratio) == ratio
            node = super().number(float(ratio)) if is_float else Node(self, "constant")
            self._by_value[constant], self.constants[node] = node, constant
        return self._by_value[constant]

    def number(self, value: float) -> Node:
        return self.exactly(meaning(value))

    def constant(self, text: str) -> Node:
        return self.exactly(Constant(Fraction(1), 1) if text in ("pi", "π") else _decimal(text))

    def apply(self, operation: str, *given: Node | float) -> Node:
        operands = tuple(item if isinstance(item, Node) else self.number(item) for item in given)
        if operation == "mod":
            return operands[0] - operands[1] * self.apply("floor", operands[0] / operands[1])
        if operation not in RULES:
            raise NotProved(f"there is no interval form of {operation!r}")
        known = [self.constants[node] for node in operands if node in self.constants]
        if len(known) == len(operands) and (folded := _folded(operation, *known)) is not None:
            return self.exactly(folded)
        if operation == "where" and operands[0].value is not None:
            return operands[1 if operands[0].value else 2]
        if all(node.value is not None for node in operands):  # the base class would round it
            return Node(self, operation, operands)
        return super().apply(operation, *operands)


def _folded(operation: str, *known: Constant) -> Constant | None:
    a, b = known[0], known[-1]
    if any((c.ratio.numerator * c.ratio.denominator).bit_length() > _MOST_BITS for c in known):
        return None
    if operation == "*" or (operation == "/" and b.ratio):
        return a.times(b, 1 if operation == "*" else -1)
    if operation == "power" and a.ratio and b.is_multiple(_ONE) and abs(b.ratio) <= _FEW:
        return _ONE.times(a, int(b.ratio))
    powers = {c.power for c in known if c.ratio}
    is_linear = operation in ("+", "-", "negate") and len(powers) == 1
    if not (RULES[operation].is_rational and (is_linear or powers <= {0})):
        return None
    ratio = RULES[operation].value(*(c.ratio for c in known))
    power = powers.pop() if ratio and powers else 0
    return None if isinstance(ratio, float) else Constant(Fraction(ratio), power)


class ExactMap:
    """The map at parameters p, of which the `varied` stay unknowns. Raises NotProved.

    `texts` holds the formulas of those parameters that a float does not tell.
    """

    def __init__(
        self,
        map: Map,
        x: Array,
        p: Mapping[str, float],
        texts: Mapping[str, str],
        varied: Sequence[str] = (),
    ) -> None:
        self.graph = graph = ExactGraph()
        # A function is traced in floats, since Python has folded its constants in any case.
        program = as_typed(map, x, p, graph if isinstance(map, Equations) else Graph())
        if program is None or map.error or len(program.outputs) != len(x):
            raise NotProved("a proof needs typed `equations`, or a function that can be traced")
        spare = [graph.parameter(len(program.parameters) + k) for k in range(len(varied))]
        #: The state, and then the varied parameters.
        self.variables = [*graph.state(len(x)), *spare]
        values = {name: graph.number(value) for name, value in p.items()}
        for name in texts.keys() & p.keys():
            if Formula(texts[name], name)({}) == p[name]:  # or else it has been given anew
                tree = parse(texts[name], name).right
                values[name] = Builder(graph, lambda *_: None).build(tree, name)
        arguments = program.arguments(values | dict(zip(varied, spare, strict=True)))
        source, leaves = program.graph, dict(zip(program.state, self.variables, strict=False))
        leaves |= {source.parameter(index): node for index, node in enumerate(arguments)}
        if source is not graph:
            numbers = ((node, node.value) for node in reached(program.outputs))
            leaves |= {node: graph.number(value) for node, value in numbers if value is not None}
        #: Of each angle; zero for the other variables.
        self.periods = [meaning(turn) for turn in angles.periods(map, len(x))]
        #: For each step number until the map repeats: the next state, with its angles not wrapped.
        self.steps = [
            self._lifted(_rebuilt(program.outputs, leaves | {source.input("n"): graph.number(n)}))
            for n in range(map.repeats_after)
        ]

    def _lifted(self, outputs: list[Node]) -> list[Node]:
        turns = {index: turn for index, turn in enumerate(self.periods) if turn.ratio}
        periods = {self.variables[index]: turn for index, turn in turns.items()}
        jumps = [node for node in reached(outputs) if node.operation == "floor" and turns]
        shifts = _ExactShifts(self.graph.constants)
        needed = shifts.unproved(outputs, periods | dict.fromkeys(jumps, _ONE), turns)
        if needed & periods.keys():
            raise NotProved("the form of the equations does not show that they are periodic")
        return _rebuilt(outputs, dict.fromkeys(set(jumps) - needed, self.graph.number(0)))


class _ExactShifts(Shifts):
    zero, pi = _ZERO, Constant(Fraction(1), 1)

    def folded(self, operation: str, *numbers: Constant) -> Constant | None:
        return _folded(operation, *numbers)

    def whole(self, number: Constant) -> int | None:
        return int(number.ratio) if number.is_multiple(_ONE) else None


def _rebuilt(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Unlike `substituted`, this keeps 0*f(x), which is undefined where f is."""
    done = dict(replacements)
    for node in reached(outputs):
        if node not in done:
            operands = tuple(done[operand] for operand in node.operands)
            is_same = operands == node.operands
            done[node] = node if is_same else operands[0].graph.apply(node.operation, *operands)
    return [done[node] for node in outputs]
