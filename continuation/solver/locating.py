"""Locating the zero of a test function g between two nodes.

The root of s -> g(u(s)) is bracketed, where u(s) is their Hermite cubic corrected onto the curve.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from continuation.solver.follower import (
    LARGEST_DRIFT,
    LARGEST_TURN,
    CurveNode,
    DefiningSystem,
    L,
    correct,
    correct_holding,
    hermite,
    interpolate,
)
from continuation.solver.roots import bracketed_root
from continuation.solver.samples import S
from continuation.solver.tolerances import (
    BRANCHING_STEP,
    SAME_POINT,
    SIGNIFICANT_NOISE,
    UNCORRECTED,
)


@dataclass(frozen=True)
class Locator(Generic[L]):
    system: DefiningSystem[L]
    tolerance: float

    def node_at(
        self, position: float, origin: CurveNode[L], left: CurveNode[L], right: CurveNode[L]
    ) -> CurveNode[L]:
        """The node between two others, which both lie in the step that began at `origin`."""
        guess = interpolate(left, right, position, origin.normal)
        # A corrector that moves further has found another branch.
        reach = LARGEST_DRIFT * (right.position - left.position) + SAME_POINT + origin.noise
        try:
            node = correct(self.system, guess, origin.normal, origin, self.tolerance)
            if origin.length(node.u - guess) < reach:
                # What stands still, as on a bound along which the curve runs, is not to be rounded.
                moves = (left.tangent != 0) | (right.tangent != 0) | (left.u != right.u)
                node.u, node.tangent = np.where(moves, node.u, left.u), node.tangent * moves
                return replace(node, position=position)
        except ArithmeticError:
            pass
        # Next to a branch point the corrector is singular, and the cubic is the better answer.
        local = self.system.evaluate(guess, origin.sizes, origin)
        error = max(UNCORRECTED, origin.largest_error)
        moved = replace(left, u=guess, local=local, position=position, bound=None, kink=False)
        return replace(moved, error=error, corrected=False)

    def zero(
        self,
        test: Callable[[CurveNode[L]], float],
        left: CurveNode[L],
        right: CurveNode[L],
        ends: Sequence[float],
    ) -> CurveNode[L]:
        """The node at which `test` vanishes, given its values of opposite sign at the ends."""
        nodes, found = [left, right], {left.position: left, right.position: right}

        def along(position: float) -> float:
            index = bisect(nodes, position, key=lambda node: node.position)
            node = found[position] = self.node_at(position, left, nodes[index - 1], nodes[index])
            # Across a branch point the tangent may be the other branch's: no guide for a cubic.
            if node.corrected and node.tangent @ left.normal > math.cos(LARGEST_TURN):
                nodes.insert(index, node)
            return test(node)

        return found[
            bracketed_root(along, left.position, right.position, ends[0], ends[1], left.noise)
        ]

    def at_value(
        self, index: int, value: float, left: CurveNode[L], right: CurveNode[L]
    ) -> CurveNode[L]:
        """The node between two others at which an unknown has exactly this value."""
        ends = left.u.item(index) - value, right.u.item(index) - value
        slopes = sorted(abs(node.tangent.item(index)) for node in (left, right))
        if slopes[1] < 2 * slopes[0] and not right.kink:  # the unknown can serve as the parameter
            guess = hermite((left, right), np.eye(1, len(left.u), index)[0], -ends[0])
            guess[index] = value
            with suppress(ArithmeticError):
                node = correct_holding(self.system, guess, index, left, self.tolerance)
                # A corrector that moves further may have found another branch.
                if left.length(node.u - guess) < (right.position - left.position) ** 2:
                    return node
        node = self.zero(lambda node: node.u[index] - value, left, right, ends)
        u = node.u.copy()
        u[index] = value
        return replace(node, u=u)

    def zero_across(
        self,
        test: Callable[[CurveNode[L]], float],
        rough: CurveNode[L],
        left: CurveNode[L],
        right: CurveNode[L],
    ) -> CurveNode[L]:
        """A zero at which the corrector is singular, found on the cubic that bridges that place."""
        piers = rough.position - BRANCHING_STEP, rough.position + BRANCHING_STEP
        a, b = (self.node_at(position, left, left, right) for position in piers)

        def on_bridge(position: float) -> CurveNode[L]:
            u = interpolate(a, b, position, left.normal)
            local = self.system.evaluate(u, left.sizes, left)
            return replace(a, u=u, local=local, position=position, error=max(a.error, b.error))

        ends = test(a), test(b)
        if not (a.corrected and b.corrected and ends[0] * ends[1] < 0):
            return rough
        return on_bridge(
            bracketed_root(lambda s: test(on_bridge(s)), a.position, b.position, *ends)
        )


@dataclass(frozen=True)
class Bracket(Generic[S]):
    """The two samples between which a test function took its present sign."""

    left: S
    right: S
    index: int
    sign: int
    #: The value that the test function passes: zero, unless rounding hides the sign at an end.
    level: float

    @classmethod
    def of(cls, samples: Sequence[S], index: int) -> Bracket[S]:
        sign = 1 if samples[-1].signs()[index] > 0 else -1
        for k in reversed(range(len(samples) - 1)):
            left, right = samples[k], samples[k + 1]
            before, after = float(left.tests[index]), float(right.tests[index])
            faint = SIGNIFICANT_NOISE * float(min(left.noise[index], right.noise[index]))
            if not sign * before > faint:
                break
        if k and abs(before) <= faint < -sign * samples[k - 1].tests[index]:
            # A step has only happened to end next to the zero, which lies on one side of it.
            k -= sign * before > 0
            return cls(samples[k], samples[k + 1], index, sign, 0.0)
        # A test function that was zero all along has no sign to change.
        level = sign * faint if abs(before) <= faint else 0.0
        if sign * after <= faint:
            level = after - sign * faint
        return cls(left, right, index, sign, level)

    @property
    def samples(self) -> tuple[S, S]:
        return self.left, self.right

    @property
    def width(self) -> float:
        return self.right.position - self.left.position

    @property
    def slope(self) -> float:
        return abs(float(self.right.tests[self.index] - self.left.tests[self.index])) / self.width

    def zero(self, locator: Locator[L], test: Callable[[CurveNode[L]], float]) -> CurveNode[L]:
        before, after = (float(end.tests[self.index]) - self.level for end in self.samples)
        if self.sign * before >= 0:
            return self.left.node
        return locator.zero(
            lambda node: test(node) - self.level, self.left.node, self.right.node, (before, after)
        )
