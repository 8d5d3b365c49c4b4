"""Pseudo-arclength continuation of the zeros of any F: R^(n+1) -> R^n.

From a node u0 with tangent t0, Hermite's polynomial through the last nodes predicts v, and Newton's
method corrects it by solving F(u) = 0, <t0, u - v> = 0. The step is adapted to the angle between
successive tangents. See Allgower and Georg, Introduction to Numerical Continuation Methods.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Generic, Protocol, TypeVar, cast

import numpy as np

from continuation.solver.ends import Stuck
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    ACCURACY,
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

#: Radians by which the tangent should turn in one step, and the most that it may.
TURN, LARGEST_TURN = 0.12, 0.36
#: The share of its length by which a step may end beside the tangent. An arc's is half its angle.
LARGEST_DRIFT = 2 * TURN
# A step is at most so many times the last.
_GROWTH = 2.5
# Steps are kept this many times as long as the noise of F.
_NOISES = 3
# From the corrector's three solutions, the part of a correction that rounding does not explain.
_BEYOND_ROUNDING = np.array([1.0, 0.0, -NOISE_MARGIN])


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


def correct(
    system: DefiningSystem[L],
    guess: Array,
    row: Array,
    near: CurveNode[L],
    tolerance: float,
    held: int | None = None,
) -> CurveNode[L]:
    """Newton's method in the hyperplane through `guess` with normal `row`.

    Not even rounding moves a `held` unknown, since the map may be undefined beyond a bound.
    """
    # The right sides give the correction, the tangent, and the effect of rounding.
    right_sides = np.zeros((len(guess), 3))
    right_sides[-1, 1], rounding_error = 1.0, math.inf

    def correction(u: Array) -> tuple[Array, tuple[L, Array]]:
        nonlocal rounding_error
        local = system.evaluate(u, near.sizes, near)
        right_sides[:-1, 0] = local.residual
        if matters := rounding_error > tolerance:  # a small one need not be known again
            right_sides[:-1, 2] = local.rounding
        solution = local.solve(row, right_sides)
        if held is not None:
            solution[held, 0] = 0.0
        if matters:
            rounding_error = largest(solution[:, 2] / near.sizes)
        return solution[:, 0], (local, solution)

    def has_digits(u: Array, last: tuple[L, Array]) -> bool:
        """An unknown far below its usual size may matter still, so it needs digits of its own."""
        excess = np.abs(last[1]).dot(_BEYOND_ROUNDING)
        return not some(excess > max(ACCURACY, NOISE_MARGIN * tolerance) * np.abs(u))

    way = float((guess - near.u).dot(near.normal))
    u, error, (local, solution) = newton(
        correction,
        guess,
        near.sizes,
        tolerance=max(tolerance, near.noise),
        noise=near.largest_error,
        harmless=way**2,  # as far as the curve strays from a chord
        accept=has_digits if tolerance <= CONVERGED else None,
    )
    tangent, error = solution[:, 1], max(error, rounding_error)
    if error > near.largest_error:
        raise NoConvergence("beyond, rounding error hides where the curve lies")
    sizes, scale = system.measure(u, near)
    scaled = tangent / scale
    length = math.copysign(math.sqrt(scaled.dot(scaled)), tangent.dot(near.normal))
    position = near.position + float((u - near.u).dot(near.normal))
    node = CurveNode(u, tangent / length, sizes, scale, local, position, error)
    node.noise, node.rounding_error = near.noise, rounding_error
    return node


def correct_holding(
    system: DefiningSystem[L], guess: Array, index: int, near: CurveNode[L], tolerance: float
) -> CurveNode[L]:
    """The node at which one unknown has exactly the value that it has in `guess`."""
    row = np.zeros(len(guess))
    row[index] = 1 / near.scale.item(index)
    return correct(system, guess.copy(), row, near, tolerance, index)


def hermite(
    nodes: Sequence[CurveNode[L]], row: Array, s: float, places: Sequence[float] = ()
) -> Array:
    """The polynomial u(s) through nodes and their tangents, where s = <row, u - nodes[0].u>.

    `places` may give the nodes' own s.
    """
    n, origin = len(nodes), nodes[0].u
    data = np.array([node.u for node in nodes] + [node.tangent for node in nodes])
    data[:n] -= origin
    measured = data.dot(row).tolist()
    places, weights = places or measured[:n], [0.0] * len(data)
    for k, place in enumerate(places):
        lagrange, slope, way = 1.0, 0.0, s - place
        for j, other in enumerate(places):
            if j != k:
                lagrange *= (s - other) / (place - other)
                slope += 1 / (place - other)
        weights[k] = lagrange * lagrange * (1 - 2 * slope * way)
        weights[n + k] = lagrange * lagrange * way / measured[n + k]
    return np.asarray(origin + np.array(weights).dot(data))


def interpolate(left: CurveNode[L], right: CurveNode[L], position: float, normal: Array) -> Array:
    """The cubic through two nodes with their tangents; `normal` measures the position."""
    places = 0.0, right.position - left.position
    return hermite((left, right), normal, position - left.position, places)


def in_ratios(before: CurveNode[L], last: CurveNode[L], step: float) -> Array | None:
    """The prediction in the logarithms of the unknowns, in which power laws are straight lines.

    None if the last step was no straighter in those, or if an unknown may be about to pass zero.
    """
    with np.errstate(all="ignore"):
        ratios, row = before.u / last.u, last.normal
        is_fast = (np.abs(logs := np.log(ratios)) > TURN / 2) & np.isfinite(logs)
        # Times the last value, the logarithms have the same tangent there.
        u = np.where(is_fast, last.u * (1 + logs), before.u)
        logged = replace(before, u=u, tangent=before.tangent / np.where(is_fast, ratios, 1.0))
    units = np.where(is_fast, last.u, last.sizes)
    plain, bend = (
        largest((n.u - last.u - (n.u - last.u).dot(row) * last.tangent) / units)
        for n in (before, logged)
    )
    rates = is_fast * step * last.tangent / units
    if not 2 * bend < plain or rates.min() < -1:
        return None
    u = hermite([last, logged], row, step / max(rates.max(), 1.0))
    return np.where(is_fast, last.u * np.exp(is_fast * (u / units - 1)), u)


class Follower(Generic[L]):
    """Yields the nodes after `first`, until one lies on a bound.

    Whoever iterates may `retreat` from the node just yielded, `go_back`, or `limit` the next step.
    """

    def __init__(
        self, system: DefiningSystem[L], first: CurveNode[L], settings: Settings, step: float
    ) -> None:
        self.system, self.settings = system, settings
        self._along = self._bounds_along(first)
        #: The last nodes of a smooth stretch, the newest first.
        self._nodes = [self._kept_on_bounds(first)]
        # A located start may lie outside by its own error, and then counts as on the bound.
        self._box = [
            (index, (min(low, first.u.item(index)), max(high, first.u.item(index))))
            for index, (low, high) in system.box.items()
        ]
        self._step = max(step, _NOISES * first.noise)
        #: The limit on the next step, and how many steps in a row have been dropped.
        self._limit, self._retreats = math.inf, 0
        #: After a failure the other predictor is tried. `in_ratios` needs the node before the last.
        self._tries_ratios, self._before = False, cast("CurveNode[L] | None", None)

    def retreat(self, step: float, cause: Exception | None = None) -> None:
        """Drop the node just yielded, and try this shorter step; or raise Stuck from the cause."""
        self._retreats += 1
        # What two halvings have not cleared is likely to need many.
        self._step = min(step, self._step / (2 if self._retreats <= 2 else 4))
        if cause and self._step < max(self.settings.min_step, self._nodes[0].noise / 2):
            raise Stuck(str(cause) or "the test functions change too fast") from cause

    def go_back(self, node: CurveNode[L], step: float) -> None:
        """Drop all since an earlier node, and go on from that."""
        self._nodes, self._step, self._retreats = [node], step, self._retreats + 1
        self._before = None

    def limit(self, step: float) -> None:
        self._limit = step

    def __iter__(self) -> Iterator[CurveNode[L]]:
        # A first step only measures slopes, and its length is no guide for the second.
        growth = max(_GROWTH, self.settings.max_step / _GROWTH / self._step)
        # A curve that only touches a bound is within rounding of it while it heads out by this.
        touching = math.sqrt(NOISE_MARGIN * ROUNDING)
        while not leaves_box(self.system, self._nodes[0], touching if self._before else SAME_POINT):
            try:
                node, turn = self._advance()
            except ArithmeticError as error:
                self.retreat(self._step, error)
                self._tries_ratios = not self._tries_ratios
                # As in a multistep method, a failure lowers the predictor's order.
                self._nodes, growth = self._nodes[:-1] or self._nodes, 1.0
                continue
            retreats, self._limit = self._retreats, math.inf
            yield node
            if self._retreats > retreats:
                growth = _GROWTH / 2
                continue
            if node.bound is not None:
                return
            aim = TURN if self.settings.is_drawn else (TURN + LARGEST_TURN) / 2
            step = self._step * min(growth, aim / max(turn, ROUNDING))
            step = min(step, self._limit, self.settings.max_step)
            self._step = max(step, min(self._step, KINK_STEP), _NOISES * node.noise)
            self._retreats, self._before = 0, None if node.kink else self._nodes[0]
            self._nodes, growth = [node, *self._nodes][: self.settings.predictor_nodes], _GROWTH
            if node.kink:  # the curve sets out afresh
                self._nodes, self._step = [node], node.clearance
                growth = max(growth, self.settings.max_step / _GROWTH / self._step)

    def _advance(self) -> tuple[CurveNode[L], float]:
        last, step = self._nodes[0], self._step
        guess = self._predicted()
        node = self._land(guess)
        if node is None:
            node = correct(self.system, guess, last.normal, last, self.settings.tolerance)
            node = self._kept_on_bounds(node)
            node = self._land(node.u) or node
        travelled = node.position - last.position
        drift = last.length(node.u - last.u - travelled * last.tangent)
        cosine = float(node.tangent.dot(last.normal)) / last.length(node.tangent)
        turn = math.acos(min(cosine, 1.0))
        if last.noise:  # which moves both nodes, and turns their tangents
            drift = max(drift - last.error - node.error, 0.0)
            turn = max(turn - last.largest_error * _NOISES, 0.0)
        is_straight = turn < LARGEST_TURN
        is_smooth = is_straight and drift < LARGEST_DRIFT * step
        # Across a corner the corrector moves sideways, however short the step is.
        is_corner = step <= last.shortest and drift < math.sqrt(last.shortest)
        if not (0 < travelled < 2 * step and (is_smooth or is_corner)):
            raise NoConvergence("the branch bends too sharply there")
        return (node, turn) if is_straight else (self._past_kink(node), 0.0)

    def _bounds_along(self, first: CurveNode[L]) -> list[tuple[int, float]]:
        """The bounds on which the curve lies, as an NS curve may where a map preserves area."""
        box = self.system.box
        bounds = [(k, end) for k, ends in box.items() for end in ends if _is_on(first, k, end)]
        if bounds and len(box) > 1:
            guess = first.u + Settings.max_step / _GROWTH * first.tangent
            with suppress(ArithmeticError):
                ahead = correct(self.system, guess, first.normal, first, self.settings.tolerance)
                return [bound for bound in bounds if _is_on(ahead, *bound)]
        return []

    def _kept_on_bounds(self, node: CurveNode[L]) -> CurveNode[L]:
        """Rounding must not lead the curve out through a bound on which it lies."""
        for index, bound in self._along:
            if _is_on(node, index, bound):
                node.u[index], node.tangent[index] = bound, 0.0
        return node

    def _predicted(self) -> Array:
        """Nodes that lie close together would magnify their errors; so would many noisy ones."""
        last, step, used = self._nodes[0], self._step, 1
        if self._tries_ratios and self._before:
            if (guess := in_ratios(self._before, last, step)) is not None:
                return guess
            self._tries_ratios = False
        for newer, older in pairwise(self._nodes[: 2 if last.noise else None]):
            if newer.position - older.position < step / (2 * _GROWTH) ** used:
                break
            used += 1
        return hermite(self._nodes[:used], last.normal, step)

    def _past_kink(self, node: CurveNode[L]) -> CurveNode[L]:
        """A curve can turn back at a corner. The way on is the one that keeps the new tangent."""
        for heading in (node, node.reversed()):
            guess = heading.u + node.clearance * heading.tangent
            with suppress(ArithmeticError):
                ahead = correct(
                    self.system, guess, heading.normal, heading, self.settings.tolerance
                )
                if heading.length(ahead.tangent - heading.tangent) < TURN:
                    return replace(ahead, kink=True)
        return replace(node, kink=True)

    def _land(self, target: Array) -> CurveNode[L] | None:
        """The node on the first bound between the last node and `target`, if there is one."""
        last, passed = self._nodes[0], []
        for index, (low, high) in self._box:
            value = target.item(index)
            if not low <= value <= high:
                bound, was = high if value > high else low, last.u.item(index)
                if abs(value - bound) > ROUNDING * last.sizes.item(index):
                    passed.append(((bound - was) / (value - was), index, bound))
        if not passed:
            return None
        fraction, index, bound = min(passed)
        guess = last.u + fraction * (target - last.u)
        guess[index] = bound
        try:
            node = correct_holding(self.system, guess, index, last, self.settings.tolerance)
        except Singular:  # a branch point on the bound itself
            local = self.system.evaluate(guess, last.sizes, last)
            if local.residual.any():
                raise
            position = last.position + float((guess - last.u) @ last.normal)
            node = replace(last, u=guess, local=local, position=position, kink=False)
        return replace(self._kept_on_bounds(node), bound=index)


def _is_on(node: CurveNode[L], index: int, bound: float) -> bool:
    return bool(abs(node.u[index] - bound) <= CONVERGED * node.sizes[index])


def leaves_box(system: DefiningSystem[L], node: CurveNode[L], least: float = SAME_POINT) -> bool:
    """Whether it heads out through a bound. A heading under `least` is the solve's error."""
    for index, (low, high) in system.box.items():
        value, margin = node.u.item(index), ROUNDING * node.sizes.item(index)
        heading = node.tangent.item(index) / node.scale.item(index)
        is_outward = value >= high - margin if heading > 0 else value <= low + margin
        if is_outward and abs(heading) > least:
            return True
    return False
