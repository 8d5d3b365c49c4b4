"""The resonances p/q that a branch of circles meets, and stepping over their Arnold tongues.

Harmonic q of the invariance equation has the small divisor exp(2 pi i q rho) - 1. Within the tongue
of p/q the motion is no rotation, and that harmonic has no solution. A grid that is too coarse for
it does not see the tongue, and leads to the circles beyond.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from continuation.circles.collocation import (
    PARAMETER,
    ROTATION,
    CircleNode,
    Problem,
    circle_of,
    units_of,
)
from continuation.circles.grids import allowed, refined, regridded, solved_near
from continuation.circles.linear import Condensed
from continuation.maps.angles import nearest
from continuation.maps.cycle import least_periods
from continuation.periodic.searching.shooting import solve_cycles
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.linear import product_eigenvalues

# Every number lies within 0.45 / q^2 of many fractions p/q (Hurwitz). A resonance is nearer.
_NEAR = 0.2
# A resonance further along the branch than this does not hinder it. Nor is a leap longer, unless
# it changes the rotation by at most so many turns.
_REACH, _NARROW = 0.15, 1e-3
# A cycle or a landing belongs to the branch if it is within this share of the swing or the leap.
_CLOSE = 0.25


def near(rotation: float, most: int) -> list[Fraction]:
    """The resonances with denominators up to `most`, by rising q^2 |rho - p/q|."""
    denominators = np.arange(1, most + 1)
    turns = np.round(rotation * denominators).astype(int)
    gaps = np.abs(rotation * denominators - turns) * denominators
    order = np.argsort(gaps)[: np.count_nonzero(gaps < _NEAR)]
    pairs = zip(turns[order].tolist(), denominators[order].tolist(), strict=True)
    return [Fraction(p, q) for p, q in pairs if math.gcd(p, q) == 1]


def ahead(node: CircleNode, reach: float = _REACH) -> list[Fraction]:
    """Those that the circle approaches, and that its grid can feel."""
    fractions = near(float(node.u[ROTATION]), len(node.local.circle))
    return [fraction for fraction in fractions if 0 < distance(node, fraction) < reach]


def distance(node: CircleNode, fraction: Fraction) -> float:
    """How far along the branch the rotation would get there, at its present rate."""
    rate = float(node.tangent[ROTATION])
    return float(fraction - node.u[ROTATION]) / rate if rate else math.inf


def shown(problem: Problem, fraction: Fraction) -> str:
    """As the column `rotation` is: per iterate of the map itself."""
    reduced = abs(fraction - round(fraction)) / problem.map.capabilities.period
    return f"{reduced.numerator}/{reduced.denominator}"


def has_saddle(node: CircleNode, fraction: Fraction) -> bool:
    """Whether a saddle cycle with this rotation lies next to where the circle is slowest."""
    multipliers = _cycle_beside(node, fraction, float(node.u[PARAMETER]))
    if multipliers is None:
        return False
    return bool((multipliers.real[multipliers.imag == 0] > 1).any() and min(abs(multipliers)) < 1)


def locks_ahead(node: CircleNode, fraction: Fraction) -> bool:
    """Whether such a cycle appears on the circle just ahead.

    |rho - p/q| vanishes like a square root at the tongue's edge, which is thus half as far as its
    present rate says. The cycle is sought at a few places beyond that edge.
    """
    way = distance(node, fraction)
    values = node.u[PARAMETER] + way * node.tangent[PARAMETER] * np.array([0.6, 1, 2])
    return way < _REACH and any(
        _cycle_beside(node, fraction, v) is not None for v in values.tolist()
    )


def _cycle_beside(node: CircleNode, fraction: Fraction, value: float) -> Array | None:
    """The multipliers of the cycle next to the circle at this parameter value, if there is one."""
    problem, circle, count = node.local.problem, circle_of(node), fraction.denominator
    p, units = {**circle.p, problem.name: value}, units_of(node)
    slip = float(circle.rotation - fraction) * count
    moves = np.square((circle.points(shift=slip) - circle.points()) / units).sum(axis=1)
    # Just inside a tongue the cycles lie on either side of the slowest place, and none at it.
    starts = moves.argmin() / len(moves) + np.array([0, 0.25, -0.25]) / count
    orbit = np.arange(count) * fraction.numerator % count
    fine = count * math.ceil(len(circle) / count)
    guesses = np.array([circle.points(fine, start)[:: fine // count][orbit] for start in starts])
    cycles = solve_cycles(problem.batch, guesses, p, units)
    apart = np.abs(nearest(cycles.points, guesses, problem.periods) - guesses) / units
    found = np.isfinite(cycles.errors) & (
        apart.max(axis=(1, 2)) < _CLOSE * largest(circle.swing / units)
    )
    found &= least_periods(cycles.points, SINGULAR_RADIUS * units, problem.periods) == count
    for matrices in cycles.matrices[found]:
        explicit = Condensed(np.pad(matrices, [(0, 0), (0, 0), (0, 1)]), problem.dimension)
        return product_eigenvalues(explicit.derivatives[:, :, :-1])
    return None


class Leap:
    """Over the tongue ahead of a node, on a grid without its harmonic. Raises ArithmeticError."""

    def __init__(self, node: CircleNode, fraction: Fraction) -> None:
        self.node, self.fraction = node, fraction
        count = min(max(2 * fraction.denominator - 1, 3), len(node.local.circle))
        try:
            self._coarse = regridded(node, count, hold=True)
        except ArithmeticError:  # next to a fold
            self._coarse = regridded(node, count)

    def at(self, value: float) -> CircleNode:
        """The coarse circle at a value of the parameter."""
        coarse = self._coarse
        u = coarse.u + coarse.tangent * (value - coarse.u[PARAMETER]) / coarse.tangent[PARAMETER]
        u[PARAMETER] = value
        return solved_near(coarse, u, hold=True)

    def _lengths(self) -> Iterator[float]:
        """From somewhat more than twice the way to the tongue's middle, doubling."""
        length = max(2.5 * distance(self._coarse, self.fraction), _NARROW)
        while length <= min(max(_REACH, _NARROW / abs(self._coarse.tangent[ROTATION])), 1):
            yield length
            length *= 2

    def landing(self) -> tuple[CircleNode, float] | None:
        """The first circle beyond the tongue that can be resolved, and its error."""
        coarse, (low, high) = self._coarse, self.node.local.problem.range
        for length in self._lengths():
            aim = coarse.u + length * coarse.tangent
            with suppress(ArithmeticError):
                far = solved_near(coarse, aim)
                if coarse.length(far.u - aim) > _CLOSE * length:
                    break
                if outside := not low < far.u[PARAMETER] < high:
                    far = self.at(min(max(float(far.u[PARAMETER]), low), high))
                node, error = refined(far, outside, most=2 * len(self.node.local.circle))
                before, after = (n.u[ROTATION] - self.fraction for n in (self.node, node))
                inside = low <= node.u[PARAMETER] <= high
                if error <= allowed(node) and before * after < 0 and inside:
                    return replace(node, position=self.node.position + length), error
                if outside:
                    break
        return None
