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
from functools import reduce
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from continuation.expressions import code
from continuation.expressions.graph import Node, copied, dependents, reached, substituted
from continuation.expressions.operations import computed
from continuation.expressions.program import Program
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, ROUNDING

# In place of the constant by which a node moves: it changes its sign. None stands for unknown.
_NEGATED = "negated"
# A node moves in one of at most so many ways, of which conditions choose one.
_MOST_MOVES = 16
_EVEN = ("abs", "cos", "cosh", "hypot")
_ODD = ("negate", "sign", "cbrt", "sin", "tan", "sinh", "tanh")
_ODD_INVERSES = ("arcsin", "arctan", "arcsinh", "arctanh")
# A counterexample is sought at so many points.
_POINTS = 1024
#: An image that wraps itself is unwrapped at so many places per turn of an angle. Between two of
#: them it has to move by less than half a turn.
PLACES = 16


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


class Shifts:
    """The proof, in floats. Those are equal if they agree to half their digits.

    `values` holds those of the parameters, without which it holds for all. A subclass may compute
    with another kind of number.
    """

    zero: Any = 0.0
    pi: Any = math.pi

    def __init__(self, values: Mapping[Node, Any]) -> None:
        self.values = dict(values)

    def folded(self, operation: str, *numbers: Any) -> Any:
        """The result of an operation on constants; None if it has none."""
        result = computed(operation, *numbers)
        is_lost = operation in ("+", "-") and abs(result) < HALF_DIGITS * abs(numbers[0])
        return 0.0 if is_lost else result if math.isfinite(result) else None

    def whole(self, number: Any) -> int | None:
        is_whole = math.isfinite(number) and math.isclose(
            number, round(number), rel_tol=HALF_DIGITS
        )
        return round(number) if is_whole else None

    def unproved(
        self, outputs: Sequence[Node], periods: Mapping[Node, Any], turns: Mapping[int, Any]
    ) -> set[Node]:
        """Of the nodes in `periods`, those whose growth by that much may change some output.

        The outputs in `turns` may change by multiples of those.
        """
        moves: dict[Node, dict[Node, set[Any]]] = {}
        failed: set[Node] = set()
        for node in reached(outputs) if periods else ():
            known = [self.values.get(operand) for operand in node.operands]
            if node not in self.values:
                is_constant = known and None not in known
                self.values[node] = (
                    self.folded(node.operation, *known) if is_constant else node.value
                )
            rows, moves[node] = [moves[operand] for operand in node.operands], {}
            for source in set[Node]().union(*rows):
                cases = product(*(row.get(source, {self.zero}) for row in rows))
                found = {move for case in cases for move in self._moves(node, case, known)}
                if None in found or len(found) > _MOST_MOVES:
                    failed.add(source)
                elif found != {self.zero}:
                    moves[node][source] = found
            if node in periods:
                moves[node][node] = {periods[node]}
        return failed | {
            source
            for index, node in enumerate(outputs)
            for source, found in moves.get(node, {}).items()
            if any(self._ratio(move, turns.get(index)) is None for move in found)
        }

    def _ratio(self, move: Any, unit: Any) -> int | None:
        """How many times the unit it is, if that is a whole number."""
        ratio = None if {move, unit} & {None, _NEGATED} else self.folded("/", move, unit)
        return None if ratio is None else self.whole(ratio)

    def _moves(self, node: Node, moves: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        """Those of a node, from one of each operand, and the values of any that are constant."""
        if node.operation == "where":
            return moves[1:] if moves[0] == self.zero else [None]
        if set(moves) == {self.zero}:
            return [self.zero]
        rule = self._by_parity if _NEGATED in moves else self._by_shifts
        return [rule(node.operation, moves, values)]

    def _by_shifts(self, operation: str, moves: Sequence[Any], values: Sequence[Any]) -> Any:
        first, last, a, b = moves[0], moves[-1], values[0], values[-1]
        if operation in ("+", "-", "negate"):
            return self.folded(operation, *moves)
        if operation in ("*", "/") and b is not None and last == self.zero:
            return self.folded(operation, first, b)
        if operation == "*" and a is not None and first == self.zero:
            return self.folded(operation, a, last)
        if operation in ("min", "max", "<", "<=", "==") and self.folded("-", *moves) == self.zero:
            return first if operation in ("min", "max") else self.zero
        if operation == "floor" and self.whole(first) is not None:
            return first
        if operation == "mod" and last == self.zero and self._ratio(first, b) is not None:
            return self.zero
        half_turns = self._ratio(first, self.pi) if operation in ("sin", "cos", "tan") else None
        if operation == "power" and a is not None and (first, self.whole(a)) == (self.zero, -1):
            half_turns = self.whole(last)
        if half_turns is None:
            return None
        return _NEGATED if half_turns % 2 and operation != "tan" else self.zero

    def _by_parity(self, operation: str, moves: Sequence[Any], values: Sequence[Any]) -> Any:
        """Where some operand changes its sign."""
        if not set(moves) <= {self.zero, _NEGATED}:
            return None
        if operation in ("*", "/"):
            return _NEGATED if self.zero in moves else self.zero
        if operation in (*_ODD, *_ODD_INVERSES, "+", "-") and self.zero not in moves:
            return _NEGATED
        is_power = operation == "power" and values[1] is not None and moves[1] == self.zero
        if is_power and (exponent := self.whole(values[1])) is not None:
            return _NEGATED if exponent % 2 else self.zero
        return self.zero if operation in _EVEN else None


def unproved(
    outputs: Sequence[Node],
    periods: Mapping[Node, float],
    values: Sequence[float] = (),
    windows: Mapping[int, Window] = MappingProxyType({}),
) -> set[Node]:
    """`Shifts.unproved`, with the parameters' values in a list and the outputs' windows."""
    shifts = Shifts({outputs[0].graph.parameter(k): value for k, value in enumerate(values)})
    return shifts.unproved(outputs, periods, {k: window.period for k, window in windows.items()})


def aperiodic(
    outputs: Sequence[Node],
    periods: Mapping[Node, float],
    values: Sequence[float],
    windows: Mapping[int, Window] = MappingProxyType({}),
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
            differs = any(_differ(*pair, windows.get(k)) for k, pair in enumerate(pairs))
        if differs:
            yield source


def _differ(a: Array, b: Array, window: Window | None) -> bool:
    """At more than whole turns. A value may be small by cancellation, so the typical one counts."""
    turn = window.period if window else 0.0
    gap = (a - b + turn / 2) % turn - turn / 2 if turn else np.subtract(a, b, dtype=float)
    allowed = HALF_DIGITS * (np.abs(a) + np.median(np.nan_to_num(np.abs(a))) + turn)
    return bool(np.any((np.abs(gap) > allowed) | (np.isnan(a) != np.isnan(b))))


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
    jumps = [node for node in reached(lift) if node.operation in ("mod", "floor")]
    heights = {n: h for n in jumps if (h := n.operands[1].value if n.operands[1:] else 1.0)}
    needed = unproved(lift, heights, windows=windows)
    dropped = {jump: _without(jump) for jump in heights if jump not in needed}
    lift = substituted(lift, dropped)
    outputs = [in_window(node, windows[k]) if k in windows else node for k, node in enumerate(lift)]
    return Program(program.graph, len(lift), program.parameters, outputs, lift), dropped


def continuous(program: Program, turns: Mapping[int, float]) -> list[Node]:
    """The lift without the cuts of arctan2, where those only wrap it, for one turn of each angle.

    `turns` holds the angles' periods. Each arctan2 is followed from where they are zero.
    """
    graph, angles = program.graph, [program.state[k] for k in turns]
    moving = dependents(program.lift, angles)
    cuts = {node: 2 * math.pi for node in reached(program.lift) if node.operation == "arctan2"}
    followed = {}
    for cut in moving & cuts.keys() - Shifts({}).unproved(program.lift, cuts, turns):
        path = ({x: x * (k / PLACES) for x in angles} for k in range(PLACES + 1))
        followed[cut] = reduce(
            lambda last, value: last + short_way(value - last, 2 * math.pi),
            (copied([cut], graph, place)[0] for place in path),
        )
    return copied(program.lift, graph, followed)


def short_way(gap: Node, turn: Node | float) -> Node:
    return gap - turn * gap.graph.apply("floor", gap * (1 / turn) + 0.5)


def _without(jump: Node) -> Node:
    return jump.operands[0] if jump.operation == "mod" else jump.graph.number(0.0)
