"""A map from typed equations. With abs, min or max in them it is piecewise smooth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from continuation.expressions.formula import CONSTANTS, Compiler, Scope, bound
from continuation.expressions.parser import parse
from continuation.maps.base import Map, OnMap, Successor
from continuation.maps.simulator import Simulator
from continuation.maps.stated import state_facts, stated_facts
from continuation.support import limits
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.errors import InputError
from continuation.support.names import checked_variables, spelt_out

_MOST_SIMULTANEOUS = 6


class Equations(Map):
    """One expression per state variable, for its next value.

    `define` names sub-expressions; each may use those before it. `piece` fixes, with a sign for
    each abs, min and max, which of its two formulas holds.
    """

    extra_parameters = True

    def __init__(
        self,
        state: Sequence[str],
        equations: Sequence[str],
        define: Mapping[str, str] | None = None,
        piece: Sequence[int] | None = None,
    ) -> None:
        self.state = checked_variables(state, "`state`")
        equations = [equations] if isinstance(equations, str) else equations
        if not isinstance(equations, Sequence) or len(equations) != len(self.state):
            count = len(equations) if isinstance(equations, Sequence) else "no list of"
            raise InputError(
                f"`equations` has the wrong length: {count} equations for the {len(self.state)} "
                "variables in `state`. Give one for each."
            )
        if not isinstance(define or {}, Mapping):
            raise InputError('`define` must be a table, such as { r = "sqrt(x^2 + y^2)" }.')
        defined = checked_variables([*self.state, *(define or {})], "`state` and `define`")
        defined = defined[len(self.state) :]
        texts = [*(define or {}).values(), *equations]
        whats = [f"In `define`, for {name}" for name in defined]
        whats += [f"In `equations`, for {name}" for name in self.state]
        if sum(len(str(text)) for text in texts) > 5 * limits.EXPRESSION_LENGTH:
            raise InputError(
                f"The equations have more than {5 * limits.EXPRESSION_LENGTH:,} characters in all, "
                "which is the limit. Write the map as a Python function."
            )
        compiler = Compiler({spelt_out(name): name for name in (*self.state, *defined)})
        compiled = []
        for index, (text, what) in enumerate(zip(texts, whats, strict=True)):
            compiled.append(compiler.compile(parse(_text(text, what), what), what))
            if early := [name for name in defined[index:] if name in compiler.names]:
                raise InputError(f"{what}: {early[0]!r} is used before it is defined.")
        self._definitions = list(zip(defined, compiled, strict=False))
        self._equations = compiled[len(defined) :]
        self._switches = list(compiler.switches)
        own = {*self.state, *defined}
        self.parameters = tuple(name for name in compiler.names if name not in own)
        self._piece = None if piece is None else tuple(piece)
        if self._piece is not None and len(self._piece) != len(self._switches):
            raise InputError(
                f"`piece` needs {len(self._switches)} signs, one per abs, min and max."
            )

    def _evaluated(self, x: Array, p: Parameters) -> tuple[list[Number], Scope]:
        scope = Scope(bound(self.parameters or (), p), self._piece)
        scope.values.update(zip(self.state, x.tolist(), strict=True))
        for name, definition in self._definitions:
            scope.values[name] = definition(scope)
        return [equation(scope) for equation in self._equations], scope

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        return self._evaluated(x, p)[0]

    def check(self, p: Parameters) -> None:
        for name in p.keys() & {*CONSTANTS, *(name for name, _ in self._definitions)}:
            raise InputError(f"{name!r} is already defined, and cannot be a parameter too.")

    def _on_piece(self, sides: Sequence[int] | None) -> Equations:
        options: dict[str, Any] = {**self.options(), "piece": sides}
        piece = Equations(**options)
        state_facts(piece, stated_facts(self))
        return piece

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        if self._piece is not None or not self._switches:
            return OnMap(self, x)
        tests = self._evaluated(x, p)[1].tests
        sides = [1 if tests[index] >= 0 else -1 for index in range(len(self._switches))]
        return OnMap(self._on_piece(sides), x)

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        if not self._piece:
            return {}
        tests = self._evaluated(x, p)[1].tests
        return {name: tests[k] * self._piece[k] for k, name in enumerate(self._switches)}

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        met = [self._switches.index(name) for name in names]
        counts = range(len(met), 0, -1) if len(met) <= _MOST_SIMULTANEOUS else [len(met)]
        for count in counts:
            for flipped in combinations(met, count):
                sides = [-s if k in flipped else s for k, s in enumerate(self._piece or ())]
                yield Successor(self._on_piece(sides), np.array(x), True)

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        return self._on_piece(None) if self._piece else self, [x]

    def simulator(self, p: Parameters) -> Simulator:
        whole = self._on_piece(None) if self._piece else self
        return Map.simulator(whole, p)


def _text(expression: Any, what: str) -> str:
    if isinstance(expression, bool) or not isinstance(expression, str | int | float):
        raise InputError(f"{what}: expected a formula in quotes, not {expression!r:.60}.")
    return str(expression)
