"""A connecting orbit as a boundary value problem, with projection boundary conditions.

    x[k+1] = f(x[k], p),   x[0] - source in E_u,   x[N] - target in E_s,

where E_u and E_s are the unstable and stable subspaces of the two saddles. This is the method of
Beyn and Kleinkauf. The unknowns are all the points, and then the varied parameters. With m
parameters the solutions form a surface of m dimensions, so m unknowns are held to pick one out.
Without a source, and without parameters, they form the stable manifold.

In the linear equations each point has a copy of the parameters, and p[k+1] = p[k]. That makes the
matrix banded, so the cost grows like the length of the orbit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from continuation.connections.orbit import AT_SADDLE, FITS, OrbitSegment
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.follower import CurveNode
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import SAME_POINT, SHORT_STEP
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.linear import Singular, solve
from continuation.support.precision import EPSILON, TINY

# A rough orbit is taken so many times nearer to the saddles at a time.
_APPROACH = 30.0
#: Over a short step, a smooth value, derivative or direction changes by far less than this.
ABRUPT = math.sqrt(SHORT_STEP)


class LinearizedOrbit:
    """The equations at one orbit, linearized. Holding the unknowns `held` makes them regular."""

    def __init__(self, bvp: OrbitSystem, orbit: OrbitSegment, held: Sequence[int]) -> None:
        self.bvp, self.orbit, self.held, self.u = bvp, orbit, list(held), bvp.join(orbit)
        points, units = orbit.points, orbit.units
        images, self._matrices = orbit.steps.finite_jacobians(points[:-1], orbit.p, bvp.varied)
        self.jacobians, self._normals = self._matrices[:, :, : len(units)], []
        residuals = [(orbit.steps.between(points[1:], images) / units).ravel()]
        for side, saddle in orbit.saddles.items():
            end, normals = 0 if side == "unstable" else -1, saddle.subspaces[side].normals
            self._normals.append(normals / np.abs(normals * units).max(axis=1, keepdims=True))
            residuals.append(self._normals[-1] @ orbit.steps.between(saddle.points[0], points[end]))
        self.residual, rows = np.concatenate(residuals), bvp.layout(tuple(held))[0]
        self._rows, self._holding = rows[bvp.equations], rows[len(bvp.starts) :]

    @cached_property
    def _entries(self) -> Array:
        """A row has entries for a point with its parameters, and for the next, in their units."""
        bvp, units, width = self.bvp, self.orbit.units, self.bvp.width
        steps, scales = np.tile(bvp.identities, (len(self._matrices), 1, 1)), bvp.units[-width:]
        steps[:, : len(units), :width] = self._matrices * (scales / units[:, None])
        entries = [steps.reshape(-1, 2 * width)]
        for normals, saddle in zip(self._normals, self.orbit.saddles.values(), strict=True):
            entries.append(np.zeros((len(normals), 2 * width)))
            by_parameter = -normals @ saddle.by_parameter[0, :, : len(bvp.vary)]
            entries[-1][:, :width] = np.hstack([normals, by_parameter]) * scales
        return np.concatenate([*entries, np.eye(1, 2 * width).repeat(len(self.held), axis=0)])

    @cached_property
    def _factors(self) -> tuple[Array, int, int, Array]:
        """Only on demand, since a damped step tries many orbits for their residuals alone."""
        rows, bands, places = self.bvp.layout(tuple(self.held))
        band = np.zeros((2 * bands[0] + bands[1] + 1, len(rows) + 2 * self.bvp.width), order="F")
        band[places] = self._entries
        factors, pivots, singular = lapack.dgbtrf(band[:, : len(rows)], *bands, overwrite_ab=1)
        if singular:
            raise Singular("the orbit's equations are singular there")
        return factors, *bands, pivots

    def _solved(self, rows: Array, sides: Array, transposed: bool = False) -> Array:
        *factors, pivots = self._factors
        whole = np.zeros((len(pivots), sides.shape[1]), order="F")
        whole[rows] = sides
        return np.asarray(lapack.dgbtrs(*factors, whole, pivots, transposed)[0])

    def with_held(self, right_sides: Array) -> Array:
        """The solutions, a column each, that leave the held unknowns alone."""
        solutions = self._solved(self._rows, right_sides)[self.bvp.places]
        solutions[self.held] = 0.0
        return np.asarray(solutions * self.bvp.units[:, None])

    @cached_property
    def directions(self) -> Array:
        """Along the surface: a column for each held unknown, which moves only it, by one unit."""
        moves = self._solved(self._holding, np.eye(len(self.held)))[self.bvp.places]
        return np.asarray(moves * self.bvp.units[:, None])

    def terms(self, vector: Array) -> Array:
        """Of the product of the Jacobian matrix and a vector, a row for each equation."""
        scaled = (vector / self.bvp.units)[self.bvp.columns]
        return np.asarray(self._entries[self.bvp.equations] * scaled)

    @cached_property
    def rounding(self) -> Array:
        """Errors of no particular pattern, which therefore cannot cancel."""
        sums = np.abs(self.terms(self.u)).sum(axis=1)
        error = max(EPSILON / 2, self.orbit.steps.noise)
        return np.asarray(error * sums * np.cos(np.arange(len(sums)) ** 2))

    @cached_property
    def error(self) -> float:
        """How far rounding may move the solution, in units."""
        return largest(self.with_held(self.rounding[:, None])[:, 0] / self.bvp.units)

    @property
    def sensitivity(self) -> float:
        """By how much an error in the equations is magnified in the solution."""
        return self.error / (largest(self.rounding) + TINY)

    def slope_errors(self, index: int) -> tuple[float, float]:
        """Of an entry of the first of `directions`, in units: from rounding, and from the cuts."""
        if index in self.held:
            return 0.0, 0.0
        weights = self._solved(self.bvp.places[[index]], np.ones((1, 1)), True)[self._rows]
        terms = np.abs(weights * self.terms(self.directions[:, 0])).sum(axis=1)
        orbit, (count, n) = self.orbit, self.jacobians.shape[:2]
        rounding = orbit.steps.derivative_error * max(1.0, largest(orbit.points / orbit.units))
        first, last = orbit.distances["unstable"][0], orbit.distances["stable"][-1]
        cuts = first * terms[:n].max() + last * terms[(count - 1) * n : count * n].max()
        return rounding * float(np.linalg.norm(terms)), float(cuts)

    def solve(self, row: Array, right_sides: Array) -> Array:
        """Solve with the Jacobian matrix, made square by a row for each held unknown."""
        rows, count = np.atleast_2d(row), len(self.held)
        solutions = self.with_held(right_sides[:-count])
        misses = right_sides[-count:] - rows @ solutions
        along = solve(rows @ self.directions, misses, np.ones(count))
        return np.asarray(solutions + self.directions @ along)


OrbitNode = CurveNode[Any]
_Layout = tuple[Array, tuple[int, int], tuple[Array, Array]]


class OrbitSystem:
    """The equations for orbits of one length. If they form a curve, the follower takes them."""

    def __init__(self, orbit: OrbitSegment, vary: Ranges) -> None:
        self.orbit, self.vary, (count, n), size = orbit, vary, orbit.points.shape, orbit.points.size
        self.box: Mapping[int, tuple[float, float]] = dict(enumerate(vary.values(), size))
        self.names = dict(zip(vary, self.box, strict=True))
        widths = {name: high - low for name, (low, high) in vary.items()}
        #: The size of each varied parameter.
        self.varied = {name: max(abs(orbit.p[name]), width) for name, width in widths.items()}
        self.units = np.append(np.tile(orbit.units, count), list(widths.values()))
        # The banded matrix has `width` columns for each point. Its rows are the steps, and then the
        # conditions at the source and the target.
        self.width = width = n + len(vary)
        self.identities = np.hstack([np.eye(width), -np.eye(width)])
        self.across = np.arange(2 * width)
        blocks = np.arange(count * width).reshape(count, width)
        conditions = [n - orbit.source.unstable if orbit.source else 0, orbit.target.unstable]
        #: The column of each unknown, the first column of each row, and the rows of the equations.
        self.places = np.append(blocks[:, :n], blocks[0, n:])
        self.starts = np.append(blocks[:-1, 0].repeat(width), blocks[[0, -1], 0].repeat(conditions))
        self.equations = np.append(blocks[:-1, :n], blocks[-1, 0] + np.arange(sum(conditions)))
        unknowns = np.tile(size - n + np.arange(width), (count + 1, 1))
        unknowns[:-1, :n] = np.arange(size).reshape(count, n)
        #: The unknown of each entry of each equation.
        self.columns = unknowns.ravel()[self.starts[self.equations, None] + self.across]
        self._layout: dict[tuple[int, ...], _Layout] = {}

    def layout(self, held: tuple[int, ...]) -> _Layout:
        """The place of each row, the numbers of bands below and above, and those of the entries."""
        if held not in self._layout:
            # The rows are put in the order of the columns at which they start.
            starts = np.append(self.starts, self.places[list(held)])
            rows, columns = starts.argsort(kind="stable").argsort(), starts[:, None] + self.across
            bands = int((rows - starts).max()), int((columns[:, -1] - rows).max())
            self._layout = {held: (rows, bands, (sum(bands) + rows[:, None] - columns, columns))}
        return self._layout[held]

    def join(self, orbit: OrbitSegment) -> Array:
        return np.append(orbit.points, [orbit.p[name] for name in self.vary])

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
        latest = self.linearized(u, near, held)

        def at(u: Array) -> LinearizedOrbit:
            nonlocal latest
            if not np.array_equal(u, latest.u):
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
        reach = np.maximum(orbit.units, np.abs(orbit.target.by_parameter[0]) @ widths)
        return np.append(np.tile(reach, len(orbit.points)), widths)

    def evaluate(self, u: Array, sizes: Array, near: OrbitNode | None) -> Any:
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

    def node(self, local: LinearizedOrbit, direction: Array) -> OrbitNode:
        (sizes, scale), noise = self.measure(local.u), self.orbit.steps.noise
        tangent = direction / np.linalg.norm(direction / scale)
        return CurveNode(local.u, tangent, sizes, scale, local, error=local.error, noise=noise)

    def node_along(self, heading: Array) -> OrbitNode:
        """The solution next to the system's orbit, on a curve that runs roughly in a direction."""
        index = int(np.abs(heading / self.units).argmax())
        local = self.solved(self.join(self.orbit), self.orbit, [index])
        return self.node(local, local.directions[:, 0] * np.sign(heading[index]))

    def borders_ahead(self, node: OrbitNode, local: LinearizedOrbit) -> Array:
        """The points that meet a kink or a jump of the map just beyond a node.

        Raises what is raised there, such as Outside.
        """
        ahead, units = self.split(node.u + SHORT_STEP * node.tangent, local.orbit), self.orbit.units
        images, jacobians = ahead.steps.finite_jacobians(ahead.points[:-1], ahead.p)
        new, old = (matrices * units / units[:, None] for matrices in (jacobians, local.jacobians))
        kinks = np.abs(new - old).max(axis=(1, 2)) / np.abs(old).max()
        jumps = np.abs(ahead.steps.between(ahead.points[1:], images) / units).max(axis=1)
        return np.flatnonzero(np.maximum(kinks, jumps) > ABRUPT)

    def past_corner(self, last: OrbitNode) -> OrbitNode | None:
        """Where a point crosses a kink of the map, the others may turn right back. None at a jump.

        So each entry of that point is tried as the one that keeps its direction.
        """
        entries = np.arange(self.orbit.points.size).reshape(self.orbit.points.shape)
        for index in entries[self.borders_ahead(last, last.local)].ravel().tolist():
            with suppress(ArithmeticError):
                local = self.solved(last.u + SHORT_STEP * last.tangent, last.local.orbit, [index])
                node, hop = self.node(local, local.directions[:, 0]), local.u - last.u
                node = node if hop @ node.normal > 0 else node.reversed()
                turned_back = last.length(node.tangent + last.tangent) < ABRUPT
                if SHORT_STEP * ABRUPT < hop @ node.normal < ABRUPT and not turned_back:
                    return node
        return None


def connected(orbit: OrbitSegment, vary: Ranges, free: str = "") -> LinearizedOrbit:
    """From a rough orbit to a true one. It is lengthened only as it improves.

    The varied parameters are held. If one is `free`, the orbit is kept from sliding instead.
    """
    for _ in range(ITERATIONS):
        orbit = replace(orbit, units=np.maximum(orbit.units, orbit.rescaled().units))
        bvp = OrbitSystem(orbit, vary)
        held = [orbit.entry_near_saddle()] if free else []
        held += [index for name, index in bvp.names.items() if name != free]
        # Where it is cut off at a distance d, it is off by d^2 in any case.
        is_final = orbit.is_long_enough(FITS)
        enough = EPSILON if is_final else AT_SADDLE**2
        local = bvp.solved(bvp.join(orbit), orbit, held, bool(free), enough)
        if largest(local.orbit.excursions / orbit.units) < AT_SADDLE:  # it is a solution too
            raise NoConvergence("the orbit shrinks onto the saddle")
        if not (orbit := local.orbit).is_long_enough(FITS):
            orbit = orbit.fitted(most=_APPROACH)
        elif is_final:
            return local
    raise NoConvergence("the orbit does not approach the saddle")
