"""Expressions as one graph, in which equal subexpressions are the same node."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

from continuation.expressions.operations import OPERATIONS, computed


class Node:
    """An operation on other nodes. Arithmetic on nodes gives nodes of the same graph.

    So do `abs`, the comparisons other than `==`, and `&`, `|` and `~` on conditions.

    Examples
    --------
    >>> x = Graph().variable()
    >>> (x + 1) is (1 + x), (x < 0).where(-x, x).operation
    (True, 'where')
    """

    __slots__ = ("graph", "index", "name", "operands", "operation", "routine", "value")

    def __init__(
        self,
        graph: Graph,
        operation: str,
        operands: tuple[Node, ...] = (),
        value: float | None = None,
        name: str = "",
        routine: Any = None,
    ) -> None:
        self.graph, self.operation, self.operands = graph, operation, operands
        #: A node comes after its operands.
        self.index = next(graph.indices)
        #: A number has a value, and an input or parameter a name.
        self.value, self.name = value, name
        #: What a call runs: a `loop.Routine`. The first operand of the call holds it.
        self.routine = routine

    def __add__(self, other: Node | float) -> Node:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return self.graph.apply("/", self, other)

    def __radd__(self, other: float) -> Node:
        return self.graph.apply("+", other, self)

    def __rsub__(self, other: float) -> Node:
        return self.graph.apply("-", other, self)

    def __rmul__(self, other: float) -> Node:
        return self.graph.apply("*", other, self)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply("/", other, self)

    def __neg__(self) -> Node:
        return self.graph.apply("negate", self)

    def __abs__(self) -> Node:
        return self.graph.apply("abs", self)

    def __lt__(self, other: Node | float) -> Node:
        return self.graph.apply("<", self, other)

    def __le__(self, other: Node | float) -> Node:
        return self.graph.apply("<=", self, other)

    def __gt__(self, other: Node | float) -> Node:
        return self.graph.apply("<", other, self)

    def __ge__(self, other: Node | float) -> Node:
        return self.graph.apply("<=", other, self)

    def __and__(self, other: Node) -> Node:
        return self.graph.apply("and", self, other)

    def __or__(self, other: Node) -> Node:
        return self.graph.apply("or", self, other)

    def __invert__(self) -> Node:
        return self.graph.apply("not", self)

    def apply(self, operation: str, *others: Node | float) -> Node:
        """An operation with this node as its first operand."""
        return self.graph.apply(operation, self, *others)

    def where(self, then: Node | float, otherwise: Node | float) -> Node:
        """A choice by this condition."""
        return self.graph.apply("where", self, then, otherwise)


class Graph:
    """Makes nodes. It holds only floats, listed operations and names of its own making.

    Examples
    --------
    >>> Graph().apply("sqrt", 4.0).value
    2.0
    """

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        #: Threads may share a graph, and no two nodes may get the same index.
        self.indices = itertools.count()
        self.has_calls = False

    def __len__(self) -> int:
        return len(self._nodes)

    def number(self, value: float) -> Node:
        value = float(value)
        key = value or repr(value)  # -0.0 is equal to 0.0, and not the same
        if key not in self._nodes:
            self._nodes[key] = Node(self, "number", value=value)
        return self._nodes[key]

    def node(self, item: Node | float) -> Node:
        return item if isinstance(item, Node) else self.number(item)

    def constant(self, text: str) -> Node:
        """A number as it was typed: a decimal literal, or "pi"."""
        return self.number(math.pi if text == "pi" else float(text))

    def variable(self) -> Node:
        """A new input, different from every other."""
        return self._named("input", f"w_{next(self.indices)}")

    def call(self, routine: Any, *arguments: Node | float) -> Node:
        """A run of a `loop.Routine`. `apply("result", call, k)` is its result number k."""
        if routine not in self._nodes:
            name, self.has_calls = f"routine_{next(self.indices)}", True
            self._nodes[routine] = Node(self, "routine", name=name, routine=routine)
        return self.apply("call", self._nodes[routine], *arguments)

    def input(self, name: Literal["n"]) -> Node:
        """The step number."""
        return self._named("input", "n")

    def state(self, length: int) -> tuple[Node, ...]:
        return tuple(self._named("input", f"x{index}") for index in range(length))

    def parameter(self, index: int) -> Node:
        return self._named("parameter", f"p{index:d}")

    def _named(self, operation: str, name: str) -> Node:
        return self._nodes.get(name) or self._nodes.setdefault(
            name, Node(self, operation, name=name)
        )

    def apply(self, operation: str, *given: Node | float) -> Node:
        operands = tuple(map(self.node, given))
        if operation in ("+", "*") and operands[0].index > operands[1].index:
            operands = operands[::-1]
        node = self._nodes.get((operation, operands))
        if node is not None:
            return node
        if operation in ("call", "result"):
            return self._nodes.setdefault((operation, operands), Node(self, operation, operands))
        if operation not in OPERATIONS:
            raise ValueError(f"a graph has no operation {operation!r}")
        values = [operand.value for operand in operands if operand.value is not None]
        if len(values) == len(operands):
            return self.number(computed(operation, *values))
        node = self._simpler(operation, *operands) if values or operation == "negate" else None
        if node is None:
            node = self._nodes[operation, operands] = Node(self, operation, operands)
        return node

    def _simpler(self, operation: str, a: Node, *others: Node) -> Node | None:
        """Only what holds for every float. So 0*x stays: it is NaN where x is."""
        if operation == "negate":
            return a.operands[0] if a.operation == "negate" else None
        b = others[0] if others else a
        if operation == "where":
            return None if a.value is None else b if a.value else others[1]
        if operation == "power":
            return None if b.value is None else self._power(a, b.value)
        if operation in ("+", "*", "and", "or") and a.value is not None:
            a, b = b, a
        if operation in ("+", "-") and b.value == 0:
            return a
        if operation in ("*", "/") and b.value in (1, -1):
            return a if b.value == 1 else -a
        if operation in ("and", "or"):
            return a if bool(b.value) == (operation == "and") else b
        return a if operation == "faded" and a.value is not None else None

    def _power(self, base: Node, exponent: float) -> Node | None:
        """A product is many times faster than a power, above all in numpy."""
        if exponent in (0, 1):
            return base if exponent else self.number(1.0)
        if exponent in (2, 3, 4):
            square = base * base
            return square if exponent == 2 else square * (base if exponent == 3 else square)
        return self.apply("sqrt", base) if exponent == 0.5 else None


def reached(outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs depend on, each after its operands.

    Parameters
    ----------
    outputs : iterable of Node

    Returns
    -------
    list of Node

    Examples
    --------
    >>> [node.operation for node in reached([-Graph().variable()])]
    ['input', 'negate']
    """
    seen = set(outputs)
    waiting = list(seen)
    while waiting:
        for operand in waiting.pop().operands:
            if operand not in seen:
                seen.add(operand)
                waiting.append(operand)
    return sorted(seen, key=lambda node: node.index)


def dependents(outputs: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """The sources, and whichever of the outputs and their parts depend on one."""
    found = set(sources)
    for node in reached(outputs):
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def rewritten(outputs: Iterable[Node], replace: Callable[[Node], Node | None]) -> list[Node]:
    """The outputs, with each node for which `replace` gives another replaced by that one.

    Parameters
    ----------
    outputs : iterable of Node
    replace : callable
        It sees only the nodes that are still used. A replacement is rewritten in its turn.

    Returns
    -------
    list of Node

    Examples
    --------
    >>> x = Graph().variable()
    >>> rewritten([x * x], {x: x.graph.number(3)}.get)[0].value
    9.0
    """
    outputs = list(outputs)
    done: dict[Node, Node] = {}
    replacements: dict[Node, Node | None] = {}
    waiting = outputs[::-1]
    while waiting:  # a loop, since a long sum is deeper than Python's stack
        node = waiting[-1]
        if node not in replacements:
            other = replacements[node] = replace(node)
            waiting += node.operands[::-1] if other is None else [other]
            continue
        waiting.pop()
        if node in done:
            continue
        if (other := replacements[node]) is not None:
            done[node] = done[other]
        else:
            operands = tuple([done[operand] for operand in node.operands])
            done[node] = node if operands == node.operands else pruned(node.operation, operands)
    return [done[node] for node in outputs]


def pruned(operation: str, operands: tuple[Node, ...]) -> Node:
    """A factor that has become 0 switches its product off, as in k*max(x, 0) for negative x."""
    factors, graph = {"*": operands, "/": operands[:1]}.get(operation, ()), operands[0].graph
    if any(factor.value == 0 for factor in factors):
        return graph.number(0.0)
    return graph.apply(operation, *operands)


def substituted(outputs: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewritten(outputs, replacements.get)


def copied(outputs: Sequence[Node], graph: Graph, leaves: Mapping[Node, Node]) -> list[Node]:
    """The same expressions in this or another graph, with all the `leaves` replaced at once.

    Parameters
    ----------
    outputs : sequence of Node
    graph : Graph
    leaves : mapping
        A node of `graph` for each input, or for any other node. In the same graph, an input that
        is left out stays.

    Returns
    -------
    list of Node

    Examples
    --------
    >>> x, y = Graph().state(2)
    >>> copied([x - y], x.graph, {x: y, y: x}) == [y - x]
    True
    """
    copies = dict(leaves)
    for node in reached(outputs):
        if node.operands and node not in leaves:
            copies[node] = graph.apply(node.operation, *(copies[part] for part in node.operands))
        else:
            copies.setdefault(node, node if node.value is None else graph.number(node.value))
    return [copies[node] for node in outputs]


def merged(outputs: Sequence[Node]) -> Sequence[Node]:
    """The outputs without any call whose results another gives too, as its derivative does."""
    if not outputs or not outputs[0].graph.has_calls:
        return outputs
    calls = [node for node in reached(outputs) if node.operation == "call"]
    covered = {}
    for call in calls:
        routine, arguments = call.operands[0].routine, call.operands[1:]
        for other in calls:
            is_part = other.operands[0].routine in routine.extends
            is_part = is_part and other.operands[1:] == arguments[: len(other.operands) - 1]
            if is_part and other not in reached(arguments):
                covered[other] = call
    return substituted(outputs, covered)
