"""Derivatives of a graph, as further nodes of it. Applied again, they give the higher ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from continuation.expressions.graph import Node, reached
from continuation.expressions.operations import CONDITIONS


def _of(operation: str, *operands: Node) -> Node:
    return operands[0].graph.apply(operation, *operands)


#: The change of y = f(x), from x, y and the change d of x.
_UNARY: dict[str, Callable[[Node, Node, Node], Node]] = {
    "negate": lambda x, y, d: -d,
    "abs": lambda x, y, d: _of("where", x.graph.apply("<", x, 0.0), -d, d),
    "sqrt": lambda x, y, d: d / (2 * y),
    "cbrt": lambda x, y, d: d / (3 * (y * y)),
    "exp": lambda x, y, d: y * d,
    "exp2": lambda x, y, d: y * math.log(2) * d,
    "expm1": lambda x, y, d: _of("exp", x) * d,
    "log": lambda x, y, d: d / x,
    "log1p": lambda x, y, d: d / (1 + x),
    "log2": lambda x, y, d: d / (x * math.log(2)),
    "log10": lambda x, y, d: d / (x * math.log(10)),
    "sin": lambda x, y, d: _of("cos", x) * d,
    "cos": lambda x, y, d: -_of("sin", x) * d,
    "tan": lambda x, y, d: (1 + y * y) * d,
    "sinh": lambda x, y, d: _of("cosh", x) * d,
    "cosh": lambda x, y, d: _of("sinh", x) * d,
    "tanh": lambda x, y, d: (1 - y * y) * d,
    "arcsin": lambda x, y, d: d / _of("sqrt", 1 - x * x),
    "arccos": lambda x, y, d: -d / _of("sqrt", 1 - x * x),
    "arctan": lambda x, y, d: d / (1 + x * x),
    "arcsinh": lambda x, y, d: d / x.graph.apply("hypot", x, 1.0),
    "arccosh": lambda x, y, d: d / _of("sqrt", x * x - 1),
    "arctanh": lambda x, y, d: d / (1 - x * x),
}
_FLAT = ("floor", "sign", *CONDITIONS)
# These overflow at moderate arguments; and those may take an overflow in this operand to a limit.
_OVERFLOWING = ("exp", "exp2", "expm1", "sinh", "cosh", "power")
_ABSORBING = {"/": 1, "power": 0, "exp": 0, "exp2": 0, "expm1": 0, "tanh": 0, "arctan": 0}
_SATURATING = ("expm1", "tanh", "arctan")
# These may hold a value at exactly 0; and those have an infinite slope there.
_CLAMPING, _ROOTS = ("min", "max", "where"), ("sqrt", "cbrt", "power")


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """The change of each output, given that of some inputs."""
    rows = _changes(outputs, {node: {0: seed} for node, seed in seeds.items()})
    return [row.get(0, node.graph.number(0.0)) for node, row in zip(outputs, rows, strict=True)]


def gradients(outputs: Sequence[Node], variables: Sequence[Node]) -> list[dict[int, Node]]:
    """Each output's derivatives by the variables that it depends on, by their index."""
    seeds = {node: {index: node.graph.number(1.0)} for index, node in enumerate(variables)}
    return _changes(outputs, seeds)


def gradient_count(outputs: Sequence[Node], variables: Sequence[Node]) -> int:
    """How many derivatives `gradients` would form on its way."""
    masks = {node: 1 << index for index, node in enumerate(variables)}
    for node in reached(outputs):
        for operand in node.operands:
            masks[node] = masks.get(node, 0) | masks.get(operand, 0)
    return sum(mask.bit_count() for mask in masks.values())


def _changes(
    outputs: Sequence[Node], changes: dict[Node, dict[int, Node]]
) -> list[dict[int, Node]]:
    """Forward differentiation in several directions, leaving out what is zero."""
    overflowing: set[Node] = set()
    clamped: set[Node] = set()
    nothing: dict[int, Node] = {}
    for node in reached(outputs):
        if node.operation in _OVERFLOWING or not overflowing.isdisjoint(node.operands):
            overflowing.add(node)
        if node.operation in _CLAMPING or not clamped.isdisjoint(node.operands):
            clamped.add(node)
        given = [changes.get(operand, nothing) for operand in node.operands]
        if node.operation in _FLAT or not any(given):
            continue
        own = changes[node] = {
            direction: _change(node, *[row.get(direction) for row in given])
            for direction in {direction: None for row in given for direction in row}
        }
        if node.operation in _ROOTS and node.operands[0] in clamped:
            own |= {k: _unless_held(own[k], node.operands[0], d) for k, d in given[0].items()}
        if node.operation in _ABSORBING:
            operand = node.operands[_ABSORBING[node.operation]]
            if operand in overflowing:
                value = node.graph.number(0.0) if node.operation in _SATURATING else node
                changes[node] = {k: _of("faded", d, operand, value) for k, d in own.items()}
    return [changes.get(node, nothing) for node in outputs]


def _unless_held(change: Node, operand: Node, own_change: Node) -> Node:
    """sqrt(max(x, 0)) is flat for negative x, though its rule gives 0/0."""
    zero = change.graph.number(0.0)
    is_held = _of("and", _of("==", operand, zero), _of("==", own_change, zero))
    return _of("where", is_held, zero, change)


def _change(y: Node, *given: Node | None) -> Node:
    """From the changes of the operands, of which None is zero and at least one is not."""
    operation, zero = y.operation, y.graph.number(0.0)
    if operation in _UNARY:
        return _UNARY[operation](y.operands[0], y, given[0] or zero)
    a, b, da, db = y.operands[0], y.operands[1], given[0], given[1]
    if operation == "where":
        return _of("where", a, db or zero, given[2] or zero)
    if operation in ("min", "max"):
        first = _of("<=", a, b) if operation == "min" else _of("<=", b, a)
        return _of("where", first, da or zero, db or zero)
    if operation == "faded":
        return _of("faded", da or zero, *y.operands[1:])
    if operation == "*" and a is b:
        return 2 * a * (da or zero)
    if operation == "/":
        return _combined(da, db and -y * db) / b
    by_a, by_b = _BINARY[operation]
    return _combined(da and by_a(a, b, y) * da, db and by_b(a, b, y) * db)


def _combined(first: Node | None, second: Node | None) -> Node:
    if first is None or second is None:
        (only,) = filter(None, (first, second))
        return only
    return first - second.operands[0] if second.operation == "negate" else first + second


def _by_base(a: Node, b: Node, y: Node) -> Node:
    # Once the exponent is down to 0 it stays there: 0 * x^-1 would be NaN at x = 0.
    lowered = a.graph.apply("where", a.graph.apply("==", b, 0.0), 0.0, b - 1)
    return b * _of("power", a, lowered)


def _by_exponent(a: Node, b: Node, y: Node) -> Node:
    return a.graph.apply("where", a.graph.apply("==", y, 0.0), 0.0, y * _of("log", a))


_Partial = Callable[[Node, Node, Node], Node | float]
#: The derivatives of y = f(a, b) by a and by b.
_BINARY: dict[str, tuple[_Partial, _Partial]] = {
    "+": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "-": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "*": (lambda a, b, y: b, lambda a, b, y: a),
    "mod": (lambda a, b, y: 1.0, lambda a, b, y: -_of("floor", a / b)),
    "power": (_by_base, _by_exponent),
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "arctan2": (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: -a / (a * a + b * b)),
}
