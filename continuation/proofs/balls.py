"""Ball arithmetic of any precision, from python-flint (Johansson's Arb), on a graph's nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat, fmpq

from continuation.expressions.graph import Node, reached
from continuation.proofs.exact import Constant, ExactGraph
from continuation.proofs.rules import RULES


@dataclass(frozen=True)
class Balls:
    """A matrix of balls, with what Krawczyk's operator needs."""

    matrix: Any

    def __add__(self, other: Balls) -> Balls:
        return Balls(self.matrix + other.matrix)

    def __sub__(self, other: Balls) -> Balls:
        return Balls(self.matrix - other.matrix)

    def __matmul__(self, other: Balls) -> Balls:
        return Balls(self.matrix * other.matrix)

    def centre(self) -> Balls:
        return Balls(self.matrix.mid())

    def identity(self) -> Balls:
        return Balls(self.matrix**0)

    def approximate_inverse(self) -> Balls:
        inverse = self.matrix.mid().solve(self.identity().matrix, True, algorithm="approx")
        return Balls(inverse.mid())

    def is_inside(self, other: Balls) -> bool:
        pairs = zip(self.matrix.entries(), other.matrix.entries(), strict=True)
        return all(outer.is_finite() and outer.contains_interior(ball) for ball, outer in pairs)


def column(entries: Sequence[Any]) -> Any:
    return arb_mat(len(entries), 1, list(entries))


def ball(constant: Constant) -> Any:
    return arb(fmpq(*constant.ratio.as_integer_ratio())) * arb.pi() ** constant.power


def function(
    graph: ExactGraph, inputs: Sequence[Node], outputs: Sequence[Node]
) -> Callable[[Sequence[Any]], list[Any]]:
    """The outputs as a function of balls. An input that enters linearly may be complex."""
    nodes = reached(outputs)
    rules = {node: RULES[node.operation].value for node in nodes if node.operands}
    constants = [node for node in nodes if node in graph.constants]

    def values(given: Sequence[Any]) -> list[Any]:
        known = {node: ball(graph.constants[node]) for node in constants}
        known |= zip(inputs, given, strict=True)
        for node, rule in rules.items():
            value = rule(*[known[operand] for operand in node.operands])
            known[node] = arb(value) if isinstance(value, int | float) else value
        return [known[node] for node in outputs]

    return values
