"""The first circle of a branch: beside an NS point, or one that was computed before."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from continuation.branch import Point
from continuation.circles.equations import fourier
from continuation.circles.equations.images import Images
from continuation.circles.equations.resolution import GRIDS, refined, solved
from continuation.circles.equations.system import PARAMETER, Circle, CircleNode, Family, circle_of
from continuation.circles.equations.walls import check_inside
from continuation.maps.base import Map
from continuation.solver.tolerances import SAME_POINT
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import ComputationError, InputError
from continuation.support.precision import TINY

# The first circle's size, as a share of the size at which the branch is no longer a parabola.
# Its exponent is about the square of that, and must stand out from a noisy map's derivatives.
_NEWBORN, _LARGEST_NEWBORN = 2e-3, 0.1
# Sizes, relative to the variables' magnitudes, that are tried until some circle is found.
_PROBES = (1e-3, 1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# Each trial tells the size for the next. That changes by at most the first factor, and is
# right if it changes by less than the second.
_TRIALS, _LARGEST_CHANGE, _SETTLED = 4, 30.0, 2.0
# A rotation that has changed by so many turns is no longer near its value at birth.
_FAR_ROTATION = 0.1
# The resonances up to this denominator are strong, and one is met within so many turns.
_STRONGEST, _RESONANT = 4, 1e-4
# The first circle is made smaller to stay short of an `at` value, but by no more than this.
_SMALLEST_SHARE = 0.01


def newborn(family: Family) -> float:
    return min(max(_NEWBORN, 3 * math.sqrt(math.sqrt(family.error))), _LARGEST_NEWBORN)


def family_at(
    map: Map, x: Array, p: Mapping[str, float], vary: Ranges, winding: Array, magnitudes: Array
) -> Family:
    family = Family(map, Images(map, x, p, vary), dict(p), vary, winding, magnitudes)
    if family.dimension * GRIDS[1] > limits.DIMENSION:
        raise InputError(
            f"The map has {family.dimension:,} variables. Invariant circles can be followed "
            f"with at most {limits.DIMENSION // GRIDS[1]:,}."
        )
    return family


def from_circle(point: Point, vary: Ranges) -> CircleNode:
    """`Point.harmonics` holds the winding, then the series; `angle` the rotation in radians."""
    map, x, p = point.map, np.array(point.state), point.parameters
    if len(map.settle(x, p, tuple(vary)).state) != len(x):
        raise InputError(
            f"Varying {next(iter(vary))} breaks the symmetry that this circle was computed with. "
            "Start from an NS point or a simulation in that parameter."
        )
    rows = point.harmonics.reshape(-1, len(x))
    circle = Circle(rows[1:], rows[0], point.angle / (2 * math.pi), p)
    family = family_at(map, x, p, vary, circle.winding, np.array(point.sizes))
    return refined(solved(family, circle, circle.swing), hold=True)[0]


def from_birth(point: Point, vary: Ranges, targets: Sequence[float]) -> CircleNode:
    """A small circle round an NS point, heading for larger ones."""
    birth = _Birth(point, vary)
    try:
        node = birth.first(targets)
    except ArithmeticError as error:
        raise ComputationError(birth.why_none(error)) from error
    family = birth.family
    (low, high), value = vary[family.name], float(node.u[PARAMETER])
    if not low <= value <= high:
        side = "above" if value > high else "below"
        raise ComputationError(
            f"The circles that are born at {point.label} lie {side} {family.name} = "
            f"{birth.p[family.name]:.10g}, outside the range. Widen it on that side."
        )
    check_inside(family, circle_of(family, node.u))
    return node


class _Birth:
    def __init__(self, point: Point, vary: Ranges) -> None:
        self.p = point.parameters
        map, self.x = point.map.settle(np.array(point.state), self.p, tuple(vary))
        sizes = np.asarray(map.sizes(self.x, self.p), dtype=float)
        if len(point.sizes) == len(sizes):
            sizes = np.maximum(sizes, point.sizes)
        self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.family = family_at(map, self.x, self.p, vary, np.zeros(len(sizes)), self.sizes)
        local = map.linearize(self.x, self.p, (), self.sizes)
        multipliers = local.multipliers()
        pairs = multipliers[multipliers.imag > 0]
        if not len(pairs):
            raise ComputationError(f"{point.label} has no complex multiplier, and so no circle.")
        same_map = len(self.x) == len(point.state)
        nearness = np.abs(pairs - cmath.exp(1j * point.angle) if same_map else np.abs(pairs) - 1)
        multiplier = complex(pairs[nearness.argmin()])
        self.rotation = cmath.phase(multiplier) / (2 * math.pi)
        q, _ = local.eigenvectors(multiplier)
        self.ellipse = np.array([q.real, -q.imag]) / np.abs(q / self.sizes).max()

    def circle(self, size: float, units: Array) -> CircleNode:
        """Its size is held, since the fixed point solves the equations for every rotation."""
        shape = np.zeros((GRIDS[0], len(self.x)))
        shape[1:3] = self.ellipse
        series = size * shape
        series[0] = self.x
        guess = Circle(series, self.family.winding, self.rotation, self.p)
        return solved(self.family, guess, units, np.append(shape, [0.0, 0.0]))

    def first(self, targets: Sequence[float]) -> CircleNode:
        """Small enough to fall short of every wanted value, and of the end of the range."""
        node, size, reach = self._measured()
        start = self.p[self.family.name]
        moved = float(node.u[PARAMETER]) - start
        end = self.family.vary[self.family.name][moved > 0]
        ahead = (np.array([*targets, end]) - start) * np.sign(moved)
        room = ahead[ahead > SAME_POINT * node.scale[PARAMETER]].min(initial=math.inf)
        if room < 2 * abs(moved):
            size *= max(math.sqrt(room / abs(moved)) / 2, _SMALLEST_SHARE)
        return refined(self.circle(size, reach))[0]

    def _measured(self) -> tuple[CircleNode, float, Array]:
        """A circle of a good size, that size, and how far each variable will come to swing."""
        node, size = self._any()
        for _ in range(_TRIALS):
            growth, reach = self._reach(node)
            change = min(max(newborn(self.family) * growth, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
            if 1 / _SETTLED < change < _SETTLED:
                break
            try:
                node, size = self.circle(size * change, reach), size * change
            except ArithmeticError:
                break
        return node, size, self._reach(node)[1]

    def _any(self) -> tuple[CircleNode, float]:
        for size in _PROBES[:-1]:
            with suppress(ArithmeticError):
                return self.circle(size, self.sizes), size
        return self.circle(_PROBES[-1], self.sizes), _PROBES[-1]

    def why_none(self, error: ArithmeticError) -> str:
        fraction = Fraction(self.rotation).limit_denominator(_STRONGEST)
        if abs(self.rotation - fraction) < _RESONANT:
            return (
                f"No smooth circle is born there: its rotation would be {self.rotation:.6g}, at "
                f"the strong resonance {fraction}. Follow the cycles of period "
                f"{fraction.denominator}, or change another parameter."
            )
        return (
            f"No circle was found next to that point: {error}. The point may be degenerate; or the "
            "map may be noisy, and then needs its `error` stated."
        )

    def _reach(self, node: CircleNode) -> tuple[float, Array]:
        """How many times larger the circle can grow before it changes much; its swing by then."""
        circle = circle_of(self.family, node.u)
        sizes = fourier.amplitudes(circle.series)
        first, second, third = (sizes / self.sizes).max(axis=1)
        moved = abs(node.u[PARAMETER] - self.p[self.family.name]) / node.scale[PARAMETER]
        turned = abs(circle.rotation - self.rotation) / _FAR_ROTATION
        squared = max(moved, turned, third / first, (second / first) ** 2, TINY)
        growth = min(squared**-0.5, _LARGEST_CHANGE / newborn(self.family))
        shifted = sizes[1] + np.abs(circle.series[0] - self.x)
        return growth, np.maximum(growth * sizes[0], growth**2 * shifted)
