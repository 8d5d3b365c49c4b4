"""The resonances p/q that a branch of circles meets, and stepping over their Arnold tongues.

Harmonic q of the invariance equation has the small divisor exp(2 pi i q rho) - 1. Within the tongue
of p/q the motion is no rotation, and that harmonic has no solution. A grid that is too coarse for
it does not see the tongue, and leads beyond. There the circle is refined with its rotation held at
a noble number, whose divisors are the least small.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from continuation.circles.collocation import PARAMETER, ROTATION, CircleNode, Problem
from continuation.circles.grids import allowed, refined, regridded
from continuation.maps.angles import nearest
from continuation.maps.cycle import least_periods
from continuation.periodic.implicit import condensed
from continuation.periodic.searching.shooting import solve_cycles
from continuation.solver.follower import LARGEST_DRIFT
from continuation.solver.newton import NoConvergence
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.linear import product_eigenvalues

# A leap is no longer than this, unless it changes the rotation by at most so many turns.
_REACH, _NARROW = 0.15, 1e-3
# A cycle belongs to a circle if it is within this share of the swing.
_CLOSE = 0.25
_GOLDEN = (1 + math.sqrt(5)) / 2


def near(rotation: float, most: int) -> list[Fraction]:
    """The resonances with denominators up to `most`, by rising q^2 |rho - p/q|.

    Every number has fractions for which that is below 1 / sqrt(5) (Hurwitz). These have half of it.
    """
    denominators = np.arange(1, most + 1)
    turns = np.round(rotation * denominators).astype(int)
    gaps = np.abs(rotation * denominators - turns) * denominators
    order = np.argsort(gaps)[: np.count_nonzero(2 * gaps < 1 / (2 * _GOLDEN - 1))]
    pairs = zip(turns[order].tolist(), denominators[order].tolist(), strict=True)
    return [Fraction(p, q) for p, q in pairs if math.gcd(p, q) == 1]


def ahead(node: CircleNode) -> list[Fraction]:
    """Those that the circle approaches, and that its grid can feel."""
    fractions = near(float(node.u[ROTATION]), len(node.local.circle))
    return [fraction for fraction in fractions if 0 < distance(node, fraction) < math.inf]


def within(node: CircleNode, reach: float) -> list[Fraction]:
    """The resonance with the least denominator within this distance ahead, if a leap over it takes
    a quarter of the grid at most. That is cheaper than to creep through the lesser ones before it.
    """
    low, high = sorted(node.u[ROTATION] + np.array([0, reach]) * node.tangent[ROTATION])
    q = np.arange(1, len(node.local.circle) // 8)
    p = np.ceil(low * q).astype(int)
    return [Fraction(p.item(k), q.item(k)) for k in np.flatnonzero(p < high * q)[:1]]


def distance(node: CircleNode, rotation: Fraction | float) -> float:
    """How far along the branch the rotation would get there, at its present rate."""
    rate = float(node.tangent[ROTATION])
    return float(rotation - node.u[ROTATION]) / rate if rate else math.inf


def shown(problem: Problem, fraction: Fraction) -> str:
    """As the column `rotation` is: per iterate of the map itself."""
    reduced = abs(fraction - round(fraction)) / problem.map.capabilities.period
    return f"{reduced.numerator}/{reduced.denominator}"


def displacements(node: CircleNode, fraction: Fraction) -> Array:
    """How far q iterates move each point of the grid. Where that vanishes, a cycle lies."""
    circle = node.local.circle
    slip = float(circle.rotation - fraction) * fraction.denominator
    moves = (circle.points(shift=slip) - circle.points()) / node.local.units[:-1]
    return np.asarray(np.linalg.norm(moves, axis=1))


def saddle_beside(node: CircleNode, fraction: Fraction) -> Array:
    """The moduli of the multipliers of a saddle cycle next to the circle; or none."""
    multipliers = _cycle_beside(node, fraction, 0.0)
    is_saddle = (multipliers.real[multipliers.imag == 0] > 1).any() and min(abs(multipliers)) < 1
    return np.abs(multipliers) if is_saddle else np.empty(0)


def locks_ahead(node: CircleNode, fraction: Fraction) -> bool:
    """Whether a cycle appears on the circle just ahead. One that is there already lies off it.

    At a distance d from the middle of a tongue of width 2 w, |rho - p/q| is like sqrt(d^2 - w^2).
    Its tangent then vanishes at w^2 / d, which is inside the tongue.
    """
    way = distance(node, fraction)
    share = abs(way * node.tangent[PARAMETER] / node.scale[PARAMETER])
    is_near = share < Settings.max_step or abs(fraction - node.u[ROTATION]) < _NARROW
    appears = is_near and len(_cycle_beside(node, fraction, way)) > 0
    return appears and not len(_cycle_beside(node, fraction, 0.0))


def _cycle_beside(node: CircleNode, fraction: Fraction, way: float) -> Array:
    """The multipliers of the cycle next to the circle, so far along the branch; or none."""
    problem, count = node.local.problem, fraction.denominator
    circle, units = problem.circle(node.u), node.local.units[:-1]
    p, moves = problem.circle(node.u + way * node.tangent).p, displacements(node, fraction)
    # Just inside a tongue the cycles lie on either side of the slowest place, and none at it.
    starts = moves.argmin() / len(moves) + np.array([0, 0.25, -0.25]) / count
    orbit = np.arange(count) * fraction.numerator % count
    fine = count * math.ceil(len(circle) / count)
    guesses = np.array([circle.points(fine, start)[:: fine // count][orbit] for start in starts])
    cycles = solve_cycles(problem.batch, guesses, p, units)
    apart = np.abs(nearest(cycles.points, guesses, problem.periods) - guesses) / units
    found = apart.max(axis=(1, 2)) < _CLOSE * largest(circle.swing / units)
    found &= np.isfinite(cycles.errors)
    found &= least_periods(cycles.points, SINGULAR_RADIUS * units, problem.periods) == count
    for matrices in cycles.matrices[found]:
        return product_eigenvalues(condensed(matrices, problem.dimension, problem.length)[0])
    return np.empty(0)


def _nobles(fraction: Fraction, gap: float) -> Iterator[float]:
    """Beyond p/q by more than twice the gap, then twice that, and so on.

    They are (p x + p') / (q x + q'), for a neighbouring fraction p'/q' and x = n + the golden mean.
    """
    (p, q), side = fraction.as_integer_ratio(), 1 if gap > 0 else -1
    other = -side * pow(p, -1, q) % q
    n = max(int((1 / (2 * q * abs(gap)) - other) / q - _GOLDEN), 0) + 1
    while n:
        yield p / q + side / (q * (q * (n - 1 + _GOLDEN) + other))
        n //= 2


def _coarse(nodes: Sequence[CircleNode], fraction: Fraction) -> CircleNode:
    """One of the last circles, on a grid without the harmonic q.

    Next to the tongue the angles crowd where its cycles will be born, and no coarse grid holds
    that. So each failure goes back to a circle that is twice as far from it.
    """
    gap = float(fraction - nodes[-1].u[ROTATION])
    # The node's own tangent is no guide there either, but the rotation must go on.
    heading = np.array([0.0, gap])
    for node in reversed(nodes):
        if (further := float(fraction - node.u[ROTATION]) / gap) < 0:
            break
        if further >= 1:
            count = min(2 * max(fraction.denominator, 2) - 1, len(node.local.circle))
            with suppress(ArithmeticError):
                return regridded(replace(node, tangent=heading), count, ROTATION)
            gap *= 2 * further
    raise NoConvergence("no coarse grid holds the circle")


class Leap:
    """Over the tongue ahead of the last node. Raises ArithmeticError."""

    def __init__(self, nodes: Sequence[CircleNode], fraction: Fraction) -> None:
        self.node, self.fraction, self._coarse = nodes[-1], fraction, _coarse(nodes, fraction)
        self._gap = float(fraction - self.node.u[ROTATION])

    def to(self, index: int, value: float) -> tuple[CircleNode, float]:
        """The circle at a value of the PARAMETER or the ROTATION, and its error."""
        coarse = self._coarse
        length = (value - coarse.u[index]) / coarse.tangent[index]
        aim = replace(coarse, u=coarse.u + length * coarse.tangent)
        aim.u[index] = value
        far = regridded(aim, len(coarse.local.circle), index)
        if coarse.length(far.u - aim.u) > LARGEST_DRIFT * abs(length):
            raise NoConvergence("the branch bends too sharply there")
        far, error = refined(replace(far, position=self.node.position + abs(length)), index)
        return far if far.tangent[ROTATION] * self._gap > 0 else far.reversed(), error

    def landing(self) -> tuple[CircleNode, float] | None:
        """The first circle beyond the tongue that can be resolved, and its error."""
        node, (low, high) = self.node, self.node.local.problem.range
        for rotation in _nobles(self.fraction, self._gap):
            is_narrow = abs(rotation - node.u[ROTATION]) < _NARROW
            if distance(self._coarse, rotation) > _REACH and not is_narrow:
                break
            with suppress(ArithmeticError):
                far, error = self.to(ROTATION, rotation)
                if outside := not low <= far.u[PARAMETER] <= high:
                    far, error = self.to(PARAMETER, min(max(far.u.item(PARAMETER), low), high))
                if error <= allowed(far) and (far.u[ROTATION] - self.fraction) * self._gap > 0:
                    return far, error
                if outside:
                    break
        return None
