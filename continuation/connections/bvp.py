"""A connecting orbit as a boundary value problem, with projection boundary conditions.

    x[k+1] = f(x[k], p),   x[0] - source in E_u,   x[N] - target in E_s,

where E_u and E_s are the unstable and stable subspaces of the two saddles. This is the method of
Beyn and Kleinkauf. The unknowns are all the points, and then the varied parameters. With m
parameters the solutions form a surface of m dimensions, so m unknowns are held to pick one out.
Without a source, and without parameters, they form the stable manifold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads a part when it is first used
from scipy.linalg import lapack

from continuation.connections.orbit import AT_SADDLE, FITS, OrbitSegment
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.follower import CurveNode
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT, SHORT_STEP
from continuation.support.arrays import Array, Ranges
from continuation.support.linear import Singular
from continuation.support.precision import EPSILON, TINY

# Up to so many equations, setting up a sparse matrix costs more than solving with a dense one.
_DENSE = 150
# A rough orbit is taken so many times nearer to the saddles at a time.
_APPROACH = 30.0
# How far past a corner a curve is picked up again.
_HOP = 2e-7
# Within such a hop, a change this large of a value, a derivative or a direction is a jump.
_ABRUPT = 1e-3


def _assembled(values: Array, columns: Array, width: int) -> Any:
    """A matrix from the entries of each row and their columns."""
    count, length = values.shape
    if count > _DENSE:
        starts = length * np.arange(count + 1)
        return scipy.sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (count, width)
        ).tocsc()
    matrix = np.zeros((count, width))
    matrix[np.arange(count)[:, None], columns] = values
    return matrix


def _factored(matrix: Any) -> Callable[[Array, bool], Array]:
    """A function that solves with the matrix, or with its transpose."""
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = lapack.dgetrf(matrix)
        if not singular:
            return lambda sides, transposed: lapack.dgetrs(factors, pivots, sides, transposed)[0]
    else:
        with suppress(RuntimeError):
            sparse = scipy.sparse.linalg.splu(matrix, permc_spec="NATURAL")
            return lambda sides, transposed: sparse.solve(sides, "T" if transposed else "N")
    raise Singular("the orbit's equations are singular there")


class LinearizedOrbit:
    """The equations at one orbit, linearized. Holding the unknowns `held` makes them regular."""

    def __init__(self, bvp: OrbitSystem, orbit: OrbitSegment, held: Sequence[int]) -> None:
        self.orbit, self.held = orbit, list(held)
        self.u, self.units = bvp.join(orbit), bvp.units
        points, units, n = orbit.points, orbit.units, len(orbit.units)
        images, matrices = orbit.steps.finite_jacobians(points[:-1], orbit.p, bvp.varied)
        # A row has an entry for the next point, then those for its point and for the parameters.
        steps = np.dstack([np.full(images.shape, -1.0), matrices]) / units[:, None]
        values = [steps.reshape(images.size, -1)]
        residuals = [(orbit.steps.between(points[1:], images) / units).ravel()]
        for side, saddle in orbit.saddles.items():
            end, place = (0, 0) if side == "unstable" else (-1, len(values))
            normals = saddle.subspace(side).normals
            normals = normals / np.abs(normals * units).max(axis=1, keepdims=True)
            by_parameter = -normals @ saddle.by_parameter[:, : len(bvp.varied)]
            values.insert(place, np.hstack([0 * normals[:, :1], normals, by_parameter]))
            residuals.insert(place, normals @ orbit.offsets[side][end])
        self.residual = np.concatenate(residuals)
        #: The Jacobian matrix, for unknowns in their `units`.
        self.matrix = _assembled(
            np.concatenate(values) * self.units[bvp.columns], bvp.columns, len(self.u)
        )
        self.jacobians = matrices[:, :, :n]
        self._free = np.delete(np.arange(len(self.u)), self.held)
        self._solve = _factored(self.matrix[:, self._free])

    def with_held(self, right_sides: Array) -> Array:
        """The solutions, a column each, that leave the held unknowns alone."""
        solutions = np.zeros((len(self.u), right_sides.shape[1]))
        solutions[self._free] = self._solve(right_sides, False)
        return np.asarray(solutions * self.units[:, None])

    @cached_property
    def directions(self) -> Array:
        """Along the surface: a column for each held unknown, which moves only it, by one unit."""
        moves = np.zeros((len(self.u), len(self.held)))
        moves[self.held, range(len(self.held))] = 1.0
        return np.asarray(moves * self.units[:, None] - self.with_held(self.matrix @ moves))

    @cached_property
    def rounding(self) -> Array:
        """Errors of no particular pattern, which therefore cannot cancel."""
        terms = abs(self.matrix) @ np.abs(self.u / self.units)
        error = max(EPSILON / 2, self.orbit.steps.noise)
        return np.asarray(error * terms * np.cos(np.arange(len(terms)) ** 2))

    @property
    def error(self) -> float:
        """How far rounding may move the solution, in units."""
        return float(np.abs(self.with_held(self.rounding[:, None])[:, 0] / self.units).max())

    @property
    def sensitivity(self) -> float:
        """By how much an error in the equations is magnified in the solution."""
        return self.error / (float(np.abs(self.rounding).max()) + TINY)

    def slope_errors(self, index: int) -> tuple[float, float]:
        """Of an entry of the first of `directions`, in units: from rounding, and from the cuts."""
        if index in self.held:
            return 0.0, 0.0
        weights = np.abs(self._solve(1.0 * (self._free == index), True))
        terms = weights * (abs(self.matrix) @ np.abs(self.directions[:, 0] / self.units))
        orbit, n = self.orbit, len(self.orbit.units)
        shift = max(1.0, float(np.abs(orbit.points / orbit.units).max()))
        first, last = orbit.distances["unstable"][0], orbit.distances["stable"][-1]
        cuts = first * terms[:n].max() + last * terms[-n:].max()
        return orbit.steps.derivative_error * shift * float(np.linalg.norm(terms)), float(cuts)

    def solve(self, row: Array, right_sides: Array) -> Array:
        return self.solve_with(row[None], right_sides)

    def solve_with(self, rows: Array, right_sides: Array) -> Array:
        """Solve with the Jacobian matrix, made square by a row for each held unknown."""
        solutions = self.with_held(right_sides[: -len(rows)])
        misses = right_sides[-len(rows) :] - rows @ solutions
        try:
            along = np.linalg.solve(rows @ self.directions, misses)
        except np.linalg.LinAlgError as error:
            raise Singular("the orbit's equations are singular there") from error
        return np.asarray(solutions + self.directions @ along)


class OrbitSystem:
    """The equations for orbits of one length. If they form a curve, the follower takes them."""

    def __init__(self, orbit: OrbitSegment, vary: Ranges) -> None:
        self.orbit, self.vary = orbit, vary
        self.box: Mapping[int, tuple[float, float]] = dict(
            enumerate(vary.values(), orbit.points.size)
        )
        self.names = dict(zip(vary, self.box, strict=True))
        widths = {name: high - low for name, (low, high) in vary.items()}
        #: The size of each varied parameter.
        self.varied = {name: max(abs(orbit.p[name]), width) for name, width in widths.items()}
        self.units = np.append(np.tile(orbit.units, len(orbit.points)), list(widths.values()))

    @cached_property
    def columns(self) -> Array:
        """Of the entries in each row: the conditions at the source, the steps, and the target."""
        orbit, (count, n) = self.orbit, self.orbit.points.shape
        first = n - orbit.source.unstable if orbit.source else 0
        points = np.repeat([0, *range(count)], [first, *[n] * (count - 1), orbit.target.unstable])
        following = (np.arange(len(points)) - first + n) % orbit.points.size
        # A boundary condition has no next point, and its zero goes to the other end of the orbit.
        following[:first] = orbit.points.size - 1
        parameters = np.tile(list(self.box), (len(points), 1)).astype(int)
        return np.column_stack([following, points[:, None] * n + np.arange(n), parameters])

    def join(self, orbit: OrbitSegment) -> Array:
        return np.concatenate([orbit.points.ravel(), [orbit.p[name] for name in self.vary]])

    def split(self, u: Array, near: OrbitSegment) -> OrbitSegment:
        """The orbit with these unknowns. Its saddles are found from those of `near`."""
        points = u[: near.points.size].reshape(near.points.shape)
        if near.source is None or not self.vary:
            return replace(near, points=points)
        p = {**near.p, **{name: float(u[index]) for name, index in self.names.items()}}
        source = near.source.moved(p, self.varied)
        target = source if near.target is near.source else near.target.moved(p, self.varied)
        return replace(near, source=source, target=target, points=points)

    def linearized(self, u: Array, near: OrbitSegment, held: Sequence[int]) -> LinearizedOrbit:
        return LinearizedOrbit(self, self.split(u, near), held)

    def solved(
        self,
        u: Array,
        near: OrbitSegment,
        held: Sequence[int],
        nearest: bool = False,
        enough: float = EPSILON,
    ) -> LinearizedOrbit:
        """The solution that has these values of the held unknowns, by damped Newton steps.

        For the `nearest` one, the first of them gives way to the unknown that sliding moves most.
        The result is linearized at the solution itself, unless that is within `enough`.
        """
        latest, count = self.linearized(u, near, held), 1

        def at(u: Array) -> LinearizedOrbit:
            nonlocal latest, count
            if not np.array_equal(u, latest.u):
                # Many guesses are hopeless, so the trials of damped steps count as iterations.
                if count > ITERATIONS:
                    raise NoConvergence("Newton's method finds no orbit there")
                count += 1
                latest = self.linearized(u, latest.orbit, held)
            return latest

        def simplified(u: Array, local: LinearizedOrbit) -> Array:
            step: Array = local.with_held(at(u).residual[:, None])[:, 0]
            if nearest:
                sliding = local.directions[:, 0]
                index = np.abs(sliding / self._reach(local.orbit)).argmax()
                step -= sliding * (step[index] / sliding[index])
            return step

        root = newton(
            lambda u: (simplified(u, at(u)), at(u)),
            u,
            self.units,
            tolerance=max(SAME_POINT, enough),
            noise=near.steps.largest_error,
            iterations=ITERATIONS,
            simplified=simplified,
        )
        return root.local if root.error < enough else at(root.x)

    def _reach(self, orbit: OrbitSegment) -> Array:
        """`units`, or more for a variable that the varied parameters move further than that."""
        widths = self.units[orbit.points.size :]
        reach = np.maximum(orbit.units, np.abs(orbit.target.by_parameter) @ widths)
        return np.append(np.tile(reach, len(orbit.points)), widths)

    def evaluate(
        self, u: Array, sizes: Array, near: CurveNode[LinearizedOrbit] | None
    ) -> LinearizedOrbit:
        assert near is not None
        return self.linearized(
            u, near.local.orbit, [int(np.abs(near.tangent / self.units).argmax())]
        )

    def measure(self, u: Array, near: object = None) -> tuple[Array, Array]:
        """However many points are under way, together they weigh as much as one.

        So do all those that wait next to a saddle, and only move with it.
        """
        points = u[: self.orbit.points.size].reshape(self.orbit.points.shape)
        orbit = replace(self.orbit, points=points)
        moves = np.maximum(orbit.excursions, orbit.units)
        if orbit.source is not None:
            moves = np.maximum(moves, np.ptp(points, axis=0))
        under_way = (orbit.excursions / orbit.units).max(axis=1, keepdims=True)
        weights = np.clip(under_way, 1 / math.sqrt(len(points)), 1.0)
        scale = self.units.copy()
        scale[: points.size] = (2 * moves * np.linalg.norm(weights) / weights).ravel()
        return np.maximum(self.units, np.abs(u)), scale

    def node(self, local: LinearizedOrbit, direction: Array) -> CurveNode[LinearizedOrbit]:
        sizes, scale = self.measure(local.u)
        tangent = direction / np.linalg.norm(direction / scale)
        return CurveNode(
            local.u, tangent, sizes, scale, local, error=local.error, noise=self.orbit.steps.noise
        )

    def borders_ahead(self, node: CurveNode[Any], local: LinearizedOrbit) -> list[int]:
        """The points that meet a kink or a jump of the map just beyond a node.

        Raises what is raised there, such as Outside.
        """
        ahead, units = (
            self.split(node.u + SHORT_STEP * node.tangent, local.orbit),
            local.orbit.units,
        )
        images, jacobians = ahead.steps.finite_jacobians(ahead.points[:-1], ahead.p)
        new, old = (matrices * units / units[:, None] for matrices in (jacobians, local.jacobians))
        kinks = np.abs(new - old).max(axis=(1, 2)) / np.abs(old).max()
        jumps = np.abs(ahead.steps.between(ahead.points[1:], images) / units).max(axis=1)
        return [int(index) for index in np.flatnonzero(np.maximum(kinks, jumps) > _ABRUPT)]

    def past_corner(self, last: CurveNode[LinearizedOrbit]) -> CurveNode[LinearizedOrbit] | None:
        """Where a point crosses a kink of the map, the others may turn right back. None at a jump.

        So each entry of that point is tried as the one that keeps its direction.
        """
        n = len(self.orbit.units)
        for index in (
            k * n + entry for k in self.borders_ahead(last, last.local) for entry in range(n)
        ):
            with suppress(ArithmeticError):
                local = self.solved(last.u + _HOP * last.tangent, last.local.orbit, [index])
                node, hop = self.node(local, local.directions[:, 0]), local.u - last.u
                node = node if hop @ node.normal > 0 else node.reversed()
                turned_back = last.length(node.tangent + last.tangent) < _ABRUPT
                if _HOP / 10 < hop @ node.normal < _ABRUPT and not turned_back:
                    return node
        return None


def has_stalled(node: CurveNode[LinearizedOrbit], tolerance: float) -> bool:
    """Just past a sharp corner there is no solution, but Newton's method leaves a small error."""
    return node.error > max(tolerance, NOISE_MARGIN * max(node.local.error, node.noise))


def connected(
    orbit: OrbitSegment, vary: Ranges, holding: Callable[[OrbitSystem], Sequence[int]]
) -> LinearizedOrbit:
    """From a rough orbit to a true one. It is lengthened only as it improves.

    `holding` chooses the unknowns to hold. The saddle itself solves the equations too.
    """
    for _ in range(ITERATIONS):
        orbit = replace(orbit, units=np.maximum(orbit.units, orbit.rescaled().units))
        bvp = OrbitSystem(orbit, vary)
        held = holding(bvp)
        slides = any(index not in bvp.box for index in held)
        local = bvp.solved(bvp.join(orbit), orbit, held, nearest=slides)
        if (local.orbit.excursions / orbit.units).max() < AT_SADDLE:
            raise NoConvergence("the orbit shrinks onto the saddle")
        if local.orbit.is_long_enough(FITS):
            return local
        orbit = local.orbit.fitted(most=_APPROACH)
    raise NoConvergence("the orbit does not approach the saddle")
