"""Forward-mode automatic differentiation: the derivatives of a graph, as further nodes of it.

Each operation y = f(a, b) gives dy = f_a da + f_b db. Applied again, this gives the higher ones.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_

from continuation.expressions.elementary import FUNCTIONS
from continuation.expressions.graph import Node, dependents, reached
from continuation.expressions.operations import CONDITIONS
from continuation.support.precision import EPSILON

#: These are constant between their jumps.
FLAT = ("floor", "sign", "exponent", *CONDITIONS)
_OVERFLOWING = ("power", *(name for name, function in FUNCTIONS.items() if function.overflows))
# These may take an overflow in the operand at this place to a finite limit.
_ABSORBING = {"/": 1, "power": 0} | {name: 0 for name, f in FUNCTIONS.items() if f.saturates}
# These may hold a value at exactly 0; and those have an infinite derivative there.
_CLAMPING, _ROOTS = ("min", "max", "where"), ("sqrt", "cbrt", "power")

#: A node's differentials by their directions. Those that are zero are left out.
Differentials = dict[int, Node]


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """The differential of each output, given those of some inputs.

    Parameters
    ----------
    outputs : sequence of Node
    seeds : mapping
        The differential of each input that has one.

    Returns
    -------
    list of Node

    Examples
    --------
    >>> from continuation.plugin import Graph
    >>> x, dx = Graph().state(2)
    >>> tangents([x.apply("sin")], {x: dx}) == [x.apply("cos") * dx]
    True
    """
    rows = _differentiated(outputs, {node: {0: seed} for node, seed in seeds.items()})
    return [row.get(0, node.graph.number(0.0)) for node, row in zip(outputs, rows, strict=True)]


def gradients(outputs: Sequence[Node], variables: Sequence[Node]) -> list[Differentials]:
    """Each output's derivatives by the variables that it depends on, by their index."""
    seeds = {node: {index: node.graph.number(1.0)} for index, node in enumerate(variables)}
    return _differentiated(outputs, seeds)


def partial(node: Node, place: int) -> Node:
    """The derivative of an operation by one of its operands."""
    one = node.graph.number(1.0)
    return _differential(node, *(one if k == place else None for k in range(len(node.operands))))


def overflowing(nodes: Sequence[Node]) -> set[Node]:
    """Those of the nodes, and of their parts, that may overflow at moderate values."""
    return dependents(nodes, (node for node in reached(nodes) if node.operation in _OVERFLOWING))


def gradient_count(outputs: Sequence[Node], variables: Sequence[Node]) -> int:
    """How many derivatives `gradients` would form on its way."""
    masks = {node: 1 << index for index, node in enumerate(variables)}
    for node in reached(outputs):
        for operand in node.operands:
            masks[node] = masks.get(node, 0) | masks.get(operand, 0)
    return sum(mask.bit_count() for mask in masks.values())


def _differentiated(
    outputs: Sequence[Node], found: dict[Node, Differentials]
) -> list[Differentials]:
    may_overflow: set[Node] = set()
    clamped: set[Node] = set()
    # A power that is infinite at a pole may vanish only as fast as the state: (1 + x^-1)^-1 at 0.
    at_pole: dict[Node, Node] = {}
    moving: set[Node] = set()
    rooted: set[Node] = set()
    of_results: dict[Node, list[Differentials]] = {}
    for node in reached(outputs):
        operation, operands = node.operation, node.operands
        if operation in _OVERFLOWING or not may_overflow.isdisjoint(operands):
            may_overflow.add(node)
        poles = [at_pole[operand] for operand in operands if operand in at_pole]
        if operation == "power" and operands[0] not in may_overflow and operands[0] in found:
            poles.append((abs(operands[0]) < EPSILON) | (abs(operands[0]) > 1 / EPSILON))
        if poles:
            at_pole[node] = reduce(or_, poles)
        if operation in _CLAMPING or not clamped.isdisjoint(operands):
            clamped.add(node)
        if operation == "input" or not moving.isdisjoint(operands):
            moving.add(node)
        if operation in _ROOTS or not rooted.isdisjoint(operands):
            rooted.add(node)
        if operation == "result" and operands[0] in of_results:
            found[node] = of_results[operands[0]][int(operands[1].value or 0)]
        given = [found.get(operand, {}) for operand in operands]
        if operation in FLAT or not any(given):
            continue
        if operation == "call":
            of_results[node] = operands[0].routine.differentiated(node, given)
            continue
        if operation in _CLAMPING:
            found[node] = _chosen(node, given, moving, node in rooted)
            continue
        row = found[node] = {
            direction: _differential(node, *[row.get(direction) for row in given])
            for direction in {direction: None for row in given for direction in row}
        }
        if operation in _ROOTS and operands[0] in clamped:
            row |= {k: _unless_held(row[k], operands[0], d) for k, d in given[0].items()}
        if operation in _ABSORBING and (operand := operands[_ABSORBING[operation]]) in may_overflow:
            value = node if operation in ("/", "power", "exp", "exp2") else 0.0
            if operand in at_pole and operation in ("/", "power"):
                value = at_pole[operand].where(1.0, value)
            found[node] = {k: d.apply("faded", operand, value) for k, d in row.items()}
    return [found.get(node, {}) for node in outputs]


def _chosen(
    node: Node, given: list[Differentials], moving: set[Node], has_root: bool
) -> Differentials:
    """Those of min, max or where. On a border, an infinite slope does not displace a constant."""
    is_first, as_typed = _chooses_first(node, moving), _chooses_first(node, set())
    row, zero = {}, node.graph.number(0.0)
    for k in given[-2] | given[-1]:
        pair = given[-2].get(k, zero), given[-1].get(k, zero)
        row[k] = slope = is_first.where(*pair)
        if has_root and is_first is not as_typed:
            row[k] = (slope - slope).apply("==", 0.0).where(slope, as_typed.where(*pair))
    return row


def _chooses_first(node: Node, moving: set[Node]) -> Node:
    """Whether min, max or where has the derivative of the first of its two values.

    On the border between them, a constant gives way. Or else max(0, r*x) would make x = 0 stable.
    """
    *conditions, a, b = node.operands
    if not conditions:
        low, high = (a, b) if node.operation == "min" else (b, a)
        return low < high if a not in moving and b in moving else low <= high
    (condition,) = conditions
    if condition.operation not in ("<", "<=") or (a in moving) == (b in moving):
        return condition
    is_tie = node.graph.apply("==", *condition.operands) & a.apply("==", b)
    return condition | is_tie if a in moving else condition & ~is_tie


def _unless_held(differential: Node, operand: Node, of_operand: Node) -> Node:
    """sqrt(max(x, 0)) is flat for negative x, though its rule gives 0/0."""
    is_held = operand.apply("==", 0.0) & of_operand.apply("==", 0.0)
    return is_held.where(0.0, differential)


def _differential(y: Node, *given: Node | None) -> Node:
    """From the differentials of the operands, of which None is zero and at least one is not."""
    operation, zero = y.operation, y.graph.number(0.0)
    a, da = y.operands[0], given[0]
    if operation in FUNCTIONS:
        return FUNCTIONS[operation].differential(a, y, da or zero)
    if operation in ("negate", "abs"):
        negated = -(da or zero)
        return negated if operation == "negate" else (a < 0.0).where(negated, da or zero)
    b, db = y.operands[1], given[1]
    if operation in _CLAMPING:
        return _chooses_first(y, set()).where(given[-2] or zero, given[-1] or zero)
    if operation == "faded":
        return (da or zero).apply("faded", *y.operands[1:])
    if operation == "*" and a is b:
        return 2 * (a * (da or zero))
    if operation == "*" and b.operation == "*" and b.operands == (a, a) and da and db:
        return 3 * (b * da)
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
    return b * a.apply("power", b.apply("==", 0.0).where(0.0, b - 1))


_Partial = Callable[[Node, Node, Node], Node | float]
#: The derivatives of y = f(a, b) by a and by b.
_BINARY: dict[str, tuple[_Partial, _Partial]] = {
    "+": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "-": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "*": (lambda a, b, y: b, lambda a, b, y: a),
    "mod": (lambda a, b, y: 1.0, lambda a, b, y: -(a / b).apply("floor")),
    "power": (_by_base, lambda a, b, y: y.apply("==", 0.0).where(0.0, y * a.apply("log"))),
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "arctan2": (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: -a / (a * a + b * b)),
}
