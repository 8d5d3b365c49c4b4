"""Typed differential equations, read into a graph."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from continuation.expressions.graph import Node, copied, dependents, reached
from continuation.expressions.operations import CONDITIONS
from continuation.expressions.parser import Tree
from continuation.expressions.periodic import aperiodic
from continuation.expressions.program import Program
from continuation.flows.removable import cancelled
from continuation.maps.formulas import Formulas
from continuation.maps.typed.reading import EquationGraph, Texts
from continuation.support.arrays import Parameters
from continuation.support.errors import InputError
from continuation.support.names import spelt_out

#: The names of the maps for `rates`. A plugin gives the second.
FLOW, SWITCHED = "flow", "switched"


def map_for(options: Mapping[str, Any]) -> str:
    """The name of the map that these keys of a run file describe."""
    if "state" not in options:
        raise InputError("`rates` needs `state`, the names of the variables.")
    state, rates, define = options["state"], options["rates"], options.get("define")
    typed = Rates(state, rates, define, nodes=options.get("nodes"))
    return FLOW if typed.is_smooth and "resets" not in options else SWITCHED


class Rates(EquationGraph):
    """The right sides of x' = f(x, t), as nodes. The arguments are those of `Flow`.

    Attributes
    ----------
    graph, variables, time, rates
        The graph, and the nodes of the state, of t and of f.
    state
        The variables' names.
    switches, texts
        The choices between smooth formulas, and how each comparison was typed.
    delayed
        An input for each x(t - tau), with the index of x and the node of t - tau.
    relays
        An input for each relay(u, h), with the nodes of u and h.

    Examples
    --------
    >>> rates = Rates(["x"], ["-sign(x(t - tau))"])
    >>> rates.parameters, rates.is_smooth
    (('tau',), False)
    """

    key, continuous = "rates", True

    def __init__(
        self,
        state: Sequence[str],
        rates: Sequence[str],
        define: Mapping[str, str] | None = None,
        *,
        nodes: int | None = None,
        observe: Mapping[str, str] | None = None,
        domain: Sequence[str] | None = None,
        symbols: Mapping[str, str] | None = None,
    ) -> None:
        self.delayed: dict[Node, tuple[int, Node]] = {}
        self.relays: dict[Node, tuple[Node, Node]] = {}
        self._inputs: dict[object, Node] = {}
        self.of_parameters = cache(self._of_parameters)
        if isinstance(state, list | tuple) and "t" in state:
            raise InputError("With `rates`, t is the time. Leave it out of `state`.")
        super().__init__(Texts(state, rates, define, "t", nodes, observe, domain, symbols))
        if self.lagged:
            raise InputError("With `rates`, `state` lists no earlier values.")
        self.graph, self.variables = self.program.graph, self.program.state
        self.time, self.rates = self.clock, self.program.outputs

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those met so far. The node of number k is `graph.parameter(k)`."""
        return self.builder.parameters

    @property
    def is_smooth(self) -> bool:
        """Whether the rates have no delay, and switch neither with the state nor with the time."""
        moving = dependents(self.rates, [*self.variables, self.time])
        switched = any(switch.node in moving for switch in self.switches)
        return not (switched or self.delayed or self.relays)

    @property
    def observed(self) -> dict[str, Node]:
        return self.beside[0]

    def cancelled(self, nodes: Sequence[Node]) -> list[Node]:
        """The same formulas, without a 0/0 such as that of x/(1 - exp(-x))."""
        return cancelled(nodes, [*self.variables, self.time])

    def formulas(self, program: Program) -> Formulas:
        """They are evaluated at the points of the map, where the forcing is that of t = 0."""
        _, domain, symbols = self.beside
        observed = dict(zip(self.observed, self.cancelled([*self.observed.values()]), strict=True))
        nodes = [*observed.values(), *domain, *symbols.values(), *self.texts]
        at_zero = copied(nodes, self.graph, {self.time: self.graph.number(0.0)})
        held = dict(zip(nodes, at_zero, strict=True))
        return Formulas(
            program,
            {name: held[node] for name, node in observed.items()},
            [held[node] for node in domain],
            {letter: held[node] for letter, node in symbols.items()},
            {held[node]: text for node, text in self.texts.items()},
        )

    def formula(self, text: Any, what: str) -> Node:
        """A further number or condition in the same names. `what` names it in errors."""
        tree = self.parsed(text, what)
        if self.ring:
            tree, *others = self.ring.copies(tree)
            if others:
                raise InputError(f"{what} differs from node to node. Name one node, as in x_1.")
        node = self.builder.build(tree, what)
        self.switches = self.builder.switches
        return node

    def forcing_period(self, period: Any, section: Any) -> Node:
        """The key `period` of rates that depend on the time."""
        if period is None or section is not None:
            raise InputError(
                "The rates depend on the time t, so the map needs the `period` of that forcing, as "
                'in period = "2*pi/w", and no `section`.'
            )
        return self.constant(self.formula(period, "`period`"), "`period`")

    def moves(self, node: Node) -> bool:
        """Whether a formula depends on the state or the time."""
        sources = {*self.variables, self.time, *self.delayed, *self.relays}
        return not sources.isdisjoint(reached([node]))

    def constant(self, node: Node, what: str) -> Node:
        """The same node, which has to be a number. `what` names it in the error."""
        if self.moves(node) or node.operation in CONDITIONS:
            raise InputError(f"{what} must be a number, or a formula in the parameters.")
        return node

    def check(self, p: Parameters, period: Node | None, others: Sequence[Node] = ()) -> None:
        """Of the parameters' names; and that the rates and `others` repeat after a `period`."""
        for name in p.keys() & {"pi", "π", *self.defined}:
            raise InputError(f"{name!r} is already defined, and cannot be a parameter too.")
        if period is None:
            return
        length = self.of_parameters(period)
        (value,) = length.step((), values := length.arguments(p))
        if not 0 < value < math.inf:
            raise InputError(f"`period` must be positive, and is {value:.6g}.")
        # A delayed value repeats if the present one does, and a relay if its argument does.
        arguments = [node for pair in self.relays.values() for node in pair]
        if any(aperiodic([*self.rates, *others, *arguments], {self.time: value}, values)):
            raise InputError(
                f"`period` is {value:.10g}, but the rates do not repeat after that time. Give the "
                'period of the forcing as a formula, such as "2*pi/w" for cos(w*t).'
            )

    def _of_parameters(self, node: Node) -> Program:
        return Program(self.graph, 0, self.parameters, [node])

    def _variable(self, tree: Tree, what: str) -> Node | None:
        if tree.operation not in ("delayed", "relay"):
            return super()._variable(tree, what)
        first, *others = (self.builder.build(operand, what) for operand in tree.operands)
        node = self._inputs.setdefault((tree.leaf, first, *others), first.graph.variable())
        if others:
            self.relays[node] = first, others[0]
        else:
            names = [spelt_out(name) for name in self.state]
            self.delayed[node] = names.index(spelt_out(str(tree.leaf))), first
        return node
