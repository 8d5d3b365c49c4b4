"""Fixed points at which symmetry holds several equal multipliers on the unit circle."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.periodic.systems.bifurcations import CriticalMultiplier
from continuation.periodic.systems.fixed_points import Evaluation, FixedPoints, MapNode
from continuation.solver.ends import Halt
from continuation.support.arrays import Array
from continuation.support.linear import solve
from continuation.support.precision import EPSILON

#: Multipliers this close are equal: a multiple point may be located to only half the digits.
EQUAL = 1e-5


@dataclass(eq=False, repr=False)
class MultipleMultiplier(CriticalMultiplier):
    """No single one of the `count` multipliers is smooth, but their mean is.

    A bordered system is singular here. So the condition is that mean itself, taken on the surface
    of fixed points and differenced along it.
    """

    count: int
    #: How many multipliers are +1 all along, be they those or others that cross with them.
    at_one: int

    def critical(self, u: Array) -> tuple[complex, ...]:
        return super().critical(u) * self.count + (1.0,) * self.at_one * (self.multiplier != 1)

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base, n = FixedPoints.evaluate(self, u, sizes, near), self.length
        local = base.map
        by_state, balance = local.shifted(1.0), base.residual
        if self.at_one:
            filling = self._filling(local)
            by_state = by_state + filling
            balance = balance if near is None else balance + filling @ (u - near.u)[:n]
        moves = -solve(by_state, np.column_stack([balance, local.by_parameter]), sizes[:n])
        on_surface = np.concatenate([u[:n] + moves[:, 0], u[n:]])
        matrix = np.zeros((len(u) - 1, len(u)))
        matrix[:n, :n], matrix[:n, self.parameter_part] = by_state, local.by_parameter
        for column in range(n, self.width):
            step = np.eye(len(u))[column]
            step[:n] = moves[:, column - n + 1]
            step *= math.cbrt(EPSILON) * sizes[column]  # the best for a central difference
            ahead, behind = (self._conditions(on_surface + k * step, sizes) for k in (1, -1))
            matrix[n:, column] = (ahead - behind) / (2 * step[column])
        if self.extras:
            matrix[n, -1] = -1.0
        residual = np.concatenate([balance, self._conditions(on_surface, sizes)])
        return Evaluation(residual, local, sizes, matrix)

    def _filling(self, local: Linearization) -> Array:
        """Makes J - E regular at +1, by holding the orbit as symmetric as at the last node."""
        weights = local.sizes[: self.length] / local.row_units[:, None]
        left, _, right = np.linalg.svd(local.shifted(1.0) * weights)
        return np.asarray(left[:, -self.at_one :] @ right[-self.at_one :] / weights)

    def _held(self, local: Linearization, critical: tuple[complex, ...]) -> tuple[Array, Array]:
        """The multipliers that are nearest to the critical ones, and their distances from them."""
        multipliers = local.multipliers()
        distances = np.abs(multipliers[:, None] - critical).min(axis=1)
        nearest = np.argsort(distances)[: len(critical)]
        return multipliers[nearest], distances[nearest]

    def _conditions(self, u: Array, sizes: Array) -> Array:
        local = FixedPoints.evaluate(self, u, sizes, None).map
        held, _ = self._held(local, super().critical(u) * self.count)
        if self.extras:
            return np.array([held.real.mean() - u[-1], np.log(np.abs(held)).mean()])
        return np.array([held.real.mean() - self.multiplier.real])

    def confirm(self, node: MapNode) -> None:
        super().confirm(node)
        if self._held(node.local.map, self.critical(node.u))[1].max() > EQUAL:
            raise Halt("failure", "multipliers_part")
