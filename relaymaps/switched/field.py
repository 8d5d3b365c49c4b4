"""The smooth system of a mode, as programs for its rates, its margins and its flow.

While the state slides on h = 0, its rate is Filippov's convex combination of those on both sides,

    f = (v- f+  -  v+ f-) / (v- - v+),   with the normal speeds v+ = grad h . f+ and v- likewise,

and it leaves the surface where one of those speeds vanishes. For several surfaces at once this is
applied to each in turn, which gives Utkin's equivalent control if the switches' terms add up.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

from continuation.plugin import JetProgram, Node, Program, Solution, VectorField, copied, tangents

if TYPE_CHECKING:
    from relaymaps.switched.equations import SwitchedRates


class Field:
    """The formulas of all modes, for a system that can slide on some surfaces.

    It has a margin for each level at which a switch can leave its side. A *row* names one by the
    switch and by the direction of its crossing, which is 0 if no side leaves a choice. A margin
    that does not apply in a mode is 1.
    """

    def __init__(self, equations: SwitchedRates, sliding: tuple[int, ...]) -> None:
        self.equations, self.sliding, self.state = equations, sliding, equations.state
        self.rates = equations.rates
        for index in sliding:
            (above, up), (below, down) = (self._beside(index, side) for side in (1, -1))
            slides, is_above = equations.mode[index].apply("==", 0.0), equations.mode[index] > 0.0
            self.rates = [
                a
                if a is b
                else slides.where((down * a - up * b) / (down - up), is_above.where(a, b))
                for a, b in zip(above, below, strict=True)
            ]
        self.margins: dict[tuple[int, int], Node] = {}
        #: For each row of those surfaces, the speed with which the far side drives the state back.
        self.returns = {(k, s): -s * self._beside(k, s)[1] for k in sliding for s in (1, -1)}
        for index, (switch, height, hysteresis, _) in enumerate(equations.surfaces):
            side = equations.mode[index]
            if index in sliding:
                for s in (1, -1):
                    other = side.apply("==", 0.0).where(self.returns[index, s], 1.0)
                    self.margins[index, s] = side.apply("==", -s).where(-s * height, other)
            elif switch.kind == "stairs":
                self.margins |= {(index, 1): side + 1 - height, (index, -1): height - side}
            elif switch.kind == "clock":
                self.margins[index, 0] = equations.tick - self.state[-1]
            elif index == len(equations.surfaces) - 1:  # a marker that is off has side 0
                self.margins[index, 0] = side * height + (1 - side * side)
            else:
                self.margins[index, 0] = side * height + hysteresis
        #: The rows whose crossings have to be looked for.
        self.watched = [r for r in self.margins if equations.surfaces[r[0]].switch.kind != "clock"]
        self.derivative = cache(self._derivative)
        self.velocity = equations.program(self.rates[: len(self.state)])
        self.observed = equations.program(self.rates[len(self.state) :])
        # Time runs faster by a constant factor, so that a flow's duration is just another input.
        self._pace = equations.graph.state(len(self.state) + 1)[-1]
        paced = [self._pace * rate for rate in self.velocity.outputs]
        self._field = VectorField(self.state, equations.graph.variable(), paced)

    def _beside(self, switch: int, side: int) -> tuple[list[Node], Node]:
        """The rates on one side of a surface, and their normal speed."""
        equations, graph = self.equations, self.equations.graph
        nodes = [*self.rates, self.along(equations.surfaces[switch].height)]
        *rates, speed = copied(nodes, graph, {equations.mode[switch]: graph.number(side)})
        return rates, speed

    def along(self, node: Node) -> Node:
        """A function's derivative by time."""
        return tangents([node], dict(zip(self.state, self.rates, strict=False)))[0]

    def gradient(self, node: Node) -> list[Node]:
        return [tangents([node], {x: node.graph.number(1.0)})[0] for x in self.state]

    def _derivative(self, row: tuple[int, int], order: int) -> Program:
        node = self.along(self.derivative(row, order - 1).outputs[0]) if order else None
        return self.equations.program([node or self.margins[row]])

    @cached_property
    def projection(self) -> Program:
        """Moves a state onto the surfaces on which it slides, to first order."""
        equations, state = self.equations, list(self.state)
        for index in self.sliding:
            height, slides = equations.surfaces[index].height, equations.mode[index].apply("==", 0)
            normal = self.gradient(height)[: len(equations.names)]
            distance = height / sum(g * g for g in normal)
            pairs = zip(self.state, normal, strict=False)
            moved = [x if g.value == 0 else slides.where(x - distance * g, x) for x, g in pairs]
            leaves = dict(zip(self.state, state, strict=True))
            state[: len(moved)] = copied(moved, equations.graph, leaves)
        return equations.program(state)

    @cached_property
    def flow(self) -> JetProgram:
        """From the state and a duration."""
        program = self.equations.program(self._field.flow(self.state, 0.0, 1.0), 1)
        return JetProgram(program, len(self.equations.parameters))

    def solution(
        self, state: Sequence[float], values: Sequence[float], duration: float
    ) -> Solution:
        """Of the state, the observed formulas and the watched rows."""
        constants = {self.equations.graph.parameter(k): value for k, value in enumerate(values)}
        functions = [*self.observed.outputs, *(self.margins[row] for row in self.watched)]
        return self._field.solution(state, 0.0, duration, {**constants, self._pace: 1.0}, functions)
