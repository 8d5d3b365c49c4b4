"""From parsed trees to nodes of a graph, noting where the formula switches."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from continuation.expressions.graph import Graph, Node
from continuation.expressions.operations import CONDITIONS
from continuation.expressions.parser import Tree
from continuation.support.errors import InputError
from continuation.support.names import spelt_out

CONSTANTS = ("pi", "π")


class TypedSwitch(NamedTuple):
    """A choice between smooth formulas: abs, min, max, sign, floor, mod or a condition."""

    #: As it was typed.
    name: str
    node: Node


class Builder:
    """Expressions that one builder builds share their parameters and switches.

    `variable` gives the node of a "name", "lag", "delayed" or "relay" tree, or None for the name
    of a parameter.
    """

    def __init__(self, graph: Graph, variable: Callable[[Tree, str], Node | None]) -> None:
        self.graph, self._variable = graph, variable
        # θ and theta are one name; the first spelling that was met stands for both.
        self._parameters: dict[str, tuple[str, Node]] = {}
        self._switches: dict[str, TypedSwitch] = {}
        self._shared: dict[object, Node] = {}
        #: How each comparison was typed.
        self.texts: dict[Node, str] = {}
        self._what, self._names_met = "", 0

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self._parameters.values())

    @property
    def switches(self) -> list[TypedSwitch]:
        """Stored pieces count on this order: operands first, and equal texts once."""
        return list(self._switches.values())

    def build(self, tree: Tree, what: str) -> Node:
        """A number or a condition. `what` says in an error which expression this is."""
        self._what = what
        return self._node(tree)

    def as_number(self, node: Node, name: str) -> Node:
        """A condition counts as 1 where it holds, and as 0 elsewhere."""
        return self._choice(node, name, 1.0, 0.0) if node.operation in CONDITIONS else node

    def _node(self, tree: Tree) -> Node:
        if tree.operation in ("number", "name", "lag", "delayed", "relay"):
            return self._leaf(tree)
        if tree.operation == "shared":
            if tree.leaf not in self._shared:
                self._shared[tree.leaf] = self._node(*tree.operands)
            self._names_met += 1
            return self._shared[tree.leaf]
        met, operands = self._names_met, []
        for index, part in enumerate(tree.operands):
            node = self._node(part)
            is_condition = tree.operation in CONDITIONS or (tree.operation == "if" and index == 0)
            operands.append(self._truth(node) if is_condition else self.as_number(node, part.text))
        node = self._operation(tree, operands, is_constant=met == self._names_met)
        if met == self._names_met and not math.isfinite(node.value or 0.0):
            raise InputError(f"{self._what}: a constant in it is undefined or too large.")
        return node

    def _leaf(self, tree: Tree) -> Node:
        if tree.operation == "number" or tree.leaf in CONSTANTS:
            return self.graph.constant(tree.text if tree.operation == "number" else "pi")
        self._names_met += 1
        if (node := self._variable(tree, self._what)) is not None:
            return node
        new = str(tree.leaf), self.graph.parameter(len(self._parameters))
        return self._parameters.setdefault(spelt_out(str(tree.leaf)), new)[1]

    def _truth(self, node: Node) -> Node:
        if node.operation not in CONDITIONS and node.value not in (0, 1):
            raise InputError(
                f"{self._what}: a condition must be a comparison, such as x > 0, and not a number."
            )
        return node

    def _operation(self, tree: Tree, operands: list[Node], is_constant: bool) -> Node:
        operation, apply = tree.operation, self.graph.apply
        node, *others = operands
        if operation == "if":
            return self._choice(node, tree.operands[0].text, *others)
        if operation == "heaviside":
            return self._choice(apply("<=", 0.0, node), tree.text, 1.0, 0.0)
        if operation == "compare":
            node = _compared(str(tree.leaf), *operands)
            self.texts.setdefault(node.operands[0] if node.operation == "not" else node, tree.text)
            return node
        if operation in ("+", "*", "and", "or"):
            for sign, other in zip(
                str(tree.leaf) or [operation] * len(others), others, strict=True
            ):
                node = _combined(sign, node, other)
            return node
        if operation in ("min", "max"):
            for count, other in enumerate(others, 2):
                name = tree.text if count == 2 else f"{tree.text}, argument {count}"
                node = self._switch(name, apply(operation, node, other), is_constant)
            return node
        if operation == "ceil":
            return -self._switch(tree.text, apply("floor", -node), is_constant)
        if operation == "negate" and _is_step(node):
            return _combined("*", node, self.graph.number(-1.0))
        node = apply(operation, *operands)
        is_switch = operation in ("abs", "sign", "floor", "mod")
        return self._switch(tree.text, node, is_constant) if is_switch else node

    def _choice(self, condition: Node, name: str, *values: Node | float) -> Node:
        self._switch(name, condition, condition.value is not None)
        return self.graph.apply("where", condition, *values)

    def _switch(self, name: str, node: Node, is_constant: bool) -> Node:
        if not is_constant:
            self._switches.setdefault(name, TypedSwitch(name, node))
        return node


def _compared(sign: str, a: Node, b: Node) -> Node:
    if sign == "!=":
        return a.graph.apply("not", a.graph.apply("==", a, b))
    return a.graph.apply(sign.replace(">", "<"), *((b, a) if ">" in sign else (a, b)))


def _is_step(node: Node) -> bool:
    return node.operation == "where" and all(value.value is not None for value in node.operands[1:])


def _combined(sign: str, a: Node, b: Node) -> Node:
    """A factor that is switched off takes the others along, even where they are undefined.

    So heaviside(x)*sqrt(x) is 0 for negative x, as is (1 - heaviside(-x))*sqrt(x).
    """
    apply = a.graph.apply
    for gate, other in ((a, b), (b, a)) if sign in ("+", "*") else ((a, b),):
        if gate.operation != "where":
            continue
        condition, *values = gate.operands
        if sign == "+" and _is_step(gate) and other.value is not None:
            return apply("where", condition, *(value + other for value in values))
        if sign in ("*", "/") and 0 in (value.value for value in values):
            products = (
                value if value.value == 0 else apply(sign, value, other) for value in values
            )
            return apply("where", condition, *products)
    return a - b.operands[0] if sign == "+" and b.operation == "negate" else apply(sign, a, b)
