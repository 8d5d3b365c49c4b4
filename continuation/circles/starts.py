"""The first circle of a branch: beside an NS point, through a simulation, or from a stored one.

At an NS point with multiplier exp(2 pi i rho) and eigenvector q, the circles set out as the
ellipses x + a Re(q exp(2 pi i t)).

The lags at which a quasiperiodic orbit returns closer than ever before are the denominators of
the rotation's continued fraction, times the number of circles that it visits in turn. The last
two give the order of its points round the circle, however that is shaped.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from continuation.branch import Point
from continuation.circles import fourier, grids
from continuation.circles.collocation import (
    LEAST_UNIT,
    PARAMETER,
    ROTATION,
    Circle,
    CircleNode,
    Problem,
    circle_of,
)
from continuation.circles.grids import refined, solved
from continuation.maps.angles import nearest, periods, turns, wrapped
from continuation.maps.base import Map, OnMap
from continuation.maps.batch import Batch
from continuation.maps.cycle import Cycle, cycle_length
from continuation.maps.derivatives import evaluate, finite
from continuation.outcome import Simulation
from continuation.periodic.implicit import explicit_step
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.tolerances import ACCURACY, CONVERGED
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import ComputationError, InputError
from continuation.support.precision import VANISHED

# The first circle's size, as a share of the size at which the branch is no longer a parabola.
_NEWBORN = 2e-3
# The lengths of orbit that are tried. Near a resonance it takes long to fill the circle.
_LENGTHS = (1_000, 5_000, 25_000)


def newborn(problem: Problem) -> float:
    """The size's square is the circle's exponent, which must stand out from noisy derivatives."""
    return min(max(_NEWBORN, 3 * problem.noise**0.25), 0.1)


def _check_inside(problem: Problem, circle: Circle) -> None:
    errors = problem.margin_errors(circle, ACCURACY * problem.magnitudes)
    for index in np.flatnonzero(problem.margins(circle) < -errors):
        raise ComputationError(
            f"The curve crosses a boundary of the map ({problem.boundaries[index]}), so it has "
            "corners. Only smooth circles can be followed. A `sweep` shows this one."
        )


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
    problem = Problem(map, x, p, vary, circle.winding, np.array(point.sizes))
    circle = circle.resized(grids.grid_for(problem, len(circle)))
    return refined(solved(problem, circle, circle.swing, np.ones(1), PARAMETER))[0]


def from_birth(point: Point, vary: Ranges, at: Mapping[str, Sequence[float]]) -> CircleNode:
    """A small circle round an NS point, heading for larger ones."""
    birth = _Birth(point, vary)
    name, (low, high) = birth.problem.name, birth.problem.range
    try:
        node, size, units = birth.small_circle()
        # It must fall short of every wanted value, and of the end of the range.
        moved = float(node.u[PARAMETER]) - birth.p[name]
        if (room := birth.problem.room(at, birth.p[name], moved)) < 2 * abs(moved):
            size *= math.sqrt(room / abs(moved)) / 2
        node, _ = refined(birth.circle(size, units), hold=None)
    except ArithmeticError as error:
        raise ComputationError(birth.why_none(error)) from error
    if not low <= node.u[PARAMETER] <= high:
        raise ComputationError(
            f"The circles that are born at {point.label} lie {'above' if moved > 0 else 'below'} "
            f"{name} = {birth.p[name]:.10g}, outside the range. Widen it on that side."
        )
    _check_inside(birth.problem, circle_of(node))
    return node


class _Birth:
    def __init__(self, point: Point, vary: Ranges) -> None:
        self.p = point.parameters
        map, self.x = point.map.settle(np.array(point.state), self.p, tuple(vary))
        sizes = np.asarray(map.sizes(self.x, self.p), dtype=float)
        if len(point.sizes) == len(sizes):
            sizes = np.maximum(sizes, point.sizes)
        self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.problem = Problem(map, self.x, self.p, vary, np.zeros(len(sizes)), self.sizes)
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
        series = fourier.resized(np.vstack([self.x, size * self.ellipse]), fourier.FEWEST)
        guess = Circle(series, self.problem.winding, self.rotation, self.p)
        heading = np.append(np.zeros(2 + len(self.x)), self.ellipse)
        return solved(self.problem, guess, units, heading)

    def small_circle(self) -> tuple[CircleNode, float, Array]:
        """One of the size `newborn`, that size, and how far each variable will come to swing."""
        size, units, found = newborn(self.problem), self.sizes, None
        for _ in range(ITERATIONS):
            try:
                node = self.circle(size, units)
            except ArithmeticError:
                if found:
                    return found
                # This one is beyond the parabola, so the wanted size is at most that share of it.
                if (size := size * newborn(self.problem)) < ACCURACY:
                    raise
                continue
            growth, units = self._growth(node)
            found, change = (node, size, units), newborn(self.problem) * growth
            if 0.5 < change < 2:
                break
            size *= max(change, newborn(self.problem))
        assert found
        return found

    def _growth(self, node: CircleNode) -> tuple[float, Array]:
        """How many times larger the circle can grow before it changes much; its swing by then.

        The changes of the parameter, the rotation and the mean, and the second harmonic, are of
        second order in the size. The third harmonic is of third order.
        """
        circle, name = circle_of(node), self.problem.name
        sizes = fourier.amplitudes(circle.series)
        first, second, third = (sizes / self.sizes).max(axis=1)
        moved = abs(circle.p[name] - self.p[name]) / node.scale[PARAMETER]
        turned = abs(circle.rotation - self.rotation) / node.scale[ROTATION]
        # Smaller changes than CONVERGED cannot be told from the circle's own error.
        growth = max(moved, turned, third / first, (second / first) ** 2, CONVERGED) ** -0.5
        shifted = sizes[1] + np.abs(circle.series[0] - self.x)
        return growth, np.maximum(growth * sizes[0], growth**2 * shifted)

    def why_none(self, error: ArithmeticError) -> str:
        fraction = Fraction(self.rotation).limit_denominator(4)
        if abs(self.rotation - fraction) < _NEWBORN:
            return (
                f"No smooth circle is born there: its rotation would be {self.rotation:.6g}, at "
                f"the strong resonance {fraction}. Follow the cycles of period "
                f"{fraction.denominator}, or change another parameter."
            )
        return (
            f"No circle was found next to that point: {error}. The point may be degenerate; or the "
            "map may be noisy, and then needs its `error` stated."
        )


def from_simulation(simulation: Simulation, vary: Ranges) -> CircleNode:
    p = simulation.parameters
    map, x = simulation.handle.get().simulator(p).on_map(simulation.final)
    cycle_length(map, 1)
    settled = map.settle(x, p, tuple(vary))
    if len(settled.state) != len(x):
        map, x = settled
    points: list[Array] = []
    orbit, cause = _orbit(map, x, p), "its points do not lie in order round a closed curve"
    for length in _LENGTHS:
        points += itertools.islice(orbit, length - len(points))
        found = _guess(map, np.array(points), p, vary)
        if found is None:
            continue
        try:
            node, error = _solved(*found)
        except ArithmeticError as failure:
            cause = str(failure)
            continue
        if error <= grids.allowed(node):
            return node
        if not grids.needs_finer(node, error):
            raise ComputationError(f"The circle cannot be solved for: {grids.too_noisy(error)}.")
        cause = f"its error is still {error:.1g} with {len(node.local.circle)} points"
        break
    raise ComputationError(
        f"No smooth circle was found through the simulation's orbit: {cause}. It may be next to a "
        "resonance, or lie on a torus with two frequencies; or, if the map preserves area, be one "
        "of a continuum of curves. Try another parameter value, or start from an NS point."
    )


def _solved(problem: Problem, guess: Circle) -> tuple[CircleNode, float]:
    """On a grid that leaves out only what one step of Newton's method would restore."""
    units = np.maximum(guess.swing, LEAST_UNIT * problem.magnitudes)
    needed = np.flatnonzero(np.abs(guess.series / units).max(axis=1) ** 2 > CONVERGED)
    count = grids.grid_for(problem, needed.max(initial=fourier.FEWEST) + 2)
    return refined(solved(problem, guess.resized(count), guess.swing, np.ones(1), PARAMETER))


def _orbit(map: Map, x: Array, p: Mapping[str, float]) -> Iterator[Array]:
    """From step number 0. An implicit map's auxiliary unknowns are solved for at each step."""
    sizes, batch, x = _magnitudes(map, x[None], p), Batch(map, x, p), np.array(x, dtype=float)
    for step in itertools.count():
        if map.constraints:  # the last correction is applied, which squares the error
            (x,), (terms,) = explicit_step(batch, x[None], p, sizes, {}, step, CONVERGED**0.5)
        image = finite(terms[:, -1]) if map.constraints else evaluate(map.at_step(step), x, p)
        yield x
        x = wrapped(map, np.append(image, x[len(image) :]))


def _magnitudes(map: Map, points: Array, p: Mapping[str, float]) -> Array:
    sizes = np.maximum(map.sizes(points[0], p), np.abs(points).max(axis=0))
    sizes = np.where((circumferences := periods(map, len(sizes))) > 0, circumferences, sizes)
    # What an orbit has left of a variable that dies out says nothing of its unit.
    dying = np.abs(points[-len(points) // 2 :]).max(axis=0) < CONVERGED * sizes
    known = (sizes > VANISHED) & ~(dying & (sizes <= np.abs(points).max(axis=0)))
    return np.where(known, sizes, sizes.max() or 1.0)


def _guess(
    map: Map, points: Array, p: Mapping[str, float], vary: Ranges
) -> tuple[Problem, Circle] | None:
    circumferences, magnitudes = periods(map, points.shape[1]), _magnitudes(map, points, p)
    swings = np.maximum(np.ptp(points, axis=0), LEAST_UNIT * magnitudes)
    units = np.where(circumferences > 0, circumferences, swings)
    lags = _closest_returns(points / units, circumferences / units, map.repeats_after)
    parts = math.gcd(*lags[-2:])
    if len(lags) < 2 or not parts <= min(lags[-1] / fourier.FEW, limits.DIMENSION / len(units)):
        return None
    before, count = lags[-2] // parts, lags[-1] // parts
    # `before` iterates lead to the neighbouring point, so this many places are gone in one.
    places = pow(before, -1, count)
    rows = points[: 2 * count * parts].reshape(2, count, -1)
    circumferences = np.tile(circumferences, parts)
    # The orbit misses its start by a little, which is shared out over its points.
    missed = nearest(rows[1], rows[0], circumferences) - rows[0]
    order = np.arange(count) * before % count
    ring = (rows[0] - fourier.grid(count)[:, None] * missed)[order]
    closed = np.vstack([ring, ring[:1]])
    for index in np.flatnonzero(circumferences):
        closed[:, index] = np.unwrap(closed[:, index], period=circumferences[index])
    winding = circumferences * turns(closed[-1], closed[0], circumferences)
    series = fourier.series_of(closed[:-1] - np.outer(fourier.grid(count), winding))
    weights = np.tile(units, parts) ** -2
    chords = np.diff(closed, axis=0)
    slip = np.sum(missed[order] * chords * weights) / np.sum(chords**2 * weights) / count
    circle = Circle(series, winding, (places + slip) / count, p)
    whole = OnMap(map, circle.point(0.0))
    if parts > 1:
        whole = Cycle.through([map.at_step(n) for n in range(parts)], np.split(whole.state, parts))
    piece, x = whole.map.settle(whole.state, p, tuple(vary))
    problem = Problem(piece, x, p, vary, winding, np.tile(magnitudes, parts))
    _check_inside(problem, circle)
    return problem, circle


def _closest_returns(points: Array, periods: Array, stride: int) -> list[int]:
    """The lags, up to half the orbit, at which it comes nearer to itself than at any before."""
    most = len(points) // 2
    bases = np.unique(np.random.default_rng(0).integers(most, size=2 * fourier.FEW))
    distances = np.zeros(most)
    for base in bases:
        later = nearest(points[base : base + most], points[base], periods)
        distances += np.square(later - points[base]).sum(axis=1)
    distances = distances[stride::stride]
    records = distances < np.minimum.accumulate(np.append(np.inf, distances[:-1]))
    return [stride * (lag + 1) for lag in np.flatnonzero(records).tolist()]
