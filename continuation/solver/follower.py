"""Pseudo-arclength continuation of the zeros of any F: R^(n+1) -> R^n.

From a node u0 with tangent t0, a cubic through the last two nodes predicts v, and Newton's method
corrects it by solving F(u) = 0, <t0, u - v> = 0. The step is adapted to the angle between
successive tangents. See Allgower and Georg, Introduction to Numerical Continuation Methods.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from continuation.solver.ends import Stuck
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    CONVERGED,
    KINK_STEP,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SAME_POINT,
    SINGULAR_RADIUS,
)
from continuation.support.arrays import Array, largest, some
from continuation.support.linear import Singular
from continuation.support.precision import ROUNDING

# A last correction may be this share of its unknown's own value, or so many times the rounding.
_SETTLED, _ROUNDINGS = 1e-11, 100
# Radians by which the tangent should turn in one step. A step that turns it by three times as much
# is refused, and so is one that ends further than this share of its length from the tangent.
_TURN, LARGEST_DRIFT = 0.12, 0.25
# A step is at most so many times the last. The first only measures slopes, so the second may be
# this long in any case.
_GROWTH, _SECOND_STEP = 2.5, 3e-3
# Steps are kept this many times as long as the noise of F.
_NOISES = 3


class Local(Protocol):
    """F and its Jacobian matrix at one point."""

    @property
    def residual(self) -> Array: ...

    @property
    def rounding(self) -> Array:
        """How far rounding may move the residual, where Newton's method would not notice."""

    def solve(self, row: Array, right_sides: Array) -> Array:
        """Solve with the Jacobian matrix, made square by one more row."""


L = TypeVar("L", bound=Local)


@dataclass(eq=False)
class CurveNode(Generic[L]):
    """A point of the curve."""

    u: Array
    #: Of unit length in the metric `scale`.
    tangent: Array
    #: The typical magnitude of each unknown, and the change in it that counts as length 1.
    sizes: Array
    scale: Array
    local: L
    #: Arclength from the start.
    position: float = 0.0
    #: The relative size of Newton's last correction.
    error: float = 0.0
    #: The index of the unknown that has reached its bound, if one has.
    bound: int | None = None
    #: The curve has a corner just before this node.
    kink: bool = False
    #: False if it is only interpolated, because Newton's method failed there.
    corrected: bool = True
    #: The relative error of F itself, if that is more than rounding. The next node inherits it.
    noise: float = 0.0
    #: The part of `error` by which the rounding of F may move the solution.
    rounding_error: float = 0.0

    @property
    def shortest(self) -> float:
        """No shorter step from here shows anything but noise."""
        return max(KINK_STEP, 2 * _NOISES * self.noise)

    @property
    def largest_error(self) -> float:
        """With a larger `error`, Newton's method has not found the curve."""
        return max(LARGEST_ERROR, math.sqrt(self.noise))

    @property
    def clearance(self) -> float:
        """A step this long leaves behind whatever is singular or not smooth at this node."""
        return max(SINGULAR_RADIUS, NOISE_MARGIN * self.shortest)

    @cached_property
    def normal(self) -> Array:
        """The row that measures a displacement along the tangent."""
        return np.asarray(self.tangent / self.scale**2)

    def length(self, vector: Array) -> float:
        scaled = vector / self.scale
        return math.sqrt(scaled.dot(scaled))

    def reversed(self) -> CurveNode[L]:
        return replace(self, tangent=-self.tangent)


class DefiningSystem(Protocol[L]):
    #: Lower and upper bounds, by index of the unknown.
    box: Mapping[int, tuple[float, float]]

    def evaluate(self, u: Array, sizes: Array, near: CurveNode[L] | None) -> L:
        """Raises ArithmeticError where F is undefined. `near` is a nearby point of the curve."""

    def measure(self, u: Array, near: CurveNode[L]) -> tuple[Array, Array]:
        """The `sizes` and `scale` of a node at u."""


class IllConditioned(NoConvergence):
    """The equations are solved, but are too nearly singular to say where."""


def correct(
    system: DefiningSystem[L], guess: Array, row: Array, near: CurveNode[L], tolerance: float
) -> CurveNode[L]:
    """Newton's method in the hyperplane through `guess` with normal `row`."""
    # The right sides give the correction, the tangent, and the effect of rounding.
    right_sides = np.zeros((len(guess), 3))
    right_sides[-1, 1] = 1.0

    def correction(u: Array) -> tuple[Array, tuple[L, Array]]:
        local = system.evaluate(u, near.sizes, near)
        right_sides[:-1, 0] = local.residual
        if u is guess:
            right_sides[:-1, 2] = local.rounding
        solution = local.solve(row, right_sides)
        return solution[:, 0], (local, solution)

    u, error, (local, solution) = newton(
        correction,
        guess,
        near.sizes,
        tolerance=max(tolerance, near.noise),
        noise=near.largest_error,
        accept=lambda u, last: tolerance > _SETTLED or _is_settled(u, last[1]),
    )
    tangent = solution[:, 1]
    rounding_error = largest(solution[:, 2] / near.sizes)
    error = max(error, rounding_error)
    if error > near.largest_error:
        raise IllConditioned("beyond, rounding error hides where the curve lies")
    sizes, scale = system.measure(u, near)
    scaled = tangent / scale
    length = math.copysign(math.sqrt(scaled.dot(scaled)), tangent.dot(near.normal))
    position = near.position + float((u - near.u).dot(near.normal))
    return CurveNode(
        u,
        tangent / length,
        sizes,
        scale,
        local,
        position,
        error,
        noise=near.noise,
        rounding_error=rounding_error,
    )


def _is_settled(u: Array, solution: Array) -> bool:
    """An unknown far below its usual size may matter still, so it needs digits of its own."""
    excess = np.abs(solution[:, 0]) - _SETTLED * np.abs(u)
    return not (some(excess > 0.0) and some(excess > _ROUNDINGS * np.abs(solution[:, 2])))


def interpolate(left: CurveNode[L], right: CurveNode[L], position: float, normal: Array) -> Array:
    """The cubic through two nodes with their tangents; `normal` measures the position."""
    width = right.position - left.position
    return _cubic(left, right, width, (position - left.position) / width, normal)


def _cubic(left: CurveNode[L], right: CurveNode[L], width: float, t: float, normal: Array) -> Array:
    leaving = t * (1 - t) ** 2 * width / float(left.tangent.dot(normal))
    arriving = t * t * (t - 1) * width / float(right.tangent.dot(normal))
    weights = np.array([t * t * (3 - 2 * t), leaving, arriving])
    move = weights.dot(np.array([right.u - left.u, left.tangent, right.tangent]))
    return np.asarray(left.u + move)


class Follower(Generic[L]):
    """Yields the nodes after `first`, until one lies on a bound.

    Whoever iterates may `retreat` from the node just yielded, `go_back`, or `limit` the next step.
    """

    def __init__(
        self, system: DefiningSystem[L], first: CurveNode[L], settings: Settings, step: float
    ) -> None:
        self.system, self.settings = system, settings
        # A located start may lie outside by its own error, and then counts as on the bound.
        self._box = [
            (index, (min(low, first.u.item(index)), max(high, first.u.item(index))))
            for index, (low, high) in system.box.items()
        ]
        self._behind: CurveNode[L] | None = None
        self._step = max(step, _NOISES * first.noise)
        self._limit = math.inf
        #: The length of the step that led to `_node`.
        self._arrival = 0.0
        self._retreated = False
        self._along = self._bounds_along(first)
        self._node = self._kept_on_bounds(first)
        #: A node, the step that led to it, and by how much the cubic missed it.
        self._miss: tuple[CurveNode[L], float, Array] | None = None

    def retreat(self, step: float, cause: Exception | None = None) -> None:
        """Drop the node just yielded, and try this shorter step; or raise Stuck from the cause."""
        self._step, self._retreated = min(step, self._step / 2), True
        if cause and self._step < max(self.settings.min_step, self._node.noise / 4):
            raise Stuck(str(cause) or "the test functions change too fast") from cause

    def go_back(self, node: CurveNode[L], step: float) -> None:
        """Drop all since an earlier node, and go on from that."""
        self._node, self._behind, self._step, self._retreated = node, node, step, True

    def limit(self, step: float) -> None:
        self._limit = step

    def __iter__(self) -> Iterator[CurveNode[L]]:
        growth = _GROWTH
        while not (self._box and leaves_box(self.system, self._node)):
            last = self._node
            try:
                node, turn = self._advance()
            except ArithmeticError as error:
                self.retreat(self._step, error)
                growth = 1.0
                continue
            self._retreated, self._limit = False, math.inf
            yield node
            if self._retreated:
                growth = _GROWTH / 2
                continue
            if node.bound is not None:
                return
            self._arrival = self._step
            growth = growth if self._behind else max(growth, _SECOND_STEP / self._step)
            step = self._step * min(growth, _TURN / max(turn, SAME_POINT))
            step = min(step, self._limit, self.settings.max_step)
            self._step = max(step, min(self._step, KINK_STEP), _NOISES * node.noise)
            self._node, self._behind, growth = node, last, _GROWTH
            if node.kink:  # the curve sets out afresh
                self._behind, self._step = None, node.clearance

    def _advance(self) -> tuple[CurveNode[L], float]:
        last, step = self._node, self._step
        guess = cubic = self._predicted()
        # Over even steps a cubic misses by much the same each time, and Newton saves an iteration.
        if self._miss and self._miss[0] is last and self._miss[1] == step:
            guess = cubic + self._miss[2]
        node = self._land(guess)
        if node is None:
            node = correct(self.system, guess, last.normal, last, self.settings.tolerance)
            node = self._kept_on_bounds(node)
            node = self._land(node.u) or node
            is_even = step == self._arrival == self.settings.max_step
            self._miss = (node, step, node.u - cubic) if is_even else None
        travelled = node.position - last.position
        drift = last.length(node.u - last.u - travelled * last.tangent)
        cosine = float(node.tangent.dot(last.normal)) / last.length(node.tangent)
        turn = math.acos(min(cosine, 1.0))
        if last.noise:  # which moves both nodes, and turns their tangents
            drift = max(drift - last.error - node.error, 0.0)
            turn = max(turn - last.largest_error * _NOISES, 0.0)
        is_straight = turn < 3 * _TURN
        is_smooth = is_straight and drift < LARGEST_DRIFT * step
        # Across a corner the corrector moves sideways, however short the step is.
        is_corner = step <= last.shortest and drift < math.sqrt(last.shortest)
        if not (0 < travelled < 2 * step and (is_smooth or is_corner)):
            raise NoConvergence("the branch bends too sharply there")
        return (node, turn) if is_straight else (self._past_kink(node), 0.0)

    def _bounds_along(self, first: CurveNode[L]) -> list[tuple[int, float]]:
        """The bounds on which the curve lies, as an NS curve may where a map preserves area."""
        bounds = [(k, end) for k, ends in self._box for end in ends if _is_on(first, k, end)]
        if bounds and len(self._box) > 1:
            guess = first.u + 3 * _SECOND_STEP * first.tangent
            with suppress(ArithmeticError):
                ahead = correct(self.system, guess, first.normal, first, self.settings.tolerance)
                return [bound for bound in bounds if _is_on(ahead, *bound)]
        return []

    def _kept_on_bounds(self, node: CurveNode[L]) -> CurveNode[L]:
        """Rounding must not lead the curve out through a bound on which it lies."""
        for index, bound in self._along:
            if _is_on(node, index, bound):
                node = replace(node, u=node.u.copy(), tangent=node.tangent.copy())
                node.u[index], node.tangent[index] = bound, 0.0
        return node

    def _predicted(self) -> Array:
        last, step = self._node, self._step
        if self._behind is not None:
            back = float((last.u - self._behind.u).dot(last.normal))
            if back > step / (2 * _GROWTH):
                return _cubic(self._behind, last, back, 1 + step / back, last.normal)
        return np.asarray(last.u + step * last.tangent)

    def _past_kink(self, node: CurveNode[L]) -> CurveNode[L]:
        """A curve can turn back at a corner. The way on is the one that keeps the new tangent."""
        for heading in (node, node.reversed()):
            guess = heading.u + node.clearance * heading.tangent
            with suppress(ArithmeticError):
                ahead = correct(
                    self.system, guess, heading.normal, heading, self.settings.tolerance
                )
                if heading.length(ahead.tangent - heading.tangent) < _TURN:
                    return replace(ahead, kink=True)
        return replace(node, kink=True)

    def _land(self, target: Array) -> CurveNode[L] | None:
        """The node on the first bound between the last node and `target`, if there is one."""
        last, box = self._node, self._box
        if all(low <= target.item(index) <= high for index, (low, high) in box):
            return None
        passed = [
            ((bound - last.u[index]) / (target[index] - last.u[index]), index, bound)
            for index, bounds in box
            for bound, outward in zip(bounds, (-1, 1), strict=True)
            if outward * (target[index] - bound) > ROUNDING * last.sizes[index]
        ]
        if not passed:
            return None
        fraction, index, bound = min(passed)
        guess = last.u + fraction * (target - last.u)
        guess[index] = bound
        row = np.zeros(len(guess))
        row[index] = 1 / last.scale[index]
        try:
            node = correct(self.system, guess, row, last, self.settings.tolerance)
        except Singular:  # a branch point on the bound itself
            local = self.system.evaluate(guess, last.sizes, last)
            if local.residual.any():
                raise
            position = last.position + float((guess - last.u) @ last.normal)
            node = replace(last, u=guess, local=local, position=position, kink=False)
        node.u[index] = bound
        return replace(node, bound=index)


def _is_on(node: CurveNode[L], index: int, bound: float) -> bool:
    return bool(abs(node.u[index] - bound) <= CONVERGED * node.sizes[index])


def leaves_box(system: DefiningSystem[L], node: CurveNode[L]) -> bool:
    for index, (low, high) in system.box.items():
        value, margin = node.u.item(index), ROUNDING * node.sizes.item(index)
        heading = node.tangent.item(index) / node.scale.item(index)
        is_outward = value >= high - margin if heading > 0 else value <= low + margin
        if is_outward and abs(heading) > SAME_POINT:  # a smaller heading is the solve's error
            return True
    return False
