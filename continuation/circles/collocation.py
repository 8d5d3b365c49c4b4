"""The invariance equation of a circle, f(K(t), p) = K(t + rho), by Fourier collocation.

This is the parameterisation method. K is a Fourier series, and the equation holds on an odd
number of equally spaced angles t. The unknowns are u = (the varied parameter, rho, the series).
Every K(t + c) solves it too, so the integral phase condition <K0', K - K0> = 0 is added, in which
K0 is the previous circle.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation.circles import fourier
from continuation.circles.linear import MOST_ENTRIES, solve
from continuation.maps.angles import nearest, periods
from continuation.maps.base import Map
from continuation.maps.batch import Batch
from continuation.maps.derivatives import evaluate, finite
from continuation.maps.recipes import MapHandle
from continuation.solver.follower import CurveNode
from continuation.solver.newton import NoConvergence
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT
from continuation.support import limits
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.errors import InputError
from continuation.support.precision import EPSILON, HALF_DIGITS, HUGE, TINY

#: Where they stand among the unknowns, on any grid.
PARAMETER, ROTATION, SERIES = 0, 1, slice(2, None)
#: A variable's unit is its swing round the circle, but no less than this share of its magnitude,
#: so that its rounding stays far below the error that is aimed at.
LEAST_UNIT = 1e-3
# Arclength is measured in the mean and the first two harmonics. Each narrow resonance throws up a
# spike in a higher one, which must not draw the steps towards it.
_MEASURED_ROWS = 5
# The change of the rotation, in turns, that is as long as the parameter's whole range.
_ROTATION_SCALE = 0.25
# A fixed point solves the equation for every rotation. A circle that has shrunk to this share
# of the previous one is falling onto it.
_COLLAPSED = 0.25


@dataclass(frozen=True, eq=False)
class Circle:
    """K(t) = winding * t + series(t). Only an angle can wind, and then by whole periods."""

    series: Array
    winding: Array
    rotation: float
    p: Mapping[str, float]

    def __len__(self) -> int:
        """The number of points of its grid."""
        return len(self.series)

    def points(self, count: int = 0, shift: float = 0.0) -> Array:
        """K at fourier.grid(count) + shift."""
        angles = fourier.grid(count or len(self)) + shift
        return fourier.values_of(self.series, count, shift) + np.outer(angles, self.winding)

    def point(self, angle: float) -> Array:
        return fourier.value_at(self.series, angle) + angle * self.winding

    @cached_property
    def velocity(self) -> Array:
        """The series of dK/dt."""
        series = fourier.derivative(self.series)
        series[0] = self.winding
        return series

    @cached_property
    def swing(self) -> Array:
        """Half of each variable's range."""
        return np.asarray(np.ptp(self.points(), axis=0) / 2)

    def resized(self, count: int) -> Circle:
        return replace(self, series=fourier.resized(self.series, count))


class Problem:
    """The equations of one branch, on any grid: the length of the unknowns tells which.

    x lies on or in the first circle.
    """

    def __init__(
        self,
        map: Map,
        x: Array,
        p: Mapping[str, float],
        vary: Ranges,
        winding: Array,
        magnitudes: Array,
    ) -> None:
        self.map, self.parameters, self.vary, self.winding = map, dict(p), vary, winding
        #: Of each variable, for those that are zero all round the circle.
        self.magnitudes = magnitudes
        ((self.name, self.range),) = vary.items()
        self.box: Mapping[int, tuple[float, float]] = {PARAMETER: self.range}
        self.length, self.dimension = len(x), len(x) - map.constraints
        if (n := self.dimension) > (most := limits.DIMENSION // (2 * fourier.FEWEST + 1)):
            raise InputError(
                f"The map has {n:,} variables. Invariant circles can be followed "
                f"with at most {most:,}."
            )
        #: Of a grid, by either way of solving.
        self.most_points = min(max(limits.DIMENSION // n, MOST_ENTRIES // n**2), fourier.MOST)
        self.periods, self.handle = periods(map, len(x)), MapHandle(map)
        self.batch, self.boundaries = Batch(map, x, p), list(map.boundaries(x, p))

    @property
    def noise(self) -> float:
        """The relative error of the map's values, if that is more than rounding; else zero."""
        error = max(self.map.error, self.map.derivatives.error)
        return error if error > EPSILON else 0.0

    def room(self, at: Mapping[str, Sequence[float]], value: float, heading: float) -> float:
        """How far the parameter may go until a value that was asked for, or the range's end."""
        ahead = (np.array([*at.get(self.name, ()), *self.range]) - value) * np.sign(heading)
        return float(ahead[ahead > SAME_POINT * np.ptp(self.range)].min(initial=math.inf))

    def circle(self, u: Array) -> Circle:
        p = {**self.parameters, self.name: float(u[PARAMETER])}
        return Circle(u[SERIES].reshape(-1, self.length), self.winding, float(u[ROTATION]), p)

    def linearized(
        self, circle: Circle, units: Array, count: int = 0
    ) -> tuple[Array, Array, Array]:
        """The map's values on a grid, their units, and its derivatives in those and in `units`."""
        n, points = self.dimension, circle.points(count)
        images, matrices = self.batch.jacobians(points, circle.p, units, (self.name,))
        matrices = finite(matrices) * units
        value_units = np.append(units[:n], np.abs(matrices[:, n:, :-1]).max(axis=(0, 2)))
        return images, value_units, matrices / value_units[:, None]

    def residual(self, circle: Circle, images: Array, shift: float = 0.0) -> Array:
        """f(K(t)) - K(t + rho) and the constraints at grid + shift, from the map's values there."""
        n, result = self.dimension, finite(images).copy()
        target = circle.points(shift=shift + circle.rotation)[:, :n]
        result[:, :n] = nearest(images[:, :n], target, self.periods[:n]) - target
        return result

    def evaluate(self, u: Array, sizes: Array, near: CircleNode | None) -> Collocation:
        circle = self.circle(u)
        units = np.append(sizes[-self.length :], sizes[PARAMETER])
        previous = circle if near is None else circle_of(near)
        new, old = (np.vstack([c.winding, c.series[1:]]) / units[:-1] for c in (circle, previous))
        if np.sum(new * old) < _COLLAPSED * np.sum(old * old):
            raise NoConvergence("Newton's method falls onto a fixed point there")
        images, value_units, derivatives = self.linearized(circle, units)
        phase = previous.velocity / units[:-1] ** 2
        shift = np.sum(phase * (circle.series - previous.series))
        residual = np.append(self.residual(circle, images), shift)
        return Collocation(self, circle, units, value_units, derivatives, residual, phase)

    def measure(self, u: Array, near: CircleNode) -> tuple[Array, Array]:
        return self.metric(self.circle(u), units_of(near))

    def metric(self, circle: Circle, units: Array) -> tuple[Array, Array]:
        """The `sizes` and `scale` of a node, whose variables have at least these units."""
        magnitudes = np.maximum(self.magnitudes, np.abs(circle.series[0]))
        units = np.maximum(np.maximum(units, circle.swing), LEAST_UNIT * magnitudes)
        scale = np.full(circle.series.shape, HUGE)
        scale[:_MEASURED_ROWS] = units
        scale[0] = np.maximum(units, magnitudes)
        scale[:_MEASURED_ROWS] *= 2 * math.sqrt(self.length)
        (low, high), value = self.range, abs(circle.p[self.name])
        span = min(high - low, 8 * value) if low * high > 0 else high - low
        sizes = np.append([max(value, span / 8), 1.0], np.tile(units, len(circle)))
        return sizes, np.append([span, _ROTATION_SCALE], scale)

    def margins(self, circle: Circle) -> Array:
        """The least value of each of the map's boundary functions round the circle."""
        if not self.boundaries:
            return np.empty(0)
        # A function on a circle has more harmonics than the circle, which may have very few.
        points = circle.points(max(len(circle), fourier.FEW))
        values = np.array([self._boundary_values(x, circle.p) for x in points])
        return fourier.minima(values, lambda t: self._boundary_values(circle.point(t), circle.p))

    def margin_errors(self, circle: Circle, errors: Array) -> Array:
        """How far these errors of the variables move the margins. A circle may lie on an edge."""
        x = circle.point(0.0)
        here, *moved = (self._boundary_values(x + e, circle.p) for e in (0, *np.diag(errors)))
        return np.asarray(np.abs(moved - here).sum(axis=0))

    def _boundary_values(self, x: Array, p: Mapping[str, float]) -> Array:
        return evaluate(lambda x, p: list(self.map.boundaries(x, p).values()), x, p)


@dataclass(frozen=True, eq=False)
class Collocation:
    """The equations and their derivatives at one circle."""

    problem: Problem
    circle: Circle
    #: Of each variable, then of the parameter.
    units: Array
    #: Of each of the map's values.
    value_units: Array
    #: Indexed [point, value, unknown of the point or the parameter].
    derivatives: Array
    residual: Array
    #: The weights on the series in the phase condition.
    phase: Array

    @property
    def rounding(self) -> Array:
        terms = np.append(np.abs(self.circle.points()) * (self.value_units / self.units[:-1]), 0.0)
        signs = np.cos(np.arange(len(terms)) ** 2)  # of no pattern, so that they do not cancel
        return np.asarray(terms * signs * max(self.problem.noise, EPSILON) / 2)

    def solve(self, row: Array, right_sides: Array) -> Array:
        circle, n, units = self.circle, self.problem.dimension, self.units[:-1]
        count, last_units = len(circle), np.array([self.units[-1], 1.0])

        def border(weights: Array, last: Array) -> Array:
            return np.append(fourier.on_values(weights.reshape(count, -1)) * units, last)

        borders = [border(self.phase, np.zeros(2)), border(row[SERIES], row[:2] * last_units)]
        sides = right_sides / np.append(np.tile(self.value_units, count), [1.0, 1.0])[:, None]
        by_rotation = -(fourier.values_of(circle.velocity, shift=circle.rotation) / units)[:, :n]
        # An inexact Newton method stays quadratic if its error is like the residual, and needs none
        # below rounding. The last solve also gives the tangent, which places a fold and needs half
        # the digits. The effect of rounding needs one.
        size = largest(sides[:, 0]) + TINY
        tolerance = np.clip([max(size, EPSILON / size), size, 1], HALF_DIGITS, 1 / NOISE_MARGIN)
        solved = solve(
            self.derivatives, circle.rotation, by_rotation, np.array(borders), sides, tolerance
        )
        series = fourier.series_of(solved[:-2].reshape(count, len(units), -1)) * units[:, None]
        return np.vstack([solved[-2:] * last_units[:, None], series.reshape(len(solved) - 2, -1)])


CircleNode = CurveNode[Collocation]


def circle_of(node: CircleNode) -> Circle:
    return node.local.problem.circle(node.u)


def units_of(node: CircleNode) -> Array:
    return np.asarray(node.sizes[-node.local.problem.length :])
