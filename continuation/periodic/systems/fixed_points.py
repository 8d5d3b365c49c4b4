"""Defining systems: fixed points in one parameter, and what two-parameter curves build on.

The unknowns are u = (state, varied parameters, whatever else the system needs).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Derivatives, Undefined, call, evaluate
from continuation.maps.leading import LeadingLinearization
from continuation.maps.linearization import Linearization
from continuation.maps.recipes import MapHandle
from continuation.periodic.systems.scaling import Scaling
from continuation.solver.follower import CurveNode
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import NOISE_MARGIN, SINGULAR_RADIUS
from continuation.support.arrays import Array, Ranges, some
from continuation.support.linear import solve_bordered
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING

# A boundary function's noise, as a share of what it changes by over the variables' sizes.
_BOUNDARY_NOISE = 1e-11


@dataclass(eq=False)
class Evaluation:
    """A defining system's residual and Jacobian matrix, with the map's own linearization."""

    residual: Array
    map: Linearization
    sizes: Array
    #: The Jacobian matrix, unless it begins with the rows of the fixed point equations.
    matrix: Array | None = None
    #: Its rows below those, if it has any.
    conditions: Array | None = None
    #: Approximate right and left null vectors, in scaled units, for the next evaluation.
    borders: tuple[Array, Array] | None = None
    #: How large the terms of the conditions are, in those units. Their rounding goes with that.
    condition_size: float = 1.0
    #: Kept by `refuse_leap`: the directions in which the conditions rise, and the way that is
    #: forecast to a crossing with another curve.
    rising: Array | None = None
    to_crossing: float = np.inf

    @property
    def rounding(self) -> Array:
        """Each equation is a difference, and can round to zero well away from its solution."""
        local, errors = self.map, self.map.rounding
        if count := len(self.residual) - len(errors):
            # The solve that gives a condition is less careful of small terms than a sum would be.
            terms = max(self.condition_size, HALF_DIGITS) if self.borders else 0.0
            slope_error = local.derivative_error(1) if local.error > EPSILON else EPSILON
            errors = np.concatenate([errors, [terms * slope_error] * count])
        return np.asarray(errors * _scatter(len(errors)))

    def solve(self, row: Array, right_sides: Array) -> Array:
        """The linearization does it where it can, since a map with structure has a quicker way."""
        if self.matrix is None:
            if self.conditions is None:
                return self.map.solve_bordered(row, right_sides)
            if isinstance(self.map, LeadingLinearization):
                rows = np.vstack([self.conditions, row])
                return self.map.solve_augmented(rows, right_sides, self.sizes)
        return solve_bordered(self.dense(), row, right_sides, self.sizes)

    def dense(self) -> Array:
        if self.matrix is None and self.conditions is not None:
            n, width = len(self.map.x), len(self.map.sizes)
            self.matrix = matrix = np.zeros((len(self.residual), len(self.sizes)))
            matrix[:n, :n], matrix[:n, n:width] = self.map.shifted(1.0), self.map.by_parameter
            matrix[n:] = self.conditions
        return fixed_point_rows(self.map) if self.matrix is None else self.matrix


MapNode = CurveNode[Evaluation]


@cache
def _scatter(count: int) -> Array:
    """Rounding errors of no particular pattern, which therefore cannot cancel."""
    return np.asarray(np.cos(np.arange(count) ** 2) / 2)


def fixed_point_rows(local: Linearization) -> Array:
    return np.concatenate([local.shifted(1.0), local.by_parameter], axis=1)


@dataclass(eq=False, repr=False)
class FixedPoints:
    """f(x, p) = x. Subclasses add a condition for each further parameter."""

    map: Map
    length: int
    parameters: Mapping[str, float]
    vary: Ranges

    def __post_init__(self) -> None:
        length, vary = self.length, self.vary
        self.varied = tuple(vary)
        #: Starting values of the unknowns that follow the parameters.
        self.extras: tuple[float, ...] = ()
        self.box: Mapping[int, tuple[float, float]] = dict(enumerate(vary.values(), length))
        #: How many unknowns the map itself depends on.
        self.width = length + len(vary)
        #: Where the varied parameters stand among the unknowns.
        self.parameter_part = slice(length, self.width)
        self.scaling = Scaling(length, vary)

    @cached_property
    def handle(self) -> MapHandle:
        return MapHandle(self.map)

    @cached_property
    def _may_have_edges(self) -> bool:
        """A map that knows its sizes knows its boundaries too."""
        abilities = self.map.capabilities
        return not (abilities.has_sizes or all(s.derivatives.is_total for s in abilities.stages))

    def join(self, x: Array, p: Mapping[str, float]) -> Array:
        return np.concatenate([x, [p[name] for name in self.varied], self.extras])

    def split(self, u: Array) -> tuple[Array, dict[str, float]]:
        p = {**self.parameters}
        for index, name in enumerate(self.varied, self.length):
            p[name] = u.item(index)
        return u[: self.length], p

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        x, p = self.split(u)
        local = self.map.linearize(x, p, self.varied, sizes[: self.width])
        return Evaluation(local.image - local.carried(x), local, sizes)

    def nearest(
        self, u: Array, sizes: Array, free: Array, lost: int = 0
    ) -> tuple[Array, Evaluation]:
        """The least change of the `free` unknowns that makes a fixed point, isolated or not.

        `lost` equations are known to follow from the others there.
        """

        def correction(u: Array) -> tuple[Array, Evaluation]:
            found, step = FixedPoints.evaluate(self, u, sizes, None), np.zeros(len(u))
            units = found.map.row_units
            rows = found.dense()[:, free] * sizes[free] / units[:, None]
            left, singular, right = np.linalg.svd(rows, full_matrices=False)
            kept = singular > SINGULAR_RADIUS * singular[0]
            kept[len(kept) - lost :] = False
            step[free] = right[kept].T @ (found.residual / units @ left[:, kept] / singular[kept])
            return step * sizes, found

        moved, _, found = newton(correction, u, sizes, noise=SINGULAR_RADIUS, monotone=False)
        return moved, found

    def critical(self, u: Array) -> tuple[complex, ...]:
        """The multipliers that the system holds on the unit circle."""
        return ()

    def confirm(self, node: MapNode) -> None:
        """Refuse a node that is not what the equations were meant to define."""
        if node.error > ROUNDING:  # on a steep flank Newton's corrections are small too
            local = node.local.map
            allowed = node.largest_error * NOISE_MARGIN * local.row_units
            if not some(np.abs(node.local.residual[: self.length]) > allowed):
                return
            # That was before the last correction. What the state's last digits do, none removes.
            x, p = self.split(node.u)
            residual = evaluate(self.map, x, p) - local.carried(x)
            if some(np.abs(residual) > allowed + 2 * EPSILON * np.abs(local.matrix) @ np.abs(x)):
                raise NoConvergence("Newton's method stalls on a steep part of the map")

    def measure(self, u: Array, near: MapNode) -> tuple[Array, Array]:
        here = self.scaling.sizes_at(self.map, *self.split(u))
        sizes, scale = self.scaling.next_metric(u, here, near)
        if self._may_have_edges:
            self.scaling.keep_inside(u, sizes, near, self.is_defined)
        return sizes, scale

    def metric(self, u: Array, state_sizes: Array) -> tuple[Array, Array]:
        """The `sizes` and `scale` of a first node."""
        return self.scaling.metric(u, state_sizes, state_sizes)

    def parameter_speeds(self, node: MapNode) -> Array:
        """How fast each varied parameter moves along the curve, in its own scale."""
        return np.asarray(np.abs(node.tangent / node.scale)[self.parameter_part])

    def is_defined(self, u: Array) -> bool:
        """A value that only overflows is within the domain."""
        x, p = self.split(u)
        try:
            values = call(self.map, x.copy(), p)
        except Undefined as error:
            return isinstance(error.__cause__, OverflowError)
        if values.dtype.kind != "f":
            return values.dtype.kind != "c"
        return not some(np.isnan(values)) or some(np.isinf(values))

    def boundary_values(self, u: Array) -> Array:
        return evaluate(self._boundary_list, *self.split(u))

    def boundary_gradients(self, u: Array, sizes: Array) -> tuple[Array, Array]:
        """The boundary functions, and their derivatives by the state and varied parameters."""
        x, p = self.split(u)
        return self._boundary_derivatives.first(x, p, self.varied, sizes[: self.width])

    def boundary_names(self, u: Array) -> list[str]:
        return list(self.map.boundaries(*self.split(u)))

    def boundary_noise(self, node: MapNode) -> Array:
        """How far from zero a boundary function must be to have a sign."""
        _, gradients = self.boundary_gradients(node.u, node.sizes)
        return np.asarray(_BOUNDARY_NOISE * (np.abs(gradients) @ node.sizes[: self.width]))

    def _boundary_list(self, x: Array, p: Mapping[str, float]) -> list[float]:
        return list(self.map.boundaries(x, p).values())

    @cached_property
    def _boundary_derivatives(self) -> Derivatives:
        return Derivatives(self._boundary_list)
