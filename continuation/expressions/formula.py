"""Evaluating typed expressions, on plain numbers and on those that carry derivatives."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuation.expressions.parser import Tree, parse
from continuation.expressions.taylor import Jet, value_of
from continuation.support.arrays import Number, Parameters
from continuation.support.errors import InputError
from continuation.support.names import spelt_out

CONSTANTS = {"pi": math.pi, "π": math.pi}
_IN_MATH = {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
}


@dataclass
class Scope:
    """The values of names. Each abs, min and max is a switch between two smooth formulas."""

    values: dict[str, Number]
    #: The formula to use at each switch, as a sign; None to use the one that holds.
    sides: Sequence[int] | None = None
    #: Filled in on the way: what each switch tests. It is positive on side +1.
    tests: dict[int, Number] = field(default_factory=dict)

    @property
    def is_past_border(self) -> bool:
        sides = self.sides or ()
        return any(test * sides[k] < 0 for k, test in self.tests.items() if 0 <= k < len(sides))


Compiled = Callable[[Scope], Number]


class Compiler:
    """Turns trees into closures. Expressions compiled by one compiler share their switches."""

    def __init__(self, spellings: Mapping[str, str] | None = None) -> None:
        # θ and theta are one name; the first spelling that was met stands for both.
        self._spellings = dict(spellings or {})
        #: The names that were used, in order.
        self.names: dict[str, None] = {}
        #: A name for each switch; an expression that is typed twice is one switch.
        self.switches: dict[str, int] = {}

    def compile(self, tree: Tree, what: str) -> Compiled:
        if tree.operation == "number" or tree.leaf in CONSTANTS:
            value = CONSTANTS.get(str(tree.leaf), tree.leaf)
            return lambda scope: value
        if tree.operation == "name":
            name = self._spellings.setdefault(spelt_out(str(tree.leaf)), str(tree.leaf))
            self.names[name] = None
            return lambda scope: scope.values[name]
        compiled = self._operation(tree, [self.compile(part, what) for part in tree.operands])
        if not _is_constant(tree):
            return compiled
        try:
            constant = float(compiled(Scope({})))
        except (ArithmeticError, ValueError):
            constant = math.nan
        if not math.isfinite(constant):
            raise InputError(f"{what}: a constant in it is undefined or too large.")
        return lambda scope: constant

    def _operation(self, tree: Tree, operands: list[Compiled]) -> Compiled:
        first, *rest = operands
        if tree.operation == "negate":
            return lambda scope: -first(scope)
        if tree.operation == "+":
            return lambda scope: sum([term(scope) for term in rest], first(scope))
        if tree.operation == "*":
            return _product(first, list(zip(str(tree.leaf), rest, strict=True)))
        if tree.operation == "**":
            return lambda scope: _power(first(scope), rest[0](scope), scope)
        if tree.operation == "abs":
            return self._switch(tree, 1, first, lambda scope: -first(scope), 1)
        if tree.operation in ("min", "max"):
            for count, other in enumerate(rest, 1):
                first = self._switch(
                    tree, count, first, other, 1 if tree.operation == "max" else -1
                )
            return first
        plain = getattr(math, _IN_MATH.get(tree.operation, tree.operation))
        general = getattr(np, tree.operation)

        def apply(scope: Scope) -> Number:
            arguments = [operand(scope) for operand in operands]
            if all(type(argument) is float for argument in arguments):
                return plain(*arguments)
            return general(*arguments)

        return apply

    def _switch(self, tree: Tree, count: int, a: Compiled, b: Compiled, sign: int) -> Compiled:
        name = " ".join(tree.text.split()) + f", argument {count + 1}" * (count > 1)
        index = -1 if _is_constant(tree) else self.switches.setdefault(name, len(self.switches))
        negated = tree.operation == "abs"

        def choose(scope: Scope) -> Number:
            first = a(scope)
            second = -first if negated else b(scope)
            test = scope.tests[index] = (first - second) * sign
            if isinstance(test, np.ndarray):
                return np.where(test >= 0, first, second)
            return (
                first if (test >= 0 if scope.sides is None else scope.sides[index] > 0) else second
            )

        return choose


def _is_constant(tree: Tree) -> bool:
    if tree.operation == "name":
        return tree.leaf in CONSTANTS
    return all(map(_is_constant, tree.operands))


def _product(first: Compiled, rest: list[tuple[str, Compiled]]) -> Compiled:
    def multiply(scope: Scope) -> Number:
        value = first(scope)
        for sign, factor in rest:
            value = value * factor(scope) if sign == "*" else value / factor(scope)
        return value

    return multiply


def _power(base: Number, exponent: Number, scope: Scope) -> Number:
    """Never a complex number, and never an integer that grows without bound."""
    if scope.sides and base < 0 < value_of(exponent) % 1 and exponent > 1 and scope.is_past_border:
        return -_power(-base, exponent, scope)  # a piece has to go on a little past its border
    if isinstance(base, Jet | np.ndarray) or isinstance(exponent, Jet | np.ndarray):
        return base**exponent
    return math.pow(base, exponent)


class Formula:
    """A number, or a typed expression in the parameters. `what` names it in errors."""

    def __init__(self, source: Any, what: str = "The expression") -> None:
        if isinstance(source, numbers.Real) and not isinstance(source, bool):
            source = repr(source) if isinstance(source, int) else repr(float(source))
            if source in ("nan", "inf", "-inf"):
                raise InputError(f"{what} must be finite, not {source}.")
        if not isinstance(source, str):
            raise InputError(f"{what} must be a number or a formula in quotes, not {source!r:.60}.")
        compiler = Compiler()
        self._compiled = compiler.compile(parse(source, what), what)
        #: The parameters that it uses.
        self.names = tuple(compiler.names)

    def __call__(self, p: Parameters) -> Number:
        try:
            return self._compiled(Scope(bound(self.names, p)))
        except ValueError as error:
            raise ArithmeticError("a function is used outside its domain") from error


def bound(names: Iterable[str], p: Mapping[str, Number]) -> dict[str, Number]:
    """The parameters by the names that an expression uses, be they Greek or spelt out."""
    try:
        return {name: p[name] for name in names}
    except KeyError:
        spelt = {spelt_out(name): value for name, value in p.items()}
        return {name: p[name] if name in p else spelt[spelt_out(name)] for name in names}
