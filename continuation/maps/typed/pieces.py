"""The smooth pieces of a typed map.

A piece holds each switch on one side: +1 or -1, or for floor and mod the whole number. Its
margins are functions that are positive as long as those sides are the true ones.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

from continuation.expressions.builder import TypedSwitch
from continuation.expressions.graph import Node, dependents, reached, rewritten, substituted
from continuation.expressions.operations import CONDITIONS, SWITCHING
from continuation.expressions.program import Program
from continuation.maps.typed import roots
from continuation.support.precision import HALF_DIGITS, RUNAWAY

Sides = tuple[int, ...]

_KINKS = ("abs", "min", "max")
_STAIRS = ("floor", "mod")


class SideChange(NamedTuple):
    """Where a margin vanishes, this switch goes over to that side."""

    switch: int
    side: int
    #: For floor and mod: +1 if the steps rise there, and -1 if they fall.
    rise: int = 0

    def beyond(self, distance: float) -> int:
        """The side at which the margin is this far below zero."""
        return self.side + self.rise * math.floor(min(distance, RUNAWAY))


class Piece(NamedTuple):
    #: A switch that does not matter in this piece has the side 1.
    sides: Sides
    #: Gives the next state, and then the constraint of each root.
    program: Program
    margins: Program
    #: By the name of each margin, in order. None where only the domain of a root ends.
    borders: Mapping[str, SideChange | None]
    #: Gives the value of each root, from the state alone; and which root is each margin, if one is.
    roots: Program
    root_of: Mapping[str, int]
    #: Which of `Pieces.roots` it has.
    chosen: tuple[int, ...]


class Pieces:
    """`dropped` is what was replaced in the typed equations to give `whole`."""

    def __init__(
        self,
        whole: Program,
        switches: Sequence[TypedSwitch],
        texts: Mapping[Node, str],
        dropped: Mapping[Node, Node],
    ) -> None:
        self.whole, self.names = whole, [switch.name for switch in switches]
        self.nodes = substituted([switch.node for switch in switches], dropped)
        self.texts = dict(zip(substituted(texts, dropped), texts.values(), strict=True))
        used = set(reached(whole.outputs))
        #: The switches that the map uses, by their nodes.
        self.indices: dict[Node, int] = {}
        for index, (switch, node) in enumerate(zip(switches, self.nodes, strict=True)):
            if node.operation in SWITCHING and node in used and switch.node not in dropped:
                self.indices.setdefault(node, index)
        parameters = [node for node in used if node.operation == "parameter"]
        #: What can change along a branch, as the step number cannot.
        self.moving = dependents(whole.outputs, [*whole.state, *parameters])
        self._built: dict[tuple[Sides, tuple[int, ...]], Piece] = {}

    @cached_property
    def roots(self) -> list[Node]:
        """The powers that vanish on a border, and may be roots."""
        switching = (node for node in reached(self.whole.outputs) if node.operation in SWITCHING)
        tests = [test for node in switching if (test := border_test(node))]
        return roots.on_borders(self.whole, tests)

    def roots_at(self, values: Sequence[float]) -> tuple[int, ...]:
        """Those that are roots at these parameters. In every piece, each is a further unknown."""
        if not self.roots:
            return ()
        exponents = self.whole.giving(list(map(roots.exponent_of, self.roots)), 0).step((), values)
        return tuple(index for index, exponent in enumerate(exponents) if 0 < exponent < 1)

    @cached_property
    def _selectors(self) -> Program:
        return self.whole.giving([_selector(node) for node in self.indices])

    def sides_at(self, x: Sequence[float], values: Sequence[float], n: int) -> Sides:
        sides = [1] * len(self.names)
        for index, side in zip(
            self.indices.values(), self._selectors.step(x, values, n), strict=True
        ):
            sides[index] = round(side) if math.isfinite(side) else 1
        return tuple(sides)

    @cached_property
    def _heights(self) -> Program:
        return self.whole.giving([stair_height(n) for n in self.indices if n.operation in _STAIRS])

    def turned(
        self, sides: Sides, x: list[float], moved: list[float], values: Sequence[float], n: int
    ) -> Sides:
        """The sides of a piece after its state has moved by whole turns of an angle."""
        length, turned = len(self.whole.state), list(sides)
        stairs = (index for node, index in self.indices.items() if node.operation in _STAIRS)
        before, after = (self._heights.step(point[:length], values, n) for point in (x, moved))
        for index, a, b in zip(stairs, before, after, strict=True):
            if not (math.isfinite(b - a) and abs(math.remainder(b - a, 1)) < HALF_DIGITS):
                return sides
            turned[index] += round(b - a)
        return tuple(turned)

    def stairs(self, sides: Sides) -> int:
        """How far in all the floors and mods are from their step 0."""
        return sum(abs(sides[k]) for node, k in self.indices.items() if node.operation in _STAIRS)

    def piece(self, sides: Sequence[int], chosen: Sequence[int] = ()) -> Piece:
        key = tuple(sides), tuple(chosen)
        if key not in self._built:
            piece = _Cutting(self, *key).piece()
            self._built[key] = self._built.setdefault((piece.sides, piece.chosen), piece)
        return self._built[key]


class _Cutting:
    """The making of one piece."""

    def __init__(self, pieces: Pieces, sides: Sides, chosen: tuple[int, ...]) -> None:
        self.pieces, self.sides, self.chosen, self.whole = pieces, sides, chosen, pieces.whole
        self.length = len(self.whole.state) + len(chosen)
        unknowns = self.whole.graph.state(self.length)[len(self.whole.state) :]
        self.unknowns = {
            pieces.roots[k]: unknown for k, unknown in zip(chosen, unknowns, strict=True)
        }
        #: The switches and roots that matter in this piece, as they are found.
        self.live: list[int] = []
        self.live_roots: list[Node] = []

    def piece(self) -> Piece:
        outputs = rewritten(self.whole.outputs, self._in_formula)
        arguments: dict[Node, Node] = {}
        for root in self.live_roots:  # which may grow on the way
            (arguments[root],) = rewritten(root.operands[:1], self._in_formula)
        margins: dict[str, Node] = {}
        borders: dict[str, SideChange] = {}
        for index in self.live:  # likewise
            for name, (margin, border) in self._margins(index).items():
                borders[name] = border
                (margins[name],) = rewritten([margin], self._in_test)
        order = sorted(borders, key=lambda name: borders[name].switch)
        margins = {name: margins[name] for name in order}
        frame = self.whole.giving((), self.length)
        outputs = roots.reflected(frame, outputs, list(margins.values()))
        root_of = self._with_roots_as_margins(frame, arguments, margins)
        constraints = roots.constraints(frame, self.unknowns, arguments)
        zero, live = self.whole.graph.number(0.0), set(self.live)
        return Piece(
            tuple(side if index in live else 1 for index, side in enumerate(self.sides)),
            frame.giving([*outputs, *constraints]),
            frame.giving(list(margins.values())),
            {name: borders.get(name) for name in margins},
            self.whole.giving([root if root in arguments else zero for root in self.unknowns]),
            root_of,
            self.chosen,
        )

    def _with_roots_as_margins(
        self, frame: Program, arguments: Mapping[Node, Node], margins: dict[str, Node]
    ) -> dict[str, int]:
        """A root changes sign at its border, where its argument only touches zero."""
        names, root_of = list(margins), {}
        alike = roots.correlations(frame, list(arguments.values()), list(margins.values()))
        for root, row in zip(arguments, alike, strict=True):
            place, is_odd = list(self.unknowns).index(root), root.operation == "cbrt"
            signs = {
                name: sign
                for name, sign in zip(names, row.tolist(), strict=True)
                if (sign > 0 or (sign and is_odd)) and name not in root_of
            }
            if not signs and not is_odd:
                signs = {f"root {place + 1}": 1.0}  # the edge of its domain
            for name, sign in signs.items():
                margins[name], root_of[name] = self.unknowns[root] * sign, place
        return root_of

    def _held(self, node: Node, left_free: Collection[str] = ()) -> tuple[int, Node] | None:
        """If this is a switch: its index, and the formula of its side."""
        if node.operation == "/" and (cancelled := _without_sign(node)):
            kink, rest = cancelled
            if (index := self.pieces.indices.get(kink)) is not None:
                return index, rest * self.sides[index]
        index = self.pieces.indices.get(node.operands[0] if node.operation == "where" else node)
        if index is None or node.operation in CONDITIONS:
            return None
        if node.operation in left_free and index not in self.live:
            return None
        return index, _formula(node, self.sides[index])

    def _in_formula(self, node: Node, left_free: Collection[str] = ()) -> Node | None:
        if node in self.unknowns and (not left_free or node in self.live_roots):
            (argument,) = rewritten(
                node.operands[:1], lambda part: (self._held(part) or [None])[-1]
            )
            if argument.value is None:
                self.live_roots += [node] if node not in self.live_roots else []
                return self.unknowns[node]
        if (held := self._held(node, left_free)) is None:
            return None
        self.live += [held[0]] if held[0] not in self.live else []
        return held[1]

    def _in_test(self, node: Node) -> Node | None:
        """A kink that is only tested is no border: if(abs(x) < 1, a, b) is smooth at x = 0."""
        return self._in_formula(node, _KINKS)

    def _margins(self, index: int) -> dict[str, tuple[Node, SideChange]]:
        """A switch's margins by name, each with what lies beyond it."""
        name, node, side = self.pieces.names[index], self.pieces.nodes[index], self.sides[index]
        if node not in self.pieces.moving:
            return {}
        if node.operation in _STAIRS:
            height = stair_height(node)
            return {
                f"{name}, lower end": (height - side, SideChange(index, side - 1, -1)),
                f"{name}, upper end": (side + 1 - height, SideChange(index, side + 1, 1)),
            }
        parts, border = self._holding(node, side), SideChange(index, -side)
        margins = {}
        for count, (part, margin) in enumerate(parts.items(), 1):
            if not self._is_fixed(part):
                text = self.pieces.texts.get(part, f"part {count}")
                margins[name if len(parts) == 1 else f"{text} in {name}"] = margin, border
        return margins

    def _holding(self, node: Node, side: int) -> dict[Node, Node]:
        """The margins of a two-sided switch, by the part of its condition that each belongs to."""
        apply = node.graph.apply
        if self._is_fixed(node):
            return {node: apply("where", node, side * RUNAWAY, -side * RUNAWAY)}
        if node.operation == "not":
            return self._holding(node.operands[0], -side)
        if (test := border_test(node)) is not None:
            return {node: test * side}
        first, second = (self._holding(part, side) for part in node.operands)
        if (node.operation == "and") == (side > 0):  # both are needed
            return first | second
        least = (
            reduce(lambda a, b: apply("min", a, b), margins.values()) for margins in (first, second)
        )
        return {node: apply("max", *least)}

    def _is_fixed(self, node: Node) -> bool:
        return node.operation == "==" or node not in self.pieces.moving


def border_test(node: Node) -> Node | None:
    """For a switch or comparison with one border: a function that is positive on its side +1."""
    if node.operation in ("abs", "sign"):
        return node.operands[0]
    if node.operation in ("max", "min", "<", "<="):
        a, b = node.operands
        return a - b if node.operation == "max" else b - a
    return None


def _without_sign(quotient: Node) -> tuple[Node, Node] | None:
    """If it has u/abs(u) or abs(u)/u in it, which is 0/0 on the border: abs(u), and the rest."""
    factors = roots.factors_of(quotient)
    for kink, count in factors.items():
        if kink.operation == "abs" and count:
            sign, parts = (1 if count > 0 else -1), roots.factors_of(kink.operands[0])
            if all(0 < power <= -sign * factors[part] for part, power in parts.items()):
                factors.update({kink: -sign, **{part: sign * k for part, k in parts.items()}})
                return kink, roots.product_of(quotient.graph, factors)
    return None


def stair_height(node: Node) -> Node:
    """That of which floor or mod takes the whole part."""
    return node.operands[0] / (node.operands[1] if node.operation == "mod" else 1.0)


def _selector(node: Node) -> Node:
    """The side that holds."""
    if node.operation == "floor":
        return node
    if node.operation == "mod":
        return (node.operands[0] - node) / node.operands[1]
    test = None if node.operation in CONDITIONS else border_test(node)
    holds = node if test is None else node.graph.apply("<=", 0.0, test)
    return node.graph.apply("where", holds, 1.0, -1.0)


def _formula(node: Node, side: int) -> Node:
    if node.operation in ("sign", "floor"):
        return node.graph.number(side)
    if node.operation == "mod":
        return node.operands[0] - node.operands[1] * side
    if node.operation == "abs":
        return node.operands[0] * side
    return node.operands[-2 if side > 0 else -1]
