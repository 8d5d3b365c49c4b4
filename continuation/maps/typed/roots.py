"""Roots and fractional powers that vanish on a border, as in Nordmark's map of a grazing impact.

A piece has to go on smoothly past its border, and sqrt(u) does not. So the root becomes an
auxiliary unknown s with the constraint s^2 = u, and s itself is the margin.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import mul

import numpy as np

from continuation.expressions.graph import Graph, Node, dependents, reached, substituted
from continuation.expressions.program import Program
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# Each border is sought between so many pairs of points.
_PAIRS = 8
# Signs are compared at so many points, which lie up to so many decades from 1.
_POINTS, _DECADES = 400, 12
_EXPONENTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


def exponent_of(root: Node) -> Node:
    exponent = _EXPONENTS.get(root.operation)
    return root.operands[1] if exponent is None else root.graph.number(exponent)


def on_borders(whole: Program, tests: Sequence[Node]) -> list[Node]:
    """The powers whose base has a simple zero where one of the tests vanishes.

    Their exponents are below 1, or depend on the parameters and so may be.
    """
    on_state = dependents([*whole.outputs, *tests], whole.state)
    changing = dependents(whole.outputs, [*whole.state, whole.graph.input("n")])
    powers = [node for node in reached(whole.outputs) if node.operation in (*_EXPONENTS, "power")]
    candidates = [
        node
        for node, exponent in zip(powers, map(exponent_of, powers), strict=True)
        if node in on_state and exponent not in changing
        if exponent.value is None or 0 < exponent.value < 1
    ]
    tests = [test for test in tests if test in on_state]
    if not (candidates and tests):
        return []
    points, testing, which = _points(whole), whole.giving(tests), np.arange(len(tests))
    signs, moves = np.sign(_values(testing, points)), np.diff(points)
    # Of the successive points that have a border between them, the closest are bisected.
    lengths = np.where(signs[:, 1:] * signs[:, :-1] < 0, np.abs(moves).max(axis=0), np.inf)
    pairs, rows = np.argsort(lengths)[:, :_PAIRS].ravel(), np.repeat(which, _PAIRS)
    places, moves, sides = points[:, pairs], moves[:, pairs], signs[rows, pairs]
    for halving in range(1, np.finfo(float).nmant):
        trials = places + moves / 2**halving
        is_before = _values(testing, trials)[rows, np.arange(len(rows))] * sides > 0
        places = np.where(is_before, trials, places)
    # At a simple zero, an argument is proportional to the distance.
    arguments = whole.giving([node.operands[0] for node in candidates])
    found = np.zeros(len(candidates), dtype=bool)
    for side in (moves, -moves):
        distances = HALF_DIGITS, HALF_DIGITS**0.5
        with np.errstate(all="ignore"):
            near, far = (_values(arguments, places + d * side) / d for d in distances)
            found |= (np.abs(near - far) < far / 2).any(axis=1)
    return [node for node, is_found in zip(candidates, found, strict=True) if is_found]


def _points(frame: Program) -> Array:
    """Columns of a state and the parameters. Half the states are of size one, and half of any."""
    random, shape = np.random.default_rng(0), (len(frame.state), _POINTS)
    x = random.uniform(-2, 2, shape)
    x[:, _POINTS // 2 :] *= 10 ** random.uniform(-_DECADES, _DECADES, shape)[:, ::2]
    # Most maps are defined for positive parameters of size one.
    return np.vstack([x, random.uniform(0, 2, (len(frame.parameters), _POINTS))])


def _values(program: Program, points: Array) -> Array:
    return program.steps(points[: len(program.state)], list(points[len(program.state) :]))


def constraints(
    frame: Program, unknowns: Mapping[Node, Node], arguments: Mapping[Node, Node]
) -> list[Node]:
    """For each root, the equation of its unknown. One that has no argument in this piece is 0.

    Two equations s^2 = u and t^2 = k*u would be singular together, so the second is t = s*sqrt(k).
    """
    apply, found = frame.graph.apply, dict(unknowns)
    order = sorted(arguments, key=lambda root: exponent_of(root).value or 0.0)
    alike = correlations(frame, *[[arguments[root] for root in order]] * 2)
    for index, root in enumerate(order):
        unknown, exponent, first = (
            unknowns[root],
            exponent_of(root),
            order[(alike[index] > 0).argmax()],
        )
        ratio = _ratio(arguments[root], arguments[first]) if first in order[:index] else None
        if ratio is not None and not correlations(frame, [ratio], [arguments[first]]).any():
            leading, steeper = unknowns[first], exponent / exponent_of(first) - 1
            factor = apply("power", apply("abs", leading), steeper) * apply(
                "power", ratio, exponent
            )
            found[root] = unknown - leading * factor
        else:
            base = unknown if root.operation in _EXPONENTS else apply("abs", unknown)
            found[root] = apply("power", base, 1 / exponent) - arguments[root]
    return list(found.values())


def _ratio(a: Node, b: Node) -> Node | None:
    """a/b without the factors that they share; None if they share none."""
    above, below = factors_of(a), factors_of(b)
    if not any(count > 0 and node.value is None and node in below for node, count in above.items()):
        return None
    above.subtract(below)
    return product_of(a.graph, above)


def factors_of(product: Node) -> Counter[Node]:
    """Each factor of a product or a quotient, with its exponent."""
    factors = Counter({product: 1})
    # From the top down, so that a shared part is taken apart only once.
    while compound := [node for node in factors if node.operation in ("*", "/", "negate")]:
        node = max(compound, key=lambda part: part.index)
        count, (first, second, *_) = factors.pop(node), (*node.operands, node.graph.number(-1.0))
        factors[first] += count
        factors[second] += -count if node.operation == "/" else count
    return factors


def product_of(graph: Graph, factors: Counter[Node]) -> Node:
    """The inverse of `factors_of`."""
    above, below = (
        reduce(mul, (node.apply("power", k) for node, k in side.items()), graph.number(1.0))
        for side in (+factors, -factors)
    )
    return above / below


def correlations(frame: Program, firsts: Sequence[Node], seconds: Sequence[Node]) -> Array:
    """For each pair: 1 if they have the same sign everywhere, -1 if the opposite, and else 0."""
    if not (firsts and seconds):
        return np.zeros((len(firsts), len(seconds)))
    signs = np.nan_to_num(np.sign(_values(frame.giving([*firsts, *seconds]), _points(frame))))
    a, b = signs[: len(firsts)], signs[len(firsts) :]
    agreeing = a @ b.T
    changes = (a.min(axis=1) < 0) & (a.max(axis=1) > 0)
    is_alike = (np.abs(agreeing) == np.abs(a) @ np.abs(b).T) & changes[:, None]
    return np.asarray(np.sign(agreeing) * is_alike)


def reflected(frame: Program, outputs: Sequence[Node], margins: Sequence[Node]) -> list[Node]:
    """A power such as u^1.5, which ends on a border, goes on past it as -(-u)^1.5."""
    powers = [
        node
        for node in reached(outputs)
        if node.operation == "power" and not (node.operands[1].value or 0.5).is_integer()
    ]
    alike = correlations(frame, [node.operands[0] for node in powers], margins)
    replacements, apply = {}, frame.graph.apply
    for node, row in zip(powers, alike, strict=True):
        if row.any():
            margin, (base, exponent) = margins[int(np.abs(row).argmax())], node.operands
            if node not in reached([margin]):
                side = apply("where", apply("<", margin, 0.0), -1.0, 1.0)
                replacements[node] = side * apply("power", side * base, exponent)
    return substituted(outputs, replacements)
