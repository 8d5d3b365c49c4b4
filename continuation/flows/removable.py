"""Removable singularities in typed rates, such as Hodgkin and Huxley's u/(exp(u) - 1) at u = 0.

The recurrence for a quotient's series divides by the denominator at every order, so next to a 0/0
it finds a pole that only rounding has made. A zero that two factors of a product share is therefore
cancelled. For |u| < 1 what is left is written with c = (u/2) coth(u/2), as in u/(exp(u) - 1) =
c - u/2. The diagonal Padé approximant exp(u) = P(u)/P(-u) gives c as a rational function of u^2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

from continuation.expressions.derivatives import partial
from continuation.expressions.graph import Node, dependents, reached
from continuation.support.precision import ROUNDING

# With this degree c is exact to rounding for |u| < 3, beyond which no step from |u| < 1 goes.
_DEGREE = 11
_PADE = [math.comb(_DEGREE, k) / math.perm(2 * _DEGREE, k) for k in range(_DEGREE + 1)]


def _coth(square: Node) -> Node:
    """c, as a sum of powers: each product costs the integrator a convolution, and a sum none."""
    power, even, odd = square.graph.number(1.0), square.graph.number(0.0), square.graph.number(0.0)
    for a, b in zip(_PADE[::2], _PADE[1::2], strict=True):
        power, even, odd = power * square, even + a * power, odd + 2 * b * power
    return even / odd


#: u/f(u) next to zero, for each function f.
_QUOTIENTS: dict[str, Callable[[Node], Node]] = {
    "expm1": lambda u: _coth(u * u) - u / 2,
    "tanh": lambda u: _coth(u * u) + u * u / 4 / _coth(u * u),
    "sinh": lambda u: 2 * _coth(u * u) / (1 + u.apply("cosh")),
    "sin": lambda u: 2 * _coth(-(u * u)) / (1 + u.apply("cos")),
}


class _Factor(NamedTuple):
    """scale * function(u), or u itself if there is no function."""

    u: Node
    function: str = ""
    scale: Node | float = 1.0

    def without_zero(self, is_above: bool) -> Node | float:
        """The factor over u; or the reciprocal of that, if it stands below the line."""
        if not self.function:
            return 1.0
        u, near, value = self.u, _QUOTIENTS[self.function](self.u), self.u.apply(self.function)
        if is_above:
            return (abs(u) < 1.0).where(1 / near, value / u) * self.scale
        return (abs(u) < 1.0).where(near, u / value) / self.scale


def cancelled(outputs: Sequence[Node], variables: Collection[Node]) -> list[Node]:
    """The same functions of the `variables`, with no such 0/0."""
    moving, done = dependents(outputs, variables), dict[Node, Node]()
    suspects = dependents(outputs, (n for n in moving if n.operation in ("exp", *_QUOTIENTS)))
    for node in filter(suspects.__contains__, reached(outputs)):
        new = node.graph.apply(node.operation, *(done.get(part, part) for part in node.operands))
        powers = _powers(node).items() if node.operation in ("*", "/") else ()
        done[node] = _product({done.get(f, f): power for f, power in powers}, variables) or new
    return [done.get(node, node) for node in outputs]


def _product(powers: dict[Node, float], variables: Collection[Node]) -> Node | None:
    """None if no two factors can share a zero. Whether two do may depend on the parameters."""
    moving = dependents(powers, variables)
    above, below = ([f for f in powers if f in moving and s * powers[f] > 0] for s in (1, -1))
    values, is_cancelled = dict[Node, Node](), dict[Node, Node]()
    for a, b in product(above, below):
        top, bottom = _factor(a, moving), _factor(b, moving)
        ours, theirs = (_terms(f.u, dependents([f.u], variables)) for f in (top, bottom))
        if not (top.function or bottom.function) or ours.keys() != theirs.keys():
            continue
        pivot, never = next(filter(None, ours)), a.graph.number(0.0)
        is_shared = ~(is_cancelled.get(a, never) | is_cancelled.get(b, never))
        for key in (key for key in ours if key is not pivot):
            x, y = ours[key] * theirs[pivot], theirs[key] * ours[pivot]
            is_shared &= abs(x - y) <= ROUNDING * abs(x)
        if is_shared.value == 0:
            continue
        count, ratio = min(powers[a], -powers[b]), ours[pivot] / theirs[pivot]
        for f, left in (a, ratio * top.without_zero(True)), (b, bottom.without_zero(False)):
            rest = _times(
                a.graph.apply("power", left, count), f, powers[f] - math.copysign(count, powers[f])
            )
            values[f] = is_shared.where(rest, values.get(f) or _times(never + 1, f, powers[f]))
            is_cancelled[f] = is_shared | is_cancelled.get(f, never)
    if not values:
        return None
    whole = reduce(Node.__mul__, values.values())
    for f in (f for f in powers if f not in values):
        whole = _times(whole, f, powers[f])
    return whole


def _times(node: Node, factor: Node, power: float) -> Node:
    whole = factor.apply("power", abs(power))
    return node * whole if power > 0 else node / whole


def _powers(node: Node) -> dict[Node, float]:
    """A product's factors, each with its whole exponent."""
    powers = {node: 1.0}
    for part in reversed(reached([node])):
        signs = {"*": [1.0, 1.0], "/": [1.0, -1.0], "negate": [1.0, 1.0]}.get(part.operation)
        if part.operation == "power" and (exponent := part.operands[1].value or 0.5) % 1 == 0:
            signs = [exponent]
        if part in powers and signs:
            power, minus = powers.pop(part), node.graph.number(-1.0)  # that is a factor of -x
            for operand, sign in zip((*part.operands, minus), signs, strict=False):
                powers[operand] = powers.get(operand, 0.0) + sign * power
    return powers


def _terms(node: Node, moving: set[Node]) -> dict[Node | None, Node]:
    """A sum's coefficient of each term that moves. Under None is its constant."""
    zero = node.graph.number(0.0)
    terms: dict[Node | None, Node] = {None: zero, node: node.graph.number(1.0)}
    for part in filter(terms.__contains__, reversed(reached([node]))):
        moves = [operand in moving for operand in part.operands]
        is_sum = part.operation in ("+", "-", "negate")
        is_scaled = not all(moves) if part.operation == "*" else moves == [True, False]
        if part not in moving:
            terms[None] += terms.pop(part) * part
        elif is_sum or (is_scaled and part.operation in ("*", "/")):
            weight = terms.pop(part)
            for k, operand in enumerate(part.operands):
                if is_sum or moves[k]:
                    terms[operand] = terms.get(operand, zero) + weight * partial(part, k)
    return terms


def _factor(node: Node, moving: set[Node]) -> _Factor:
    (_, constant), (term, scale), *others = _terms(node, moving).items()
    if term and not others:
        # Unless the signs differ, as they do not in a sigmoid, there is no zero.
        if term.operation == "exp" and constant.value != 0:
            shift = (-scale / constant).apply("log")
            if not math.isnan(shift.value or 0.0):
                return _Factor(term.operands[0] + shift, "expm1", -constant)
        elif term.operation in _QUOTIENTS and constant.value == 0:
            return _Factor(term.operands[0], term.operation, scale)
    return _Factor(node)
