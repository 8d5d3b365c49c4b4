"""Roots and fractional powers that vanish on a border, as in Nordmark's map of a grazing impact.

A piece has to go on smoothly past its border, and sqrt(u) does not. So the root becomes an
auxiliary unknown s with the constraint s^2 = u, and s itself is the margin.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.expressions.graph import Node, dependents, reached, substituted
from continuation.expressions.program import Program
from continuation.support.arrays import Array

# Each border is sought along so many random lines, in so many steps of the secant method.
_LINES, _SECANT_STEPS = 8, 30
# Distances from a border at which an argument that vanishes there is still proportional to them.
_NEAR, _FAR = 1e-7, 1e-4
# Signs are compared at so many points, which lie up to so many decades from 1.
_POINTS, _DECADES = 400, 6


def _exponent(node: Node) -> float | None:
    """That of a root, between 0 and 1."""
    exponent = node.operands[1].value if node.operation == "power" else None
    return 0.5 if node.operation == "sqrt" else exponent if 0 < (exponent or 0) < 1 else None


def on_borders(whole: Program, tests: Sequence[Node]) -> list[Node]:
    """The roots whose argument has a simple zero where one of the tests vanishes."""
    on_state = dependents([*whole.outputs, *tests], whole.state)
    candidates = [node for node in reached(whole.outputs) if node in on_state and _exponent(node)]
    tests = [test for test in tests if test in on_state]
    if not (candidates and tests):
        return []
    random, count = np.random.default_rng(0), _LINES * len(tests)
    origins, headings = random.uniform(0.2, 1.8, (2, len(whole.state), count))
    values = list(random.uniform(0.2, 1.8, (len(whole.parameters), count)))
    testing, own = whole.giving(tests), (np.arange(count) % len(tests), np.arange(count))
    arguments = whole.giving([node.operands[0] for node in candidates])
    with np.errstate(all="ignore"):
        before, now = np.zeros(count), random.uniform(-0.1, 0.1, count)
        earlier = testing.steps(origins, values)[own]
        for _ in range(_SECANT_STEPS):
            value = testing.steps(origins + now * headings, values)[own]
            move = np.nan_to_num(value * (before - now) / (value - earlier), posinf=0, neginf=0)
            before, earlier, now = now, value, now + move
        found = np.zeros(len(candidates), dtype=bool)
        for side in (1 + np.abs(now), -1 - np.abs(now)):
            near, far = (
                arguments.steps(origins + (now + distance * side) * headings, values) / distance
                for distance in (_NEAR, _FAR)
            )
            found |= (np.abs(near - far) < far / 2).any(axis=1)
    return [node for node, is_found in zip(candidates, found, strict=True) if is_found]


def constraint(root: Node, unknown: Node, argument: Node) -> Node:
    exponent, apply = _exponent(root) or 1.0, root.graph.apply
    return (
        apply("power", unknown if exponent == 0.5 else apply("abs", unknown), 1 / exponent)
        - argument
    )


def correlations(frame: Program, firsts: Sequence[Node], seconds: Sequence[Node]) -> Array:
    """For each pair: 1 if they have the same sign everywhere, -1 if the opposite, and else 0."""
    if not (firsts and seconds):
        return np.zeros((len(firsts), len(seconds)))
    random, shape = np.random.default_rng(0), (len(frame.state), _POINTS)
    x = random.choice([-1.0, 1.0], shape) * 10 ** random.uniform(-_DECADES, _DECADES, shape)
    x[:, ::2] = random.uniform(-2, 2, shape)[:, ::2]
    values = list(random.uniform(0.2, 1.8, (len(frame.parameters), _POINTS)))
    signs = np.nan_to_num(np.sign(frame.giving([*firsts, *seconds]).steps(x, values)))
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
