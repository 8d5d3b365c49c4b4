"""Defining systems: fixed points in one parameter, and what two-parameter curves build on.

The unknowns are u = (state, varied parameters, whatever else the system needs).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Derivatives, evaluate
from continuation.maps.linearization import Linearization
from continuation.maps.recipes import MapHandle
from continuation.solver.follower import Node
from continuation.support.arrays import Array, Ranges
from continuation.support.linear import solve_bordered
from continuation.support.precision import EPSILON


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A defining system's residual and Jacobian matrix, with the map's own linearization."""

    residual: Array
    map: Linearization
    sizes: Array
    #: None for the fixed point equations alone, which the linearization solves itself.
    matrix: Array | None = None
    #: Approximate right and left null vectors, in scaled units, for the next evaluation.
    borders: tuple[Array, Array] | None = None

    @property
    def rounding(self) -> Array:
        """Each equation is a difference, and can round to zero well away from its solution."""
        local, terms = self.map, np.full(len(self.residual), float(self.borders is not None))
        terms[: len(local.x)] = np.abs(local.x)
        if local.dimension < len(local.x):
            constraints = slice(local.dimension, len(local.x))
            terms[constraints] = np.abs(local.matrix[constraints]) @ np.abs(local.x)
        return np.asarray(terms * _scatter(len(terms)))

    def solve(self, row: Array, right_sides: Array) -> Array:
        if self.matrix is None:
            return self.map.solve_bordered(row, right_sides)
        return solve_bordered(self.matrix, row, right_sides, self.sizes)

    def dense(self) -> Array:
        return fixed_point_rows(self.map) if self.matrix is None else self.matrix


MapNode = Node[Evaluation]


@cache
def _scatter(count: int) -> Array:
    """Rounding errors of no particular pattern, which therefore cannot cancel."""
    return np.asarray(EPSILON / 2 * np.cos(np.arange(count) ** 2))


def fixed_point_rows(local: Linearization) -> Array:
    return np.concatenate([local.shifted(1.0), local.by_parameter], axis=1)


def row_units(local: Linearization) -> Array:
    """The typical magnitude of each of the map's values."""
    if local.dimension == len(local.x):
        return local.sizes[: local.dimension]
    constraints = np.abs(fixed_point_rows(local)[local.dimension :]) @ local.sizes
    return np.concatenate([local.sizes[: local.dimension], constraints])


class FixedPoints:
    """f(x, p) = x. Subclasses add a condition for each further parameter."""

    #: Starting values of the unknowns that follow the parameters.
    extras: tuple[float, ...] = ()

    def __init__(self, map: Map, length: int, parameters: Mapping[str, float], vary: Ranges):
        self.map, self.length, self.parameters, self.vary = map, length, parameters, vary
        self.varied = tuple(vary)
        self.box: Mapping[int, tuple[float, float]] = dict(enumerate(vary.values(), length))
        #: How many unknowns the map itself depends on.
        self.width = length + len(vary)
        #: Where the varied parameters stand among the unknowns.
        self.parameter_part = slice(length, self.width)

    @cached_property
    def handle(self) -> MapHandle:
        return MapHandle(self.map)

    def join(self, x: Array, p: Mapping[str, float]) -> Array:
        return np.concatenate([x, [p[name] for name in self.varied], self.extras])

    def split(self, u: Array) -> tuple[Array, dict[str, float]]:
        varied = zip(self.varied, u[self.parameter_part].tolist(), strict=True)
        return u[: self.length], {**self.parameters, **dict(varied)}

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        x, p = self.split(u)
        local = self.map.linearize(x, p, self.varied, sizes[: self.width])
        return Evaluation(local.image - local.carried(x), local, sizes)

    def critical(self, u: Array) -> tuple[complex, ...]:
        """The multipliers that the system holds on the unit circle."""
        return ()

    def confirm(self, node: MapNode) -> None:
        """Raise Stuck if a solution of the equations is not what they were meant to define."""

    def measure(self, u: Array, near: MapNode) -> tuple[Array, Array]:
        """A variable keeps its size as it passes zero, and loses it only if it stays small."""
        x, p = self.split(u)
        own, before = self.map.sizes(x, p), near.sizes[: self.length]
        sizes = np.maximum(own, before)
        shrunk = own < 0.01 * before
        if shrunk.any():
            steady = (np.abs(x - near.u[: self.length]) < own / 2) & (own > 1e-10 * before)
            sizes = np.where(shrunk & steady, np.maximum(100 * own, before / 2), sizes)
        return self.metric(u, sizes)

    def metric(self, u: Array, state_sizes: Array) -> tuple[Array, Array]:
        """The `sizes` and `scale` of a node. However long the state is, it weighs the same."""
        sizes, scale = np.ones(len(u)), np.full(len(u), 4.0)
        sizes[: self.length] = state_sizes
        scale[: self.length] = state_sizes * (2 * math.sqrt(self.length))
        for index, (low, high) in enumerate(self.vary.values(), self.length):
            size = abs(float(u[index]))
            # A range that spans decades is walked in ratios.
            scale[index] = min(high - low, 8 * size) if low * high > 0 else high - low
            sizes[index] = max(size, scale[index] / 8)
        return sizes, scale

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
        return np.asarray(1e-11 * (np.abs(gradients) @ node.sizes[: self.width]))

    def _boundary_list(self, x: Array, p: Mapping[str, float]) -> list[float]:
        return list(self.map.boundaries(x, p).values())

    @cached_property
    def _boundary_derivatives(self) -> Derivatives:
        return Derivatives(self._boundary_list)
