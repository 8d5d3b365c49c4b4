"""What repeats in a program: its angles, its step number and its forcing.

That is proved on the graph, by abstract interpretation. Where an input grows by its period, each
node moves by a known constant, or changes its sign, or is unknown. For example 2*pi*x moves by
2*pi, so its sine stays as it is, while x*y is unknown. No term is too small or too rare to count.

A period that is declared may rest on an identity that this does not know. It is refused only at a
counterexample, which is sought at random points and at the constants of the equations.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from continuation.expressions import code
from continuation.expressions.graph import Node, reached, substituted
from continuation.expressions.operations import computed
from continuation.expressions.program import Program
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, ROUNDING

# In place of the constant by which a node moves: it changes its sign; or nothing is known.
_NEGATED, _UNKNOWN = math.inf, math.nan
_EVEN = ("abs", "cos", "cosh", "hypot")
_ODD = ("negate", "sign", "cbrt", "sin", "tan", "sinh", "tanh")
_ODD_INVERSES = ("arcsin", "arctan", "arcsinh", "arctanh")
# A counterexample is sought at so many points.
_POINTS = 1024


class Window(NamedTuple):
    """The range from `low` to `low + period`, in which an angle is shown."""

    period: float
    low: float = 0.0


def typed_window(node: Node) -> tuple[Window, Node] | None:
    """If this is a mod by a constant, perhaps shifted or scaled: its window and lift."""
    if node.operation == "mod" and (node.operands[1].value or 0) > 0:
        return Window(node.operands[1].value or 0), node.operands[0]
    if node.operation == "where":
        first, second = map(typed_window, node.operands[1:])
        if first and second and first[0] == second[0]:
            return first[0], node.graph.apply("where", node.operands[0], first[1], second[1])
    if node.operation == "*":
        factor, inner = sorted(node.operands, key=lambda operand: operand.value is None)
        if (scale := factor.value or 0) > 0 and (found := typed_window(inner)):
            return Window(scale * found[0].period, scale * found[0].low), factor * found[1]
    if node.operation in ("+", "-"):
        inner, shift = node.operands
        if (node.operation, shift.operation, shift.operands) == ("-", "floor", (inner,)):
            return Window(1.0), inner
        if node.operation == "+" and inner.value is not None:
            inner, shift = shift, inner
        if shift.value is not None and inner.operation == "mod" and (found := typed_window(inner)):
            low = shift.value if node.operation == "+" else -shift.value
            return Window(found[0].period, low), found[1] + low
    return None


def in_window(node: Node, window: Window) -> Node:
    return node.graph.apply("mod", node - window.low, window.period) + window.low


def unproved(
    outputs: Sequence[Node],
    periods: Mapping[Node, float],
    values: Sequence[float] = (),
    windows: Mapping[int, Window] | None = None,
) -> set[Node]:
    """Of the nodes in `periods`, those whose growth by that much may change some output.

    The outputs in `windows` may change by whole turns. Without the parameters' `values`, the
    answer holds for all of them.
    """
    known = {outputs[0].graph.parameter(k): float(value) for k, value in enumerate(values)}
    moves: dict[Node, dict[Node, float]] = {}
    for node in reached(outputs) if periods else ():
        given = [known.get(operand, _UNKNOWN) for operand in node.operands]
        if node.value is not None:
            known[node] = node.value
        elif given and not any(map(math.isnan, given)):
            known[node] = computed(node.operation, *given)
        rows = [moves[operand] for operand in node.operands]
        moves[node] = {
            source: move
            for source in set[Node]().union(*rows)
            if (move := _move(node.operation, [row.get(source, 0.0) for row in rows], given))
        } | ({node: periods[node]} if node in periods else {})
    return {
        source
        for index, node in enumerate(outputs)
        for source, move in moves.get(node, {}).items()
        if not (windows and index in windows and _is_whole(move / windows[index].period))
    }


def aperiodic(
    outputs: Sequence[Node],
    periods: Mapping[Node, float],
    values: Sequence[float],
    windows: Mapping[int, Window] | None = None,
    is_count: bool = False,
) -> Iterator[Node]:
    """Those of the `unproved` that have a counterexample. A count takes only whole values."""
    graph, doubtful = outputs[0].graph, unproved(outputs, periods, values, windows)
    for source in (node for node in periods if node in doubtful):
        given = {graph.parameter(k): graph.number(value) for k, value in enumerate(values)}
        trial = substituted(outputs, given | {source: (moved := graph.variable())})
        nodes, random = reached([*trial, moved]), np.random.default_rng(0)
        inputs = [node for node in nodes if node.operation == "input"]
        # Thresholds lie at the constants. A huge one would only bring its rounding into a sine.
        sizes = [abs(n.value) for n in nodes if n.value and abs(n.value) < HALF_DIGITS / ROUNDING]
        shape = len(inputs), _POINTS
        x = random.choice([*sizes, 1.0, periods[source]], shape)
        x *= np.where(random.random(shape) < 1 / 2, 1.0, random.uniform(-1, 2, shape))
        is_moved = np.array([[node is moved] for node in inputs])
        is_whole = np.array([[node is graph.input("n")] for node in inputs]) | is_moved & is_count
        x, function = np.where(is_whole, np.abs(x).round(), x), code.function([inputs], trial, True)
        with np.errstate(all="ignore"):
            pairs = zip(function(x), function(x + is_moved * periods[source]), strict=True)
            differs = any(_differ(*pair, (windows or {}).get(k)) for k, pair in enumerate(pairs))
        if differs:
            yield source


def _differ(a: Array, b: Array, window: Window | None) -> bool:
    """At more than whole turns. A value may be small by cancellation, so the typical one counts."""
    turn = window.period if window else 0.0
    gap = (a - b + turn / 2) % turn - turn / 2 if turn else np.subtract(a, b, dtype=float)
    allowed = HALF_DIGITS * (np.abs(a) + np.median(np.nan_to_num(np.abs(a))) + turn)
    return bool(np.any((np.abs(gap) > allowed) | (np.isnan(a) != np.isnan(b))))


def _move(operation: str, moves: list[float], values: list[float]) -> float:
    """That of a result, from those of its operands, and the values of any that are constant."""
    first, last = moves[0], moves[-1]
    if operation == "where":
        if not math.isnan(values[0]):
            return moves[1] if values[0] else last
        return last if not first and _are_equal(moves[1], last) else _UNKNOWN
    if (operation == "*" and 0 in values) or (operation == "/" and values[0] == 0):
        return 0.0
    if _NEGATED in moves:
        return _by_parity(operation, moves, values[-1]) if {*moves} <= {0, _NEGATED} else _UNKNOWN
    if operation in ("+", "-", "<", "<=", "=="):
        last = last if operation == "+" else -last
        is_sum = operation in ("+", "-")
        return 0.0 if _are_equal(first, -last) else first + last if is_sum else _UNKNOWN
    if operation in ("*", "/") and not last:
        return computed(operation, first, values[1])
    if operation == "*" and not first:
        return values[0] * last
    if operation == "negate":
        return -first
    if operation in ("min", "max") and _are_equal(first, last):
        return first
    if operation == "floor" and _is_whole(first):
        return round(first)
    if operation == "mod" and not last and _is_whole(computed("/", first, values[1])):
        return 0.0
    half_turns = first / math.pi if operation in ("sin", "cos", "tan") else _UNKNOWN
    if operation == "power" and values[0] == -1:
        half_turns = last
    if _is_whole(half_turns):
        return _NEGATED if round(half_turns) % 2 and operation != "tan" else 0.0
    return _UNKNOWN


def _by_parity(operation: str, moves: list[float], exponent: float) -> float:
    """Where each operand either stays as it is or changes its sign."""
    if operation in ("*", "/"):
        return _NEGATED if 0 in moves else 0.0
    if operation == "power" and exponent.is_integer():
        return _NEGATED if exponent % 2 else 0.0
    if operation in (*_ODD, *_ODD_INVERSES, "+", "-") and 0 not in moves:
        return _NEGATED
    return 0.0 if operation in _EVEN else _UNKNOWN


def _are_equal(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=HALF_DIGITS)


def _is_whole(number: float) -> bool:
    return math.isfinite(number) and _are_equal(number, round(number))


def lifted(program: Program, windows: Mapping[int, Window]) -> tuple[Program, dict[Node, Node]]:
    """The same map with its angles inside their windows, and a `lift` without the jumps that
    merely wrap them. Also what stands in the lift for each inner jump that was dropped.
    """
    if not windows:
        return program, {}
    lift = list(program.outputs)
    for index, window in windows.items():
        if (found := typed_window(lift[index])) and found[0].period == window.period:
            lift[index] = found[1]
    heights = {
        node: 1.0 if node.operation == "floor" else node.operands[1].value or _UNKNOWN
        for node in reached(lift)
        if node.operation in ("mod", "floor")
    }
    needed = unproved(lift, heights, windows=windows)
    dropped = {jump: _without(jump) for jump in heights if jump not in needed}
    lift = substituted(lift, dropped)
    outputs = [in_window(node, windows[k]) if k in windows else node for k, node in enumerate(lift)]
    return Program(program.graph, len(lift), program.parameters, outputs, lift), dropped


def _without(jump: Node) -> Node:
    return jump.operands[0] if jump.operation == "mod" else jump.graph.number(0.0)
